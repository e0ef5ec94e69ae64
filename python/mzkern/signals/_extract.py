"""From a run to its ion traces, or to its averaged spectrum."""

import contextlib
import dataclasses
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mzkern._arguments import as_integer, as_number
from mzkern._core import signals as _native
from mzkern._errors import InputError, MzkernWarning
from mzkern._typing import Doubles, Integers
from mzkern.signals._checks import Polarity, as_doubles
from mzkern.signals._ions import Ions, find_ions, windows_between
from mzkern.signals._peaks import PeakList
from mzkern.signals._run import Run
from mzkern.signals._series import Series, spooled_series
from mzkern.signals._spool import Spool
from mzkern.signals._stream import TraceStream
from mzkern.signals._tolerance import Tolerance, estimate_tolerance, given_tolerance
from mzkern.signals._traces import MAX_VALUES, IonTraces

_DEFAULT_MOST_VALUES = 250_000_000  # 2 GB, which a laptop can still work on


def extract_traces(
    run: Run,
    *,
    mz: ArrayLike | None = None,
    ppm: float | None = None,
    da: float | None = None,
    min_scans: int | None = None,
    threshold: float = 0.0,
    max_ions: int | None = None,
) -> IonTraces:
    """Find the ions of a run and return their traces, by rising m/z and time.

    The run is read once. Of interleaved scans, those of the lowest MS level, one polarity and the
    first Waters function are used; choose others with ``run.select``. Profiles are centroided and
    mobility frames are summed. ``metadata`` of the result holds every choice that was made.

    Args:
        mz: Extract just these m/z values, in this order, instead of searching for ions.
        ppm, da: The tolerance to either side, the larger of the two. Without them it is estimated.
        min_scans: Keep ions seen in so many scans. By default, keep those that are seen in three
            to five scans in a row, or more often than noise would be.
        threshold: Keep ions that reach this intensity in some scan.
        max_ions: Keep only the most intense ions. By default, as many as fit into 2 GB.
    """
    with _extraction(run, mz, ppm, da, min_scans, threshold, max_ions) as extraction:
        if mz is None and max_ions is None:
            extraction = extraction.within_memory()
        stream = extraction.stream()
        if stream.shape[0] * stream.shape[1] > MAX_VALUES:
            raise ValueError(
                f"{stream.shape[0]:,} scans x {stream.shape[1]:,} ions are past the limit of "
                f"{MAX_VALUES:,} values; keep fewer ions, or use 'mzkern convert'"
            )
        return stream.with_intensity(stream.read(0, stream.shape[0]))


@contextlib.contextmanager
def stream_traces(
    run: Run,
    *,
    mz: ArrayLike | None = None,
    ppm: float | None = None,
    da: float | None = None,
    min_scans: int | None = None,
    threshold: float = 0.0,
    max_ions: int | None = None,
) -> Iterator[TraceStream]:
    """As ``extract_traces``, but yield the matrix as a stream of row blocks, with no size limit."""
    with _extraction(run, mz, ppm, da, min_scans, threshold, max_ions) as extraction:
        yield extraction.stream()


def average_spectrum(
    run: Run,
    *,
    ppm: float | None = None,
    da: float | None = None,
    min_scans: int | None = None,
    threshold: float = 0.0,
    max_ions: int | None = None,
) -> PeakList:
    """Return the ions that ``extract_traces`` finds, each with its mean over all scans."""
    with _extraction(run, None, ppm, da, min_scans, threshold, max_ions) as extraction:
        return PeakList(extraction.ions.mz, extraction.ions.intensity / len(extraction.rows))


