"""Opens a Zarr store that ``convert`` wrote, and refuses one that is not whole."""

import dataclasses
import itertools
import json
import math
import os
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mzkern._errors import InputError, MzkernWarning
from mzkern._extras import require
from mzkern.signals import TraceStream

FORMAT_VERSION = 1
METADATA_FILE = "zarr.json"
VERSION_KEY = "mzkern_format_version"  # written last, so a store that has it is complete
EMPTY_CELLS_KEY = "empty_cells"  # of a table; they are stored as NaN
PIXEL_AXES = ("x", "y", "z")


def is_store(path: Path) -> bool:
    """Tell whether a path is a folder that is, or was meant to be, a Zarr store."""
    marks = (METADATA_FILE, ".zgroup", ".zarray")
    return path.is_dir() and (path.suffix == ".zarr" or any((path / m).exists() for m in marks))


def attributes_of(path: Path) -> dict[str, Any]:
    """Return the root attributes of a finished store, and nothing for any other path."""
    try:
        attributes = json.loads((path / METADATA_FILE).read_text(encoding="utf-8"))["attributes"]
        return dict(attributes) if VERSION_KEY in attributes else {}
    except (OSError, ValueError, LookupError, TypeError):
        return {}


def chunk_names(array: Any, index: Any = ()) -> Iterator[str]:
    """Name the files that an index of slices touches. Any other index counts as all of its axis."""
    parts = index if isinstance(index, tuple) else (index,)
    spans = []
    for size, chunk, part in itertools.zip_longest(array.shape, array.chunks, parts):
        is_range = isinstance(part, slice) and part.step in (None, 1)
        start, stop, _ = (part if is_range else slice(None)).indices(size)
        spans.append(range(start // chunk, -(-stop // chunk)) if stop > start else range(0))
    return (".".join(["c", *map(str, place)]) for place in itertools.product(*spans))


@dataclass(frozen=True)
class StoredArray:
    """One array of a store. Reading a damaged or lost chunk raises ``InputError``. It pickles.

    Attributes:
        written: The time of its metadata when it was opened.
        missing: What NaN is read as, unless that is None.
    """

    place: Path
    array: Any
    written: int
    missing: float | None = None

    def __getitem__(self, index: Any) -> NDArray[Any]:
        try:
            values = np.asarray(self.array[index])
        except (RuntimeError, ValueError) as error:
            raise InputError(f"{self.place}: a chunk is damaged ({error})") from error
        is_whole = all((self.place / name).is_file() for name in chunk_names(self.array, index))
        if not is_whole or _written(self.place) != self.written:
            raise InputError(f"{self.place}: the store was changed while it was being read")
        return values if self.missing is None else np.where(np.isnan(values), self.missing, values)

    def __len__(self) -> int:
        return self.shape[0]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.array.shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def chunks(self) -> tuple[int, ...]:
        return tuple(self.array.chunks)

    @property
    def dtype(self) -> np.dtype[Any]:
        dtype: np.dtype[Any] = self.array.dtype
        return dtype


def _written(place: Path) -> int:
    try:
        return (place / METADATA_FILE).stat().st_mtime_ns
    except FileNotFoundError:
        return 0


class Store:
    """A finished store. ``kind`` is "traces", "run", or the format of the text that it keeps."""

    def __init__(self, path: Path, *, unfinished: dict[str, Any] | None = None) -> None:
        self.path = path
        path.stat()  # a missing one raises as any missing file does
        self.attributes = attributes_of(path) if unfinished is None else unfinished
        if not self.attributes:
            raise InputError(
                f"{path}: this is no finished mzkern store; if a conversion was interrupted, "
                "run 'mzkern convert' again"
            )
        if (version := self.attributes[VERSION_KEY]) != FORMAT_VERSION:
            raise InputError(f"{path}: store version {version} needs a newer mzkern")
        self.kind: str = self.attributes["kind"]

    def has(self, name: str) -> bool:
        return name in self.attributes["arrays"]

    def array(self, name: str) -> StoredArray:
        """Open an array. Zarr would read a lost chunk as zeros, so each is looked for."""
        require("zarr", "Reading a Zarr store")
        import zarr

        place = self.path / name
        try:
            array = zarr.open_array(place.absolute(), mode="r")  # workers stand elsewhere
        except (OSError, ValueError, LookupError, TypeError) as error:
            raise InputError(f"{place}: this part of the store is missing or damaged") from error
        wanted = list(chunk_names(array))
        with os.scandir(place) as entries:
            there = {entry.name for entry in entries if entry.is_file()}  # no dangling links
        if lost := [name for name in wanted if name not in there]:
            raise InputError(
                f"{place}: only {len(wanted) - len(lost):,} of {len(wanted):,} chunks are there, "
                f"and not {lost[0]}; copy or convert it again"
            )
        return StoredArray(place.absolute(), array, _written(place))

    def check(self) -> None:
        """Raise unless every array has all of its chunks."""
        for name in self.attributes["arrays"]:
            self.array(name)

    def matrix(self, missing: float | None = math.nan) -> StoredArray:
        """Return the intensities as scans x ions. ``missing`` is as in ``read_traces``."""
        if not self.has("axis"):
            raise InputError(f"{self.path}: this store holds no scans x ions matrix")
        matrix, empty = self.array("intensity"), self.attributes.get(EMPTY_CELLS_KEY)
        if not empty or (missing is not None and math.isnan(missing)):
            return matrix
        if missing is None:
            message = f"{self.path}: {empty:,} empty cells are read as 0"
            warnings.warn(message, MzkernWarning, stacklevel=2)
        return dataclasses.replace(matrix, missing=missing or 0.0)

    def traces(self, missing: float | None = None) -> TraceStream:
        """Return the matrix as a stream, with its axes."""
        matrix = self.matrix(missing)
        pixels = [self.array(name)[:] for name in PIXEL_AXES if self.has(name)]
        return TraceStream(
            self.array("mz")[:],
            self.array("axis")[:],
            lambda start, stop: matrix[start:stop],
            tuple(self.array("label")[:].tolist()) if self.has("label") else (),
            axis_name=self.attributes["axis_name"],
            axis_unit=self.attributes["axis_unit"],
            polarity=self.attributes["polarity"],
            pixels=np.column_stack(pixels) if pixels else None,
            metadata=self.attributes["metadata"],
        )

    def source_text(self) -> Iterator[bytes]:
        """Yield the peak list or library that was converted, as UTF-8."""
        if not self.has("source/text"):
            raise InputError(f"{self.path}: this store holds {self.kind}, not a table or a library")
        yield self.array("source/text")[:].tobytes()
