"""`conditional`: statistics of the other features for given values of some (section 1.1)."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from plom_dist.conditioning.estimators import Answer, by_kernel, by_law
from plom_dist.conditioning.given import shown
from plom_dist.conditioning.query import Question, question_of
from plom_dist.conditioning.summary import STATISTICS
from plom_dist.errors import PlomError, warn
from plom_dist.generators.base import law_of
from plom_dist.law.curves import with_axis
from plom_dist.model import Model, check_model, column_rules
from plom_dist.run_options import RunOptions, with_options
from plom_dist.runs.origin import NamedByUser, with_origin

_OWN_NAMES = {  # a given column of such a name gets a prefix
    *("feature", "probability", "bin", "value", "density", "support", "loo_error", "loo_coverage"),
    *(x + end for x in ("mean", "std", "quantiles", "expectation") for end in ("", "_stderr")),
    *("mean_uncertainty", "quantiles_uncertainty", "expectation_uncertainty"),
}
_LAST_AXIS = {"quantiles": "probability", "density": "bin"}


@with_options
def conditional(
    model: Model,
    *,
    given: Mapping[Any, Any],
    features: str | Sequence[str | int] | None = None,
    function: Callable[[pd.DataFrame], Any] | None = None,
    quantiles: Sequence[float] = (0.05, 0.25, 0.5, 0.75, 0.95),
    bandwidth: float | None = None,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """Find the mean, spread, quantiles and density of some features, given the values of others.

    It goes through the Model's trends, as `predict` does. For a Model without any, it fits a trend
    in the given features. Chains run only with `bandwidth`, so their options matter only there.

    Parameters
    ----------
    model : Model
        What `fit` returns.
    given : mapping
        A value for each given feature, or a list of values. Lists span a grid. A category takes
        its labels. For the rows of a table, see `predict`.
    features : str or sequence, optional
        The features to describe. By default all the others.
    function : callable, optional
        Takes a DataFrame of samples, and returns a number for each row. Its conditional mean is
        the result's `expectation`.
    quantiles : sequence of float
        The probabilities of the quantiles.
    bandwidth : float, optional
        Instead, weight the samples of `sample` by a kernel that is so many standard deviations
        wide. That is biased wherever a feature has a slope.
    {options}

    Returns
    -------
    xarray.Dataset
        `mean`, `std`, `quantiles` and `density`. `mean_uncertainty` and `quantiles_uncertainty` are
        errors that include having only N originals. `loo_error` and `loo_coverage` tell how well
        each of your rows is predicted from the others.

    Examples
    --------
    >>> stats = plom.conditional(model, given={"depth": [0.35, 0.4]}, seed=0)
    >>> stats["mean"].dims
    ('depth', 'feature')
    """
    notes = []
    if isinstance(given, pd.DataFrame) and min(given.shape) > 1:
        notes.append(
            "`given` is a table, and its columns span a grid of all combinations of their values. "
            "For an answer at each of its rows, use plom.predict."
        )
        warn(notes[0])
    question = question_of(check_model(model), given, features, function, quantiles)
    if bandwidth is None and len(question.values) == model.n_features:
        raise PlomError("Every feature is given, so none is left to describe.")
    if bandwidth is None:
        answer = by_law(model, question, options)
    else:
        answer = by_kernel(model, question, bandwidth, options)
    answer.attrs["warnings"][:0] = notes
    return with_origin(_on_grid(question, answer), STATISTICS, answer.model, question.named)


def _on_grid(question: Question, answer: Answer) -> xr.Dataset:
    """The Dataset, with the axis of points unfolded into one dimension for each list given."""
    columns, rules, count = answer.model.columns, column_rules(answer.model), len(question.wanted)
    axes = {
        f"given_{columns[k]}" if columns[k] in _OWN_NAMES else columns[k]: shown(values, rules[k])
        for k, values in question.values.items()
    }
    grid = {name: len(axis) for name, axis in axes.items() if axis.ndim}
    variables: dict[str, Any] = {}
    for name, array in answer.by_point.items():
        dims = ("feature", _LAST_AXIS.get(name.partition("_")[0]))[: array.ndim - 1]
        values = array[:, :count] if dims else array
        variables[name] = (*grid, *dims), values.reshape((*grid.values(), *values.shape[1:]))
        if question.function and name.startswith("mean"):
            of_function = array[:, -1].reshape(tuple(grid.values()))
            variables[name.replace("mean", "expectation")] = tuple(grid), of_function
    by_feature = {name: (("feature", "bin")[: x.ndim], x) for name, x in answer.by_feature.items()}
    coords: dict[str, Any] = {**axes, "feature": np.array(columns, dtype=object)[question.wanted]}
    coords |= {"value": by_feature.pop("value"), "probability": question.levels}
    attrs = {"given": list(axes), "grid": list(grid), **answer.attrs}
    result = NamedByUser(variables | by_feature, coords, attrs)
    return (
        result if "axis" in axes else with_axis(result, law_of(answer.model).axis[question.wanted])
    )
