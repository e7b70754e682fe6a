"""Rows of a calibrated law, which keep both their measured values and the table's rules.

The law is known in closed form, so a chain is N direct draws. A state is a whitened point, then the
original that it was drawn about, and then its measurement. That original is the row's anchor, since
the nearest one may have other levels than were measured. With trends, a seed comes last.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy.spatial.distance import cdist

from plom_dist.arrays import Array, Matrix, one_blas_thread, spreads
from plom_dist.chains.block import Block
from plom_dist.chains.geometry import Geometry
from plom_dist.chains.seeds import SEED_LIMIT, generator
from plom_dist.columns.enforce import RuleEnforcer
from plom_dist.encoding import ALL, Exact
from plom_dist.generators.calibrated_law import CalibratedLaw
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.inversion import MET, Inversion
from plom_dist.law.rows import Responses
from plom_dist.law.surrogate import Surrogate
from plom_dist.model import Model, encoding_of, rules_of

_EXTRA = 2  # the values of a state after its point
_TRIES = 12  # after so many, an anchor that fails half of the time is left in 1 row of 4,000
_ROUNDING = 1e-6  # of a standard deviation: a value so near its measurement is that measurement


@dataclass(frozen=True, eq=False)
class DirectRows(Geometry):
    law: CalibratedLaw
    spread: Array  # of the law's given features
    tied: RuleEnforcer | None  # with those features given, if a rule ties any of them to another
    surrogates: tuple[Surrogate, ...] = ()  # if rows are then put on their trends,
    inversion: Inversion | None = None  # which keeps measured columns

    @classmethod
    def of_law(
        cls, model: Model, law: CalibratedLaw, plain: Geometry | None = None
    ) -> "DirectRows":
        encoding, rules, tied = encoding_of(model), rules_of(model), None
        if rules and encoding.enforcer and np.isin(law.given, encoding.enforcer.tied).any():
            tied = RuleEnforcer.of(rules, model.data, model.eta, encoding.logarithms, law.given)
        plain = plain or Geometry(model.eta, model.eta[:, :0], np.empty(0), encoding)
        return cls.extending(plain, law, spreads(model.data[:, law.given]), tied)

    def on_trends(self, law: FittedLaw, kept: tuple[int, ...]) -> "DirectRows":
        with one_blas_thread():
            return replace(self, surrogates=law.trends, inversion=Inversion.of(law, kept))

    def state_shape(self, m: int) -> tuple[int, int]:
        return m, self.eta.shape[1] + _EXTRA + bool(self.inversion)

    def whitened(self, states: Array) -> Array:
        return states[..., : self.eta.shape[1]]

    def states(self, rng: np.random.Generator, count: int) -> Matrix:
        """An anchor that cannot take on its measurement within the rules is drawn again."""
        which = rng.integers(len(self.law.points), size=count)
        states, todo = np.empty((count, self.eta.shape[1] + _EXTRA)), np.arange(count)
        with one_blas_thread():
            for _ in range(_TRIES):
                drawn = self.law.draw(self.eta, rng, which[todo])
                states[todo] = np.column_stack([*drawn, which[todo]])
                if not self.tied:
                    break
                wrong = self._anchors(self.tied, self.unruled(states[todo]), states[todo])[1]
                if (len(todo) > count / 2 and wrong.all()) or not len(todo := todo[wrong]):
                    break
        seeds = rng.integers(SEED_LIMIT, size=(count, int(bool(self.inversion))))
        return np.hstack([states, seeds])

    def rows(self, states: Array, features: Array | slice = ALL) -> Array:
        """For a stack of chains. No product spans two of them."""
        with one_blas_thread():
            return np.array([self._finished(chain)[:, features] for chain in states])

    def chain_seconds(self) -> float:
        n, nu = self.eta.shape
        measurements = n if len(self.law.root) else min(n, len(self.law.points))
        return 2e-4 + n * (4e-8 * nu + 1e-8 * measurements)

    def origins(self, states: Matrix) -> Array:
        """Each row's original, and its measurement."""
        return states[:, self.eta.shape[1] :][:, :_EXTRA].astype(np.intp).T

    def _finished(self, states: Matrix) -> Matrix:
        """A row that misses its measurement gives way to one that has it, and a broken one to the
        nearest that is whole."""
        drafts = self._ruled(states)
        if not (inversion := self.inversion):
            return drafts
        rng = np.random.default_rng(int(states[0, -1]))
        responses = Responses.borrowed(self.surrogates, len(drafts), rng)
        rows, misses, broken = inversion.apply(drafts, responses)
        rows[broken] = drafts[broken]  # which stay only if no other is whole
        failed, whole = np.flatnonzero((misses > MET) | broken), np.flatnonzero(~broken)
        if len(failed) and len(whole):
            aims, reached = ((x / inversion.spread)[:, inversion.kept] for x in (drafts, rows))
            gaps = cdist(aims[failed], reached[whole])
            nearest = (gaps + 1e-9 * rng.random(gaps.shape)).argmin(axis=1)  # ties are shared out
            replaced = broken[failed] | (gaps.min(axis=1) == 0)
            rows[failed[replaced]] = rows[whole[nearest[replaced]]]
        return rows

    def unruled(self, states: Matrix) -> Matrix:
        picks, which = self.origins(states)
        values = self.encoding.linear(self.whitened(states), ALL)
        exact = Exact(self.law.given, self.law.values[which], _ROUNDING * self.spread)
        return self.encoding.unruled(values, picks, exact)

    def _ruled(self, states: Matrix) -> Matrix:
        values, picks = self.unruled(states), self.origins(states)[0]
        if (enforcer := self.encoding.enforcer) is None:
            return values
        if self.tied is None:
            return enforcer.apply(values[None], picks[None])[0]
        anchors, wrong = self._anchors(self.tied, values, states)
        if len(right := np.flatnonzero(~wrong)):
            own = self.tied.anchored(picks[right], anchors[right])
            values[right] = own.apply(values[None, right], np.arange(len(right))[None])[0]
        if wrong.any():  # the rules come first
            values[wrong] = enforcer.apply(values[None, wrong], picks[None, wrong])[0]
        return values

    def _anchors(self, tied: RuleEnforcer, values: Matrix, states: Matrix) -> tuple[Matrix, Array]:
        assert self.encoding.enforcer
        picks, given = self.origins(states)[0], self.law.given
        (alone,) = self.encoding.enforcer.untied().apply(values[None].copy(), picks[None])
        return tied.moved(picks, given, alone[:, given])


@dataclass(frozen=True)
class Direct:
    """The Sampler of a geometry that draws its own `states`. Its blocks have no steps."""

    grain: ClassVar[int] = 1

    def settings(self) -> dict[str, Any]:
        return {"sampler": "direct"}

    def batches(self, geometry: Any, block: Block) -> Iterator[Array]:
        for chain in block.chains:
            rng = generator(block.seed, block.purpose, block.m, chain)
            yield geometry.states(rng, block.m)[None, None]

    def chain_seconds(self, geometry: Any, block: Block) -> float:
        return geometry.chain_seconds()
