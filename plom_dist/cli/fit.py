"""`plom-dist fit`."""

from pathlib import Path
from typing import Annotated

import plom_dist as plom
from plom_dist.cli import inputs as do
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
    do.check_outputs(data, out)
    if not (constrain := chains.constrain or chains.covariance):
        unused = do.changed(chains) | ({} if steps is None else {"steps": steps})
        do.refuse_flags(unused, "is for the chains, and fit runs none without --constrain")
    with do.running(place):
        model = do.get_model(data, example, table, fit, m)
        if constrain:
            options = do.run_options(model, chains, place)
            options.pop("constrain", None)
            model = plom.constrain(model, m=m, steps=steps, out=out, overwrite=overwrite, **options)
    if m is not None and model.m != m:
        do.refuse_flags(
            {"m": m}, f"is for fitting a table or for --constrain, and {data} is fitted"
        )
    if out:
        plom.save(model, out, overwrite=overwrite)
    text = plom.summarize(model) + (f"\nSaved   {out}" if out else "")
    finish(plom.to_dict(model), text, as_json=as_json)
