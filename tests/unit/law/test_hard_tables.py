"""Simulators that buckle, and tables that are designs, against the formulas that made them."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import plom_dist as plom
from plom_dist.columns.logarithms import Logarithms
from plom_dist.columns.repeats import families
from plom_dist.generators.base import law_of
from plom_dist.law.branch import Branch
from plom_dist.law.response import Scale
from plom_dist.validation.folds import folds_of
from tests import hard
from tests.allowed import allows
from tests.simulators import resonance_table, table

CASES = Path(__file__).parents[2] / "data/cases"
BUCKLING = hard.PROBLEMS["buckling"]
fitted = partial(plom.fit, rules="auto", epsilon=100)


def case(name):
    return plom.read_table(CASES / f"{name}.csv")


def responses(model):
    return [model.columns[x.columns[0]] for x in law_of(model).structure.trends]


def forecast(model, new):
    """The error in spreads, and the share in the 90% band."""
    ours = plom.predict(model, given=new.drop(columns="y"))
    error = np.sqrt(np.mean((ours.y - new.y) ** 2)) / new.y.std()
    return error, new.y.between(ours.y_q05, ours.y_q95).mean()


class TestARareBranch:
    DATA = BUCKLING.table(200, 2)
    BUCKLED = (np.flatnonzero(DATA.y > 3) + 1).tolist()

    @pytest.fixture(scope="class")
    @classmethod
    def model(cls):
        with pytest.warns(plom.PlomWarning, match="on a rare branch"):
            return plom.learn(cls.DATA.assign(z=np.sqrt(cls.DATA.y)), steps=3, m=200)

    @allows("rare branch", "do not reach")
    def test_a_risk_counts_it(self, model):
        assert model.learned["wild_rows"] == self.BUCKLED
        risk = plom.estimate(model, of="P(y > 3)").iloc[0]
        assert 0 < risk.low < np.mean(BUCKLING.new_rows(200_000).y > 3) < risk.high < 0.07

    @allows("rare branch", "do not reach", "rests on a tail")
    @pytest.mark.slow
    def test_its_chance_follows_the_load(self, model):
        low, high = plom.estimate(model, of="P(y > 3)", given={"aa": [0.8, 1.3]}).itertuples()
        others = BUCKLING.new_rows(200_000).to_numpy().T[1:-1]
        assert low.value < 0.005 and high.value > 0.05
        assert high.low < np.mean(hard.buckling([1.3, *others], None) > 3) < high.high

    def test_rows_take_it_in_all_responses_at_once_also_from_a_store(self, model, tmp_path):
        plom.save(model, tmp_path / "model.zarr")
        rows, again = (
            plom.draw(x, count=10_000, seed=0) for x in (model, plom.load(tmp_path / "model.zarr"))
        )
        pd.testing.assert_frame_equal(rows, again)
        buckled, share = rows[rows.y > 3], len(self.BUCKLED) / 200
        assert share / 2 < len(buckled) / len(rows) < 2 * share
        assert np.mean(np.isclose(buckled.z**2, buckled.y, rtol=0.01)) > 0.8
        unbuckled = buckled.aa * buckled.ad**3 / buckled.ab / buckled.ac
        np.testing.assert_allclose(buckled.y, 3 * unbuckled, rtol=0.01)

    @pytest.mark.slow
    def test_rows_that_are_named_as_failed_do_not_count(self, tmp_path):
        model = plom.learn(self.DATA, failed=self.BUCKLED, steps=3, m=200)
        plom.save(model, tmp_path / "model.zarr")
        model = plom.load(tmp_path / "model.zarr")
        assert (model.learned["failed"], model.learned["wild_rows"]) == (self.BUCKLED, [])
        assert plom.draw(model, count=5000, seed=0).y.max() < 3
        mean = plom.estimate(model, of="y").iloc[0]
        assert mean.raw == pytest.approx(self.DATA.y[self.DATA.y < 3].mean())

    @pytest.mark.parametrize(
        ("failed", "message"),
        [(0, "failed"), (201, "200"), ("1-190", "must leave"), ([True] * 200, "no mask")],
    )
    def test_mistakes_in_naming_them(self, failed, message):
        with pytest.raises(plom.PlomError, match=message):
            plom.learn(self.DATA, failed=failed)

    @pytest.mark.parametrize("slope", [0, 3])
    def test_the_chance_has_a_cause_only_where_the_rows_show_one(self, slope):
        rng = np.random.default_rng(0)
        x = rng.normal(size=(1000, 3))
        on = rng.random(1000) < expit(slope * x[:, 2] - 3 - slope)
        values = np.ones((on.sum(), 1))
        branch = Branch.of(x[~on], x[on], 0 * values, values, Logarithms.none(1))
        chances = branch.chances(np.array([[0, 0, -1.0], [0, 0, 2.0]]))
        truth = expit(slope * np.array([-1, 2]) - 3 - slope)
        np.testing.assert_allclose(chances, truth, rtol=0.4, atol=0.005)


@allows("rare branch", "far off", "beyond the data")
def test_a_mistyped_input_makes_no_vast_branch():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 3)), columns=[*"abc"])
    data["y"] = data.a + np.sin(data.b) * data.c
    new = data[:20].copy()
    data.loc[50, "a"] = 30
    predicted = plom.predict(fitted(data), given=new[[*"abc"]], quantiles=[0.002, 0.998])
    assert predicted.filter(like="y_q").abs().max(axis=None) < 15
    assert (predicted.y - new.y).abs().max() < 0.3


@allows("rests on", "do not reach")
@pytest.mark.slow
def test_no_interval_rules_out_what_the_rows_say():
    """A function that singles out the table's own rows, which no learned row equals."""
    data = table("circuit", 60, 0)
    own = {"own": lambda rows: rows.x1.isin(data.x1[:30]).astype(float)}
    found = plom.estimate(fitted(data), of="P(own > 0.5)", function=own).iloc[0]
    assert found.value < 0.05 and found.raw == 0.5
    assert found.high == pytest.approx(0.368, abs=0.001)  # Clopper and Pearson's for 30 of 60


