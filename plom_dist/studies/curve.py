"""A study's result: its record as an xarray Dataset, with the theory and the verdicts."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from plom_dist.arrays import Array, Matrix
from plom_dist.generators.base import generator_of
from plom_dist.method import theory
from plom_dist.method.dynamics import collapse_warning, is_long, step_size_warnings
from plom_dist.method.theory import Hypothesis
from plom_dist.model import Model, maps_of
from plom_dist.ranges import format_ranges
from plom_dist.runs.origin import origin_of, with_origin
from plom_dist.studies import diagnostics, findings, stationary
from plom_dist.studies.coupled.tally import CoupledTally
from plom_dist.studies.record import StudyRecord, record_of
from plom_dist.studies.sizes import size_variables
from plom_dist.studies.subset_table import best_by_size, subset_variables
from plom_dist.studies.summary import STUDY
from plom_dist.studies.tally import CHECKPOINTS

_GRID = ("m", "steps")
_COLLAPSED = 0.25  # a d² that short chains stay far below, at an order that holds the data


def curve_of(record: StudyRecord) -> xr.Dataset:
    model, settings, tally = record.model, record.settings, record.tally
    orders, coords = (
        np.array(record.orders),
        {"m": list(tally.orders), "steps": list(settings.horizons)},
    )
    curve = xr.Dataset(_measured(record), coords=coords).sel(m=orders)
    curve = curve.assign_coords(checkpoint=CHECKPOINTS[: curve.sizes["checkpoint"]])
    for name, values in theory.theory(model.eta, maps_of(model))._asdict().items():
        curve[name] = ("m", values[orders - 1])
    curve["r"] = (curve.d2 - curve.f_d) / curve.g_bar
    curve["r_stderr"] = curve.stderr / curve.g_bar
    if record.sweep_table:
        curve = stationary.with_stationary(curve, record.sweep_table, model)
    if settings.sizes:
        curve.update(size_variables(model, settings, record.size_table))
    subsets = record.subset_table.only(record.orders)
    if settings.subsets:
        curve.update(subset_variables(model, settings, subsets, curve))

    finished = tally.finished and subsets.is_finished(tally)
    finished = finished and not np.isnan(record.size_table[:, :1]).any()
    finished = finished and record.sweep_table.is_finished
    curve.attrs = {
        **({"sweeps": record.sweep_table.sweeps} if record.sweep_table else {}),
        **vars(settings.dynamics),
        "seed": settings.seed,
        "control_variates": int(settings.control_variates),
        **({"coupled": 1} if settings.coupled else {}),
        "model_m": model.m,
        "m_opt": theory.m_opt(model.eta, maps_of(model)),
        "entropy_ratio": theory.entropy_ratio(
            model.n_samples, model.nu, len(model.partition or [0])
        ),
        "finished": int(finished),  # netCDF has no booleans
        "warnings": _warnings(record, curve, finished),
    }
    return judged(with_origin(curve, STUDY, model, record))


def judged(curve: xr.Dataset) -> xr.Dataset:
    """`curve`, with the verdicts that follow from its values."""
    model = origin_of(curve).model
    best, tied = diagnostics.best_orders(curve.d2.values, curve.stderr.values, _correlation(curve))
    curve["best_m"] = ("steps", np.where(curve.d2.notnull().any("m"), curve.m.values[best], 0))
    curve["tied"] = (_GRID, tied)
    if "d2_by_size" in curve:
        curve.update(best_by_size(curve))
    hypotheses = {
        **theory.data_hypotheses(model.eta, maps_of(model)),
        "theorem_7_13": _theorem(model, curve),
    }
    curve.coords["hypothesis"] = np.array(list(hypotheses), dtype=object)
    for name, texts in {
        "hypothesis_status": [diagnostics.STATUS[found.holds] for found in hypotheses.values()],
        "hypothesis_detail": [found.detail for found in hypotheses.values()],
    }.items():
        curve[name] = ("hypothesis", np.array(texts, dtype=object))
    curve.attrs["summary"] = findings.what_the_figure_is(curve)
    return curve


def _correlation(curve: xr.Dataset) -> Callable[[Array], Matrix] | None:
    """For coupled chains: of each estimate with that in a given row of its horizon."""
    record = record_of(curve)
    if not isinstance(record.tally, CoupledTally):
        return None
    influence = xr.DataArray(
        record.tally.estimates(0).influence,
        {"m": list(record.tally.orders), "steps": list(record.settings.horizons)},
        (*_GRID, "batch"),
    ).reindex(m=curve.m.values, steps=curve.steps.values)
    sizes = np.linalg.norm(influence, axis=-1, keepdims=True)
    unit = np.nan_to_num(influence.values / np.where(sizes > 0, sizes, np.nan))
    return lambda rows: (unit * unit[rows, np.arange(len(rows))]).sum(axis=-1)


def _measured(record: StudyRecord) -> dict[str, Any]:
    tally = record.tally
    first = tally.estimates(0)
    other = tally.estimates(1) if record.settings.check_stationarity else None
    variables: dict[str, Any] = {}
    for suffix, sums in (("", first), ("_other_start", other)):
        if sums is not None:
            for name, values in (
                ("d2", sums.mean),
                ("stderr", sums.stderr),
                ("realizations", sums.realizations),
            ):
                variables[name + suffix] = (_GRID, values)
    trace, reached = tally.trace(0), np.count_nonzero(first.count.max() >= CHECKPOINTS)
    variables |= {
        "drift": (_GRID, first.drift),
        "drift_stderr": (_GRID, first.drift_stderr),
        "stationarity": ("m", diagnostics.stationarity(first, other)),
        "trace_d2": ((*_GRID, "checkpoint"), trace.mean[:, :reached].mT),
        "trace_stderr": ((*_GRID, "checkpoint"), trace.stderr[:, :reached].mT),
    }
    if (target := tally.target[0]).any():
        variables["target_error"] = ("m", np.where(target > 0, target, np.nan))
    if tally.has_target[0].any():
        met = (first.stderr <= tally.targets(0)).all(axis=1)
        variables["target_met"] = ("m", met & tally.has_target[0])
    if isinstance(tally, CoupledTally):
        variables |= _coupled(tally, np.searchsorted(tally.orders, record.orders))
    return variables


def _coupled(tally: CoupledTally, shown: Array) -> dict[str, Any]:
    """A difference is from the m before it, among the rows that are `shown`."""
    estimates, later, earlier = tally.estimates(0), shown[1:], shown[:-1]
    difference, error = np.full((2, *estimates.mean.shape), np.nan)
    difference[later] = estimates.mean[later] - estimates.mean[earlier]
    error[later] = estimates.difference_stderr(later, earlier)
    variance = np.square(np.where(estimates.stderr > 0, estimates.stderr, np.nan))
    return {
        "difference": (_GRID, difference),
        "difference_stderr": (_GRID, error),
        "effective_realizations": (_GRID, tally.plain_variance(0) / variance),
    }


def _theorem(model: Model, curve: xr.Dataset) -> Hypothesis:
    if not generator_of(model).follows_theory:
        return Hypothesis(None, "the theorem is about the plain method, not the constrained one")
    if stationary.is_measured(curve):
        return stationary.theorem_7_13(curve, model.n_samples)
    last = curve.isel(steps=-1)
    return diagnostics.theorem_7_13(
        *(last[name].values for name in ("m", "r", "r_stderr", "stationarity")),
        m_opt=theory.m_opt(model.eta, maps_of(model)),
        n_samples=model.n_samples,
    )


def _warnings(record: StudyRecord, curve: xr.Dataset, finished: bool) -> list[str]:
    warnings = step_size_warnings(record.settings.dynamics, record.model.s_hat)
    warnings += filter(None, [generator_of(record.model).cautions.get("study")])
    has_target = record.tally.has_target[0, np.isin(record.tally.orders, record.orders)]
    if not finished:
        warnings.append("This study is unfinished. Run the same command again to go on with it.")
    elif "target_met" in curve and (missed := ~curve.target_met & has_target).any():
        warnings.append(
            f"m = {format_ranges(curve.m.values[missed.values])} did not reach the target error "
            f"within {int(curve.realizations[missed].max()):,} realizations. Raise `realizations`."
        )
    return warnings + _collapse_warnings(record, curve) + stationary.unsettled_warnings(curve)


def _collapse_warnings(record: StudyRecord, curve: xr.Dataset) -> list[str]:
    """Of the horizons that the user chose. d² tells, where the basis and the noise leave room."""
    model, settings = record.model, record.settings
    last = curve.isel(steps=-3 if settings.check_stationarity else -1)
    noise = 2 * last.m / (model.n_samples - 1)
    collapsed = (last.d2 - noise > _COLLAPSED) & (last.projection_error < theory.MOST_LEFT_OUT)
    run = settings.dynamics, model.s_hat, int(last.steps)
    if not (generator_of(model).follows_theory and collapsed.any() and is_long(*run)):
        return []
    evidence = f"d² is {float(last.d2[collapsed][0]):.2f} at m = {int(last.m[collapsed][0])}"
    return [collapse_warning(*run, evidence)]
