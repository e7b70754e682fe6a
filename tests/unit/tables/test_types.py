"""Learned rows have the types of the table that was fitted, whatever object held it."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pandas.testing import assert_frame_equal

import plom_dist as plom
from plom_dist.tables import as_table

RNG = np.random.default_rng(0)
PICK = RNG.integers(3, size=60)
CODES = 12345678901234567 + np.arange(3)
GRADES = ["low", "mid", "high", "unused"]
FRAME = pd.DataFrame(RNG.normal(size=(60, 3)), columns=["a", "b", "c"])
MIXED = FRAME.assign(
    wood=np.take(["oak", "ash", "fir"], PICK),
    code=CODES[PICK],
    flag=PICK == 1,
    n=RNG.integers(40, size=60),
)
HOLDERS = {
    "frame": lambda x: x,
    "dict": lambda x: x.to_dict("list"),
    "dict of arrays": lambda x: {name: np.array(x[name].tolist()) for name in x},
    "records": lambda x: x.to_dict("records"),
    "rows": lambda x: [list(x), *x.astype(object).values.tolist()],
    "arrow": pa.table,
    "batch": pa.record_batch,
    "polars": pl.from_pandas,
    "lazy": lambda x: pl.from_pandas(x).lazy(),
}


def drawn(data, **options):
    return draw(plom.fit(data, rules="auto", m=10, **options))


def draw(model):
    with warnings.catch_warnings(action="ignore", category=plom.PlomWarning):  # of the variance
        return plom.draw(model, count=60, seed=0, workers=1)


@pytest.mark.parametrize("categories", ["wood,code", "wood,code,flag"])
@pytest.mark.parametrize("holder", HOLDERS)
def test_every_holder_gives_the_same_typed_rows(holder, categories):
    rows = drawn(HOLDERS[holder](MIXED), categories=categories)
    assert_frame_equal(rows, drawn(MIXED, categories=categories))
    assert rows.dtypes.equals(MIXED.dtypes) and set(rows["code"]) == set(CODES)
    assert rows["flag"].equals(rows["wood"] == "ash")


@pytest.mark.parametrize("dtype", ["uint64", "Int64", "int64[pyarrow]", "category", object])
def test_long_codes_come_back(dtype):
    data = FRAME.assign(code=pd.Series(CODES[PICK]).astype(dtype))
    codes = drawn(data, categories="code")["code"]
    assert set(codes) == set(CODES) and codes.dtype == data["code"].dtype


def test_long_codes_in_files_and_beside_gaps(tmp_path):
    data = MIXED[["a", "code"]]
    data.to_parquet(tmp_path / "x.parquet")
    data.to_json(tmp_path / "x.json", orient="records")
    data.to_xarray().to_netcdf(tmp_path / "x.nc")
    for path in tmp_path.iterdir():
        codes = plom.read_table(path, categories="code")["code"]
        assert codes.tolist() == list(map(str, data["code"]))
    data = data.astype({"code": "Int64"}).mask(np.eye(60, 2, 1, dtype=bool))
    for frame in (data, pa.table(data), pl.from_pandas(data)):
        with pytest.warns(plom.PlomWarning, match="1 of 60 rows"):
            table = as_table(frame, categories="code", drop_incomplete=True)
        assert table["code"].tolist() == list(map(str, CODES[PICK[1:]]))


@pytest.mark.parametrize("grades", [GRADES, [30, 10, 20, 5], [*CODES[::-1], 7]])
def test_an_ordered_category_keeps_its_order_and_changes_no_number(grades, tmp_path):
    data = FRAME.assign(grade=pd.Categorical.from_codes(PICK, grades, ordered=True))
    plom.save(plom.fit(data, rules="auto", m=10, categories="grade"), tmp_path / "m.zarr")
    rows = draw(plom.load(tmp_path / "m.zarr"))
    assert rows["grade"].dtype == data["grade"].dtype
    plain = drawn(data.astype({"grade": object}), categories="grade")
    assert rows.to_dict("list") == plain.to_dict("list")


def test_ordered_categories_of_other_libraries(tmp_path):
    data = FRAME.assign(grade=pd.Categorical.from_codes(PICK, GRADES[:3], ordered=True))
    pq.write_table(pa.table(data), path := tmp_path / "x.parquet")
    for other in (
        pl.from_pandas(data.astype({"grade": str})).cast({"grade": pl.Enum(GRADES[:3])}),
        pa.table(data),
        pa.table(data).to_pandas(types_mapper=pd.ArrowDtype),
        {**FRAME.to_dict("list"), "grade": data["grade"].array},
        plom.read_table(path, categories="grade"),
    ):
        assert drawn(other, categories="grade")["grade"].dtype == data["grade"].dtype


def test_arrow_backed_integers_flags_and_text():
    types = {"n": "int16[pyarrow]", "flag": "bool[pyarrow]", "wood": pd.ArrowDtype(pa.string())}
    data = MIXED.drop(columns="code").astype(types)
    rows = drawn(data, categories="wood")
    assert rows.dtypes[["n", "flag"]].tolist() == [types["n"], types["flag"]]
    assert set(rows["wood"]) == set(data["wood"])


def test_columns_without_names_keep_their_types_too():
    rows = drawn(MIXED.set_axis(range(7), axis=1), categories="x4,x5")
    assert rows.dtypes.tolist() == MIXED.dtypes.tolist()
