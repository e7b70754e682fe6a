"""`plom-dist sample`."""

from pathlib import Path
from typing import Annotated

import plom_dist as plom
from plom_dist.cli import console, options as o
from plom_dist.cli.inputs import Inputs, check_outputs, parse_given

_OUT = "Where to write: .zarr (which resumes), .csv, .npy, .parquet, .nc, .mat or .xlsx."


def run(
    *,
    inputs: Inputs,
    realizations: o.Realizations = 100,
    count: Annotated[
        int | None, o.flag("--count", "Instead, write so many rows, shuffled, to a table.", "ROWS")
    ] = None,
    given: Annotated[
        list[str] | None,
        o.flag("--given", "Rows with this value or label. Repeat it.", "NAME=VALUE"),
    ] = None,
    out: Annotated[Path | None, o.flag("--out", _OUT, "FILE")] = None,
    m: o.Order = None,
    steps: o.Steps = None,
    whitened: Annotated[bool, o.flag("--whitened", "Write the whitened components H.")] = False,
    overwrite: o.Overwrite = False,
    dry_run: o.DryRun = False,
    as_json: o.Json = False,
) -> None:
    """Write learned rows, and compare their means and variances with the data's."""
    if out is None and not dry_run:
        raise plom.PlomError("Say where the rows go: --out learned.zarr or --out learned.csv.")
    check_outputs(inputs.files, overwrite, data=(out := out or Path("learned.zarr")))
    with inputs.ready(order=m, steps=steps) as (model, options):
        options |= {"realizations": realizations, "m": m, "steps": steps, "whitened": whitened}
        options |= {"count": count, "given": parse_given(given) if given else None}
        found = plom.write_samples(model, out, overwrite=overwrite, dry_run=dry_run, **options)
    console.finish(found, plom.summarize(found), as_json=as_json)
