"""`plom-dist study`."""

from pathlib import Path
from typing import Annotated, Any

import plom_dist as plom
from plom_dist.cli import console
from plom_dist.cli import options as o
from plom_dist.cli.table_options import TableOptions
from plom_dist.errors import PlomError

_REALIZATIONS = "Chains for each m. Default 100, or a million at most with --target-error."


def run(
    *,
    data: o.Data = None,
    example: o.Example = False,
    realizations: Annotated[int | None, o.flag("--realizations", _REALIZATIONS, "K")] = None,
    m: Annotated[
        str | None, o.flag("--m", "The orders, such as 1-20,50,200. Default: all.", "LIST")
    ] = None,
    steps: Annotated[
        str | None, o.flag("--steps", "The horizons, such as 30,300. Default 30.", "LIST")
    ] = None,
    target_error: Annotated[
        float | None, o.flag("--target-error", "Run each m to this standard error.", "X")
    ] = None,
    check_stationarity: Annotated[
        bool, o.flag("--check-stationarity", "Add longer horizons and the other start: 20x cost.")
    ] = False,
    sizes: Annotated[
        str | None, o.flag("--sizes", "Also refit on nested subsets, such as 50,100,150.", "LIST")
    ] = None,
    out: Annotated[
        Path | None, o.flag("--out", "Commit here; the same command resumes.", "RUN.zarr")
    ] = None,
    report: Annotated[Path | None, o.flag("--report", "Also write the report.", "FILE")] = None,
    overwrite: o.Overwrite = False,
    dry_run: o.DryRun = False,
    as_json: o.Json = False,
    table: TableOptions,
    fit: o.FitOptions,
    chains: o.ChainOptions,
    place: o.PlaceOptions,
) -> None:
    """Estimate the distance d²(m) to the data for each order m, and say how far to trust it."""
    from plom_dist.cli import inputs as do
    from plom_dist.report import study_summary
    from plom_dist.report import summary as describe
    from plom_dist.studies.curve import record_of
    from plom_dist.studies.plan import plan_study

    do.check_outputs(data, out, report)
    if report:
        from plom_dist.report.page import check_report_path

        check_report_path(report, overwrite=overwrite)
    with do.running(place):
        model = do.get_model(data, example, table, fit)
        constrained = do.wants_constraint(chains)
        asked: dict[str, Any] = {
            "realizations": realizations,
            "m": m if m is not None or constrained else "auto",
            "steps": steps,
            "dynamics": do.get_dynamics(model, chains),
            "target_error": target_error,
            "check_stationarity": check_stationarity,
            "sizes": sizes,
        }
        plan = plan_study(model._unconstrained() if constrained else model, **asked)
        if constrained and len(plan.orders) * len(plan.settings.horizons) > 1:
            raise PlomError(
                "--constrain solves for one m and one horizon: give one --m and one --steps at "
                "most, and no --check-stationarity."
            )
        if dry_run:
            _dry_run(plan, constrained=constrained, as_json=as_json)
            return
        model, seed = do.constrain_if_asked(
            model,
            chains,
            place,
            m=plan.orders[0],
            steps=plan.settings.horizons[0],
            store=(out, "study") if out else None,
            overwrite=overwrite,
        )
        curve = plom.study(model, **asked, seed=seed, out=out, overwrite=overwrite, **place.where)

    model = record_of(curve).model
    lines = [*describe.model_lines(model), *study_summary.lines(curve)]
    lines += [f"Saved   {out}"] if out else []
    result = {"model": describe.model_object(model), **study_summary.as_object(curve)}
    try:
        if report:
            plom.write_report(curve, report, overwrite=overwrite)
            lines.append(f"Report  {report}")
    finally:  # a report that cannot be written must not take the result with it
        console.finish(result, lines, as_json=as_json)


def _dry_run(plan: Any, *, constrained: bool, as_json: bool) -> None:
    from plom_dist.report import summary as describe
    from plom_dist.runs import cost as estimate

    blocks, notes = estimate.study_blocks(plan), []
    if plan.target_error:
        notes.append("That is the most: --target-error stops each m as soon as it can.")
    if constrained or plan.settings.sizes:
        notes.append("The solve for constraints and the other sizes are not counted.")
    describe.finish_dry_run(
        plan.model,
        chains=len(blocks) * plan.realizations,
        hours=estimate.core_hours(plan.model, blocks),
        size=estimate.study_bytes(plan),
        notes=notes,
        as_json=as_json,
    )
