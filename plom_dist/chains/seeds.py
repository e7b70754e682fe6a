"""Each chain's own random stream, which depends on nothing but the seed and the chain's name."""

import secrets
from enum import IntEnum

import numpy as np

from plom_dist import checks
from plom_dist.arrays import Array
from plom_dist.errors import log

SEED_LIMIT = 2**53  # a drawn seed survives JSON readers that hold numbers as doubles


class Purpose(IntEnum):
    """Keeps the uses of one seed independent. Stores rely on these numbers."""

    SAMPLE = 0
    SECOND_START = 1
    CONSTRAINT = 2
    SIZES = 3
    SHUFFLE = 4
    RESIDUALS = 5
    ACCEPT = 6
    FOLDS = 7
    SWEEPS = 8
    DIRECT = 9
    PILOT = 10
    TREND = 11
    PLAUSIBLE = 12
    POINTS = 13
    COUPLED = 14
    COUPLED_SECOND_START = 15
    SUBSETS = 16
    PARTITION = 17
    FAR = 18
    POSTERIOR = 19
    DESIGN = 20


def chosen_seed(seed: int | None, stored: int | None = None) -> int:
    """`seed`, or else the store's, or else a new one, which is logged."""
    if seed is not None:
        return check_seed(seed)
    if stored is not None:
        return stored
    seed = secrets.randbelow(SEED_LIMIT)
    log.info("Drew the seed %d.", seed)
    return seed


def check_seed(seed: object) -> int:
    return checks.whole_number(seed, "seed", least=0, most=2**63 - 1)


def stream_seeds(seed: int, purpose: int, m: int | None, chains: range, streams: int = 1) -> Array:
    """Three words for each stream of each chain. Coupled chains leave `m` out.

    The first three are those that numpy.random.SFC64 takes from its SeedSequence, and no stream's
    depend on how many follow.
    """
    words = np.empty((len(chains), 3 * streams), np.uint64)
    for row, chain in zip(words, chains, strict=True):
        sequence = np.random.SeedSequence(seed, spawn_key=(purpose, *_name(m, chain)))
        row[:] = sequence.generate_state(len(row), np.uint64)
    return words


def generator(seed: int, purpose: int, *key: int) -> np.random.Generator:
    """A stream for one use of the seed, apart from the chains' own noise."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(purpose, *key)))


def start_generator(seed: int, purpose: int, m: int | None, chain: int) -> np.random.Generator:
    """The generator of a chain's start from the density: the first child of its SeedSequence."""
    return generator(seed, purpose, *_name(m, chain), 0)


def _name(m: int | None, chain: int) -> tuple[int, ...]:
    return (chain,) if m is None else (m, chain)
