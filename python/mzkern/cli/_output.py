"""An output folder: filled on the side, moved into place whole, and recorded in settings.json."""

import contextlib
import dataclasses
import json
import math
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import mzkern

RECORD = "settings.json"
RECORD_VERSION = 1
_STAGE_PREFIX = ".mzkern-partial-"


@contextlib.contextmanager
def staged_folder(folder: Path, inputs: Sequence[Path] = ()) -> Iterator[Path]:
    """Yield an empty folder, whose files move to ``folder`` if the block succeeds.

    Files that an earlier run recorded there go, so that no stale figure passes for a new one.
    All other files stay. An output that would overwrite one of ``inputs`` is an error.
    """
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder}: the output must be a folder, but this is a file")
    created = [level for level in (folder, *folder.parents) if not level.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    for left_by_a_killed_run in folder.glob(f"{_STAGE_PREFIX}*"):
        shutil.rmtree(left_by_a_killed_run, ignore_errors=True)
    stage = Path(tempfile.mkdtemp(prefix=_STAGE_PREFIX, dir=folder))
    try:
        yield stage
        _publish(stage, folder, {path.resolve() for path in inputs})
    finally:
        shutil.rmtree(stage, ignore_errors=True)
        with contextlib.suppress(OSError):
            for level in created:
                level.rmdir()  # succeeds only if nothing was published


def _publish(stage: Path, folder: Path, inputs: set[Path]) -> None:
    names = files_below(stage)
    for name in names:
        if (folder / name).resolve() in inputs:
            raise ValueError(f"{folder / name}: the output would overwrite this input")
        if (folder / name).is_dir():
            raise ValueError(f"{folder / name}: a folder stands where this output belongs")
    # The record goes first and returns last, so a folder that has one is complete.
    for name in (RECORD, *recorded_outputs(folder)):
        stale = (folder / name).resolve()
        if stale.is_relative_to(folder.resolve()) and stale.is_file() and stale not in inputs:
            stale.unlink()
    for name in sorted(names, key=lambda name: name == RECORD):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (stage / name).replace(folder / name)


def files_below(folder: Path) -> list[str]:
    """List the files of a folder at any depth, by relative name."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return sorted(path.relative_to(folder).as_posix() for path in files)


def describe_run(
    command: str, inputs: Sequence[Path], settings: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the part of the record that says what was asked for."""
    return {
        "format_version": RECORD_VERSION,
        "version": mzkern.__version__,
        "command": command,
        "inputs": [_describe_input(path) for path in inputs],
        "settings": _plain(settings),
    }


def _describe_input(path: Path) -> dict[str, Any]:
    try:
        status = path.stat()
    except OSError:
        return {"path": str(path)}  # the reader says what is wrong with it
    return {"path": str(path.resolve()), "bytes": status.st_size, "modified_ns": status.st_mtime_ns}


def write_record(stage: Path, run: Mapping[str, Any], **results: Any) -> None:
    """Write settings.json, once all other files stand in ``stage``."""
    record = {**run, **_plain(results), "outputs": files_below(stage)}
    (stage / RECORD).write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")


def read_record(folder: Path) -> dict[str, Any]:
    """Return a folder's settings.json, or nothing if it has none of ours."""
    try:
        record = json.loads((folder / RECORD).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) and "format_version" in record else {}


def recorded_outputs(folder: Path) -> list[str]:
    """List the files that the last finished run wrote to a folder."""
    names = read_record(folder).get("outputs")
    return [name for name in names if isinstance(name, str)] if isinstance(names, list) else []


def _plain(value: Any) -> Any:
    """Reduce a value to what strict JSON holds."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Path):
        return _describe_input(value)  # a recipe that has changed makes a different run
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if value is None or isinstance(value, str | int | float) else str(value)
