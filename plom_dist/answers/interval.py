"""From the answers of the plausible models to an interval."""

from typing import Any, NamedTuple

import numpy as np
from scipy.stats import t, trim_mean

from plom_dist.arrays import Array, root_mean_square
from plom_dist.law.plausible import PLAUSIBLE

LEVEL = 0.95
_FREEDOM = len(PLAUSIBLE) // 2  # each side's spread comes from half of the models
_REACH = t.ppf((1 + LEVEL) / 2, _FREEDOM)  # in spreads


class Interval(NamedTuple):
    """The two sides have their own spreads, since the doubt about a tail is lopsided."""

    value: Any  # the best guess
    centre: Any  # of the plausible answers
    below: Any
    above: Any

    @classmethod
    def of(cls, value: Any, shifts: Array, error: Any = 0.0) -> "Interval":
        """`shifts` are each model's answer less the best one's, on the same points.

        `error` is that of `value` from having only so many points.
        """
        middle = trim_mean(shifts, 0.25, axis=0)
        sides = (shifts - middle).clip(max=0), (shifts - middle).clip(min=0)
        below, above = (np.hypot(np.sqrt(2) * root_mean_square(x), error) for x in sides)
        return cls(value, value + middle, below, above)

    @classmethod
    def spanning(cls, value: Any, shifts: Array) -> "Interval":
        """From the least of the models' answers to the greatest, which holds 63 times in 65.

        This is for the chance that a run fails. Its log odds lie so far apart, between all but 0
        and all but 1, that a spread of them would reach odds which no model has.
        """
        below, above = -shifts.min(axis=0, initial=0), shifts.max(axis=0, initial=0)
        return cls(value, value, below / _REACH, above / _REACH)

    def mapped(self, origin: float, factor: float) -> "Interval":
        """That about `factor` times the answer's excess over `origin`."""
        below, above = (self.below, self.above)[:: 1 if factor > 0 else -1]
        value, centre = (factor * (x - origin) for x in (self.value, self.centre))
        return Interval(value, centre, abs(factor) * below, abs(factor) * above)

    def least(self, confidence: float) -> Any:
        """What the truth is above, with this confidence."""
        return self.centre - t.ppf(confidence, _FREEDOM) * self.below

    def interval(self) -> tuple[Any, Any]:
        """Where the best guess lies off the models' centre, that side's doubt starts from it."""
        low, high = np.minimum(self.centre, self.value), np.maximum(self.centre, self.value)
        return low - _REACH * self.below, high + _REACH * self.above

    def chance_above_zero(self) -> float:
        spread = self.below if self.centre > 0 else self.above
        return float(t.cdf(self.centre / spread, _FREEDOM) if spread else self.centre >= 0)
