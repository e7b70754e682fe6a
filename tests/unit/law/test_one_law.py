"""Every feature of a Model with trends obeys the formula that made its table, and they agree."""

import warnings

import numpy as np
import pandas as pd
import pytest

import plom_dist as plom
from tests.allowed import allows
from tests.mixed_tables import KINDS, mixed_table

pytestmark = allows("drawn directly", "Only about")
CLOSE = 0.002  # spreads. Rows that ignore the trend miss by a hundred times as much.


def formula(rows):
    return np.sin(3 * rows.a) + 2 * rows.b * rows.c


def made(count, seed=0, noise=0.0):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame(rng.random((count, 3)), columns=[*"abc"])
    return rows.assign(y=formula(rows) + noise * rng.standard_normal(count))


DATA, TRUTH = made(120), made(400_000, 1)


def miss(rows):
    return np.sqrt(np.mean((rows.y - formula(rows)) ** 2)) / DATA.y.std()


def learned(data, **options):
    with warnings.catch_warnings(action="ignore", category=plom.PlomWarning):
        return plom.learn(data, steps=3, m=len(data), **options)


@pytest.fixture(scope="module")
def model():
    return learned(DATA)


@pytest.mark.parametrize("values", [{"a": 0.3}, {"y": 1.5}, {"y": 0.9, "b": 0.7}])
@pytest.mark.slow
def test_given_rows_obey_it_and_have_the_true_law(model, values):
    rows = plom.draw(model, count=3000, given=values, seed=0)
    assert miss(rows) < CLOSE and (rows[[*values]] == [*values.values()]).all(axis=None)
    assert not rows.duplicated().any()
    true = TRUTH[(abs(TRUTH[[*values]] - pd.Series(values)) < 0.02).all(axis=1)]
    # A mean that rests on a quarter of the 120 rows has an error of a fifth of the spread.
    others = DATA.columns.difference(values)
    assert (abs(rows.mean() - true.mean())[others] < 3 * true.std()[others] / 30**0.5).all()
    np.testing.assert_allclose(rows.std()[others], true.std()[others], rtol=3 / 60**0.5)


@pytest.mark.parametrize(
    "target",
    [
        {"mean": {"y": 1.5}},
        {"mean": {"y": 1.5}, "std": {"y": 0.1}},
        {"mean": {"a": 0.6}},
        {"observed": {"y": [0.8, 1.1, 1.7]}},
        {"observed": {"y": [0.8, 1.7], "b": [0.2, 0.6]}, "error": 0.01},
    ],
)
@pytest.mark.slow
def test_calibrated_rows_obey_it_and_meet_their_target(model, target):
    tested = plom.calibrate(model, **target)
    rows, new = plom.draw(tested, count=4000, seed=0), made(50, 2)
    assert miss(rows) < CLOSE
    for name, mean in target.get("mean", {}).items():
        assert abs(rows[name].mean() - mean) < 0.1 * DATA[name].std()
    if "std" in target:
        assert rows.y.std() == pytest.approx(0.1, rel=0.1)
    if "observed" in target:
        gaps = abs(rows.y.to_numpy()[:, None] - target["observed"]["y"]).min(axis=1)
        assert gaps.max() <= 6 * target.get("error", 0)
    with warnings.catch_warnings(action="ignore", category=plom.PlomWarning):  # of far points
        assert miss(plom.predict(tested, given=new[[*"abc"]])) < CLOSE
        assert miss(plom.draw(tested, count=500, given={"c": 0.6}, seed=0)) < CLOSE
        low, high = plom.estimate(tested, of="mean(y)").iloc[0][["low", "high"]]
    assert low - 4 * rows.y.sem() < rows.y.mean() < high + 4 * rows.y.sem()


