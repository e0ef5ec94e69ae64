"""Locks that the operating system holds, and so gives up when their process is killed."""

import contextlib
import errno
import os
import socket
import sys
import time
from collections.abc import Iterator
from pathlib import Path

_HELD_ELSEWHERE = (errno.EAGAIN, errno.EACCES, errno.EDEADLK)
_POLL_SECONDS = 0.1


class BusyError(OSError):
    """Another run is writing to the same place."""


@contextlib.contextmanager
def locked(lock: Path, subject: Path, *, wait_seconds: float = 0.0) -> Iterator[bool]:
    """Hold the file ``lock``, which exists only meanwhile, on behalf of ``subject``.

    Yield False on a file system that has no locks, as some mounts of Lustre and NFS.
    """
    deadline = time.monotonic() + wait_seconds
    while (taken := _take(lock)) is None:
        if time.monotonic() >= deadline:
            raise BusyError(
                f"{subject}: another run{_holder(lock)} is writing there; "
                "wait for it, or choose another output"
            )
        time.sleep(_POLL_SECONDS)
    descriptor, is_exclusive = taken
    try:
        with contextlib.suppress(OSError):
            os.ftruncate(descriptor, 0)
            os.write(descriptor, f"process {os.getpid()} on {socket.gethostname()}".encode())
        yield is_exclusive
    finally:
        # POSIX must unlink while it holds the lock; Windows cannot unlink an open file.
        if sys.platform == "win32":
            os.close(descriptor)
        with contextlib.suppress(OSError):
            lock.unlink()
        if sys.platform != "win32":
            os.close(descriptor)


def open_creating(path: Path, flags: int) -> int:
    """Open a new file, and make its folder, which a failing run may be removing just now."""
    with contextlib.suppress(FileNotFoundError):
        path.parent.mkdir(parents=True, exist_ok=True)
        return os.open(path, flags | os.O_CREAT, 0o666)
    path.parent.mkdir(parents=True, exist_ok=True)
    return os.open(path, flags | os.O_CREAT, 0o666)


def _take(lock: Path) -> tuple[int, bool] | None:
    """Return the open file and whether it is really locked, or None if another holds it."""
    while True:
        try:
            descriptor = open_creating(lock, os.O_RDWR)
        except PermissionError as error:
            if not lock.exists():
                raise PermissionError(error.errno, error.strerror, str(lock.parent)) from None
            descriptor = os.open(lock, os.O_RDONLY)  # another user's killed run left it
        try:
            _lock(descriptor)
        except OSError as error:
            if error.errno not in _HELD_ELSEWHERE:
                return descriptor, False
            os.close(descriptor)
            return None
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), lock.stat()):
                return descriptor, True
        os.close(descriptor)  # its holder removed it between our opening and locking


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _holder(lock: Path) -> str:
    with contextlib.suppress(OSError):
        if text := lock.read_text(encoding="utf-8", errors="replace")[:100]:
            return f" ({text})"
    return ""
