"""`plom-dist campaign`."""

from pathlib import Path
from typing import Annotated

import typer

import plom_dist as plom
from plom_dist.cli import options as o, runs
from plom_dist.cli.answers import PageOptions
from plom_dist.cli.inputs import check_outputs, law_files, running

_WIDTH = "Stop once the interval is so narrow: a number, or a share such as 10%."


def run(
    *,
    data: Annotated[
        Path | None, typer.Argument(metavar="[DATA]", help="Any runs that were made already.")
    ] = None,
    inputs: runs.Laws,
    budget: Annotated[int, o.flag("--budget", "The new runs, at most.", "COUNT")],
    out: runs.Out,
    batch: Annotated[int, o.flag("--batch", "Runs chosen together. Default 10.", "COUNT")] = 10,
    first: Annotated[int | None, o.flag("--first", "Runs of the first design.", "COUNT")] = None,
    width: Annotated[str | None, o.flag("--width", _WIDTH, "WIDTH")] = None,
    correlation: runs.Correlation = None,
    limits: runs.Limits = None,
    axes: Annotated[
        list[str] | None, o.flag("--axes", "Where a curve's columns lie.", "u_*=FROM:TO")
    ] = None,
    model: Annotated[Path | None, o.flag("--model", "Save the last model.", "MODEL.zarr")] = None,
    page: PageOptions,
    seed: runs.Seed = None,
    overwrite: o.Overwrite = False,
    as_json: o.Json = False,
    goal: runs.GoalOptions,
    solver: runs.SimulatorOptions,
    place: o.PlaceOptions,
) -> None:
    """Run a simulator in chosen batches, until the answer is sure enough or the budget is spent."""
    (simulator, how), read = solver.chosen(), [data, *law_files(inputs)]
    check_outputs(read, True, table=out)  # whether it may be replaced, its runs' folder tells
    check_outputs([*read, out], overwrite, model=model, **page.outputs)
    how |= {"budget": budget, "batch": batch, "first": first, "width": width, "seed": seed}
    how |= {"correlation": correlation, "limits": limits, "axes": axes, **goal.keywords()}
    with running(place):
        how |= {"workers": place.workers, "progress": place.progress}
        done = plom.campaign(
            simulator, inputs=inputs, table=data, out=out, overwrite=overwrite, **how
        )
    files = {"Model": (model, lambda: done.model)}
    text = f"{plom.summarize(done)}\nTable   {out}"
    page.finish(done, "campaign", files, overwrite, as_json=as_json, text=text)
