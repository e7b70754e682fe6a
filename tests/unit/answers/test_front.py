"""Trade-offs, against fronts that are known."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import plom_dist as plom
from tests import hard
from tests.allowed import allows

fitted = partial(plom.fit, rules="auto", epsilon=100)
pytestmark = allows("beyond the data")


@pytest.fixture(scope="module")
def bowls():
    x = pd.DataFrame(np.random.default_rng(0).uniform(-0.5, 1.5, (60, 2)), columns=["a", "b"])
    return fitted(x.eval("near = a**2 + b**2").eval("gain = -(a - 1)**2 - b**2"))


def test_the_front_between_two_bowls_is_the_line_between_their_centres(bowls, tmp_path):
    best = plom.optimize(bowls, minimize="near", maximize=["gain"], over="a,b", count=15)
    front = best.front
    assert len(front) == 15 and front.b.abs().max() < 0.02
    assert [front.a.iloc[0], front.a.iloc[-1], best.design["a"]] == pytest.approx(
        [0, 1, 0.5], abs=0.03
    )
    steps = np.hypot(front.near.diff(), front.gain.diff())[1:]
    assert steps.max() < 1.5 * steps.min()
    assert front.eval("gain_low <= gain <= gain_high").all()
    assert front.loc[front.knee, ["a", "b"]].to_dict("records") == [best.design]
    assert plom.summarize(best).startswith("The knee") and len(plom.to_dict(best)["front"]) == 15
    plom.save(best, tmp_path / "front.csv")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "front.csv").near, front.near)
    assert [len(x.get_xdata()) for x in plom.figures.optimum(best).axes[0].lines] == [15, 1, 60]


def test_three_goals_and_a_linear_limit(bowls):
    asked = {"minimize": ["near", "b"], "maximize": "gain", "subject_to": "a + 2*b >= 0"}
    front = plom.optimize(bowls, **asked, over="a,b", count=12).front
    assert len(front) > 8 and front.eval("a + 2 * b").min() > -1e-8 and front.b.max() < 0.02


def test_goals_that_agree_have_one_design(bowls):
    best = plom.optimize(bowls, minimize=["near", "median(near)"], over="a,b")
    assert len(best.front) == 1 and "do not conflict" in plom.summarize(best)
    with pytest.raises(plom.PlomError, match="given twice"):
        plom.optimize(bowls, minimize="near", maximize="mean(near)", over="a,b")


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["concave", "broken"])
def test_it_has_nearly_all_of_the_hypervolume(shape):
    model = fitted(hard.trade_off_table(shape, 150, 100))
    front = plom.optimize(model, minimize=["mass", "drag"], over="a,b,c").front
    assert hard.hypervolume_share(shape, front[[*"abc"]].to_numpy()) > 0.95


@pytest.mark.slow
@allows("rests on")
def test_each_design_keeps_a_limit_on_a_risk():
    rng = np.random.default_rng(0)
    (a, b), load = rng.uniform(1, 3, (2, 150)), rng.normal(size=150)
    model = fitted(pd.DataFrame({"a": a, "b": b, "load": load, "margin": a * b - 2.5 - load}))
    asked = {"minimize": ["a", "b"], "over": "a,b", "count": 8}
    front = plom.optimize(model, **asked, subject_to="P(margin < 0) <= 0.1").front
    risks = norm.sf(front.a * front.b - 2.5)
    assert len(front) > 5 and front.confidence.between(0.95, 0.995).all()
    assert risks.min() > 0.03 and risks.max() < 0.1
    none = "P(margin < 9) <= 0.1"
    with pytest.warns(plom.PlomWarning, match="No design meets"):
        assert not plom.optimize(model, **asked, subject_to=none).feasible


@allows("beyond the data", "runs fail")
def test_each_design_tells_the_share_of_its_runs_that_fail(tmp_path):
    """Both goals want a small b, where runs crash. So a design there is the likeliest to."""
    x = pd.DataFrame(np.random.default_rng(0).random((80, 2)), columns=["a", "b"])
    runs = x.assign(mass=x.a + x.b, drag=(1 - x.a) ** 2 + x.b)
    runs.loc[x.b < 0.3 - 0.6 * x.a, ["mass", "drag"]] = np.nan
    model = plom.learn(runs, inputs={"a,b": "uniform(0, 1)"}, steps=3)
    best = plom.optimize(model, minimize=["mass", "drag"], over="a,b", count=5)
    front = best.front
    chances = plom.predict(model, given=front[["a", "b"]]).failure_chance
    np.testing.assert_allclose(front.failed_share, chances, atol=1e-3)
    assert (front.b > 0.3 - 0.6 * front.a).all() and np.ptp(front.failed_share) > 0.005
    edge = front.loc[front.failed_share.idxmax()]
    assert edge.failed_high > 0.99  # the rows do not rule out that it lies beyond the edge
    plom.write_report(best, tmp_path / "front.html")
    for text in plom.summarize(best), (tmp_path / "front.html").read_text(encoding="utf-8"):
        assert "runs that fail" in text and f"{100 * edge.failed_share:.2g}% (up to 100%)" in text
