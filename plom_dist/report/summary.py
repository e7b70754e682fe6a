"""`summarize` and `to_dict`: a Model or a result as the command prints it."""

import math
from typing import Any

import xarray as xr

from plom_dist.method.model import Model, rules_of
from plom_dist.report import (
    calibration_summary,
    conditional_summary,
    sample_summary,
    study_summary,
    validation_summary,
)
from plom_dist.report.text import model_lines
from plom_dist.runs.results import in_shape, origin_of
from plom_dist.studies.given import as_given

_FIGURES = (
    *("n_samples", "n_features", "n_varying", "scaling", "pca_tol", "nu", "s", "s_hat", "epsilon"),
    *("m", "kappa", "n_resolved", "columns", "log", "pca_eigenvalues", "eigenvalues", "constraint"),
    *("learned", "warnings"),
)
_KINDS: dict[str, Any] = {
    "study": (study_summary.lines, study_summary.as_object),
    "comparison": (sample_summary.lines, sample_summary.as_object),
    "given rows": (sample_summary.given_lines, sample_summary.given_object),
    "validation": (validation_summary.lines, validation_summary.as_object),
    "estimate": (sample_summary.cost_lines, lambda cost: cost.attrs),
    "conditional result": (conditional_summary.lines, conditional_summary.as_object),
}


def summarize(result: Model | xr.Dataset) -> str:
    """Describe a Model or a result in a few lines, as the command does.

    Parameters
    ----------
    result : Model or xarray.Dataset
        From `fit`, `calibrate`, `study`, `compare`, `write_samples`, `conditional` or `validate`.

    Returns
    -------
    str

    Examples
    --------
    >>> plom.summarize(model).splitlines()[0]
    'Data    60 samples, 3 features'
    """
    if isinstance(result, Model):
        return "\n".join(model_lines(result) + calibration_summary.lines(result))
    origin = origin_of(result)
    about = model_lines(origin.model, with_score=origin.kind not in ("validation", "study"))
    return "\n".join([*about, *_KINDS[origin.kind][0](_whole(result))])


def to_dict(result: Model | xr.Dataset) -> dict[str, Any]:
    """Give a Model or a result in JSON's own types, as the command's --json does.

    Parameters
    ----------
    result : Model or xarray.Dataset
        As for `summarize`.

    Returns
    -------
    dict
        A value that is not a number becomes None.

    Examples
    --------
    >>> plom.to_dict(plom.compare(model, seed=0))["model"]["nu"]
    3
    """
    if isinstance(result, Model):
        rules = result.rules.reset_index().to_dict("records") if rules_of(result) else None
        if calibration := result.calibration:
            calibration["features"] = calibration["features"].reset_index().to_dict("records")
        figures = {name: getattr(result, name) for name in _FIGURES}
        return _plain(figures | {"rules": rules, "calibration": calibration})
    origin = origin_of(result)
    return _plain(_KINDS[origin.kind][1](_whole(result))) | {"model": to_dict(origin.model)}


def _whole(result: xr.Dataset) -> xr.Dataset:
    return as_given(result) if origin_of(result).kind == "study" else in_shape(result)


def _plain(value: Any) -> Any:
    """`value` in JSON's own types. JSON has no NaN, so that becomes null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
