"""The first filled sheet of an Excel workbook, as lines of tab-separated text."""

import contextlib
import warnings
import zipfile
from pathlib import Path

from mzkern._errors import InputError
from mzkern._extras import require
from mzkern.io._text import MAX_TEXT_BYTES

_MAX_CELLS = 200_000_000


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
            return _first_filled_sheet(path)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl raises whatever a damaged part sets off
        raise InputError(f"{path}: the workbook is damaged ({error})") from error


def _refuse_entities(path: Path, archive: zipfile.ZipFile) -> None:
    for name in archive.namelist():
        with archive.open(name) as member:
            if name.endswith((".xml", ".rels")) and b"<!DOCTYPE" in member.read(1 << 16):
                raise InputError(f"{path}: {name}: XML entities are not expanded")


def _first_filled_sheet(path: Path) -> list[tuple[int, str]]:
    import openpyxl

    with (
        path.open("rb") as stream,  # given a name, openpyxl insists on its suffix
        contextlib.closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book,
    ):
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some writers state too few rows
            lines, cells = [], 0
            for number, row in enumerate(sheet.iter_rows(values_only=True), start=1):
                if (cells := cells + len(row) + 1) > _MAX_CELLS:
                    raise InputError(f"{path}: sheets are limited to {_MAX_CELLS:,} cells")
                if (line := "\t".join(map(_as_text, row))).strip():
                    lines.append((number, line, len(row)))
            if lines:
                widest = max(width for _, _, width in lines)
                return [(number, line + "\t" * (widest - width)) for number, line, width in lines]
    return []


def _as_text(value: object) -> str:
    if isinstance(value, str):
        return " ".join(value.split()) if '"' not in value else _in_quotes(value)
    return "" if value is None else str(value)


def _in_quotes(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'
