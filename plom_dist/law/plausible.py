"""The plausible models: each has its own law of the inputs, its trends, and law of the residuals.

All of them turn the same points of a Sobol sequence into rows, so their answers differ only by
what N rows leave open. Model 0 is the best guess.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from plom_dist.arrays import Array, Matrix, one_blas_thread
from plom_dist.chains.seeds import Purpose, generator
from plom_dist.law.declared import DeclaredLaw
from plom_dist.law.failure import FAILS, Failure
from plom_dist.law.inputs import InputLaw
from plom_dist.law.surrogate import Surrogate, rare_numbers
from plom_dist.law.table import Positions

PLAUSIBLE = range(1, 65)  # so many give an interval's width to about a tenth
Columns = dict[int, Array]  # by position. Their shapes broadcast, and points are on the last axis.
_SECONDS = 2e-6  # for one trend at one point


class Draws(NamedTuple):
    """All that is random in some rows."""

    inputs: Columns
    residuals: Array  # (points, residuals), after an axis of given rows if they vary with those
    u: Matrix  # (points, surrogates): uniform numbers that choose classes
    later: tuple[Matrix, ...] = ()  # those of each declared law that hangs on given inputs


@dataclass(frozen=True, eq=False)
class Plan:
    given: Positions
    constants: dict[int, float]
    laws: tuple[tuple[Positions, InputLaw], ...]  # of the inputs that are drawn
    surrogates: tuple[Surrogate, ...]  # each after those that it builds on
    noise: InputLaw | None
    row_weight: float  # what a row counts for, in originals
    seed: int
    warnings: tuple[str, ...]
    failure: Failure | None = None  # if the column FAILS is needed

    @property
    def dimensions(self) -> list[int]:
        """How many uniform numbers each law takes, then the noise, then the classes."""
        of_laws = [law.dimension for _, law in self.laws]
        return [*of_laws, self.noise.dimension if self.noise else 0, len(self.surrogates)]

    @property
    def width(self) -> int:
        drawn = [x.columns for x in self.surrogates] + [columns for columns, _ in self.laws]
        return len(self.given) + len(self.constants) + sum(map(len, drawn))

    def points(self, count: int, batch: int = 0, copies: int = 1) -> Matrix:
        """Scrambled Sobol points. `count` is a power of 2. Each `batch` has its scramble."""
        rng, dimension = generator(self.seed, Purpose.POINTS, batch), sum(self.dimensions) * copies
        points = qmc.Sobol(min(max(dimension, 1), qmc.Sobol.MAXDIM), rng=rng).random(count)
        if (more := dimension - qmc.Sobol.MAXDIM) > 0:  # past SciPy's table, plainly random ones
            points = np.hstack([points, rng.integers(2**30, size=(count, more)) / 2**30])
        return points + 2.0**-31

    def seconds(self, count: int) -> float:
        """The rough cost of a model with so many points."""
        return 0.01 + count * (_SECONDS * len(self.surrogates) + 5e-8 * self.width)

    def residual_places(self) -> Iterator[tuple[Surrogate, slice]]:
        first = 0
        for surrogate in self.surrogates:
            yield surrogate, slice(first, first := first + surrogate.residuals.shape[1])


class PlausibleModel:
    def __init__(self, plan: Plan, number: int) -> None:
        def stream(*key: int) -> np.random.Generator | None:
            return generator(plan.seed, Purpose.PLAUSIBLE, number, *key) if number else None

        self.plan, row_weight = plan, plan.row_weight
        self._laws = [
            law.plausible(stream(0, columns[0]), row_weight) for columns, law in plan.laws
        ]
        self.surrogates = [
            x.plausible(rng) if (rng := stream(1, x.columns[0])) else x for x in plan.surrogates
        ]
        self._failure = plan.failure
        if plan.failure and (rng := stream(3)):
            self._failure = plan.failure.plausible(rng)
        self._noise = plan.noise and plan.noise.plausible(stream(2), row_weight)
        # The doubt about the residuals' mean is part of that about the trend.
        self._centre = self._noise.mean if self._noise else np.zeros(0)

    def draws(self, points: Matrix, given: Matrix | None = None) -> Draws:
        *of_laws, of_noise, u, _ = np.split(points, np.cumsum(self.plan.dimensions), axis=1)
        inputs: Columns = {}
        later = []
        for (columns, _), law, some in zip(self.plan.laws, self._laws, of_laws, strict=True):
            if _waits(law):
                later.append(some)
            else:
                inputs |= zip(columns, law.values(some).T, strict=True)
        residuals = self._noise.values(of_noise, given) - self._centre if self._noise else of_noise
        return Draws(inputs, residuals, u, tuple(later))

    def columns(self, draws: Draws, given: Array, needed: Iterable[int], **how: bool) -> Columns:
        """The last axis of `given` has the Plan's given columns, and the one before, the points.

        `how` goes to `Surrogate.values`.
        """
        columns = {k: np.full(1, value) for k, value in self.plan.constants.items()} | draws.inputs
        columns |= zip(self.plan.given, np.moveaxis(given, -1, 0), strict=True)
        for law, some in zip(filter(None, map(_waits, self._laws)), draws.later, strict=True):
            drawn = law.values(some, given[..., [self.plan.given.index(k) for k in law.given]])
            columns |= zip(law.columns, np.moveaxis(drawn, -1, 0), strict=True)
        needed, places = set(needed), (place for _, place in self.plan.residual_places())
        if self._failure and FAILS in needed:
            needed |= {*self._failure.inputs}
        for surrogate in reversed(self.surrogates):
            needed |= {*surrogate.predictors} if needed & {*surrogate.columns} else set()
        for surrogate, place, u in zip(self.surrogates, places, draws.u.T, strict=True):
            if (needed & {*surrogate.columns}) - columns.keys():
                known = np.broadcast_arrays(*(columns[k] for k in surrogate.predictors))
                stacked = np.stack(known, axis=-1) if known else given[..., :0]
                rare = rare_numbers(self.surrogates, draws.u)
                values = surrogate.values(stacked, draws.residuals[..., place], u, rare, **how)
                new = dict(zip(surrogate.columns, np.moveaxis(values, -1, 0), strict=True))
                columns = new | columns
        if self._failure and FAILS in needed:
            known = np.broadcast_arrays(*(columns[k] for k in self._failure.inputs))
            columns[FAILS] = self._failure.chances(np.stack(known, axis=-1))
        return columns


def best_columns(plan: Plan, count: int, needed: Iterable[int]) -> Columns:
    """So many rows by the best guess, for a Plan without given columns."""
    with one_blas_thread():
        model = PlausibleModel(plan, 0)
        return model.columns(model.draws(plan.points(count)), np.empty((1, 0)), needed)


def _waits(law: object) -> DeclaredLaw | None:
    """The law, if it needs the given values."""
    return law if isinstance(law, DeclaredLaw) and law.given else None