@dataclass(frozen=True)
class _Extraction:
    """A spooled run whose ions are known."""

    spool: Spool
    rows: Integers  # the spool's scans in the order of the result
    ions: Ions
    columns: Integers | None  # for m/z values that were asked for, the ion of each
    polarity: Polarity | None
    metadata: Mapping[str, Any]

    def within_memory(self) -> "_Extraction":
        room = max(_DEFAULT_MOST_VALUES // len(self.rows), 1)
        if len(self.ions.mz) <= room:
            return self
        warnings.warn(
            f"keeping the {room:,} most intense of {len(self.ions.mz):,} ions, which fill 2 GB; "
            "set max_ions for more, or use 'mzkern convert'",
            MzkernWarning,
            stacklevel=3,
        )
        metadata = {**self.metadata, "max_ions": room}
        return dataclasses.replace(self, ions=_most_intense(self.ions, room), metadata=metadata)

    def stream(self) -> TraceStream:
        axis = np.asarray(self.spool.times)[self.rows]
        name, unit, pixels = "time", "s", _pixels(self.spool)
        if pixels is not None or np.isnan(axis).any():
            axis = np.arange(len(self.rows), dtype=np.float64)
            name, unit = "scan" if pixels is None else "pixel", ""
        return TraceStream(
            self.ions.mz if self.columns is None else self.ions.mz[self.columns],
            axis,
            self._read,
            axis_name=name,
            axis_unit=unit,
            polarity=self.polarity,
            pixels=pixels,
            metadata=self.metadata,
        )

    def _read(self, start: int, stop: int) -> Doubles:
        rows = self.rows[start:stop]
        traces = np.zeros((len(rows), len(self.ions.mz)))
        windows, done = _native.Windows(self.ions.low, self.ions.high), 0
        for block in self.spool.blocks(rows):
            part = traces[done : done + len(block.offsets) - 1]
            windows.fill(*block, part)
            done += len(part)
        return traces if self.columns is None else traces[:, self.columns]


@contextlib.contextmanager
def _extraction(
    run: Run,
    mz: ArrayLike | None,
    ppm: float | None,
    da: float | None,
    min_scans: int | None,
    threshold: float,
    max_ions: int | None,
) -> Iterator[_Extraction]:
    if not isinstance(run, Run):
        raise TypeError(f"run must be a Run, not {type(run).__name__}")
    tolerance = given_tolerance(ppm, da)
    check_ion_filters(min_scans, threshold, max_ions)
    targets = None if mz is None else as_doubles(np.atleast_1d(mz), "mz")
    if targets is not None and not np.all((targets > 0) & (targets < np.inf)):
        raise ValueError("mz must hold positive, finite numbers")

    with contextlib.ExitStack() as stack:
        with _naming_the_file(run):
            series, spool = stack.enter_context(spooled_series(run))
            rows = _row_order(spool)
            tolerance = tolerance or estimate_tolerance(spool)
            if targets is None:
                ions, columns = _search(spool, rows, tolerance, min_scans, threshold), None
                ions = _most_intense(ions, max_ions or len(ions.mz))
            else:
                centres, columns = np.unique(targets, return_inverse=True)
                ions = Ions(centres, *windows_between(centres, centres, tolerance), 0 * centres)
        metadata = _choices(series, spool, tolerance)
        yield _Extraction(spool, rows, ions, columns, series.polarity, metadata)


def check_ion_filters(min_scans: int | None, threshold: float, max_ions: int | None) -> None:
    """Refuse bad values before a long read."""
    as_number(threshold, "threshold", minimum=0)
    for name, value in (("min_scans", min_scans), ("max_ions", max_ions)):
        if value is not None:
            as_integer(value, name, minimum=1)


@contextlib.contextmanager
def _naming_the_file(run: Run) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        if isinstance(error, InputError) or not run.name:
            raise
        raise InputError(f"{run.name}: {error}") from error


def _search(
    spool: Spool, rows: Integers, tolerance: Tolerance, min_scans: int | None, threshold: float
) -> Ions:
    if spool.mz_range[0] > spool.mz_range[1]:
        raise ValueError(f"none of the {len(spool)} scans has a peak in the m/z range")
    ions = find_ions(spool, rows, tolerance, min_scans, threshold)
    if not len(ions.mz):
        raise ValueError(
            f"no ion is strong and frequent enough in the {len(spool)} scans; "
            "lower the threshold or the least number of scans, or widen the tolerance"
        )
    return ions


def _most_intense(ions: Ions, count: int) -> Ions:
    return ions.take(np.sort(np.argsort(-ions.intensity, kind="stable")[:count]))


def _row_order(spool: Spool) -> Integers:
    """Scans go by time, and pixels stay in file order."""
    times = np.asarray(spool.times)
    untimed = int(np.isnan(times).sum())
    if _is_image(spool) or untimed == len(times):
        return np.arange(len(times))
    if untimed:
        warnings.warn(
            f"{untimed} of {len(times)} scans have no time and are left out of the traces",
            MzkernWarning,
            stacklevel=2,
        )
    return np.argsort(times, kind="stable")[: len(times) - untimed]


def _is_image(spool: Spool) -> bool:
    return len(spool.positions) == 3 * len(spool)


def _pixels(spool: Spool) -> Integers | None:
    if not _is_image(spool):
        return None
    positions = np.reshape(spool.positions, (-1, 3))
    pixels: Integers = positions - positions.min(axis=0)
    return pixels


def _choices(series: Series, spool: Spool, tolerance: Tolerance) -> dict[str, Any]:
    choices = {
        "ppm": tolerance.ppm,
        "da": tolerance.da,
        "tolerance": tolerance.source,
        **{name: value for name, value in series._asdict().items() if value},
        "profile_scans": len(spool.widths) // 2,
    }
    if _is_image(spool):
        choices["first_pixel"] = np.reshape(spool.positions, (-1, 3)).min(axis=0).tolist()
    return choices
