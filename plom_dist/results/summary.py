"""`summarize` and `to_dict`: a Model or a result as the command prints it."""

import math
from typing import Any

import pandas as pd
import xarray as xr

from plom_dist.answers import summary as answers
from plom_dist.calibration import summary as calibration_summary
from plom_dist.conditioning import summary as conditional_summary
from plom_dist.generators.base import generator_of
from plom_dist.model import Model, rules_of
from plom_dist.report.text import model_lines
from plom_dist.runs.results import in_shape, origin_of
from plom_dist.sampling import summary as sample_summary
from plom_dist.studies import summary as study_summary
from plom_dist.studies.edited import as_given
from plom_dist.validation import summary as validation_summary

_FIGURES = (
    *("n_samples", "n_features", "n_varying", "scaling", "pca_tol", "nu", "s", "s_hat", "epsilon"),
    *("m", "kappa", "n_resolved", "columns", "log", "pca_eigenvalues", "eigenvalues", "constraint"),
    *("learned", "calibration", "warnings"),
)
_KINDS: dict[str, Any] = {
    "study": (study_summary.lines, study_summary.as_object),
    "comparison": (sample_summary.lines, sample_summary.as_object),
    "given rows": (sample_summary.given_lines, sample_summary.given_object),
    "validation": (validation_summary.lines, validation_summary.as_object),
    "calibration": (calibration_summary.lines, None),
    "estimate": (sample_summary.cost_lines, lambda cost: cost.attrs),
    "conditional result": (conditional_summary.lines, conditional_summary.as_object),
}
_ANSWERS: dict[str, Any] = {  # their summaries start with the answer
    "prediction": (answers.prediction_lines, answers.prediction_object),
    "estimates": (answers.estimate_lines, answers.estimate_object),
    "sensitivity": (answers.sensitivity_lines, answers.sensitivity_object),
    "optimum": (answers.optimum_lines, answers.optimum_object),
}


def summarize(result: Any) -> str:
    """Describe a Model or a result in a few lines, as the command does.

    Parameters
    ----------
    result : Model, xarray.Dataset, pandas.DataFrame or Optimum
        What any function returns, except for learned rows themselves.

    Returns
    -------
    str

    Examples
    --------
    >>> plom.summarize(model).splitlines()[0]
    'Data    60 samples, 3 features'
    """
    if isinstance(result, Model):
        return "\n".join(model_lines(result) + _own_lines(result))
    origin = origin_of(result)
    if origin.kind in _ANSWERS:
        return "\n".join(_ANSWERS[origin.kind][0](result))
    about = model_lines(origin.model, with_score=origin.kind not in ("validation", "study"))
    own = _own_lines(origin.model) if origin.kind == "comparison" else []
    return "\n".join([*about, *_KINDS[origin.kind][0](_whole(result)), *own])


def to_dict(result: Any) -> dict[str, Any]:
    """Give a Model or a result in JSON's own types, as the command's --json does.

    Parameters
    ----------
    result : Model, xarray.Dataset, pandas.DataFrame or Optimum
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
        rules = result.rules if rules_of(result) else None
        figures = {name: getattr(result, name) for name in _FIGURES}
        return _plain(figures | {"rules": rules})
    origin = origin_of(result)
    if origin.kind in _ANSWERS:
        found = _ANSWERS[origin.kind][1](result)
    else:
        found = _KINDS[origin.kind][1](_whole(result))
    return _plain(found) | {"model": to_dict(origin.model)}


def _own_lines(model: Model) -> list[str]:
    return _KINDS[kind][0](model) if (kind := generator_of(model).result_kind) else []


def _whole(result: xr.Dataset) -> xr.Dataset:
    return as_given(result) if origin_of(result).kind == "study" else in_shape(result)


def _plain(value: Any) -> Any:
    """`value` in JSON's own types. JSON has no NaN, so that becomes null."""
    if isinstance(value, pd.DataFrame):
        value = value.reset_index().to_dict("records")
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else str(value)
