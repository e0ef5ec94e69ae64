"""The files that a run reads: finding them in its settings, and telling when they change."""

import contextlib
import dataclasses
import hashlib
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

RECORD = "settings.json"
WORK_PREFIX = ".mzkern-"  # of locks, claims and staging folders


def paths_in(value: Any) -> Iterator[Path]:
    """Yield each path in a value, at any depth of mappings, sequences and dataclasses."""
    if isinstance(value, Path):
        yield value
    elif isinstance(value, list | tuple | set | frozenset):
        for item in value:
            yield from paths_in(item)
    elif isinstance(value, Mapping):
        yield from paths_in(list(value.values()))
    elif fields := fields_of(value):
        yield from paths_in(fields)


def with_absolute_paths(value: Any) -> Any:
    """Return a value whose paths hold in any working directory."""
    if all(path.is_absolute() for path in paths_in(value)):
        return value
    if isinstance(value, Path):
        return value.absolute()
    if isinstance(value, Mapping):
        return {name: with_absolute_paths(item) for name, item in value.items()}
    if fields := fields_of(value):
        with_paths = {name: item for name, item in fields.items() if any(paths_in(item))}
        return dataclasses.replace(value, **with_absolute_paths(with_paths))
    return getattr(value, "_make", type(value))(map(with_absolute_paths, value))


def fields_of(value: Any) -> dict[str, Any]:
    """Return the fields of a dataclass instance, and nothing for any other value."""
    if not dataclasses.is_dataclass(value) or isinstance(value, type):
        return {}
    return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}


def with_side_files(paths: Iterable[Path]) -> list[Path]:
    """Add the files that are read along with these: an image's .ibd."""
    found = list(paths)
    for path in [path for path in found if path.stem]:
        plain = path.parent / path.name.removesuffix(".gz")
        sides = (plain.with_suffix(suffix) for suffix in (".ibd", ".IBD"))
        found += [side for side in sides if os.path.isfile(side)]  # noqa: PTH113 (never raises)
    return found


def describe_input(path: Path) -> dict[str, Any]:
    """Return a file's place, size and time, and a stamp that changes if any part of it does."""
    try:
        status = path.stat()
    except OSError:
        return {"path": os.path.realpath(path)}  # the reader says what is wrong with it
    described: dict[str, Any] = {"path": str(path.resolve()), "stamp": _stamp(path)}
    if path.is_dir():  # its own time changes with each lock or result that is put in it
        return described
    return described | {"bytes": status.st_size, "modified_ns": status.st_mtime_ns}


def _stamp(path: Path) -> str:
    """Digest sizes and times, as reading the content would double the cost of a large input.

    Unlike the time of modification, that of the last change cannot be set back, as by ``cp -p``.
    """
    digest = hashlib.sha256()
    for part in sorted(_parts_of(path) if path.is_dir() else with_side_files([path.resolve()])):
        with contextlib.suppress(OSError):
            status = part.stat()
            state = (part.name, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
            digest.update(ascii(state).encode())
    return digest.hexdigest()[:32]


def _parts_of(folder: Path) -> Iterator[Path]:
    """Yield the files of a store or a vendor's folder, but no results that were put inside."""
    for parent, folders, files in os.walk(folder):
        folders[:] = [
            name
            for name in folders
            if not name.startswith(WORK_PREFIX) and not Path(parent, name, RECORD).exists()
        ]
        yield from (Path(parent, name) for name in files if not name.startswith(WORK_PREFIX))


class Protected:
    """Files that no output may replace, known by their identity and so by any name or link."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self._identities = {_identity(path) for path in with_side_files(paths)} - {None}

    def __contains__(self, path: Path) -> bool:
        return _identity(path) in self._identities

    def refuse(self, outputs: Iterable[Path]) -> None:
        """Raise if one of these outputs is such a file."""
        for output in outputs:
            if output in self and output.is_file():
                raise ValueError(
                    f"{output}: the output would overwrite this input; "
                    "choose another output, or move the file"
                )


def _identity(path: Path) -> tuple[int, int] | Path | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return (status.st_dev, status.st_ino) if status.st_ino else path.resolve()
