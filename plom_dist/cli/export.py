"""`plom-dist export`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import plom_dist as plom
from plom_dist.cli import console, options as o
from plom_dist.cli.answers import LawInputs, Responses


def run(
    *,
    out: Annotated[Path, o.flag("--out", "The file to write.", "FILE.py")],
    features: Responses = None,
    inputs: LawInputs,
) -> None:
    """Write the trends as one Python file that needs NumPy alone."""
    if not inputs.is_fitted:
        inputs = replace(inputs, learning=replace(inputs.learning, learn=True))
    with inputs.law(surrogate=out) as (model, _):
        plom.export(model, out, features=features, overwrite=inputs.overwrite)
    text = f"Wrote   {out}. Its first lines say how to use it, and how well it predicts."
    console.finish({"out": str(out)}, text, as_json=inputs.as_json)
