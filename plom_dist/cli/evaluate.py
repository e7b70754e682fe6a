"""`plom-dist evaluate`."""

from pathlib import Path
from typing import Annotated

import typer

import plom_dist as plom
from plom_dist.cli import console, options as o
from plom_dist.cli.inputs import check_outputs


def run(
    *,
    expansion: Annotated[Path, typer.Argument(help="What chaos saved.", metavar="CHAOS.json")],
    given: Annotated[Path, o.flag("--given", "A table of inputs.", "FILE")],
    out: Annotated[Path, o.flag("--out", "That table, with the responses.", "FILE")],
    noise: Annotated[
        float | None, o.flag("--noise", "The noise's normal germ. Default: the mean over it.", "Z")
    ] = None,
    overwrite: o.Overwrite = False,
    as_json: o.Json = False,
) -> None:
    """Compute a saved polynomial chaos for each row of a table."""
    check_outputs([expansion, given], overwrite, table=out)
    plom.save(rows := plom.evaluate(expansion, given=given, noise=noise), out, overwrite=overwrite)
    text = f"Wrote   {len(rows):,} rows to {out}"
    console.finish({"out": str(out), "rows": len(rows)}, text, as_json=as_json)
