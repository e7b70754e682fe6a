"""`summarize` and `to_dict`: a Model or a result as the command prints it."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from plom_dist.answers import summary as answers
from plom_dist.calibration import summary as calibration
from plom_dist.conditioning import summary as conditioning
from plom_dist.generators.base import generator_of
from plom_dist.model import Model, rules_of
from plom_dist.report.text import finding_lines, setting_lines
from plom_dist.runs.results import in_shape, origin_of
from plom_dist.sampling import summary as sampling
from plom_dist.studies import summary as studies
from plom_dist.studies.edited import as_given
from plom_dist.validation import summary as validation

_FIGURES = (
    *("n_samples", "n_features", "n_varying", "scaling", "pca_tol", "nu", "s", "s_hat", "epsilon"),
    *("m", "kappa", "n_resolved", "columns", "log", "pca_eigenvalues", "eigenvalues", "constraint"),
    *("learned", "calibration", "warnings"),
)


class _Kind(NamedTuple):
    lines: Callable[[Any], list[str]]  # the answer
    as_object: Callable[[Any], dict[str, Any]]
    settings: Callable[[Any], str] | None = None  # of the run: they come last, after the Model's
    with_score: bool = False  # whether to repeat the Model's verdict


_KINDS = {
    "study": _Kind(studies.lines, studies.as_object, studies.settings),
    "comparison": _Kind(sampling.lines, sampling.as_object, sampling.settings, True),
    "given rows": _Kind(sampling.given_lines, sampling.given_object, sampling.given_settings),
    "validation": _Kind(validation.lines, validation.as_object, validation.settings),
    "estimate": _Kind(sampling.cost_lines, lambda cost: cost.attrs),
    "conditional result": _Kind(conditioning.lines, conditioning.as_object, conditioning.settings),
}
_ANSWERS = {  # no chain runs for these, so the Model's settings play no part
    "prediction": _Kind(answers.prediction_lines, answers.prediction_object),
    "estimates": _Kind(answers.estimate_lines, answers.estimate_object),
    "sensitivity": _Kind(answers.sensitivity_lines, answers.sensitivity_object),
    "optimum": _Kind(answers.optimum_lines, answers.optimum_object),
}
_OF_MODELS = {"calibration": calibration.lines}  # by a generator's `result_kind`


def summarize(result: Any) -> str:
    """Describe a Model or a result as the command does: the answer first, and the settings last.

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
    'Data    60 rows, 3 columns'
    """
    if isinstance(result, Model):
        return _paragraphs(_own_lines(result), finding_lines(result), setting_lines(result))
    origin = origin_of(result)
    if origin.kind in _ANSWERS:
        return _paragraphs(_ANSWERS[origin.kind].lines(result))
    kind, model, whole = _KINDS[origin.kind], origin.model, _whole(result)
    return _paragraphs(
        kind.lines(whole),
        _own_lines(model) if origin.kind == "comparison" else [],
        finding_lines(model, with_score=kind.with_score),
        setting_lines(model) + ([kind.settings(whole)] if kind.settings else []),
    )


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
        found = _ANSWERS[origin.kind].as_object(result)
    else:
        found = _KINDS[origin.kind].as_object(_whole(result))
    return _plain(found) | {"model": to_dict(origin.model)}


def _paragraphs(*parts: list[str]) -> str:
    return "\n\n".join("\n".join(lines).strip("\n") for lines in parts if lines)


def _own_lines(model: Model) -> list[str]:
    return _OF_MODELS[kind](model) if (kind := generator_of(model).result_kind) else []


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
