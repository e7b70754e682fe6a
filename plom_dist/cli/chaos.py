"""`plom-dist chaos`."""

from pathlib import Path
from typing import Annotated

import plom_dist as plom
from plom_dist.cli import console, options as o
from plom_dist.cli.answers import LawInputs, Responses, Seed


def run(
    *,
    out: Annotated[Path | None, o.flag("--out", "Save it, as .json or .nc.", "FILE")] = None,
    features: Responses = None,
    seed: Seed = None,
    inputs: LawInputs,
) -> None:
    """Expand the responses in a sparse polynomial chaos."""
    with inputs.law(chaos=out) as (model, options):
        expansion = plom.chaos(model, features=features, seed=seed, **options)
    files = {"Saved": (out, lambda: expansion)}
    console.finish_with_files(expansion, files, inputs.overwrite, as_json=inputs.as_json)
