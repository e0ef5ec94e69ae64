"""Writing a file whole or not at all, whatever bytes the names in it hold."""

import codecs
import contextlib
import re
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from mzkern._typing import PathLike

READABLE_NAMES = "mzkern.readable"  # for the ``errors`` of a text stream

# How Python holds the bytes of a file name that are not UTF-8.
_RAW_BYTES = re.compile("[\udc80-\udcff]+")


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path, which takes the place of ``path`` if the block succeeds."""
    target = Path(path)
    if target.exists() and not target.is_file() and not target.is_dir():
        yield target  # a pipe or a device, which must not be renamed over
        return
    target = target.resolve()
    partial = target.with_name(f".{uuid.uuid4().hex[:12]}.partial{target.suffix}")
    try:
        yield partial
        partial.replace(target)
    except OSError as error:
        if error.filename in (partial, str(partial)):
            raise OSError(error.errno, error.strerror, str(path)) from None
        raise
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


@contextlib.contextmanager
def open_text(path: PathLike) -> Iterator[TextIO]:
    """Open a UTF-8 file for writing that appears only once it is complete."""
    with (
        replacing(path) as partial,
        partial.open("w", encoding="utf-8", errors=READABLE_NAMES, newline="") as stream,
    ):
        yield stream


def readable(text: str) -> str:
    """Read the bytes of a file name that are not UTF-8 as Windows-1252, a superset of Latin-1."""
    return _RAW_BYTES.sub(
        lambda raw: raw[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace"), text
    )


def _encode_readably(error: UnicodeError) -> tuple[bytes, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    encoding = error.encoding if error.encoding != "charmap" else "ascii"
    return readable(error.object[error.start : error.end]).encode(encoding, "replace"), error.end


codecs.register_error(READABLE_NAMES, _encode_readably)
