"""Opens input files, gzipped or not, and shows how far a long read has come."""

import os
import stat
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from mzkern._errors import InputError
from mzkern._extras import is_installed
from mzkern._progress import progress_bar
from mzkern._reads import note_read
from mzkern._typing import PathLike
from mzkern.io.store import Store, is_store

NPY_MAGIC = b"\x93NUMPY"
ZIP_MAGIC = b"PK\x03\x04"
_GZIP_MAGIC = b"\x1f\x8b"
_GZIP_WINDOW = 16 + zlib.MAX_WBITS
_CHUNK_BYTES = 1 << 18  # stays in the cache between inflating and parsing


class DamagedStreamError(ValueError):
    """A gzip stream broke off. The reader adds the file, and how far it had come."""


@dataclass(frozen=True)
class Source:
    """A path whose format is known, and its store if it is one. Readers take it for a path."""

    path: Path
    kind: str
    store: Store | None = None

    def __fspath__(self) -> str:
        return str(self.path)

    __str__ = __fspath__


def as_path(path: PathLike) -> Path:
    """Return the path, or raise a TypeError that names the argument."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a string or a Path, not {type(path).__name__}")
    return Path(path)


def check_file(path: Path) -> None:
    """Refuse what is no file with content. A missing file raises FileNotFoundError."""
    status = path.stat()
    if stat.S_ISDIR(status.st_mode):
        raise InputError(f"{path}: this is a folder, not a file")
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path}: this is a pipe or a device; save the data to a file first")
    if status.st_size == 0:
        raise InputError(f"{path}: the file is empty")


def is_gzipped(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(2) == _GZIP_MAGIC


def chunks_of(source: PathLike, *, progress: bool = False, size: int = 0) -> Iterator[bytes]:
    """Yield the content of a file piece by piece, inflated if it is gzipped."""
    path = as_path(source)
    if store := source.store if isinstance(source, Source) else is_store(path) and Store(path):
        yield from store.source_text()
        return
    check_file(path)
    note_read(path)
    with (
        path.open("rb") as raw,
        progress_bar(path.name, path.stat().st_size, "B", shown=progress) as report,
    ):
        size = size or _CHUNK_BYTES
        for chunk in (
            _inflated(raw, size) if is_gzipped(path) else iter(lambda: raw.read(size), b"")
        ):
            yield chunk
            report(raw.tell())


def chunk_bytes(threads: int) -> int:
    """Return the size of a piece that gives each thread its share."""
    return _CHUNK_BYTES * threads


def _inflated(raw: BinaryIO, size: int) -> Iterator[bytes]:
    """Yield all that a gzip stream holds before any fault, which ``gzip`` does not promise."""
    codec: Any = zlib
    if is_installed("isal"):  # several times faster, but built for the common processors only
        from isal import isal_zlib as codec
    inflater, packed = codec.decompressobj(_GZIP_WINDOW), b""
    while True:
        packed = packed or raw.read(size)
        if inflater.eof:  # another member may follow, or the zeros of a tape
            if not packed:
                return
            if not (packed := packed.lstrip(b"\0")):
                continue
            inflater = codec.decompressobj(_GZIP_WINDOW)
        try:
            chunk = inflater.decompress(packed, size)
        except codec.error as error:
            raise DamagedStreamError(f"the gzip stream is damaged ({error})") from None
        if chunk:
            yield chunk
        elif not packed and not inflater.eof:
            raise DamagedStreamError("the gzip stream is cut short")
        packed = inflater.unused_data if inflater.eof else inflater.unconsumed_tail


def head_of(path: PathLike, size: int) -> bytes:
    """Return the first bytes of the content, inflated if the file is gzipped."""
    head = b""
    try:
        for chunk in chunks_of(path, size=size):
            if len(head := head + chunk) >= size:
                break
    except DamagedStreamError as error:
        if not head:  # otherwise the reader will say how far it got
            raise InputError(f"{path}: at the start: {error}") from None
    return head[:size]
