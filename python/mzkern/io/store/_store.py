"""Opens a Zarr store that ``convert`` wrote, and refuses one that is not whole."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mzkern._errors import InputError
from mzkern._extras import require
from mzkern.signals import TraceStream

FORMAT_VERSION = 1
METADATA_FILE = "zarr.json"
VERSION_KEY = "mzkern_format_version"  # written last, so a store that has it is complete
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


@dataclass(frozen=True)
class StoredArray:
    """One array of a store. Reading a damaged chunk raises ``InputError``. It pickles."""

    place: Path
    array: Any

    def __getitem__(self, index: Any) -> NDArray[Any]:
        try:
            return np.asarray(self.array[index])
        except (RuntimeError, ValueError) as error:
            raise InputError(f"{self.place}: a chunk is damaged ({error})") from error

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
        """Open an array. Zarr would read a lost chunk as zeros, so the chunks are counted."""
        require("zarr", "Reading a Zarr store")
        import zarr

        place = self.path / name
        try:
            array = zarr.open_array(place.absolute(), mode="r")  # workers stand elsewhere
        except (OSError, ValueError, LookupError, TypeError) as error:
            raise InputError(f"{place}: this part of the store is missing or damaged") from error
        wanted = math.prod(array.cdata_shape)
        if (found := sum(1 for _ in place.glob("c.*"))) < wanted:
            raise InputError(
                f"{place}: only {found:,} of {wanted:,} chunks are there; copy or convert it again"
            )
        return StoredArray(place, array)

    def check(self) -> None:
        """Raise unless every array has all of its chunks."""
        for name in self.attributes["arrays"]:
            self.array(name)

    def matrix(self) -> StoredArray:
        """Return the intensities as scans x ions."""
        if not self.has("axis"):
            raise InputError(f"{self.path}: this store holds no scans x ions matrix")
        return self.array("intensity")

    def traces(self) -> TraceStream:
        """Return the matrix as a stream, with its axes."""
        matrix = self.matrix()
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
