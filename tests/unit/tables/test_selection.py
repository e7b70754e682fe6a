import dataclasses
import inspect
import logging
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from plom_dist.cli.table_options import TableOptions
from plom_dist.errors import PlomError
from plom_dist.tables import column_positions, read_table, select_table

NAMES = ["a", "1", "u(1,2)", "2-3", "e"]


@pytest.mark.parametrize(
    ("selection", "positions"),
    [
        ("e, a", [4, 0]),
        ("a,3-5", [0, 2, 3, 4]),
        ("1", [1]),
        ("2-3", [3]),
        ("a,u(1,2),5", [0, 2, 4]),
        ("a,a", [0]),
        ([1, "1", "4-5"], [1, 3, 4]),
        (range(2, 4), [1, 2]),
        (np.array([5]), [4]),
        (2, [1]),
        ([], []),
    ],
)
def test_column_positions(selection, positions):
    assert column_positions(NAMES, selection, option="log") == positions


@pytest.mark.parametrize("selection", ["z", "6", "0", [0], [-1], "5-4", "a,,e", [True], [1.0]])
def test_a_bad_selection_names_its_option(selection):
    with pytest.raises(PlomError, match=r"^`log`: "):
        column_positions(NAMES, selection, option="log")


def test_select_table():
    frame = pd.DataFrame(np.arange(12.0).reshape(4, 3), columns=list("abc"))
    table = select_table(frame, rows="4,1-2", columns="c,1-2", drop=["b"])
    assert table.to_dict() == {"c": {0: 11, 1: 2, 2: 5}, "a": {0: 9, 1: 0, 2: 3}}


def test_positions_are_those_of_the_file_and_faults_elsewhere_do_not_count(saved, caplog):
    path = saved("id,label,a,b\n1,x,5,?\n2,y,6,1\n3,z,oops,2\n")
    with caplog.at_level(logging.INFO, logger="plom_dist"):
        assert read_table(path, rows=[1, 2], columns="3").to_dict("list") == {"a": [5, 6]}
    assert caplog.messages == [f"Read 2 rows of 1 column from {path}"]
    with pytest.raises(PlomError, match="row 3"):
        read_table(path, rows="2-3", columns="a")
    with pytest.raises(PlomError, match="'label' holds text"):
        read_table(path, columns="label,a")


def test_the_flags_are_the_options_of_read_table():
    _, *options = inspect.signature(read_table).parameters.values()
    assert dataclasses.asdict(TableOptions()) == {o.name: o.default for o in options}


def test_libraries_are_imported_only_when_needed(saved):
    script = (
        "import sys, plom_dist.cli.table_options\n"
        "print('numpy' in sys.modules)\n"
        "from plom_dist.tables import read_table\n"
        "read_table(sys.argv[1])\n"
        "print({'scipy.io', 'h5py', 'openpyxl', 'pyarrow.parquet'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, saved("a,b\n1,2\n")]
    assert subprocess.check_output(command, text=True).split() == ["False", "set()"]
