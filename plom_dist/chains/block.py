"""A block: consecutive chains of one order m, run on one core."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from plom_dist.chains.geometry import Geometry
from plom_dist.chains.seeds import Purpose, start_generator, stream_seeds
from plom_dist.errors import PlomError
from plom_dist.method.arrays import Array, Matrix
from plom_dist.method.density import bandwidths, centres
from plom_dist.method.dynamics import Dynamics, Tilt

_BATCH_BYTES = 2**20


class ChainOverflow(PlomError):
    """A chain has run away."""


@dataclass(frozen=True, kw_only=True)
class Block:
    """Which chains to run, and how. `horizons` are step counts, ascending."""

    chains: range
    m: int
    horizons: tuple[int, ...]
    dynamics: Dynamics
    seed: int
    purpose: int = Purpose.SAMPLE
    tilt: Tilt | None = None

    def split(self, size: int) -> Iterator["Block"]:
        """The same chains, in blocks of at most `size`."""
        for first in range(0, len(self.chains), size):
            yield replace(self, chains=self.chains[first : first + size])


def batches(geometry: Geometry, block: Block) -> Iterator[Array]:
    """The states Z, as float64 (chains, horizons, m, nu), a few chains at a time."""
    # Numba takes half a second to import, and a master that only directs workers can do without.
    from plom_dist.chains.compiled import run_chains
    from plom_dist.chains.isde.operands import operands, scratch

    m, nu, order = block.m, geometry.eta.shape[1], geometry.tile_order
    q = geometry.q(m)
    given = operands(
        geometry.eta[order], None if q is None else q[order], block.dynamics, block.tilt
    )
    work, dtype = scratch(given), given.centres.dtype
    # At m = N the kernel's state is the points themselves, so it is in the tiles' order.
    inward, outward = (order, np.argsort(order)) if q is None else (slice(None), slice(None))
    horizons = np.array(block.horizons, np.int64)

    for batch in block.split(max(1, _BATCH_BYTES // (8 * len(horizons) * m * nu))):
        starts = np.array(_starts(geometry, batch)[:, inward].mT, dtype=dtype, order="C")
        seeds = stream_seeds(block.seed, block.purpose, m, batch.chains)
        out = np.empty((len(seeds), len(horizons), nu, m), dtype)
        run_chains(out, starts, seeds, horizons, given, work)
        # Whitened points are of order 1, so a state this large has left the density for good.
        if not (np.abs(out) < 1e12).all():
            raise ChainOverflow(
                f"A chain overflowed at m = {m} with dt = {given.rates[0] * 2:.4g} and "
                f"f0 = {block.dynamics.f0:g}. Lower dt."
            )
        yield np.array(out.mT[:, :, outward], dtype=np.float64, order="C")


def states(geometry: Geometry, block: Block) -> Array:
    """Z at the last horizon: (chains, m, nu)."""
    return np.concatenate([batch[:, -1] for batch in batches(geometry, block)])


def all_states(geometry: Geometry, block: Block) -> Array:
    """Z at every horizon: (chains, horizons, m, nu)."""
    return np.concatenate(list(batches(geometry, block)))


def distances(geometry: Geometry, block: Block) -> Matrix:
    """Each chain's distance to the data at each horizon, without keeping the states."""
    return distances_of(geometry, block.m, batches(geometry, block))


def distances_of(geometry: Geometry, m: int, stacks: Iterable[Array]) -> Matrix:
    """|H - eta|² / |eta|² (Definition 7.1) of states (chains, horizons, m, nu)."""
    inside = geometry.reduce(geometry.eta, m)
    outside = np.square(geometry.eta - geometry.whitened(inside)).sum()
    squares = [np.square(stack - inside).sum(axis=(2, 3)) for stack in stacks]
    return (np.concatenate(squares) + outside) / np.square(geometry.eta).sum()


def chain_seconds(geometry: Geometry, block: Block) -> float:
    """A rough cost of one chain on a current core. It sizes the tasks, and affects no result."""
    n, nu = geometry.eta.shape
    flops = n * n * (4 * nu + 12) + (4 * n * block.m * nu if block.m < n else 0)
    rate = 80e9 if block.dynamics.precision == "single" else 35e9
    return 25e-6 + block.horizons[-1] * (flops / rate + 3e-9 * block.m * nu + 2e-7)


def _starts(geometry: Geometry, block: Block) -> Array:
    if block.dynamics.start == "data":
        return geometry.reduce(geometry.eta, block.m)[None]
    means, s_hat = centres(geometry.eta), bandwidths(*geometry.eta.shape)[1]
    starts = []
    for chain in block.chains:
        rng = start_generator(block.seed, block.purpose, block.m, chain)
        picked = means[rng.integers(len(means), size=len(means))]
        starts.append(geometry.reduce(picked + s_hat * rng.standard_normal(means.shape), block.m))
    return np.array(starts)
