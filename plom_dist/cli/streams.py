"""Standard output and error, which may be full or closed, or lack some of our symbols."""

import codecs
import io
import os
import re
import sys
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TextIO

_BROKEN_PIPE_STATUS = 141  # what a shell reports of a program that SIGPIPE ended
_SPELLINGS = {
    **{"ŝ": "s_hat", "ḡ": "g_bar", "²": "^2", "³": "^3", "₀": "_0", "₁": "_1", "₂": "_2"},
    **{"±": "+/-", "×": "x", "·": "*", "−": "-", "–": "-", "…": "...", "√": "sqrt"},
    **{"≤": "<=", "≥": ">=", "≈": "~", "≠": "!=", "∞": "inf", "→": "->"},
}
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (\w+)")


def _spelled(text: str, at: int) -> str:
    """The character in ASCII: a symbol by its name, and any other by its exact escape."""
    greek = [_GREEK.match(unicodedata.name(near, "")) for near in text[max(at - 1, 0) : at + 2]]
    letter = _GREEK.fullmatch(unicodedata.name(text[at], ""))
    if letter and sum(map(bool, greek)) == 1:  # several in a row are a word of the user's
        name = letter[2].replace("LAMDA", "LAMBDA")
        return name.lower() if letter[1] == "SMALL" else name.title()
    return _SPELLINGS.get(text[at]) or text[at].encode("ascii", "backslashreplace").decode()


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return _spelled(error.object, error.start), error.start + 1


codecs.register_error("plom-dist", _spell)


class _Guarded:
    """A stream that keeps a failure instead of raising it."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream or open(os.devnull, "w")  # noqa: PTH123, SIM115
        self.failure: OSError | None = None
        if isinstance(self._stream, io.TextIOWrapper):
            self._stream.reconfigure(errors="plom-dist")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._attempt(self._stream.write, text)
        return len(text)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def _attempt(self, action: Callable[..., object], *arguments: str) -> None:
        try:
            action(*arguments)
        except OSError as error:
            self.failure = error


def _set_apart(results: TextIO | None) -> TextIO | None:
    """Standard output, on a descriptor that only Python knows.

    What a user's compiled code or child process prints then goes to standard error.
    """
    if results is not sys.__stdout__ or results is None:
        return results
    own = os.dup(results.fileno())
    os.dup2(sys.stderr.fileno(), results.fileno())
    return os.fdopen(own, "w", encoding=results.encoding)


@contextmanager
def guarded_streams() -> Iterator[None]:
    """Let no failure to print end the work. If the result was lost, say so at the end.

    The guards stay afterwards, since Python flushes both streams once more as it exits.
    """
    sys.stderr = _Guarded(sys.stderr)
    sys.stdout = results = _Guarded(_set_apart(sys.stdout))
    try:
        yield
    except SystemExit as end:
        if end.code:
            raise
    results.flush()
    if isinstance(results.failure, BrokenPipeError):  # the reader has seen enough, as `head` does
        sys.exit(_BROKEN_PIPE_STATUS)
    if results.failure:
        print(f"Error: Cannot write standard output: {results.failure.strerror}.", file=sys.stderr)
    sys.exit(2 if results.failure else 0)
