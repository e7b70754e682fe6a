"""Text cells to float64, exactly, with the decimal mark that the cells themselves prove."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from plom_dist.errors import PlomError, warn
from plom_dist.tables.spelling import GAP, GROUP_SPACES, MINUS_SIGNS, number_pattern

Place = Callable[[int, int], str]


def _matches(text: pa.ChunkedArray, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(text, f"^(?:{pattern})$", ignore_case=True).to_numpy()


def _floats(text: pa.ChunkedArray) -> np.ndarray:
    return np.array(pc.cast(text, pa.float64()))


def _parse(text: pa.ChunkedArray, decimal: str) -> np.ndarray:
    """The value of each cell with this decimal mark, or NaN."""
    values = np.full(len(text), np.nan)
    valid = _matches(text, number_pattern(decimal))
    numbers = pc.replace_substring(text.filter(valid), "," if decimal == "." else ".", "")
    if decimal == ",":
        numbers = pc.replace_substring(numbers, ",", ".")
    try:
        values[valid] = _floats(numbers)
    except pa.ArrowInvalid:
        for pattern, replacement in [
            (f"[{GROUP_SPACES}]", ""),
            (f"[{MINUS_SIGNS}]", "-"),
            ("[dDqQ]", "e"),
            ("([0-9])([-+])", "\\1e\\2"),
        ]:
            numbers = pc.replace_substring_regex(numbers, pattern, replacement)
        values[valid] = _floats(numbers)
    return values


def _settle(text: pa.ChunkedArray, width: int, place: Place) -> np.ndarray:
    """Values, with each column's own decimal mark or, where it shows none, the table's."""
    point, comma = (_parse(text, mark).reshape(-1, width) for mark in ".,")
    no_point, no_comma = np.isnan(point), np.isnan(comma)
    for_point, for_comma = (no_comma & ~no_point).sum(axis=0), (no_point & ~no_comma).sum(axis=0)
    use_comma = for_comma > for_point
    undecided = for_comma + for_point == 0
    commas_only = use_comma.any() and (use_comma | undecided).all()
    points_only = not use_comma.any() and not undecided.all()
    use_comma |= undecided & commas_only
    values = np.where(use_comma, comma, point)

    two_ways = ~no_point & ~no_comma & (point != comma)
    grouped = two_ways & (np.abs(values) > np.minimum(np.abs(point), np.abs(comma)))
    doubtful = two_ways & undecided

    def first(mask: np.ndarray) -> str:
        index = int(mask.argmax())
        return f"{text[index].as_py().strip()!r} in {place(*divmod(index, width))}"

    if not commas_only and not points_only and doubtful.any():
        if grouped.any() or use_comma.any():
            raise PlomError(
                f"{first(doubtful)} may have a decimal mark or a thousands separator. "
                "Name the decimal mark with `decimal='.'` or `decimal=','`"
            )
        warn(f"Read the point of {first(doubtful)} as decimal. If it is not, give `decimal=','`")
    elif grouped.any() and not _matches(text, "[-+]?[0-9]+[.,][0-9]{3}[.,][0-9]+").any():
        warn(
            f"Read {first(grouped)} as {values.flat[grouped.argmax()]:.0f}, with a thousands "
            "separator. `decimal` names the decimal mark."
        )
    return values.ravel()


def read_numbers(
    text: pa.ChunkedArray, width: int, *, decimal: str | None, place: Place, european: bool = False
) -> tuple[np.ndarray, np.ndarray | None]:
    """The `values` and `words` of a RawTable, from its cells in reading order.

    `european` says that the file is of a kind in which 1.234 may well mean 1234.
    """
    text = pc.utf8_trim_whitespace(text)
    if decimal is None and (european or pc.any(pc.match_substring(text, ",")).as_py()):
        values = _settle(text, width, place)
    elif decimal == ",":
        values = _parse(text, ",")
    else:
        try:
            return _floats(text).reshape(-1, width), None
        except pa.ArrowInvalid:
            values = _parse(text, ".")
    unread = np.isnan(values)
    others = text.filter(unread)
    is_word = ~_matches(others, f"|{GAP}")
    if not is_word.any():
        return values.reshape(-1, width), None
    words = np.full(len(values), "", dtype=object)
    words[np.flatnonzero(unread)[is_word]] = others.filter(is_word).to_numpy()
    return values.reshape(-1, width), words.reshape(-1, width)
