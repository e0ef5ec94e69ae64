"""Gives each input its own subfolder: the one it had before, and never that of another input."""

import bisect
import collections
import contextlib
import hashlib
import itertools
import json
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from mzkern._atomic import readable
from mzkern._locks import open_creating
from mzkern.cli._inputs import WORK_PREFIX, Protected
from mzkern.cli._output import made_folder
from mzkern.cli._record import read_record

Group = tuple[Path, ...]


def folder_names(files: Sequence[Path]) -> list[str]:
    """Name a subfolder after each file, with its folder and then a number where names clash."""

    def clashing(names: list[str]) -> list[bool]:
        counts = collections.Counter(name.casefold() for name in names)
        return [counts[name.casefold()] > 1 for name in names]

    names = [_short_name(file) for file in files]
    names = [
        _long_name(file) if clash else name
        for file, name, clash in zip(files, names, clashing(names), strict=True)
    ]
    return [
        f"{name}_{place}" if clash else name
        for place, (name, clash) in enumerate(zip(names, clashing(names), strict=True), start=1)
    ]


def _short_name(file: Path) -> str:
    stem = Path(file.absolute().name.removesuffix(".gz")).stem
    return readable(stem) if stem.strip(".") else _long_name(file)


def _long_name(file: Path) -> str:
    return readable(f"{file.absolute().parent.name}_{file.name}")


@contextlib.contextmanager
def claimed_subfolders(
    output: Path,
    groups: Sequence[Group],
    *,
    suffix: str = "",
    record_of: Callable[[Path], Mapping[str, Any]] = read_record,
) -> Iterator[list[Path]]:
    """Yield a subfolder of ``output`` for each group of inputs.

    Until it has a record, a claim keeps other runs, such as the tasks of a job array, from giving
    it to another input. The claim of a killed run passes to the next run on the same input.
    """
    inputs = Protected(path for group in groups for path in group)
    chosen: dict[str, Path] = {}

    def belongs_to(group: Group, folder: Path) -> bool:
        return _is_of(record_of(folder), group)

    def is_free(folder: Path) -> bool:
        is_other = os.path.lexists(folder) and not folder.is_dir()
        return not (is_other or record_of(folder).get("inputs"))

    with made_folder(output), contextlib.ExitStack() as claims:
        present = sorted(path.name for path in output.glob("*"))
        usual_names = folder_names([group[0] for group in groups])
        for group, usual in zip(groups, usual_names, strict=True):
            short, long = _short_name(group[0]), _long_name(group[0])
            earlier = [short + suffix, *_starting_with(long, present)]
            numbered = (f"{long}_{number}" for number in itertools.count(2))
            for name in itertools.chain(
                (name for name in earlier if belongs_to(group, output / name)),
                (name + suffix for name in itertools.chain([usual, long], numbered)),
            ):
                folder = output / name
                if (
                    name.casefold() in chosen
                    or folder in inputs
                    or not _claim(folder, group, claims)
                ):
                    continue
                if belongs_to(group, folder) or is_free(folder):
                    chosen[name.casefold()] = folder
                    break
                _claim_file(folder).unlink(missing_ok=True)
        yield list(chosen.values())


def _starting_with(start: str, ordered: list[str]) -> list[str]:
    return ordered[
        bisect.bisect_left(ordered, start) : bisect.bisect(ordered, start + "\U0010ffff")
    ]


def _claim(folder: Path, group: Group, claims: contextlib.ExitStack) -> bool:
    claim, owner = _claim_file(folder), json.dumps([os.path.realpath(p) for p in group]).encode()
    try:
        with os.fdopen(open_creating(claim, os.O_WRONLY | os.O_EXCL), "wb") as stream:
            stream.write(owner)
    except FileExistsError:
        if not _is_claimed_by(claim, owner):
            return False
    except PermissionError as error:
        raise PermissionError(error.errno, error.strerror, str(folder.parent)) from None
    claims.callback(_release, claim, owner)
    return True


def _release(claim: Path, owner: bytes) -> None:
    if _is_claimed_by(claim, owner):
        claim.unlink(missing_ok=True)


def _claim_file(folder: Path) -> Path:
    key = hashlib.sha256(os.fsencode(folder.name.casefold())).hexdigest()[:16]
    return folder.with_name(f"{WORK_PREFIX}claim-{key}")


def _is_claimed_by(claim: Path, owner: bytes) -> bool:
    try:
        return claim.read_bytes() == owner
    except FileNotFoundError:
        return False


def _is_of(record: Mapping[str, Any], group: Group) -> bool:
    """Tell whether a record is of these inputs. Optional ones at the end may come and go."""
    try:
        pairs = list(zip(record["inputs"], group, strict=False))
        return bool(pairs) and all(_is_same_file(noted, path) for noted, path in pairs)
    except (LookupError, TypeError, OSError):
        return False


def _is_same_file(noted: Mapping[str, Any], path: Path) -> bool:
    before = Path(noted["path"])
    if before == path.resolve():
        return True
    status = path.stat()
    was_moved = before.name == path.name and not before.exists()
    same_state = (status.st_size, status.st_mtime_ns) == (noted["bytes"], noted["modified_ns"])
    return was_moved and same_state
