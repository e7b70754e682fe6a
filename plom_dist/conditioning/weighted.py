"""Weighted sums over learned rows: the workers' part of `conditional`."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy.sparse import csc_array

from plom_dist.arrays import Array, Matrix, Vector, one_blas_thread
from plom_dist.chains.block import Block
from plom_dist.chains.geometry import Geometry, Shared, pieces
from plom_dist.columns.rules import Rule
from plom_dist.encoding import Encoding
from plom_dist.runs.frames import whole_frame
from plom_dist.runs.functions import evaluate

_PIECE_VALUES = 2**19  # 4 MB at a time keeps the memory flat


class RowSource(Protocol):
    """Where the weighted rows come from."""

    @property
    def n_points(self) -> int: ...

    def rows(self, learned: Array, geometry: Any, /) -> tuple[Matrix, Matrix]:
        """From what the geometry gives: the rows, and their log weights, (rows, points)."""


@dataclass(frozen=True, kw_only=True)
class Query:
    """What is summed, for points that share their bins. Bins are on the scale that is learned."""

    source: RowSource
    wanted: Array  # positions of the other features
    encoding: Encoding
    rules: tuple[Rule, ...]  # of every feature
    centre: Vector  # near the mean of each wanted feature, then of the function
    unit: Vector  # of the same, in which their fourth powers are summed
    low: Vector  # the first edge of each wanted feature's bins
    step: Vector  # their width; 0 for a constant feature
    bins: int
    function: Callable[[pd.DataFrame], Any] | None

    def table(self, rows: Matrix) -> pd.DataFrame:
        return whole_frame(rows, self.encoding.columns, self.rules)

    def cells(self, rows: Matrix) -> Matrix:
        """Each wanted value's place, in bins from the first edge."""
        values = self.encoding.warp(rows[:, self.wanted], self.wanted)
        return (values - self.low) / np.where(self.step > 0, self.step, 1.0)


@dataclass(frozen=True)
class Weighted:
    """Sums over chains, with the weights at each point divided by exp(shift) to stay in range.

    `linear` and `quadratic` are arrays whose first axis is the point, of sums that are of the
    first and of the second degree in the weights. `plain` has sums that take no weight.
    """

    shift: Vector
    linear: tuple[Array, ...]
    quadratic: tuple[Array, ...]
    plain: Any = 0.0

    def __add__(self, other: "Weighted") -> "Weighted":
        shift = np.maximum(self.shift, other.shift)
        mine, theirs = np.exp(self.shift - shift), np.exp(other.shift - shift)

        def merged(left: tuple[Array, ...], right: tuple[Array, ...], power: int) -> Any:
            pairs = zip(left, right, strict=True)
            return tuple((a.T * mine**power + b.T * theirs**power).T for a, b in pairs)

        return Weighted(
            shift,
            merged(self.linear, other.linear, 1),
            merged(self.quadratic, other.quadratic, 2),
            self.plain + other.plain,
        )


def moment_sums(
    states: Array, geometry: Any, block: Block, *, queries: list[Query]
) -> list[Weighted]:
    """For each query the histograms, and the sums over chains of v and of v v^T.

    v holds one chain's sums of the weight w, of w y and of w y², for each point and each y. The
    plain sums are those of each chain's means of H and of H².
    """

    count = _rows_a_chain(states, geometry)

    def of(k: int, rows: Matrix, weights: Matrix, shift: Vector) -> Weighted:
        query = queries[k]
        y = rows[:, query.wanted]
        if query.function:
            y = np.column_stack([y, evaluate(query.function, query.table(rows))])
        y = ((y - query.centre) / query.unit).reshape(-1, count, y.shape[1])
        w = weights.reshape(len(y), count, -1).mT
        v = np.stack(np.broadcast_arrays(w.sum(axis=2)[..., None], w @ y, w @ y**2), axis=-1)

        features = len(query.wanted)
        bins = np.clip(query.cells(rows), 0, query.bins - 1).astype(np.int64)
        bins += query.bins * np.arange(features)
        in_bin = csc_array(
            (np.ones(bins.size), bins.ravel(), features * np.arange(len(rows) + 1)),
            shape=(features * query.bins, len(rows)),
        )
        by_chain = np.moveaxis(v, 0, -1)
        return Weighted(shift, (v.sum(axis=0), (in_bin @ weights).T), (by_chain @ by_chain.mT,))

    with one_blas_thread():
        points = map(geometry.whitened, states) if isinstance(geometry, Geometry) else ()
        plain = sum((np.mean([h, h**2], axis=1) for h in points), np.zeros((2, 1)))
        return [replace(sums, plain=plain) for sums in _summed(of, states, geometry, queries)]


def tail_sums(
    states: Array,
    geometry: Any,
    block: Block,
    *,
    queries: list[Query],
    cuts: list[Array],
    levels: Vector,
) -> list[Weighted]:
    """The sum of the weights, and that over chains of (a chain's excess weight below a cut)².

    A query's `cuts` are (points, features, levels), in bins. The second sum gives their errors.
    """

    def of(k: int, rows: Matrix, weights: Matrix, shift: Vector) -> Weighted:
        query, n_samples, squares = (
            queries[k],
            _rows_a_chain(states, geometry),
            np.zeros(cuts[k].shape),
        )
        cells = query.cells(rows).reshape(-1, n_samples, len(query.wanted))
        for point, w in enumerate(weights.T.reshape(len(squares), -1, 1, n_samples)):
            for position, level in enumerate(levels):
                excess = w @ ((cells <= cuts[k][point, :, position]) - level)
                squares[point, :, position] = np.square(excess).sum(axis=(0, 1))
        return Weighted(shift, (weights.sum(axis=0),), (squares,))

    with one_blas_thread():
        return _summed(of, states, geometry, queries)


def _rows_a_chain(states: Array, geometry: Shared) -> int:
    return len(geometry.eta) if isinstance(geometry, Geometry) else states.shape[1]


def added(first: list[Weighted], second: list[Weighted]) -> list[Weighted]:
    return [a + b for a, b in zip(first, second, strict=True)]


def _summed(
    of: Callable[..., Weighted], states: Array, geometry: Any, queries: list[Query]
) -> list[Weighted]:
    """`of` takes a query's number, its rows of a few chains, their weights, and their shift."""

    def sums(learned: Array) -> Iterator[Weighted]:
        for k, query in enumerate(queries):
            rows, exponents = query.source.rows(learned, geometry)
            shift = exponents.max(axis=0)
            yield of(k, rows, np.exp(exponents - shift), shift)

    points, features = queries[0].source.n_points, len(queries[0].encoding.columns)
    each = max(
        _rows_a_chain(states, geometry) * (features + points), points * len(queries[0].wanted)
    )
    some = pieces(states, max(1, _PIECE_VALUES // each))
    return reduce(added, (list(sums(geometry.rows(piece))) for piece in some))
