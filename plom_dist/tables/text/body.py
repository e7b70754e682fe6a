"""What a table's rows of data look like, and how the rows above them compare."""

import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise

from plom_dist.errors import PlomError
from plom_dist.tables.names import quote, rejoined
from plom_dist.tables.spelling import Kind
from plom_dist.tables.text.rows import SPACE, Row

_UNIT = re.compile(
    r"[\[(].*[\])]|[-–%1°]|°[CF]|units?|deg|rad|[mµu]?s|sec|min|h|[kcmµun]?m[23²³]?|in|ft|k?g|"
    r"[kM]?N[ .·-]?m?|[kMG]?(?:Pa|Hz|W|J)|[kp]si|kips?|lbf?|K|\w{1,3}/[\w^/]{1,5}"
)
_SPACED_NAME = re.compile(r"\S+(?: ?[\[(][^\])]{0,30}[\])])?(?=\s|$)")


def is_units(row: Row) -> bool:
    filled = [text for text in row.texts if text]
    return 2 * sum(_UNIT.fullmatch(text) is not None for text in filled) > len(filled)


class Body:
    """The data, judged by the later rows that hold numbers. A worksheet has no `delimiter`."""

    def __init__(self, rows: list[Row], delimiter: str | None) -> None:
        data = [row for row in rows if not row.comment and Kind.NUMBER in row.kinds]
        if not data:
            shown = f" It begins {quote(str(rows[0]))}." if rows else ""
            if any(row.comment and Kind.NUMBER in row.kinds for row in rows):
                shown += " Lines that begin with # or % are comments."
            raise PlomError(
                f"Found no rows of plain numbers.{shown} If there are some, "
                "`skip_lines` and `delimiter` say where and how."
            )
        lengths = Counter(len(row.cells) for row in data[len(data) // 4 :])
        self.delimiter = delimiter
        self.length = max(lengths, key=lambda length: (lengths[length], length))
        later = data[len(data) // 2 :]
        self.rows = [r for r in later if not delimiter or len(r.cells) == self.length] or later
        self.width = max(len(row.kinds) for row in self.rows)
        votes: Counter[int] = Counter()
        for row in self.rows:
            votes.update(k for k, kind in enumerate(row.kinds) if kind is Kind.NUMBER)
        numeric = sorted(votes)
        for row in self.rows:
            votes.subtract(k for k, kind in enumerate(row.kinds) if kind is Kind.WORD)
        self.numeric = [k for k in numeric if votes[k] >= 0] or numeric

    def tally(self, row: Row) -> Counter[Kind]:
        """What `row` holds in the columns of numbers."""
        kinds = row.kinds
        return Counter(kinds[k] if k < len(kinds) else Kind.BLANK for k in self.numeric)

    def spans(self, row: Row) -> bool:
        """Whether `row` has a cell for each column."""
        if self.delimiter == SPACE:
            return len(row.cells) == self.width
        return self.delimiter is None or len(row.cells) >= self.width

    def is_labels(self, row: Row) -> bool:
        """Whether `row` has text above most columns of numbers. An index needs no label."""
        tally = self.tally(row)
        index = row.kinds[self.numeric[0] :][:1] == [Kind.BLANK]
        covered = len(self.numeric) - tally[Kind.BLANK] + index
        return (
            self.spans(row)
            and tally[Kind.WORD] > tally[Kind.NUMBER]
            and 2 * covered > len(self.numeric)
            and "=" not in row.cells
        )

    def is_sample(self, row: Row) -> bool:
        """Whether a row near the top is data, sound or not, rather than labels or a note."""
        tally = self.tally(row)
        if row.comment:
            return False
        if tally[Kind.NUMBER]:
            # The only number that may stand among units is the 1 of a pure ratio.
            ones = row.texts.count("1") == tally[Kind.NUMBER] <= tally[Kind.WORD]
            return not (ones and is_units(row))
        return tally[Kind.GAP] > 0 and not tally[Kind.WORD] and not is_units(row)

    def is_failed_sample(self, row: Row) -> bool:
        """Whether `row` has one word, such as "failed", in place of all its numbers."""
        words = {text for k in self.numeric for text in row.texts[k : k + 1]}
        return not row.comment and self.is_labels(row) and len(words) == 1 and not is_units(row)

    def has_row_labels(self) -> bool:
        """Whether the first column is text, or counts up by one."""
        first = [row.texts[0] for row in self.rows]
        if not all(re.fullmatch("[0-9]{1,18}", text) for text in first):
            return self.numeric[0] > 0
        return all(int(b) - int(a) == 1 for a, b in pairwise(first))

    def refitted(self, row: Row) -> Row:
        """`row` split another way, if that gives it a name for each column."""
        if self.delimiter is None or Kind.NUMBER in row.kinds:
            return row
        text, splits = row.text.strip(), [row.cells, rejoined(row.cells, self.delimiter)]
        if self.delimiter == SPACE or (row.comment and len(row.cells) == 1):
            commas, gaps = text.split(","), re.split(r"\s{2,}|\t", text)
            splits = [commas, row.cells, gaps, _SPACED_NAME.findall(text)]
        # R and pandas may write no name, nor even a blank, above the row labels.
        indented = self.delimiter != SPACE or (row.text[:1].isspace() and not row.comment)
        several = len(row.cells) > 1
        if (row.quoted and several) or (
            (row.quoted or (indented and several)) and self.has_row_labels()
        ):
            splits.append(["", *row.cells])
        fitting = (cells for cells in splits if len(cells) == self.width)
        cells = next(fitting, row.cells)
        return (
            row
            if cells == row.cells or (row.quoted and self.spans(row))
            else replace(row, cells=cells)
        )
