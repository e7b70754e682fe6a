"""A Target's features in the terms of the solve: standardized columns, levels, and exact rows."""

import numpy as np
from scipy.special import softmax

from plom_dist.arrays import Array, Matrix, Vector, spreads
from plom_dist.calibration.target import Target
from plom_dist.columns.rules import DISCRETE
from plom_dist.model import Model, column_rules, encoding_of

BARRED = -1e5  # in an exponent: such an original is picked only if no other is left
_ERRORS = 2.0  # a measurement within so many errors of a shared value may or may not be it
_ALIKE, _PRECISE = 3.0, 0.25  # within this factor, and this relative error, logs are linear
_TRUE_ROWS, _GRID, _REACH = 2000, 512, 5.0  # draws, to 2% of a spread; their grid, in errors


class StandardColumns:
    """Some features, standardized on the scale that is learned."""

    def __init__(self, model: Model, target: Target, features: Array) -> None:
        encoding, self.features = encoding_of(model), features
        known = encoding.warp(model.data[:, features], features)
        self.centre, self.spread = known.mean(axis=0), spreads(known)
        self.known = (known - self.centre) / self.spread
        self.loadings = self.known.T @ model.eta / (model.n_samples - 1)
        # The variance of each that the PCA cut off.
        self.lost = self.known.var(axis=0, ddof=1) - np.square(self.loadings).sum(axis=1)
        # Under a logarithm, an error counts relative to what was measured.
        typical = encoding.logarithms.size(target.means())[features]
        self.has_errors = not np.isnan(target.error[features]).all()
        self.errors = np.nan_to_num(target.error[features] / typical) / self.spread


def as_rows(model: Model, target: Target) -> Target:
    """The same target, with values that are known among its rows, and with linear errors only.

    An error that is far from a fixed share of its value is not Gaussian in logarithms. Such a
    reading gives way to draws of its true value, by Bayes' rule with a lognormal prior.
    """
    known = np.flatnonzero((target.std == 0) & (target.correlation is None))
    observed = np.append(target.observed, known)
    rows = np.hstack([target.rows, np.tile(target.mean[known], (len(target.rows), 1))])
    mean, std, error = target.mean.copy(), target.std.copy(), target.error.copy()
    mean[known] = std[known] = np.nan
    logarithms = encoding_of(model).logarithms
    sizes = logarithms.size(rows, observed)
    least, most = sizes.min(axis=0), sizes.max(axis=0)
    curved = (most > _ALIKE * least) | (error[observed] > _PRECISE * least)
    curved &= logarithms.logged[observed] & (error[observed] > 0)
    times, rng = -(-_TRUE_ROWS // len(rows)) if curved.any() else 1, np.random.default_rng(0)
    true = np.repeat(rows, times, axis=0)
    for place, k in zip(np.flatnonzero(curved), observed[curved], strict=True):
        logs, found = np.log(logarithms.size(model.data[:, k], k)), []
        for value in sizes[:, place]:
            shares = (rng.permutation(times) + rng.random(times)) / times
            found.append(_true_values(value, error[k], logs.mean(), logs.std(), shares))
        true[:, place] = logarithms.sign[k] * (np.concatenate(found) - logarithms.shift[k])
        error[k] = np.nan
    return Target(observed, true, mean, std, target.correlation, error)


def _true_values(
    value: float, error: float, centre: float, spread: float, shares: Vector
) -> Vector:
    least = max(value - _REACH * error, min(value, np.exp(centre - _REACH * spread)))
    logs = np.linspace(np.log(least), np.log(value + _REACH * error), _GRID)
    squares = np.square((np.exp(logs) - value) / error) + np.square((logs - centre) / spread)
    return np.exp(np.interp(shares, softmax(-squares / 2).cumsum(), logs))


def is_discrete(model: Model) -> Array:
    """Such a feature, if it is observed, only selects originals. So does a constant."""
    kinds = [rule.kind for rule in column_rules(model)]
    return np.isin(kinds, DISCRETE) | ~encoding_of(model).varying


def level_selection(model: Model, target: Target) -> tuple[Matrix, Matrix]:
    """A row takes levels, labels and shared values from its original, so that must have them."""
    indicators, log_weights = [np.empty((model.n_samples, 0))], [np.empty((len(target.rows), 0))]
    for k, measured in zip(target.observed, target.rows.T, strict=True):
        rule, error = column_rules(model)[k], np.nan_to_num(target.error[k])
        spread = spreads(model.data[:, [k]])
        gaps = np.abs(measured[:, None] - rule.values) / spread
        equal = gaps < 1e-9
        if rule.kind == "levels" and error:
            wanted = -np.square(gaps * spread / error) / 2
        elif rule.kind in DISCRETE:  # failing an original with all its levels, a near one
            wanted = BARRED * ~equal - (rule.kind == "levels") * gaps**2 / model.s_hat**2 / 2
        else:
            wanted = (
                BARRED * (gaps * spread > _ERRORS * error)
                if error
                else np.where(equal, -BARRED, BARRED)
            )
        indicators.append(model.data[:, k, None] == rule.values)
        log_weights.append(wanted)
    return np.hstack(indicators), np.hstack(log_weights)
