"""`estimate` and `sensitivity`, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import plom_dist as plom
from tests.allowed import allows
from tests.simulators import resonance_table, table

slow = pytest.mark.slow
TAIL = "rests on"


def sums(count, seed, correlation=0.0):
    """y = a + 2 b + 0.5 noise, of normal inputs."""
    a, b, noise = np.random.default_rng(seed).standard_normal((3, count))
    b = correlation * a + np.sqrt(1 - correlation**2) * b
    return pd.DataFrame({"a": a, "b": b, "y": a + 2 * b + 0.5 * noise})


@pytest.fixture(scope="module")
def model():
    return plom.fit(sums(200, 0))


def assert_near(found, truth):
    """Within four standard errors, as each interval gives them."""
    assert (found.value - 2.1 * (found.value - found.low) <= truth).all(), found
    assert (found.value + 2.1 * (found.high - found.value) >= truth).all(), found


def test_a_means_interval_is_students(model):
    found, y = plom.estimate(model, of="mean(y)"), model.data[:, 2]
    width = 2 * 1.96 * y.std() / np.sqrt(200)
    assert (found.high - found.low).item() == pytest.approx(width, rel=0.45)  # 64 models: ± 11%
    assert found.raw.item() == pytest.approx(y.mean()) and found.raw_rows.item() == 200
    assert plom.summarize(found).startswith("mean(y) = ")
    assert plom.to_dict(found)["estimates"][0]["value"] == found.value.item()


@slow
@allows(TAIL)
@pytest.mark.parametrize("correlation", [0, 0.7])
def test_intervals_hold_the_truth_and_are_no_wider_than_that_takes(correlation):
    law, held, misses = stats.norm(0, np.sqrt(5.25 + 4 * correlation)), [], []
    asked = {
        "mean(y)": 0,
        "std(y)": law.std(),
        "P(y > 3)": law.sf(3),
        "quantile(y, 0.02)": law.ppf(0.02),
    }
    for seed in range(12):
        found = plom.estimate(plom.fit(sums(80, seed, correlation)), of=list(asked))
        truth = np.array(list(asked.values()))
        held.append((found.low <= truth) & (truth <= found.high))
        misses.append((found.value - truth) / (found.high - found.low) * 4)
    assert np.mean(held) > 0.95 - 4 * np.sqrt(0.95 * 0.05 / 24)  # a table's four count as two
    assert np.sqrt(np.mean(np.square(misses))) > 0.5


def test_given_values_and_a_function(model):
    def twice(rows):
        return 2 * rows.y

    asked = ["P(y > 1)", "mean(twice)", lambda rows: rows.y**2]
    found = plom.estimate(model, of=asked, given={"a": [0, 1]}, function=twice)
    assert found.a.tolist() == [0, 0, 0, 1, 1, 1] and set(found.raw_rows) == {20}
    assert_near(found, [stats.norm.sf(4.25**-0.5), 0, 4.25, 0.5, 2, 5.25])


def test_a_given_response_tells_of_an_input(model):
    assert_near(plom.estimate(model, of="b", given={"y": 2.0}), 2 * 2 / 5.25)


@allows(TAIL)
def test_a_population_replaces_the_learned_law():
    model, population = plom.fit(table("circuit", 80, 0)), table("circuit", 200_000, 1)
    population = population[population.x1 > 100]
    found = plom.estimate(model, of="quantile(y, 0.99)", population=population.drop(columns="y"))
    assert abs(found.value.item() - population.y.quantile(0.99)) < 0.02 * population.y.std()
    assert (found.high - found.low).item() < 0.1 * population.y.std()
    few = plom.estimate(model, of="y", population=population.drop(columns="y").head(100))
    assert 0.5 < (few.high - few.low).item() / (4 * population.y.std() / 10) < 1.6


@allows("may never have reached")
def test_a_margin_that_no_row_breaks_is_not_therefore_safe():
    load, strength = np.random.default_rng(0).normal([10, 13.7], 1, (60, 2)).T
    data = pd.DataFrame({"load": load, "strength": strength, "margin": strength - load})
    assert data.margin.min() > 0
    with pytest.warns(plom.PlomWarning, match=TAIL):
        found = plom.estimate(plom.fit(data, rules="auto"), of=["P(margin < 0)", "P(margin < -1)"])
    assert 0 < found.value.iloc[0] < found.high.iloc[0] < 0.1 and found.raw.max() == 0
    assert_near(found, stats.norm.sf(np.array([3.7, 4.7]) / 2**0.5))


@slow
def test_it_warns_of_what_the_data_do_not_reach(model):
    with pytest.warns(plom.PlomWarning, match="'b' is out of its range"):
        plom.estimate(model, of="quantile(b, 0.999)")
    with pytest.warns(plom.PlomWarning, match="only 0 of"):
        never = plom.estimate(model, of="P(b > 1000)")
    assert never.low.item() == 0 < never.high.item() < 1e-3
    with pytest.warns(plom.PlomWarning, match="a = 9 lies beyond"):
        plom.estimate(model, of="y", given={"a": 9})
    with pytest.warns(plom.PlomWarning, match="population's rows lie beyond"):
        plom.estimate(model, of="y", population=5 + sums(99, 1)[["a"]])
    with pytest.warns(plom.PlomWarning, match="has the response 'y'"):
        plom.estimate(model, of="y", population=sums(99, 1))


@slow
@allows("drawn directly")
def test_learned_and_calibrated_models(model):
    asked = {"of": ["y", "P(y > 1)"]}
    learned, fitted = plom.learn(sums(60, 0), steps=3, m=60), plom.fit(sums(60, 0), rules="auto")
    np.testing.assert_array_equal(plom.estimate(learned, **asked), plom.estimate(fitted, **asked))
    assert_near(plom.estimate(plom.calibrate(model, mean={"b": 0.7}), of=["b", "y"]), [0.7, 1.4])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"of": []}, "must have a statement"),
        ({"of": None}, "must be a statement"),
        ({"of": "y", "function": lambda rows: rows.y}, "no statement names it"),
        ({"of": "y", "function": {"y": lambda rows: rows.y}}, "a column already"),
        ({"of": lambda rows: rows.z}, "The function failed"),
        ({"of": "y", "given": sums(2, 0)}, "use `predict`"),
        ({"of": "y", "population": sums(3, 0)[["a"]]}, "has 3 rows"),
        ({"of": "y", "population": sums(30, 0)[["a"]], "given": {"a": 0}}, "in both"),
    ],
)
def test_bad_input(model, options, cause):
    with pytest.raises(plom.PlomError, match=cause):
        plom.estimate(model, **options)


class TestSensitivity:
    def test_shares_of_a_sum_with_noise(self, model, tmp_path):
        found = plom.sensitivity(model).sel(feature="y")
        for name, truth in (("first_order", [1, 4]), ("total", [1, 4]), ("unexplained", 0.25)):
            own = {
                x: np.atleast_1d(found[name + end])
                for x, end in (("value", ""), ("low", "_low"), ("high", "_high"))
            }
            assert_near(pd.DataFrame(own), np.divide(truth, 5.25))
        assert plom.summarize(found).startswith("y depends most on b (7")
        bars = plom.figures.sensitivity(found).axes[0].patches
        assert bars[2].get_width() == found.total.sel(input="b")
        plom.save(found, tmp_path / "indices.csv")
        np.testing.assert_allclose(pd.read_csv(tmp_path / "indices.csv").total, found.total)

    @slow
    def test_ishigamis_published_indices(self):
        found = plom.sensitivity(plom.fit(table("ishigami", 200, 0)))
        np.testing.assert_allclose(found.first_order[0], [0.3139, 0.4424, 0], atol=0.04)
        np.testing.assert_allclose(found.total[0], [0.5576, 0.4424, 0.2437], atol=0.04)

    @pytest.mark.slow
    def test_inputs_that_depend_on_each_other_count_as_one(self):
        data = sums(150, 0, 0.7)
        data.insert(0, "c", c := np.random.default_rng(9).standard_normal(150))
        found = plom.sensitivity(plom.fit(data.assign(y=data.y + 2 * c)))
        assert found.input.values.tolist() == ["c", "a + b"]
        np.testing.assert_allclose(found.total[0], np.array([4, 7.8]) / 12.05, atol=0.15)

    def test_a_noisy_response_must_be_named(self):
        data = sums(100, 0)
        model = plom.fit(data.assign(y=data.y + 4 * np.random.default_rng(9).standard_normal(100)))
        with pytest.raises(plom.PlomError, match="Name the responses"):
            plom.sensitivity(model)
        with pytest.warns(plom.PlomWarning, match="No input explains"):
            found = plom.sensitivity(model, features="y")
        assert found.unexplained.item() == pytest.approx(16.25 / 21.25, abs=0.25)

    @slow
    def test_along_a_curve(self):
        found = plom.sensitivity(plom.fit(resonance_table(100, 0).iloc[:, :60]))
        # Far below the peak, the amplitude is 1 / stiffness.
        assert found.first_order.sel(feature="amplitude_1", input="stiffness") > 0.98
        line = plom.figures.sensitivity(found).axes[1].lines[0]
        np.testing.assert_array_equal(line.get_ydata(), found.total.sel(input="stiffness"))
