"""Column names: tidy, unique, and safe to show to a spreadsheet."""

import re
import unicodedata
from collections.abc import Sequence

from plom_dist.errors import warn

_SPACING = re.compile(r"[\s\x00-\x1f\x7f-\x9f\ud800-\udfff\ufeff\ufffe\uffff]+")
_UNNAMED = re.compile(r"Unnamed: \d+")
_FORMULA = re.compile(r"'*[=+\-@]")


def listing(names: Sequence[str], most: int = 8) -> str:
    """The first few of `names`, for a message."""
    shown = ", ".join(quote(name) for name in names[:most])
    return shown + (f" and {len(names) - most:,} more" if len(names) > most else "")


def quote(text: str) -> str:
    """`text` in quotes, cut short for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def unused_name(name: str, taken: set[str]) -> str:
    """`name`, with as many underscores as make it new. It is then taken too."""
    while name in taken:
        name += "_"
    taken.add(name)
    return name


def tidy(name: str) -> str:
    """`name` on one line, without outer spaces. What pandas calls a blank name is blank."""
    name = unicodedata.normalize("NFC", _SPACING.sub(" ", name)).strip()
    return "" if _UNNAMED.fullmatch(name) else name


def folded(name: str) -> str:
    """What names have in common that differ only in letter case."""
    return tidy(name).casefold()


def column_names(header: Sequence[str] | None, width: int) -> list[str]:
    """The tidy names, with x1, x2, … for the blanks, and a suffix on each repeat of a name."""
    given = [tidy(name) for name in header or [""] * width]
    taken = set(given)
    if len(taken) == len(given) and "" not in taken:
        return given
    names, seen = [], set()
    copies: dict[str, int] = {}
    for position, name in enumerate(given, 1):
        if name and name not in seen:
            seen.add(name)
            names.append(name)
            continue
        stem = new = name or f"x{position}"
        while new in taken:
            copies[stem] = copies.get(stem, 1) + 1
            new = f"{stem}_{copies[stem]}"
        taken.add(new)
        names.append(new)
    return names


def warn_of_renaming(given: Sequence[str], names: Sequence[str]) -> None:
    if renamed := [new for old, new in zip(given, names, strict=True) if old and old != new]:
        warn(f"Some columns have the same name. The later ones are now {listing(renamed)}.")


def rejoined(cells: Sequence[str], delimiter: str) -> list[str]:
    """`cells` with those joined again that were split within brackets, as ``u(1,2)`` is."""
    names: list[str] = []
    depth = 0
    for cell in cells:
        names.append(names.pop() + delimiter + cell if depth > 0 else cell)
        depth = max(0, depth + sum(map(cell.count, "([")) - sum(map(cell.count, ")]")))
    return list(cells) if depth else names


def warn_unmatched(line: int, text: str, outcome: str = "The columns are x1, x2, …") -> None:
    warn(
        f"If line {line}, {quote(text.strip())}, holds names, they could not be matched to the "
        f"columns. {outcome}: to name them, write one name for each in the line above the data."
    )


def guard_formula(name: str) -> str:
    """Put an apostrophe before a name that a spreadsheet would run as a formula."""
    return "'" + name if _FORMULA.match(name) else name


def unguard_formula(name: str) -> str:
    """Undo `guard_formula`."""
    return name[1:] if name.startswith("'") and _FORMULA.match(name) else name
