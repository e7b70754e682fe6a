"""Workbooks of Excel 97 to 2003, and of OpenDocument."""

from functools import cache, partial
from typing import BinaryIO
from zipfile import ZipFile

from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from plom_dist.errors import PlomError, warn
from plom_dist.tables import limits
from plom_dist.tables.formats.sheets import Sheet, choose_sheet, read_sheet
from plom_dist.tables.names import counted
from plom_dist.tables.raw import RawTable, Settings
from plom_dist.tables.source import peek, size_of


def _values(book: CalamineWorkbook, title: str) -> list[list]:
    sheet = book.get_sheet_by_name(title)
    limits.check_shape(tuple(last + 1 for last in sheet.end or ()))
    return sheet.to_python(skip_empty_area=False)


def _warn_of_empty_rows(sheet: Sheet, first: int) -> None:
    """calamine gives an error value as an empty cell, so a row of them would vanish unsaid."""
    empty = [all(cell == "" for cell in row) for row in sheet.values()]
    start = max(first - 1, empty.index(False) + 1)
    if lines := [line for line in range(start, len(empty) + 1) if empty[line - 1]]:
        warn(
            f"Left out {counted(len(lines), 'row')} with nothing but empty cells or errors such "
            f"as #DIV/0!, from sheet row {lines[0]}."
        )


def _read(file: BinaryIO, settings: Settings) -> RawTable:
    with CalamineWorkbook.from_filelike(file) as book:
        sheets = [
            Sheet(
                s.name, s.visible == SheetVisibleEnum.Visible, cache(partial(_values, book, s.name))
            )
            for s in book.sheets_metadata
            if s.typ == SheetTypeEnum.WorkSheet
        ]
        sheet = choose_sheet(sheets, settings)
        table = read_sheet(sheet, settings)
        assert table.lines is not None
        _warn_of_empty_rows(sheet, table.lines[0])
        return table


def read(file: BinaryIO, settings: Settings) -> RawTable:
    limits.check_bytes(size_of(file), markup=True)
    if peek(file, 2) == b"PK":
        with ZipFile(file) as archive:
            limits.check_archive(archive, markup=True)
    elif "EncryptedPackage".encode("utf-16-le") in peek(file, limits.MAX_MARKUP_BYTES):
        raise PlomError("The workbook is encrypted. Save it without a password.")
    file.seek(0)
    try:
        return _read(file, settings)
    except PasswordError as error:
        raise PlomError("The workbook is encrypted. Save it without a password.") from error
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # Rust's, which is no Exception
            raise
        raise ValueError(error) from error
