"""Writes a Zarr store on the side, and moves it into place only when it is whole."""

import contextlib
import glob
import json
import shutil
import uuid
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mzkern._backups import keep_as_backup
from mzkern._extras import require
from mzkern._locks import locked
from mzkern.io.store._seal import SEAL_KEY, is_as_written, seal_of
from mzkern.io.store._store import FORMAT_VERSION, VERSION_KEY, Store, attributes_of

# Mostly zeros shrink as well at the fastest level as at any other.
_COMPRESSION_LEVEL = 1
_VALUES_A_CHUNK = 1 << 20


class Column:
    """A 1-D array that grows a chunk at a time."""

    def __init__(self, array: Any) -> None:
        self._array = array
        self._waiting: list[Any] = []
        self._count = 0

    def extend(self, values: Any) -> None:
        self._waiting.append(np.asarray(values, dtype=self._array.dtype))
        self._count += len(values)
        if self._count >= (chunk := self._array.chunks[0]):
            self._write(self._count // chunk * chunk)

    def close(self) -> None:
        if self._count:
            self._write(self._count)

    def _write(self, count: int) -> None:
        values = np.concatenate(self._waiting)
        self._array.append(values[:count])
        self._waiting, self._count = [values[count:].copy()], len(values) - count


class StoreWriter:
    """The arrays of a store that is being written."""

    def __init__(self, path: Path) -> None:
        import zarr

        self.path = path
        self._root = zarr.create_group(path, zarr_format=3)
        self._names: list[str] = []

    def create(
        self,
        name: str,
        dimensions: Sequence[str],
        dtype: Any,
        shape: tuple[int, ...],
        chunks: tuple[int, ...],
        attributes: Mapping[str, Any] | None = None,
    ) -> Any:
        """Return a new, empty Zarr array."""
        from zarr.codecs import ZstdCodec

        self._names.append(name)
        return self._root.create_array(
            name,
            shape=shape,
            chunks=tuple(max(size, 1) for size in chunks),
            # Zarr knows NumPy's long as int64, but not its long long of the same size.
            dtype=dtype if dtype is str else np.dtype(dtype).str,
            dimension_names=dimensions,
            attributes=dict(attributes or {}),
            compressors=ZstdCodec(level=_COMPRESSION_LEVEL, checksum=True),
            # One folder an array, and a file even for zeros, so that a lost chunk can be told.
            chunk_key_encoding={"name": "default", "separator": "."},
            config={"write_empty_chunks": True},
        )

    def vector(self, name: str, dimension: str, values: ArrayLike, **attributes: Any) -> None:
        """Write a whole 1-D array."""
        array = np.asarray(values)
        dtype = str if array.dtype.kind == "U" else array.dtype
        chunks = (min(len(array), _VALUES_A_CHUNK),)
        self.create(name, [dimension], dtype, array.shape, chunks, attributes)[:] = array

    def column(self, name: str, dimension: str, dtype: Any, chunk: int) -> Column:
        """Start a 1-D array whose length is not known yet."""
        return Column(self.create(name, [dimension], dtype, (0,), (chunk,)))

    def so_far(self) -> Store:
        """Open what has been written, though the store is not finished."""
        return Store(
            self.path, unfinished={"kind": "", "arrays": self._names, VERSION_KEY: FORMAT_VERSION}
        )

    def finish(self, attributes: Mapping[str, Any]) -> None:
        import zarr

        plain = json.loads(json.dumps(attributes, default=lambda value: value.tolist()))
        plain |= {"arrays": self._names, VERSION_KEY: FORMAT_VERSION}
        self._root.attrs.update(plain | {SEAL_KEY: seal_of(self.path, plain)})
        with warnings.catch_warnings():
            # It warns that this is not in the specification yet; xarray warns if it is missing.
            warnings.simplefilter("ignore")
            zarr.consolidate_metadata(self.path)
        Store(self.path).check()


@contextlib.contextmanager
def new_store(target: Path) -> Iterator[StoreWriter]:
    """Yield a writer. Once finished, its store takes the place of any earlier one of ours.

    An earlier one that has been added to or changed is kept whole, under a backup name.
    """
    require("zarr", "Writing a Zarr store")
    _refuse_other_than_a_store(target)
    place = target.resolve()
    with locked(place.with_name(f".{place.name}.lock"), target) as alone:
        prefix = f".{place.name}.partial-"
        for left_by_a_killed_run in place.parent.glob(f"{glob.escape(prefix)}*") if alone else ():
            shutil.rmtree(left_by_a_killed_run, ignore_errors=True)
        side = place.with_name(prefix + uuid.uuid4().hex[:12])
        try:
            yield StoreWriter(side / "new")
            _refuse_other_than_a_store(target)
            if is_as_written(place) or _is_empty_folder(place):
                place.rename(side / "old")
            elif place.exists():
                keep_as_backup(place, "has been added to or changed since mzkern wrote it")
            (side / "new").rename(place)
        finally:
            if (side / "old").exists() and not place.exists():
                (side / "old").rename(place)
            shutil.rmtree(side, ignore_errors=True)


def _refuse_other_than_a_store(target: Path) -> None:
    if target.exists() and not _is_empty_folder(target) and not attributes_of(target):
        raise ValueError(f"{target}: this exists and is no mzkern store, so it is not replaced")


def _is_empty_folder(path: Path) -> bool:
    return path.is_dir() and not any(path.iterdir())
