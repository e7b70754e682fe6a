"""Workbooks of Excel 97 to 2003, and of OpenDocument."""

import json
import subprocess
import sys
from typing import BinaryIO
from zipfile import ZipFile

from plom_dist.errors import PlomError, warn
from plom_dist.tables import limits
from plom_dist.tables.formats import calamine_process
from plom_dist.tables.formats.children import child_environment
from plom_dist.tables.formats.sheets import Sheet, choose_sheet, read_sheet
from plom_dist.tables.names import counted
from plom_dist.tables.raw import RawTable, ReadOptions
from plom_dist.tables.source import peek, size_of

_ENCRYPTED = "The workbook is encrypted. Save it without a password."


def _sheets(content: bytes, unpacked: int) -> list[Sheet]:
    """The worksheets. The memory and time allowed are many times what a sound file needs."""
    memory, seconds = 1024 * limits.MIB + 64 * unpacked, 60 + 2 * unpacked // limits.MIB
    command = [sys.executable, "-P", calamine_process.__file__, str(memory)]
    try:
        done = subprocess.run(
            command, input=content, capture_output=True, timeout=seconds, env=child_environment()
        )
    except subprocess.TimeoutExpired:
        raise PlomError(f"The file is damaged: reading it took more than {seconds} s.") from None
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        if "PasswordError" in said:
            raise PlomError(_ENCRYPTED)
        detail = f" ({said.partition(': ')[2][:200]})" if "Error: " in said else ""
        raise PlomError(f"The file is truncated or damaged{detail}.")
    return [Sheet(title, visible, rows.copy) for title, visible, rows in json.loads(done.stdout)]


def _warn_of_empty_rows(sheet: Sheet, first: int) -> None:
    """calamine gives an error value as an empty cell, so a row of them would vanish unsaid."""
    empty = [all(cell == "" for cell in row) for row in sheet.values()]
    start = max(first - 1, empty.index(False) + 1)
    if lines := [line for line in range(start, len(empty) + 1) if empty[line - 1]]:
        warn(
            f"Left out {counted(len(lines), 'row')} with nothing but empty cells or errors such "
            f"as #DIV/0!, from sheet row {lines[0]}."
        )


def read(file: BinaryIO, settings: ReadOptions) -> RawTable:
    size = size_of(file)
    limits.check_bytes(size, markup=True)
    content = peek(file, size)
    if content.startswith(b"PK"):
        with ZipFile(file) as archive:
            limits.check_archive(archive, markup=True)
            size = sum(member.file_size for member in archive.infolist())
    elif "EncryptedPackage".encode("utf-16-le") in content:  # an xlsx, wrapped as an xls is
        raise PlomError(_ENCRYPTED)
    sheet = choose_sheet(_sheets(content, size), settings)
    table = read_sheet(sheet, settings)
    assert table.lines is not None
    _warn_of_empty_rows(sheet, table.lines[0])
    return table
