"""Rows of a calibrated law, which keep both their measured values and the table's rules.

A state is a whitened point, then the original that it was drawn about, and then its measurement.
That original is the row's anchor, since the nearest one may have other levels than were measured.
"""

from dataclasses import dataclass

import numpy as np

from plom_dist.method.arrays import Array, Frozen, Matrix, one_blas_thread, spreads
from plom_dist.method.calibration import CalibratedLaw
from plom_dist.method.encoding import ALL, Encoding
from plom_dist.method.keeping import Keeper
from plom_dist.method.model import Model, encoding_of, rules_of

EXTRA = 2  # the values of a state after its point
_TRIES = 12
_ROUNDING = 1e-6  # of a standard deviation


@dataclass(frozen=True, eq=False)
class Drawer(Frozen):
    law: CalibratedLaw
    eta: Matrix
    encoding: Encoding
    spread: Array  # of the law's given features
    tied: Keeper | None  # with those features given, if a rule ties any of them to another

    @classmethod
    def of(cls, model: Model, law: CalibratedLaw) -> "Drawer":
        encoding, rules, tied = encoding_of(model), rules_of(model), None
        if rules and encoding.keeper and np.isin(law.given, encoding.keeper.tied).any():
            tied = Keeper.of(rules, model.data, model.eta, encoding.logged, law.given)
        return cls(law, model.eta, encoding, spreads(model.data[:, law.given]), tied)

    def states(self, rng: np.random.Generator, count: int) -> Matrix:
        """An anchor that cannot take on its measurement within the rules is drawn again."""
        which = rng.integers(len(self.law.points), size=count)
        states, todo = np.empty((count, self.eta.shape[1] + EXTRA)), np.arange(count)
        with one_blas_thread():
            for _ in range(_TRIES):
                drawn = self.law.draw(self.eta, rng, which[todo])
                states[todo] = np.column_stack([*drawn, which[todo]])
                if not self.tied:
                    break
                wrong = self._anchors(self.tied, self.unruled(states[todo]), states[todo])[1]
                if (len(todo) > count / 2 and wrong.all()) or not len(todo := todo[wrong]):
                    break
        return states

    def rows(self, states: Array, features: Array | slice = ALL) -> Array:
        """For a stack of chains. No product spans two of them."""
        with one_blas_thread():
            return np.array([self._ruled(chain)[:, features] for chain in states])

    def unruled(self, states: Matrix) -> Matrix:
        law, encoding = self.law, self.encoding
        values = encoding.linear(states[:, :-EXTRA], ALL)
        picks, which = states[:, -EXTRA:].astype(np.intp).T
        if encoding.leftover is not None:
            unmeasured = ~np.isin(np.arange(values.shape[1]), law.given)
            values += encoding.leftover[picks] * unmeasured
        values, exact = encoding.in_units(values, ALL), law.values[which]
        near = np.abs(values[:, law.given] - exact) <= _ROUNDING * self.spread
        values[:, law.given] = np.where(near, exact, values[:, law.given])
        return values

    def _ruled(self, states: Matrix) -> Matrix:
        values, picks = self.unruled(states), states[:, -EXTRA].astype(np.intp)
        if (keeper := self.encoding.keeper) is None:
            return values
        if self.tied is None:
            return keeper.mend(values[None], picks[None])[0]
        anchors, wrong = self._anchors(self.tied, values, states)
        if len(right := np.flatnonzero(~wrong)):
            own = self.tied.anchored(picks[right], anchors[right])
            values[right] = own.mend(values[None, right], np.arange(len(right))[None])[0]
        if wrong.any():  # the rules come first
            values[wrong] = keeper.mend(values[None, wrong], picks[None, wrong])[0]
        return values

    def _anchors(self, tied: Keeper, values: Matrix, states: Matrix) -> tuple[Matrix, Array]:
        assert self.encoding.keeper
        picks, given = states[:, -EXTRA].astype(np.intp), self.law.given
        (alone,) = self.encoding.keeper.untied().mend(values[None].copy(), picks[None])
        return tied.moved(picks, given, alone[:, given])
