import gzip

import h5py
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from plom_dist.errors import PlomError, PlomWarning
from plom_dist.tables import read_table, write_table

X = np.random.default_rng(0).normal(size=(4, 4))


@pytest.fixture(params=["scipy", "h5netcdf"])
def dataset(request, tmp_path):
    def save(**variables):
        xr.Dataset(variables).to_netcdf(tmp_path / "x.nc", engine=request.param)
        return tmp_path / "x.nc"

    return save


def test_packed_values_are_unpacked(cases):
    heat = read_table(cases / "ensemble_packed.nc")["heat"]
    assert (heat.mean(), heat.std()) == pytest.approx((287.757, 1.646), abs=1e-3)


def test_fill_values_are_gaps(cases):
    with pytest.raises(PlomError, match="5 cells"):
        read_table(cases / "ensemble_fill.nc")
    with pytest.warns(PlomWarning, match="5 of 30 rows"):
        table = read_table(cases / "ensemble_fill.nc", drop_incomplete=True)
    assert table["heat"].mean() == pytest.approx(287.883, abs=1e-3)


def test_the_classic_format_also_gzipped_or_cut(cases, saved):
    content = (cases / "ensemble_classic.nc").read_bytes()
    table = read_table(saved(gzip.compress(content)))
    assert list(table) == ["rain", "heat", "wind"]
    assert_array_equal(table.T, np.frombuffer(content[-720:], ">f8").reshape(3, 30))
    with pytest.raises(PlomError, match="truncated"):
        read_table(saved(content[:-8]))


def test_values_never_written_or_not_valid_are_gaps(dataset):
    values = np.array([1, -2147483647, 3, 101, 5], dtype=np.int32)
    path = dataset(n=("run", values, {"valid_max": np.int32(100), "scale_factor": 0.5}))
    with pytest.warns(PlomWarning, match="2 of 5 rows"):
        assert read_table(path, drop_incomplete=True)["n"].tolist() == [0.5, 1.5, 2.5]


def test_dimensions_settle_the_axis_where_lengths_cannot(dataset):
    assert_array_equal(read_table(dataset(u=(("depth", "member"), X))), X.T)
    table = read_table(dataset(u=(("a", "b"), X), v=(("b", "c"), X), w=("b", X[0])))
    assert_array_equal(table, np.column_stack([X.T, X, X[0]]))
    with pytest.warns(PlomWarning, match=r"Left out .* weight \(not along member\)"):
        table = read_table(dataset(u=(("depth", "member"), X), weight=("depth", X[0])))
    assert_array_equal(table, X.T)


def test_dimensions_that_settle_nothing(dataset):
    path = dataset(u=(("a", "b"), X), v=(("b", "a"), X))
    with pytest.warns(PlomWarning, match="'a' as the samples"):
        assert_array_equal(read_table(path), np.hstack([X, X.T]))
    assert_array_equal(read_table(path, samples_in="columns"), np.hstack([X.T, X]))


def test_coordinates(dataset):
    path = dataset(u=(("what", "run"), X), what=list("abcd"), run=[0.5, 1, 4, 8])
    with pytest.warns(PlomWarning, match="the labels of an axis"):
        assert read_table(path).to_dict("list") == dict(zip("abcd", X.tolist(), strict=True))
    assert read_table(path, variable="run,u")["run"].tolist() == [0.5, 1, 4, 8]


def test_labels(dataset):
    path = dataset(u=("run", X[0]), kind=("run", ["oak", "ash"] * 2))
    with pytest.warns(PlomWarning, match="`categories`"):
        read_table(path)
    assert read_table(path, categories="kind")["kind"].tolist() == ["oak", "ash"] * 2


def test_groups(tmp_path):
    group = xr.Dataset({"u": ("run", X[0]), "v": ("run", X[1])})
    xr.DataTree.from_dict({"in": group, "out": -group}).to_netcdf(path := tmp_path / "x.nc")
    assert list(read_table(path)) == ["in/u", "in/v", "out/u", "out/v"]
    assert read_table(path, variable="out")["v"].tolist() == list(-X[1])


def test_plain_hdf5_that_looks_packed(tmp_path):
    with h5py.File(path := tmp_path / "x.h5", "w") as file:
        file.create_dataset("X", data=X).attrs["scale_factor"] = 2
    with pytest.warns(PlomWarning, match="without its scale_factor"):
        assert_array_equal(read_table(path), X)


