"""OpenFOAM's forces, probes and the like, whose vectors and tensors stand in parentheses."""

import re
from collections.abc import Iterator
from typing import Any

from plom_dist.tables.formats.commented import below, named_table, parts
from plom_dist.tables.names import rejoined
from plom_dist.tables.raw import RawTable, ReadOptions
from plom_dist.tables.text.rows import SPACE, Line, split_lines

_NUMBER = r"[-+]?(?:[0-9.]+(?:e[-+]?[0-9]+)?|nan|inf)"
_VECTOR = re.compile(rf"(?:^|[\s(])\( ?{_NUMBER}(?: +{_NUMBER})+ ?\)", re.IGNORECASE)
_PROBE = re.compile(r"#\s*Probe\s+[0-9]+\s+\(")
_GROUP = re.compile(r"([^(]*)\((.*)\)")
_UNGROUPED = str.maketrans("(),", "   ")
_COMPONENTS = {
    3: ["x", "y", "z"],
    6: ["xx", "xy", "xz", "yy", "yz", "zz"],
    9: [a + b for a in "xyz" for b in "xyz"],
}


def recognises(head: list[Line]) -> bool:
    above, data = parts(head)
    if not data or re.search(r'[;|"]|,(?!\s*\()', data[0][1]):
        return False
    return bool(_VECTOR.search(data[0][1]) or (above and _PROBE.match(above[0][1])))


def _nested(text: str) -> list[Any]:
    """A line's values, with a list for each pair of parentheses."""
    open_lists: list[list[Any]] = [[]]
    for token in re.findall(r"[()]|[^\s(),]+", text):
        if token == "(":
            open_lists[-1].append([])
            open_lists.append(open_lists[-1][-1])
        elif token != ")":
            open_lists[-1].append(token)
        elif len(open_lists) > 1:
            open_lists.pop()
    return open_lists[0]


def _components(name: str, value: Any) -> list[str]:
    """A name for each number in `value`, from ``U``, ``U(x y z)`` or ``force(drag lift)``."""
    if not isinstance(value, list):
        return [name]
    group = _GROUP.fullmatch(name)
    inner = group[2].replace(",", " ").split() if group else []
    if group and len(inner) == len(value):
        name = group[1]
    else:
        flat = not any(isinstance(part, list) for part in value)
        numbered = [str(k + 1) for k in range(len(value))]
        inner = _COMPONENTS.get(len(value), numbered) if flat else numbered
    return [
        component
        for label, part in zip(inner, value, strict=True)
        for component in _components(f"{name}_{label}" if name else label, part)
    ]


def _names(above: list[Line], first: str) -> list[str] | None:
    values, width = _nested(first), len(first.translate(_UNGROUPED).split())
    labels = rejoined(above[-1][1].lstrip("#").split(), SPACE)
    if labels[:1] == ["Time"] and all(map(str.isdecimal, labels[1:])):
        probes = labels[1:] or range(len(values) - 1)
        if any(re.match(r"#\s*(?:Probe|z)\s", text) for _, text in above):
            labels = ["Time", *(f"probe{k}" for k in probes)]
    if len(values) == 2 < len(labels) == 1 + len(values[1]) and isinstance(values[1], list):
        values = [values[0], *values[1]]  # old versions enclose force and moment once more
    if labels[:1] != ["Time"] and not any(_GROUP.fullmatch(x) or "_" in x for x in labels):
        return None  # as likely a title
    if len(labels) != len(values):
        return labels if len(labels) == width else None
    pairs = zip(labels, values, strict=True)
    return [name for label, value in pairs for name in _components(label, value)]


def read(head: list[Line], lines: Iterator[Line], settings: ReadOptions) -> RawTable:
    above, data = parts(head)
    above = [line for line in above if line[1].strip("# \t")]
    first = data[0][1]
    header = above[-1] if above else (0, "")
    names = _names(above, first) if above else []
    flat = ((number, text.translate(_UNGROUPED)) for number, text in below(above, lines))
    return named_table(split_lines(flat, SPACE), names, header, settings, SPACE)
