"""Polars' integers of 128 bits, which neither Arrow nor NumPy has."""

import polars as pl
import pytest

from plom_dist import PlomError
from plom_dist.tables import as_table


@pytest.mark.parametrize("form", [pl.DataFrame, pl.LazyFrame, dict, lambda columns: columns["n"]])
def test_they_are_numbers(form):
    column = pl.Series("n", [5, -2, 2**100], dtype=pl.Int128)
    assert as_table(form({"n": column})).to_numpy().ravel().tolist() == [5, -2, 2.0**100]


def test_as_labels_they_keep_every_digit():
    codes = [2**100, 2**100 + 1] * 3
    frame = pl.DataFrame({"n": pl.Series(codes, dtype=pl.Int128), "a": [0.5] * 6})
    assert as_table(frame, categories="n").n.tolist() == list(map(str, codes))


@pytest.mark.parametrize(
    ("column", "cause"),
    [
        (pl.Series([5, None], dtype=pl.Int128), "row 2, column 'n' is empty"),
        (pl.Series([[5], [2]], dtype=pl.List(pl.Int128)), "not one plain real number"),
    ],
)
def test_gaps_and_lists_are_refused_as_any_others(column, cause):
    with pytest.raises(PlomError, match=cause):
        as_table(pl.DataFrame({"n": column}))
