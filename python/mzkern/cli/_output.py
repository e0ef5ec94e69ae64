"""An output folder or file: locked, filled on the side, and moved into place whole.

Only what mzkern wrote, and nobody has changed since, is replaced. An input in the way is an
error, and any other file is kept under a backup name.
"""

import contextlib
import filecmp
import os
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TextIO

from mzkern._atomic import READABLE_NAMES, open_text, replacing
from mzkern._backups import digest_of, keep_as_backup
from mzkern._locks import locked
from mzkern._reads import read_so_far
from mzkern.cli._inputs import RECORD, WORK_PREFIX, Protected, paths_in
from mzkern.cli._record import files_below, recorded_outputs

_LOCK = f"{WORK_PREFIX}lock"
_STAGE_PREFIX = f"{WORK_PREFIX}partial-"
_STAGE_MARK = f"{WORK_PREFIX}stage"
_DIGEST_ATTRIBUTE = "user.mzkern.sha256"
_EDITED = "has changed since mzkern wrote it"
_FOREIGN = "is not known to be mzkern's"


@contextlib.contextmanager
def staged_folder(
    folder: Path, inputs: Iterable[Path] = (), *, wait_seconds: float = 0.0
) -> Iterator[Path]:
    """Yield an empty folder, whose files move to ``folder`` if the block succeeds.

    Files that an earlier run recorded there go, so that no stale figure passes for a new one.
    Neither ``inputs`` nor any other file that has been read by then is touched.
    """
    with made_folder(folder), locked(folder / _LOCK, folder, wait_seconds=wait_seconds) as alone:
        for left_by_a_killed_run in folder.glob(f"{_STAGE_PREFIX}*") if alone else ():
            shutil.rmtree(left_by_a_killed_run, ignore_errors=True)
        stage = Path(tempfile.mkdtemp(prefix=_STAGE_PREFIX, dir=folder))
        try:
            (stage / _STAGE_MARK).touch()
            yield stage
            if not (stage / _STAGE_MARK).exists():  # as where locks do not reach other machines
                raise OSError(f"{folder}: another process removed the unfinished results")
            _publish(stage, folder, Protected([*inputs, *read_so_far()]))
        finally:
            shutil.rmtree(stage, ignore_errors=True)


@contextlib.contextmanager
def made_folder(folder: Path) -> Iterator[None]:
    """Let the block make a folder and its parents, and remove them if it leaves them empty."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder}: the output must be a folder, but this is a file")
    missing = [level for level in (folder, *folder.parents) if not level.exists()]
    try:
        yield
    finally:
        _remove_empty(missing)


def _publish(stage: Path, folder: Path, inputs: Protected) -> None:
    names = sorted(files_below(stage), key=lambda name: name == RECORD)
    inputs.refuse(folder / name for name in names)
    for name in names:
        if (folder / name).is_dir():
            raise ValueError(f"{folder / name}: a folder stands where this output belongs")
        for level in (folder / parent for parent in Path(name).parents):
            if os.path.lexists(level) and not level.is_dir():
                raise ValueError(f"{level}: a file stands where a folder of outputs belongs")
    # The record goes first and returns last, so a folder that has one is complete.
    _clear_earlier_run(stage, folder, inputs)
    for name in names:
        _make_way(folder / name, stage / name, _FOREIGN)
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (stage / name).replace(folder / name)


def _clear_earlier_run(stage: Path, folder: Path, inputs: Protected) -> None:
    for name, is_unchanged in recorded_outputs(folder).items():
        path = folder / name
        if path in inputs or path.is_dir():
            continue
        if not path.parent.resolve().is_relative_to(folder.resolve()):
            continue
        if is_unchanged:
            path.unlink(missing_ok=True)
            _remove_empty(folder / parent for parent in Path(name).parents[:-1])
        else:
            _make_way(path, stage / name, _EDITED)


def _make_way(path: Path, new: Path, reason: str) -> None:
    """Keep what stands at ``path``, unless the new file has the very same content."""
    if not os.path.lexists(path):
        return
    comparable = path.is_file() and new.is_file() and not path.is_symlink()
    with contextlib.suppress(OSError):
        if comparable and filecmp.cmp(path, new, shallow=False):
            return
    keep_as_backup(path, reason)


def _remove_empty(folders: Iterable[Path]) -> None:
    with contextlib.suppress(OSError):
        for folder in folders:
            folder.rmdir()


class OutputFile:
    """The one file of a command. Make it before any work: it refuses to be one of the inputs.

    With no record beside it, the file bears its digest in an extended attribute, or else has it
    in a hidden file.
    """

    def __init__(self, path: Path, inputs: object = ()) -> None:
        self.path = path
        if path.is_dir():
            raise ValueError(f"{path}: the output must be a file, but this is a folder")
        Protected([*paths_in(inputs), *read_so_far()]).refuse([path])

    @contextlib.contextmanager
    def open(self) -> Iterator[TextIO]:
        """Yield a stream, whose text takes the file's place if the block succeeds."""
        if self.path.exists() and not self.path.is_file():  # a pipe or a device
            with open_text(self.path) as stream:
                yield stream
            return
        target = self.path.resolve()
        with replacing(self.path) as new:
            with new.open("w", encoding="utf-8", errors=READABLE_NAMES, newline="") as stream:
                yield stream
            Protected(read_so_far()).refuse([self.path])
            # An empty file was made to be filled, as by mktemp.
            is_filled = target.exists() and target.stat().st_size > 0
            if is_filled and (noted := _noted_digest(target)) != digest_of(target):
                _make_way(target, new, _EDITED if noted else _FOREIGN)
            digest = digest_of(new)
        _note_digest(target, digest)


def _note_digest(path: Path, digest: str) -> None:
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            return os.setxattr(path, _DIGEST_ATTRIBUTE, digest.encode())
    with contextlib.suppress(OSError):
        path.with_name(f"{WORK_PREFIX}{path.name}.sha256").write_text(digest, encoding="ascii")


def _noted_digest(path: Path) -> str | None:
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            return os.getxattr(path, _DIGEST_ATTRIBUTE).decode("latin-1")
    with contextlib.suppress(OSError):
        return path.with_name(f"{WORK_PREFIX}{path.name}.sha256").read_text(encoding="latin-1")
    return None
