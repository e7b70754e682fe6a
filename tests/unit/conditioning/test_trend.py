"""The default estimator of conditional statistics, against closed forms and the rows themselves."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats
from scipy.spatial.distance import cdist

import plom_dist as plom
from plom_dist.regression.ridge import KernelRidge
from tests.allowed import allows
from tests.mixed_tables import KINDS, mixed_table

CASES = Path(__file__).parents[2] / "data/cases"


def case(name, **options):
    return plom.fit(plom.read_table(CASES / f"{name}.csv", **options))


def parabola(seed, n=300):
    rng = np.random.default_rng(seed)
    w = rng.uniform(-2, 2, n)
    return pd.DataFrame({"w": w, "q": w**2 + 0.1 * rng.normal(size=n)})


def test_the_trend_and_its_left_out_errors_are_those_of_plain_kernel_ridge_regression(monkeypatch):
    # With a tinier ridge, neither side of this comparison would have the digits.
    monkeypatch.setattr("plom_dist.regression.ridge._RIDGES", np.array([1, 0.1, 0.01]))
    rng = np.random.default_rng(0)
    x, new = rng.normal(size=(40, 2)), rng.normal(size=(3, 2))
    y = np.sin(2 * x[:, 0]) + x[:, 1] ** 2 + 0.1 * rng.normal(size=40)
    x /= x.std(axis=0)
    fit = KernelRidge().fit(x, y[:, None], KernelRidge().tune(x, y[:, None])[0])
    (trend,) = fit.trends
    scales, (ridge,) = trend.features.scales, trend.ridges

    def predict(rows, points):
        def kernel(a, b):
            return a @ b.T + np.exp(-0.5 * cdist(a * scales, b * scales) ** 2)

        ones = np.ones((len(rows), 1))  # the constant is not penalized
        system = np.block(
            [[kernel(x[rows], x[rows]) + ridge * np.eye(len(rows)), ones], [ones.T, 0]]
        )
        weights = np.linalg.solve(system, np.append(y[rows], 0))
        return kernel(points, x[rows]) @ weights[:-1] + weights[-1]

    every = np.arange(40)
    np.testing.assert_allclose(fit.mean(new)[:, 0], predict(every, new), atol=1e-6)
    left_out = [y[k] - predict(np.delete(every, k), x[k : k + 1])[0] for k in every]
    np.testing.assert_allclose(fit.errors[:, 0], left_out, atol=1e-6)


def test_a_slope_is_neither_bias_nor_spread():
    found = plom.conditional(plom.fit(parabola(0)), given={"w": [-1.2, 0, 0.8]}, seed=0).squeeze()
    assert (abs(found["mean"] - found.w**2) < np.minimum(0.05, 4 * found.mean_uncertainty)).all()
    assert ((found["std"] > 0.08) & (found["std"] < 0.13)).all()
    exact = found.w.values[:, None] ** 2 + 0.1 * stats.norm.ppf(found.probability)
    assert abs(found.quantiles - exact).max() < 0.05  # 4 standard errors of a 5% quantile
    np.testing.assert_allclose(np.trapezoid(found.density, found.value), 1, atol=1e-3)
    np.testing.assert_allclose(
        np.trapezoid(found.density * found.value, found.value), found["mean"], atol=2e-3
    )
    assert found.loo_error == pytest.approx(0.1 / parabola(0).q.std(), rel=4 / 600**0.5)
    assert abs(found.loo_coverage - 0.9) < 4 * (0.09 / 300) ** 0.5 and not found.attrs["warnings"]


@allows("tell little")
def test_skewed_noise_that_grows_is_followed():
    rng = np.random.default_rng(0)
    w = rng.uniform(-1, 1, 600)
    data = pd.DataFrame({"w": w, "q": w + np.exp(w) * (rng.exponential(size=600) - 1)})
    found = plom.conditional(plom.fit(data), given={"w": [-0.7, 0.7]}, seed=0).squeeze()
    # The log spread of n exponential values has the error sqrt(2 / n). One spread misses by 0.7.
    assert (abs(np.log(found["std"]) - found.w) < 4 * np.sqrt(2 / found.support)).all()
    low, middle, high = found.quantiles.sel(probability=[0.05, 0.5, 0.95]).T
    assert ((high - middle) > 2 * (middle - low)).all()  # 3.6 times for the exponential law


@pytest.mark.parametrize("split", [3, 7])
def test_a_response_without_noise_gets_no_spread(public_data, split):
    table = plom.read_table(public_data / "soize_benchmark1.mat", samples_in="columns")
    table = table.sample(frac=1, random_state=split).iloc[:, [*range(35, 40), 0, 17, 34]]
    model, row = plom.fit(table[:200]), table.iloc[200]
    found = plom.conditional(model, given=row[:5], seed=0)
    spread = table.std().to_numpy()[5:]
    assert (abs(found.quantiles.T - row.to_numpy()[5:]) < 0.002 * spread).all()


def test_logarithms_give_the_lognormal_law():
    rng = np.random.default_rng(1)
    w = rng.lognormal(size=400)
    data = pd.DataFrame({"w": w, "q": w**3 * rng.lognormal(0, 0.3, 400)})
    found = plom.conditional(plom.fit(data, log_positive=True), given={"w": [0.3, 3]}, seed=0)
    found = found.squeeze()
    assert (abs(found["mean"] - found.w**3 * np.exp(0.045)) < 4 * found.mean_uncertainty).all()
    assert (found.mean_uncertainty < 0.05 * found["mean"]).all()


@pytest.mark.slow
def test_bands_and_errors_are_honest_over_training_sets():
    truth, held, z = plom.example_data(50_000, depth=0.34, seed=999).deflection_100, [], []
    for seed in range(60):
        model = plom.fit(plom.example_data(seed=seed)[["deflection_100", "depth"]])
        found = plom.conditional(
            model, given={"depth": 0.34}, function=lambda x: x.deflection_100**2, seed=seed
        ).squeeze()
        held.append(truth.between(*found.quantiles.values[[0, -1]]).mean())
        misses = found["mean"] - truth.mean(), found.expectation - (truth**2).mean()
        z.append(np.divide(misses, [found.mean_uncertainty, found.expectation_uncertainty]))
    assert 0.85 < np.mean(held) < 0.95
    assert (abs(np.sqrt(np.mean(np.square(z), axis=0)) - 1) < 4 / 120**0.5).all()


@allows("rests on only a few")
def test_a_level_selects_its_own_rows():
    data = plom.read_table(CASES / "grid.csv")
    found = plom.conditional(plom.fit(data), given={"speed": "0.1:0.5:3"}, features="drag", seed=0)
    own = data.groupby("speed").drag.agg(["mean", "std"]).loc[[0.1, 0.3, 0.5]]
    np.testing.assert_allclose(found["mean"][:, 0], own["mean"], rtol=1e-3)
    np.testing.assert_allclose(found["std"][:, 0], own["std"] * (1 + 1 / 8) ** 0.5, rtol=0.01)
    np.testing.assert_allclose(found.mean_uncertainty[:, 0], own["std"] / 8**0.5, rtol=0.07)
    assert (found.quantiles > 0).all() and (found.support == 8).all()


@allows("is an outlier", "rests on only a few")
def test_a_rare_flag_neither_spoils_the_rest_nor_passes_in_silence():
    options = {"features": "hurt", "quantiles": [0.001, 0.5], "seed": 0}
    found = plom.conditional(case("rare_flag"), given={"toppled": [0, 1]}, **options)
    upright = found.sel(toppled=0).squeeze()
    assert (upright["mean"], upright["std"]) == pytest.approx((5.6e-5, 2.9e-5), rel=0.02)
    assert (upright.quantiles > 0).all()
    assert "toppled = 1 rests on only a few" in found.attrs["warnings"][0]


@pytest.mark.parametrize("bandwidth", [None, 5.0])
@allows("keep only", "rests on only a few")
def test_repeated_rows_count_once(bandwidth):
    with pytest.warns(plom.PlomWarning, match="Only 16 of the 96 rows are distinct"):
        found = plom.conditional(case("duplicates"), given={"u": 0.5}, bandwidth=bandwidth, seed=0)
    assert found.support <= 16


@pytest.mark.parametrize("options", [{}, {"bandwidth": 1.0, "constrain": True}])
def test_a_label_is_not_blurred_into_another(options):
    data = plom.read_table(CASES / "text_category.csv", categories="stuff")
    found = plom.conditional(plom.fit(data), given={"stuff": ["steel", "oak"]}, seed=0, **options)
    own = data.groupby("stuff", observed=True).sag.agg(["mean", "sem"]).loc[["steel", "oak"]]
    assert (abs(found["mean"].sel(feature="sag").values - own["mean"]) < 4 * own["sem"]).all()
    assert found.support.values.tolist() == pytest.approx([44, 36])


def test_zeros_keep_their_share_where_they_belong():
    model = case("zeros")
    data = pd.DataFrame(model.data, columns=model.columns)
    calm, windy = data.gust.quantile([0.15, 0.85])
    found = plom.conditional(
        model, given={"gust": [calm, windy]}, function=lambda x: x.slip == 0, seed=0
    )
    assert found.expectation[0] > 0.9 and found.expectation[1] < 0.1
    assert (found.quantiles.sel(feature="slip")[0, :4] == 0).all()


@pytest.mark.parametrize("flag", [False, True])
@pytest.mark.slow
def test_a_zero_or_a_flag_follows_its_trend_among_features_that_do_not_matter(flag):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.random((150, 4)), columns=list("xuvw"))
    y = np.maximum(0, 100 * (data.x - 0.5) + 3 * rng.normal(size=150))
    model = plom.fit(data.assign(y=y > 0 if flag else y), rules="auto")
    for x, share in ((0.25, 1), (0.75, 0)):
        values = {"x": x, "u": 0.5, "v": 0.5, "w": 0.5}
        rows = plom.draw(model, count=5000, given=values, seed=0)
        assert abs((rows.y == 0).mean() - share) < 0.03  # one row in forty may be a stray
    found = plom.conditional(model, given=values, seed=0)
    assert abs(found["mean"] - (1 if flag else 25)) < 4 * found.mean_uncertainty + 0.01


@allows("lies outside the")
def test_a_trend_goes_on_past_1_and_is_held_at_a_bound_with_a_word():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 100, 100)
    data = pd.DataFrame({"x": x, "y": 0.05 + 0.009 * x + 0.01 * rng.normal(size=100)})
    free = plom.conditional(plom.fit(data), given={"x": 130}, seed=0)
    assert abs(free["mean"] - 1.22) < 4 * free.mean_uncertainty < 0.1
    with pytest.warns(plom.PlomWarning, match="'y' would go beyond its bounds, 0 to 1"):
        held = plom.conditional(plom.fit(data, rules="auto"), given={"x": 130}, seed=0)
    assert 0.98 < held["mean"] <= 1


def test_a_given_feature_may_span_decades():
    rng = np.random.default_rng(0)
    cycles = 10 ** rng.uniform(0, 6, 150)
    data = pd.DataFrame({"n": cycles, "s": 900 * cycles**-0.1 * rng.lognormal(0, 0.03, 150)})
    found = plom.conditional(plom.fit(data), given={"n": [10, 1000]}, seed=0).squeeze()
    assert (abs(found["mean"] - 900 * found.n**-0.1) < 4 * found.mean_uncertainty).all()
    assert found.mean_uncertainty.max() < 10


def test_values_that_miss_their_sum_and_a_given_feature_are_described_all_the_same():
    model, thirds = case("sum_to_one"), {"fa": 0.33, "fb": 0.33, "fc": 0.33}
    rounded = plom.conditional(model, given=thirds, seed=0)
    exact = plom.conditional(model, given=dict.fromkeys(thirds, 1 / 3), seed=0)
    assert abs(rounded["mean"] / exact["mean"] - 1) < 0.01
    own = plom.conditional(model, given={"fa": 0.3}, features="fa", seed=0)
    assert (own["mean"], own["std"]) == (0.3, 0)


def test_an_exact_response_gets_no_warning():
    data = parabola(0).assign(q=lambda x: 2 * x.w + 1)
    found = plom.conditional(plom.fit(data), given={"w": 0.5}, seed=0)
    assert found["mean"] == pytest.approx(2) and not found.attrs["warnings"]


@pytest.mark.parametrize(
    "operation",
    [
        lambda x: x.sel(feature="slip"),
        lambda x: x.sel(probability=0.5, gust=30),
        lambda x: x.where(x.gust > 20),
        lambda x: x.transpose(),
    ],
)
@pytest.mark.slow
def test_a_selection_is_summarized(operation):
    found = plom.conditional(case("zeros"), given={"gust": [15, 30]}, realizations=3, seed=0)
    last = plom.to_dict(operation(found))["points"][-1]
    assert last["features"]["slip"]["mean"] == found["mean"].sel(gust=30, feature="slip")
    assert "slip" in plom.summarize(operation(found))
    with pytest.raises(plom.PlomError, match="has lost 'std'"):
        plom.summarize(operation(found).drop_vars("std"))


def test_poor_predictions_are_warned_of():
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 2)), columns=["a", "b"])
    with pytest.warns(plom.PlomWarning, match=r"tell little.*'b' \(10\d%\)"):
        plom.conditional(plom.fit(noise), given={"a": 0}, seed=0)


def test_bands_that_fail_on_the_users_rows_are_warned_of(monkeypatch):
    monkeypatch.setattr("plom_dist.conditioning.held_out.BAND", (0.25, 0.75))
    with pytest.warns(plom.PlomWarning, match=r"not to be trusted.*'q' \([45]\d%\)"):
        plom.conditional(plom.fit(parabola(0)), given={"w": 0}, seed=0)


class TestRowsGivenAValue:
    def test_they_follow_the_law_that_conditional_describes(self):
        model = case("zeros")
        rows = plom.draw(model, count=20_000, given={"gust": 26.0}, seed=0)
        found = plom.conditional(model, given={"gust": 26.0}, function=lambda x: x.slip, seed=1)
        assert 0.05 < (rows.slip == 0).mean() < 0.95
        assert len(rows) == 20_000 and (rows.gust == 26).all()
        error = np.hypot(rows.iloc[:, 1:].sem(), found.mean_stderr.values)
        assert (abs(rows.iloc[:, 1:].mean() - found["mean"].values) < 4 * error).all()

    def test_they_do_not_depend_on_the_workers(self):
        options = {"count": 5000, "given": {"gust": 26.0}, "seed": 0}
        assert plom.draw(case("zeros"), workers=1, **options).equals(
            plom.draw(case("zeros"), workers=7, **options)
        )

    @settings(max_examples=30)
    @given(
        kinds=st.lists(st.sampled_from(KINDS), min_size=1, max_size=3),
        seed=st.integers(0, 1000),
        logs=st.booleans(),
    )
    @pytest.mark.slow
    def test_they_keep_every_rule(self, kinds, seed, logs):
        rng = np.random.default_rng(seed)
        data, options, checks = mixed_table(kinds, 60, rng)
        name = rng.choice(data.columns[1:])
        value = data[name].sort_values().iloc[30]
        model = plom.fit(data, rules="auto", log_positive=logs, **options)
        rows = plom.draw(model, count=500, given={name: value}, seed=seed)
        assert (rows[name] == value).all() and rows.dtypes.equals(data.dtypes)
        assert all(check(rows).all() for check in checks)

    @pytest.mark.parametrize(
        ("name", "values", "words"),
        [
            ("levels", {"ribs": 2.5}, "has the levels"),
            ("levels", {"ribs": [2, 3]}, "one value"),
            ("ratio", {"yield_frac": 1.2}, "from 0 to 1"),
            ("sum_to_one", {"fa": 0.7, "fb": 0.7}, "no row was found"),
            ("ordering", {"t_low": 20, "t_high": 19}, "against their ordering"),
            ("ordering", {1: 19, 2: 20, 3: 0}, "none is left"),
        ],
    )
    @allows("beyond its bounds", "lies outside the", "rests on only a few")
    def test_an_impossible_value_is_refused(self, name, values, words):
        ordering = [1, 2] if name == "ordering" else None
        model = plom.fit(plom.read_table(CASES / f"{name}.csv"), rules="auto", ordering=ordering)
        with pytest.raises(plom.PlomError, match=words):
            plom.draw(model, count=5, given=values)


def test_between_levels_the_trend_does_not_swing():
    """Two close levels whose means differ make a swinging trend fit each row best."""
    rng = np.random.default_rng(0)
    age = rng.choice([3, 7, 14, 28, 56, 90, 91, 100, 180, 365], 600)
    strength = 10 * np.log(age) + 30 * (age == 91) + 5 * rng.normal(size=600)
    model, asked = plom.fit({"age": age, "strength": strength}, epsilon=20), [21, 40, 150]
    with warnings.catch_warnings(action="ignore", category=plom.PlomWarning):
        stats = plom.conditional(model, given={"age": asked}, seed=0).sel(feature="strength")
    np.testing.assert_allclose(stats["mean"], 10 * np.log(asked), atol=8)
    assert (stats["std"] < strength.std()).all()


def test_concrete_between_its_ages(public_data):
    data = plom.read_table(public_data / "concrete.txt")
    means = data.groupby("x8").x9.mean()
    stats = plom.conditional(plom.fit(data), given={"x8": [21, 40]}, features="x9", seed=0)
    assert means[14] < stats["mean"][0] < means[28] < stats["mean"][1] < means[56]


def test_values_that_force_another_column_past_its_bounds_are_warned_of():
    shares = pd.DataFrame(np.random.default_rng(0).dirichlet([12, 6, 1], 200), columns=list("abc"))
    model = plom.fit(shares.assign(y=shares.a + shares.b**2), rules="auto", epsilon=20)
    with pytest.warns(plom.PlomWarning) as caught:
        plom.conditional(model, given={"a": 0.7, "b": [0.25, 0.31]}, features="y", seed=0)
    assert any("b = 0.31 is impossible" in str(x.message) for x in caught)
