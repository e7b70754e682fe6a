"""Kernel-weighted sums over learned points: the workers' part of `conditional`."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csc_array

from plom_dist.chains.block import Block
from plom_dist.chains.geometry import Geometry
from plom_dist.errors import PlomError
from plom_dist.method.arrays import Array, Matrix, Vector, one_blas_thread
from plom_dist.method.encoding import Encoding
from plom_dist.method.rules import Rule
from plom_dist.runs.frames import as_frame

_PIECE_VALUES = 2**19


@dataclass(frozen=True, kw_only=True)
class Query:
    """What is asked. Points, widths and bins are in logarithms for a column learned in them."""

    given: Array  # positions of the given features
    points: Matrix  # (points, given)
    widths: Vector  # of the kernel, for each given feature
    wanted: Array  # positions of the other features
    encoding: Encoding
    rules: tuple[Rule, ...]  # of every feature
    centre: Vector  # near the mean of each wanted feature, then of the function
    low: Vector  # the first edge of each wanted feature's bins
    step: Vector  # their width; 0 for a constant feature
    bins: int
    function: Callable[[pd.DataFrame], Any] | None

    def log_weights(self, rows: Matrix) -> Matrix:
        """(rows, points)"""
        values = self.encoding.warp(rows[:, self.given], self.given) / self.widths
        parts = zip(values.T, (self.points / self.widths).T, strict=True)
        return -0.5 * sum((np.subtract.outer(*pair) ** 2 for pair in parts), start=np.zeros(1))

    def table(self, rows: Matrix) -> pd.DataFrame:
        return as_frame(rows, self.encoding.columns, self.rules)

    def cells(self, rows: Matrix) -> Matrix:
        """Each wanted value's place, in bins from the first edge."""
        values = self.encoding.warp(rows[:, self.wanted], self.wanted)
        return (values - self.low) / np.where(self.step > 0, self.step, 1.0)


def evaluate(function: Callable[[pd.DataFrame], Any], table: pd.DataFrame) -> Vector:
    """The user's function on a table of samples, checked."""
    count = len(table)
    try:
        result = function(table)
        values = np.asarray(result, dtype=np.float64)
    except Exception as error:
        raise PlomError(f"The function failed on a table of samples: {error!r}.") from error
    if values.shape != (count,):
        raise PlomError(
            "The function must take a DataFrame of samples and return one number for each row: "
            f"for {count} rows it returned the shape {values.shape}."
        )
    # pandas may hand the rows back in another order, which only the index tells.
    index = result.index if isinstance(result, pd.Series) else table.index
    if not index.equals(pd.RangeIndex(count)):
        raise PlomError(
            "The function must keep the rows in their order, with their index. It sorted, grouped "
            "or relabelled them."
        )
    if not np.isfinite(values).all():
        raise PlomError(
            "The function returned NaN or infinity. Learned samples can lie beyond the data: "
            "if it needs a positive column, fit with `rules='auto'`, or with `log`."
        )
    return values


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


def moment_sums(states: Array, geometry: Geometry, block: Block, *, query: Query) -> Weighted:
    """The histograms, and the sums over chains of v and of v v^T.

    v holds one chain's sums of the weight w, of w y and of w y², for each point and each y. The
    plain sums are those of each chain's means of H and of H².
    """

    def of(rows: Matrix, weights: Matrix, shift: Vector) -> Weighted:
        y = rows[:, query.wanted]
        if query.function:
            y = np.column_stack([y, evaluate(query.function, query.table(rows))])
        y = (y - query.centre).reshape(-1, len(geometry.eta), y.shape[1])
        w = weights.reshape(len(y), len(geometry.eta), -1).mT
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
        plain = sum(np.mean([h, h**2], axis=1) for h in map(geometry.whitened, states))
        sums = reduce(Weighted.__add__, (of(*piece) for piece in _pieces(states, geometry, query)))
    return replace(sums, plain=plain)


def tail_sums(
    states: Array, geometry: Geometry, block: Block, *, query: Query, cuts: Array, levels: Vector
) -> Weighted:
    """The sum of the weights, and that over chains of (a chain's excess weight below a cut)².

    `cuts` is (points, features, levels), in bins. The second sum gives the quantiles' errors.
    """

    def of(rows: Matrix, weights: Matrix, shift: Vector) -> Weighted:
        n_samples, squares = len(geometry.eta), np.zeros(cuts.shape)
        cells = query.cells(rows).reshape(-1, n_samples, len(query.wanted))
        for point, w in enumerate(weights.T.reshape(len(cuts), -1, 1, n_samples)):
            for position, level in enumerate(levels):
                excess = w @ ((cells <= cuts[point, :, position]) - level)
                squares[point, :, position] = np.square(excess).sum(axis=(0, 1))
        return Weighted(shift, (weights.sum(axis=0),), (squares,))

    with one_blas_thread():
        return reduce(Weighted.__add__, (of(*piece) for piece in _pieces(states, geometry, query)))


def _pieces(
    states: Array, geometry: Geometry, query: Query
) -> Iterator[tuple[Matrix, Matrix, Vector]]:
    """The learned rows of a few chains at a time, their weights, and the shift of those."""
    n_samples, points = len(geometry.eta), len(query.points)
    each = max(n_samples * (len(query.encoding.columns) + points), points * len(query.wanted))
    size = max(1, _PIECE_VALUES // each)
    for first in range(0, len(states), size):
        rows = geometry.learned(states[first : first + size]).reshape(
            -1, len(query.encoding.columns)
        )
        exponents = query.log_weights(rows)
        shift = exponents.max(axis=0)
        yield rows, np.exp(exponents - shift), shift
