"""Runs that failed, results that are lacking, and inputs that do not apply."""

import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import plom_dist as plom
from plom_dist.generators.base import law_of
from plom_dist.regression.probit import Probit
from plom_dist.tables import as_table
from tests.allowed import allows
from tests.limit_states import crashing

CASES = Path(__file__).parents[2] / "data/cases"


def case(name):
    return plom.read_table(CASES / f"{name}.csv", keep_incomplete=True)


def reloaded(model, tmp_path):
    plom.save(model, tmp_path / "model.zarr")
    return plom.load(tmp_path / "model.zarr")


class TestFailedRuns:
    @pytest.fixture(scope="class")
    @classmethod
    def corner(cls):
        return plom.learn(case("failed_corner"), inputs="step,relax", steps=3, m=150)

    def test_the_best_design_runs(self, corner):
        best = plom.optimize(corner, minimize="runtime", over="step,relax")
        assert best.feasible and 1.4 < sum(best.design.values()) < 1.5
        assert best.statements.value.iloc[0] == pytest.approx(5.25, rel=0.06)
        bold = plom.optimize(corner, minimize="runtime", over="step,relax", confidence=0.5)
        assert list(bold.design.values()) == pytest.approx([1, 0.5], abs=0.06)
        assert "of the runs fail" in plom.summarize(best)

    def test_a_prediction_has_its_chance(self, corner, tmp_path):
        given = {"step": [0.3, 0.9], "relax": [0.3, 0.9]}
        safe, doomed = plom.predict(reloaded(corner, tmp_path), given=given).failure_chance
        assert safe < 0.01 and doomed > 0.95
        assert plom.predict(corner, given={"step": 0.9}).failure_chance[0] == pytest.approx(
            0.4, abs=0.08
        )

    def test_the_inputs_keep_their_law(self, corner):
        assert corner.learned["groups"] == [["step"], ["relax"]]
        assert len(corner.learned["failed"]) == case("failed_corner").runtime.isna().sum()
        assert "of the runs fail" in plom.summarize(plom.sensitivity(corner))

    @allows("do not reach")
    def test_the_worst_case_holds_what_the_crashes_hid(self):
        model = plom.learn(crashing("A hole", 200, 100), inputs={"a,b,c": "uniform(0, 1)"})
        y = crashing("A hole", 10**6, 0, whole=True).stress
        asked = {"mean(stress)": y.mean(), "P(stress > 2.4)": np.mean(y > 2.4)}
        asked["quantile(stress, 0.97)"] = y.quantile(0.97)
        found = plom.estimate(model, of=list(asked)).assign(truth=asked.values())
        assert found.eval("worst_low < high < truth < worst_high").all()
        assert found.failed_share.iloc[0] == pytest.approx(0.1, abs=0.03)
        assert (
            found.worst_high.iloc[1] < found.value.iloc[1] + 0.2
            and found.worst_high.iloc[2] == np.inf
        )

    @allows("do not reach")
    def test_the_worst_case_is_narrow_far_from_the_crashes_and_wide_among_them(self):
        """No run crashes where a·b < 0.45, and all do where it is over 0.85."""
        model = plom.learn(crashing("A bent edge", 100, 100), inputs={"a,b,c": "uniform(0, 1)"})
        far, among = (
            plom.estimate(model, of="P(stress > 3)", given={"a": x, "b": x})
            for x in ([0.3, 0.5], 0.95)
        )
        assert (far.failed_high < 0.01).all() and (far.worst_high < 0.01).all()
        assert among.failed_high.item() > 0.99 and among.worst_high.item() > 0.99

    def test_failures_at_random_bar_no_design(self):
        data = crashing("A hole", 100, 100, whole=True).drop(columns="stress")
        data.loc[::7, "runtime"] = np.nan
        model = plom.learn(data, inputs={"a,b,c": "uniform(0, 1)"})
        best = plom.optimize(model, minimize="runtime", over="a,b")
        assert best.feasible and list(best.design.values()) == pytest.approx([0.85, 0.85], abs=0.02)


def test_a_constant_chance_has_the_posterior_that_quadrature_gives():
    marks, offsets = np.arange(40) < 6, np.linspace(-6, 6, 4001)
    weights = norm.pdf(offsets, 0, 2) * norm.cdf(offsets) ** 6 * norm.sf(offsets) ** 34
    probit = Probit.of(np.zeros((40, 1)), marks, np.ones(1), 0.0)
    assert probit.evidence == pytest.approx(np.log(np.trapezoid(weights, offsets)), abs=0.02)
    assert probit.chances(np.zeros((1, 1))) == pytest.approx(
        np.average(norm.cdf(offsets), weights=weights), 0.01
    )


