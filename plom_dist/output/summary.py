"""`summarize` and `to_dict`: a Model or a result as the command prints it."""

import math
from typing import Any

import pandas as pd
import xarray as xr

from plom_dist.calibration import summary as calibration
from plom_dist.generators.base import generator_of
from plom_dist.handover.expansion import CHAOS, is_chaos
from plom_dist.model import Model, group_figures, rules_of
from plom_dist.report.text import finding_lines, setting_lines
from plom_dist.runs.origin import in_shape, origin_of
from plom_dist.studies.edited import as_given

_FIGURES = (
    *("n_samples", "n_features", "n_varying", "scaling", "pca_tol", "nu", "s", "s_hat", "epsilon"),
    *("m", "kappa", "n_resolved", "columns", "log", "pca_eigenvalues", "eigenvalues", "constraint"),
    *("partition", "learned", "calibration", "warnings"),
)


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
    if is_chaos(result):  # which needs no Model, and from a file has none
        return _paragraphs(CHAOS.lines(result))
    origin = origin_of(result)
    kind, model, whole = origin.kind, origin.model, _whole(result)
    if not kind.settings:
        return _paragraphs(kind.lines(whole))
    return _paragraphs(
        kind.lines(whole),
        _own_lines(model) if kind.with_score else [],
        finding_lines(model, with_score=kind.with_score),
        [*setting_lines(model), kind.settings(whole)],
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
        return _plain(figures | {"rules": rules, "partition_groups": group_figures(result)})
    if is_chaos(result) and "model" not in result.attrs:
        return _plain(CHAOS.as_object(result))
    origin = origin_of(result)
    return _plain(origin.kind.as_object(_whole(result))) | {"model": to_dict(origin.model)}


def _paragraphs(*parts: list[str]) -> str:
    return "\n\n".join("\n".join(lines).strip("\n") for lines in parts if lines)


def _own_lines(model: Model) -> list[str]:
    return _OF_MODELS[kind](model) if (kind := generator_of(model).result_kind) else []


def _whole(result: Any) -> Any:
    if not isinstance(result, xr.Dataset):
        return result
    return as_given(result) if origin_of(result).kind.name == "study" else in_shape(result)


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
