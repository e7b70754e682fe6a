"""`plom-dist design`."""

from typing import Annotated, Any

import plom_dist as plom
from plom_dist.cli import console, options as o, runs
from plom_dist.cli.inputs import check_outputs, law_files

_WIDEN = "Cover a law without ends so many times as wide. Default 1.5."


def run(
    *,
    inputs: runs.Laws,
    count: Annotated[int, o.flag("--count", "The runs.", "COUNT")],
    out: runs.Out,
    correlation: runs.Correlation = None,
    limits: runs.Limits = None,
    widen: Annotated[float, o.flag("--widen", _WIDEN, "FACTOR")] = 1.5,
    seed: runs.Seed = None,
    overwrite: o.Overwrite = False,
    as_json: o.Json = False,
) -> None:
    """Choose first runs that fill the space of the inputs."""
    check_outputs(law_files(inputs), overwrite, table=out)
    laws: dict[str, Any] = {"correlation": correlation, "limits": limits}
    table = plom.design(inputs, count=count, **laws, widen=widen, seed=seed)
    plom.save(table, out, overwrite=overwrite)
    text = f"{len(table):,} runs of {table.shape[1]:,} inputs\nTable   {out}"
    console.finish({"runs": len(table), "columns": list(table)}, text, as_json=as_json)
