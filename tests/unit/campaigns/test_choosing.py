"""`design`, `suggest` and `campaign`, against the formulas of their simulators."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import plom_dist as plom
from tests import hard
from tests.allowed import allows
from tests.campaigns import RISKS, of_a_run
from tests.limit_states import CRASHES, crashing

pytestmark = allows("do not reach", "may never have reached", "reaches far beyond")
UNIT = {"a,b": "uniform(0, 1)"}


def product(run):
    return {"y": np.sin(3 * run["a"]) * run["b"]}


def test_a_design_has_a_run_in_each_slice_of_each_law():
    laws = {"a": "uniform(2, 4)", "b": "normal(1, 2)", "wood": "levels(pine: 0.25, oak: 0.75)"}
    runs = plom.design(laws, count=20)
    for column, law in ((runs.a, stats.uniform(2, 2)), (runs.b, stats.norm(1, 1.5 * 2))):
        assert sorted((20 * law.cdf(column)).astype(int)) == [*range(20)]
    assert runs.wood.value_counts().to_dict() == {"oak": 15, "pine": 5}


def test_a_design_fills_what_the_limits_leave():
    runs = plom.design(UNIT, count=200, limits="a + b <= 1")
    assert (runs.a + runs.b).max() <= 1
    assert runs.mean().tolist() == pytest.approx([1 / 3, 1 / 3], abs=0.02)


@pytest.mark.parametrize(
    ("inputs", "options", "cause"),
    [
        (["a", "b"], {}, "'a' lacks one"),
        ({"u_*": "normal(0, 1)"}, {}, "its full name"),
        (UNIT, {"limits": "a + b == 1"}, "cannot keep"),
        (UNIT, {"limits": "a + b <= -1"}, "leave too little"),
    ],
)
def test_a_design_that_cannot_be_made(inputs, options, cause):
    with pytest.raises(plom.PlomError, match=cause):
        plom.design(inputs, count=10, **options)


def test_suggested_runs_are_new_and_keep_the_limits():
    runs = plom.simulate(product, plom.design(UNIT, count=20, limits="a + b <= 1"))
    more = plom.suggest(plom.learn(runs, inputs=UNIT, limits="a + b <= 1"), count=8)
    assert list(more) == ["a", "b", "y"] and more.y.isna().all() and (more.a + more.b).max() <= 1
    every = np.vstack([runs[["a", "b"]], more[["a", "b"]]])
    assert (cdist(every, every) + np.eye(28)).min() > 0.01 and 0 < more.attrs["left"] < 1


@pytest.mark.slow
def test_suggested_runs_avoid_the_crashes():
    model = plom.learn(crashing("A hole", 120, 0), inputs={"a,b,c": "uniform(0, 1)"})
    more = plom.suggest(model, count=20)
    assert CRASHES["A hole"](more.a, more.b, more.c).sum() <= 2


@pytest.mark.slow
def test_chosen_runs_do_not_bend_a_learned_law(tmp_path):
    first = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 2)), columns=["a", "b"])
    first = first.eval("y = a + 0.5 * b + 0.1 * sin(2 * a)")
    plain = plom.learn(first, inputs="a,b", steps=3)
    more = plom.suggest(plain, of="P(y > 2)", count=40)
    plom.save(
        pd.concat([first, more.eval("y = a + 0.5 * b + 0.1 * sin(2 * a)")]), tmp_path / "t.csv"
    )
    table = plom.read_table(tmp_path / "t.csv", keep_incomplete=True)
    assert table.y.mean() > first.y.mean() + 0.4
    plom.save(plom.learn(table, inputs="a,b"), tmp_path / "model.zarr")
    model = plom.load(tmp_path / "model.zarr")
    before, after = (plom.estimate(x, of=["mean(y)", "P(y > 2)"]).value for x in (plain, model))
    np.testing.assert_allclose(after, before, atol=0.005)
    rows = plom.draw(model, count=5000, seed=0)
    assert list(rows) == ["a", "b", "y"]
    assert rows.y.mean() == pytest.approx(first.y.mean(), abs=4 * rows.y.sem())


@pytest.mark.slow
def test_a_campaign_finds_all_four_ways_to_fail():
    risk = RISKS["four_branch"]
    asked = {"inputs": risk.laws, "of": risk.event, "budget": 80, "batch": 20, "seed": 20}
    found = plom.campaign(of_a_run(hard.four_branch), **asked).answer.iloc[0]
    assert found.value == pytest.approx(risk.truth(), rel=0.2)


def test_a_campaign_stops_at_a_width_and_goes_on_without_it(tmp_path):
    calls = []

    def counted(run):
        return calls.append(run) or product(run)

    asked = {"inputs": UNIT, "of": "mean(y)", "first": 12, "batch": 4, "out": tmp_path / "t.csv"}
    done = plom.campaign(counted, **asked, budget=40, width=0.5)
    narrow = (done.history.high - done.history.low <= 0.5).rolling(2).sum() == 2
    assert done.attrs["stopped"] == "width" and narrow.sum() == 1 and narrow.iloc[-1]
    done = plom.campaign(counted, **asked, budget=(budget := len(done.table) + 4))
    assert len(calls) == budget and done.history.runs.tolist() == [*range(12, budget + 1, 4)]
    assert done.answer.value.item() == pytest.approx((1 - np.cos(3)) / 6, abs=0.01)
    assert "The budget is spent" in plom.summarize(done) and plom.to_dict(done)["runs"] == budget
    (line,) = plom.figures.campaign(done).axes[0].lines
    np.testing.assert_array_equal(line.get_ydata(), done.history.value)


@allows("runs failed")
def test_too_few_first_runs_that_succeed_are_mended_by_more(tmp_path):
    def fragile(run):
        return {"y": run["a"] + run["b"] if run["a"] < 0.5 else None}

    asked = {"inputs": UNIT, "budget": 24, "folder": tmp_path / "runs"}
    with pytest.raises(plom.PlomError, match="Only 4 rows have 'y'"):
        plom.campaign(fragile, **asked, first=8)
    assert plom.campaign(fragile, **asked, first=24).table.y.count() == 12


@pytest.mark.slow
def test_a_campaign_starts_from_a_table_and_finds_a_best_design():
    first = plom.simulate(product, plom.design(UNIT, count=15))
    asked = {"maximize": "y", "over": "a", "given": {"b": 0.8}, "budget": 5}
    done = plom.campaign(product, inputs="a,b", table=first, **asked)
    assert done.answer.design["a"] == pytest.approx(np.pi / 6, abs=0.03)
    pd.testing.assert_frame_equal(done.table[:15][list(first)], first)
    assert (done.table.b[15:] == 0.8).all() and done.table.chosen_run.sum() == 5


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"of": "mean(y)", "minimize": "y", "over": "a"}, "Give one goal"),
        ({"subject_to": "y <= 1"}, "go with `minimize`"),
        ({"width": 1}, "goes with `of`"),
        ({"of": "mean(y)", "width": "wide"}, "positive number"),
    ],
)
def test_a_mistake_shows_before_any_run(options, cause):
    with pytest.raises(plom.PlomError, match=cause):
        plom.campaign(lambda run: pytest.fail("It ran."), inputs=UNIT, budget=20, **options)


@pytest.mark.parametrize("limits", [None, "a + b <= 9"])
def test_a_design_of_levels_repeats_no_run(limits):
    laws = {"a,b": "levels(1, 2, 3, 4, 5)"}
    assert len(plom.design(laws, count=22, limits=limits).drop_duplicates()) == 22
    with pytest.warns(plom.PlomWarning, match=f"only {24 if limits else 25} different runs"):
        plom.design(laws, count=30, limits=limits)


def test_no_run_is_repeated_for_an_exact_trend():
    model = plom.learn(plom.design(UNIT, count=12).eval("y = 2 * a + 3 * b"), inputs=UNIT)
    assert len(plom.suggest(model, of="mean(y)", count=8).drop_duplicates()) == 8


@allows("count as empty")
def test_a_starting_table_may_have_crashes_but_no_other_names(tmp_path):
    first = plom.simulate(product, plom.design(UNIT, count=14)).astype(object)
    first.loc[3, "y"] = "diverged"
    first.to_csv(path := tmp_path / "first.csv", index=False)
    assert plom.campaign(product, inputs=UNIT, table=path, budget=2).table.y.count() == 15
    with pytest.raises(plom.PlomError, match="gives 'Y', and the `table` has 'y'"):
        plom.campaign(lambda run: {"Y": 1}, inputs=UNIT, table=path, budget=2)
