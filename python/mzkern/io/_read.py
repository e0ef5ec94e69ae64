"""The public readers: each finds the format, and gives the data type that was asked for."""

import contextlib
import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Unpack

from mzkern._errors import InputError
from mzkern._runtime import resolve_threads
from mzkern._typing import PathLike
from mzkern.io._detect import open_source
from mzkern.io._files import Source
from mzkern.io._selection import Options, Selection
from mzkern.io.libraries import LIBRARY_FORMATS, read_spectra
from mzkern.io.runs import (
    AndiSource,
    FileSource,
    ImzmlSource,
    MzmlbSource,
    MzmlSource,
    MzxmlSource,
    ThermoSource,
    TimstofSource,
    VendorSource,
    traces_of,
)
from mzkern.io.store import Store, StoredScans
from mzkern.io.tables import parse_table, read_arrays, read_rows
from mzkern.signals import (
    MAX_VALUES,
    IonTraces,
    PeakList,
    Polarity,
    Range,
    Run,
    ScanSource,
    SparseTraces,
    TraceStream,
    average_spectrum,
    centroid as centroid_of,
    extract_points,
    extract_traces,
    join_traces,
    stream_traces,
)

_RUN_SOURCES: dict[str, type[FileSource]] = {
    "mzml": MzmlSource,
    "mzmlb": MzmlbSource,
    "imzml": ImzmlSource,
    "mzxml": MzxmlSource,
    "andi": AndiSource,
    "thermo": ThermoSource,
    **dict.fromkeys(("waters", "agilent", "chemstation", "bruker-baf"), VendorSource),
    "bruker-tdf": TimstofSource,
}
RUN_FORMATS = frozenset({*_RUN_SOURCES, "zarr-run"})


def read_run(
    path: PathLike,
    *,
    ms_level: int | None = None,
    polarity: Polarity | None = None,
    time_range: Range | None = None,
    mz_range: Range | None = None,
    function: int | None = None,
    progress: bool = False,
    threads: int | None = None,
) -> Run:
    """Open mzML, mzMLb, mzXML, imzML, ANDI netCDF, or a vendor's file or folder as a run.

    Scans are read while you loop over the run, so a damaged file raises ``InputError`` then.
    The selection is that of ``Run.select``. ``progress`` shows a bar if there is a terminal.
    """
    source = open_source(path)
    path, kind = source.path, source.kind
    if kind not in RUN_FORMATS:
        raise InputError(
            f"{path}: this {kind} file is no run (mzML, mzXML, imzML, ANDI netCDF or vendor data)"
        )
    scans: ScanSource
    if source.store:
        scans = StoredScans(source.store, progress)
    else:
        scans = _RUN_SOURCES[kind](path, progress, resolve_threads(threads))
    return Run(scans, name=str(path)).select(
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
    threads: int | None = None,
    **options: Unpack[Options],
) -> IonTraces:
    """Read a matrix table, a depth profile or an array, or extract the traces of a run.

    Several paths are joined on the ions that they share, as by ``signals.join_traces``.

    Args:
        missing: The value of empty cells in a table, such as NaN. By default 0, with a warning.
        progress: Show a bar on long reads, if there is a terminal.
        threads: How many threads decode a run's arrays. By default, all that are usable.
        **options: ``ms_level``, ``polarity``, ``function``, ``time_range`` and ``mz_range`` as in
            ``Run.select``; ``scan_kind``, ``ppm``, ``da``, ``min_scans``, ``threshold`` and
            ``max_ions`` as in ``signals.extract_traces``. The ranges and the last three apply to
            tables too.
            ``mz_column`` and ``intensity_column`` name the columns of a peak list or a feature
            table, by title or by number from 1.
    """
    selection = Selection(**options)
    if isinstance(path, Sequence) and not isinstance(path, str | bytes):
        if not path:
            raise ValueError("path must name at least one file")
        parts = [
            read_traces(one, missing=missing, progress=progress, threads=threads, **options)
            for one in path
        ]
        try:
            return join_traces(parts, ppm=selection.ppm, da=selection.da)
        except ValueError as error:
            raise InputError(f"{', '.join(map(str, path))}: {error}") from None
    source = open_source(path)
    path = source.path
    if store := matrix_store(source, selection):
        return _load(_stored_traces(store, selection, missing), path)
    if monitored := monitored_traces(source, selection):
        return monitored
    if source.kind in RUN_FORMATS:
        run = read_run(source, progress=progress, threads=threads, **selection.of_scans())
        return extract_traces(run, **selection.of_ions())
    content = read_whole(source, missing=missing, progress=progress, **selection.of_columns())
    if not isinstance(content, IonTraces):
        raise InputError(
            f"{path}: this is a peak list, not a run or a matrix table (a header row of m/z values "
            "and a first column such as 'time (s)')"
        )
    return selection.apply_to_traces(content, path)


