import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from plom_dist.errors import PlomError, PlomWarning, as_flags
from plom_dist.tables import as_table, read_table

SPREAD = np.random.default_rng(0).uniform(size=40)


def test_failed_runs_are_warned_of_once_with_the_cure(cases):
    with pytest.warns(PlomWarning, match="In 19 of 80 rows.* 'flow', 'eff'") as said:
        table = read_table(cases / "sentinel.csv")
    assert "give --missing -1 and --drop-incomplete." in as_flags(str(said[0].message))
    as_table(table)
    as_table(read_table(cases / "sentinel.csv", missing="none"))


@pytest.mark.parametrize("missing", [-1, [-1], "-1", "-9999, -1.0", np.array([7, -1])], ids=str)
def test_codes_become_gaps(cases, missing):
    path = cases / "sentinel.csv"
    with pytest.raises(PlomError, match=r"row 5 .* 'flow' holds -1, which marks a gap.* 19 of 80"):
        read_table(path, missing=missing)
    frame = pd.read_csv(path)
    with pytest.warns(PlomWarning, match="Left out 19 of 80 rows"):
        table = read_table(path, missing=missing, drop_incomplete=True)
        assert_frame_equal(as_table(frame, missing=missing, drop_incomplete=True), table)
    assert_frame_equal(table, frame.query("eff > 0").reset_index(drop=True))
    assert frame["eff"].min() == -1


def test_codes_in_single_precision_and_among_labels():
    data = {
        "x": np.array([-999.9, 1, 2, 3, 4, 5, 6, 7], dtype=np.float32),
        "code": [1, -999.9, 1, 2, 1, 2, 1, 2],
        "kind": ["a", "b", "-999.9", "a", "a", "b", "b", "a"],
    }
    with pytest.warns(PlomWarning, match="Left out 3 of 8 rows"):
        table = as_table(data, missing=[-999.9], categories="code,kind", drop_incomplete=True)
    assert table["x"].tolist() == [3, 4, 5, 6, 7]
    assert repr(table["code"].cat.categories.tolist()) == "[1, 2]"


@pytest.mark.parametrize(
    ("others", "codes", "said"),
    [
        (SPREAD, [-9999], "-9999"),
        (200 * SPREAD, [-1] * 3, "-1"),
        (SPREAD - 0.5, [1e30] * 3, r"1e\+30"),
        (SPREAD, [-9999, -1] * 3, "-9999 or -1"),
        (SPREAD, [100] * 4, "100"),
        (np.arange(40) % 8, [999] * 3, "999"),
    ],
)
def test_values_that_stand_apart(others, codes, said):
    with pytest.warns(PlomWarning, match=f"In {len(codes)} of .* the value {said} stands apart"):
        as_table({"x": [*others, *codes]})


@pytest.mark.parametrize(
    "column",
    [
        [*(100 + SPREAD), *[0] * 20],
        np.clip(4 * SPREAD - 2, -1, 1),
        np.minimum(1500 * SPREAD, 999),
        np.tile(10.0 ** np.arange(-3, 4), 5),
        np.tile(np.arange(-1, 7), 5),
        [-1, 1] * 20,
        [*SPREAD, 50],
    ],
    ids=["zeros", "clipped", "capped", "decades", "levels", "signs", "outlier"],
)
def test_honest_values_raise_no_alarm(column):
    as_table({"x": column})


@pytest.mark.parametrize("name", ["zeros.csv", "rare_flag.csv", "levels.csv"])
def test_honest_files_raise_no_alarm(cases, name):
    read_table(cases / name)


@pytest.mark.parametrize("missing", ["failed", "", True, [None]], ids=str)
def test_only_numbers_are_codes(missing):
    with pytest.raises(PlomError, match="`missing` takes numbers"):
        as_table(SPREAD, missing=missing)
