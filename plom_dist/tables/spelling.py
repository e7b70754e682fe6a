"""How numbers and gaps are spelled. The patterns suit both `re` and Arrow's RE2."""

import re
from enum import Enum

GROUP_SPACES = " \u00a0\u2009\u202f'’"
MINUS_SIGNS = "−–"
SPREADSHEET_ERROR = "#(?:n/[ad]|na|nv|[a-z/0]{3,8}[!?])"  # #DIV/0! and the like, in any language
GAP = (
    f"[+-]?nan|nan\\(ind\\)|na|n/a|n\\.a\\.|<na>|nat|null|none|missing|[-–—.?]|{SPREADSHEET_ERROR}"
)


def number_pattern(decimal: str) -> str:
    """A number with this decimal mark. Match it without regard to case."""
    mark, other = ("\\.", ",") if decimal == "." else (",", "\\.")
    sign = f"[-+{MINUS_SIGNS}]"
    digits = f"(?:[0-9]+(?:{mark}[0-9]*)?|{mark}[0-9]+)"
    grouped = f"[1-9][0-9]{{0,2}}(?:(?:{other}[0-9]{{3}})+|(?:[{GROUP_SPACES}][0-9]{{3}})+)"
    forms = [
        f"{digits}(?:[edq]{sign}?[0-9]+)?",
        f"{grouped}(?:{mark}[0-9]*)?",
        "[0-9]?\\.[0-9]{3,}[-+][1-3][0-9]{2}" if decimal == "." else "inf",  # Fortran's 1.234-100
        "inf(?:inity)?",
    ]
    return f"{sign}?(?:{'|'.join(forms)})"


_NUMBER = re.compile(f"{number_pattern('.')}|{number_pattern(',')}", re.IGNORECASE | re.ASCII)
_GAP = re.compile(GAP, re.IGNORECASE)


class Kind(Enum):
    BLANK = 0
    GAP = 1
    NUMBER = 2
    WORD = 3


def kind_of(cell: str | float) -> Kind:
    """What one cell holds, whichever the decimal mark."""
    if not isinstance(cell, str):
        return Kind.NUMBER
    cell = cell.strip()
    if not cell:
        return Kind.BLANK
    if _NUMBER.fullmatch(cell):
        return Kind.NUMBER
    return Kind.GAP if _GAP.fullmatch(cell) else Kind.WORD
