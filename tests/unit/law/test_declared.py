"""Declared inputs, their laws and limits, against the formulas that made the tables."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import plom_dist as plom
from tests.allowed import allows
from tests.limit_states import STATES

CASES = Path(__file__).parents[2] / "data/cases"
NORMAL = {"a": "normal(0, 1)", "b": "normal(0, 1)"}
pytestmark = allows("do not reach", "may never have reached")


def plane(count=60, seed=0):
    """A design, which is no sample of any law that is declared here."""
    a, b = np.random.default_rng(seed).uniform(-5, 5, (2, count))
    return pd.DataFrame({"a": a, "b": b, "y": a + 2 * b})


class TestTargetedRuns:
    @pytest.fixture(scope="class")
    @classmethod
    def model(cls):
        return plom.learn(
            plom.read_table(CASES / "targeted_runs.csv"), inputs=CASES / "targeted_runs.toml"
        )

    def test_the_risk_is_that_of_the_laws(self, model):
        def at_span(span):  # load span² - 6 stiffness is normal
            risk = stats.norm.sf(0, 10 * span**2 - 300, np.hypot(1.5 * span**2, 24))
            return risk * stats.norm.pdf(span, 4, 0.3)

        risk = plom.estimate(model, of="P(sag > 6)").iloc[0]
        assert risk.value == pytest.approx(integrate.quad(at_span, 2, 6)[0], rel=0.02)
        assert risk.high < 1.1 * risk.low and risk.raw == 0.09

    def test_rows_follow_them_also_from_a_store(self, model, tmp_path):
        plom.save(model, tmp_path / "model.zarr")
        rows, again = (
            plom.draw(x, count=5000, seed=0) for x in (model, plom.load(tmp_path / "model.zarr"))
        )
        pd.testing.assert_frame_equal(rows, again)
        assert stats.kstest(rows.load, stats.norm(10, 1.5).cdf).pvalue > 1e-4
        np.testing.assert_allclose(rows.sag, rows.load * rows.span**2 / rows.stiffness, rtol=1e-3)

    def test_a_store_of_other_laws_is_not_taken_for_it(self, tmp_path):
        plom.save(plom.learn(plane(), inputs=NORMAL), tmp_path / "model.zarr")
        with pytest.raises(plom.PlomError, match="what is declared"):
            plom.save(
                plom.learn(plane(), inputs=NORMAL | {"b": "normal(0, 1.1)"}),
                tmp_path / "model.zarr",
            )


@allows("leaves no real chance")
def test_indices_are_those_of_the_laws():
    model = plom.learn(plane(), inputs=NORMAL | {"b": "uniform(-1, 1)"})
    np.testing.assert_allclose(plom.sensitivity(model).total[0], [3 / 7, 4 / 7], atol=0.01)


@pytest.mark.parametrize(
    "inputs", ["a=normal(0, 1),b", ["a=normal(0,1)", "b"], {"a": stats.norm(), "b*": None}]
)
@pytest.mark.slow
def test_an_input_without_a_law_is_learned(inputs):
    data = plane().eval("z = a * b")
    rows = plom.draw(plom.learn(data, inputs=inputs, steps=3, m=60), count=3000, seed=0)
    assert [rows.a.std(), rows.b.std()] == pytest.approx([1, data.b.std()], rel=0.07)


class TestACorrelation:
    RHO = 2 * np.sin(np.pi * 0.6 / 6)

    @pytest.fixture(scope="class")
    @classmethod
    def model(cls, tmp_path_factory):
        path = tmp_path_factory.mktemp("laws") / "laws.toml"
        path.write_text(
            '[inputs]\na = "normal(0, 1)"\nb = "normal(0, 1)"\n[correlation]\na.b = 0.6\n'
        )
        return plom.learn(plane(), inputs=path)

    def test_rows_have_it(self, model):
        rows = plom.draw(model, count=10_000, seed=0)
        assert rows.a.corr(rows.b, "spearman") == pytest.approx(0.6, abs=0.03)

    def test_a_given_input_tells_of_the_other(self, model):
        mean, std = 1 + 2 * self.RHO, 2 * (1 - self.RHO**2) ** 0.5
        found = plom.estimate(model, of=["mean(y)", "std(y)"], given={"a": 1})
        assert found.value.tolist() == pytest.approx([mean, std], abs=0.01)
        assert plom.predict(model, given={"a": [1, -1]}).y.tolist() == pytest.approx(
            [mean, -mean], abs=0.02
        )
        assert plom.draw(model, count=2000, given={"a": 1}, seed=0).y.mean() == pytest.approx(
            mean, abs=0.05
        )

    @pytest.mark.slow
    def test_far_tails_on_either_side(self, model):
        law = stats.norm(0, (5 + 4 * self.RHO) ** 0.5)
        asked = [
            f"P(y > {law.isf(1e-6)})",
            f"P(y > {law.ppf(1e-5)})",
            "quantile(y, 1e-7)",
            "P(y > 99)",
        ]
        upper, lower, quantile, never = plom.estimate(model, of=asked).itertuples()
        assert [upper.value, 1 - lower.value] == pytest.approx([1e-6, 1e-5], rel=0.03)
        assert quantile.value == pytest.approx(law.ppf(1e-7), rel=2e-3)
        assert never.value == 0 and never.high == 1e-12


@pytest.mark.slow
def test_a_risk_of_one_in_a_million_counts_every_way_to_fail():
    state = STATES["Three ways to fail"]
    model = plom.learn(state.table(200, 100), inputs=state.laws)
    risk = plom.estimate(model, of=f"P(y > {state.level(1e-6)})").iloc[0]
    assert 1e-6 / 2 < risk.low < 1e-6 < risk.high < 2e-6
    assert risk.value == pytest.approx(1e-6, rel=0.15)


@pytest.mark.slow
def test_a_design_meets_a_rare_limit():
    model = plom.learn(plane(), inputs=NORMAL | {"a": "uniform(-5, 5)"})
    best = plom.optimize(model, maximize="a", over="a", subject_to="P(y > 8) <= 1e-6")
    assert best.feasible and best.design["a"] == pytest.approx(
        8 - 2 * stats.norm.isf(1e-6), abs=0.03
    )


def test_labels_take_their_declared_chances():
    data = plane().assign(wood=["oak", "pine"] * 30)
    data["y"] += 3 * (data.wood == "oak")
    model = plom.learn(data, inputs=NORMAL | {"wood": "levels(oak: 0.9, pine: 0.1)"})
    assert plom.estimate(model, of=["P(wood == oak)", "mean(y)"]).value.tolist() == pytest.approx(
        [0.9, 2.7], abs=0.01
    )


def test_a_small_factorial_takes_a_continuous_law():
    a, b = np.reshape(np.meshgrid(*[[0, 0.5, 1.0]] * 2), (2, -1))
    data = pd.DataFrame({"a": a, "b": b, "y": a + 2 * b})
    rows = plom.draw(plom.learn(data, inputs={"a,b": "uniform(0, 1)"}), count=900, seed=0)
    assert rows.a.nunique() == 900 and np.allclose(rows.y, rows.a + 2 * rows.b)


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        ({"inputs": "a,bb"}, "no column 'bb'. Did you mean 'b'"),
        ({"inputs": "a,b,y"}, "no response is left"),
        ({"inputs": ["a", "a=normal(0,1)"]}, "'a' is given twice"),
        ({"inputs": "a=normal(0,1"}, "brackets"),
        ({"inputs": "nowhere.toml"}, "cannot read nowhere.toml"),
        ({"inputs": {"a": "normal(0)"}}, "cannot use the law 'normal.0.' of 'a'"),
        ({"inputs": {"a": "normal(1e3, 1)"}}, "rows contradict the law .* of 'a'"),
        ({"inputs": "a,b", "responses": "y"}, "not both"),
        ({"inputs": "a,b", "correlation": "a,b=0.5"}, "'a' needs a law"),
        ({"inputs": NORMAL, "correlation": {("a", "b"): 2}}, "between -1 and 1"),
        ({"inputs": "a,b", "limits": "a <= b"}, r"row \d+ contradicts 'a <= b'"),
        ({"inputs": "a,b", "limits": "a + y <= 99"}, "'y' is no number among the `inputs`"),
        ({"inputs": {"a": "normal(0,1)", "b": None}, "limits": "a + b <= 99"}, "or to none"),
        ({"axes": {"a,b": [1, 2, 3]}}, "has 2 columns"),
    ],
)
def test_a_mistake_names_its_cause(asked, cause):
    with pytest.raises(plom.PlomError, match=cause):
        plom.learn(plane(), **asked)


@pytest.mark.parametrize(
    ("law", "words"),
    [("normal(0, 9)", "reaches far beyond the rows"), ("uniform(0, 1)", "leaves no real chance")],
)
def test_a_law_that_is_unlike_the_rows_gets_a_warning(law, words):
    with pytest.warns(plom.PlomWarning, match=words):
        plom.learn(plane(), inputs=NORMAL | {"a": law})


class TestLimits:
    @pytest.fixture(scope="class")
    @classmethod
    def mixture(cls):
        return plom.read_table(CASES / "mixture.csv")

    @pytest.mark.parametrize("named", [False, True])
    @allows("beyond the data", "copies")
    @pytest.mark.slow
    def test_the_best_blend_is_one(self, mixture, named):
        shares = "resin,filler,solvent"
        model = (
            plom.learn(mixture, inputs=shares, steps=3, m=120)
            if named
            else plom.fit(mixture, rules="auto")
        )
        best = plom.optimize(model, maximize="strength", over=shares)
        assert list(best.design.values()) == pytest.approx([0.375, 0.625, 0], abs=0.02)
        assert sum(best.design.values()) == pytest.approx(1, abs=1e-8)
        assert best.statements.value.iloc[0] == pytest.approx(35.6, abs=0.2)
        two = plom.optimize(
            model, maximize="resin", over="resin,filler", subject_to="filler >= 0.5"
        )
        assert two.design["resin"] == pytest.approx(0.5, abs=0.01)
        assert "blend as a whole" in plom.summarize(plom.sensitivity(model, features="strength"))

    def test_shares_cannot_all_have_laws(self, mixture):
        with pytest.raises(plom.PlomError, match="Leave one of them out"):
            plom.learn(mixture, inputs={"resin,filler,solvent": "uniform(0, 1)"})

    def test_laws_are_cut_off_at_a_limit(self):
        a, b = np.sort(np.random.default_rng(0).random((2, 80)), axis=0)
        data = pd.DataFrame({"a": a, "b": b, "y": b - a})
        model = plom.learn(data, inputs={"a,b": "uniform(0, 1)"}, limits="a <= b")
        assert plom.draw(model, count=2000, seed=0).eval("a <= b").all()
        assert plom.estimate(model, of="y").value.iloc[0] == pytest.approx(1 / 3, abs=0.005)
        assert plom.estimate(model, of="y", given={"a": 0.8}).value.iloc[0] == pytest.approx(
            0.1, abs=0.005
        )

    def test_learned_inputs_keep_one(self):
        data = plane(150).query("a + 2 * b <= 1").eval("y = a * b")
        model = plom.learn(data, inputs="a,b", limits="a + 2*b <= 1", steps=3, m=len(data))
        assert plom.draw(model, count=3000, seed=0).eval("a + 2 * b").max() <= 1

    @allows("beyond the data")
    def test_an_order_that_all_rows_keep_is_found(self):
        a, b = np.sort(np.random.default_rng(0).random((2, 80)), axis=0)
        model = plom.fit(
            pd.DataFrame({"a": a, "b": b, "y": (a - 0.8) ** 2 + (b - 0.4) ** 2}), rules="auto"
        )
        best = plom.optimize(model, minimize="y", over="a,b")
        assert list(best.design.values()) == pytest.approx([0.6, 0.6], abs=0.01)

    def test_a_design_keeps_a_further_one(self):
        model = plom.fit(plane().eval("y = a**2 + b**2"), rules="auto")
        best = plom.optimize(model, minimize="y", over="a,b", subject_to="a + 2*b >= 5")
        assert best.feasible and list(best.design.values()) == pytest.approx([1, 2], abs=0.02)
        with pytest.raises(plom.PlomError, match=r"keeps all of these: 'a . b >= 50'"):
            plom.optimize(model, minimize="y", over="a,b", subject_to="a + b >= 50")
        with pytest.raises(plom.PlomError, match="'y' is neither in `over` nor given"):
            plom.optimize(model, minimize="y", over="a,b", subject_to="a + y >= 1")


class TestCurves:
    TIMES = np.linspace(0, 4, 41)

    def table(self, names):
        height, at = np.random.default_rng(0).uniform([1, 1.5], [3, 2.5], (80, 2)).T[..., None]
        curves = height * np.exp(-((self.TIMES - at) ** 2))
        return pd.DataFrame(np.hstack([height, at, curves]), columns=["height", "at", *names])

    @pytest.mark.parametrize("declared", [False, True])
    def test_a_peak_and_its_place(self, declared):
        names = [f"u_{k}" if declared else f"u_{t:.1f}" for k, t in enumerate(self.TIMES)]
        laws = {"height": "uniform(1, 3)", "at": "uniform(1.5, 2.5)"}
        model = plom.learn(self.table(names), inputs=laws, axes="u_*=0:4" if declared else None)
        asked = [
            "P(max(u_*) > 2.5)",
            "mean(argmax(u_*))",
            "P(argmax(u_*) > 2.25)",
            "mean(min(u_*))",
        ]
        least = 2 * integrate.quad(lambda x: 2 * np.exp(-(x**2)), 2, 2.5)[0]
        assert plom.estimate(model, of=asked).value.tolist() == pytest.approx(
            [0.25, 2, 0.25, least], abs=0.005
        )
        indices = plom.sensitivity(model, features="u_*")
        np.testing.assert_allclose(indices.axis, self.TIMES, atol=1e-12)
        line = plom.figures.sensitivity(indices).axes[0].lines[0]
        np.testing.assert_allclose(line.get_xdata(), self.TIMES, atol=1e-12)
        with pytest.raises(plom.PlomError, match=r"In 'max\(v_\*\)', there is no column 'v_\*'"):
            plom.estimate(model, of="max(v_*)")


UNIT = {"a": "uniform(0, 1)", "b": "uniform(0, 1)"}


def square(count=40):
    a, b = np.random.default_rng(0).random((2, count))
    return pd.DataFrame({"a": a, "b": b, "y": a + 2 * b + 0.3 * a * b})


@allows("reaches far beyond")
@pytest.mark.parametrize("margin", ["R - S", "R - S * (1 + 0.01 * (S - 7))"])
def test_rows_pass_a_bound_that_only_the_runs_kept(margin, tmp_path):
    rng = np.random.default_rng(1)
    runs = pd.DataFrame({"R": rng.normal(10, 1, 40), "S": rng.normal(6, 1, 40)})
    runs["g"] = runs.eval(margin)
    assert runs.g.min() > 0
    model = plom.learn(runs, inputs={"R": "normal(10, 1)", "S": "normal(7, 1)"})
    plom.save(model, tmp_path / "model.zarr")
    rows = plom.draw(plom.load(tmp_path / "model.zarr"), count=10_000, seed=0)
    laws = pd.DataFrame(rng.normal([10, 7], 1, (10**6, 2)), columns=["R", "S"])
    due = (laws.eval(margin) < 0).mean() * len(rows)
    assert (rows.g < 0).sum() == pytest.approx(due, abs=4 * due**0.5)
    assert (rows.g - rows.eval(margin)).std() < 0.05 * rows.g.std()


def test_what_sets_the_laws_aside_says_so():
    model = plom.learn(square(), inputs=UNIT)
    for ask in (plom.conditional, lambda x, given: plom.draw(x, given=given, count=10)):
        with pytest.warns(plom.PlomWarning, match="not their declared laws"):
            ask(model, given={"y": 1.5})
    for ask in (plom.constrain, lambda x: plom.draw(x, count=10, constrain=True)):
        with pytest.raises(plom.PlomError, match="set aside the declared laws"):
            ask(model)


@allows("reaches far beyond")
def test_given_values_are_held_against_the_limits():
    model = plom.learn(square(80).query("a + b <= 1"), inputs=UNIT, limits="a + b <= 1")
    with pytest.warns(plom.PlomWarning, match="beyond the data"):
        found = plom.predict(model, given={"a": [0.53, 0.4], "b": [0.5, 0.3]})
    assert found.beyond_data.tolist() == [True, False]
    with pytest.raises(plom.PlomError, match=r"at a = 1\.2, 'a \+ b <= 1' leaves the other"):
        plom.estimate(model, of="mean(b)", given={"a": [0.5, 1.2]})
    mean = plom.estimate(model, of="mean(b)", given={"a": 0.5}).value.item()
    assert mean == pytest.approx(0.25, abs=0.005)


def test_a_design_reaches_the_very_end_of_a_law():
    best = plom.optimize(plom.learn(square(), inputs=UNIT), over="a", minimize="y")
    assert best.design == {"a": 0}


@pytest.mark.parametrize(
    ("values", "law"),
    [
        (np.float32([0.1, 0.2, 0.3]), "levels(0.1: 0.5, 0.2: 0.25, 0.3: 0.25)"),
        (np.array([True, False]), "levels(True: 0.5, False: 0.5)"),
        (np.array(["oak", "pine"]), "levels(oak, pine)"),
    ],
)
def test_levels_are_written_as_the_table_shows_them(values, law):
    data = square().assign(in_kind=np.resize(values, 40))
    data["y"] += data.in_kind == values[0]
    model = plom.learn(data, inputs=pd.Series(UNIT | {"in_*": law}))
    assert plom.estimate(model, of="mean(y)").value.item() == pytest.approx(2.075, abs=0.02)
