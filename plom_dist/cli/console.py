"""What a command prints: results on standard output, and all else on standard error."""

import json
import logging
import math
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import Any

from plom_dist import PlomWarning, as_flags

_warned: list[str] = []
_results: list[str] = []


def say(message: str) -> None:
    print(as_flags(message), file=sys.stderr, flush=True)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


@contextmanager
def reporting() -> Iterator[None]:
    """Print the library's notes and warnings as they come, each warning once.

    Standard output gets the result alone, even if a user's function prints.
    """
    usual, log, notes = warnings.showwarning, logging.getLogger("plom_dist"), _Notes()

    def show(message: Any, category: Any, *rest: Any) -> None:
        if not issubclass(category, PlomWarning):
            usual(message, category, *rest)
        elif (text := as_flags(str(message))) not in _warned:
            _warned.append(text)
            say(f"Warning: {message}")

    _warned.clear()
    level = log.level
    log.addHandler(notes)
    log.setLevel(logging.INFO)
    try:
        with (
            warnings.catch_warnings(action="always", category=PlomWarning),
            redirect_stdout(sys.stderr),
        ):
            warnings.showwarning = show  # type: ignore[assignment]
            yield
    finally:
        log.removeHandler(notes)
        log.setLevel(level)
        while _results:
            print(_results.pop(0))


def finish(result: dict[str, Any], lines: Sequence[str], *, as_json: bool) -> None:
    """Hand in a command's result, as `lines` or as one object with the warnings so far."""
    if as_json:
        _results.append(json.dumps(_plain({**result, "warnings": _warned}), allow_nan=False))
    else:
        _results.append("\n".join(lines))


def table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> list[str]:
    """Aligned lines, with floats to four digits."""
    cells = [
        [f"{cell:.4g}" if isinstance(cell, float) else _one_line(str(cell)) for cell in row]
        for row in [header, *rows]
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  " + "  ".join(map(str.rjust, row, widths)) for row in cells]


def _one_line(text: str) -> str:
    return text if text.isprintable() else repr(text)


def _plain(value: Any) -> Any:
    """`value` in JSON's own types. JSON has no NaN, so that becomes null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
