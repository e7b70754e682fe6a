"""Gibbs chains as a Sampler. Each finds one phase of the stationary law, and weighs it.

A chain relaxes, and its mean W over the second half of that is its pin. From the pin, where the sum
over all J is known, it anneals back to the law itself: annealed importance sampling (Neal, 2001).
That gives it a weight, whose expectation is the mass of the phase. Then it measures d².
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from scipy.special import logsumexp

from plom_dist.arrays import Array, Matrix, Vector, one_blas_thread
from plom_dist.chains.block import Block
from plom_dist.chains.geometry import Geometry
from plom_dist.chains.seeds import generator
from plom_dist.method.density import bandwidths

if TYPE_CHECKING:
    from plom_dist.chains.gibbs.sweeps import Sweeper

# A mean W is kept as so many random sums of its entries, which preserve distances well enough to
# tell phases apart, and do not grow with m.
MARKS = 24
# What a chain yields: its weight, its d² while it finds its pin and while it measures, and the
# marks of its mean W at those two times.
LOG_WEIGHT, EARLY_D2, D2 = range(3)
PIN, END = slice(3, 3 + MARKS), slice(3 + MARKS, 3 + 2 * MARKS)
FIELDS = END.stop

LANES = 16  # the most chains that one vector holds
_CALL_SWEEPS, _CALL_SCORES = 100, 10**7  # the most in one call of the kernel
_SCORES_AT_ONCE = 2**20


def starts_at_data(chains: Array | int) -> Any:
    """Of every four chains, one does, one starts at a point, and two at a random multi-index."""
    return chains % 4 == 3


def starts_at_a_point(chains: Array | int) -> Any:
    """With every row on one sample. Random starts all fall towards the data's mean."""
    return chains % 4 == 1


@dataclass(frozen=True)
class Gibbs:
    """A block's horizon is the sweeps that relax a chain. Weighing and measuring add 7/6 of it."""

    grain: ClassVar[int] = LANES

    precision: str = "single"

    def settings(self) -> dict[str, Any]:
        return {"precision": self.precision}

    def batches(self, geometry: Geometry, block: Block) -> Iterator[Array]:
        """Each chain's FIELDS."""
        from plom_dist.chains.gibbs.sweeps import Sweeper  # Numba is slow to import
        from plom_dist.chains.simd import DTYPES

        (n, nu), m, basis = geometry.eta.shape, block.m, geometry.q(block.m)
        sweeper = Sweeper(
            geometry.eta, np.eye(n) if basis is None else basis, DTYPES[self.precision]
        )
        # Raw bits, unlike NumPy's distributions, are the same in every version.
        bits = generator(block.seed, block.purpose, m).bit_generator.random_raw((MARKS, m * nu))
        marks = (2.0 * (bits >> 63) - 1) / np.sqrt(MARKS)
        for batch in block.split(sweeper.lanes):
            with one_blas_thread():
                found = _Chains(sweeper, batch).run(block.horizons[-1], marks)
            yield found

    def chain_seconds(self, geometry: Geometry, block: Block) -> float:
        n, nu = geometry.eta.shape
        site = (n * (2 * nu + 16) + 6 * block.m * nu + 500) / 90e9
        return 1e-3 + 13 / 6 * block.horizons[-1] * n * site * (1 + (self.precision == "double"))


class _Chains:
    """The chains that share a vector. No sum spans two of them."""

    def __init__(self, sweeper: "Sweeper", batch: Block) -> None:
        self._sweeper, n = sweeper, len(sweeper.eta)
        self._streams = [generator(batch.seed, batch.purpose, batch.m, k) for k in batch.chains]
        self._picks = np.array([stream.integers(n, size=n) for stream in self._streams])
        numbers = np.array(batch.chains)
        self._picks[starts_at_data(numbers)] = np.arange(n)
        self._picks[starts_at_a_point(numbers)] = self._picks[starts_at_a_point(numbers), :1]

    def run(self, sweeps: int, marks: Matrix) -> Matrix:
        self._measure(sweeps // 2)
        pins, early = self._measure(sweeps - sweeps // 2)
        log_weights = self._anneal(pins, -(-2 * sweeps // 3))
        ends, d2 = self._measure(-(-sweeps // 2))
        places = [(marks @ x.reshape(len(x), -1, 1))[..., 0] for x in (pins, ends)]
        return np.column_stack([log_weights, early, d2, *places])

    def _sweep(self, couplings: Vector, pins: Array) -> tuple[Array, Matrix]:
        """The mean of W, and |W - W_0|² after each sweep."""
        n, mean, gaps = self._picks.shape[1], np.zeros(pins.shape), []
        size = int(np.clip(_CALL_SCORES // n**2, 1, _CALL_SWEEPS))
        for some in np.split(couplings, range(size, len(couplings), size)):
            uniforms = np.array([stream.random((len(some), n)) for stream in self._streams])
            total, found = self._sweeper.run(self._picks, uniforms, some, pins)
            mean += total / len(couplings)
            gaps.append(found)
        return mean, np.hstack(gaps)

    def _measure(self, sweeps: int) -> tuple[Array, Vector]:
        """The mean of W, and d². The Gaussian about each multi-index is summed exactly (7.7)."""
        eta, (s, s_hat) = self._sweeper.eta, bandwidths(*self._sweeper.eta.shape)
        inside = self._sweeper.basis.T @ eta
        # At t = 1 the pin does not act, so it can be the W that would give the data back.
        mean, gaps = self._sweep(np.ones(sweeps), np.array([s / s_hat * inside] * len(self._picks)))
        excess = s_hat**2 * (inside.size + gaps.mean(axis=1) / s**2) - np.square(inside).sum()
        return mean, 1 + excess / np.square(eta).sum()

    def _anneal(self, pins: Array, sweeps: int) -> Vector:
        """The logarithms of the weights. The couplings crowd near 1, where the law changes most."""
        sweeper, couplings = self._sweeper, 1 - (1 - np.arange(sweeps + 1) / sweeps) ** 2
        work = (np.diff(couplings) * self._sweep(couplings[:-1], pins)[1]).sum(axis=1)
        pinned = [pinned_log_mass(sweeper.eta, sweeper.basis, pin) for pin in pins]
        return pinned + work / (2 * sweeper.s**2)


def pinned_log_mass(eta: Matrix, basis: Matrix, pin: Matrix) -> float:
    """The logarithm of the sum over all multi-indices at t = 0, which is a product over sites."""
    variance, levels = bandwidths(*eta.shape)[0] ** 2, np.square(eta).sum(axis=1) / 2
    parts = np.array_split(basis @ pin, 1 + len(eta) ** 2 // _SCORES_AT_ONCE)
    sites = sum(logsumexp((pull @ eta.T - levels) / variance, axis=1).sum() for pull in parts)
    return float(sites - np.square(pin).sum() / (2 * variance))
