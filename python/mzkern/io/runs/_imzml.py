"""Reads imzML: an mzML file whose arrays lie in an .ibd file beside it."""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from mzkern._errors import InputError, MzkernWarning
from mzkern._typing import Doubles
from mzkern.io.runs import _vocabulary as cv
from mzkern.io.runs._binary import check_length
from mzkern.io.runs._mzml import BinaryArray, MzmlParser, encoding_of, scans_of
from mzkern.io.runs._xml import as_int
from mzkern.signals import Scan, ScanSource, ScanTest

_UUID_BYTES = 16


@dataclass(frozen=True)
class ImzmlSource(ScanSource):
    path: Path
    progress: bool = False

    def __post_init__(self) -> None:
        self._binary_path()

    def _binary_path(self) -> Path:
        plain = self.path.with_name(self.path.name.removesuffix(".gz"))
        for suffix in (".ibd", ".IBD"):
            if (path := plain.with_suffix(suffix)).is_file():
                return path
        raise InputError(f"{self.path}: its data file {plain.with_suffix('.ibd').name} is missing")

    def scans(self, wanted: ScanTest) -> Iterator[Scan]:
        parser, path = MzmlParser(self.path), self._binary_path()
        with path.open("rb") as stream:
            identifier = stream.read(_UUID_BYTES)
            arrays = _ExternalArrays(path, stream)
            yield from scans_of(parser, wanted, arrays.read, progress=self.progress)
        stated = parser.file_params.get(cv.UUID, {}).get("value", "")
        # Writers disagree on the byte order of the first three fields.
        if stated and re.sub("[^0-9a-f]", "", stated.lower())[16:] != identifier[8:].hex():
            warnings.warn(
                f"{self.path}: {path.name} has another identifier, and may belong to another image",
                MzkernWarning,
                stacklevel=2,
            )


class _ExternalArrays:
    def __init__(self, path: Path, stream: BinaryIO) -> None:
        self._name, self._size, self._stream = path.name, path.stat().st_size, stream

    def read(self, array: BinaryArray, _declared_length: int) -> Doubles:
        def number(term: str, what: str) -> int:
            return as_int(array.params.get(term, {}).get("value", ""), what)

        encoding = encoding_of(array.params)
        offset, length = number(cv.EXTERNAL_OFFSET, "offset"), number(cv.EXTERNAL_LENGTH, "length")
        check_length(length)
        if encoding.zlib or encoding.numpress:
            size = number(cv.EXTERNAL_BYTES, "encoded length")
        else:
            size = length * np.dtype(encoding.dtype).itemsize
        if offset < 0 or size < 0:
            raise ValueError("the offset or length of an array is negative")
        if size and offset + size > self._size:
            raise ValueError(
                f"{self._name} is cut short: it has {self._size:,} bytes, "
                f"and this pixel ends at {offset + size:,}"
            )
        self._stream.seek(offset)
        return encoding.decode(self._stream.read(size), length)
