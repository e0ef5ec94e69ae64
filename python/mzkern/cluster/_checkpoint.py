"""Saves the state of a fit now and then, and takes it up again."""

import dataclasses
import hashlib
import json
import time
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mzkern._atomic import replacing
from mzkern._errors import InputError
from mzkern.unmixing import Block, FitState, RowBlocks, Sums

FORMAT_VERSION = 1
# Other chunks add the data up in another order.
_SAME_DATA = 1e-9


class ForeignCheckpointError(InputError):
    """The file is a checkpoint, but of another fit."""


class Checkpoint:
    """An .npz file with a JSON header. Nothing in it is pickled.

    ``settings`` are those that make a fit what it is. ``max_iter`` and ``tol`` are not among them,
    so a fit can be taken further.
    """

    def __init__(
        self, path: Path, blocks: RowBlocks, settings: Mapping[str, Any], tol: float, seconds: float
    ) -> None:
        if not path.parent.is_dir():
            raise ValueError(f"checkpoint must be in a folder that exists, not in {path.parent}")
        self._path, self._blocks, self._tol, self._seconds = path, blocks, tol, seconds
        self._settings = _digest({**settings, "shape": blocks.shape})
        self._data = blocks.run(_fingerprint, [])[1][0].tolist()
        self._saved_at = time.monotonic()

    def load(self, max_iter: int) -> FitState | None:
        """Return the saved state, or None if there is no file yet."""
        if not self._path.exists():
            return None
        header, arrays = self._read()
        same_data = np.allclose(header["data"], self._data, rtol=_SAME_DATA, atol=0)
        if header["settings"] != self._settings or not same_data:
            other = "other settings" if same_data else "other data"
            raise ForeignCheckpointError(
                f"{self._path}: this checkpoint is of a fit with {other}; delete it or name another"
            )
        state = FitState(**_unpack(header["state"], arrays))
        if state.iteration > max_iter:
            raise ForeignCheckpointError(
                f"{self._path}: this checkpoint is at iteration {state.iteration}, "
                f"beyond max_iter={max_iter}"
            )
        return dataclasses.replace(
            state,
            per_row={name: self._blocks.scatter(array) for name, array in state.per_row.items()},
            calm=state.calm if header["tol"] == self._tol else 0,
        )

    def save_if_due(self, state: FitState) -> None:
        """Write the file, whole or not at all, if the last save is long enough ago."""
        if time.monotonic() - self._saved_at < self._seconds:
            return
        per_row = {name: self._blocks.gather(handle) for name, handle in state.per_row.items()}
        arrays: list[Any] = []
        header = {
            "format_version": FORMAT_VERSION,
            "settings": self._settings,
            "data": self._data,
            "tol": self._tol,
            "state": _pack(vars(state) | {"per_row": per_row}, arrays),
        }
        with replacing(self._path) as partial, partial.open("wb") as stream:
            np.savez(stream, *arrays, header=json.dumps(header))
        self._saved_at = time.monotonic()

    def _read(self) -> tuple[dict[str, Any], dict[str, Any]]:
        try:
            with self._path.open("rb") as stream, np.lib.npyio.NpzFile(stream) as archive:
                arrays = dict(archive)
            header = json.loads(str(arrays["header"]))
            version = header["format_version"]
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"{self._path}: this is no checkpoint, or a damaged one") from error
        if version != FORMAT_VERSION:
            raise InputError(f"{self._path}: checkpoint version {version} needs a newer mzkern")
        return header, arrays


def _fingerprint(block: Block) -> tuple[None, Sums]:
    """Sum the magnitudes, also weighted by row and by column, however the rows are cut."""
    sums = np.zeros(3)
    for _, piece in block.pieces(max(2**21 // block.matrix.shape[1], 1)):
        sizes: Any = abs(piece.matrix.astype(np.float64))
        np.nan_to_num(sizes if isinstance(sizes, np.ndarray) else sizes.data, copy=False)
        of_rows, of_columns = sizes.sum(axis=1), sizes.sum(axis=0)
        rows, columns = piece.first_row + np.arange(piece.rows), np.arange(len(of_columns))
        sums += of_rows.sum(), (of_rows * rows).sum(), (of_columns * columns).sum()
    return None, (sums,)


def _pack(value: Any, arrays: list[Any]) -> Any:
    """Turn a value into JSON, with its arrays moved to ``arrays``."""
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Mapping):
        return {"mapping": {str(key): _pack(item, arrays) for key, item in value.items()}}
    if isinstance(value, Iterable) and not hasattr(value, "__array__"):
        return [_pack(item, arrays) for item in value]
    arrays.append(np.asarray(value))
    return {"array": f"arr_{len(arrays) - 1}"}


def _unpack(packed: Any, arrays: Mapping[str, Any]) -> Any:
    if isinstance(packed, list):
        return tuple(_unpack(item, arrays) for item in packed)
    if not isinstance(packed, dict):
        return packed
    if "array" in packed:
        return arrays[packed["array"]]
    return {key: _unpack(item, arrays) for key, item in packed["mapping"].items()}


def _digest(settings: Mapping[str, Any]) -> str:
    arrays: list[Any] = []
    digest = hashlib.sha256(json.dumps(_pack(settings, arrays), sort_keys=True).encode())
    for array in arrays:
        digest.update(np.ascontiguousarray(array, dtype=np.float64).tobytes())
    return digest.hexdigest()
