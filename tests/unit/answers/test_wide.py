"""Very wide tables: what is refused, and what must not take the square of the width."""

import numpy as np
import pandas as pd
import pytest

import plom_dist as plom
from plom_dist.answers import common, predictor
from plom_dist.law.reach import Reach
from plom_dist.learning import run


@pytest.fixture(scope="module")
def data():
    rng, t = np.random.default_rng(0), np.linspace(1, 2, 30)
    a = rng.uniform(0.2, 0.7, (50, 1))
    return pd.DataFrame(np.sin(a * t) + rng.normal(0, 0.01, (50, 30))).add_prefix("y").assign(a=a)


@pytest.fixture(scope="module")
def model(data):
    return plom.fit(data)


def test_learn_has_a_limit(data, monkeypatch):
    monkeypatch.setattr(run, "_MOST_COLUMNS", 30)
    with pytest.raises(plom.PlomError, match="at most 30 columns, and there are 31"):
        plom.learn(data)


@pytest.mark.parametrize(
    ("answer", "options"),
    [
        (plom.estimate, {"of": "y7", "given": {"a": 0.5}}),
        (plom.sensitivity, {"features": "y7"}),
        (plom.optimize, {"minimize": "y7", "over": "a"}),
    ],
)
def test_answers_with_plausible_models_have_a_limit(model, monkeypatch, answer, options):
    monkeypatch.setattr(common, "_MOST_DRAWN", 29)
    with pytest.raises(plom.PlomError, match=r"needs 3[01] columns, and the limit is 29"):
        answer(model, **options)


@pytest.mark.parametrize("limit", ["_DRAWN_CELLS", "_MANY_RESIDUALS"])
def test_fewer_points_still_give_a_curves_spread(model, monkeypatch, limit):
    usual = plom.predict(model, given={"a": 0.5}).filter(like="_std")
    monkeypatch.setattr(predictor, limit, 1)
    found = plom.predict(model, given={"a": 0.5}).filter(like="_std")
    np.testing.assert_allclose(found, usual, rtol=0.05)


@pytest.mark.slow
def test_points_beyond_the_data_are_told_among_300_000_columns():
    known = np.linspace(0, 1, 5)[:, None] + np.zeros(300_000)
    zigzag = np.arange(300_000) % 2
    reach = Reach.of(known, np.zeros(300_000, bool))
    assert reach.beyond(np.array([known[2], zigzag])).tolist() == [False, True]
