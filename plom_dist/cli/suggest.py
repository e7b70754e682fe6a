"""`plom-dist suggest`."""

from typing import Annotated

import plom_dist as plom
from plom_dist.cli import options as o
from plom_dist.cli.answers import AnswerInputs
from plom_dist.cli.runs import GoalOptions


def run(
    *,
    count: Annotated[int, o.flag("--count", "The runs. Default 10.", "COUNT")] = 10,
    goal: GoalOptions,
    inputs: AnswerInputs,
) -> None:
    """Choose the next runs: for a statement, for a best design, or for better predictions."""
    asked = goal.keywords()
    with inputs.ready() as (model, options):
        found = plom.suggest(model, count=count, **asked, **options)
    inputs.finish(found)
