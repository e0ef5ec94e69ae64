"""From a run to its ion traces, or to its averaged spectrum."""

import contextlib
import dataclasses
import functools
import math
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
from mzkern.signals._checks import as_doubles
from mzkern.signals._ions import Ions, find_ions, windows_between
from mzkern.signals._peaks import PeakList
from mzkern.signals._run import Run
from mzkern.signals._series import Series, spooled_series
from mzkern.signals._sparse import SparseTraces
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
    scan_kind: int | None = None,
) -> IonTraces:
    """Find the ions of a run and return their traces, by rising m/z and time.

    The run is read once. Of interleaved scans, one kind is used: the lowest MS level, one
    polarity, full scans and the lowest energy. The m/z windows of a cycle are joined, profiles are
    centroided and mobility frames are summed. ``metadata`` holds every choice that was made.

    Args:
        mz: Extract just these m/z values, in this order, instead of searching for ions.
        ppm, da: The tolerance to either side, the larger of the two. Without them it is estimated.
        min_scans: Keep ions seen in so many scans. By default, keep those that are seen in three
            to five scans in a row, or more often than noise would be.
        threshold: Keep ions that reach this intensity in some scan.
        max_ions: Keep only the most intense ions. By default, as many as fit into 2 GB.
        scan_kind: Use another kind of scan, by its place in ``metadata["scan_kinds"]``, from 1.
    """
    with _extraction(run, mz, ppm, da, min_scans, threshold, max_ions, scan_kind) as extraction:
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
    scan_kind: int | None = None,
) -> Iterator[TraceStream]:
    """As ``extract_traces``, but yield the matrix as a stream of row blocks, with no size limit."""
    with _extraction(run, mz, ppm, da, min_scans, threshold, max_ions, scan_kind) as extraction:
        yield extraction.stream()


def average_spectrum(
    run: Run,
    *,
    ppm: float | None = None,
    da: float | None = None,
    min_scans: int | None = None,
    threshold: float = 0.0,
    max_ions: int | None = None,
    scan_kind: int | None = None,
) -> PeakList:
    """Return the ions that ``extract_traces`` finds, each with its mean where it is measured."""
    with _extraction(run, None, ppm, da, min_scans, threshold, max_ions, scan_kind) as extraction:
        ions, series = extraction.ions, extraction.series
        share = series.windows.share_that_measures(ions.mz) if series.windows else 1.0
        return PeakList(ions.mz, ions.intensity / (share * len(series.spool)))


def extract_points(
    run: Run,
    *,
    ppm: float | None = None,
    da: float | None = None,
    min_scans: int | None = None,
    threshold: float = 0.0,
    max_ions: int | None = None,
    scan_kind: int | None = None,
) -> SparseTraces:
    """As ``extract_traces``, but hold only the measured points, so that no ion need be left out."""
    with _extraction(run, None, ppm, da, min_scans, threshold, max_ions, scan_kind) as extraction:
        stream = extraction.stream()
        points = _native.PointsByIon(extraction.ions.low, extraction.ions.high)
        for block in extraction.series.spool.blocks():
            points.add(*block)
    return SparseTraces(
        stream.mz,
        stream.axis,
        *points.sorted(),
        axis_name=stream.axis_name,
        axis_unit=stream.axis_unit,
        polarity=stream.polarity,
        metadata=stream.metadata,
    )


