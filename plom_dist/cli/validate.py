"""`plom-dist validate`."""

from pathlib import Path
from typing import Annotated

import plom_dist as plom
from plom_dist.cli import console, options as o
from plom_dist.cli.inputs import Inputs, check_outputs


def run(
    *,
    inputs: Inputs,
    m: o.Order = None,
    steps: o.Steps = None,
    out: Annotated[
        Path | None, o.flag("--out", "With --learn: save the model here.", "MODEL.zarr")
    ] = None,
    report: Annotated[Path | None, o.flag("--report", "Also write the report.", "FILE")] = None,
    overwrite: o.Overwrite = False,
    as_json: o.Json = False,
) -> None:
    """Tell whether learning helps: score learned rows against rows that are held out."""
    check_outputs(inputs.files, overwrite, model=out, report=report)
    chains = inputs.chains
    if out and (not chains.learn or chains.constrain or chains.covariance):
        raise plom.PlomError("--out saves what --learn chose. To save another model, use fit.")
    with inputs.ready(order=m, steps=steps, seed=chains.seed) as (model, options):
        scores = plom.validate(model, m=m, steps=steps, **options)
    files = {"Saved": (out, lambda: model)}
    console.finish_with_files(scores, files, overwrite, as_json=as_json, report=report)