class TestLackingResults:
    @pytest.fixture(scope="class")
    @classmethod
    def model(cls):
        with pytest.warns(
            plom.PlomWarning, match="taken for the responses: 'conversion', 'purity'"
        ):
            return plom.learn(case("partial_outputs"), steps=3, m=150)

    def test_each_response_rests_on_all_its_rows(self, model, tmp_path):
        model = reloaded(model, tmp_path)
        assert [len(x.regression.fit.errors) for x in law_of(model).trends] == [150, 30]
        found = plom.estimate(model, of=["conversion", "purity"])
        assert found.raw_rows.tolist() == [150, 30] and "failed_share" not in found
        assert found.raw.tolist() == pytest.approx(case("partial_outputs").mean()[-2:].tolist())

    def test_stand_ins_do_not_flatter_a_trend(self):
        """If they counted, √(40/120) of the noise would be left.

        A trend of 40 rows now and then follows their noise, so the median table is judged.
        """
        models, ratios = [], []
        for seed in range(0, 10, 2):
            x = np.random.default_rng(seed).random((120, 2))
            noise = np.random.default_rng(seed + 1).normal(0, 0.1, 120)
            data = pd.DataFrame(x, columns=["a", "b"]).eval("u = a * b")
            data["v"] = (data.a + noise)[:40]
            models.append(plom.learn(data, inputs="a,b", steps=3, m=120))
            rows = plom.draw(models[-1], count=3000, seed=0)
            ratios.append((rows.v - rows.a).std() / noise[:40].std())
        assert np.median(ratios) == pytest.approx(1, abs=0.1)
        scores = plom.validate(models[0], seed=0).sel(feature="v")
        assert scores.trend_miss_held > 0.2 and 0.7 < scores.in_band <= 1


class TestInputsThatDoNotApply:
    DATA = case("inactive_inputs")

    @pytest.fixture(scope="class")
    @classmethod
    def model(cls):
        return plom.learn(cls.DATA, steps=3, m=120)

    def check(self, rows):
        assert (rows.size2.isna() == (rows.stages < 2)).all()
        assert (rows.size3.isna() == (rows.stages < 3)).all() and rows.gain.notna().all()

    def test_all_rows_count(self, model):
        assert model.n_samples == 120 and model.learned["responses"]["gain"] < 0.02
        found = plom.predict(model, given=self.DATA.drop(columns="gain"))
        np.testing.assert_allclose(found.gain, self.DATA.gain, atol=0.01)
        assert not found.beyond_data.any()
        with pytest.raises(plom.PlomError, match="in row 1, 'size2' is empty"):
            plom.predict(model, given={"stages": 2, "size1": 2, "size2": np.nan})

    @pytest.mark.parametrize("ending", ["csv", "xlsx", "parquet", "zarr"])
    def test_written_rows_leave_them_empty(self, model, tmp_path, ending):
        path = tmp_path / f"rows.{ending}"
        values = plom.sample(reloaded(model, tmp_path), realizations=3, seed=0, out=path).compute()
        self.check(rows := pd.DataFrame(np.concatenate(values), columns=model.columns))
        if ending != "zarr":
            np.testing.assert_array_equal(plom.read_table(path, keep_incomplete=True), rows)

    def test_drawn_rows_and_designs_do(self, model):
        self.check(plom.draw(model, count=500, seed=0))
        self.check(plom.draw(model, count=50, given={"stages": 2}, seed=0))
        design = plom.optimize(model, minimize="gain", over="stages,size*").design
        self.check(pd.DataFrame([design | {"gain": 0}]))
        assert design["stages"] == 1

    @allows("beyond the data")
    def test_a_label_may_be_one(self, tmp_path):
        a, coated, zinc = np.random.default_rng(0).random((3, 60)) - [[0], [0.4], [0.5]]
        coat = np.where(coated > 0, np.where(zinc > 0, "zinc", "paint"), None)
        data = pd.DataFrame(
            {
                "a": a,
                "coated": coated > 0,
                "coat": coat,
                "y": a + 2 * (coat == "zinc") + (coated > 0),
            }
        )
        model = plom.learn(data, inputs="a,coated,coat", steps=3, m=60)
        plom.write_samples(model, tmp_path / "rows.csv", count=300, seed=0)
        for rows in plom.draw(model, count=300, seed=0), pd.read_csv(tmp_path / "rows.csv"):
            assert (rows.coat.isna() == (rows.coated == 0)).all()
            np.testing.assert_allclose(
                rows.y, rows.a + 2 * (rows.coat == "zinc") + rows.coated, atol=0.02
            )


