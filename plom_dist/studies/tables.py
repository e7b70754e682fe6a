"""The tables of a study's page, as text."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from plom_dist.arrays import Array
from plom_dist.generators.base import generator_of
from plom_dist.model import data_digest, described
from plom_dist.ranges import format_ranges
from plom_dist.report.tables import MISSING, MOST_NAMED, PageTable, numbers
from plom_dist.report.text import START_WORDS, with_error
from plom_dist.studies import stationary
from plom_dist.studies.record import record_of

_THEORY = {
    "projection_error": "ε_d²",
    "f_d": "f_d",
    "g_bar": "ḡ",
    "d2_sup": "MaxEnt bound",
    "d2_app": "rough approx.",
}


def curve_table(curve: xr.Dataset) -> PageTable:
    record, last = record_of(curve), curve.isel(steps=-1)
    columns = {"m": _counts(curve.m.values), **_by_horizon(curve.d2, curve.stderr)}
    if "d2_other_start" in curve:
        start = START_WORDS[record.settings.starts[1]]
        others = _by_horizon(curve.d2_other_start, curve.stderr_other_start)
        columns |= {f"{heading} from {start}": cells for heading, cells in others.items()}
    columns["chains"] = _counts(last.realizations.values)
    columns["stationarity"] = curve.stationarity.values.tolist()
    if generator_of(record.model).follows_theory:
        columns |= {heading: numbers(curve[name].values) for name, heading in _THEORY.items()}
        columns[f"r, {int(last.steps):,} steps"] = _estimates(last.r.values, last.r_stderr.values)
    caption = "Each estimate ± one standard error. A row in bold has the least d² at some horizon."
    return PageTable(caption, columns, np.flatnonzero(curve.m.isin(curve.best_m.values)).tolist())


def stationary_columns(curve: xr.Dataset) -> dict[str, Sequence[str]]:
    """The cells that the page and the summary share, with a row for each m."""
    return {
        "m": [str(m) for m in curve.m.values],
        "stationary d²": _estimates(curve.d2_stationary.values, curve.stderr_stationary.values),
        "r": _estimates(curve.r_stationary.values, curve.r_stderr_stationary.values),
        "log mass": numbers(curve.log_mass.values, ".1f"),
        "data's phase: d²": numbers(curve.d2_data_phase.values, ".3f"),
        "its log mass": numbers(curve.log_mass_data_phase.values, ".1f"),
        "verdict": curve.phase_verdict.values.tolist(),
    }


def stationary_table(curve: xr.Dataset) -> PageTable:
    measured = curve.isel(m=curve.d2_stationary.notnull().values)
    columns: dict[str, Sequence[str]] = {
        **stationary_columns(measured),
        "phases": _counts(measured.phases.values),
        "chains": _counts(measured.chains_stationary.values),
    }
    failing = np.flatnonzero(measured.m.isin(stationary.failing_orders(curve))).tolist()
    return PageTable("A row in bold has r above 1, from m_opt on.", columns, failing)


def size_table(curve: xr.Dataset) -> PageTable:
    columns = {
        "N": _counts(curve["size"].values),
        "ν": numbers(curve.size_nu.values),
        "m": numbers(curve.size_m.values),
        "ε": numbers(curve.size_epsilon.values),
    }
    return PageTable(
        "The fit of each subset.", columns | _by_horizon(curve.size_d2, curve.size_stderr)
    )


def subset_columns(curve: xr.Dataset) -> dict[str, Sequence[str]]:
    """The cells that the page and the summary share, with a row for each size."""
    first = curve.isel(steps=0)
    best = first.best_m_by_size
    at = first[["d2_by_size", "stderr_by_size", "spread_by_size"]].where(first.m == best).max("m")
    return {
        "N": _counts(curve["size"].values),
        "best m": [str(m or MISSING) for m in best.values],
        "in each subset": [
            format_ranges(np.unique(x[x > 0])) for x in first.best_m_by_subset.values
        ],
        f"d² at {int(first.steps)} steps": _estimates(
            at.d2_by_size.values, at.stderr_by_size.values
        ),
        "spread between subsets": numbers(at.spread_by_size.values, ".2g"),
    }


def subset_table(curve: xr.Dataset) -> PageTable:
    return PageTable("The least d² at each size, ± its Monte Carlo error.", subset_columns(curve))


def moment_table(comparison: xr.Dataset) -> PageTable:
    caption, count = "Every column.", comparison.sizes["feature"]
    if count > MOST_NAMED:
        worst = np.argsort(-np.abs(comparison.variance_ratio.values - 1), kind="stable")
        comparison = comparison.isel(feature=worst[:MOST_NAMED])
        caption = f"The {MOST_NAMED} of {count:,} columns whose variance differs most."
    kept = comparison.variance_ratio.values
    why = np.where(comparison.data_mean.isnull(), "category", "constant").tolist()
    columns: dict[str, Sequence[str]] = {
        "column": [str(name) for name in comparison.feature.values],
        "variance kept": [
            f"{x:.0%}" if np.isfinite(x) else y for x, y in zip(kept, why, strict=True)
        ],
        "data mean": numbers(comparison.data_mean.values),
        "learned mean": numbers(comparison.learned_mean.values),
        "data std": numbers(comparison.data_std.values),
        "learned std": numbers(comparison.learned_std.values),
        "learned below 0": _percents(comparison.negative_share.values),
    }
    if "share_error" in comparison:
        columns["shares off by"] = _percents(comparison.share_error.values)
    return PageTable(caption, columns)


def settings(curve: xr.Dataset) -> dict[str, str]:
    record = record_of(curve)
    model, asked, dynamics = record.model, record.settings, record.settings.dynamics
    rows = described(model) | {
        "Dynamics": f"f₀ = {dynamics.f0:g}, Δr = {dynamics.dt:.6g}, {dynamics.precision} precision",
        "Start": " and ".join(f"from {START_WORDS[start]}" for start in asked.starts),
        "Orders m": format_ranges(curve.m.values),
        "Steps": ", ".join(map(str, curve.steps.values)),
        "Sizes": ", ".join(map(str, asked.sizes)),
        "Subsets of each": str(asked.subsets or ""),
        "Chains": "coupled" * asked.coupled,
        "Seed": str(asked.seed),
        "Versions": ", ".join(f"{name} {number}" for name, number in record.versions.items()),
        "Data digest": data_digest(model),
    }
    return {name: text for name, text in rows.items() if text}


def _by_horizon(d2: xr.DataArray, stderr: xr.DataArray) -> dict[str, Sequence[str]]:
    parts = zip(d2.steps.values, d2.values.T, stderr.values.T, strict=True)
    return {f"d², {steps:,} steps": _estimates(values, errors) for steps, values, errors in parts}


def _estimates(values: Array, errors: Array) -> Sequence[str]:
    pairs = zip(values, errors, strict=True)
    return [with_error(x, error) if np.isfinite(x) else MISSING for x, error in pairs]


def _percents(values: Array) -> Sequence[str]:
    return [f"{100 * x:.3g}%" if np.isfinite(x) else MISSING for x in values]


def _counts(values: Array) -> Sequence[str]:
    return [f"{x:,}" for x in values]
