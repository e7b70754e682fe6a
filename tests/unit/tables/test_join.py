import warnings

import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

from plom_dist.cli.main import app
from plom_dist.errors import PlomError, PlomWarning
from plom_dist.tables import read_table

INPUTS = "tag,a\n14,1.5\n11,2.5\n19,4.5\n"
WHOLE = {"a": [1.5, 2.5, 4.5], "b": [7.5, 3.5, 9.5]}


@pytest.fixture
def read(saved):
    def read(first, *others, **options):
        paths = [saved(text, f"{k}.csv") for k, text in enumerate([first, *others])]
        return read_table(paths[0], join=paths[1:], **options).to_dict("list")

    return read


def test_inputs_and_outputs(cases):
    paths = [cases / f"two_files_{part}.csv" for part in ("inputs", "outputs")]
    table = read_table(paths[0], join=str(paths[1]))
    assert table.shape == (40, 4)
    pd.testing.assert_frame_equal(table, pd.concat(map(read_table, paths), axis=1))


def test_selections_and_gaps_apply_to_the_whole(read):
    with pytest.warns(PlomWarning, match="1 of 3 rows"):
        options = {"missing": -1, "drop_incomplete": True, "columns": "4,a"}
        table = read(INPUTS, "b\n7\n8\n2\n", "c\n5\n-1\n6\n", **options)
    assert table == {"c": [5, 6], "a": [1.5, 4.5]}


def test_columns_without_names_are_numbered_through(read):
    assert list(read("5.5,1.5\n2.5,0.5\n", "7.5\n3.5\n")) == ["x1", "x2", "x3"]


@pytest.mark.parametrize("name", ["", "run"])
def test_what_both_files_hold_is_read_once(read, name):
    first, other = (
        f"{name},a\n0,1.5\n1,2.5\n2,4.5\n",
        f"{name},a,b\n0,1.50,7.5\n1,2.5,3.5\n2,4.5,9.5\n",
    )
    with pytest.warns(PlomWarning, match="row counter"):
        assert read(first, other) == WHOLE


def test_other_values_under_the_same_name_are_kept(read):
    with pytest.warns(PlomWarning, match="same name"):
        assert read("a\n5\n2\n", "a\n7\n3\n") == {"a": [5, 2], "a_2": [7, 3]}


def test_a_key_orders_the_rows_and_is_no_feature(read):
    other = ",b,tag\n0,9.5,19.0\n1,7.5,14\n2,3.5,11\n"
    with pytest.warns(PlomWarning, match="row counter 'tag', 'index'"):
        assert read(INPUTS, other, join_on="tag") == WHOLE
    assert read(INPUTS, other, join_on="tag", columns="tag")["tag"] == [14, 11, 19]


@pytest.mark.parametrize(
    "keys", [("x", "y", "z"), ("0.1", "0.10", "0.2"), [10**17 + k for k in range(3)]]
)
def test_keys_that_no_float_tells_apart(read, keys):
    first, other = "k,a\n{},1.5\n{},2.5\n{},4.5\n", "k,b\n{2},9.5\n{0},7.5\n{1},3.5\n"
    assert read(first.format(*keys), other.format(*keys), join_on="k", drop="k") == WHOLE


def test_a_key_that_is_lacking_may_be_a_gap(read):
    with pytest.warns(PlomWarning, match="1 of 3 rows"):
        options = {"join_on": "tag", "drop": "tag", "drop_incomplete": True}
        assert read(INPUTS, "tag,b\n19,9\n14,7\n", **options) == {"a": [1.5, 4.5], "b": [7, 9]}


def test_labels_follow_their_rows(read):
    first, other = "k,a\n1,5\n2,6\n3,2\n4,1\n", "k,c\n4,007\n2,010\n3,007\n1,010\n"
    table = read(first, other, join_on="k", drop="k", categories="c")
    assert table["c"] == ["010", "010", "007", "007"]


def test_each_format_takes_its_own_options(saved, tmp_path):
    outputs = xr.Dataset({"b": ("tag", [3.5, 7.5, 9.5]), "c": ("tag", [0, 0, 1])})
    outputs.assign_coords(tag=[11, 14, 19]).to_netcdf(path := tmp_path / "x.nc")
    first = saved(INPUTS.replace(",", ":"))
    options = {"join_on": "tag", "delimiter": ":", "drop": "tag"}
    assert read_table(first, join=path, variable="tag,b", **options).to_dict("list") == WHOLE
    assert list(read_table(first, join=path, **options)) == ["a", "b", "c"]
    frame = outputs["b"].to_dataframe().assign(tag=[11, 14, 19])
    assert read_table(first, join=frame, **options).to_dict("list") == WHOLE


@pytest.mark.parametrize(
    ("other", "options", "said"),
    [
        ("b\n1\n5\n", {}, r"0\.csv has 3 rows, and .*1\.csv has 2"),
        ("b\n1\n5\n", {"drop_incomplete": True}, "do not match"),
        ("tag,b\n11,1\n14,5\n19,2\n", {}, "row 1, 'tag' is '14' in .* '11' in .*`join_on`"),
        ("tag,b\n11,1\n14,5\n", {"join_on": "tag"}, "lacks 'tag' '19'"),
        ("tag,b\n11,1\n14,5\n19,2\n20,2\n", {"join_on": "tag"}, "has 'tag' '20'"),
        ("tag,b\n11,1\n14,5\n11,2\n", {"join_on": "tag"}, r"repeats '11' in row 3 \(line 4\)"),
        ("tag,b\n11,1\n,5\n19,2\n", {"join_on": "tag"}, "'tag' is empty in row 2"),
        ("b\n1\n5\n2\n", {"join_on": "tag"}, r"1\.csv has no column 'tag'"),
        ("b\n1\n5\n2\n", {"sheet": 2}, "`sheet` applies to none"),
        ("b\n1\nx\n2\n", {}, r"0\.csv \+ .*1\.csv: .*row 2, column 'b' holds the text"),
        ("", {}, r"1\.csv: The file is empty"),
    ],
)
def test_refusals(read, other, options, said):
    with pytest.raises(PlomError, match=said):
        read(INPUTS, other, **options)


def test_counters_that_disagree_and_a_key_without_a_join(read):
    with pytest.raises(PlomError, match="row 2, 'run' is '2'"):
        read("run,a\n1,5\n2,3\n", "run,b\n1,7\n3,2\n")
    with pytest.raises(PlomError, match="`join_on` takes"):
        read(INPUTS, join_on="tag")


def test_the_command_joins_and_overwrites_no_joined_file(cases, saved):
    outputs = saved((cases / "two_files_outputs.csv").read_bytes())
    files = [str(cases / "two_files_inputs.csv"), "--join", str(outputs)]
    with warnings.catch_warnings(action="ignore", category=PlomWarning):
        assert "40 rows, 4 columns" in CliRunner().invoke(app, ["fit", *files]).stdout
    done = CliRunner().invoke(app, ["sample", *files, "--out", str(outputs), "--overwrite"])
    assert done.exit_code == 2 and "reads or writes it already" in done.stderr
