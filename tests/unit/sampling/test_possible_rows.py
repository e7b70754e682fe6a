"""Learned rows under rules: none is impossible, and together they are like the data."""

import json
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import plom_dist as plom
from tests.allowed import allows
from tests.mixed_tables import KINDS, mixed_table

CASES = Path(__file__).parents[2] / "data/cases"
# What is possible is stated here by hand, apart from the rules that `fit` finds.
POSSIBLE = {
    "zeros": lambda x: x >= 0,
    "ratio": lambda x: x.yield_frac.between(0, 1) & (x.dose > 0),
    "levels": lambda x: x.ribs.isin(range(2, 7)) & x.coated.isin([0, 1]),
    "sum_to_one": lambda x: (x >= 0).all(axis=1) & (abs(x.fa + x.fb + x.fc - 1) < 1e-9),
    "ordering": lambda x: x.t_low <= x.t_high,
    "text_category": lambda x: x.stuff.isin(["oak", "steel"]) & (x.sag > 0),
}


def case(name, **options):
    categories = "stuff" if name == "text_category" else None
    data = plom.read_table(CASES / f"{name}.csv", categories=categories)
    return data, plom.fit(data, **options)


def messages(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return [str(found.message) for found in caught]


def assert_alike(data, rows, listed):
    """The targets for learned rows. In 100,000 rows, chance is under a tenth of each."""
    for name in listed:
        shares = [x[name].value_counts(normalize=True) for x in (data, rows)]
        common = shares[0] if data[name].nunique() <= 20 else shares[0][shares[0] > 0.1]
        assert (common - shares[1].reindex(common.index, fill_value=0)).abs().max() < 0.02, name
    data, rows = (pd.get_dummies(x).astype(float) for x in (data, rows))
    assert (abs(rows.mean() - data.mean()) < 0.05 * data.std()).all()
    assert (abs(rows.std() / data.std() - 1) < 0.05).all()
    assert abs(rows.corr() - data.corr()).max(axis=None) < 0.06
    assert len(rows.merge(data.drop_duplicates())) < 0.01 * len(rows)


@pytest.mark.parametrize("name", POSSIBLE)
@pytest.mark.slow
def test_the_small_cases(name):
    ordering = ["t_low", "t_high"] if name == "ordering" else None
    data, model = case(name, rules="auto", ordering=ordering)
    with warnings.catch_warnings(action="error"):
        rows = plom.draw(model, count=100_000, constrain=True, seed=0)
    assert rows.dtypes.equals(data.dtypes) and np.all(POSSIBLE[name](rows))
    assert_alike(data, rows, data.columns.intersection(["slip", "ribs", "coated", "stuff"]))


@pytest.mark.parametrize("name", ["concrete.txt", "energy_efficiency.xlsx"])
def test_public_tables(public_data, name):
    data = plom.read_table(public_data / name)
    rows = plom.draw(plom.fit(data, rules="auto"), count=100_000, constrain=True, seed=0)
    levels = ["x8"] if name == "concrete.txt" else list(data.columns[:8])
    assert (rows >= 0).all(axis=None)
    assert len(rows.merge(data[levels].drop_duplicates())) == len(rows)
    assert_alike(data, rows, [*levels, *data.columns.intersection(["x2", "x3", "x5"])])


mixed_tables = given(
    kinds=st.lists(st.sampled_from(KINDS), min_size=1, max_size=5),
    n=st.integers(30, 90),
    seed=st.integers(0, 1000),
    logs=st.booleans(),
)


@settings(max_examples=60)
@mixed_tables
@allows("keep only")
def test_random_mixed_tables(kinds, n, seed, logs):
    data, options, checks = mixed_table(kinds, n, np.random.default_rng(seed))
    model = plom.fit(data, rules="auto", log_positive=logs, **options)
    rows = plom.draw(model, count=2000, m=n, seed=seed)  # m = N moves the rows the furthest
    assert rows.dtypes.equals(data.dtypes)
    assert all(check(rows).all() for check in checks)
    assert len(rows.merge(data)) == 0


def test_whole_numbers_with_a_fixed_sum_are_not_just_copied():
    data, _, _ = mixed_table(["whole sum"], 80, np.random.default_rng(0))
    rows = plom.draw(plom.fit(data, rules="auto"), count=5000, constrain=True, seed=0)
    assert len(rows.iloc[:, 1:].merge(data.iloc[:, 1:].drop_duplicates())) < 0.05 * len(rows)
    assert_alike(data, rows, [])


def test_percentages_that_were_rounded_keep_their_sum_as_closely():
    parts = np.round(100 * np.random.default_rng(0).dirichlet([0.5, 1, 2, 1], 100), 1)
    rows = plom.draw(plom.fit(parts, rules="auto"), count=20_000, m=100, seed=0)
    # A row keeps its anchor's miss, and moves in the plane that fits the data. That plane tilts
    # against the true one by the misses' slopes, over a move of 100 at most.
    misses = parts.sum(axis=1) - 100
    slopes = np.linalg.lstsq(parts, misses)[0]
    bound = abs(misses).max() + 100 * np.ptp(slopes)
    assert rows.min(axis=None) >= 0 and abs(rows.sum(axis=1) - 100).max() < bound


def test_a_realization_does_not_depend_on_its_neighbours():
    data, options, _ = mixed_table(KINDS, 60, np.random.default_rng(0))
    model = plom.fit(data, rules="auto", **options)
    one, many = (
        plom.sample(model, realizations=150, seed=0, workers=k).compute() for k in (1, 150)
    )
    np.testing.assert_array_equal(one, many)


def test_copies_are_counted_and_told():
    design = plom.read_table(CASES / "grid.csv", drop="drag")
    with pytest.warns(plom.PlomWarning, match="100% of the learned rows are exact copies"):
        found = plom.compare(plom.fit(design, rules="auto"), realizations=5, constrain=True, seed=0)
    assert found.attrs["copies"] == 1


def test_a_level_that_the_blur_swamps_is_warned_of_and_the_cure_works():
    words = "Where 'speed' is 0.1, the mean of 'drag' is 0.623 in the data"
    for log, expected in ((None, True), ("drag", False)):
        model = case("grid", rules="auto", log=log)[1]
        text = " ".join(messages(partial(plom.compare, model, m=72, seed=0)))
        assert (words in text) == expected


@pytest.mark.parametrize("rules", [None, "auto"])
@allows("keep only")
def test_tiny_and_huge_units(rules):
    data = case("sum_to_one")[0]
    tiny = plom.draw(plom.fit(data * [1, 1, 1e-200, 1e-200], rules=rules), count=500, seed=0)
    assert abs(tiny.fa + tiny.fb + 1e200 * tiny.fc - 1).max() < 1e-9
    with pytest.raises(plom.PlomError, match="spans more than 1e150"):
        plom.fit(data * [1, 1, 1e200, 1], rules=rules)


class TestWithoutRules:
    def warned(self, name, **options):
        model = plom.constrain(case(name, **options)[1], seed=0)
        rows = plom.draw(model, count=8000, seed=0)
        return rows, " ".join(messages(lambda: plom.compare(model, seed=0)))

    @allows("keep the share", "went negative")
    def test_zeros(self):
        rows, text = self.warned("zeros")
        assert f"'slip' ({(rows.slip < 0).mean():.0%})" in text and "`rules='auto'`" in text
        assert "'slip' is 0 in 52% of the data and 0% of" in text and "`log`" not in text

    @allows("keep the share")
    def test_a_bound_that_the_user_opened_is_not_warned_of(self):
        assert "negative" not in self.warned("zeros", bounds="slip=-inf:")[1]

    @allows("beyond a floor")
    def test_a_fraction(self):
        rows, text = self.warned("ratio", log_positive=True)
        assert f"'yield_frac' ({(rows.yield_frac > 1).mean():.0%})" in text

    @allows("took other values", "went negative")
    def test_levels(self):
        assert "'ribs' (100%), 'coated' (100%)" in self.warned("levels")[1]

    @allows("beyond a floor", "broke a linear", "went negative")
    def test_logarithms_are_not_advised_for_a_sum_and_are_blamed_for_breaking_one(self):
        text = self.warned("sum_to_one")[1]
        assert "went negative" in text and "log" not in text
        assert "'fc' = 1 - 'fa' - 'fb'" in self.warned("sum_to_one", log_positive=True)[1]


class TestRows:
    @pytest.fixture(scope="class")
    @classmethod
    def data(cls):
        rng = np.random.default_rng(0)
        return pd.DataFrame(
            {
                "maker": rng.choice(["=1+1", "007", 'a,"b"'], 60),
                "grade": rng.choice([10, 20, 45], 60),
                "bolts": rng.integers(20, 255, 60).astype("uint8"),
                "runs": pd.array(rng.integers(1, 500, 60), dtype="Int64"),
                "welded": rng.random(60) < 0.4,
                "load": rng.lognormal(size=60),
            }
        )

    @pytest.fixture(scope="class")
    @classmethod
    def model(cls, data):
        return plom.fit(data, rules="auto", categories=["maker", "grade"])

    @allows("keep only")
    def test_names_labels_and_types_are_the_users(self, data, model):
        rows = plom.draw(model, count=77, seed=0)
        assert len(rows) == 77 and rows.dtypes.equals(data.dtypes)
        assert (set(rows.maker), set(rows.grade)) == (set(data.maker), {10, 20, 45})

    def test_a_narrow_type_is_widened_and_never_wraps(self, model):
        bolts = plom.draw(model, count=5000, m=60, seed=0).bolts
        assert bolts.dtype == np.int64 and bolts.max() > 255

    @allows("keep only")
    def test_rows_are_the_realizations_shuffled(self, small_model):
        rows = plom.draw(small_model, count=5 * 37, seed=3).to_numpy()
        whole = np.concatenate(plom.sample(small_model, realizations=5, seed=3).compute())
        np.testing.assert_array_equal(np.unique(rows, axis=0), np.unique(whole, axis=0))
        assert (rows == whole).all(axis=1).sum() < 6

    @allows("There are only", "keep only", "went negative")
    def test_the_count_is_met_across_batches_on_any_workers(self):
        model = plom.fit(plom.example_data(40))
        one, two = (plom.draw(model, count=10_001, seed=0, workers=k) for k in (1, 5))
        assert len(one) == 10_001 and one.equals(two) and not one.duplicated().any()

    @pytest.mark.parametrize("suffix", [".csv", ".parquet", ".xlsx", ".nc"])
    @allows("keep only")
    def test_a_written_table_holds_the_same_rows(self, model, tmp_path, suffix):
        path = tmp_path / f"rows{suffix}"
        assert plom.write_samples(model, path, count=77, seed=0).attrs["rows"] == 77
        back, rows = plom.read_table(path, categories="maker"), plom.draw(model, count=77, seed=0)
        assert back.maker.tolist() == rows.maker.tolist()
        np.testing.assert_allclose(back.iloc[:, 1:], rows.iloc[:, 1:].astype(float), rtol=1e-15)
        if suffix == ".xlsx":
            assert {cell.data_type for cell in openpyxl.load_workbook(path).active["A"]} == {"s"}

    @allows("keep only")
    def test_a_store_keeps_the_rules_and_tells_the_labels(self, data, model, tmp_path):
        path = tmp_path / "x.zarr"
        plom.sample(model, realizations=2, seed=0, out=path)
        more = plom.sample(plom.model_of(path), realizations=5, out=path)
        np.testing.assert_array_equal(more, plom.sample(model, realizations=5, seed=0))
        assert plom.load(path).attrs["labels of maker"] == sorted(set(data.maker))
        header = json.loads((path / "zarr.json").read_text(), parse_constant=pytest.fail)
        assert header["attributes"]["plom_dist_format"] == 2
        for other, words in [
            (plom.fit(data, categories=["maker", "grade"]), "rules is auto there and None here"),
            (plom.fit(data.replace("007", "008"), **model.options), "other labels"),
        ]:
            with pytest.raises(plom.PlomError, match=words):
                plom.sample(other, realizations=5, out=path)

    @pytest.mark.parametrize(
        ("name", "options", "words"),
        [
            ("x.npy", {}, "holds only numbers"),
            ("x.zarr", {"count": 5}, "neither `realizations` nor"),
            ("x.csv", {"count": 5, "realizations": 2}, "neither `realizations` nor"),
            ("x.csv", {"count": 0}, "`count` must be positive"),
            ("x.xlsx", {"count": 2_000_000}, "at most 1,048,575 with `count`"),
        ],
    )
    def test_mistakes_write_nothing(self, model, tmp_path, name, options, words):
        with pytest.raises(plom.PlomError, match=words):
            plom.write_samples(model, tmp_path / name, **options)
        assert not list(tmp_path.iterdir())
