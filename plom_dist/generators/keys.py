"""A last column of a state, which seeds the random numbers that turn the state into rows."""

import numpy as np

from plom_dist.arrays import Array, Matrix
from plom_dist.chains.seeds import SEED_LIMIT, generator


def with_keys(states: Array, seed: int, use: tuple[int, int], chains: range) -> Array:
    keys = np.empty((*states.shape[:-1], 1))
    for key, chain in zip(keys, chains, strict=True):
        key[...] = generator(seed, *use, chain).integers(SEED_LIMIT)
    return np.concatenate([states, keys], axis=-1)


def key_generator(state: Matrix) -> np.random.Generator:
    return np.random.default_rng(int(state[0, -1]))
