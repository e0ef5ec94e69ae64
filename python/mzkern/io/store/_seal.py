"""Tells whether a store is still all and only what ``convert`` wrote."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from typing import Any

from mzkern._backups import digest_of, is_edited_after
from mzkern._errors import InputError
from mzkern.io.store._store import METADATA_FILE, VERSION_KEY, Store, attributes_of, chunk_names

SEAL_KEY = "sha256"

# Version 0.1 wrote these attributes and no seal.
_FIRST_KEYS = frozenset(
    {"kind", "metadata", "axis_name", "axis_unit", "polarity", "origin", "arrays", VERSION_KEY}
)


def seal_of(path: Path, attributes: Mapping[str, Any]) -> str:
    """Digest the root attributes, and the name and content of every other file."""
    rest = {key: value for key, value in attributes.items() if key != SEAL_KEY}
    files = {name: digest_of(path / name) for name in _files_of(path)}
    return hashlib.sha256(json.dumps([rest, files], sort_keys=True).encode()).hexdigest()


def is_as_written(path: Path) -> bool:
    """Tell whether a path is a finished store that nothing was added to or changed in."""
    if not (attributes := attributes_of(path)):
        return False
    try:
        if SEAL_KEY in attributes:
            return bool(attributes[SEAL_KEY] == seal_of(path, attributes))
        names = _files_of(path)
        return (
            attributes.keys() <= _FIRST_KEYS
            and names == _own_files(Store(path))
            and not any(is_edited_after(path / name, path / METADATA_FILE) for name in names)
        )
    except (OSError, InputError):
        return False


def _files_of(path: Path) -> set[str]:
    files = (part for part in path.rglob("*") if part.is_symlink() or not part.is_dir())
    return {file.relative_to(path).as_posix() for file in files} - {METADATA_FILE}


def _own_files(store: Store) -> set[str]:
    names = set()
    for name in store.attributes["arrays"]:
        groups = (name, *PurePosixPath(name).parents[:-1])
        names |= {f"{group}/{METADATA_FILE}" for group in groups}
        names |= {f"{name}/{chunk}" for chunk in chunk_names(store.array(name))}
    return names
