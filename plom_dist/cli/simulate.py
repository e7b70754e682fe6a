"""`plom-dist simulate`."""

from pathlib import Path
from typing import Annotated

import typer

import plom_dist as plom
from plom_dist.cli import console, options as o, runs
from plom_dist.cli.inputs import check_outputs, running


def run(
    *,
    data: Annotated[Path, typer.Argument(metavar="RUNS", help="A table with a row for each run.")],
    out: runs.Out,
    overwrite: o.Overwrite = False,
    as_json: o.Json = False,
    solver: runs.SimulatorOptions,
    place: o.PlaceOptions,
) -> None:
    """Run a simulator for each row of a table. After any stop, it does only what is missing."""
    simulator, how = solver.chosen()
    check_outputs([data], True, table=out)  # whether it may be replaced, its runs' folder tells
    with running(place):
        how |= {"workers": place.workers, "progress": place.progress}
        table = plom.simulate(simulator, data, out=out, overwrite=overwrite, **how)
    failures = table.attrs["failures"]
    lines = [f"{len(table):,} runs, of which {len(failures):,} failed"]
    lines += [f"  Row {x['row']}: {x['why']}. See {x['log']}" for x in failures[:10]]
    found = {"runs": len(table), "failures": failures}
    console.finish(found, "\n".join([*lines, f"Table   {out}"]), as_json=as_json)
