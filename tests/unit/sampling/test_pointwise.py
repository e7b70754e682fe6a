"""At m = N, a chain that is shared or moved only in part gives the rows of the whole chain."""

import numpy as np
import pytest

import plom_dist as plom
from plom_dist.chains.isde.kernel import CompiledChains
from plom_dist.generators.base import generator_of
from plom_dist.sampling import pointwise
from tests import oracle
from tests.allowed import allows

N = 2501


@pytest.fixture
def moved(monkeypatch):
    """How many points each task moves."""
    counts, usual = [], CompiledChains.move_only
    monkeypatch.setattr(
        CompiledChains, "move_only", lambda *x: counts.append(len(x[1])) or usual(*x)
    )
    return counts


def whole_and_divided(model, monkeypatch, **asked):
    whole = plom.draw(model, **asked, seed=1)
    monkeypatch.setattr(pointwise, "SHARE_SECONDS", 1e-7)
    return whole, plom.draw(model, **asked, seed=1)


@pytest.mark.parametrize(("count", "workers", "tasks"), [(N - 1, 3, 3), (N + 1, 4, 4), (20, 1, 1)])
@pytest.mark.parametrize("dynamics", [{}, {"precision": "double", "start": "kde"}])
def test_the_same_rows(moved, monkeypatch, count, workers, tasks, dynamics):
    model = plom.fit(oracle.curved_data(N), rules="auto", epsilon=5)
    asked = {"count": count, "m": N, "steps": 3, "dynamics": plom.Dynamics(**dynamics)}
    whole, divided = whole_and_divided(model, monkeypatch, **asked, workers=workers)
    np.testing.assert_array_equal(divided, whole)
    assert len(moved) == tasks and (sum(moved) % N == 0 if tasks > 1 else moved[0] < N / 2)


@pytest.mark.slow
@allows("flawed")
def test_a_learned_model_s_chain_is_shared_but_moved_whole(moved, monkeypatch):
    model = plom.learn(oracle.curved_data(90), m=90, steps=3, responses="wave")
    assert generator_of(model).setting.trend
    whole, divided = whole_and_divided(model, monkeypatch, count=2, workers=2)
    np.testing.assert_array_equal(divided, whole)
    assert len(moved) == 2 and sum(moved) == 90


def test_a_small_draw_still_warns(monkeypatch, moved):
    monkeypatch.setattr(pointwise, "SHARE_SECONDS", 1e-7)
    model = plom.fit(np.random.default_rng(0).exponential(size=(N, 3)), epsilon=50, m=N)
    with pytest.warns(plom.PlomWarning) as caught:
        plom.draw(model, count=5, steps=5, seed=0, workers=1)
    assert moved[0] < N / 2 and any("went negative" in str(x.message) for x in caught)
