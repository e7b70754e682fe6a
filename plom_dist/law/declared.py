"""What the user declared of a table: the inputs' laws, limits among them, and the curves' axes."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri

from plom_dist.arrays import Array, Frozen, Matrix, Vector, slabs
from plom_dist.law.dependence import joined
from plom_dist.law.inputs import mean_of
from plom_dist.law.limits import Limit, broken
from plom_dist.law.marginal import Marginal
from plom_dist.law.table import Positions

LEAST_ALLOWED = 0.02  # of the laws' draws, by the limits
_PILOT = 1024  # draws: with less room than they find, redrawing would hardly end
_IN_VAIN = 200  # redraws in a row, which at that share all fail for 2% of the last points


@dataclass(frozen=True, eq=False)
class Declarations(Frozen):
    columns: Positions = ()  # the inputs that have laws, ascending
    marginals: tuple[Marginal, ...] = ()
    correlation: Matrix = field(default_factory=lambda: np.eye(0))  # of their normal scores
    limits: tuple[Limit, ...] = ()
    axis: Vector | None = None  # each column's place along its curve, or NaN
    sample: Matrix | None = None  # if some runs were chosen: the others, which show the inputs' law

    def __bool__(self) -> bool:
        return bool(self.unlike_table or self.limits or self.axis is not None)

    @property
    def by_column(self) -> dict[int, Marginal]:
        return dict(zip(self.columns, self.marginals, strict=True))

    @property
    def unlike_table(self) -> bool:
        """Whether the inputs follow another law than all the table's rows do."""
        return bool(self.columns) or self.sample is not None

    @property
    def groups(self) -> tuple[Positions, ...]:
        """Of the inputs with laws: those that are independent of each other."""
        pairs = np.array(self.columns, int)[np.argwhere(self.correlation != 0)].tolist()
        tied = [*pairs, *(x.columns for x in self.limits)]
        return joined(self.columns, tied) if self.columns else ()

    def law(self, columns: Positions, given: Positions = ()) -> "DeclaredLaw":
        """Of whole groups, less any of their columns that are `given`."""
        places = np.searchsorted(self.columns, [*given, *columns])
        root = np.linalg.cholesky(self.correlation[np.ix_(places, places)])
        known, rest = slice(len(given)), slice(len(given), None)
        slopes = root[rest, known] @ np.linalg.inv(root[known, known])
        limits = tuple(x for x in self.limits if {*x.columns} <= {*given, *columns})
        marginals = tuple(self.marginals[k] for k in places)
        return DeclaredLaw(columns, given, marginals, slopes, root[rest, rest], limits)

    def cramped(self, given: Positions, points: Matrix) -> tuple[int, str] | None:
        """The first point at which some limits allow none of many draws, and their words."""
        for group in self.groups if self.limits else ():
            own, known = (tuple(k for k in group if (k in given) == x) for x in (False, True))
            if not (own and known and (law := self.law(own, known)).limits):
                continue
            normal = np.random.default_rng(0).standard_normal((_PILOT, law.dimension))
            for part in slabs(len(points), _PILOT):
                at = points[part][:, None, [given.index(k) for k in known]]
                for row in np.flatnonzero(law.breaks(law.unlimited(normal, at), at).all(axis=1)):
                    return part.start + int(row), " and ".join(repr(x.text) for x in law.limits)
        return None


@dataclass(frozen=True, eq=False)
class DeclaredLaw(Frozen):
    """A Gaussian copula, cut off at any limits. It is known, so every plausible model has it."""

    columns: Positions
    given: Positions
    marginals: tuple[Marginal, ...]  # of the given columns, and then of its own
    slopes: Matrix  # of its normal scores by the given ones
    root: Matrix  # of their covariance about that
    limits: tuple[Limit, ...]

    blur = 1.0

    @property
    def dimension(self) -> int:
        return len(self.columns)

    @property
    def mean(self) -> Vector:
        return mean_of(self, self.dimension)

    def plausible(self, rng: np.random.Generator | None, row_weight: float) -> "DeclaredLaw":
        return self

    def values(self, u: Matrix, given: Matrix | None = None) -> Array:
        """The last axis of `given` has its given columns. The others broadcast with the points."""
        given = np.empty(0) if given is None else given
        values = self.unlimited(ndtri(u), given)
        if not self.limits:
            return values
        known = np.broadcast_to(given, (*values.shape[:-1], len(self.given)))
        todo = np.argwhere(self.breaks(values, known))
        # Seeded by the points, so that they alone decide the rows.
        rng, in_vain = np.random.default_rng(np.array(u[:2], float).view(np.uint64).ravel()), 0
        while len(todo) and in_vain < _IN_VAIN:
            at = tuple(todo.T)
            values[at] = self.unlimited(rng.standard_normal(values[at].shape), known[at])
            wrong = self.breaks(values[at], known[at])
            todo, in_vain = todo[wrong], in_vain + 1 if wrong.all() else 0
        return values

    def unlimited(self, normal: Matrix, given: Array) -> Array:
        """From independent normal numbers."""
        scores, count = normal @ self.root.T, len(self.given)
        for k in np.flatnonzero(self.slopes.any(axis=0)):
            scores = scores + self.marginals[k].scores(given[..., k, None]) * self.slopes[:, k]
        shape = np.broadcast_shapes(scores.shape, (*given.shape[:-1], 1))
        own = zip(self.marginals[count:], np.moveaxis(scores, -1, 0), strict=True)
        return np.broadcast_to(np.stack([x.at(z) for x, z in own], axis=-1), shape).copy()

    def breaks(self, values: Array, given: Array) -> Array:
        arrays = (*np.moveaxis(given, -1, 0), *np.moveaxis(values, -1, 0))
        columns: Mapping[int, Array] = dict(zip((*self.given, *self.columns), arrays, strict=True))
        return broken(self.limits, columns)
