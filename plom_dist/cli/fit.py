"""`plom-dist fit`."""

from pathlib import Path
from typing import Annotated

import plom_dist as plom
from plom_dist.cli import options as o
from plom_dist.cli.console import finish
from plom_dist.cli.table_options import TableOptions


def run(
    *,
    data: o.Data = None,
    example: o.Example = False,
    m: o.Order = None,
    steps: Annotated[
        int | None, o.flag("--steps", "With --constrain: the horizon. Default 30.", "COUNT")
    ] = None,
    out: Annotated[Path | None, o.flag("--out", "Save the model here.", "MODEL.zarr")] = None,
    overwrite: o.Overwrite = False,
    as_json: o.Json = False,
    table: TableOptions,
    fit: o.FitOptions,
    chains: o.ChainOptions,
    place: o.PlaceOptions,
) -> None:
    """Fit a model to a table: the PCA, the diffusion maps, epsilon and m."""
    from plom_dist.cli import inputs as do
    from plom_dist.report import summary as describe

    do.check_outputs(data, out)
    if not do.wants_constraint(chains):
        unused = do.changed(chains) | ({} if steps is None else {"steps": steps})
        do.refuse_flags(unused, "is for the chains, and fit runs none without --constrain")
    with do.running(place):
        model = do.get_model(data, example, table, fit, m)
        store = (out, "model") if out else None
        model, _ = do.constrain_if_asked(
            model, chains, place, m=m, steps=steps, store=store, overwrite=overwrite
        )
    if m is not None and model.m != m:
        do.refuse_flags(
            {"m": m}, f"is for fitting a table or for --constrain, and {data} is fitted"
        )
    lines = describe.model_lines(model)
    if out:
        plom.save(model, out, overwrite=overwrite)
        lines.append(f"Saved   {out}")
    finish(describe.model_object(model), lines, as_json=as_json)