class TestRepeatedRuns:
    NEW = case("replicates_heldout").rename(columns={"true_y": "y"})

    @allows("beyond the data", "hardly predict")
    @pytest.mark.parametrize("name", ["replicates", "near_duplicates"])
    def test_inputs_stay_inputs_and_the_claim_is_not_flattered(self, name):
        model = fitted(case(name))
        error, _ = forecast(model, self.NEW)
        assert responses(model) == ["y"] and error < 0.4
        assert law_of(model).trends[0].error > error / 2

    @pytest.mark.parametrize("name", ["replicates", "near_duplicates"])
    def test_a_design_is_held_out_whole(self, name):
        folds = folds_of(case(name).to_numpy(), 0).reshape(30, 6)
        assert (folds == folds[:, :1]).all() and len(set(folds[:, 0])) == 5

    @pytest.mark.parametrize("decimals", [1, 2, 9])
    def test_rounding_makes_no_families(self, decimals):
        rows = np.random.default_rng(0).normal(size=(300, 5)).round(decimals)
        assert families(rows).max() == 299

    def test_nor_does_a_curve_on_which_rows_crowd(self):
        t = np.random.default_rng(0).random((300, 1))
        assert families(np.sin(t + np.arange(8))).max() == 299

    @pytest.mark.slow
    def test_a_design_for_sobol_indices(self):
        indices = plom.sensitivity(fitted(case("cross_sampled"))).sel(feature="y")
        truth = [0.762, 0.190, 0.048, 0]
        assert indices.input.values.tolist() == [*"abcd"]
        assert ((indices.total_low <= np.add(truth, 1e-3)) & (truth <= indices.total_high)).all()


class TestAFactorial:
    @allows("beyond the data")
    @pytest.mark.parametrize("count", [81, 256])
    def test_between_its_levels(self, count):
        problem = hard.PROBLEMS["factorial"]
        error, band = forecast(fitted(problem.table(count, 0)), problem.new_rows())
        assert error < 0.03 and band > 0.7

    ASKED = {"maximize": "conversion", "over": "temp,time,ratio,ph"}  # noqa: RUF012

    @allows("beyond the data")
    def test_the_best_design_lies_between_them(self):
        with pytest.warns(plom.PlomWarning, match="between the table's levels of 'temp'"):
            best = plom.optimize(fitted(case("factorial3")), **self.ASKED)
        assert best.statements.low.item() < 91.0 < best.statements.high.item() < 92
        assert best.design["temp"] == pytest.approx(187.5, abs=2)

    def test_unless_they_are_stated(self):
        rules = "auto,temp=levels,time=levels,ratio=levels,ph=levels"
        best = plom.optimize(fitted(data := case("factorial3"), rules=rules), **self.ASKED)
        assert len(data.merge(pd.DataFrame([best.design]))) == 1


class TestLogarithms:
    def test_they_go_on_straight_from_twice_the_largest_row(self):
        values, subgroups = np.array([[1.0], [10.0]]), np.zeros(2, int)
        scale = Scale.of(values, Logarithms.of(values, np.array([True])), subgroups, 1)
        far = scale.apply(np.array([[15.0], [20 * np.exp(50)]]), subgroups)
        np.testing.assert_allclose(scale.undo(far, subgroups), [[15], [20 * 51]])

    @pytest.mark.slow
    def test_an_empty_list_turns_them_off(self):
        data = table("borehole", 40, 0)
        models = (plom.learn(data, steps=3, m=40, **x) for x in ({}, {"log": []}, {"log": "none"}))
        assert [law_of(x).structure.responses[0].form == "log" for x in models] == [1, 0, 0]

    @allows("do not reach", "far off", "hardly predict", "scored better", "flawed")
    @pytest.mark.slow
    def test_a_skewed_response(self):
        model = plom.learn(case("skewed_response"), responses="error", steps=3, m=100)
        spread, indices = plom.estimate(model, of="std(error)").iloc[0], plom.sensitivity(model)
        assert spread.low < 0.010 < spread.high < 0.03
        assert (indices.total + indices.unexplained).max() < 1.01


