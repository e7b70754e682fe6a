"""Calibration through the trends, against closed forms and the simulator's own posterior."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2, multivariate_normal, norm, truncnorm

import plom_dist as plom
from plom_dist.calibration import smc
from tests import hard
from tests.allowed import allows

NORMAL = {"a,b,idle": "normal(0, 1)"}


def linear(count=80, noise=0.0):
    a, b, idle, luck = np.random.default_rng(0).uniform(-4, 4, (4, count))
    luck = noise * norm.ppf((luck.argsort().argsort() + 0.5) / count)
    return pd.DataFrame({"a": a, "b": b, "idle": idle, "u": a + b + luck, "v": a - 2 * b})


@pytest.fixture(scope="module")
def model():
    return plom.learn(linear(), inputs=NORMAL)


def exact(slopes, values, error):
    """The mean and covariance of standard normal inputs, given their linear readings."""
    covariance = np.linalg.inv(np.eye(slopes.shape[1]) + slopes.T @ slopes / error**2)
    return covariance @ slopes.T @ values / error**2, covariance


def assert_like(rows, mean, covariance):
    spread = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose((rows.mean() - mean) / spread, 0, atol=0.15)
    np.testing.assert_allclose(rows.std() / spread, 1, atol=0.12)


def drawn(model, *names):
    return plom.draw(model, count=4000, seed=0)[list(names)]


@pytest.mark.parametrize("error", [1.0, 0.001])
def test_a_linear_posterior_has_its_closed_form(model, error):
    tested = plom.calibrate(model, observed={"u": 1, "v": -0.5}, error=error)
    rows = drawn(tested, "a", "b", "u")
    assert_like(rows[["a", "b"]], *exact(np.array([[1, 1], [1, -2]]), np.array([1, -0.5]), error))
    np.testing.assert_allclose(rows.u, rows.a + rows.b, atol=1e-9)
    assert tested.calibration["uninformed"] == ["idle"] and rows.a.is_unique
    assert "next to nothing of 'idle'" in " ".join(plom.summarize(tested).split())


@allows("do not reach")
def test_a_stored_posterior_gives_its_rows_and_answers(model, tmp_path):
    tested = plom.calibrate(model, observed={"u": 1}, error=0.1)
    plom.save(tested, tmp_path / "tested.zarr")
    again = plom.load(tmp_path / "tested.zarr")
    pd.testing.assert_frame_equal(drawn(tested, "a", "v"), drawn(again, "a", "v"))
    mean, covariance = exact(np.array([[1.0, 1.0]]), np.ones(1), 0.1)
    found, slopes = plom.estimate(again, of=["mean(v)", "std(v)"]), np.array([1, -2])
    assert found.value.tolist() == pytest.approx(
        [slopes @ mean, (slopes @ covariance @ slopes) ** 0.5], abs=0.2
    )
    assert plom.predict(again, given={"a": 0.3, "b": 0.7}).v[0] == pytest.approx(-1.1)
    whitened = plom.sample(again, realizations=2, whitened=True, out=tmp_path / "h.zarr", seed=0)
    assert np.isfinite(whitened.compute()).all() and whitened.shape == (2, 80, model.nu)
    with pytest.raises(plom.PlomError, match="other measurements"):
        plom.save(plom.calibrate(model, observed={"u": 2}, error=0.1), tmp_path / "tested.zarr")


def test_a_limit_cuts_the_prior_off():
    model = plom.learn(linear(200).query("a + 1 <= b"), inputs=NORMAL, limits="a + 1 <= b")
    rows = drawn(plom.calibrate(model, observed={"u": 1}, error=0.01), "a", "b")
    gap = truncnorm(0.5**0.5, np.inf, scale=2**0.5)
    assert (rows.a + rows.b - 1).abs().max() < 0.06
    assert_like(rows.eval("b - a"), gap.mean(), [[gap.var()]])


def test_rows_are_specimens_unless_they_are_repeated(model):
    asked = {"observed": {"u": [0.0, 1.0, 2.0, 1.0]}, "error": 0.2}
    assert drawn(plom.calibrate(model, **asked), "u").u.std() == pytest.approx(0.72, abs=0.05)
    with pytest.warns(plom.PlomWarning, match="No input explains"):  # they disagree too much
        one = drawn(plom.calibrate(model, **asked, repeated=True), "a", "b")
    assert_like(one, *exact(np.ones((4, 2)), np.array([0, 1, 2, 1]), 0.2))


def test_known_conditions_and_an_unknown_error(model):
    b, noise = np.linspace(-2, 2, 40), 0.1 * np.random.default_rng(0).standard_normal(40)
    tested = plom.calibrate(
        model, observed={"b": b, "u": 0.7 + b + noise}, error="unknown", repeated=True
    )
    rows = drawn(tested, "a", "b")
    assert_like(rows[["a"]], [0.7 + noise.mean()], [[noise.var(ddof=1) / 40 * 39 / 37]])
    ends = noise.std(ddof=1) * np.sqrt(39 / chi2.isf([0.5, 0.025, 0.975], 39))
    assert tested.calibration["errors"]["u"] == pytest.approx(ends, rel=0.1)
    assert rows.b.std() == pytest.approx(1, abs=0.06)  # the specimen, under any conditions


def test_noise_is_not_put_into_the_inputs_and_does_not_average_out():
    model = plom.learn(linear(200, noise=1.0), inputs=NORMAL)
    tested = plom.calibrate(model, observed={"u": [2.0] * 9}, error=0.03, repeated=True)
    rows = drawn(tested, "a", "b", "u")
    assert (rows.a + rows.b).std() == pytest.approx((2 / 3) ** 0.5, rel=0.15)
    assert [rows.u.mean(), rows.u.std()] == pytest.approx([2, 0.01], abs=0.003)


@pytest.mark.parametrize(
    ("observed", "words"),
    [({"u": 1, "v": 1, "b": 2}, "No input explains the measurements"), ({"u": 7}, "very edge")],
)
def test_it_says_when_no_input_explains_them(model, observed, words):
    model = plom.learn(linear().eval("u = u + a**2 / 100"), inputs=NORMAL)
    with pytest.warns(plom.PlomWarning) as caught:
        plom.calibrate(model, observed=observed, error=0.05)
    assert any(words in str(x.message) for x in caught)


def test_it_says_when_it_has_not_converged():
    shares = np.random.default_rng(0).dirichlet([1, 1, 1], 60)
    data = pd.DataFrame(shares, columns=[*"abc"]).eval("y = a * b + c")
    model = plom.learn(data, inputs="a,b,c", steps=3, m=60)  # whose inputs can only be copied
    with pytest.warns(plom.PlomWarning, match="has not converged"):
        plom.calibrate(model, observed={"y": data.y[0]}, error=0.002)


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        ({"observed": {"a": [1, 2]}, "repeated": True}, "`repeated` needs .* a measured response"),
        ({"observed": {"u": [1, 2]}, "repeated": True}, "needs the `error`"),
        ({"observed": {"u": 1}, "mean": {"v": 1}, "error": "unknown"}, "no `mean`"),
    ],
)
def test_a_mistake_names_its_cause(model, asked, cause):
    with pytest.raises(plom.PlomError, match=cause):
        plom.calibrate(model, **asked)


def test_the_sampler_weighs_two_sharp_modes():
    modes = [multivariate_normal(x, 1e-4) for x in ([1, 0], [-1.5, 0.5])]
    z = smc.sampled(
        lambda z: np.logaddexp(*(x.logpdf(z) for x in modes)), 2000, 2, np.random.default_rng(0)
    )
    assert np.mean(z[:, 0] > 0) == pytest.approx(1 / (1 + np.exp(-0.75)), abs=0.05)
    assert z[z[:, 0] > 0].std(axis=0) == pytest.approx(0.01, rel=0.1)


@pytest.mark.slow
def test_a_damped_swing_has_the_simulators_own_posterior(tmp_path):
    model = plom.learn(hard.decay_table(150, 100), inputs=list(hard.DECAY_RANGES), steps=3, m=150)
    reading = hard.decay_table(1, 150).iloc[0, 3:]
    tested = plom.calibrate(model, observed=reading, error=0.003)
    mean, spread = hard.decay_posterior(reading.to_numpy(), 0.003)
    assert_like(drawn(tested, *hard.DECAY_RANGES), mean, np.diag(spread**2))
    titles = [x.get_title("left") or x.get_title() for x in plom.figures.calibration(tested).axes]
    assert titles == [
        "The fitted response",
        *["Prior and posterior"] * 3,
        *["Two inputs together"] * 3,
    ]
    plom.write_report(tested, tmp_path / "page.html")
    assert "95% interval" in (tmp_path / "page.html").read_text()
