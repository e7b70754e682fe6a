"""The Model's law where some columns are given: the Plan of `predict`, made into rows."""

import uuid
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from plom_dist.arrays import Array, Matrix, Vector, one_blas_thread
from plom_dist.chains.geometry import Shared
from plom_dist.columns.logarithms import Logarithms
from plom_dist.columns.rules import bounds_of
from plom_dist.conditioning.ties import Ties
from plom_dist.generators.base import law_of
from plom_dist.law.direct import DirectLaw
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.inversion import EVALUATIONS, MET, Inversion
from plom_dist.law.limits import Limit, broken
from plom_dist.law.plan import determined, plan_of
from plom_dist.law.plausible import Draws, PlausibleModel
from plom_dist.law.rows import Responses
from plom_dist.law.table import Positions
from plom_dist.model import Model, encoding_of

_ENOUGH_ROWS = 8  # of a level, to show its own spread
_FEWEST_ROWS = 200  # of a realization, so that a small table's cost is not all overhead
_PILOT_ROWS = 1024  # they reach three standard deviations, and bins go further
_FARTHEST = 1e6  # ranges beyond the data, at which a value's square is still a number
_LEAST_KEPT = 0.1  # of the rows, those nearest to a given response count even if they miss it


@lru_cache(maxsize=4)  # a Model never changes, so a loop over given values fits its trends once
def law_for_given(model: Model) -> FittedLaw:
    law = law_of(model)
    return law if law.has_trends else DirectLaw(law.model, row_weight=law.row_weight)


def laws_at(law: FittedLaw, given: Positions, points: Matrix) -> Iterator[tuple[Array, FittedLaw]]:
    """The places of some points, and their law.

    Without trends, levels select their own rows, and a value between two gets a smoother trend.
    """
    if not isinstance(law, DirectLaw):
        yield np.arange(len(points)), law
        return
    discrete, places = law.table.discrete[list(given)], defaultdict(list)
    between = (discrete & (sharing_rows(law, given, points) == 0)).any(axis=1)
    for place, point in enumerate(points):
        selects = discrete.all() and (law.originals[:, given] == point).all(1).sum() >= _ENOUGH_ROWS
        places[tuple(point) if selects else bool(between[place])].append(place)
    for key, some in places.items():
        if isinstance(key, bool):
            yield np.array(some), law.between_levels if key else law
        else:
            rows = np.flatnonzero((law.model.data[:, given] == key).all(axis=1))
            yield np.array(some), law.of_rows(rows)


def sharing_rows(law: FittedLaw, given: Positions, points: Matrix) -> Array:
    """(points, given): how many rows have each level or label. 0 for any other value."""
    counts = np.zeros(points.shape, int)
    for place in np.flatnonzero(law.table.discrete[list(given)]):
        known, asked = np.sort(law.originals[:, given[place]]), points[:, place]
        counts[:, place] = known.searchsorted(asked, "right") - known.searchsorted(asked)
    return counts


def is_rare(sharing: Array) -> Array:
    return np.asarray(((sharing > 0) & (sharing < _ENOUGH_ROWS)).any(axis=1))


class Made(NamedTuple):
    rows: Array  # (points, rows, columns)
    valid: Array  # (points, rows): whether each keeps the rules, and has the given responses
    missed: Array  # whether the trends miss those


