"""Streams the records of an XML file through the native scanner, a batch at a time."""

import codecs
import functools
import html
import itertools
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from mzkern._core.io import RecordScanner
from mzkern._errors import InputError, MzkernWarning
from mzkern.io._text import marked_encoding
from mzkern.io.runs._binary import MAX_POINTS

_MAX_BYTES_WITHOUT_RECORD = 40 * MAX_POINTS  # three arrays of doubles in base64, with room to spare
_HEAD_BYTES = 512  # tell the encoding
_USES = ("form", "text", "first", "least", "greatest", "array")  # as in cpp/io/records.hpp


class Param(NamedTuple):
    name: str
    value: str
    unit_accession: str
    unit_name: str


# Each cvParam by its accession, each userParam by its name, and each attribute by "@" and its name.
Params: TypeAlias = dict[str, Param]
Row: TypeAlias = tuple[Any, ...]  # floats, and None where the file gives no number


@dataclass(frozen=True)
class Terms:
    """What to collect. A number maps its key to its meaning; columns go in the order given."""

    is_mzxml: bool
    in_form: Sequence[str]
    texts: Sequence[str]
    numbers: Mapping[str, str]
    array_numbers: Mapping[str, str] = field(default_factory=dict)
    extremes: Mapping[str, str] = field(default_factory=dict)  # else the first number counts

    def column(self, key: str) -> int:
        return list(self.numbers).index(key)

    def scanner(self) -> RecordScanner:
        rows = [(key, "form", 0, "") for key in self.in_form]
        rows += [(key, "text", column, "") for column, key in enumerate(self.texts)]
        for use, numbers in (("first", self.numbers), ("array", self.array_numbers)):
            for column, (key, meaning) in enumerate(numbers.items()):
                rows.append((key, self.extremes.get(key, use), column, meaning))
        return RecordScanner(self.is_mzxml, [(k, _USES.index(use), *r) for k, use, *r in rows])  # type: ignore[misc]


def parse_form(form: str) -> list[Params]:
    """Return the parameters of a record, which start with its tag, and then those of each array."""
    parts = []
    for part in form.split("\x1d"):
        params: Params = {}
        for param in part.split("\x1e")[:-1]:
            key, *fields = param.split("\x1f")
            params.setdefault(key, Param(*map(html.unescape, fields)))
        parts.append(params)
    return parts


class Batch:
    """The records that ended in one piece of a file. Their arrays last until the next piece."""

    def __init__(self, scanner: RecordScanner, before: int) -> None:
        self.scanner, self.before = scanner, before
        self.forms, self.texts, self.numbers, first_arrays = scanner.take()
        self.first_arrays: list[int] = first_arrays.tolist()
        self.spectra = sum(
            n for form, n in Counter(self.forms).items() if not form.startswith("chromatogram")
        )

    @functools.cached_property
    def array_numbers(self) -> list[Row]:
        return self.scanner.array_numbers()


def batches_of(
    path: Path, pieces: Callable[[], Iterable[bytes]], terms: Terms, *, is_whole: bool = True
) -> Iterator[Batch]:
    """Yield all records. A fault is an InputError that says how far the file was read."""
    scanner = terms.scanner()
    count = last_record_at = 0
    try:
        for piece in _as_utf8(pieces()):
            scanner.feed(piece)
            if (batch := Batch(scanner, count)).forms:
                count, last_record_at = count + batch.spectra, scanner.position()
                yield batch
            if scanner.position() - last_record_at > _MAX_BYTES_WITHOUT_RECORD:
                raise ValueError("gigabytes follow with no spectrum in them")
        if is_whole and not scanner.is_complete():
            raise ValueError("the file is cut short")
    except InputError:
        raise
    except ValueError as error:
        if (batch := Batch(scanner, count)).forms:
            yield batch
        place = (
            f"line {_line_at(pieces(), scanner.position())}" if is_whole else "in the time range"
        )
        count += batch.spectra
        raise InputError(f"{path}: {place}, after {count} spectra: {error}") from None
    if is_whole and count < scanner.announced():
        message = f"the file announces {scanner.announced()} spectra, but holds {count}"
        warnings.warn(f"{path}: {message}", MzkernWarning, stacklevel=2)


def _as_utf8(pieces: Iterable[bytes]) -> Iterator[bytes]:
    rest, head = iter(pieces), b""
    while len(head) < _HEAD_BYTES and (piece := next(rest, b"")):
        head += piece
    whole = itertools.chain([head.removeprefix(codecs.BOM_UTF8)], rest)
    if (encoding := marked_encoding(head)) in (None, "utf-8-sig"):
        yield from whole
    else:
        yield from (text.encode() for text in codecs.iterdecode(whole, str(encoding), "replace"))


def _line_at(pieces: Iterable[bytes], position: int) -> int:
    """Read the file again, so that only a fault has to pay for counting its lines."""
    line = 1
    try:
        for piece in _as_utf8(pieces):
            line += piece.count(b"\n", 0, position)
            if (position := position - len(piece)) <= 0:
                break
    except ValueError:  # the same fault, met again
        pass
    return line


def as_float(text: str, what: str) -> float:
    """Read the number in an attribute, which a few writers give a decimal comma."""
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise ValueError(f"the {what} {text[:40]!r} is not a number") from None


def as_int(number: str | float, what: str) -> int:
    value = as_float(number, what) if isinstance(number, str) else number
    if not (value.is_integer() and abs(value) < 2**53):
        raise ValueError(f"the {what} {str(number)[:40]!r} is not a whole number")
    return int(value)
