"""The trends as a regressor of scikit-learn, which is optional."""

from typing import Any, Self

import numpy as np
import pandas as pd

from plom_dist.answers.predictor import USUAL_LEVELS, Predictor, predicted_blocks
from plom_dist.arrays import Array
from plom_dist.errors import PlomError
from plom_dist.generators.base import law_of
from plom_dist.law.plan import plan_of
from plom_dist.learning.run import learn_trends
from plom_dist.parallel.tasks import Tasks
from plom_dist.tables.counters import mark_features
from plom_dist.tables.names import unused_name

try:
    from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data

    _BASES: Any = MultiOutputMixin, RegressorMixin, BaseEstimator
except ImportError:  # `from plom_dist import *` must work all the same
    _BASES = ()

_FEWEST_ROWS = 6  # for a trend


class PlomRegressor(*_BASES):  # type: ignore[misc]
    """The trends of `learn` as a regressor, for scikit-learn's pipelines and comparisons.

    `fit(X, y)` takes numbers, with one response or several. `predict(X, return_std=True)` also
    gives the spread of a new run, noise included. A response that is never negative stays so,
    unless its trend surely passes 0. It needs the extra `sklearn`.

    Parameters
    ----------
    workers : int, optional
        Local threads, instead of the Client or all cores.

    Attributes
    ----------
    model_ : Model, or None if `y` is constant
        For `export`, `estimate` and the rest. Its columns are named as in a DataFrame `X`, or else
        x1, x2, …; and then y, or y1, y2, …

    Examples
    --------
    >>> X, y = data[["load_10", "depth"]], data.deflection_100
    >>> mean, std = plom.PlomRegressor().fit(X, y).predict(X, return_std=True)
    """

    def __init__(self, *, workers: int | None = None) -> None:
        if not _BASES:
            raise PlomError(
                "PlomRegressor needs scikit-learn 1.6 or later: pip install scikit-learn."
            )
        self.workers = workers

    def fit(self, X: Any, y: Any) -> Self:
        """Learn a trend of each column of `y` in all those of `X`."""
        X, y = validate_data(
            self,
            X,
            y,
            dtype=np.float64,
            multi_output=True,
            y_numeric=True,
            ensure_min_samples=_FEWEST_ROWS,
        )
        self._shape = y.shape[1:]
        y = np.asarray(y, np.float64).reshape(len(y), -1)
        inputs = [*getattr(self, "feature_names_in_", (f"x{k + 1}" for k in range(X.shape[1])))]
        outputs = [f"y{k + 1}" for k in range(y.shape[1])] if self._shape else ["y"]
        outputs = [unused_name(name, {*inputs}) for name in outputs]
        table = pd.DataFrame(np.hstack([X, y]), columns=inputs + outputs)
        mark_features(table, [*table])  # none is a mere counter
        positions = list(range(1, len(inputs) + 1))
        self.model_, self._first = None, y[0]
        if np.ptp(y, axis=0).any():
            rules = dict.fromkeys(outputs, "continuous")  # whole numbers need not be counts
            self.model_ = learn_trends(table, positions, rules=rules, workers=self.workers)
        return self

    def predict(self, X: Any, return_std: bool = False) -> Array | tuple[Array, Array]:
        """The mean for each row, or that and the spread."""
        check_is_fitted(self)
        figures = self._figures(validate_data(self, X, dtype=np.float64, reset=False))
        mean, std = (figures[..., k].reshape(-1, *self._shape) for k in (0, 1))
        return (mean, std) if return_std else mean

    def _figures(self, X: Array) -> Array:
        if self.model_ is None:
            return np.tile(np.outer(self._first, [1, 0]), (len(X), 1, 1))
        law = law_of(self.model_)
        given, wanted = (*range(X.shape[1]),), (*range(X.shape[1], len(law.names)),)
        plan = plan_of(law, given, wanted, seed=0)
        shared = Predictor.of(law, plan, wanted, np.array(USUAL_LEVELS))
        with Tasks(shared, label="Predicting", workers=self.workers, progress=False) as tasks:
            return np.concatenate([*predicted_blocks(tasks, shared, X)])
