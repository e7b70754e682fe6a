"""What every reader takes and gives: the settings, and a table as the file holds it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from plom_dist.errors import PlomError

Selection = str | int | Iterable[str | int]
Text = Callable[[np.ndarray, np.ndarray], np.ndarray]


def no_text(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return np.full(len(rows), "", dtype=object)


@dataclass(frozen=True)
class ReadOptions:
    """The options of `read_table` that say how to understand a file."""

    samples_in: str | None = None
    variable: Selection | None = None
    sheet: str | int | None = None
    header: bool | None = None
    skip_lines: int = 0
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    drop_incomplete: bool = False
    categories: Selection | None = None
    # Names that the header should have, folded, and whether each is of a column of numbers.
    expected: Mapping[str, bool] = field(default_factory=dict)
    ignored: list[str] | None = None  # in a join, gathers the options that do not suit a file

    def refuse(self, option: str, kind: str) -> None:
        """Called for an option that this `kind` of file has no use for."""
        if self.ignored is None:
            raise PlomError(f"`{option}` does not apply to this {kind} file.")
        self.ignored.append(option)

    def __post_init__(self) -> None:
        if self.samples_in not in (None, "rows", "columns"):
            raise PlomError(f"`samples_in` takes rows or columns, not {self.samples_in!r}.")
        if self.decimal not in (None, ".", ","):
            raise PlomError(f"`decimal` takes '.' or ',', not {self.decimal!r}.")
        if self.header not in (None, True, False) or type(self.header) is int:
            raise PlomError(f"`header` takes True, False or None, not {self.header!r}.")
        if not isinstance(self.skip_lines, int | np.integer) or self.skip_lines < 0:
            raise PlomError(f"`skip_lines` takes a count, not {self.skip_lines!r}.")


@dataclass(frozen=True)
class RawTable:
    """Cells before any is left out. A cell that is no number is NaN in `values`."""

    values: np.ndarray
    names: list[str] | None = None  # None without a header; "" for a blank in one
    words: np.ndarray | None = None  # the text of each cell that is neither number nor gap, or ""
    lines: np.ndarray | None = None  # where each row stands in the file
    line_word: str = "line"
    text: Text = no_text  # how the cells at these rows and columns are spelled; "" if not as text
    typed: bool = True  # whether the source tells the number 1 from the text "1"
    counters: tuple[str, ...] = ()  # the columns that, in this format, only number the rows
    breaks: tuple[int, ...] = ()  # the rows above which the header stood again
    given: Callable[[int], Any] = lambda column: ()  # a column in its own type, if it has one

    def between(self, start: int, stop: int | None = None) -> "RawTable":
        """The columns from `start` up to `stop`."""
        span, text = slice(start, stop), self.text
        return replace(
            self,
            values=self.values[:, span],
            names=self.names and self.names[span],
            words=None if self.words is None else self.words[:, span],
            text=lambda rows, columns: text(rows, columns + start),
            given=lambda column: self.given(column + start),
        )

    def transposed(self) -> "RawTable":
        """Rows as columns. A first column of text becomes the names."""
        names = None
        if self.words is not None and self.words[:, 0].all():
            names = list(self.words[:, 0])
        rest = self.between(1 if names else 0)
        words = None if rest.words is None else rest.words.T
        return RawTable(
            rest.values.T, names, words, text=lambda i, j: rest.text(j, i), typed=self.typed
        )

    def row_label(self, row: int) -> str:
        """A row as `rows` counts it, and as an editor does."""
        if self.lines is None or self.lines[row] == row + 1:
            return f"row {row + 1}"
        return f"row {row + 1} ({self.line_word} {self.lines[row]})"
