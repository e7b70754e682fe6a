"""How large a table may be. Each size is checked before the memory for it is taken."""

from math import prod
from zipfile import ZipFile

from plom_dist.errors import PlomError

MIB = 2**20
MAX_CELLS = 100_000_000
MAX_ROWS = 10_000_000
MAX_COLUMNS = 1_000_000
MAX_BYTES = 1024 * MIB  # of a file, once unpacked
MAX_MARKUP_BYTES = 256 * MIB  # of JSON and xlsx, whose cells each become a Python object
MAX_LINE_BYTES = 32 * MIB
MAX_PREAMBLE_LINES = 100_000


def check_count(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise PlomError(f"The table is past the limit of {limit:,} {what}. Save a part of it.")


def check_shape(shape: tuple[int, ...]) -> None:
    check_count(prod(shape), MAX_CELLS, "cells")
    check_count(max(shape, default=0), MAX_ROWS, "rows")


def check_bytes(size: int, *, markup: bool = False) -> None:
    limit = MAX_MARKUP_BYTES if markup else MAX_BYTES
    if size > limit:
        cure = "Save it as CSV, Parquet or .npy." if markup else "Save a part of it."
        raise PlomError(f"The content is past the limit of {limit // MIB:,} MiB. {cure}")


def check_archive(archive: ZipFile, *, markup: bool = False) -> None:
    """`zipfile` never unpacks more than a member declares, so the declared sizes suffice."""
    check_bytes(sum(member.file_size for member in archive.infolist()), markup=markup)
