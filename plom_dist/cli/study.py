"""`plom-dist study`."""

from pathlib import Path
from typing import Annotated

import plom_dist as plom
from plom_dist.cli import console, options as o
from plom_dist.cli.inputs import Inputs, check_outputs

_REALIZATIONS = "Chains for each m. Default 100, or with a target a million at most."


def run(
    *,
    inputs: Inputs,
    realizations: Annotated[int | None, o.flag("--realizations", _REALIZATIONS, "K")] = None,
    m: Annotated[
        str | None,
        o.flag(
            "--m", "The orders, such as 1-20,50. Default: all; fewer above 10,000 rows.", "LIST"
        ),
    ] = None,
    steps: Annotated[
        str | None,
        o.flag("--steps", "Steps of each chain, or several: 30,300. Default 30.", "LIST"),
    ] = None,
    target_error: Annotated[
        float | None, o.flag("--target-error", "Run each m to this standard error.", "X")
    ] = None,
    effective_realizations: Annotated[
        int | None,
        o.flag("--effective-realizations", "With --coupled: to the error of K plain chains.", "K"),
    ] = None,
    control_variates: Annotated[
        bool, o.flag("--control-variates", "Reach the same error with several times fewer chains.")
    ] = False,
    coupled: Annotated[
        bool, o.flag("--coupled", "One noise for all m: sharper differences, and fewer chains.")
    ] = False,
    check_stationarity: Annotated[
        bool,
        o.flag("--check-stationarity", "Also run longer chains, and from another start: 20x cost."),
    ] = False,
    sizes: Annotated[
        str | None, o.flag("--sizes", "Also refit on nested subsets, such as 50,100,150.", "LIST")
    ] = None,
    subsets: Annotated[
        int | None, o.flag("--subsets", "Study every m on K random subsets of each size.", "K")
    ] = None,
    stationary: Annotated[
        bool, o.flag("--stationary", "Also find the paper's stationary d², by Gibbs sweeps.")
    ] = False,
    stationary_chains: Annotated[
        int | None,
        o.flag("--stationary-chains", "Gibbs chains for each m. Default 64; more if N < 64.", "K"),
    ] = None,
    sweeps: Annotated[
        int | None, o.flag("--sweeps", "The sweeps that relax each of them. Default 600.", "K")
    ] = None,
    out: Annotated[
        Path | None, o.flag("--out", "Save progress here; the same command resumes.", "RUN.zarr")
    ] = None,
    report: Annotated[Path | None, o.flag("--report", "Also write the report.", "FILE")] = None,
    overwrite: o.Overwrite = False,
    dry_run: o.DryRun = False,
    as_json: o.Json = False,
) -> None:
    """Estimate the distance d²(m) to the data for each order m, and say how far to trust it."""
    check_outputs(inputs.files, overwrite, data=out, report=report)
    with inputs.ready() as (model, options):
        options |= {"realizations": realizations, "m": "auto" if m is None else m, "steps": steps}
        options |= {"target_error": target_error, "check_stationarity": check_stationarity}
        options |= {"stationary": stationary, "stationary_chains": stationary_chains}
        options |= {"sweeps": sweeps, "control_variates": control_variates, "coupled": coupled}
        options |= {"effective_realizations": effective_realizations, "subsets": subsets}
        curve = plom.study(
            model, sizes=sizes, out=out, overwrite=overwrite, dry_run=dry_run, **options
        )
    text = plom.as_flags(plom.summarize(curve)) + (
        f"\nSaved   {out}" if out and not dry_run else ""
    )
    report = None if dry_run else report
    console.finish_with_files(curve, {}, overwrite, as_json=as_json, report=report, text=text)