def read_points(
    path: PathLike,
    *,
    progress: bool = False,
    threads: int | None = None,
    **options: Unpack[Options],
) -> SparseTraces:
    """As ``read_traces``, but hold only the measured points. A run's matrix is never made."""
    selection, source = Selection(**options), open_source(path)
    if monitored := monitored_traces(source, selection):
        return SparseTraces.of(monitored)
    if source.kind not in RUN_FORMATS:
        return SparseTraces.of(read_traces(source, progress=progress, threads=threads, **options))
    run = read_run(source, progress=progress, threads=threads, **selection.of_scans())
    return extract_points(run, **selection.of_ions())


@contextlib.contextmanager
def open_traces(
    path: PathLike,
    *,
    progress: bool = False,
    threads: int | None = None,
    **options: Unpack[Options],
) -> Iterator[TraceStream]:
    """As ``read_traces``, but yield a stream of row blocks. A run's matrix is never held whole."""
    selection, source = Selection(**options), open_source(path)
    if store := matrix_store(source, selection):
        yield _stored_traces(store, selection)
        return
    if monitored := monitored_traces(source, selection):
        yield TraceStream.of(monitored)
        return
    if source.kind not in RUN_FORMATS:
        yield TraceStream.of(read_traces(source, progress=progress, threads=threads, **options))
        return
    run = read_run(source, progress=progress, threads=threads, **selection.of_scans())
    with stream_traces(run, **selection.of_ions()) as stream:
        yield stream


def read_peaks(
    path: PathLike,
    *,
    centroid: bool = False,
    progress: bool = False,
    threads: int | None = None,
    **options: Unpack[Options],
) -> PeakList:
    """Read a peak list, in the order of the file, or average the scans of a run or a matrix.

    A text spectrum comes back row for row, unless ``centroid`` asks for the peaks of a profile.
    Without an intensity column every intensity is 1. The options are those of ``read_traces``.
    """
    selection, source = Selection(**options), open_source(path)
    path = source.path
    if monitored := monitored_traces(source, selection):
        return monitored.mean_spectrum()
    if source.kind in RUN_FORMATS:
        run = read_run(source, progress=progress, threads=threads, **selection.of_scans())
        return average_spectrum(run, **selection.of_ions())
    matrix: IonTraces | TraceStream
    if store := matrix_store(source, selection):
        matrix = _stored_traces(store, selection)
    else:
        content = read_whole(source, prefer_peaks=True, progress=progress, **selection.of_columns())
        if isinstance(content, PeakList):
            if centroid:
                content = dataclasses.replace(centroid_of(content), columns=content.columns)
            return selection.apply_to_peaks(content, path)
        matrix = selection.apply_to_traces(content, path)
    if matrix.metadata.get("mz") == "column numbers":
        raise InputError(f"{path}: the array has no m/z values; use .npz, with an array 'mz'")
    peaks = matrix.mean_spectrum()
    return centroid_of(peaks) if centroid else peaks


def monitored_traces(source: Source, selection: Selection) -> IonTraces | None:
    """Return the traces of an SRM or SIM file, which holds chromatograms in place of scans."""
    if source.kind not in _RUN_SOURCES:
        return None
    if not (chromatograms := _RUN_SOURCES[source.kind](source.path).chromatograms()):
        return None
    wanted = [one for one in chromatograms if one.polarity in (None, selection.polarity)]
    try:
        traces = traces_of((selection.polarity and wanted) or chromatograms)
    except ValueError as error:
        raise InputError(f"{source.path}: {error}") from None
    return selection.apply_to_traces(traces, source.path)


def matrix_store(source: Source, selection: Selection) -> Store | None:
    """Return the store whose matrix serves. With any option, a run is extracted anew."""
    if source.store and source.kind == "zarr-run":
        return source.store if selection.is_everything and source.store.has("axis") else None
    return source.store if source.kind == "zarr" else None


def _stored_traces(store: Store, selection: Selection, missing: float | None = None) -> TraceStream:
    stream = store.traces(missing)
    scans, ions = selection.masks(stream, store.path)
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
    source: Source,
    *,
    prefer_peaks: bool = False,
    missing: float | None = None,
    progress: bool = False,
    **columns: str | int | None,
) -> IonTraces | PeakList:
    """Read a file that is no run, as what it holds."""
    path, kind = source.path, source.kind
    if kind in ("npy", "npz"):
        return read_arrays(path, zipped=kind == "npz", prefer_peaks=prefer_peaks)
    if kind in LIBRARY_FORMATS:
        first, *others = read_spectra(source)
        if others:
            raise InputError(
                f"{path}: this {kind.upper()} file holds {len(others) + 1} separate spectra, "
                "not one peak list or a run"
            )
        return first
    rows = read_rows(source, progress=progress)
    return parse_table(rows, prefer_peaks=prefer_peaks, missing=missing, **columns)
