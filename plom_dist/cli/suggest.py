"""`plom-dist suggest`."""

from typing import Annotated

import plom_dist as plom
from plom_dist.cli import console, options as o
from plom_dist.cli.answers import LawInputs, Seed
from plom_dist.cli.runs import GoalOptions


def run(
    *,
    count: Annotated[int, o.flag("--count", "The runs. Default 10.", "COUNT")] = 10,
    goal: GoalOptions,
    out: o.TableOut = None,
    seed: Seed = None,
    inputs: LawInputs,
) -> None:
    """Choose the next runs: for a statement, for a best design, or for better predictions."""
    asked = goal.keywords()
    with inputs.law(table=out) as (model, options):
        found = plom.suggest(model, count=count, **asked, seed=seed, **options)
    files = {"Table": (out, lambda: found)}
    console.finish_with_files(found, files, inputs.overwrite, as_json=inputs.as_json)
