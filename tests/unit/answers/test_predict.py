"""`predict`, against the formulas that made the tables."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import plom_dist as plom
from plom_dist.model import column_rules
from plom_dist.runs.frames import as_frame
from tests.allowed import allows
from tests.mixed_tables import KINDS, mixed_table
from tests.simulators import resonance_table, table

slow = pytest.mark.slow


def shop(count, seed):
    rng = np.random.default_rng(seed)
    a, b, wood = rng.random(count), rng.random(count), rng.choice(["oak", "=fir"], count)
    y = np.sin(3 * a) + b + (wood == "oak") + (0.02 + 0.1 * a) * rng.standard_normal(count)
    return pd.DataFrame({"a": a, "b": b, "wood": wood, "y": y})


@pytest.fixture(scope="module")
def model():
    return plom.fit(shop(200, 0), categories="wood", rules="auto")


def test_without_noise_it_is_the_simulator():
    new = table("circuit", 500, 1)
    found = plom.predict(plom.fit(table("circuit", 80, 0)), given=new.drop(columns="y"))
    assert np.sqrt(np.mean((found.y - new.y) ** 2)) < 0.01 * new.y.std()
    assert found.y_std.mean() < 0.01 * new.y.std() and found.beyond_data.mean() < 0.03


def test_a_smooth_formula_is_missed_by_no_more_than_its_spread_says():
    """The covariance is then all but singular, so a careless solve misses by hundreds of those."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.uniform([8, 1.5, 0], [30, 5, 1], (700, 3)), columns=["a", "w", "k"])
    rows["k"] = rows.k.round()
    rows["y"] = 120 * rows.a * (1 + 0.15 * rows.k) + 25 * rows.w**2.8
    found = plom.predict(plom.fit(rows[:200], rules="auto"), given=rows[200:].drop(columns="y"))
    assert np.median(np.abs(found.y.to_numpy() - rows.y[200:]) / found.y_std.to_numpy()) < 2


@pytest.mark.parametrize("columns", [["a", "b", "wood"], ["a"]])
@pytest.mark.slow
def test_the_band_holds_nine_rows_in_ten(model, columns):
    new = shop(1500, 1)
    found = plom.predict(model, given=new[columns], features="y")
    # Each end of the band is known from the 200 rows.
    assert abs(new.y.between(found.y_q05, found.y_q95).mean() - 0.9) < 3.5 * np.sqrt(0.09 / 200)


def test_the_spread_follows_the_noise(model):
    found = plom.predict(model, given={"a": [0.1, 0.9], "b": 0.5, "wood": "oak"})
    assert np.abs(np.log(found.y_std / [0.03, 0.11])).max() < 0.5
    assert (abs(found.y - (np.sin([0.3, 2.7]) + 1.5)) < found.y_std).all()


def test_rows_keep_their_order_index_and_other_columns(model):
    new = shop(40, 2).drop(columns="y").set_axis([7, 7, *range(38, 0, -1)]).assign(note="x")
    with pytest.warns(plom.PlomWarning, match="play no part.*'note'"):
        found = plom.predict(model, given=new, quantiles=[0.999, 0.025])
    assert list(found) == [*new, "y", "y_std", "y_q02.5", "y_q99.9", "beyond_data"]
    pd.testing.assert_frame_equal(found[list(new)], new)
    alone = plom.predict(model, given=new.iloc[[5], [2, 0, 1]])
    assert alone.y.item() == pytest.approx(found.y.iloc[5], rel=1e-9)


def test_a_response_tells_of_a_label(model):
    found = plom.predict(model, given={"a": 0.5, "b": 0.5, "y": [1.5, 2.5]})
    assert found.wood.tolist() == ["=fir", "oak"] and found.wood_probability.min() > 0.9


def test_zeros_and_flags_get_their_chances():
    rng = np.random.default_rng(0)
    x, noise = rng.uniform(-3, 3, 300), rng.standard_normal((2, 300))
    data = pd.DataFrame({"x": x, "loss": np.maximum(x + noise[0], 0), "failed": x > noise[1]})
    at = np.array([-2.5, 0, 2.5])
    found = plom.predict(plom.fit(data), given={"x": at})
    error = np.sqrt(stats.norm.cdf(at) * stats.norm.sf(at) / 50) + 0.003  # 50 rows are near each
    assert (abs(found.failed - stats.norm.cdf(at)) < 3 * error).all()
    truth = at * stats.norm.cdf(at) + stats.norm.pdf(at)
    assert (abs(found.loss - truth) < 3 / np.sqrt(50)).all() and found.loss_q50[0] == 0


def test_values_that_happen_to_be_below_1_may_pass_it():
    a, b = np.random.default_rng(0).random((2, 40))
    data = pd.DataFrame({"a": a, "b": b, "y": 0.1 + 0.97 * (a * b) ** 2})
    assert data.y.max() < 1
    with warnings.catch_warnings(action="ignore", category=plom.PlomWarning):
        found = plom.predict(plom.fit(data, rules="auto"), given={"a": 0.99, "b": 0.99})
    assert found.y.item() == pytest.approx(0.1 + 0.97 * 0.99**4, abs=0.02)


