"""`plom-dist chaos`."""

from pathlib import Path
from typing import Annotated

import plom_dist as plom
from plom_dist.cli import options as o
from plom_dist.cli.answers import Append, LawInputs, PageOptions, Report, Responses, Seed


def run(
    *,
    out: Annotated[Path | None, o.flag("--out", "Save it, as .json or .nc.", "FILE")] = None,
    features: Responses = None,
    seed: Seed = None,
    report: Report = None,
    append: Append = False,
    inputs: LawInputs,
) -> None:
    """Expand the responses in a sparse polynomial chaos."""
    page = PageOptions(None, report, append)
    with inputs.law(chaos=out, **page.outputs) as (model, options):
        expansion = plom.chaos(model, features=features, seed=seed, **options)
    files = {"Saved": (out, lambda: expansion)}
    page.finish(expansion, "", files, inputs.overwrite, as_json=inputs.as_json)
