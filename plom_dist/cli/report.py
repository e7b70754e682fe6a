"""`plom-dist report`."""

from pathlib import Path
from typing import Annotated

import typer

import plom_dist as plom
from plom_dist.cli import console, options as o
from plom_dist.cli.inputs import check_outputs


def run(
    *,
    store: Annotated[
        Path, typer.Argument(help="A study's store, or a calibrated model's.", metavar="RUN.zarr")
    ],
    out: Annotated[
        Path | None, o.flag("--out", "The page. Default: the store's name, with .html.", "FILE")
    ] = None,
    overwrite: Annotated[bool, o.flag("--overwrite", "Replace a file that is no report.")] = False,
    as_json: o.Json = False,
) -> None:
    """Write a study, finished or not, or a calibration, as one HTML page that works offline."""
    out = out or store.resolve().with_suffix(".html")
    check_outputs([store], overwrite, data=out)
    plom.write_report(store, out, overwrite=overwrite)
    console.finish({"out": str(out)}, f"Report  {out}", as_json=as_json)
