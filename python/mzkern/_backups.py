"""Telling whether a file is still as mzkern wrote it, and keeping one that is not."""

import hashlib
import itertools
import os
import warnings
from pathlib import Path

from mzkern._errors import MzkernWarning

# Copying a folder can swap the times of its files by a few ticks of the clock.
_COPY_SLACK_NS = 20_000_000


def digest_of(path: Path) -> str:
    """Return the SHA-256 of a file's content."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def is_edited_after(path: Path, written_last: Path) -> bool:
    """Judge by the times, for what version 0.1 wrote, which noted no digests."""
    return path.stat().st_mtime_ns > written_last.stat().st_mtime_ns + _COPY_SLACK_NS


def keep_as_backup(path: Path, reason: str) -> Path:
    """Rename ``spectra.csv`` to the first free ``spectra.backup-N.csv``, and warn."""
    names = (path.with_name(f"{path.stem}.backup-{n}{path.suffix}") for n in itertools.count(1))
    backup = next(name for name in names if not os.path.lexists(name))
    path.rename(backup)
    warnings.warn(f"{path} {reason}, so it is kept as {backup.name}", MzkernWarning, stacklevel=2)
    return backup
