"""Files that are missing, damaged or too large, and options that make no sense."""

import gzip
import pickle
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io

from plom_dist.errors import PlomError
from plom_dist.tables import limits, read_table, write_table

X = np.random.default_rng(0).normal(size=(50, 3))


def make(path, values=X):
    if path.suffix == ".npz":
        np.savez_compressed(path, values)
    elif path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file["X"] = values
    elif path.suffix in (".gz", ".txt"):
        np.savetxt(path, values)
    else:
        sizes = {"realizations": 1, "n_samples": len(values)}
        write_table(path, [values[None]], columns=list("abc"), overwrite=True, **sizes)
    return path


BINARY = ["x.npy", "x.npz", "x.mat", "x.h5", "x.xlsx", "x.parquet", "x.nc", "x.txt.gz"]


@pytest.mark.parametrize("name", BINARY)
@pytest.mark.parametrize("share", [0, 0.02, 0.5, 0.97])
def test_empty_and_truncated_files(tmp_path, name, share):
    path = make(tmp_path / name)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(PlomError, match=f"{name}: .*(truncated|damaged|empty)"):
        read_table(path)


@pytest.mark.parametrize(
    ("offset", "byte"),
    [(145, 0x08), (176, 200), (144, 1)],
    ids=["marked complex", "unknown type", "marked a cell"],
)
def test_matlab_damage_that_scipy_would_crash_on(tmp_path, offset, byte):
    scipy.io.savemat(path := tmp_path / "x.mat", {"X": X, "Y": X})
    content = bytearray(path.read_bytes())
    content[offset] = byte
    path.write_bytes(content)
    with pytest.raises(PlomError, match="a variable is not whole"):
        read_table(path)


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (np.random.default_rng(0).bytes(5000), "binary"),
        (bytes(5000), "binary"),
        (pickle.dumps(X), "binary"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "damaged"),
        (b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le"), "encrypted"),
        (b"CDF\x05" + bytes(100), "nccopy"),
        (b"#!TDV112" + bytes(100), "binary Tecplot"),
        (b"PK\x05\x06" + bytes(18), "zip archive"),
        (b"version https://git-lfs.github.com/spec/v1\nsize 12\n", "Git LFS"),
    ],
    ids=range(9),
)
def test_files_of_other_kinds(saved, content, said):
    with pytest.raises(PlomError, match=said):
        read_table(saved(content))


def test_paths_that_are_no_files(tmp_path):
    for path, said in [(tmp_path / "no.csv", "no such file"), (tmp_path, "folder"), (X, "path")]:
        with pytest.raises(PlomError, match=said):
            read_table(path)


@pytest.mark.parametrize("name", [*BINARY, "x.csv"])
def test_the_limit_on_cells(tmp_path, monkeypatch, name):
    path = make(tmp_path / name)
    monkeypatch.setattr(limits, "MAX_CELLS", 149)
    with pytest.raises(PlomError, match="limit of 149 cells"):
        read_table(path)


def bomb(path):
    zeros = np.zeros((2**20, 3))
    if path.suffix == ".gz":
        path.write_bytes(gzip.compress(zeros.tobytes(), 1))
    elif path.suffix == ".mat":
        scipy.io.savemat(path, {"s": {"X": zeros}}, do_compression=True)
    elif path.suffix == ".npz":
        np.savez_compressed(path, zeros)
    else:
        with zipfile.ZipFile(make(path), "a", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("xl/sharedStrings.xml", zeros.tobytes())


@pytest.mark.parametrize("name", ["x.csv.gz", "x.mat", "x.npz", "x.xlsx"])
def test_a_bomb_is_refused_without_being_unpacked(tmp_path, monkeypatch, name):
    bomb(tmp_path / name)
    monkeypatch.setattr(limits, "MAX_BYTES", 20 * limits.MIB)
    monkeypatch.setattr(limits, "MAX_MARKUP_BYTES", 20 * limits.MIB)
    tracemalloc.start()
    try:
        with pytest.raises(PlomError, match="limit of 20 MiB"):
            read_table(tmp_path / name)
        assert tracemalloc.get_traced_memory()[1] < 10 * limits.MIB
    finally:
        tracemalloc.stop()


def test_sizes_that_are_only_declared(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file.create_dataset("X", shape=(10**6, 10**6), dtype="f8", chunks=(10, 10))
    with (tmp_path / "x.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    for name in ["x.h5", "x.npy"]:
        with pytest.raises(PlomError, match="limit of 100,000,000 cells"):
            read_table(tmp_path / name)


@pytest.mark.parametrize(
    "option",
    [
        {"samples_in": "cols"},
        {"decimal": ";"},
        {"delimiter": "ab"},
        {"encoding": "klingon"},
        {"encoding": "hex"},
        {"skip_lines": -1},
        {"header": 0},
        {"sheet": "1"},
        {"variable": "X"},
        {"rows": "0-3"},
        {"rows": [1.5]},
        {"columns": "d"},
        {"drop": "1-3"},
    ],
    ids=str,
)
def test_a_bad_option_is_named(tmp_path, option):
    with pytest.raises(PlomError, match=f"`{next(iter(option))}`"):
        read_table(make(tmp_path / "x.csv"), **option)
