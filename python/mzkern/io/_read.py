"""The public readers: each finds the format, and gives the data type that was asked for."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Literal, Unpack

from mzkern._arguments import as_choice
from mzkern._errors import InputError
from mzkern._typing import PathLike
from mzkern.io import _matrix, _matrix_layout, _peak_lists
from mzkern.io._andi import AndiSource
from mzkern.io._arrays import read_arrays
from mzkern.io._detect import detect_format
from mzkern.io._files import as_path
from mzkern.io._imzml import ImzmlSource
from mzkern.io._mgf import parse_mgf
from mzkern.io._msp import parse_msp
from mzkern.io._mzml import MzmlSource
from mzkern.io._mzxml import MzxmlSource
from mzkern.io._records import as_spectra
from mzkern.io._selection import Options, Selection
from mzkern.io._store import Store
from mzkern.io._store_scans import StoredScans
from mzkern.io._table import read_rows
from mzkern.io._text import read_text
from mzkern.io._thermo import ThermoSource
from mzkern.signals import IonTraces, PeakList, Run, Spectrum, TraceStream, _extract, join_traces
from mzkern.signals._centroid import centroid as centroid_of
from mzkern.signals._checks import Polarity, Range
from mzkern.signals._run import ScanSource
from mzkern.signals._traces import MAX_VALUES

_RUN_SOURCES: dict[str, Callable[[Path, bool], ScanSource]] = {
    "mzml": MzmlSource,
    "imzml": ImzmlSource,
    "mzxml": MzxmlSource,
    "andi": AndiSource,
    "thermo": ThermoSource,
    "zarr-run": StoredScans,
}
RUN_FORMATS = frozenset(_RUN_SOURCES)
_LIBRARY_PARSERS = {"msp": parse_msp, "mgf": parse_mgf}


def read_run(
    path: PathLike,
    *,
    ms_level: int | None = None,
    polarity: Polarity | None = None,
    time_range: Range | None = None,
    mz_range: Range | None = None,
    function: int | None = None,
    progress: bool = False,
) -> Run:
    """Open an mzML, mzXML, imzML, ANDI netCDF or Thermo .raw file as a run.

    Scans are read while you loop over the run, so a damaged file raises ``InputError`` then.
    The selection is that of ``Run.select``. ``progress`` shows a bar if there is a terminal.
    """
    path = as_path(path)
    if (kind := detect_format(path)) not in _RUN_SOURCES:
        raise InputError(
            f"{path}: this {kind} file is no run (mzML, mzXML, imzML, ANDI netCDF or Thermo .raw)"
        )
    return Run(_RUN_SOURCES[kind](path, progress), name=str(path)).select(
        ms_level=ms_level,
        polarity=polarity,
        time_range=time_range,
        mz_range=mz_range,
        function=function,
    )


def read_traces(
    path: PathLike | Sequence[PathLike],
    *,
    missing: float | None = None,
    progress: bool = False,
    **options: Unpack[Options],
) -> IonTraces:
    """Read a matrix table, a depth profile or an array, or extract the traces of a run.

    Several paths are joined on the ions that they share, as by ``signals.join_traces``.

    Args:
        missing: The value of empty cells in a table, such as NaN. By default 0, with a warning.
        progress: Show a bar on long reads, if there is a terminal.
        **options: ``ms_level``, ``polarity``, ``function``, ``time_range`` and ``mz_range`` as in
            ``Run.select``; ``ppm``, ``da``, ``min_scans``, ``threshold`` and ``max_ions`` as in
            ``signals.extract_traces``. The ranges and the last three apply to tables too.
    """
    selection = Selection(**options)
    if isinstance(path, Sequence) and not isinstance(path, str | bytes):
        if not path:
            raise ValueError("path must name at least one file")
        parts = [read_traces(one, missing=missing, progress=progress, **options) for one in path]
        try:
            return join_traces(parts, ppm=selection.ppm, da=selection.da)
        except ValueError as error:
            raise InputError(f"{', '.join(map(str, path))}: {error}") from None
    path = as_path(path)
    if has_stored_matrix(path, selection):
        return _load(_stored_traces(path, selection), path)
    if (kind := detect_format(path)) in _RUN_SOURCES:
        run = read_run(path, progress=progress, **selection.of_scans())
        return _extract.extract_traces(run, **selection.of_ions())
    content = read_whole(path, kind, missing=missing, progress=progress)
    if not isinstance(content, IonTraces):
        raise InputError(
            f"{path}: this is a peak list, not a run or a matrix table (a header row of m/z values "
            "and a first column such as 'time (s)')"
        )
    return selection.apply_to_traces(content, path)


@contextlib.contextmanager
def open_traces(
    path: PathLike, *, progress: bool = False, **options: Unpack[Options]
) -> Iterator[TraceStream]:
    """As ``read_traces``, but yield a stream of row blocks. A run's matrix is never held whole."""
    selection, path = Selection(**options), as_path(path)
    if has_stored_matrix(path, selection):
        yield _stored_traces(path, selection)
        return
    if detect_format(path) not in _RUN_SOURCES:
        yield TraceStream.of(read_traces(path, progress=progress, **options))
        return
    run = read_run(path, progress=progress, **selection.of_scans())
    with _extract.stream_traces(run, **selection.of_ions()) as stream:
        yield stream


