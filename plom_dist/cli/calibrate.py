"""`plom-dist calibrate`."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

import plom_dist as plom
from plom_dist.cli import console, options as o
from plom_dist.cli.answers import Figure, LearnOptions
from plom_dist.cli.inputs import Inputs, changed, check_outputs
from plom_dist.cli.table_options import TableOptions


def run(
    *,
    data: o.Data = None,
    example: o.Example = False,
    target: o.TargetOptions,
    out: Annotated[Path | None, o.flag("--out", "Save the model here.", "MODEL.zarr")] = None,
    report: Annotated[Path | None, o.flag("--report", "Also write the report.", "FILE")] = None,
    figure: Figure = None,
    overwrite: o.Overwrite = False,
    as_json: o.Json = False,
    seed: Annotated[int | None, o.flag("--seed", "Of the posterior. Default 0.", "SEED")] = None,
    table: TableOptions,
    fit: o.FitOptions,
    learning: LearnOptions,
    place: o.PlaceOptions,
) -> None:
    """Infer the inputs, and the other columns, from measurements of some."""
    if not (target.observed or target.mean):
        raise plom.PlomError("Say what was measured: --observed FILE, or --mean NAME=VALUE.")
    inputs = Inputs(
        data=data,
        example=example,
        table=table,
        fit=fit,
        chains=o.ChainFlags(**asdict(learning)),
        place=place,
        target=target,
    )
    if not inputs.is_fitted:
        learn = bool(changed(learning) or target.repeated or target.error == "unknown")
        fit, chains = replace(fit, rules=fit.rules or "auto"), replace(inputs.chains, learn=learn)
        inputs = replace(inputs, fit=fit, chains=chains)
    check_outputs(inputs.files, overwrite, model=out, report=report, figure=figure)
    with inputs.ready(learns_gaps=True, posterior=seed) as (model, _):
        files = {
            "Saved": (out, lambda: model),
            "Figure": (figure, lambda: plom.figures.calibration(model)),
        }
    console.finish_with_files(model, files, overwrite, as_json=as_json, report=report)
