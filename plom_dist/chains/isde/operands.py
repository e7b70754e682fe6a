"""Lays out a model's arrays for the kernel: in tiles, aligned, and in the chains' precision."""

import math

import numpy as np

from plom_dist.chains.isde.tiles import CENTRES_AT_ONCE
from plom_dist.chains.isde.verlet import Operands, Scratch
from plom_dist.chains.simd import DTYPES, VECTOR_BYTES, padded
from plom_dist.method.arrays import Array, Matrix
from plom_dist.method.density import bandwidths, centres
from plom_dist.method.dynamics import Dynamics, Tilt, default_dt


def skip_margin(n_samples: int, dtype: np.dtype) -> float:
    """N weights, each this many bits below the largest, sum to less than its rounding error."""
    return math.log2(n_samples) + np.finfo(dtype).nmant + 1


def operands(eta: Matrix, basis: Matrix | None, dynamics: Dynamics, tilt: Tilt | None) -> Operands:
    """The kernel's constants. `basis` is Q_m, or None for the identity, which serves at m = N."""
    (n_samples, nu), dtype = eta.shape, DTYPES[dynamics.precision]
    s_hat = bandwidths(n_samples, nu)[1]
    dt = dynamics.dt or default_dt(s_hat)
    beta = dynamics.f0 * dt / 4
    rates = [dt / 2, *np.array([1 - beta, dt, math.sqrt(dynamics.f0 * dt)]) / (1 + beta)]

    means, to_bits = centres(eta), math.log2(math.e) / s_hat**2
    spare = -n_samples % CENTRES_AT_ONCE
    slopes = np.pad(to_bits * means, ((0, spare), (0, 0))).reshape(-1, CENTRES_AT_ONCE, nu)
    # A spare centre scores NaN, which neither is the maximum nor comes near it.
    levels = np.append(-to_bits / 2 * np.square(means).sum(axis=1), [np.nan] * spare)

    tilt = tilt or Tilt(np.zeros(nu), np.zeros((nu, nu)))
    coupling = 2 * (tilt.quadratic - np.diag(np.diag(tilt.quadratic)))
    constant = np.ones(n_samples) if basis is None else basis.sum(axis=0)
    no_tiles = np.zeros((0, 0, 0), dtype)

    def cast(values: object) -> Array:
        return np.array(values, dtype=dtype, order="C")

    return Operands(
        expand=no_tiles if basis is None else _tiled(basis.T, dtype),
        reduce=no_tiles if basis is None else _tiled(basis, dtype),
        slopes=cast(slopes.transpose(0, 2, 1)),
        levels=cast(levels.reshape(-1, CENTRES_AT_ONCE)),
        centres=cast(means / s_hat**2),
        margin=cast([skip_margin(n_samples, dtype)]),
        stiffness=cast(1 / s_hat**2 + 2 * np.diag(tilt.quadratic)),
        coupling=cast(coupling if coupling.any() else coupling[:0]),
        bias=cast(np.outer(tilt.linear, constant)),
        rates=cast(rates),
    )


def scratch(given: Operands) -> Scratch:
    (n_samples, nu), dtype = given.centres.shape, given.centres.dtype
    m = given.bias.shape[1]
    draws = nu * m + nu * m % 2
    return Scratch(
        z=padded(nu, m, dtype),
        y=padded(nu, m, dtype),
        points=padded(nu, n_samples, dtype),
        means=padded(nu, n_samples, dtype),
        force=padded(nu, m, dtype),
        scores=padded(given.levels.size, 1, dtype),
        best=padded(1, 1, dtype)[0],
        near=np.zeros(given.levels.size, np.int64),
        stream=np.zeros(4, np.uint64),
        words=np.zeros(max(draws, 12), np.uint64),
        noise=np.zeros(draws, dtype),
    )


def _tiled(matrix: Matrix, dtype: np.dtype) -> Array:
    """`matrix` as (tiles, rows, lanes). Spare lanes repeat a column, so they add no neighbours."""
    lanes = VECTOR_BYTES // dtype.itemsize
    rows, columns = matrix.shape
    tiles = padded(math.ceil(columns / lanes) * rows, lanes, dtype).reshape(-1, rows, lanes)
    for number, tile in enumerate(tiles):
        tile[:] = matrix[:, np.minimum(np.arange(lanes) + number * lanes, columns - 1)]
    return tiles