@pytest.mark.slow
def test_noise_does_not_flatten_the_top_of_a_product():
    rng, misses = np.random.default_rng(0), []
    for _ in range(4):
        x = pd.DataFrame(rng.uniform(1, 2, (150, 6))).add_prefix("x")
        y = x.prod(axis=1) - 10 + 1.2 * rng.standard_normal(150)  # which has no logarithm
        with warnings.catch_warnings(action="ignore", category=plom.PlomWarning):
            top = plom.predict(plom.fit(x.assign(y=y)), given=dict.fromkeys(x, 1.85))
        misses.append(top.y.item() - (1.85**6 - 10))
    assert abs(np.mean(misses)) < 0.06 * 1.85**6


def test_rows_beyond_the_data_are_marked(model):
    with pytest.warns(plom.PlomWarning, match="2 of the 3 rows lie beyond.*row 2"):
        found = plom.predict(model, given={"a": [0.5, 1.4, -0.3]}, features="y")
    assert found.beyond_data.tolist() == [False, True, True]
    assert plom.summarize(found).count("beyond the data") == 2


@pytest.mark.parametrize("ending", ["csv", "xlsx", "parquet", "nc"])
def test_it_reads_and_writes_files(model, tmp_path, ending):
    shop(9, 3).drop(columns="y").to_csv(tmp_path / "new.csv", index=False)
    found = plom.predict(model, given=tmp_path / "new.csv")
    plom.save(found, path := tmp_path / f"out.{ending}")
    back = plom.read_table(path, categories="wood", columns=list(found))
    assert back.wood.tolist() == found.wood.tolist()
    np.testing.assert_allclose(back.drop(columns="wood"), found.drop(columns="wood").astype(float))
    with pytest.raises(plom.PlomError, match="exists"):
        plom.save(found, path)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"given": {"a": [0.1], "woood": ["oak"]}}, "no column 'woood'. Did you mean 'wood'"),
        ({"given": {"speed": [1.0]}}, "none of the Model's columns"),
        ({"given": {"wood": ["oak", "ash"]}}, "in row 2, 'wood' cannot be 'ash'"),
        ({"given": {"a": [0.1, np.nan], "b": [1, 1]}}, "`given`.*'a'"),
        ({"given": {"a": [0.1, "high"], "b": [1, 1]}}, "`given`.*'high'"),
        ({"given": {"a": [1, 2], "b": [1, 2, 3]}}, "equally long"),
        ({"given": {"a": [1e30]}}, "Check its unit"),
        ({"given": shop(3, 0)}, "none is left"),
        ({"given": shop(0, 0)[["a"]]}, "empty"),
        ({"given": {"a": 0.5}, "features": "a"}, "is given"),
        ({"given": {"a": 0.5}, "quantiles": [5]}, "between 0 and 1"),
    ],
)
def test_bad_input(model, options, cause):
    with pytest.raises(plom.PlomError, match=cause):
        plom.predict(model, **options)


@slow
def test_a_curve():
    new = resonance_table(200, 1)
    found = plom.predict(plom.fit(resonance_table(150, 0)), given=new.iloc[:, :3], quantiles=[])
    curve = list(new)[3:]
    assert np.sqrt(np.mean((found[curve] - new[curve]) ** 2) / new[curve].var().mean()) < 0.3


@slow
@allows("beyond the data", "leaves out these rows")
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_column(kind):
    data, options, _ = mixed_table([kind], 60, np.random.default_rng(0))
    model = plom.fit(data, rules="auto", **options)
    found = plom.predict(model, given=data[["cause"]])
    for name, rule in model.rules.iloc[1:].iterrows():
        if rule.kind == "category":
            assert found[name].isin(rule.levels).all()
        else:
            assert data[name].between(found[f"{name}_q05"], found[f"{name}_q95"]).mean() > 0.75
            assert (found[f"{name}_q05"] >= rule.low).all(), name


def test_a_files_own_names_of_its_rows_are_passed_through(model, tmp_path):
    (tmp_path / "new.csv").write_text("run,name,a,b\n1,=left,0.2,0.5\n2,007,0.4,0.5\n3,x,0.6,0.5\n")
    with pytest.warns(plom.PlomWarning, match="play no part.*'run', 'name'"):
        found = plom.predict(model, given=tmp_path / "new.csv", features="y")
    assert found.run.tolist() == [1, 2, 3] and found.name.tolist() == ["=left", "007", "x"]


def test_a_column_takes_no_copy_of_what_grows_with_the_width(model):
    found = plom.predict(model, given={"a": [0.2, 0.4]})
    assert found["y"].attrs["features"] is found.attrs["features"]
    assert found.attrs["features"]["wood"] == ["wood_probability"]
    assert plom.summarize(pickle.loads(pickle.dumps(found))) == plom.summarize(found)
    rows = as_frame(model.data, ("run", "b", "wood", "y"), column_rules(model))
    assert [rows["y"].attrs[name] is x for name, x in rows.attrs.items()] == [True, True]
