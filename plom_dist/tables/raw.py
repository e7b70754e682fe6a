"""What every reader takes and gives: the settings, and a table as the file holds it."""

from dataclasses import dataclass

import numpy as np

from plom_dist.errors import PlomError
from plom_dist.tables.selection import Selection


@dataclass(frozen=True)
class Settings:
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

    def transposed(self) -> "RawTable":
        """Rows as columns. A first column of text becomes the names."""
        if self.words is None:
            return RawTable(self.values.T)
        if self.words[:, 0].all():
            return RawTable(self.values[:, 1:].T, list(self.words[:, 0]), self.words[:, 1:].T)
        return RawTable(self.values.T, None, self.words.T)

    def row_label(self, row: int) -> str:
        """A row as `rows` counts it, and as an editor does."""
        if self.lines is None or self.lines[row] == row + 1:
            return f"row {row + 1}"
        return f"row {row + 1} ({self.line_word} {self.lines[row]})"
