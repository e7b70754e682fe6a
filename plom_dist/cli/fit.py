"""`plom-dist fit`."""

from pathlib import Path
from typing import Annotated

import plom_dist as plom
from plom_dist.cli import options as o
from plom_dist.cli.console import finish_with_files
from plom_dist.cli.inputs import Inputs, changed, check_outputs, refuse_flags


def run(
    *,
    inputs: Inputs,
    m: o.Order = None,
    steps: Annotated[
        int | None,
        o.flag(
            "--steps", "With --constrain or --learn: the steps. Default 30, or chosen.", "COUNT"
        ),
    ] = None,
    out: Annotated[Path | None, o.flag("--out", "Save the model here.", "MODEL.zarr")] = None,
    report: Annotated[
        Path | None, o.flag("--report", "With --observed or --mean: write the report.", "FILE")
    ] = None,
    overwrite: o.Overwrite = False,
    as_json: o.Json = False,
) -> None:
    """Fit a model to a table, by the paper's method or with --learn, and save it."""
    if report and not (changed(inputs.target) or inputs.is_fitted):
        raise plom.PlomError("--report shows a calibration, so it needs --observed or --mean.")
    check_outputs(inputs.files, overwrite, model=out, report=report)
    constrain = inputs.chains.constrain or inputs.chains.covariance
    if not (constrain or inputs.chains.learn):
        unused = changed(inputs.chains) | ({} if steps is None else {"steps": steps})
        refuse_flags({x: 1 for x in o.FOR_LEARNING if x in unused}, "goes with --learn")
        refuse_flags(unused, "is for the chains, and fit runs none without --constrain or --learn")
    with inputs.ready(m, steps=steps, seed=inputs.chains.seed) as (model, options):
        if constrain:
            options.pop("constrain", None)
            model = plom.constrain(model, m=m, steps=steps, out=out, overwrite=overwrite, **options)
    if m is not None and model.m != m:
        raise plom.PlomError("--m is for fitting a table or for --constrain, and DATA is fitted.")
    files = {"Saved": (out, lambda: model)}
    finish_with_files(model, files, overwrite, as_json=as_json, report=report)
