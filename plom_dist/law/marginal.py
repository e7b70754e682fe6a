"""The law that a user declares for one input, as a table of its quantiles.

A table is quick, can be stored without any code, and does not change with SciPy's releases.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from plom_dist.arrays import Array, Frozen, Vector

# Normal scores. They reach chances of 1e-15, and a line between two is off by 1e-5 spreads.
_SCORES = np.linspace(-8, 8, 1601)
_ROUNDING, _FARTHER = 1e-6, 2.0  # of the width of a law's middle two thirds
_CENTRAL = np.abs(_SCORES) < 3


@dataclass(frozen=True, eq=False)
class Marginal(Frozen):
    text: str  # as it is shown
    knots: Vector  # the quantiles at _SCORES, or the levels
    chances: Vector | None = None  # of the levels

    @classmethod
    def of(cls, text: str, distribution: Any) -> "Marginal":
        """Of a distribution of scipy.stats, of the old kind or the new. Raises ValueError."""
        names = ("ppf", "isf") if hasattr(distribution, "ppf") else ("icdf", "iccdf")
        below, above = (getattr(distribution, name) for name in names)
        tails = ndtr(-np.abs(_SCORES))
        with np.errstate(all="ignore"):
            knots = np.append(below(tails[_SCORES <= 0]), above(tails[_SCORES > 0])).astype(float)
        if knots.shape != _SCORES.shape or not np.isfinite(knots[_CENTRAL]).all():
            raise ValueError("its parameters give no law of one number")
        finite = np.isfinite(knots)
        knots = np.maximum.accumulate(np.interp(_SCORES, _SCORES[finite], knots[finite]))
        if not hasattr(getattr(distribution, "dist", distribution), "pmf") or (
            len(np.unique(knots[_CENTRAL])) == _CENTRAL.sum()
        ):
            return cls(text, knots)
        levels = np.unique(knots)
        return cls(text, levels, np.diff(distribution.cdf(levels), prepend=0))

    @property
    def open_ends(self) -> Array:
        """Of a law without levels: whether it goes on below its table, and above."""
        return np.diff(self.knots)[[0, -1]] > _ROUNDING * np.diff(self.at(np.array([-1.0, 1.0])))

    @property
    def weights(self) -> Vector:
        """Of the knots, for integrals over the law."""
        weights = np.exp(-np.square(_SCORES) / 2) if self.chances is None else self.chances
        return weights / weights.sum()

    def snapped(self, values: Vector) -> "Marginal":
        """With each level that misses one of `values` only by rounding made that value."""
        if self.chances is None or not len(values):
            return self
        nearest = values[np.abs(self.knots[:, None] - values).argmin(axis=1)]
        close = np.isclose(nearest, self.knots, rtol=_ROUNDING, atol=0) & (self.knots % 1 > 0)
        return replace(self, knots=np.where(close, nearest, self.knots))

    def at(self, scores: Array) -> Array:
        """The values at some normal scores."""
        if self.chances is None:
            return np.interp(scores, _SCORES, self.knots)
        return self.knots[np.searchsorted(ndtri(self.chances.cumsum()[:-1].clip(0, 1)), scores)]

    def scores(self, values: Array) -> Array:
        """Of a law without levels. A value that it cannot have gets that of its nearest end."""
        return np.interp(values, self.knots, _SCORES)

    def share_within(self, low: float, high: float) -> float:
        if self.chances is None:
            return float(np.diff(ndtr(self.scores(np.array([low, high]))))[0])
        return float(self.chances[(low <= self.knots) & (self.knots <= high)].sum())

    def allows(self, values: Vector) -> Array:
        if self.chances is not None:
            return np.isin(values, self.knots[self.chances > 0])
        # Runs that cover a law widely may pass the table's end, where the law itself has none.
        spread, (low, high) = np.diff(self.at(np.array([-1.0, 1.0]))), self.knots[[0, -1]]
        below, above = np.where(self.open_ends, _FARTHER, _ROUNDING) * spread
        return (low - below <= values) & (values <= high + above) & ((low < 0) | (values >= 0))
