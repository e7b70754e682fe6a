"""Opening a file, and telling its format from its content."""

import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO
from zipfile import ZipFile

from plom_dist.errors import PlomError
from plom_dist.tables import limits

_SIGNATURES = {
    b"\x93NUMPY": "npy",
    b"\x89HDF\r\n\x1a\n": "HDF5",
    b"PAR1\x15": "Parquet",
    b"CDF\x01": "NetCDF",
    b"CDF\x02": "NetCDF",
    b"\xd0\xcf\x11\xe0": "xls",
}
_UNSUPPORTED = {
    b"CDF\x05": "NetCDF in its CDF-5 form. Convert it with nccopy -k nc4",
    b"PARE": "an encrypted Parquet file. Save it without encryption",
    b"#!TDV": "a binary Tecplot file. Save it as ASCII",
    b"BZh91AY": "packed with bzip2. Unpack it first",
    b"\xfd7zXZ": "packed with xz. Unpack it first",
    b"\x28\xb5\x2f\xfd": "packed with zstd. Unpack it first",
    b"version https://git-lfs": "a Git LFS pointer, not the data. Fetch them with git lfs pull",
}
_BINARY_SUFFIXES = (".npy", ".npz", ".xlsx", ".parquet", ".ods", ".h5", ".hdf5")


def chunks(file: BinaryIO | gzip.GzipFile) -> Iterator[bytes]:
    return iter(lambda: file.read(limits.MIB), b"")


def size_of(file: BinaryIO) -> int:
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    return size


def peek(file: BinaryIO, count: int) -> bytes:
    file.seek(0)
    start = file.read(count)
    file.seek(0)
    return start


def _gunzip(file: BinaryIO) -> BinaryIO:
    """Unpack twice: first only to count, so that a bomb takes no memory."""
    try:
        with gzip.GzipFile(fileobj=file) as packed:
            size = 0
            for chunk in chunks(packed):
                size += len(chunk)
                limits.check_bytes(size)
            packed.seek(0)
            return io.BytesIO(packed.read(size))
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise PlomError(f"The gzip file is truncated or damaged ({error}).") from error


@contextmanager
def open_source(path: Path) -> Iterator[BinaryIO]:
    """The content of a file or pipe, seekable and unpacked."""
    if path.is_dir():
        raise PlomError("This is a folder. Name a file that holds a table.")
    if not path.exists():
        raise PlomError("There is no such file.")
    if not (path.is_file() or path.is_fifo()):
        raise PlomError("This is not an ordinary file.")
    with path.open("rb") as opened:
        file: BinaryIO = opened
        if not opened.seekable():
            file = io.BytesIO()
            for chunk in chunks(opened):
                file.write(chunk)
                limits.check_bytes(file.tell())
        if peek(file, 2) == b"\x1f\x8b":
            file = _gunzip(file)
        if not size_of(file):
            raise PlomError("The file is empty.")
        yield file


def _zip_format(file: BinaryIO) -> str:
    with ZipFile(file) as archive:
        members = archive.namelist()
        if any(member.flag_bits & 1 for member in archive.infolist()):
            raise PlomError("The zip archive is encrypted. Save it without a password.")
    file.seek(0)
    if members and all(member.endswith(".npy") for member in members):
        return "npz"
    if any(member.startswith("xl/") and member.endswith("workbook.xml") for member in members):
        return "xlsx"
    if {"mimetype", "content.xml"} <= set(members):
        return "ods"
    raise PlomError(
        "This is a zip archive, but not .xlsx, .ods or .npz. Unpack it, or save it as .xlsx or CSV."
    )


def format_of(file: BinaryIO, path: Path) -> str:
    """The format's name. The file's name only counts where the content bears no mark."""
    start = peek(file, 1024)
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    for signature, name in _SIGNATURES.items():
        if start.startswith(signature):
            return name
    for signature, what in _UNSUPPORTED.items():
        if start.startswith(signature):
            raise PlomError(f"This is {what}.")
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _zip_format(file)
    if start[124:128] in (b"\x00\x02IM", b"\x02\x00MI"):
        return "MATLAB 7.3"
    if start[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return "MATLAB"
    if start[512:].startswith(b"\x89HDF"):
        return "HDF5"
    if suffix == ".mat" and (b"\0" in start[:4] or start.startswith(b"MATLAB")):
        return "MATLAB"  # version 4 has no signature
    if suffix in _BINARY_SUFFIXES:
        raise PlomError(f"The content is not that of a {suffix} file: it is damaged or misnamed.")
    opening = start.translate(None, b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")
    if suffix in (".json", ".jsonl", ".ndjson") or opening.startswith((b'{"', b'[{"', b"[[")):
        return "JSON"
    return "text"
