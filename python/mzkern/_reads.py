"""Notes which files are read, so that no output replaces one, wherever it was named."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

_LEDGERS: ContextVar[tuple[set[Path], ...]] = ContextVar("ledgers", default=())


@contextlib.contextmanager
def noting_reads() -> Iterator[set[Path]]:
    """Yield a set, which gains each file that a reader opens inside the block."""
    ledger: set[Path] = set()
    token = _LEDGERS.set((*_LEDGERS.get(), ledger))
    try:
        yield ledger
    finally:
        _LEDGERS.reset(token)


def note_read(path: Path) -> None:
    """Say that a file is being read. Outside ``noting_reads`` nothing is kept."""
    for ledger in _LEDGERS.get():
        ledger.add(path.absolute())


def read_so_far() -> set[Path]:
    """Return what the open ledgers hold."""
    return set().union(*_LEDGERS.get())
