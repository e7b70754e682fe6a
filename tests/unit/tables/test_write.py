import tracemalloc

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from hypothesis import example, given, settings, strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal

from plom_dist.errors import PlomError, PlomWarning
from plom_dist.tables import TABLE_SUFFIXES, batches, check_table_output, read_table, write_table
from plom_dist.tables.names import tidy

SAMPLES = np.random.default_rng(0).normal(size=(5, 4, 3))
FLAT = SAMPLES.reshape(-1, 3)
every_format = pytest.mark.parametrize("suffix", TABLE_SUFFIXES)

AWKWARD = ["=A1", "'=A1", "-", "@x", "1", "0.5", "NaN", "#a", "%", 'a"b', "a,b", "a;b", "kN", "="]
NAME = (st.sampled_from(AWKWARD) | st.text(max_size=6).map(tidy)).filter(bool)


def write(path, samples=SAMPLES, columns="abc", overwrite=False, blocks=None):
    write_table(
        path,
        iter(np.split(samples, [1, 1, 3])) if blocks is None else blocks,
        columns=list(columns),
        realizations=len(samples),
        n_samples=samples.shape[1],
        overwrite=overwrite,
    )
    return path


@st.composite
def results(draw):
    names = draw(st.lists(NAME, min_size=1, max_size=4, unique=True))
    shape = (draw(st.integers(1, 4)), 4, len(names))
    floats = st.floats(allow_nan=False, allow_infinity=False)
    return names, draw(arrays(np.float64, shape, elements=floats))


@every_format
@pytest.mark.slow
def test_every_format_reads_back_equal(tmp_path, suffix):
    @settings(max_examples=10 if suffix == ".nc" else 50)  # each .nc starts a process
    @given(results())
    @example((list("abcd"), np.arange(16.0).reshape(1, 4, 4) / 3))  # square
    @example((["1", "2", "3"], SAMPLES))
    @example((AWKWARD, np.arange(4.0 * len(AWKWARD)).reshape(1, 4, -1) / 3))
    def check(result):
        names, samples = result
        path = write(tmp_path / f"out{suffix}", samples, names, overwrite=True)
        table = read_table(path, missing=[])
        assert list(table.columns) == names
        assert_array_equal(table, samples.reshape(-1, len(names)))

    check()


def test_other_programs_read_the_files(tmp_path):
    assert_array_equal(np.load(write(tmp_path / "x.npy")), FLAT, strict=True)
    assert_array_equal(np.loadtxt(write(tmp_path / "x.CSV"), delimiter=",", skiprows=1), FLAT)
    assert_array_equal(pd.read_parquet(write(tmp_path / "x.parquet"))[list("abc")], FLAT)
    assert_array_equal(
        pd.read_excel(write(tmp_path / "x.xlsx"), engine="openpyxl")[list("abc")], FLAT
    )
    content = scipy.io.loadmat(write(tmp_path / "x.mat"), simplify_cells=True)
    assert_array_equal(content["samples"], FLAT)
    assert list(content["columns"]) == list("abc")


def test_a_name_is_never_a_formula(tmp_path):
    names = ["=A1", "+b", "c"]
    cell = openpyxl.load_workbook(write(tmp_path / "x.xlsx", columns=names)).active["A1"]
    assert (cell.value, cell.data_type) == ("=A1", "s")
    assert write(tmp_path / "x.csv", columns=names).read_text().startswith('"\'=A1","\'+b","c"\n')


@pytest.mark.parametrize("suffix", [".mat", ".parquet", ".nc"])
def test_batches_that_straddle_blocks(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(batches, "BATCH_CELLS", 9)
    assert_array_equal(read_table(write(tmp_path / f"x{suffix}")), FLAT)


@every_format
def test_memory_does_not_grow_with_the_realizations(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(batches, "BATCH_CELLS", 3000)
    write(tmp_path / f"imports{suffix}")
    samples = np.broadcast_to(0.5, (100, 1000, 3))
    tracemalloc.start()
    try:
        write(tmp_path / f"x{suffix}", samples, blocks=(one[None].copy() for one in samples))
        assert tracemalloc.get_traced_memory()[1] < samples.nbytes / 2
    finally:
        tracemalloc.stop()


@every_format
@pytest.mark.parametrize("error", [KeyboardInterrupt, ValueError])
def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, suffix, error):
    def blocks():
        yield SAMPLES[:2] + 1
        if error is KeyboardInterrupt:  # or else the blocks just fall short
            raise error

    path = write(tmp_path / f"x{suffix}")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(error):
        write(path, columns="def", overwrite=True, blocks=blocks())
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("name", "width", "realizations", "said"),
    [
        ("x.xlsx", 3, 5243, "1,048,575 rows.*at most 5,242 with `realizations`"),
        ("x.xlsx", 16385, 1, "16,384 columns"),
        ("x.mat", 220, 6101, "at most 6,100"),
        ("x.parquet", 100_000, 5, "at most 4"),
        ("x.txt", 3, 1, "ends in .csv"),
        ("no/x.csv", 3, 1, "does not exist"),
        ("table.csv", 3, 1, "`overwrite=True`"),
        ("y.npy", 3, 1, "y.npy.columns.json exists"),
    ],
)
def test_refusals_come_before_sampling(saved, name, width, realizations, said):
    saved("mine", "y.npy.columns.json")
    with pytest.raises(PlomError, match=said):
        check_table_output(
            saved("old").parent / name,
            columns=["a"] * width,
            realizations=realizations,
            n_samples=200,
            overwrite=False,
        )


def test_the_names_of_an_earlier_array_are_neither_used_nor_in_the_way(tmp_path):
    np.save(path := write(tmp_path / "x.npy"), FLAT + 1)
    with pytest.warns(PlomWarning, match="Ignored .*x.npy.columns.json"):
        assert list(read_table(path).columns) == ["x1", "x2", "x3"]
    path.unlink()
    assert list(read_table(write(path, columns="def")).columns) == list("def")
