"""The one place where the bytes of a text file become text, and text becomes numbers."""

import codecs
import contextlib
import itertools
import math
import os
import re
import warnings
from pathlib import Path

from mzkern._errors import InputError, MzkernWarning
from mzkern._reads import note_read
from mzkern._typing import PathLike
from mzkern.io._files import DamagedStreamError, as_path, chunks_of, is_gzipped

MAX_TEXT_BYTES = 2_000_000_000
# Past this share of the limit, gzipped text is measured before more of it is held.
_HELD_UNMEASURED = 0.05

_MARKS = (  # UTF-32 first: its little-endian mark starts as that of UTF-16 does
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_PLAIN_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_GROUPED_NUMBER = {
    ".": re.compile(r"[+-]?[1-9][0-9]{0,2}(?:[, '\u2019\xa0\u202f][0-9]{3})+(?:\.[0-9]*)?"),
    ",": re.compile(r"[+-]?[1-9][0-9]{0,2}(?:[. '\u2019\xa0\u202f][0-9]{3})+(?:,[0-9]*)?"),
}


def read_text(path: PathLike, *, progress: bool = False) -> str:
    """Return a text file, plain or gzipped, with every kind of line end turned into "\\n".

    UTF-8, UTF-16 and UTF-32 are recognised, and anything else is read as Windows-1252.
    """
    source, path = path, as_path(path)
    note_read(path)
    if path.stat().st_size > MAX_TEXT_BYTES and not is_gzipped(path):
        raise _too_large(path)
    data, is_measured = bytearray(), not (path.is_file() and is_gzipped(path))
    try:
        for chunk in chunks_of(source, progress=progress):
            data += chunk
            if not is_measured and len(data) > _HELD_UNMEASURED * MAX_TEXT_BYTES:
                _check_inflated_size(path)
                is_measured = True
        text = decode(data)
    except DamagedStreamError as error:
        lines = data.count(b"\n")
        raise InputError(f"{path}: after line {lines}: {error}") from None
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path}: byte {error.start}: the {error.encoding} text is cut short or damaged"
        ) from None
    if _is_likely_another_code_page(data, text):
        warnings.warn(
            f"{path}: the text is not UTF-8 and is read as Windows-1252, so names may be garbled; "
            "numbers are not affected",
            MzkernWarning,
            stacklevel=2,
        )
    del data
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if (place := text.find("\0")) >= 0:
        line = text.count("\n", 0, place) + 1
        raise InputError(f"{path}: line {line}: binary data where text should be")
    return text.removesuffix("\x1a")  # the end mark of DOS


def _check_inflated_size(path: Path) -> None:
    """Go by the size that ends a gzip file. That wraps at 4 GiB, so a small one proves nothing."""
    with path.open("rb") as stream:
        stream.seek(-4, os.SEEK_END)
        if (stated := int.from_bytes(stream.read(), "little")) > MAX_TEXT_BYTES:
            raise _too_large(path, f"; this unpacks to {stated / 1e9:.3g} GB, or is cut short")
    with contextlib.suppress(DamagedStreamError):  # the reader will say where
        if any(size > MAX_TEXT_BYTES for size in itertools.accumulate(map(len, chunks_of(path)))):
            raise _too_large(path)


def _too_large(path: Path, detail: str = "") -> InputError:
    return InputError(f"{path}: text files are limited to {MAX_TEXT_BYTES / 1e9:g} GB{detail}")


def _is_likely_another_code_page(data: bytearray, text: str) -> bool:
    """Western text has its accents and symbols one at a time."""
    one_byte_each = len(text) == len(data) and not text.isascii()
    return one_byte_each and re.search(r"[^\x00-\x7f]{2}", text) is not None


def decode(data: bytes | bytearray, *, whole: bool = True) -> str:
    """Decode a file, or with ``whole=False`` its start, which may end inside a character."""
    errors = "strict" if whole else "ignore"
    if encoding := marked_encoding(data):
        return data.decode(encoding, errors).lstrip("\ufeff")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def marked_encoding(data: bytes | bytearray) -> str | None:
    """Return the encoding that a byte-order mark shows, or the zero bytes of UTF-16."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:512:2], data[1:512:2]
    for low, high, encoding in ((even, odd, "utf-16-le"), (odd, even, "utf-16-be")):
        if high.count(0) > 0.8 * len(high) and not low.count(0):
            return encoding
    return None


def parse_number(text: str, decimal: str | None = None) -> float | None:
    """Return the finite number that a text spells, or None.

    With a ``decimal`` mark, digits may be grouped by the other mark, a space or an apostrophe.
    Without, either mark is taken as decimal.
    """
    text = text.strip().replace("\u2212", "-")
    if decimal is not None and _GROUPED_NUMBER[decimal].fullmatch(text):
        text = re.sub(rf"[^0-9+\-{decimal}]", "", text)
    if decimal == "," and "." in text:
        return None
    if decimal != ".":
        text = text.replace(",", ".")
    if not _PLAIN_NUMBER.fullmatch(text):
        return None
    return number if math.isfinite(number := float(text)) else None


def is_number(text: str) -> bool:
    """Tell whether a text spells a number, with either decimal mark."""
    return parse_number(text, ".") is not None or parse_number(text, ",") is not None


def quoted(text: str) -> str:
    """Quote a piece of a file for a one-line message."""
    return repr(text if len(text) <= 40 else f"{text[:37]}...")
