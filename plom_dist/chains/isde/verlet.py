"""The Störmer-Verlet steps of the reduced-order ISDE (eq. 6.2), for Numba to compile.

Arrays here have the paper's layout, components first, and their last axis is padded to whole
vectors. The force of Theorem 6.2 is L(U) = (softmax mean of the centres - U) / s_hat². Since Q is
orthonormal, its second term and any tilt are applied to Z directly.
"""

from typing import NamedTuple

from numba.extending import register_jitable

from plom_dist.chains.isde.tiles import average_first, average_more, multiply, score, shortlist
from plom_dist.chains.noise import JIT_OPTIONS, draw_normals, open_stream
from plom_dist.chains.simd import ACCUMULATORS
from plom_dist.method.arrays import Array


class Operands(NamedTuple):
    """What the steps read, for one order m, in the precision of the chains."""

    expand: Array  # Q_m^T by tiles of points: (tiles, m, lanes). No tiles at m = N.
    reduce: Array  # Q_m by tiles of basis vectors: (tiles, N, lanes). No tiles at m = N.
    slopes: Array  # with `levels`, gives the base-2 logarithm of each centre's weight
    levels: Array
    centres: Array  # (N, nu), over s_hat²
    margin: Array  # a weight this many binary digits below the largest is left out
    stiffness: Array  # (nu,): the force's diagonal term in Z
    coupling: Array  # (nu, nu): its off-diagonal terms. No rows where there are none.
    bias: Array  # (nu, m): its constant term
    rates: Array  # dt / 2, then the factors of Y, of the force and of the noise


class Scratch(NamedTuple):
    """Work space. Nothing in it is N by N."""

    z: Array  # (nu, m)
    y: Array  # (nu, m)
    points: Array  # (nu, N)
    means: Array  # (nu, N)
    force: Array  # (nu, m)
    scores: Array  # (N, lanes)
    best: Array  # (lanes,)
    near: Array  # (N,)
    stream: Array  # the generator's state
    words: Array  # its output
    noise: Array  # nu * m normals, or one more to make them even


def run_chains(
    out: Array, starts: Array, seeds: Array, horizons: Array, given: Operands, work: Scratch
) -> None:
    """Fill out[chain, horizon] with Z. `starts` holds one Z for each chain, or one for all."""
    z, y, noise = work.z, work.y, work.noise
    chains, _, nu, m = out.shape
    for chain in range(chains):
        open_stream(work.stream, seeds[chain], work.words)
        draw_normals(work.stream, work.words, noise)
        for k in range(nu):
            for a in range(m):
                z[k, a], y[k, a] = starts[chain % len(starts), k, a], noise[k * m + a]
        done = 0
        for horizon in range(len(horizons)):
            _advance(horizons[horizon] - done, given, work)
            done = horizons[horizon]
            for k in range(nu):
                for a in range(m):
                    out[chain, horizon, k, a] = z[k, a]


@register_jitable(**JIT_OPTIONS)
def _advance(steps: int, given: Operands, work: Scratch) -> None:
    expand, reduce, slopes, levels, centres, margin, stiffness, coupling, bias, rates = given
    z, y, points, means, force, scores, best, near, stream, words, noise = work
    nu, m = bias.shape
    xi = noise[: nu * m].reshape(nu, m)
    half_dt, decay, push, shake = rates[0], rates[1], rates[2], rates[3]
    if len(expand) == 0:
        points, means = z, force
    groups = -(-nu // ACCUMULATORS)
    width = -(-nu // groups)

    for _ in range(steps):
        for k in range(nu):
            for a in range(m):
                z[k, a] += half_dt * y[k, a]

        for tile in range(points.shape[1] // len(best)):
            if len(expand):
                for first in range(0, nu, width):
                    multiply(points, z, expand, tile, first, min(width, nu - first))
            score(scores, best, points, tile, slopes, levels)
            count = shortlist(scores, best, margin, near)
            average_first(means, scores, best, centres, near, count, tile, 0, width)
            for first in range(width, nu, width):
                rows = min(width, nu - first)
                average_more(means, scores, best, centres, near, count, tile, first, rows)
        for tile in range(len(reduce)):
            for first in range(0, nu, width):
                multiply(force, means, reduce, tile, first, min(width, nu - first))

        for k in range(len(coupling)):
            for other in range(nu):
                factor = coupling[k, other]
                for a in range(m):
                    force[k, a] -= factor * z[other, a]
        draw_normals(stream, words, noise)
        for k in range(nu):
            spring = stiffness[k]
            for a in range(m):
                pull = force[k, a] - spring * z[k, a] - bias[k, a]
                y[k, a] = decay * y[k, a] + push * pull + shake * xi[k, a]
            for a in range(m):
                z[k, a] += half_dt * y[k, a]
