"""Opens input files, gzipped or not, and shows how far a long read has come."""

import gzip
import io
import os
import stat
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from mzkern._errors import InputError
from mzkern._progress import progress_bar
from mzkern._reads import note_read
from mzkern._typing import PathLike
from mzkern.io.store import Store, is_store

NPY_MAGIC = b"\x93NUMPY"
ZIP_MAGIC = b"PK\x03\x04"
_GZIP_MAGIC = b"\x1f\x8b"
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


def chunks_of(source: PathLike, *, progress: bool = False) -> Iterator[bytes]:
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
        stream: io.BufferedIOBase = gzip.GzipFile(fileobj=raw) if is_gzipped(path) else raw
        try:
            while chunk := stream.read1(_CHUNK_BYTES):
                yield chunk
                report(raw.tell())
        except EOFError:
            raise DamagedStreamError("the gzip stream is cut short") from None
        except (gzip.BadGzipFile, zlib.error) as error:
            raise DamagedStreamError(f"the gzip stream is damaged ({error})") from None


def head_of(path: PathLike, size: int) -> bytes:
    """Return the first bytes of the content, inflated if the file is gzipped."""
    head = b""
    try:
        for chunk in chunks_of(path):
            if len(head := head + chunk) >= size:
                break
    except DamagedStreamError as error:
        if not head:  # otherwise the reader will say how far it got
            raise InputError(f"{path}: at the start: {error}") from None
    return head[:size]