@dataclass(frozen=True)
class _Extraction:
    """A spooled run whose ions are known."""

    series: Series
    tolerance: Tolerance
    ions: Ions
    columns: Integers | None  # for m/z values that were asked for, the ion of each
    metadata: Mapping[str, Any]

    def within_memory(self) -> "_Extraction":
        room = max(_DEFAULT_MOST_VALUES // len(self.series.spool), 1)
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
        axis, positions = self.series.spool.scans["time"].copy(), self.series.spool.positions
        name, unit = "time", "s"
        pixels = None if positions is None else positions - positions.min(axis=0)
        if pixels is not None or np.isnan(axis).any():
            axis = np.arange(len(axis), dtype=np.float64)
            name, unit = "scan" if pixels is None else "pixel", ""
        return TraceStream(
            self.ions.mz if self.columns is None else self.ions.mz[self.columns],
            axis,
            self._read,
            axis_name=name,
            axis_unit=unit,
            polarity=self.series.polarity,
            pixels=pixels,
            metadata=self.metadata,
        )

    def _read(self, start: int, stop: int) -> Doubles:
        spool = self.series.spool.take(slice(start, stop))
        traces, done = np.zeros((len(spool), len(self.ions.mz))), 0
        bands = self._bands
        for block in spool.blocks():
            part = traces[done : done + len(block.offsets) - 1]
            for least, below, windows in bands:
                inside = len(bands) > 1 and (block.intensity >= least) & (block.intensity < below)
                windows.fill(*(block if isinstance(inside, bool) else block.where(inside)), part)
            done += len(part)
        return traces if self.columns is None else traces[:, self.columns]

    @functools.cached_property
    def _bands(self) -> list[tuple[float, float, _native.Windows]]:
        """The windows for each band of intensity. Ions that were found bound each other; a target
        has no neighbours to do so, and takes each point by that point's own tolerance."""
        if self.columns is None:
            return [(0.0, math.inf, _native.Windows(self.ions.low, self.ions.high))]
        bands, below, mz = [], math.inf, self.ions.mz
        for least, tolerance in self.tolerance.by_intensity():
            bands.append((least, below, _native.Windows(*windows_between(mz, mz, tolerance))))
            below = least
        return bands


@contextlib.contextmanager
def _extraction(
    run: Run,
    mz: ArrayLike | None,
    ppm: float | None,
    da: float | None,
    min_scans: int | None,
    threshold: float,
    max_ions: int | None,
    scan_kind: int | None,
) -> Iterator[_Extraction]:
    if not isinstance(run, Run):
        raise TypeError(f"run must be a Run, not {type(run).__name__}")
    tolerance = given_tolerance(ppm, da)
    check_ion_filters(min_scans, threshold, max_ions, scan_kind)
    targets = None if mz is None else as_doubles(np.atleast_1d(mz), "mz")
    if targets is not None and not np.all((targets > 0) & (targets < np.inf)):
        raise ValueError("mz must hold positive, finite numbers")

    with contextlib.ExitStack() as stack:
        with _naming_the_file(run):
            series = stack.enter_context(spooled_series(run, scan_kind))
            tolerance = tolerance or estimate_tolerance(series.spool)
            if targets is None:
                ions, columns = _search(series, tolerance, min_scans, threshold), None
                ions = _most_intense(ions, max_ions or len(ions.mz))
            else:
                centres, columns = np.unique(targets, return_inverse=True)
                ions = Ions(centres, *windows_between(centres, centres, tolerance), 0 * centres)
        yield _Extraction(series, tolerance, ions, columns, _choices(series, tolerance))


def check_ion_filters(
    min_scans: int | None, threshold: float, max_ions: int | None, scan_kind: int | None = None
) -> None:
    """Refuse bad values before a long read."""
    as_number(threshold, "threshold", minimum=0)
    for name, value in (("min_scans", min_scans), ("max_ions", max_ions), ("scan_kind", scan_kind)):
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


def _search(series: Series, tolerance: Tolerance, min_scans: int | None, threshold: float) -> Ions:
    spool = series.spool
    if spool.mz_range[0] > spool.mz_range[1]:
        low, high = series.mz_range
        held = f"; the run has m/z {low:g} to {high:g}" if low <= high else ""
        raise ValueError(f"none of the {len(spool)} scans has a peak in the m/z range{held}")
    ions = find_ions(spool, tolerance, min_scans, threshold)
    if not len(ions.mz):
        raise ValueError(
            f"no ion is strong and frequent enough in the {len(spool)} scans; "
            "lower the threshold or the least number of scans, or widen the tolerance"
        )
    return ions


def _most_intense(ions: Ions, count: int) -> Ions:
    return ions.take(np.sort(np.argsort(-ions.intensity, kind="stable")[:count]))


def _choices(series: Series, tolerance: Tolerance) -> dict[str, Any]:
    choices = {
        "ppm": tolerance.tiers[0].ppm if tolerance.tiers else tolerance.ppm,
        "da": tolerance.da,
        "tolerance": tolerance.source,
        **series.choices,
        "profile_scans": int(np.count_nonzero(series.spool.scans["width"])),
    }
    if tolerance.tiers:
        choices["ppm_by_intensity"] = [[least, at.ppm] for least, at in tolerance.by_intensity()]
    if (positions := series.spool.positions) is not None:
        choices["first_pixel"] = positions.min(axis=0).tolist()
    return choices
