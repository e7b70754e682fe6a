"""Finding the header by names that are known beforehand, where no column of numbers shows it."""

from plom_dist.tables.names import folded
from plom_dist.tables.raw import ReadOptions
from plom_dist.tables.spelling import Kind
from plom_dist.tables.text.body import is_units
from plom_dist.tables.text.header import GridLayout
from plom_dist.tables.text.rows import Row


def known_names(row: Row, options: ReadOptions) -> dict[int, bool]:
    """The cells that hold an expected name, and whether that is a column of numbers."""
    names = map(folded, row.texts)
    return {k: options.expected[name] for k, name in enumerate(names) if name in options.expected}


def layout_by_names(head: list[Row], options: ReadOptions) -> GridLayout | None:
    """That of a table with no numbers, or whose expected columns are all of labels."""
    if not (options.expected and head):
        return None
    found = [known_names(row, options) for row in head]
    at = max(range(len(head)), key=lambda i: (len(found[i]), any(found[i].values())))
    below = [row for row in head[at + 1 :] if not row.comment]
    width = len(head[at].cells)
    if any(Kind.NUMBER in row.kinds for row in (below if found[at] else head)):
        if not found[at] or any(found[at].values()):
            return None
        first = below[0]
        if len(first.kinds) > width or (is_units(first) and Kind.NUMBER not in first.kinds):
            return None  # it has row labels without a name, or a row of units
    return GridLayout(head[at].texts, at + 1, width, width, max(found[at], default=0) + 1)