def test_a_calibration_on_trends_is_stored_whole(model, tmp_path):
    tested = plom.calibrate(model, observed={"y": [0.8, 1.7]})
    plom.sample(tested, realizations=2, seed=0, out=tmp_path / "rows.zarr")
    more = plom.sample(plom.model_of(tmp_path / "rows.zarr"), realizations=5, seed=0, workers=5)
    np.testing.assert_array_equal(more, plom.sample(tested, realizations=5, seed=0, workers=1))


@allows("lies outside the", "rests on only a few", "beyond its bounds")
def test_values_that_no_inputs_give_are_warned_of(model):
    with pytest.warns(plom.PlomWarning, match="do not obey the trends"):
        rows = plom.draw(model, count=50, given={"a": 0.5, "b": 0.01, "y": 0.3}, seed=0)
    assert (rows.y == 0.3).all()


@pytest.mark.slow
def test_noise_is_neither_lost_nor_put_into_the_inputs():
    data = made(200, noise=0.1)
    model, true = learned(data), made(400_000, 1, noise=0.1)
    tested = plom.calibrate(model, observed={"y": 1.5})
    true = true[abs(true.y - 1.5) < 0.02]
    for rows in (
        plom.draw(model, count=4000, given={"y": 1.5}, seed=0),
        plom.draw(tested, count=4000, seed=0),
    ):
        assert miss(rows) == pytest.approx(miss(true), rel=4 / 400**0.5) and (rows.y == 1.5).all()
    indices = plom.sensitivity(plom.calibrate(model, observed={"y": 1.5}, error=0.03))
    assert "with fresh noise" in plom.summarize(indices)


@pytest.mark.slow
@allows("not to be trusted")
def test_beside_a_jump_conditional_is_predict():
    data = made(200).assign(y=lambda x: formula(x) + 8 * (x.a > 0.5))
    model, points = learned(data), made(4).assign(a=[0.42, 0.46, 0.54, 0.58])[[*"abc"]]
    predicted = plom.predict(model, given=points)
    for (_, point), one in zip(points.iterrows(), predicted.itertuples(), strict=True):
        stats = plom.conditional(model, given=point, seed=0).squeeze()
        assert abs(stats["mean"] - one.y) <= 0.05 * one.y_std + 0.01
        assert abs(stats.quantiles[2] - formula(point) - 8 * (point.a > 0.5)) < 0.1


def random_question(seed):
    """Not by Hypothesis, whose examples change with the constants of whatever has been imported."""
    rng = np.random.default_rng(seed)
    kinds = rng.choice(KINDS, rng.integers(1, 3)).tolist()
    return kinds, rng.choice([0.0, 0.05, 0.2]), bool(seed % 2), seed


QUESTIONS = [
    (["label", "sum"], 0.0, False, 0),
    (["zeros", "ordered"], 0.2, True, 1),
    (["zeros"], 0.0, False, 0),
    (["zeros"], 0.0, True, 500),
    *map(random_question, range(2, 7)),
]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::plom_dist.PlomWarning")
@pytest.mark.parametrize(("kinds", "noise", "backwards", "seed"), QUESTIONS)
def test_all_four_agree_within_their_errors(kinds, noise, backwards, seed):
    rng = np.random.default_rng(seed)
    data, options, checks = mixed_table(kinds, 100, rng)
    ranks = data.iloc[:, 1].rank(method="dense", pct=True)
    data["y"] = np.sin(data.cause) + data.cause + ranks + noise * rng.standard_normal(100)
    model = learned(data, responses="y", **options)
    name, asked = ("y", "cause") if backwards else ("cause", "y")
    values = {name: data[name].quantile(0.6)}

    rows = plom.draw(model, count=4000, given=values, seed=seed)
    assert (rows[name] == values[name]).all() and all(check(rows).all() for check in checks)
    stats = plom.conditional(model, given=values, features=asked, seed=seed).squeeze()
    predicted = plom.predict(model, given=values, features=asked, seed=seed).iloc[0]
    estimated = plom.estimate(model, of=[asked, f"median({asked})"], given=values, seed=seed)

    means = [rows[asked].mean(), stats["mean"].item(), predicted[asked], estimated.value.iloc[0]]
    medians = rows[asked].median(), stats.quantiles.values[2], predicted[f"{asked}_q50"]
    spreads = [rows[asked].std(), stats["std"].item(), predicted[f"{asked}_std"]]
    # Four times the Monte Carlo errors of 512 points, which is the fewest that any of them takes.
    chance = 4 * spreads[1] / 512**0.5
    assert np.ptp(means) < stats.mean_uncertainty + chance
    assert np.ptp([*medians, estimated.value.iloc[1]]) < stats.quantiles_uncertainty[2] + chance
    assert np.ptp(spreads) < stats.mean_uncertainty + chance
    width = (estimated.high - estimated.low).iloc[0]
    assert 0.5 < width / (4 * stats.mean_uncertainty) < 2


