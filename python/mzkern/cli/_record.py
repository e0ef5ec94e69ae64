"""settings.json: what a run was asked, what it chose, and which files are its own."""

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import mzkern
from mzkern._backups import digest_of, is_edited_after
from mzkern.cli._inputs import RECORD, WORK_PREFIX, describe_input, fields_of

RECORD_VERSION = 1

# Version 0.1 wrote these keys and no digests.
_FIRST_KEYS = frozenset(
    {"format_version", "version", "command", "inputs", "settings"}
    | {"automatic", "warnings", "outputs"}
)


def describe_run(
    command: str, inputs: Sequence[Path], settings: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the part of the record that says what was asked for."""
    return {
        "format_version": RECORD_VERSION,
        "version": mzkern.__version__,
        "command": command,
        "inputs": [describe_input(path) for path in inputs],
        "settings": _plain(settings),
    }


def write_record(
    folder: Path, run: Mapping[str, Any], *, names: Sequence[str] = (), **results: Any
) -> None:
    """Write settings.json, once the other files stand in ``folder``: all there, or ``names``."""
    names = names or files_below(folder)
    digests = {name: digest_of(folder / name) for name in names}
    record = {**run, **_plain(results), "outputs": names, "sha256": digests}
    (folder / RECORD).write_text(_sealed(record), encoding="utf-8")


def read_record(folder: Path) -> dict[str, Any]:
    """Return a folder's settings.json, or nothing if it has none of ours."""
    try:
        record = json.loads((folder / RECORD).read_text(encoding="utf-8"))
    except (OSError, ValueError, RecursionError):
        return {}
    if not isinstance(record, dict) or not isinstance(record.get("outputs"), list):
        return {}
    is_first_kind = record.get("format_version") == 1 and record.keys() <= _FIRST_KEYS
    return record if is_first_kind or isinstance(record.get("sha256"), dict) else {}


def recorded_outputs(folder: Path) -> dict[str, bool]:
    """Name the files of a folder's last run, its record too, and tell if each is as written."""
    if not (record := read_record(folder)):
        return {}
    names = [name for name in record["outputs"] if isinstance(name, str)]
    return {name: _is_unchanged(folder, name, record) for name in (RECORD, *names)}


def files_below(folder: Path) -> list[str]:
    """List the files of a folder at any depth, by relative name."""
    files = (path for path in folder.rglob("*") if path.is_file())
    names = (path.relative_to(folder).as_posix() for path in files)
    return sorted(name for name in names if not name.startswith(WORK_PREFIX))


def _is_unchanged(folder: Path, name: str, record: Mapping[str, Any]) -> bool:
    path = folder / name
    try:
        if path.is_symlink() or not path.is_file():
            return False
        if not isinstance(digests := record.get("sha256"), dict):
            return not is_edited_after(path, folder / RECORD)
        if name == RECORD:
            return path.read_text(encoding="utf-8") == _sealed(record)
        return digest_of(path) == digests.get(name)
    except (OSError, ValueError):
        return False


def _sealed(record: Mapping[str, Any]) -> str:
    """Return the text of a record, which ends with a digest of the rest."""
    rest = {key: value for key, value in record.items() if key != "seal"}
    seal = hashlib.sha256(json.dumps(rest).encode()).hexdigest()
    return json.dumps(rest | {"seal": seal}, indent=2) + "\n"


def _plain(value: Any) -> Any:
    """Reduce a value to what strict JSON holds."""
    value = fields_of(value) or value
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, set | frozenset):
        value = sorted(value, key=str)
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Path):
        return describe_input(value)  # a recipe that has changed makes a different run
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if value is None or isinstance(value, str | int | float) else str(value)
