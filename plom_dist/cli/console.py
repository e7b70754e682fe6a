"""What a command prints: results on standard output, and all else on standard error."""

import json
import logging
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

import plom_dist as plom
from plom_dist import PlomWarning, as_flags
from plom_dist.cli.flags import Commands

_warned: list[str] = []
_results: list[str] = []


def say(message: str) -> None:
    print(as_flags(message), file=sys.stderr, flush=True)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if not hasattr(record, "summarized"):  # the summary will say it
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
            print(_results.pop(0), flush=True)


def finish(result: Any, text: str, *, as_json: bool) -> None:
    """Hand in a command's result, as `text` or as one object with the warnings so far."""
    if as_json:  # only then, since a large Model's eigenvalues may take minutes
        found = result if isinstance(result, dict) else plom.to_dict(result)
        text = json.dumps(_flagged(found) | {"warnings": _warned}, allow_nan=False)
    _results.append(text)


def finish_with_files(
    result: Any,
    files: Mapping[str, tuple[Path | None, Callable[[], Any]]],
    overwrite: bool,
    *,
    as_json: bool,
    report: Path | None = None,
    append: bool = False,
    text: str | None = None,
) -> None:
    """`files` has, by its title, each one's path and what makes its content."""
    text = text or plom.summarize(result)
    try:
        for title, (path, content) in files.items():
            if path:
                plom.save(content(), path, overwrite=overwrite)
                text += f"\n{title:8}{path}"
        if report:
            plom.write_report(
                result, report, overwrite=overwrite, append=append, command=Commands.typed
            )
            text += f"\nReport  {report}"
    finally:  # a file that cannot be written must not take the result with it
        finish(result, text, as_json=as_json)


def _flagged(result: dict[str, Any]) -> dict[str, Any]:
    """`result`, with the options in its messages spelled as flags."""
    lists = {
        key: list(map(as_flags, result[key])) for key in ("notes", "warnings") if key in result
    }
    spell: dict[str, Any] = {"summary": as_flags, "model": _flagged}
    return result | lists | {key: spell[key](result[key]) for key in spell if key in result}