@allows("tell little", "rests on only a few")
@pytest.mark.slow
def test_a_measured_response_stays_when_an_input_is_given(model):
    tested, asked = plom.calibrate(model, observed={"y": 1.0}), {"given": {"b": 0.7}, "seed": 0}
    rows = plom.draw(tested, count=500, **asked)
    assert (rows.y == 1).all() and miss(rows) < CLOSE
    assert plom.predict(tested, features="y", **asked).y.item() == 1


@pytest.mark.slow
def test_a_mean_of_a_response_with_a_jump_leaves_the_other_inputs_alone():
    data = made(120).assign(y=lambda x: x.b + 20 * (x.a > 0.5))
    rows = plom.draw(plom.calibrate(learned(data), mean={"y": 13}), count=4000, seed=0)
    assert abs(rows.y.mean() - 13) < 6 * rows.y.sem() and not rows.duplicated().any()
    np.testing.assert_allclose(rows[[*"bc"]].std(), data[[*"bc"]].std(), rtol=0.15)


@pytest.mark.slow
@allows("rests on only a few")
@pytest.mark.parametrize("values", [{"total": 3.0}, {"total": 3.0, "z": 0.6}])
def test_a_given_sum_holds_although_its_parts_are_rounded_or_noisy(values):
    data = made(100, noise=0.05).assign(n=np.random.default_rng(1).integers(0, 30, 100))
    data = data.assign(total=data.y + data.n / 10, z=data.c + 0.1 * np.sin(1e4 * data.a))
    model = learned(data, responses=["y", "total", "z"])
    for rows in (
        plom.draw(model, count=500, given=values, seed=0),
        plom.draw(plom.calibrate(model, observed=values), count=500, seed=0),
    ):
        np.testing.assert_allclose(rows.y + rows.n / 10, rows.total, atol=1e-7)
        np.testing.assert_allclose(rows.total, 3, atol=1e-7)
        assert (rows.n % 1 == 0).all() and miss(rows) < 2 * miss(data)


@allows("tell little", "not to be trusted")
@pytest.mark.slow
def test_without_trends_a_label_stays_with_the_columns_that_go_with_it():
    rng = np.random.default_rng(0)
    steel = rng.random(120) < 0.5
    data = pd.DataFrame({"x": rng.random(120), "metal": np.where(steel, "steel", "alu")})
    data["density"] = 2.7 + 5.1 * steel + 0.1 * rng.standard_normal(120)
    data["rust"] = steel * rng.exponential(size=120)
    model, asked = (
        plom.fit(data, rules="auto", categories="metal"),
        {"given": {"x": 0.5}, "seed": 0},
    )
    rows = plom.draw(model, count=2000, **asked)
    assert ((rows.metal == "steel") == (rows.density > 5)).all()
    assert ((rows.metal == "steel") == (rows.rust > 0)).mean() > 0.99
    with warnings.catch_warnings(action="ignore", category=plom.PlomWarning):  # of an empty tail
        assert plom.estimate(model, of="P(metal == alu and rust > 0)", **asked).value.item() < 0.01
