"""`study`: the Monte Carlo estimate of d²(m), in rounds that can be resumed and extended."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import xarray as xr

from plom_dist.atomic import PathLike
from plom_dist.chains.seeds import chosen_seed
from plom_dist.errors import PlomError, log, warn
from plom_dist.generators.base import admit, chosen_dynamics, generator_of
from plom_dist.method.dynamics import step_size_warnings
from plom_dist.model import Model, check_model, maps_of, with_generator
from plom_dist.run_options import StudyOptions, where, with_options
from plom_dist.runs.constraints import solved_for, wants_constraint
from plom_dist.runs.planning import Numbers
from plom_dist.stored_settings import differences
from plom_dist.stores.earlier import as_begun
from plom_dist.stores.existing import Output, existing_store
from plom_dist.stores.folder import Store
from plom_dist.stores.lock import check_locks, locked
from plom_dist.studies.chains import run_chains
from plom_dist.studies.curve import curve_of
from plom_dist.studies.plan import StudyPlan, plan_study
from plom_dist.studies.pricing import price
from plom_dist.studies.record import (
    StudyRecord,
    commit_subsets,
    commit_tally,
    has_room,
    new_record,
    read_record,
    study_differences,
    write_record,
)
from plom_dist.studies.sizes import check_subsets, measure_sizes
from plom_dist.studies.subsets import run_subsets
from plom_dist.studies.sweeps import run_sweeps


@with_options
def study(
    model: Model,
    *,
    realizations: int | None = None,
    m: Numbers | None = "auto",
    steps: Numbers | None = None,
    target_error: float | None = None,
    effective_realizations: int | None = None,
    control_variates: bool = False,
    coupled: bool = False,
    check_stationarity: bool = False,
    sizes: Numbers | None = None,
    subsets: int | None = None,
    stationary: bool = False,
    stationary_chains: int | None = None,
    sweeps: int | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    dry_run: bool = False,
    **options: Unpack[StudyOptions],
) -> xr.Dataset:
    """Estimate d²(m) with its standard error, beside the paper's theory and a verdict.

    Parameters
    ----------
    model : Model
        What `fit` returns.
    realizations : int, optional
        The chains for each m: 100. With a target, the most: a million.
    m : int, sequence or str, optional
        One order or several, a text such as "1-20,50", "all", or None for the Model's. The
        default is all of them, or with constraints the Model's. Above 10,000 samples, "all" is
        those whose basis vectors `fit` found, and N.
    steps : int, sequence or str, optional
        One horizon or several, all measured in one pass of each chain. By default 30.
    target_error : float, optional
        Stop each m once its standard error is below this.
    effective_realizations : int, optional
        With `coupled`, another target: for each m, the error that so many plain chains would give.
    control_variates : bool
        Take from each chain's distance what its own noise explains. d² stays unbiased, and the
        same error takes several times fewer chains.
    coupled : bool
        Give chain k the same noise at every m, and let each estimate lean on its neighbours'.
        Differences between m are then much sharper, and a target takes far fewer chains.
    check_stationarity : bool
        Also run 3 and 10 times the last horizon, and from the other start.
    sizes : sequence or str, optional
        Also refit on nested subsets of these sizes, to show convergence in N.
    subsets : int, optional
        Also study every m on so many random subsets of each size, for `d2_by_size`.
    stationary : bool
        Also find the paper's own d²(m), that of the stationary law, by Gibbs sweeps.
    stationary_chains : int, optional
        The Gibbs chains for each m: 64, or up to 1,024 for fewer than 64 samples.
    sweeps : int, optional
        The sweeps that relax each of them: 600. Weighing and measuring take 7/6 as many again.
    out : path, optional
        A Zarr store to commit to. The same call resumes it, and a larger one extends it.
    overwrite : bool
        Replace an `out` that is not of this same run.
    dry_run : bool
        Only return the cost, as attributes: `core_hours` and `output_bytes`.
    {options}

    Returns
    -------
    xarray.Dataset
        `d2` and `stderr` by m and steps, `best_m`, and more: see docs/reference/studies.md.

    Examples
    --------
    >>> plom.study(model, m="2-8", seed=0).best_m.item()
    4
    """
    output = None if out is None else Output(Path(out).resolve(), "study", overwrite)
    model = as_begun(check_model(model), output, options)
    constrain = wants_constraint(options)
    if stationary and constrain:
        raise PlomError("`stationary` finds the law of the plain method, not the constrained one.")
    if stationary:
        admit(model, "stationary")
    unsolved = constrain and not generator_of(model).follows_theory
    plan = plan_study(
        with_generator(model, None) if unsolved else model,
        realizations=realizations,
        m=None if constrain and isinstance(m, str) and m == "auto" else m,
        steps=steps,
        dynamics=chosen_dynamics(model, options["dynamics"]),
        target_error=target_error,
        effective_realizations=effective_realizations,
        control_variates=control_variates,
        coupled=coupled,
        check_stationarity=check_stationarity,
        sizes=sizes,
        subsets=subsets,
        stationary=stationary,
        stationary_chains=stationary_chains,
        sweeps=sweeps,
    )
    if constrain and len(plan.orders) * len(plan.settings.horizons) > 1:
        raise PlomError(
            "`constrain` solves for one m and one horizon: give one `m` and one `steps` at most, "
            "and no `check_stationarity`."
        )
    if dry_run:
        admit(model, "study")
        return price(plan, constrain, where(options))
    if constrain:
        model = solved_for(model, plan.orders[0], plan.settings.horizons[0], options, output)
        plan = replace(plan, model=model)
    early = step_size_warnings(plan.settings.dynamics, model.s_hat)
    for message in early:
        warn(message)

    with ExitStack() as stack:
        store, place = None, where(options)
        if output is None:
            record = _fresh(plan, options["seed"])
        else:
            stack.enter_context(locked(output.path))
            store, record = _open(plan, options["seed"], output)
        run_chains(
            record, plan.orders, lambda: commit_tally(store, record) if store else None, place
        )
        if stationary:
            _run_sweeps(record, plan, store, place)
        for _ in measure_sizes(record.model, record.settings, record.size_table, place):
            if store:
                check_locks()
                store.commit("size_table", record.size_table)
        run_subsets(
            record, plan.orders, lambda: commit_subsets(store, record) if store else None, place
        )

    curve = curve_of(record.only(plan.orders, stationary=stationary))
    for message in curve.attrs["warnings"]:
        if message not in early:
            warn(message)
    return curve


def _fresh(plan: StudyPlan, seed: int | None) -> StudyRecord:
    record = new_record(plan, chosen_seed(seed))
    check_subsets(record.model, record.settings)
    return record.asking(plan)


def _open(plan: StudyPlan, seed: int | None, output: Output) -> tuple[Store, StudyRecord]:
    """The store to commit to, and its record. A resumed run goes on with the stored Model."""

    def compare(store: Store) -> list[str]:
        settings = replace(plan.settings, seed=chosen_seed(seed, store.attrs["settings"]["seed"]))
        found = study_differences(store, plan.model, settings)
        record = read_record(store)
        tally, table = record.tally, record.sweep_table
        if table and plan.sweeps:
            found += differences({"sweeps": table.sweeps}, {"sweeps": plan.sweeps})
        if not found and not set(plan.orders) <= set(maps_of(record.model).orders):
            found = [f"it has only {maps_of(record.model).n_resolved} basis vectors"]
        beyond = set(tally.orders) - set(plan.orders) or tally.asked.max() > plan.realizations
        beyond = beyond or any(len(table.of(m)) > plan.stationary_chains for m in table.orders)
        return found or (["it holds more than is asked for"] if output.overwrite and beyond else [])

    store = existing_store(output, compare)
    if store is None:
        record = _fresh(plan, seed)
        return write_record(output.path, record), record
    stored = read_record(store)
    log.info("%s has %d chains already.", output.path.name, stored.tally.sums(0).count.sum())
    record = stored.asking(plan)
    if not has_room(store, record):
        return write_record(output.path, record), record
    store.sweep()
    commit_tally(store, record)
    return store, record


def _run_sweeps(
    record: StudyRecord, plan: StudyPlan, store: Store | None, where: dict[str, Any]
) -> None:
    def commit() -> None:
        if store:
            store.commit("sweep_table", table.values)

    table, seed = record.sweep_table, record.settings.seed
    blocks = [plan.sweep_block(m, table.to_run(m), seed) for m in plan.orders]
    run_sweeps(record.model, table, blocks, commit, where)
