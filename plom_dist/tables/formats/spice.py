"""LTspice's log of a stepped run: a line of parameters for each step, a table for each .meas."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

from plom_dist.errors import PlomError, warn
from plom_dist.tables import limits
from plom_dist.tables.names import listing, quote
from plom_dist.tables.objects import from_columns
from plom_dist.tables.raw import RawTable, ReadOptions
from plom_dist.tables.text.rows import Line

_STEP = re.compile(r"\.step\s+([^\s=]+=.*)")
_MEASUREMENT = re.compile(r"Measurement: (.+)")
_FAILED = re.compile(r'Measurement "(.+)" FAIL')
_RESULT = re.compile(r"([0-9]{1,9})\s+(\S+)")  # what follows only says where it was measured
_DEGREES = re.compile(r"(?<=[0-9])[°\ufffd][CF]?$")
_COMPLEX = re.compile(r"\(([^,]+?)(dB)?,([^,]+?)([°\ufffd])?\)")

Columns = dict[str, dict[int, str]]  # the cells of each, by the number of their step


def recognises(head: list[Line]) -> bool:
    texts = [text.strip() for _, text in head]
    is_log = any(text.startswith("Circuit: ") for text in texts[:5])
    return any(_STEP.match(text) or (is_log and _MEASUREMENT.match(text)) for text in texts)


def _parts(name: str, text: str) -> dict[str, str]:
    """An AC analysis gives each result as two numbers."""
    if not (pair := _COMPLEX.fullmatch(text)):
        return {name: text}
    first, second = ("dB" if pair[2] else "mag", "deg") if pair[4] else ("re", "im")
    return {f"{name}_{first}": pair[1], f"{name}_{second}": pair[3]}


def _columns(lines: Iterable[Line]) -> tuple[Columns, Columns]:
    """The parameters, and the measurements."""
    parameters: Columns = {}
    results: Columns = {}
    steps, name, failed = 0, "", []
    for number, line in lines:
        text = line.strip()
        if step := _STEP.match(text):
            steps += 1
            for key, _, value in (pair.partition("=") for pair in step[1].split()):
                parameters.setdefault(key, {})[steps] = _DEGREES.sub("", value)
        elif title := _MEASUREMENT.match(text):
            name = title[1]
        elif failure := _FAILED.match(text):
            failed.append(failure[1])
        elif name and (result := _RESULT.match(text)):
            for key, value in _parts(name, result[2]).items():
                if int(result[1]) in results.setdefault(key, {}):
                    raise PlomError(
                        f"Line {number} gives step {result[1]} of {quote(name)} again. "
                        "Keep each run's log in a file of its own."
                    )
                results[key][int(result[1])] = value
        elif text and not text.startswith("step"):
            name = ""
    if failed:
        warn(f"Left out the measurements that failed: {listing(list(dict.fromkeys(failed)))}.")
    return parameters, results


def read(head: list[Line], lines: Iterator[Line], settings: ReadOptions) -> RawTable:
    parameters, results = _columns(lines)
    if not results:
        raise PlomError("The log holds no measurements. Add .meas lines to the circuit, and rerun.")
    # A step that failed has one word for both parts of a complex result, which stay empty.
    columns = [*parameters.items()] + [
        (name, cells)
        for name, cells in results.items()
        if set(cells.values()) != {"failed"} or not {f"{name}_deg", f"{name}_im"} & results.keys()
    ]
    count = max(max(cells) for _, cells in columns)
    limits.check_shape((count, len(columns)))
    texts = [[cells.get(k + 1, "") for k in range(count)] for _, cells in columns]
    return replace(from_columns([name for name, _ in columns], texts, "."), typed=False)