def read_peaks(
    path: PathLike, *, centroid: bool = False, progress: bool = False, **options: Unpack[Options]
) -> PeakList:
    """Read a peak list, in the order of the file, or average the scans of a run or a matrix.

    A text spectrum comes back row for row, unless ``centroid`` asks for the peaks of a profile.
    Without an intensity column every intensity is 1. The options are those of ``read_traces``.
    """
    selection, path = Selection(**options), as_path(path)
    if (kind := detect_format(path)) in _RUN_SOURCES:
        run = read_run(path, progress=progress, **selection.of_scans())
        return _extract.average_spectrum(run, **selection.of_ions())
    matrix: IonTraces | TraceStream
    if kind == "zarr":
        matrix = _stored_traces(path, selection)
    else:
        content = read_whole(path, kind, prefer_peaks=True, progress=progress)
        if isinstance(content, PeakList):
            return selection.apply_to_peaks(centroid_of(content) if centroid else content, path)
        matrix = selection.apply_to_traces(content, path)
    if matrix.metadata.get("mz") == "column numbers":
        raise InputError(f"{path}: the array has no m/z values; use .npz, with an array 'mz'")
    peaks = matrix.mean_spectrum()
    return centroid_of(peaks) if centroid else peaks


def read_spectra(path: PathLike, *, time_unit: Literal["s", "min"] | None = None) -> list[Spectrum]:
    """Read the spectra of an MSP or MGF file, with their peaks in the order of the file.

    ``time_unit`` is that of retention times which state none. By default they are minutes, or
    seconds if one of them is above 200.
    """
    if time_unit is not None:
        as_choice(time_unit, "time_unit", ("s", "min"))
    path = as_path(path)
    kind = detect_format(path)
    if kind == "table" and path.suffix.lower() in (".msp", ".mgf"):
        kind = path.suffix.lower()[1:]  # its parser can say what is wrong, and where
    if kind not in _LIBRARY_PARSERS:
        raise InputError(f"{path}: this is neither MSP ('Num Peaks:') nor MGF ('BEGIN IONS')")
    return as_spectra(path, _LIBRARY_PARSERS[kind](path, read_text(path)), time_unit)


def has_stored_matrix(path: Path, selection: Selection) -> bool:
    """Tell whether a store's matrix serves. With any option, a run is extracted anew."""
    kind = detect_format(path) if path.is_dir() else None
    if kind == "zarr-run":
        return selection.is_everything and Store(path).has("axis")
    return kind == "zarr"


def _stored_traces(path: Path, selection: Selection) -> TraceStream:
    stream = Store(path).traces()
    scans, ions = selection.masks(stream, path)
    return stream.take(scans=scans, ions=ions)


def _load(stream: TraceStream, path: Path) -> IonTraces:
    scans, ions = stream.shape
    if scans * ions > MAX_VALUES:
        raise InputError(
            f"{path}: {scans:,} scans x {ions:,} ions are past the limit of {MAX_VALUES:,} values "
            "in memory; select fewer ions or scans"
        )
    return stream.with_intensity(stream.read(0, scans))


def read_whole(
    path: Path,
    kind: str,
    *,
    prefer_peaks: bool = False,
    missing: float | None = None,
    progress: bool = False,
) -> IonTraces | PeakList:
    """Read a file that is no run, as what it holds."""
    if kind in ("npy", "npz"):
        return read_arrays(path, zipped=kind == "npz", prefer_peaks=prefer_peaks)
    if kind in _LIBRARY_PARSERS:
        first, *others = read_spectra(path)
        if others:
            raise InputError(
                f"{path}: this {kind.upper()} file holds {len(others) + 1} separate spectra, "
                "not one peak list or a run"
            )
        return first
    rows = _peak_lists.without_column_numbers(read_rows(path, progress=progress))
    layout = _matrix_layout.find_layout(rows)
    header = _peak_lists.header_row(rows, near=layout.mz_row if layout else None)
    if layout and header is None:
        return _matrix.parse_matrix(rows, layout, missing)
    return _peak_lists.parse_peak_list(rows, header)
