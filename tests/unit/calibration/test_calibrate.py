"""`calibrate` against closed forms, true samples and Soize's benchmarks."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.special import softmax

import plom_dist as plom
from tests.allowed import allows

SLOPES = np.array([[1.0, 0.5, -0.3], [0.2, -1.0, 0.8]])
INPUTS, RESPONSES = ["w1", "w2", "w3"], ["q1", "q2"]
COVARIANCE = SLOPES @ SLOPES.T + 0.25 * np.eye(2)
GAIN = SLOPES.T @ np.linalg.inv(COVARIANCE)  # of the inputs' mean, on the responses
UNIT = np.linalg.cholesky(COVARIANCE) @ [0.6, 0.8]  # one Mahalanobis unit


def linear(count, seed):
    rng = np.random.default_rng(seed)
    w = rng.normal(size=(count, 3))
    q = w @ SLOPES.T + 0.5 * rng.normal(size=(count, 2))
    return pd.DataFrame(np.hstack([w, q]), columns=INPUTS + RESPONSES)


def rows_of(model, count=30_000):
    return plom.draw(model, count=count, seed=0)


def quietly(*arguments, **options):
    with warnings.catch_warnings(action="ignore", category=plom.PlomWarning):
        return plom.calibrate(*arguments, **options)


@pytest.fixture(scope="module")
def models():
    return [plom.fit(linear(300, seed), epsilon=20) for seed in range(10)]


@pytest.fixture(scope="module")
def beam():
    return plom.fit(plom.example_data())


def test_a_shifted_mean_moves_the_inputs_as_the_closed_form_does(models):
    drawn = [rows_of(plom.calibrate(x, mean=pd.Series(UNIT, RESPONSES))) for x in models]
    for rows in drawn:
        assert (abs(rows[RESPONSES].mean() - UNIT) < 4 * rows[RESPONSES].sem()).all()
    misses = np.array([rows[INPUTS].mean() - GAIN @ UNIT for rows in drawn])
    assert np.abs(misses).mean() < 0.1
    assert (np.abs(misses.mean(axis=0)) < 4 * misses.std(axis=0) / 3).all()
    np.testing.assert_allclose(np.mean([rows[INPUTS].std() for rows in drawn], axis=0), 1, atol=0.1)


def test_a_shift_of_four_units_warns_and_is_met(models):
    for model in models[:4]:
        with pytest.warns(plom.PlomWarning) as caught:
            far = plom.calibrate(model, mean=pd.Series(4 * UNIT, RESPONSES))
        assert [str(x.message) for x in caught] == far.warnings
        assert any("beyond the data" in x for x in far.warnings)
        assert any("originals carry" in x for x in far.warnings)
        assert far.calibration["features"].miss.abs().max() < 0.03


@pytest.mark.slow
def test_observations_of_the_training_law_rarely_warn_and_change_little(models):
    found = []
    for seed, model in enumerate(models):
        seen = linear(100, 100 + seed)[RESPONSES]
        found += [quietly(model, observed=seen), quietly(model, mean=seen.mean(), std=seen.std())]
    assert sum(bool(x.warnings) for x in found) <= 2
    assert max(x.calibration["features"].moved.abs().max() for x in found) < 4 * 0.115
    assert min(x.calibration["effective_samples"] for x in found) > 200


def test_one_row_with_an_error_gives_the_gaussian_posterior(models):
    seen, error, means, spreads = np.array([1.0, -0.5]), 0.8, [], []
    whole = np.block([[np.eye(3), SLOPES.T], [SLOPES, COVARIANCE]])
    gain = whole[:, 3:] @ np.linalg.inv(COVARIANCE + error**2 * np.eye(2))
    for model in models:
        found = plom.calibrate(model, observed=dict(zip(RESPONSES, seen, strict=True)), error=error)
        means.append(rows_of(found, 6000).mean())
        spreads.append(rows_of(found, 6000).std())
    truths = gain @ seen, np.sqrt(np.diag(whole - gain @ whole[3:]))
    for values, truth in zip((means, spreads), truths, strict=True):
        assert (np.abs(np.mean(values, axis=0) - truth) < 4 * np.std(values, axis=0) / 3).all()


def test_the_error_of_a_mean_holds_the_tilt_back(models):
    ratios = []
    for model in models:
        known = model.data[:, 3]
        found = plom.calibrate(model, mean={"q1": known.mean() + 1}, error=known.std())
        ratios.append(found.calibration["features"]["mean"]["q1"] - known.mean())
    assert abs(np.mean(ratios) - 0.5) < 4 * np.std(ratios) / 3 < 0.05


def test_a_covariance_is_met_whatever_its_order(models):
    wanted = pd.DataFrame([[0.3, 0.2], [0.2, 0.5]], ["q2", "q1"], ["q2", "q1"])
    mean = {"q2": -0.2, "q1": 0.4}
    rows = rows_of(plom.calibrate(models[0], mean=mean, covariance=wanted))
    np.testing.assert_allclose(rows[["q2", "q1"]].cov(), wanted, atol=4 * 0.5 * (2 / 30_000) ** 0.5)
    assert rows.equals(rows_of(plom.calibrate(models[0], mean=mean, covariance=wanted.to_numpy())))


def test_rows_a_known_value_and_a_mean_hold_together(models):
    seen = pd.DataFrame({"q1": [0.2, 0.6, 1.3]})
    found = plom.calibrate(models[1], observed=seen, mean="w1=0.3,w2=0.5", std="w1=0")
    rows = rows_of(found)
    assert set(rows.q1.round(9)) == {0.2, 0.6, 1.3}
    np.testing.assert_allclose(rows.w1, 0.3)
    assert abs(rows.w2.mean() - 0.5) < 4 * rows.w2.sem()
    figures = found.calibration["features"]
    assert (abs(figures["mean"] - rows.mean()) < 5 * rows.sem() + 1e-9).all()


@pytest.mark.parametrize("std", [None, 0.9])
@pytest.mark.slow
def test_a_mean_is_in_the_own_units_of_a_column_that_is_learned_in_logarithms(std):
    model = plom.fit(np.exp(0.7 * linear(300, 0)), log_positive=True, epsilon=20)
    rows = rows_of(plom.calibrate(model, mean={"q1": 1.9}, std=std and {"q1": std}), 100_000)
    assert abs(rows.q1.mean() - 1.9) < 6 * rows.q1.sem()  # the solve's own draws err alike
    assert std is None or rows.q1.std() == pytest.approx(std, rel=0.03)
    assert (rows > 0).all(axis=None)


def test_rows_stay_on_a_thin_manifold():
    rng = np.random.default_rng(0)
    ring = np.exp(2j * np.pi * rng.random(300)) * (1 + 0.02 * rng.normal(size=300))
    rows = rows_of(plom.calibrate(plom.fit({"x": ring.real, "y": ring.imag}), mean={"x": 0.4}))
    assert abs(rows.x.mean() - 0.4) < 4 * rows.x.sem()
    assert np.hypot(rows.x, rows.y).std() < 0.05


@allows("went negative")
def test_the_beam_follows_a_raised_deflection_as_true_samples_do(beam):
    wanted = ["deflection_100", "load_01", "load_10", "load_19", "depth"]
    true = pd.concat([plom.example_data(25_000, seed=k)[wanted] for k in range(1, 5)])
    known = beam.data[:, 99]
    goal, sag = known.mean() + known.std() / 2, true.deflection_100
    theta = brentq(lambda x: softmax(x * sag) @ sag - goal, 0, 1)
    rows = rows_of(plom.calibrate(beam, mean={"deflection_100": goal}), 10_000)[wanted]
    assert (abs(rows.mean() - softmax(theta * sag) @ true) < 0.2 * true.std()).all()


@pytest.mark.slow
def test_a_stated_error_lets_weak_directions_count(beam):
    tests, gauges = plom.example_data(12, seed=9), [*beam.columns[9:200:20], "depth"]
    misses = {None: [], 0.001: []}
    for error, found in misses.items():
        for _, test in tests.iterrows():
            loads = quietly(beam, observed=test[gauges], error=error).calibration["features"][
                "mean"
            ]
            found.append((loads - test).filter(like="load"))
    assert np.std(misses[0.001]) < 0.8 * np.std(misses[None])


def test_a_precise_reading_far_along_a_weak_direction_is_followed_and_warned_of():
    a, b = np.random.default_rng(0).normal(size=(2, 300))
    model = plom.fit({"b": b, "one": a, "other": a + 0.03 * b}, epsilon=20)
    with pytest.warns(plom.PlomWarning) as caught:
        found = plom.calibrate(model, observed={"one": 0, "other": 0.3}, error=0.001)
    assert any("beyond the data" in str(x.message) for x in caught)
    assert found.calibration["features"]["mean"]["b"] == pytest.approx(10, abs=0.3)


@pytest.fixture(scope="module")
def skewed():
    rng = np.random.default_rng(0)
    x = rng.lognormal(0, 1, 300)
    return pd.DataFrame({"x": x, "y": x**2 * rng.lognormal(0, 0.1, 300)})


def test_an_error_is_in_the_own_units_of_a_column_that_is_learned_in_logarithms(skewed):
    model = plom.fit(skewed, log_positive=True, epsilon=20)
    y = rows_of(plom.calibrate(model, observed={"y": [0.01, 100]}, error=0.05)).y
    assert y[y > 1].std() == pytest.approx(0.05, rel=0.1)
    true = np.exp(2 * np.random.default_rng(1).normal(size=10**6))
    weights = softmax(-np.square((true - 0.01) / 0.05) / 2)
    assert y[y < 1].mean() == pytest.approx(weights @ true, rel=0.1)


def test_a_mean_near_a_bound_is_met_and_the_data_mean_changes_nothing(skewed):
    model = plom.fit(skewed, rules="auto", epsilon=20)
    y = rows_of(plom.calibrate(model, mean={"y": 1})).y
    assert abs(y.mean() - 1) < 6 * y.sem()
    same = plom.calibrate(model, mean={"y": skewed.y.mean()}).calibration["features"]
    assert (same.moved.abs() < 0.05).all()


@pytest.mark.slow
def test_a_correlation_that_the_data_forbid_is_warned_of(skewed):
    model, covariance = plom.fit(skewed, epsilon=20, log="y,x"), [[0.25, -0.5], [-0.5, 4]]
    assert any(
        "not -0.50" in message
        for message in quietly(model, mean="x=2,y=5", covariance=covariance).warnings
    )


def test_a_measured_level_selects_the_rows_that_have_it(public_data):
    data = plom.read_table(public_data / "concrete.txt")
    rows = rows_of(plom.calibrate(plom.fit(data, rules="auto"), observed={"x8": 3}))
    real = data[data.x8 == 3]
    assert (rows.x8 == 3).all()
    assert (abs(rows.mean() - real.mean()) <= 0.1 * data.std()).all()


def test_what_the_data_cannot_express_is_reported(beam):
    seen = plom.example_data(20, seed=3).iloc[:, :200]
    seen["deflection_100"] += 2 * beam.data[:, 99].std()
    with pytest.warns(plom.PlomWarning) as caught:
        figures = plom.calibrate(beam, observed=seen).calibration["features"]
    assert any("cannot express" in str(x.message) for x in caught)
    assert figures.unexpressed.idxmax() == "deflection_100"
    assert figures.miss["deflection_100"] == pytest.approx(-2, abs=0.1)


def test_one_far_row_among_many_is_named(models):
    seen = linear(60, 77)[RESPONSES]
    seen.iloc[41] = [6.0, 6.0]
    with pytest.warns(plom.PlomWarning, match="no original is near row 42"):
        plom.calibrate(models[0], observed=seen)


@pytest.mark.parametrize("kind", ["rows", "mean", "covariance"])
@allows("beyond a floor", "went negative")
def test_the_benchmarks_of_soize(public_data, kind):
    data = plom.read_table(public_data / "soize_benchmark4.mat")
    true = plom.read_table(public_data / "soize_targets.mat").set_axis(data.columns, axis=1)
    true = true[:100] if kind == "rows" else true
    model = plom.fit(data, pca_tol=1e-3, log=[401, 402] if kind == "rows" else None)
    seen = true.iloc[:, np.r_[100:200, 300:402]]
    target = {"observed": seen} if kind == "rows" else {"mean": seen.mean()}
    target |= {"covariance": seen.cov()} if kind == "covariance" else {}
    rows = rows_of(quietly(model, **target), 20_000)

    def miss(table, columns):
        return np.sqrt(np.square((table.mean() - true.mean()) / data.std())[columns].mean())

    others, span = data.columns.difference(seen.columns), np.ptp(data[seen.columns], axis=0)
    assert miss(rows, seen.columns) < 0.07
    assert miss(rows, others) < miss(data, others)
    found, wanted = ((x[seen.columns] / span).cov() for x in (rows, true))
    assert kind == "mean" or np.linalg.norm(found - wanted) < 0.1 * np.linalg.norm(wanted)
