"""Calls into the libraries that read vendors' files, whose faults must become ours."""

import contextlib
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

from mzkern._errors import InputError, MzkernWarning


@contextlib.contextmanager
def reporting(path: Path, place: str, advice: str = "") -> Iterator[None]:
    """Turn whatever a library raises into one line that names the file and the place."""
    try:
        yield
    except (KeyboardInterrupt, SystemExit, GeneratorExit, PermissionError, InputError, Warning):
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        cause = " ".join(str(error).split())[:300]
        raise InputError(
            f"{path}: {place}: the file is cut short, damaged or of an unknown version "
            f"({cause}){advice}"
        ) from None


@contextlib.contextmanager
def unicode_name(path: Path) -> Iterator[str]:
    """Yield a name for the path that is valid Unicode, which a Latin-1 name on Linux is not."""
    if (name := str(path)) == name.encode(errors="replace").decode():
        yield name
        return
    with tempfile.TemporaryDirectory() as folder:
        link = Path(folder, "run").with_suffix(path.suffix if path.suffix.isascii() else "")
        link.symlink_to(path.resolve())
        yield str(link)


def warn(path: Path, message: str) -> None:
    warnings.warn(f"{path}: {message}", MzkernWarning, stacklevel=3)
