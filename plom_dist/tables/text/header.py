"""Telling the header from what else stands above the data: titles, comments, units."""

import re
from dataclasses import dataclass
from itertools import pairwise

from plom_dist.errors import PlomError, warn
from plom_dist.tables.counters import is_counter_name
from plom_dist.tables.names import counted, quote, warn_unmatched
from plom_dist.tables.spelling import Kind, kind_of
from plom_dist.tables.text.body import Body, is_units
from plom_dist.tables.text.numbered_header import Header, judge_header
from plom_dist.tables.text.rows import SPACE, Row, is_prose

_TITLE = re.compile(r"(?:[^\W\d_]{2,}+ ?)+$")  # plain words, without a symbol, unit or number


@dataclass(frozen=True)
class GridLayout:
    names: list[str] | None
    start: int  # the index of the first row of data
    width: int  # of the table, less blank cells at the ends of its rows
    length: int  # of a row with those cells, which may be filled further down
    needed: int  # the cells that a row must have to reach the last column of numbers


def _shown(row: Row) -> str:
    return f"line {row.line}, {quote(str(row))},"


def _warn_taken_for_names(row: Row) -> None:
    warn(f"Read {_shown(row)} as the names of the columns. If it is a sample, give `header=False`.")


def _begins_with_quoted_names(rows: list[Row], body: Body) -> bool:
    """Whether the first row is marked as text, unlike the rest. Then even 1,2,3 are names."""
    first, *later = rows
    if not (first.quoted and later and len(first.cells) == body.width) or first.comment:
        return False
    if any(row.quoted for row in later) or not body.is_sample(later[0]):
        return False
    if "," in "".join(first.cells) and set(first.kinds) == {Kind.NUMBER}:  # quoted of necessity
        if any('"' in row.text for row in later):
            return False
        _warn_taken_for_names(first)
    return True


def _judge_whole_numbers(row: Row, later: list[Row], body: Body) -> Header:
    """Whether a first row of whole numbers, such as the 0,1,2 that pandas writes, is a header."""
    names = row.texts
    marked = not names[0] or is_counter_name(names[0])
    at = [k for k in body.numeric if k < len(names) and (k or not marked)]
    if not later or not at or not all(re.fullmatch("[0-9]{1,9}", names[k]) for k in at):
        return Header.NO
    steps = {int(names[j]) - int(names[i]) for i, j in pairwise(at)}
    counts = steps <= {1} and int(names[at[0]]) <= 1
    if counts and marked and body.has_row_labels():
        return Header.MARKED
    whole = [[text.lstrip("-").isdecimal() for text in other.texts] for other in later[:20]]
    stands_out = all(2 * sum(k < len(w) and w[k] for w in whole) < len(whole) for k in at)
    if counts and stands_out and len(at) > 2:
        return Header.LIKELY
    from_zero = counts and names[0] == "0"
    if (steps and min(steps) > 0 and stands_out) or (from_zero and (stands_out or len(at) > 2)):
        return Header.PERHAPS
    return Header.NO


def _numbers_the_columns(row: Row, later: list[Row], body: Body, *, turned: bool) -> bool:
    """Whether a first row of numbers is a header. If the table is `turned`, it may be a sweep."""
    verdict = _judge_whole_numbers(row, later, body)
    if not turned:
        verdict = max(verdict, judge_header(row, later, body))
    if verdict is Header.LIKELY:
        _warn_taken_for_names(row)
    elif verdict is Header.PERHAPS:
        warn(f"Read {_shown(row)} as a sample. If it holds the columns' names, give `header=True`.")
    return verdict >= Header.LIKELY


def _best_labels(rows: list[Row], candidates: list[int], body: Body) -> int:
    """The row of names, among rows of labels that may also be titles, groups or units."""
    plain = [i for i in candidates if not rows[i].comment]
    if any(not is_units(rows[i]) for i in plain) or all(is_units(rows[i]) for i in candidates):
        candidates = plain or candidates
    block = [candidates.pop()]
    while candidates and rows[candidates[-1]].line == rows[block[-1]].line - 1:
        block.append(candidates.pop())
    # Prose splits into cells at spaces, so there the lower row wins a tie. Elsewhere the upper.
    prose = body.delimiter == SPACE or rows[block[0]].comment or body.width == 1

    def merit(i: int) -> tuple[bool, int, int]:
        return not is_units(rows[i]), len(set(rows[i].texts) - {""}), i if prose else -i

    return max(block, key=merit)


def _below_labels(
    rows: list[Row], labels: list[int], full: int, body: Body, header: bool | None
) -> tuple[int, int]:
    """The header and the first row of data, where some rows are plainly `labels`."""
    # Below a row of nothing but names, one that mixes text and numbers is a faulty sample.
    pure = [i for i in labels if not body.tally(rows[i])[Kind.NUMBER]]
    at = _best_labels(rows, pure if any(not rows[i].comment for i in pure) else labels, body)
    if at not in pure and not rows[at].comment and not header:
        _warn_taken_for_names(rows[at])
    samples = (
        i for i in range(at + 1, full) if body.is_sample(rows[i]) or body.is_failed_sample(rows[i])
    )
    return at, next(samples, full)