def test_fit_names_the_way_forward():
    with pytest.raises(plom.PlomError, match="use `learn`, which takes empty cells"):
        plom.fit(case("failed_corner"))


@pytest.mark.parametrize("inputs", [None, "step,relax"])
def test_an_input_may_not_be_lacking(inputs):
    data = case("failed_corner")
    data.loc[4, "step"] = np.nan
    with pytest.raises(plom.PlomError, match="'step' is empty in row 5"):
        plom.learn(data, inputs=inputs)


def test_a_word_counts_as_empty_and_a_mistyped_number_does_not():
    with pytest.warns(plom.PlomWarning, match="'diverged'.* count as empty"):
        read = as_table({"a": [1, 2.5, 3], "y": [1, "diverged", 2]}, keep_incomplete=True)
    assert read.y.isna().tolist() == [False, True, False]
    with pytest.raises(plom.PlomError, match=r"'1\.2\.3'"):
        as_table({"a": [1, 2.5, 3], "y": [1, "1.2.3", 2]}, keep_incomplete=True)


UNIT = {"a": "uniform(0, 1)", "b": "uniform(0, 1)"}


def square(count=40):
    a, b = np.random.default_rng(0).random((2, count))
    return pd.DataFrame({"a": a, "b": b, "y": a + 2 * b + 0.3 * a * b, "z": (a - 0.3) ** 2 + 1 - b})


def test_crashes_that_left_a_status_are_pointed_out():
    data = square().eval("seconds = 5 + a * b")
    data.loc[data.a > 0.8, ["y", "z"]] = np.nan
    with pytest.warns(plom.PlomWarning, match="lie at particular inputs, as crashes do"):
        plom.learn(data, inputs=UNIT)
    model = plom.learn(data, inputs=UNIT, failed=np.flatnonzero(data.a > 0.8) + 1)
    assert plom.optimize(model, over="a,b", maximize="y").design["a"] < 0.85


@pytest.mark.parametrize("roles", [{"inputs": UNIT}, {"responses": "y,z"}])
@pytest.mark.slow
def test_the_values_of_failed_rows_do_not_widen_a_posterior(roles):
    data = square()
    data.loc[[6, 20], ["y", "z"]] = 3000.0
    with warnings.catch_warnings(action="ignore", category=plom.PlomWarning):
        model = plom.learn(data, failed=[7, 21], **roles)
        readings = pd.DataFrame({"y": [1.574, 1.576, 1.575], "z": [0.541, 0.539, 0.54]})
        found = plom.calibrate(model, observed=readings, repeated=True, error="unknown")
    assert found.calibration["intervals"]["a"] == pytest.approx([0.5, 0.5], abs=0.02)


class TestAnInputThatMayNotApply:
    @pytest.fixture(scope="class")
    @classmethod
    def model(cls):
        data = square(60).assign(stages=[1, 2] * 30)
        data["size"] = data.pop("b").where(data.stages == 2)
        data = data.drop(columns="z").assign(y=data.a + 1 + (3 * data["size"]).fillna(0))
        laws = {"a": "uniform(0, 1)", "size": "uniform(0, 1)", "stages": "levels(1, 2)"}
        return plom.learn(data, inputs=laws)

    def test_it_is_given_only_with_its_level(self, model):
        for ask in (plom.predict, plom.conditional, partial(plom.draw, count=10)):
            with pytest.raises(plom.PlomError, match="only at some levels of 'stages'"):
                ask(model, given={"size": 0.5})
        found = plom.estimate(model, of="mean(y)", given={"size": 0.5, "stages": 2})
        assert found.value.item() == pytest.approx(3, abs=0.02)

    @pytest.mark.parametrize("given", [None, {"stages": 1}])
    def test_it_is_asked_about_only_where_it_applies(self, model, given):
        with pytest.raises(plom.PlomError, match="a level at which it applies"):
            plom.estimate(model, of="P(size > 0.5)", given=given)

    def test_a_measurement_may_lack_it(self, model):
        observed = pd.DataFrame({"stages": [1, 2], "size": [np.nan, 0.5], "y": [1.3, 2.8]})
        found = plom.calibrate(model, observed=observed, error={"y": 0.01})
        assert found.calibration["intervals"]["a"] == pytest.approx([0.28, 0.32], abs=0.01)
        with pytest.raises(plom.PlomError, match="in row 1, 'size' is empty"):
            plom.calibrate(model, observed=observed.assign(stages=2), error={"y": 0.01})
