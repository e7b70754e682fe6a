"""The Gibbs kernel against a plain NumPy sweep."""

from dataclasses import replace

import numpy as np
import pytest

from plom_dist.chains.block import Block, all_states
from plom_dist.chains.gibbs.sampler import Gibbs
from plom_dist.chains.gibbs.sweeps import Sweeper
from plom_dist.generators.base import geometry_of
from tests import oracle


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("m", [1, 4, 9, 37])
def test_sweeps_are_those_of_numpy_draw_for_draw(small_model, m, dtype):
    eta, rng, couplings = small_model.eta, np.random.default_rng(m), np.array([1.0, 0.0, 0.6])
    q = np.linalg.qr(small_model.g(m))[0]
    picks, uniforms = rng.integers(37, size=(3, 37)), rng.random((3, 3, 37))
    pins, expected = q.T @ eta + rng.normal(size=(3, m, 3)), picks.copy()
    total, gaps = Sweeper(eta, q, np.dtype(dtype)).run(picks, uniforms, couplings, pins)

    for chain, pin in enumerate(pins):
        ws = []
        for t, drawn in zip(couplings, uniforms[chain], strict=True):
            expected[chain] = oracle.sweep(expected[chain], eta, q, drawn, t, pin)
            ws.append(q.T @ eta[expected[chain]])
        rounding = 500 * np.finfo(dtype).eps
        np.testing.assert_allclose(total[chain], sum(ws), atol=rounding)
        np.testing.assert_allclose(gaps[chain], np.square(ws - pin).sum(axis=(1, 2)), rounding)
    assert np.array_equal(picks, expected)


def test_a_chain_does_not_depend_on_those_beside_it(small_model):
    geometry, block = geometry_of(small_model, 5), Block(range(21), 5, (20,), Gibbs(), seed=1)
    together = all_states(geometry, block)
    assert np.array_equal(all_states(geometry, replace(block, chains=range(6, 19))), together[6:19])
    assert len(np.unique(together[:, 0])) == 21