def _without_labels(
    rows: list[Row], full: int, body: Body, header: bool | None, turned: bool
) -> tuple[int | None, int]:
    """The header, if any, and the first row of data, where no row is plainly one of names."""

    def is_note(row: Row) -> bool:
        if body.is_labels(row):
            return row.comment
        short = len(row.cells) < body.width if body.delimiter else 2 * len(row.kinds) <= body.width
        return not body.is_sample(row) or (short and Kind.WORD in row.kinds)

    start = next((i for i in range(full) if not is_note(rows[i])), full)
    if header is False:
        return None, start
    row, above = rows[start], rows[start - 1]
    adjacent = start > 0 and not above.comment and above.line == row.line - 1
    if adjacent and len(above.kinds) > 1 and body.delimiter != SPACE:
        if body.spans(above):
            return start - 1, start
        raise PlomError(
            f"Line {above.line} has {counted(len(above.cells), 'name')}, but line {row.line} has "
            f"{counted(len(row.cells), 'value')}. Numbers that hold the delimiter need quotes. "
            f"If line {above.line} is a title, give `skip_lines={above.line}`."
        )
    later = [other for other in rows[start + 1 :] if not other.comment]
    if header or _numbers_the_columns(row, later, body, turned=turned):
        return start, start + 1
    if body.tally(row)[Kind.WORD]:
        raise PlomError(
            f"The first row, {_shown(row)} mixes text and numbers. Give `header=True` if it "
            f"holds the names, `header=False` if it is a sample, or else `skip_lines={row.line}`."
        )
    return None, start


def _surely_data(rows: list[Row], body: Body) -> int:
    """The first row that is all numbers or, if that comes later, the third that is mostly so."""
    counts = [0 if row.comment else body.tally(row)[Kind.NUMBER] for row in rows]
    mostly = [i for i, count in enumerate(counts) if 2 * count > len(body.numeric)]
    return min([counts.index(max(counts)), *mostly[2:3]])


def _may_name(row: Row, body: Body) -> bool:
    """Whether `row` has words enough to be meant as the header, fitting or not."""
    words = sum(kind_of(word) is Kind.WORD for word in re.split(r"[\s,;|]+", str(row)))
    return words >= max(2, body.width / 2) and not is_units(row)


def _believed(rows: list[Row], labels: list[int], body: Body) -> list[int]:
    """`labels` less the lines whose words only happen to add up: notes, and earlier comments."""
    rivals = [i for i, r in enumerate(rows) if _may_name(r, body) and not is_prose(r.text.split())]
    worded = [i for i in labels if rows[i].cells == rows[i].text.split()]
    notes = {i for i in worded if is_prose(rows[i].cells)}
    if rivals and rivals[-1] not in labels:
        notes |= {
            i for i in worded if i < rivals[-1] and rows[i].comment and _TITLE.match(str(rows[i]))
        }
    return [i for i in labels if i not in notes]


def warn_of_skipped(above: list[Row]) -> None:
    if skipped := [row for row in above if not row.comment]:
        warn(
            f"Left out {counted(len(skipped), 'line')} above the data, "
            f"from line {skipped[0].line}: {quote(str(skipped[0]))}."
        )


def find_layout(
    head: list[Row], *, delimiter: str | None, header: bool | None, turned: bool = False
) -> GridLayout:
    """Where the names and the data begin in `head`. `delimiter` is None for a worksheet."""
    body = Body(head, delimiter)
    full = _surely_data(head, body)
    rows = [body.refitted(row) for row in head[:full]] + head[full:]
    labels = [i for i in range(full) if body.is_labels(rows[i])]
    labels = labels if header else _believed(rows[:full], labels, body)
    at: int | None
    if header is not False and _begins_with_quoted_names(head, body):
        at, start = 0, 1
    elif header is not False and labels:
        at, start = _below_labels(rows, labels, full, body, header)
    else:
        at, start = _without_labels(rows, full, body, header, turned)
    warn_of_skipped([row for i, row in enumerate(rows[:start]) if i != at])
    longest = max(len(row.cells) for row in rows[start:] or rows)
    meant = [row for row in rows[:start] if _may_name(row, body)]
    if at is None and meant and header is not False:
        warn_unmatched(meant[-1].line, str(meant[-1]))
    elif at is not None and delimiter and len(rows[at].kinds) > longest:
        warn_unmatched(rows[at].line, str(rows[at]), "The columns take the first of them")
    names = None if at is None else rows[at].texts
    width = max(body.width, 0 if at is None else len(rows[at].kinds))
    return GridLayout(names, start, width, max(width, body.length), body.numeric[-1] + 1)
