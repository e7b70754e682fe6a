"""A column that names some rows by a number, and others by a word."""

import pytest

from plom_dist import PlomError, PlomWarning, read_table

COUNT = list(range(11))


def text(name, cells):
    rows = (f"{cell},{k * k}.5,{k % 3}.25\n" for k, cell in enumerate(cells))
    return f"{name},a,b\n" + "".join(rows)


def test_a_summary_among_counted_rows_is_pointed_out(saved):
    with pytest.warns(PlomWarning) as caught:
        read_table(saved(text("run", [1, 2, 3, "mean"])))
    assert "last row is labelled 'mean'" in str(caught[0].message)


def test_an_ensemble_with_a_base_row(cases):
    with pytest.warns(PlomWarning, match="'real_name', which names the rows"):
        table = read_table(cases / "ensemble_base_row.csv")
    assert list(table) == ["perm_a", "perm_b", "level"] and len(table) == 40
    assert table.iloc[-1].tolist() == [2.71828, 2.71828, 2.10364]


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("real_name", ["base", 0, 3, 7]),
        ("run", [4, 9, "nominal", 2, "2b"]),
        ("Case ID", ["1.10", "1.2", "ref", "2.1"]),
        ("member", ["control", 1, 2, 3]),
        ("ensemble", [*COUNT, "base"]),
    ],
)
def test_every_row_stays_and_the_names_are_left_out(saved, name, cells):
    with pytest.warns(PlomWarning, match="names the rows"):
        table = read_table(saved(text(name, cells)))
    assert list(table) == ["a", "b"]
    assert table.a.tolist() == [k * k + 0.5 for k in range(len(cells))]


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("load", [3, 9, "failed", 4]),
        ("DP", [310, 295, "failed", 310]),
        ("index", [1.33, 1.5, "opaque", 1.4]),
        ("name", [0, 1, 2, "mean"]),
    ],
)
def test_a_spoilt_feature_or_a_summary_is_still_refused(saved, name, cells):
    with pytest.raises(PlomError, match="holds the text"):
        read_table(saved(text(name, cells)))
