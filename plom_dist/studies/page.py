"""What the page's template is filled with: the findings, the panels and the tables."""

import warnings
from typing import Any

import xarray as xr

from plom_dist.calibration import page as calibration_page
from plom_dist.errors import PlomError, PlomWarning
from plom_dist.generators.base import generator_of
from plom_dist.ranges import format_ranges
from plom_dist.report import row_panels
from plom_dist.report.canvas import spread_over
from plom_dist.studies import (
    curve_panels,
    diagnostics,
    findings,
    model_panels,
    recipe,
    size_panels,
    stationary,
    subset_panels,
    tables,
)
from plom_dist.studies.findings import leading_order
from plom_dist.studies.preview import draw
from plom_dist.studies.record import record_of
from plom_dist.version import __version__

# Each point of m̂(ε) is an eigenproblem of size N, which above this takes too long for a page.
M_HAT_UP_TO = 1500
_MOST_HORIZONS = 5  # in the findings; the table has them all


def page_content(curve: xr.Dataset) -> dict[str, Any]:
    record = record_of(curve)
    model, measured = record.model, bool(curve.best_m[0])
    generator = generator_of(model)
    learned, preview_warnings = _learned(curve)
    has_sizes = bool(record.settings.sizes)
    told = curve.sel(steps=spread_over(curve.steps.values, _MOST_HORIZONS))
    lossy = findings.lossy_winners(told)
    return {
        "model": model,
        "maps": model_panels.largest_group(model).maps,
        "attrs": curve.attrs,
        "version": __version__,
        "horizons": curve.steps.values.tolist(),
        "starts": [findings.START_WORDS[start] for start in record.settings.starts],
        "chains": (int(curve.realizations.min()), int(curve.realizations.max())),
        "measured_orders": int(curve.d2[:, 0].count()),
        "best_orders": sorted(set(told.best_m.values.tolist()) - set(lossy)),
        "which_m": findings.which_m(told),
        "verdicts": _verdicts(curve),
        "tolerance": diagnostics.TOLERANCE,
        "enough_data": findings.enough_data(curve),
        "hypotheses": _hypotheses(curve),
        "warnings": list(
            dict.fromkeys([*curve.attrs["warnings"], *model.warnings, *preview_warnings])
        ),
        "learned": learned,
        "calibration": calibration_page.section(model) if generator.result_kind else None,
        "generator": generator,
        "panels": {
            "distance": curve_panels.distance(curve) if measured else [],
            "traces": curve_panels.traces(curve, leading_order(curve)) if measured else [],
            "eigenvalues": model_panels.eigenvalues(model),
            "terms": model_panels.terms(model) if generator.follows_theory else [],
            "m_hat": model_panels.m_hat(model) if model.n_samples <= M_HAT_UP_TO else [],
            "sizes": size_panels.sizes(curve) if has_sizes else [],
        },
        "stationary": _stationary(curve) if stationary.is_measured(curve) else None,
        "size_table": tables.size_table(curve) if has_sizes else None,
        "subsets": _subsets(curve) if record.settings.subsets else None,
        "curve_table": tables.curve_table(curve),
        "settings": tables.settings(curve),
        "is_example": recipe.is_example(model),
        "commands": recipe.commands(record),
        "python_calls": recipe.python_calls(record),
    }


def _stationary(curve: xr.Dataset) -> dict[str, Any]:
    return {
        "sentences": stationary.sentences(curve),
        "panels": curve_panels.phases(curve),
        "table": tables.stationary_table(curve),
    }


def _subsets(curve: xr.Dataset) -> dict[str, Any]:
    return {
        "sentences": findings.best_by_size(curve),
        "panels": subset_panels.by_size(curve),
        "table": tables.subset_table(curve),
    }


def _verdicts(curve: xr.Dataset) -> dict[str, str]:
    """The orders that got each verdict."""
    verdicts = curve.stationarity.values
    return {x: format_ranges(curve.m.values[verdicts == x]) for x in sorted(set(verdicts))}


def _hypotheses(curve: xr.Dataset) -> list[tuple[str, str, str]]:
    parts = (curve[f"hypothesis{part}"].values for part in ("", "_status", "_detail"))
    return [
        (findings.HYPOTHESIS_TITLES[name], status, detail)
        for name, status, detail in zip(*parts, strict=True)
    ]


def _learned(curve: xr.Dataset) -> tuple[dict[str, Any], list[str]]:
    """The part on learned samples, and the PlomWarnings of preview them, which are not issued."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PlomWarning)
        try:
            preview = draw(curve)
            comparison = preview.comparison()
            part = {
                **comparison.attrs,
                "most_points": max(row_panels.MOST_POINTS, preview.model.n_samples),
                "samples": row_panels.samples(preview.model, preview.values),
                "moments": row_panels.moments(comparison),
                "table": tables.moment_table(comparison),
            }
        except PlomError as error:
            part = {"failure": str(error)}
    ours = []
    for found in caught:
        if issubclass(found.category, PlomWarning):
            ours.append(str(found.message))
        else:
            warnings.warn_explicit(found.message, found.category, found.filename, found.lineno)
    return part, ours
