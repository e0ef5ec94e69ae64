"""The first sheet with numbers in an Excel workbook, as lines of tab-separated text."""

import contextlib
import itertools
import warnings
import zipfile
from pathlib import Path
from typing import Any

from mzkern._errors import InputError, MzkernWarning
from mzkern._extras import require
from mzkern.io._text import MAX_TEXT_BYTES, is_number

_MAX_CELLS = 200_000_000
_LEAST_NUMBERS = 4  # a sheet with fewer is a cover page
_ROWS_GLANCED_AT = 100


def sheet_lines(path: Path) -> list[tuple[int, str]]:
    """Return the rows that are not empty, with their numbers."""
    require("openpyxl", f"{path}: reading .xlsx")
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_TEXT_BYTES:
                raise InputError(f"{path}: workbooks are limited to 2 GB when unpacked")
            _refuse_entities(path, archive)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            lines, titles = _first_data_sheet(path)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl raises whatever a damaged part sets off
        raise InputError(f"{path}: the workbook is damaged ({error})") from error
    if len(titles) > 1:
        unread = ", ".join(map(repr, titles[1:]))
        message = f"{path}: only the sheet {titles[0]!r} is read, and not {unread}"
        warnings.warn(message, MzkernWarning, stacklevel=2)
    return lines


def _refuse_entities(path: Path, archive: zipfile.ZipFile) -> None:
    for name in archive.namelist():
        with archive.open(name) as member:
            if name.endswith((".xml", ".rels")) and b"<!DOCTYPE" in member.read(1 << 16):
                raise InputError(f"{path}: {name}: XML entities are not expanded")


def _first_data_sheet(path: Path) -> tuple[list[tuple[int, str]], list[str]]:
    """Return its lines, and the titles of all sheets that have data."""
    import openpyxl

    with (
        path.open("rb") as stream,  # given a name, openpyxl insists on its suffix
        contextlib.closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book,
    ):
        first: list[tuple[int, str]] = []
        for place, sheet in enumerate(book.worksheets):
            lines, numbers = _read_sheet(path, sheet)
            if numbers >= _LEAST_NUMBERS:
                later = filter(_starts_with_data, book.worksheets[place + 1 :])
                return lines, [each.title for each in (sheet, *later)]
            first = first or lines
        return first, []


def _starts_with_data(sheet: Any) -> bool:
    sheet.reset_dimensions()
    rows = itertools.islice(sheet.iter_rows(values_only=True), _ROWS_GLANCED_AT)
    return sum(is_number(_as_text(value)) for row in rows for value in row) >= _LEAST_NUMBERS


def _read_sheet(path: Path, sheet: Any) -> tuple[list[tuple[int, str]], int]:
    """Return the lines, all as wide as the table and with no margin, and a count of numbers."""
    sheet.reset_dimensions()  # some writers state too few rows
    rows, cells, numbers = [], 0, 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        if (cells := cells + len(values) + 1) > _MAX_CELLS:
            raise InputError(f"{path}: sheets are limited to {_MAX_CELLS:,} cells")
        if (line := "\t".join(map(_as_text, values))).strip():
            rows.append((number, line, len(values)))
            if numbers < _LEAST_NUMBERS:
                numbers += sum(map(is_number, line.split("\t")))
    margin = min((len(line) - len(line.lstrip("\t")) for _, line, _ in rows), default=0)
    widest = max((width for _, _, width in rows), default=0)
    return [(at, line[margin:] + "\t" * (widest - width)) for at, line, width in rows], numbers


def _as_text(value: object) -> str:
    if isinstance(value, str):
        return " ".join(value.split()) if '"' not in value else _in_quotes(value)
    return "" if value is None else str(value)


def _in_quotes(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'
