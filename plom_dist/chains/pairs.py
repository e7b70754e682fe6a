"""The mean of a Gaussian kernel over all pairs of two sets of points, at three widths, compiled."""

import math

import numpy as np

from plom_dist.arrays import Array, Matrix, Vector
from plom_dist.chains.compiled import run_compiled
from plom_dist.chains.registers import LAYOUT
from plom_dist.chains.simd import Strided, Value, Vectors, index, on_tiles

_FAR = 1e12  # a coordinate whose square is still a number in single precision
_FLOOR = 1e-9  # whose fourth power is not yet a slow subnormal number


def kernel_means(first: Matrix, second: Matrix) -> Vector:
    """Of exp(-d² / (2 h²)), for h = 1, 1/2 and 1/4. `second` should be the larger set."""
    lanes, unit = LAYOUT.tile_bytes // 4, math.sqrt(math.log2(math.e) / 2)
    points, others = ((unit * x).clip(-_FAR, _FAR).astype(np.float32) for x in (first, second))
    others = np.pad(others, ((0, -len(others) % (2 * lanes)), (0, 0)), constant_values=2 * _FAR)
    tiles = np.ascontiguousarray(others.reshape(-1, lanes, first.shape[1]).mT)
    sums = np.empty((len(first), 3, lanes), np.float32)
    run_compiled(sum_pairs, sums, np.ascontiguousarray(points), tiles)
    return sums.sum(axis=0, dtype=float).sum(axis=1) / (len(first) * len(second))


def sum_pairs(sums: Array, points: Array, tiles: Array) -> None:
    for row in range(len(points)):
        _sum_tiles(sums[row], points[row], tiles)


@on_tiles()
def _sum_tiles(v: Vectors, sums: Strided, point: Strided, tiles: Strided) -> None:
    """Two tiles at a time, since each is one long chain of steps."""
    b, totals = v.builder, [v.variable(v.constant(0)) for _ in range(3)]
    with v.rolled(v.groups(tiles.shape[0], 2)) as pair:
        exponents = [v.variable(v.constant(0)) for _ in range(2)]
        with v.rolled(point.shape[0]) as k:
            for second, slot in enumerate(exponents):
                place = tiles.at(b.add(b.add(pair, pair), index(second)), k, index(0))
                gap = b.fsub(v.load(place), v.broadcast(point.at(k)))
                v.add_product(slot, b.fneg(gap), gap)
        for slot in exponents:
            value: Value = v.exp2(b.load(slot))
            for total in totals:  # halving the width takes the kernel to the fourth power
                b.store(b.fadd(b.load(total), value), total)
                value = v.maximum(value, v.constant(_FLOOR))
                value = b.fmul(square := b.fmul(value, value), square)
    for row, total in enumerate(totals):
        v.store(b.load(total), v.row(sums, index(row)))
