"""Gibbs sweeps over the multi-index J, for Numba to compile, and the layout of what they read.

With W = Q_m^T eta_J, a pin W_0 and a coupling t, the law is

    p(J) ~ exp((|W|² - |eta_J|² - (1 - t) |W - W_0|²) / 2s²).

At t = 1 that is the stationary law (6.8). At t = 0 its sites are independent.
"""

import math
from typing import NamedTuple

import numpy as np

from plom_dist.arrays import Array, Matrix, Vector
from plom_dist.chains.compiled import run_compiled
from plom_dist.chains.gibbs.vectors import AT_ONCE, move_and_project, redraw
from plom_dist.chains.registers import LAYOUT
from plom_dist.chains.simd import aligned
from plom_dist.method.density import bandwidths

_BYTES = LAYOUT.tile_bytes


class Operands(NamedTuple):
    """What the sweeps read, for one order m, in their precision."""

    eta: Array
    basis: Array  # Q_m, with a column of zeros if m is odd
    leverage: Array  # (N,): g, the squared length of each row of Q_m
    # (groups, nu + 1, AT_ONCE). Times (v, 1 - t g), it gives the base-2 logarithm of each weight.
    slopes: Array


class SweepState(NamedTuple):
    """A vector's worth of chains, which lie along the last axis."""

    picks: Array  # (N,): J
    held: Array  # (N, nu): eta_J
    w: Array  # (nu, m)
    pin: Array  # (nu, m)
    pull: Array  # (N, nu): Q_m W_0
    field: Array  # (nu + 1,). This and the rest are work space.
    change: Array  # (nu,)
    sums: Array  # (N,)


class Sweeper:
    """Sweeps the chains of one order, `lanes` at a time. No chain depends on those beside it."""

    def __init__(self, eta: Matrix, basis: Matrix, dtype: np.dtype) -> None:
        self.eta, self.basis, self.s = eta, basis, bandwidths(*eta.shape)[0]
        self.lanes = _BYTES // dtype.itemsize
        terms = np.column_stack([eta, -np.square(eta).sum(axis=1) / 2])
        # Spare samples repeat the last, so they leave the largest score as it is.
        terms = np.pad(terms, ((0, -len(eta) % AT_ONCE), (0, 0)), mode="edge")
        slopes = math.log2(math.e) / self.s**2 * terms.reshape(-1, AT_ONCE, terms.shape[1]).mT
        even = np.pad(basis, ((0, 0), (0, basis.shape[1] % 2)))
        given = eta, even, np.square(basis).sum(axis=1), slopes
        self._given = Operands(*(np.array(x, dtype, order="C") for x in given))

    def run(
        self, picks: Array, uniforms: Array, couplings: Vector, pins: Array
    ) -> tuple[Array, Matrix]:
        """One sweep for each coupling, which changes `picks` (chains, N) in place.

        `uniforms` is (chains, sweeps, N), and `pins` (chains, m, nu). Returns each chain's sum of W
        over the sweeps, and its |W - W_0|² after each.
        """
        given, held, (chains, m, nu) = self._given, self.eta[picks], pins.shape
        dtype, spare = given.eta.dtype, ((0, 0), (0, 0), (0, m % 2))
        state = SweepState(
            picks=self._in_lanes(picks).astype(np.int64),
            held=self._in_lanes(held),
            # W is made anew for each call, so that rounding cannot build up in it.
            w=self._in_lanes(np.pad(held.mT @ self.basis, spare)),
            pin=self._in_lanes(np.pad(pins.mT, spare)),
            pull=self._in_lanes(self.basis @ pins),
            field=aligned((nu + 1, self.lanes), dtype),
            change=aligned((nu, self.lanes), dtype),
            sums=aligned((len(given.slopes) * AT_ONCE, self.lanes), dtype),
        )
        total, gaps = np.zeros(state.w.shape), np.zeros((len(couplings), self.lanes))
        draws = self._in_lanes(uniforms)
        run_compiled(run_sweeps, draws, couplings.astype(dtype), given, state, total, gaps)
        picks[:] = state.picks.T[:chains]
        return total.T[:chains, :m].copy(), gaps.T[:chains].copy()

    def _in_lanes(self, values: Array) -> Array:
        """`values`, whose first axis is the chains, as aligned vectors."""
        laid = aligned((*values.shape[1:], self.lanes), self._given.eta.dtype)
        laid[..., : len(values)] = np.moveaxis(values, 0, -1)
        return laid


def run_sweeps(
    draws: Array, couplings: Array, given: Operands, state: SweepState, total: Array, gaps: Array
) -> None:
    """Redraw each site in turn, by inverting its distribution function."""
    eta, basis, leverage, slopes = given
    picks, held, w, pin, pull, field, change, sums = state
    (n, nu), m, one = eta.shape, basis.shape[1], np.float32(1)
    lanes = _BYTES // draws.itemsize  # known when compiling, so these loops become vectors
    move_and_project(field, w, change, basis[0], basis[0])
    for sweep in range(len(couplings)):
        t = couplings[sweep]
        for site in range(n):
            own, drawn = t * leverage[site], draws[sweep, site]
            for k in range(nu):
                for c in range(lanes):
                    others = t * field[k, c] - own * held[site, k, c]
                    field[k, c] = others + (one - t) * pull[site, k, c]
            for c in range(lanes):
                field[nu, c] = one - own
            redraw(drawn, sums, slopes, field, n)
            for c in range(lanes):
                picks[site, c] = new = np.uint64(drawn[c])
                for k in range(nu):
                    change[k, c] = eta[new, k] - held[site, k, c]
                    held[site, k, c] = eta[new, k]
            move_and_project(field, w, change, basis[site], basis[site + 1 if site + 1 < n else 0])
        for k in range(nu):
            for a in range(m):
                for c in range(lanes):
                    total[k, a, c] += w[k, a, c]
                    gaps[sweep, c] += (w[k, a, c] - pin[k, a, c]) ** 2
