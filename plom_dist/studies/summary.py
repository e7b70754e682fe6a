"""A study as the command prints it: a short summary, or an object for --json."""

from typing import Any

import numpy as np
import xarray as xr

from plom_dist.ranges import format_ranges
from plom_dist.report.text import chains_line, table, wrapped
from plom_dist.runs.origin import ResultKind
from plom_dist.studies import diagnostics, findings, stationary
from plom_dist.studies.diagnostics import STATUS
from plom_dist.studies.tables import stationary_columns, subset_columns

_NEIGHBOURS = 3
_MOST_HORIZONS = 4
_MOST_ROWS = 7


def settings(curve: xr.Dataset) -> str:
    least, most = int(curve.realizations.min()), int(curve.realizations.max())
    count = f"{most:,}" if least == most else f"{least:,} to {most:,}"
    chains = f"{count} for each of m = {format_ranges(curve.m.values)}"
    chains += ", coupled" * curve.attrs.get("coupled", 0)
    chains += ", with control variates" * curve.attrs.get("control_variates", 0)
    return chains_line(chains, curve.attrs)


def lines(curve: xr.Dataset) -> list[str]:
    text = [*wrapped(*findings.which_m(curve)), "", *_around_the_minimum(curve), ""]
    text += wrapped(curve.attrs["summary"])
    if (curve.stationarity != "unchecked").any():
        text += wrapped(findings.verdict_counts(curve))
    if stationary.is_measured(curve):
        text += ["", *_stationary_table(curve), "", *wrapped(*stationary.sentences(curve))]
    if "size_d2" in curve:
        first = curve.isel(steps=0)
        values = map(findings.with_error, first.size_d2.values, first.size_stderr.values)
        fits = [curve[name].values for name in ("size", "size_nu", "size_m", "size_epsilon")]
        header = ("N", "ν", "m", "ε", f"d² at {int(first.steps)} steps")
        text += ["", *table(header, list(zip(*fits, values, strict=True))), ""]
        text += wrapped(*findings.enough_data(curve))
    if "d2_by_size" in curve:
        columns = subset_columns(curve)
        text += ["", *table(list(columns), list(zip(*columns.values(), strict=True))), ""]
        text += wrapped(*findings.best_by_size(curve))
    text.append("")
    for name, status in curve.hypothesis_status.to_series().items():
        if name == "theorem_7_13" and len(failing := stationary.failing_orders(curve)):
            status = f"{status} at m = {format_ranges(failing)}"
        text.append(f"{findings.HYPOTHESIS_TITLES[str(name)]}: {status}")
    text.append(f"Entropy ratio (Remark 8.8; 1 is best): {curve.attrs['entropy_ratio']:.2f}")
    return text


def as_object(curve: xr.Dataset) -> dict[str, Any]:
    holds = {word: truth for truth, word in STATUS.items()}
    result = {
        **curve.attrs,
        "finished": bool(curve.attrs["finished"]),
        "control_variates": bool(curve.attrs.get("control_variates")),
        "coupled": bool(curve.attrs.get("coupled")),
        "curve": _rows(curve),
        "best": [
            {"steps": steps, "m": at.best_m.item(), "tied": at.m.values[at.tied.values]}
            for steps in curve.steps.values
            for at in [curve.sel(steps=steps)]
        ],
        "hypotheses": {
            name: {"holds": holds[status], "detail": detail}
            for name, status, detail in zip(
                *(curve[f"hypothesis{part}"].values for part in ("", "_status", "_detail")),
                strict=True,
            )
        },
    }
    if "d2_stationary" in curve:
        result["stationary"] = _stationary_rows(curve)
        result["hypotheses"]["theorem_7_13"]["fails_at"] = stationary.failing_orders(curve)
    if "size_d2" in curve:
        result["sizes"] = [_size_object(curve.sel(size=size)) for size in curve["size"].values]
    if "d2_by_size" in curve:
        result["by_size"] = [_subset_object(curve.sel(size=size)) for size in curve["size"].values]
    return result


def _rows(curve: xr.Dataset) -> list[dict[str, Any]]:
    names = [n for n, x in curve.data_vars.items() if x.dims in (("m",), ("m", "steps"))]
    names = [name for name in names if name not in stationary.VARIABLES]
    rows = curve[names].to_dataframe(["m", "steps"]).reset_index()
    # An m may be stationary at its last horizon although an earlier one is not there yet.
    early = diagnostics.differs(
        rows.drift.values, rows.drift_stderr.values, rows.realizations.values
    )
    rows.loc[early & (rows.stationarity == "stationary"), "stationarity"] = "drifting"
    return rows.to_dict("records")


def _stationary_rows(curve: xr.Dataset) -> list[dict[str, Any]]:
    rows = curve[list(stationary.VARIABLES)].to_dataframe().reset_index()
    rows = rows.rename(columns=lambda name: name.removesuffix("_stationary").removeprefix("phase_"))
    return rows.to_dict("records")


def _stationary_table(curve: xr.Dataset) -> list[str]:
    measured = curve.m.values[curve.d2_stationary.notnull().values]
    spread = measured[np.geomspace(1, len(measured), _MOST_ROWS).round().astype(int) - 1]
    shown = np.isin(measured, [*spread, curve.attrs["m_opt"]]) | (len(measured) <= 2 * _MOST_ROWS)
    columns = stationary_columns(curve.sel(m=measured[shown]))
    return table(list(columns), list(zip(*columns.values(), strict=True)))


def _size_object(at: xr.Dataset) -> dict[str, Any]:
    names = ("epsilon", "d2", "stderr", "mean", "std", "quantiles")
    return {
        "n_samples": int(at["size"]),
        **{name: int(at[f"size_{name}"].fillna(0)) for name in ("nu", "m")},
        "steps": at.steps.values,
        "probabilities": at.probability.values,
        **{name: at[f"size_{name}"].values for name in names},
    }


def _subset_object(at: xr.Dataset) -> dict[str, Any]:
    at = at.sel(m=at.m <= at["size"])
    names = [f"{name}_by_size" for name in ("d2", "stderr", "spread")]
    rows = at[names].drop_vars("size").to_dataframe(["m", "steps"]).reset_index()
    return {
        "n_samples": int(at["size"]),
        "steps": at.steps.values,
        "best_m": at.best_m_by_size.values,
        "best_m_by_subset": at.best_m_by_subset.values,
        **{name: at[f"subset_{name}"].values for name in ("nu", "m", "epsilon")},
        "curve": rows.rename(columns=lambda x: x.removesuffix("_by_size")).to_dict("records"),
    }


def _around_the_minimum(curve: xr.Dataset) -> list[str]:
    horizons = np.unique(np.linspace(0, curve.sizes["steps"] - 1, _MOST_HORIZONS).round())
    shown = curve.isel(steps=horizons.astype(int))
    best = np.searchsorted(curve.m.values, shown.best_m.values)
    places = np.arange(curve.sizes["m"])
    near = (np.abs(places[:, None] - best) <= _NEIGHBOURS).any(axis=1) | (len(places) <= 12)
    near[[0, -1]] = True
    rows = []
    for place in places[near]:
        at = shown.isel(m=place)
        marks = np.where(best == place, " *", "  ")
        values = map(findings.with_error, at.d2.values, at.stderr.values)
        cells = [value + mark for value, mark in zip(values, marks, strict=True)]
        rows.append([int(at.m), *cells, at.stationarity.item()])
    header = ["m", *(f"d² at {steps} steps  " for steps in shown.steps.values), "stationarity"]
    return table(header, rows)


STUDY = ResultKind("study", lines, as_object, settings=settings)
