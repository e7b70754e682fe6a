"""A row of a text file or a worksheet, and how a line of text becomes one."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

from plom_dist.errors import PlomError
from plom_dist.tables.spelling import SPREADSHEET_ERROR, Kind, kind_of

SPACE = " "  # as a delimiter: any run of spaces and tabs
Line = tuple[int, str]

_NO_COMMENT = (
    rf"{SPREADSHEET_ERROR}(?:[\s,;|]|$)|####+[,;\t]"  # a first cell that a spreadsheet lost
)
COMMENT = re.compile(rf"\s*+(?!{_NO_COMMENT})(?:[#%]+|!|//)", re.IGNORECASE)
_RULER = re.compile(r"\s*+```\w*+\s*|(?=[-=_+|:\s]*+$).*(?:---|===|___).*")
_WIDE_SPACE = re.compile(r"(?<!\d)[^\S ]|[^\S ](?!\d{3}(?!\d))|\t")
_FUSED = re.compile(r"-(?<=[EeDd][-+]\d\d-)")  # fixed-width Fortran: 1.0E+00-2.0E+00
_QUOTED = re.compile(r'(?:\s*+"[^"]*+"[^\w"]?+)++\s*')
_SMALL_WORDS = {"the", "of", "by", "for", "with", "and", "is", "are", "was", "this", "using"}
_MOST_LINES_IN_A_CELL = 50


@dataclass
class Row:
    line: int
    cells: list
    text: str = ""  # as written, less a comment sign; only from a text file
    comment: bool = False
    quoted: bool = False  # every cell is marked as text

    @cached_property
    def kinds(self) -> list[Kind]:
        """What the cells hold, up to the last that is not blank."""
        kinds = [kind_of(cell) for cell in self.cells]
        while kinds and kinds[-1] is Kind.BLANK:
            kinds.pop()
        return kinds

    @cached_property
    def texts(self) -> list[str]:
        return [c.strip() if isinstance(c, str) else repr(c).removesuffix(".0") for c in self.cells]

    def __str__(self) -> str:
        return self.text.strip() or " ".join(filter(None, self.texts))


def is_prose(words: list[str]) -> bool:
    """Whether `words` read as a note, such as "Model: duct" or "made by me", and not as names."""
    return 0 < sum(w.endswith(":") or w in _SMALL_WORDS for w in words) < len(words)


def _continued(first: str, number: int, rest: Iterator[Line]) -> Iterator[str]:
    """`first`, and then as many lines as the CSV reader needs to close a quote."""
    yield first + "\n"
    for _, (_, text) in zip(range(_MOST_LINES_IN_A_CELL), rest, strict=False):
        yield text + "\n"
    raise PlomError(f"Line {number} opens a quote that is not closed.")


def _split(text: str, delimiter: str, number: int, rest: Iterator[Line] | None) -> list[str]:
    if delimiter == SPACE:
        text = _FUSED.sub(" -", text.strip())
        if text.isascii() and '"' not in text:
            return text.split()
        text = _WIDE_SPACE.sub(" ", text)
    elif '"' not in text:
        return text.split(delimiter)
    lines = [text] if rest is None else _continued(text, number, rest)
    try:
        return next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise PlomError(f"Line {number} cannot be split into cells: {error}.") from error


def split_lines(lines: Iterable[Line], delimiter: str, *, join: bool = True) -> Iterator[Row]:
    """The rows that are not blank. With `join`, a quoted cell may span lines."""
    lines = iter(lines)
    for number, text in lines:
        if comment := COMMENT.match(text):
            text = text[comment.end() :]
        if _RULER.fullmatch(text):
            continue
        cells = _split(text, delimiter, number, lines if join and not comment else None)
        if any(map(str.strip, cells)) or text == '""':  # pandas' gap in a single column
            quoted = '"' in text and _QUOTED.fullmatch(text) is not None
            yield Row(number, cells, text, comment is not None, quoted)
