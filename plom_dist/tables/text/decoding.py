"""Bytes to text: byte-order marks, UTF-16, code pages, and files that are not text at all."""

import codecs
import io
import re
from typing import BinaryIO, TextIO

from plom_dist.errors import PlomError, warn
from plom_dist.tables import limits
from plom_dist.tables.source import chunks, peek, size_of

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark begins this one
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > 0.4 * len(start) > 8 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _first_fault(file: BinaryIO, encoding: str) -> int | None:
    """The first line that is not in `encoding`, if any. Refuses a file of too many lines."""
    decoder = codecs.getincrementaldecoder(encoding)()
    fault, feeds, returns = None, 0, 0
    for chunk in chunks(file):
        try:
            decoder.decode(chunk if fault is None else b"")
        except UnicodeError as error:
            fault = fault or 1 + feeds + chunk.count(b"\n", 0, getattr(error, "start", 0))
        feeds, returns = feeds + chunk.count(b"\n"), returns + chunk.count(b"\r")
        limits.check_count(max(feeds, returns), limits.MAX_ROWS, "rows")
    file.seek(0)
    return fault


def open_text(file: BinaryIO, encoding: str | None) -> TextIO:
    """`file` as text, with every kind of line end as a line feed."""
    limits.check_bytes(size_of(file))
    start = peek(file, 65536)
    chosen = encoding or _marked_encoding(start) or "utf-8"
    try:
        sample = start.decode(chosen, errors="replace")
    except (LookupError, UnicodeError, TypeError) as error:
        raise PlomError(f"`encoding`: {encoding!r} is unknown. Try utf-8 or cp1252.") from error
    if len(_CONTROL.findall(sample)) > 1 + len(sample) // 100:
        raise PlomError(
            "The file is binary, and of no known format. The formats are delimited text, JSON, "
            "xlsx, xls, ods, MATLAB, Parquet, NetCDF, .npy, .npz and HDF5."
        )
    if line := _first_fault(file, chosen):
        if encoding or chosen not in ("utf-8", "utf-8-sig"):
            raise PlomError(f"Line {line} is not {chosen}. Name the right one with `encoding`.")
        chosen = "cp1252" if chosen == "utf-8" else chosen
        warn(
            f"Line {line} is not UTF-8, so the file is read as {chosen}. "
            "If names look wrong, give its code page with `encoding`."
        )
    if codecs.lookup(chosen).name == "utf-8":
        chosen = "utf-8-sig"
    return io.TextIOWrapper(file, encoding=chosen, errors="replace")
