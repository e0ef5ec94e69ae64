"""Saves the state of a fit now and then, and takes it up again."""

import copy
import dataclasses
import hashlib
import json
import time
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mzkern._atomic import replacing
from mzkern._errors import InputError
from mzkern.unmixing import Block, FitState, RowBlocks, Sums

FORMAT_VERSION = 1
# Other chunks add the data up in another order.
_SAME_DATA = 1e-9
# Between saves the state is copied from the blocks, which may be lost, in this share of the time.
_COPYING_SHARE = 0.05
_VALUES_A_PIECE = 2**21


class ForeignCheckpointError(InputError):
    """The file is no checkpoint that this fit can go on from."""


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
        self.path, self._blocks, self._tol, self._seconds = path, blocks, tol, seconds
        self._settings = _digest({**settings, "shape": blocks.shape})
        sums, marks, gaps = blocks.run(_fingerprint, [])[1]
        self._data = {"data": sums.tolist(), "marks": marks.tolist(), "gaps": gaps % 2**64}
        self._saved_at = self._copy_due = time.monotonic()
        self._unsaved: FitState | None = None
        self._saved_iteration: int | None = None

    def load(self, max_iter: int) -> FitState | None:
        """Return the saved state, handed out to the blocks, or None if there is no file yet."""
        if (state := self.read(max_iter)) is None:
            return None
        self._saved_iteration = state.iteration
        per_row = {name: self._blocks.scatter(array) for name, array in state.per_row.items()}
        return dataclasses.replace(state, per_row=per_row)

    def read(self, max_iter: int) -> FitState | None:
        """Return the saved state. Raise ``ForeignCheckpointError`` if it is not of this fit."""
        if not self.path.exists():
            return None
        header, arrays = self._contents()
        same_data = self._is_of_this_data(header)
        if header["settings"] != self._settings or not same_data:
            other = "other settings" if same_data else "other data"
            raise ForeignCheckpointError(
                f"{self.path}: this checkpoint is of a fit with {other}; delete it or name another"
            )
        state = FitState(**_unpack(header["state"], arrays))
        if state.iteration > max_iter:
            raise ForeignCheckpointError(
                f"{self.path}: this checkpoint is at iteration {state.iteration}, "
                f"beyond max_iter={max_iter}"
            )
        # Version 0.1 did not note missing values, so its fits must show again that they converge.
        is_same_test = header["tol"] == self._tol and "gaps" in header
        return state if is_same_test else dataclasses.replace(state, calm=0)

    def note(self, state: FitState) -> None:
        """Take note of an iteration, and save it if the last save is long enough ago."""
        now = time.monotonic()
        is_due = now - self._saved_at >= self._seconds
        if is_due or now >= self._copy_due:
            per_row = {name: self._blocks.gather(handle) for name, handle in state.per_row.items()}
            shared = copy.deepcopy(state.shared)
            self._unsaved = dataclasses.replace(state, shared=shared, per_row=per_row)
            self._copy_due = now + min((time.monotonic() - now) / _COPYING_SHARE, self._seconds)
        if is_due:
            self.save()

    def save(self) -> str:
        """Write the last state that was copied, whole or not at all. Say what the file holds."""
        if self._unsaved:
            arrays: list[Any] = []
            header = {
                "format_version": FORMAT_VERSION,
                "settings": self._settings,
                **self._data,
                "tol": self._tol,
                "state": _pack(vars(self._unsaved), arrays),
            }
            with replacing(self.path) as partial, partial.open("wb") as stream:
                np.savez(stream, *arrays, header=json.dumps(header))
            self._saved_iteration, self._unsaved = self._unsaved.iteration, None
            self._saved_at = time.monotonic()
        if self._saved_iteration is None:
            return ""
        return f"the checkpoint {self.path} holds iteration {self._saved_iteration}"

    def _is_of_this_data(self, header: Mapping[str, Any]) -> bool:
        ours, theirs = self._data, self._data | dict(header)
        rounding = _SAME_DATA * ours["data"][0]
        return (
            np.allclose(theirs["data"], ours["data"], rtol=_SAME_DATA, atol=0)
            and np.allclose(theirs["marks"], ours["marks"], rtol=0, atol=rounding)
            and theirs["gaps"] == ours["gaps"]
        )

    def _contents(self) -> tuple[dict[str, Any], dict[str, Any]]:
        try:
            with self.path.open("rb") as stream, np.lib.npyio.NpzFile(stream) as archive:
                arrays = dict(archive)
            header = json.loads(str(arrays["header"]))
            version = header["format_version"]
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise ForeignCheckpointError(
                f"{self.path}: this is no checkpoint, or a damaged one"
            ) from error
        if version != FORMAT_VERSION:
            raise ForeignCheckpointError(
                f"{self.path}: checkpoint version {version} needs a newer mzkern"
            )
        return header, arrays


def _fingerprint(block: Block) -> tuple[None, Sums]:
    """Return sums that tell data apart, however the rows are cut.

    They are the magnitudes, also weighted by row and by column; the values under scrambled
    weights, which shows signs and swaps; and the scrambled places of the missing values.
    """
    width = block.matrix.shape[1]
    sums, marks, gaps = np.zeros(3), np.zeros(1), 0
    for _, piece in block.pieces(max(_VALUES_A_PIECE // width, 1)):
        rows, columns = piece.first_row + np.arange(piece.rows), np.arange(width)
        values: Any = piece.matrix.astype(np.float64)
        stored = values if isinstance(values, np.ndarray) else values.data
        if (is_missing := np.isnan(stored)).any():
            row, column = (values != values).nonzero()
            gaps += int(_scrambled(rows[row] * width + column).sum())
            stored[is_missing] = 0.0
        marks += (_scrambled(rows) / 2**64) @ (values @ (_scrambled(~columns) / 2**64))
        np.abs(stored, out=stored)
        of_rows, of_columns = values.sum(axis=1), values.sum(axis=0)
        sums += of_rows.sum(), (of_rows * rows).sum(), (of_columns * columns).sum()
    return None, (sums, marks, gaps)


def _scrambled(places: NDArray[Any]) -> NDArray[np.uint64]:
    """Give each integer 64 bits that look random, by the mixing steps of SplitMix64."""
    bits = places.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    mixed: NDArray[np.uint64] = bits ^ (bits >> np.uint64(31))
    return mixed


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
