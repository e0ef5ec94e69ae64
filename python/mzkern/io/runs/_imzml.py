"""Reads imzML: an mzML file whose arrays lie in an .ibd file beside it."""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from mzkern._errors import InputError, MzkernWarning
from mzkern._typing import Doubles
from mzkern.io.runs import _vocabulary as cv
from mzkern.io.runs._binary import Encoding, check_length
from mzkern.io.runs._mzml_terms import TERMS, spectrum_form
from mzkern.io.runs._records import ArrayForm, ScanMaker
from mzkern.io.runs._source import FileSource
from mzkern.io.runs._xml import Batch, as_int, batches_of, parse_form
from mzkern.signals import Scan, ScanTest

_UUID_BYTES = 16


@dataclass(frozen=True)
class ImzmlSource(FileSource):
    def __post_init__(self) -> None:
        self._binary_path()

    def _binary_path(self) -> Path:
        plain = self.path.with_name(self.path.name.removesuffix(".gz"))
        for suffix in (".ibd", ".IBD"):
            if (path := plain.with_suffix(suffix)).is_file():
                return path
        raise InputError(f"{self.path}: its data file {plain.with_suffix('.ibd').name} is missing")

    def scans(self, wanted: ScanTest) -> Iterator[Scan]:
        path = self._binary_path()
        with path.open("rb") as stream:
            arrays = _ExternalArrays(self.path, path, stream)
            maker = ScanMaker(self.path, spectrum_form, 1, arrays.read)
            yield from maker.scans(
                arrays.checking(batches_of(self.path, self.chunks, TERMS)), wanted
            )


class _ExternalArrays:
    def __init__(self, image: Path, path: Path, stream: BinaryIO) -> None:
        self._image, self._name, self._size = image, path.name, path.stat().st_size
        self._stream, self._identifier = stream, stream.read(_UUID_BYTES)
        self._widths: dict[tuple[str, int, int], int] = {}

    def checking(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        """Pass the batches on, and warn if the two files do not name each other."""
        for batch in batches:
            stated = None if batch.before else parse_form(batch.scanner.file_form())[0].get(cv.UUID)
            digits = re.sub("[^0-9a-f]", "", stated.value.lower()) if stated else ""
            # Writers disagree on the byte order of the first three fields.
            if digits and digits[16:] != self._identifier[8:].hex():
                self._warn(f"{self._name} has another identifier, and may belong to another image")
            yield batch

    def read(self, array: ArrayForm, batch: Batch, number: int, _declared: int) -> Doubles:
        offset, length, size = batch.array_numbers[number][:3]
        encoding = array.encoding()
        is_packed = bool(encoding.compression or encoding.numpress)
        if offset is None or length is None or (is_packed and size is None):
            raise ValueError(f"an array does not give its offset and length in {self._name}")
        check_length(length)
        offset, length = as_int(offset, "offset"), as_int(length, "length")
        if is_packed:
            size = as_int(size, "encoded length")
        else:
            width = np.dtype(encoding.dtype).itemsize
            if size and length and size != length * width and size / length in (4, 8):
                width = self._true_width(array, width, int(size // length), batch, number)
                encoding = replace(encoding, dtype=f"{encoding.dtype[:2]}{width}")
            size = length * width
        return self._decode(encoding, offset, size, length)

    def _true_width(self, array: ArrayForm, stated: int, other: int, batch: Batch, at: int) -> int:
        """The encoded length decides, unless the start of the next array speaks for the type."""
        if (key := (array.role, stated, other)) not in self._widths:
            offset, length = batch.array_numbers[at][:2]
            starts = (row[0] for row in batch.array_numbers if row[0] and row[0] > offset)
            has_room_for_type = min(starts, default=self._size) - offset == length * stated
            self._widths[key] = stated if has_room_for_type else other
            self._warn(
                f"the {array.role.replace('mz', 'm/z')} arrays are said to have {8 * stated} bits, "
                f"but their encoded length gives {8 * other}; reading {8 * self._widths[key]}"
            )
        return self._widths[key]

    def _decode(self, encoding: Encoding, offset: int, size: int, length: int) -> Doubles:
        if offset < 0 or size < 0:
            raise ValueError("the offset or length of an array is negative")
        if size and offset + size > self._size:
            raise ValueError(
                f"{self._name} is cut short: it has {self._size:,} bytes, "
                f"and this pixel ends at {offset + size:,}"
            )
        self._stream.seek(offset)
        return encoding.decode(self._stream.read(size), length)

    def _warn(self, message: str) -> None:
        warnings.warn(f"{self._image}: {message}", MzkernWarning, stacklevel=3)