@allows("beyond the data")
@pytest.mark.parametrize(("name", "count"), [("sparse_20", 60), ("sparse_40", 200)])
def test_the_few_inputs_that_matter_are_found(name, count):
    model = fitted(hard.PROBLEMS[name].table(count, 0))
    assert responses(model) == ["y"] and forecast(model, hard.PROBLEMS[name].new_rows())[0] < 0.1


def test_inputs_that_depend_on_each_other_stay_inputs():
    assert responses(fitted(hard.PROBLEMS["helix"].table(100, 0))) == ["y"]


def test_a_weak_response_is_found_by_its_place_and_said_to_be_weak():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.random((200, 3)), columns=[*"abc"])
    model = fitted(data.assign(y=data.a + rng.normal(0, 0.4, 200)))
    with pytest.warns(plom.PlomWarning, match=r"hardly predict .*'y' \(\d\d%\)"):
        predicted = plom.predict(model, given=data[:5])
    np.testing.assert_allclose(predicted.y_std, 0.4, rtol=0.25)


@allows("beyond the data", "hardly predict", "rare branch", "There are only")
@pytest.mark.slow
def test_the_band_holds_on_small_tables():
    """A table's share scatters by about 0.1, so the mean of 12 does by 0.03."""
    problems = [hard.PROBLEMS[name] for name in ("post_buckling", "heavy_noise", "four_branch")]
    bands = [forecast(fitted(x.table(30, k)), x.new_rows())[1] for x in problems for k in range(4)]
    assert 0.81 < np.mean(bands) < 0.97


@allows("There are only", "can show a trend")
@pytest.mark.slow
def test_a_noisy_curve_is_marked_where_it_sends_an_input_astray():
    data, new = resonance_table(100, 0), resonance_table(50, 1)
    curves = new.iloc[:, 3:]
    noisy = curves + 0.1 * curves.std().max() * np.random.default_rng(0).normal(size=curves.shape)
    with pytest.warns(plom.PlomWarning, match="beyond the data"):
        predicted = plom.predict(fitted(data), given=noisy)
    inputs = data.columns[:3]
    astray = (abs(predicted[inputs] - new[inputs]) > data[inputs].std()).any(axis=1)
    assert astray.any() and predicted.beyond_data[astray].all()


@pytest.mark.slow
def test_validate_shows_how_often_the_band_holds(tmp_path):
    data = table("circuit", 150, 0)
    data["y"] += 0.1 * np.random.default_rng(0).normal(size=150)
    scores = plom.validate(plom.learn(data, steps=3, m=150))
    share = scores.in_band.dropna("feature")
    assert share.feature.item() == "y" and abs(share.item() - 0.9) < 3 * 0.025
    plom.write_report(scores, tmp_path / "page.html")
    assert f"The 90% band holds {share.item():.0%}" in (tmp_path / "page.html").read_text()


class TestFloorsAndFoundBounds:
    def test_a_force_that_sinks_to_zero_has_the_zeros_in_its_trend(self):
        contact = hard.PROBLEMS["contact"]
        model = fitted(contact.table(60, 103))
        assert forecast(model, contact.new_rows())[0] < 0.25
        assert law_of(model).trends[0].through_floor

    def test_one_that_jumps_to_zero_has_not(self):
        x = hard.uniform(3)(120, np.random.default_rng(0))
        model = fitted(x.assign(y=(2 + x.ab * x.ac) * (x.aa > 0.4)))
        on = plom.predict(model, given={"aa": [0.5, 0.9], "ab": 0.5, "ac": 0.5})
        np.testing.assert_allclose(on.y_q50, 2.25, atol=0.01)

    @allows("beyond the data")
    @pytest.mark.parametrize("bend", [0, 0.3])
    def test_a_margin_that_is_positive_in_every_row_may_be_predicted_negative(self, bend):
        x = hard.uniform(2)(300, np.random.default_rng(0))
        data = x.assign(y=1.5 - x.aa - x.ab + bend * np.sin(3 * x.aa)).query("y > 0")[:80]
        worst = plom.predict(fitted(data), given={"aa": 0.95, "ab": 0.95})
        assert worst.y[0] == pytest.approx(-0.4 + bend * np.sin(2.85), abs=0.02)


@allows("do not reach")
def test_a_small_table_says_that_it_may_not_have_seen_a_tail():
    with pytest.warns(plom.PlomWarning, match="30 runs may never have reached.* up to 10%"):
        plom.estimate(fitted(BUCKLING.table(30, 100)), of="quantile(y, 0.98)")


@allows("may never have reached", "do not reach")
def test_the_tail_on_a_thin_manifold_is_within_its_interval():
    helix = hard.PROBLEMS["helix"]
    found = plom.estimate(fitted(helix.table(60, 100)), of="quantile(y, 0.98)").iloc[0]
    assert found.low < helix.new_rows(100_000).y.quantile(0.98) < found.high