@dataclass(frozen=True, eq=False)
class GivenLaw(Shared):
    """It takes the place of a Geometry: a state has the uniform numbers of one realization."""

    best: PlausibleModel
    columns: Array  # those of its rows, the given ones among them
    drafted: Positions  # those that the Plan gives; the others come from `inversion`
    limits: Matrix  # (2, columns)
    ties: Ties | None
    inversion: Inversion | None
    n_trends: int  # the last of the Plan's surrogates, for that
    n_rows: int
    declared: tuple[Limit, ...]
    unsure: bool = True  # whether the trends' own error widens the rows, as it does a prediction
    digest: str = field(default_factory=lambda: uuid.uuid4().hex)

    @classmethod
    def of(cls, law: FittedLaw, given: Positions, wanted: Array | None, seed: int) -> "GivenLaw":
        """Without `wanted` the rows are whole: they keep every relation, and obey the trends."""
        whole, data = wanted is None, law.originals
        columns = np.arange(len(law.names)) if wanted is None else np.union1d(given, wanted)
        responses = law.structure.responses * whole
        kept = {*given, *({*law.measured} - determined(law.prior or law, given, responses))}
        follow = {k for x in responses for k in x.columns} - kept
        drafted = tuple(k for k in columns.tolist() if k not in follow)
        trends = [law.surrogate(response) for response in responses]
        plan, inversion = plan_of(law, given, drafted, seed=seed, jointly=whole, then=trends), None
        with one_blas_thread():
            if trends:
                if not any(kept & {*x.columns} for x in responses):  # then no input need move
                    kept |= {k for group, _ in plan.laws for k in group}
                inversion = Inversion.of(law, tuple(sorted(kept)))
            best, ties = PlausibleModel(plan, 0), Ties.of(law, drafted, given, whole_rows=whole)
        limits = _limits(law, encoding_of(law.model).logarithms)[:, columns]
        count = max(len(data), _FEWEST_ROWS)
        own = tuple(x for x in law.declared.limits if not {*x.columns} <= {*given})
        return cls(best, columns, drafted, limits, ties, inversion, len(trends), count, own)

    def state_shape(self, m: int) -> tuple[int, int]:
        return self.n_rows, max(1, sum(self.best.plan.dimensions))

    def states(self, rng: np.random.Generator, m: int) -> Matrix:
        """A Latin hypercube, so that each realization has nearly the law's own shares."""
        shape = self.state_shape(m)
        cells = rng.permuted(np.indices(shape)[0], axis=0)
        return ((cells + rng.random(shape)) / self.n_rows).clip(1e-12, 1 - 1e-12)

    def chain_seconds(self) -> float:
        return 2e-5 + 2e-8 * np.prod(self.state_shape(0))

    def seconds(self) -> float:
        """The rough cost of one realization's rows at one point."""
        plan, moves = (
            self.best.plan,
            EVALUATIONS if self.inversion and len(self.inversion.responses) else 1,
        )
        return 1e-4 + moves * (plan.seconds(self.n_rows) - plan.seconds(0))

    def rows(self, states: Array) -> Array:
        return states

    def made(self, u: Matrix, points: Matrix, model: PlausibleModel | None = None) -> Made:
        """A row at each point for each row of uniform numbers. By default of the best model."""
        model, shape = model or self.best, (len(points), len(u))
        draws, rows = model.draws(u, points), np.zeros((*shape, len(self.columns)))
        drafts = model.columns(draws, points[:, None], self.drafted, unsure=self.unsure, fold=True)
        places = np.searchsorted(self.columns, self.drafted)
        for place, k in zip(places, self.drafted, strict=True):
            low, high = (-np.inf, np.inf) if k in model.plan.given else self.limits[:, place]
            rows[..., place] = np.fmin(np.fmax(drafts[k], low), high)
        valid, missed = np.ones(shape, bool), np.zeros(shape, bool)
        for k, point in enumerate(points):
            if self.ties:
                rows[k][:, places] = self.ties.kept(rows[k][:, places], point)
            if self.inversion:
                responses = self._responses(model, draws)
                rows[k], misses, wrong = self.inversion.apply(rows[k], responses, insist=True)
                missed[k], best = misses > MET, np.quantile(misses, _LEAST_KEPT)
                valid[k] = ~wrong & (misses <= np.maximum(MET, best))
        by_column = dict(zip(self.columns.tolist(), np.moveaxis(rows, -1, 0), strict=True))
        return Made(rows, valid & ~broken(self.declared, by_column), missed)

    def pilot(self, points: Matrix) -> Made:
        """A few rows at each point, to see where they lie."""
        with one_blas_thread():
            return self.made(self.best.plan.points(_PILOT_ROWS), points)

    def _responses(self, model: PlausibleModel, draws: Draws) -> Responses:
        last = slice(-self.n_trends, None)
        residuals = [draws.residuals[:, place] for _, place in model.plan.residual_places()]
        return Responses(
            (*model.surrogates[last],), (*residuals[last],), draws.u[:, last], self.unsure
        )


def _limits(law: FittedLaw, logarithms: Logarithms) -> Matrix:
    """Of each column: its bounds, within what can be summed, and where it has any logarithm."""
    data, bounds = law.originals, bounds_of(law.rules)
    far = data[0] + _FARTHEST * np.ptp(data, axis=0) * [[-1], [1]]
    return logarithms.within(far.clip(*bounds), data)


@dataclass(frozen=True)
class AtPoint:
    """The Source of rows at one point. One that is not valid has no weight."""

    point: Vector
    n_points: int = 1

    def rows(self, states: Array, law: GivenLaw) -> tuple[Matrix, Matrix]:
        """Rows that are moved depend a little on each other, so each realization is made apart."""
        parts = states if law.inversion else [states.reshape(-1, states.shape[-1])]
        made = [law.made(u, self.point[None]) for u in parts]
        rows, valid = (np.concatenate([one[k][0] for one in made]) for k in (0, 1))
        return rows, np.where(valid, 0, -1e3)[:, None]
