"""The columns of a table to be written: floats, integers, or codes that stand for labels."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from plom_dist.errors import PlomError
from plom_dist.tables.names import listing, quote

Labels = Mapping[str, Sequence[str | float]]


@dataclass(frozen=True)
class Column:
    name: str
    integer: bool = False
    texts: tuple[str, ...] = ()  # the labels, if they are text: the writer looks them up
    numbers: tuple[float, ...] = ()  # the labels, if they are numbers: `decoded` looks them up


def _column(name: str, labels: Sequence[str | float] | None, integer: bool) -> Column:
    if labels is None:
        return Column(name, integer)
    if not len(labels):
        raise PlomError(f"`labels`: there are none for {quote(name)}.")
    if not all(isinstance(label, Real) and not isinstance(label, bool) for label in labels):
        return Column(name, texts=tuple(map(str, labels)))
    numbers = tuple(map(float, labels))
    return Column(name, all(x % 1 == 0 and abs(x) <= 2**53 for x in numbers), numbers=numbers)


def described(
    names: Sequence[str], labels: Labels | None, integers: Collection[str]
) -> list[Column]:
    labels, whole = labels or {}, set(integers)
    if unknown := sorted((labels.keys() | whole) - set(names)):
        raise PlomError(f"`labels` and `integers` name what is no column: {listing(unknown)}.")
    return [_column(name, labels.get(name), name in whole) for name in names]


def decoded(rows: np.ndarray, columns: Sequence[Column]) -> np.ndarray:
    """`rows` with numeric labels in place of their codes. Nothing is rounded to make it fit."""
    whole = {k: x for k, x in enumerate(columns) if x.integer or x.texts or x.numbers}
    if any(column.numbers for column in whole.values()):
        rows = rows.copy()
    for k, column in whole.items():
        values, count = rows[:, k], len(column.texts or column.numbers)
        if column.texts[-1:] == ("",):  # the label of an empty cell
            values[np.isnan(values)] = count - 1
        low, high = (0, count) if count else (-(2.0**63), 2.0**63)
        fits = (values == np.rint(values)) & (low <= values) & (values < high)
        if not fits.all():
            what = f"the code of one of {count} labels" if count else "a 64-bit integer"
            raise PlomError(f"{values[~fits][0]} in column {quote(column.name)} is not {what}.")
        if column.numbers:
            values[:] = np.take(column.numbers, values.astype(np.intp))
    return rows
