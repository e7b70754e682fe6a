"""MATLAB, .npz and HDF5: files of named arrays."""

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

from plom_dist.errors import PlomError, PlomWarning
from plom_dist.tables import read_table

X = np.random.default_rng(0).normal(size=(6, 3))
Y = np.random.default_rng(1).normal(size=(6, 2))


def put_matlab(group, name, value):
    """Store `value` as MATLAB's version 7.3 does."""
    if isinstance(value, dict):
        node, kind = group.create_group(name), "struct"
        for field, member in value.items():
            put_matlab(node, field, member)
    elif isinstance(value, str):
        codes = np.frombuffer(value.encode("utf-16-le"), "<u2")
        node, kind = group.create_dataset(name, data=codes[:, None]), "char"
    elif value.dtype == object:
        store = group.file.require_group("#refs#")
        references = [[put_matlab(store, f"{name}{k}", v).ref] for k, v in enumerate(value)]
        node, kind = group.create_dataset(name, data=references, dtype=h5py.ref_dtype), "cell"
    else:
        node, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


def save_mat73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put_matlab(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


SAVERS = {
    "5.mat": scipy.io.savemat,
    "7.mat": lambda path, variables: scipy.io.savemat(path, variables, do_compression=True),
    "73.mat": save_mat73,
    "a.npz": lambda path, variables: np.savez_compressed(path, **variables),
    "a.h5": save_hdf5,
}
matlab_only = pytest.mark.parametrize("save", ["5.mat", "7.mat", "73.mat"], indirect=True)


@pytest.fixture(params=SAVERS)
def save(request, tmp_path):
    def save(**variables):
        SAVERS[request.param](tmp_path / request.param, variables)
        return tmp_path / request.param

    return save


def test_one_matrix_in_either_orientation(save):
    assert_array_equal(read_table(save(X=X), samples_in="rows"), X)
    table = read_table(save(X=X.T), samples_in="columns")
    assert_array_equal(table, X)
    assert list(table.columns) == ["x1", "x2", "x3"]


@matlab_only
@pytest.mark.parametrize("variables", [{"X": X}, {"X": X, "Z": X}])
def test_matlab_does_not_guess_the_orientation(save, variables):
    with pytest.raises(PlomError, match=r"X \(6 x 3\).*`samples_in="):
        read_table(save(**variables))


def test_a_variable_for_each_column(save):
    table = read_table(save(a=X[:, 0], b=X[:, 1:2], c=X[:, 2:].T))
    assert list(table.columns) == ["a", "b", "c"]
    assert_array_equal(table, X)


@pytest.mark.parametrize(("x", "y"), [(X, Y), (X.T, Y.T), (X, Y.T)])
def test_the_shared_axis_settles_the_orientation(save, x, y):
    table = read_table(save(X=x, Y=y))
    assert list(table.columns) == ["X_1", "X_2", "X_3", "Y_1", "Y_2"]
    assert_array_equal(table, np.hstack([X, Y]))


def test_a_shared_axis_that_may_be_the_features_is_doubted(save):
    with pytest.warns(PlomWarning, match="Read 3 samples.*`variable`"):
        read_table(save(train=X, test=X[:4]))


def test_variable_chooses(save):
    path = save(X=X, Y=Y, grid=np.ones(11))
    with pytest.raises(PlomError, match=r"grid \(.*`variable`"):
        read_table(path)
    assert_array_equal(read_table(path, variable="Y,X"), np.hstack([Y, X]))
    with pytest.raises(PlomError, match="no variable 'Z'"):
        read_table(path, variable=["Z"])


def test_scalars_and_cubes_are_left_out(save):
    path = save(X=X, count=np.array(6.0), cube=np.ones((6, 2, 2)))
    with pytest.warns(PlomWarning, match=r"count.*cube \(6 x 2 x 2\)"):
        assert_array_equal(read_table(path, samples_in="rows"), X)
    with pytest.raises(PlomError, match="no vector or matrix"):
        read_table(path, variable="cube")


@pytest.mark.parametrize("save", ["5.mat", "a.npz", "a.h5"], indirect=True)
def test_complex_numbers_are_refused(save):
    with pytest.raises(PlomError, match="not one plain real number"):
        read_table(save(X=X + 1j), samples_in="rows")


@matlab_only
def test_structs_and_text(save):
    with pytest.warns(PlomWarning, match="note"):
        table = read_table(save(run={"a": X[:, 0], "b": X[:, 1]}, note="sixsix"))
    assert list(table.columns) == ["a", "b"]
    path = save(run={"a": X[:, 0], "b": X[:, 1]}, other=np.ones(9))
    assert read_table(path, variable="run").equals(table)


@matlab_only
def test_a_cell_of_names(save):
    table = read_table(save(X=X, columns=np.array(["a", "é", "c"], dtype=object)))
    assert list(table.columns) == ["a", "é", "c"]
    assert_array_equal(table, X)


def test_older_and_odder_matlab_files(tmp_path):
    path = tmp_path / "x.mat"
    scipy.io.savemat(path, {"X": X}, format="4")
    assert_array_equal(read_table(path, samples_in="rows"), X)
    scipy.io.savemat(path, {"X": scipy.sparse.csc_array(X)})
    assert_array_equal(read_table(path, samples_in="rows"), X)
    scipy.io.savemat(path, {"runs": np.rec.fromarrays(X.T, names="a,b,c")})
    assert_array_equal(read_table(path), X)
    np.savetxt(path, X)  # save -ascii
    assert_array_equal(read_table(path), X)


def test_a_matlab_table_is_refused_with_its_cure(tmp_path):
    save_mat73(path := tmp_path / "x.mat", {"T": np.arange(6.0)})
    with h5py.File(path, "r+") as file:
        file["T"].attrs.update(MATLAB_class=np.bytes_("table"), MATLAB_object_decode=3)
    with pytest.raises(PlomError, match="writetable"):
        read_table(path)


def test_hdf5_groups_records_and_order(tmp_path):
    save_hdf5(path := tmp_path / "x.h5", {"g/x10": X[:, 2], "g/x2": X[:, 1], "g/x1": X[:, 0]})
    assert list(read_table(path).columns) == ["x1", "x2", "x10"]
    save_hdf5(path, {"runs": np.rec.fromarrays(X.T, names="c,b,a")})
    assert list(read_table(path).columns) == ["c", "b", "a"]
    assert_array_equal(read_table(path), X)


def test_a_pandas_store_is_not_misread(tmp_path):
    save_hdf5(path := tmp_path / "x.h5", {"df/axis1": np.arange(6), "df/block0_values": X})
    with h5py.File(path, "r+") as file:
        file["df"].attrs["pandas_type"] = "frame"
    with pytest.raises(PlomError, match="to_parquet"):
        read_table(path)


@pytest.mark.parametrize(("name", "saver"), [("x.npy", np.save), ("x.npz", np.savez)])
def test_nothing_is_unpickled(tmp_path, name, saver):
    saver(tmp_path / name, X.astype(object))
    with pytest.raises(PlomError, match="never unpickled"):
        read_table(tmp_path / name)
