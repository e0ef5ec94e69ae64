"""Reads mzMLb: an HDF5 file that holds the XML of mzML, and the arrays beside it."""

import contextlib
import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from mzkern._errors import InputError
from mzkern._extras import is_installed, require
from mzkern._progress import progress_bar
from mzkern._typing import Doubles
from mzkern.io.runs import _vocabulary as cv
from mzkern.io.runs._binary import check_length
from mzkern.io.runs._chromatograms import Chromatogram, chromatograms_in
from mzkern.io.runs._mzml_terms import TERMS, spectrum_form
from mzkern.io.runs._records import ArrayForm, ArrayReader, ScanMaker
from mzkern.io.runs._source import FileSource
from mzkern.io.runs._xml import Batch, as_int, batches_of
from mzkern.signals import Scan, ScanTest

_CACHE_BYTES = 32 << 20  # a chunk that does not fit would be inflated anew for each spectrum


@dataclass(frozen=True)
class MzmlbSource(FileSource):
    def __post_init__(self) -> None:
        require("h5py", f"{self.path}: reading HDF5 (mzMLb)")
        with self._opened():
            pass

    def scans(self, wanted: ScanTest) -> Iterator[Scan]:
        with self._opened() as (batches, read):
            yield from ScanMaker(self.path, spectrum_form, 1, read).scans(batches, wanted)

    def chromatograms(self) -> list[Chromatogram]:
        with self._opened() as (batches, read):
            return chromatograms_in(self.path, batches, read)

    @contextlib.contextmanager
    def _opened(self) -> Iterator[tuple[Iterator[Batch], ArrayReader]]:
        import h5py

        if is_installed("hdf5plugin"):
            import hdf5plugin  # noqa: F401 (registers the Blosc filters)

        def dataset(name: str) -> Any:
            # A link or an external dataset would make HDF5 open some other file.
            found = file[name] if isinstance(file.get(name, getlink=True), h5py.HardLink) else None
            if not isinstance(found, h5py.Dataset) or found.external or found.is_virtual:
                raise ValueError(f"the dataset {name!r} is missing")
            return found

        try:
            with h5py.File(self.path, "r", rdcc_nbytes=_CACHE_BYTES) as file:
                if "mzML" not in file:
                    raise InputError(
                        f"{self.path}: this HDF5 file is not mzMLb; netCDF-4 and mz5 are not read"
                    )
                datasets = functools.cache(dataset)
                batches = batches_of(self.path, lambda: self._text(datasets("mzML")), TERMS)
                yield batches, functools.partial(_read, datasets)
        except (PermissionError, FileNotFoundError):
            raise
        except (OSError, KeyError, RuntimeError) as error:
            cause = " ".join(str(error).split())
            raise InputError(f"{self.path}: the HDF5 is cut short or damaged ({cause})") from None

    def _text(self, dataset: Any) -> Iterator[bytes]:
        with progress_bar(self.path.name, len(dataset), "B", shown=self.progress) as report:
            for start in range(0, len(dataset), self.chunk_bytes):
                yield dataset[start : start + self.chunk_bytes].tobytes().rstrip(b"\0")
                report(start)


def _read(datasets: Any, array: ArrayForm, batch: Batch, number: int, declared: int) -> Doubles:
    offset, length = batch.array_numbers[number][3:]
    if offset is None or length is None or cv.DATASET not in array.params:
        raise ValueError("an array does not give its dataset, offset and length")
    check_length(length)
    dataset = datasets(array.params[cv.DATASET].value)
    start, end = as_int(offset, "offset"), as_int(offset + length, "length")
    if not 0 <= start <= end <= len(dataset):
        raise ValueError(f"an array lies outside the {len(dataset):,} values of its dataset")
    encoding, values = array.encoding(), dataset[start:end]
    # HDF5 has undone the compression, and knows the number type.
    return replace(encoding, dtype=values.dtype.str, compression="").decode(
        values.tobytes(), declared
    )