def test_xarray_opens_what_is_written(tmp_path):
    names = ["kg/m3", "sample", "n", "kind"]
    block = np.column_stack([X[:, :2], [3, 1, 4, 1], [1, 0, 0, 1]])
    layout = {"columns": names, "realizations": 2, "n_samples": 4, "overwrite": False}
    kinds = {"labels": {"kind": ["ash", "Föhre"]}, "integers": ["n"]}
    write_table(path := tmp_path / "x.nc", [block[None]] * 2, **layout, **kinds)
    written = xr.load_dataset(path)
    assert (list(written), written.sizes) == (["kg_m3", "sample_", "n", "kind"], {"sample": 8})
    assert_array_equal(written["kg_m3"], np.tile(X[:, 0], 2))
    assert_array_equal(written["n"].values, np.array([3, 1, 4, 1] * 2), strict=True)
    assert written["kind"].values.tolist() == ["Föhre", "ash", "ash", "Föhre"] * 2
    assert list(read_table(path, categories="kind")) == names


def test_an_unsigned_value_that_was_never_written(cases):
    with pytest.raises(PlomError, match="row 30, column 'load' is empty"):
        read_table(cases / "unwritten_unsigned.nc")


@pytest.mark.parametrize(
    ("dtype", "fill"), [("u2", 2**16 - 1), ("u4", 2**32 - 1), ("u8", 2**64 - 2)]
)
def test_every_unsigned_type_has_its_fill_value(tmp_path, dtype, fill):
    columns = {"n": np.array([7, fill, 2], dtype), "byte": np.array([255, 0, 255], "u1")}
    xr.Dataset({k: ("run", x) for k, x in columns.items()}).to_netcdf(path := tmp_path / "x.nc")
    with pytest.warns(PlomWarning, match="1 of 3 rows"):
        assert read_table(path, drop_incomplete=True).values.tolist() == [[7, 255], [2, 255]]


def test_the_valid_range_of_values_that_are_marked_unsigned(dataset):
    stored = np.array([32769, 65000, 3, 60000], "u2").view("i2")
    path = dataset(n=("run", stored[:3], {"_Unsigned": "true", "valid_max": stored[3]}))
    with pytest.warns(PlomWarning, match="1 of 3 rows"):
        assert read_table(path, drop_incomplete=True)["n"].tolist() == [32769, 3]


def test_a_field_that_is_alone_has_a_column_for_each_place(cases):
    with pytest.warns(PlomWarning, match=r"Read warm \(24 x 4 x 3\) as 24 samples"):
        table = read_table(cases / "ensemble_3d.nc")
    warm = xr.load_dataset(cases / "ensemble_3d.nc")["warm"].values
    assert_array_equal(table, warm.reshape(24, 12))
    assert_array_equal(table["warm_4_2"], warm[:, 3, 1])


def test_a_field_beside_vectors_is_read_if_it_is_named(cases):
    path = cases / "ensemble_3d_with_inputs.nc"
    with pytest.warns(PlomWarning, match="Left out .*warm.* name it in `variable`"):
        assert list(read_table(path)) == ["gain", "drag"]
    assert read_table(path, variable="warm").shape == (24, 12)
    assert read_table(path, variable="gain,drag,warm").shape == (24, 14)


def test_a_field_with_samples_amid_its_axes_and_a_grid_beside_it(dataset):
    field = np.random.default_rng(0).normal(size=(3, 5, 2))
    path = dataset(
        u=(("year", "member", "site"), field), lat=("site", [48.5, 52.0]), site=["a", "b"]
    )
    with pytest.warns(PlomWarning, match=r"as 5 samples|lat \(not along member\)"):
        table = read_table(path)
    assert table.shape == (5, 6)
    assert_array_equal(table["u_3_a"], field[2, :, 0])


def test_a_field_without_named_axes(tmp_path):
    field = np.random.default_rng(0).normal(size=(2, 3, 4))
    np.savez(path := tmp_path / "x.npz", u=field, load=X[0])
    assert_array_equal(read_table(path, variable="load,u")["u_2_1"], field[1, 0])
    with pytest.raises(PlomError, match="first axis or the last"):
        read_table(path, variable="u")
    assert read_table(path, variable="u", samples_in="rows").shape == (2, 12)
    assert read_table(path, variable="u", samples_in="columns").shape == (4, 6)
