"""Reads a run once, and makes one series of like scans out of those that it interleaves."""

import contextlib
import dataclasses
import math
import warnings
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mzkern._errors import MzkernWarning
from mzkern._typing import Doubles, Integers
from mzkern.signals._checks import Polarity
from mzkern.signals._cycles import Windows, is_interleaved, join_cycles
from mzkern.signals._kinds import Kind, Mode, acquisition_of, find_kinds
from mzkern.signals._run import Run
from mzkern.signals._scan import Scan
from mzkern.signals._spool import Spool, SpoolWriter

_MOST_LISTED = 6


@dataclass(frozen=True)
class Series:
    """The scans that make traces, in the order of their rows, and the choices behind them."""

    spool: Spool
    polarity: Polarity | None
    windows: Windows | None  # if the m/z range changes during the run
    choices: dict[str, Any]
    mz_range: tuple[float, float]  # of the run's points, before any were cropped


@contextlib.contextmanager
def spooled_series(run: Run, scan_kind: int | None = None) -> Iterator[Series]:
    """Yield the kind of scan that has this number, by default the first, with its cycles joined."""
    whole, cropped_to = run.uncropped()  # a scan's own range is evidence of its window
    with SpoolWriter(cropped_to) as writer:
        spool, kinds = _read(whole, writer)
        seen = spool.scans["seen"]
        mz_range = (np.fmin.reduce(seen[:, 0]), np.fmax.reduce(seen[:, 1]))
        kind, choices = _choose(kinds, scan_kind)
        spool, windows = spool.take(kind.scans), kind.windows
        if windows and len(windows.bounds) > 1:
            choices["mz_windows"] = sorted(windows.bounds.tolist())
            if spool.positions is None and is_interleaved(windows.of_scan):
                spool, windows = join_cycles(spool, windows, writer)
                choices["joined_cycles"] = len(spool)
        windows = windows if windows and len(windows.bounds) > 1 else None
        _warn_of_changes(kind, windows)
        yield Series(spool, kind.mode.polarity, windows, choices, mz_range)


def _read(run: Run, writer: SpoolWriter) -> tuple[Spool, list[Kind]]:
    """Spool the scans of the lowest MS level, in the order of rows, and part them into kinds."""
    acquisitions: dict[tuple[Any, ...], int] = {}
    labels, level = array("q"), math.inf

    def could_be_chosen(scan: Scan) -> bool:
        return scan.ms_level <= level

    for scan in _frames(run.select(where=could_be_chosen)):
        if (label := acquisitions.get(acquisition := acquisition_of(scan))) is None:
            label = acquisitions[acquisition] = len(acquisitions)
            level = min(level, scan.ms_level)
        labels.append(label)
        writer.append(scan)
    if not labels:
        raise ValueError(run.why_empty())
    spool = writer.finish()
    rows = np.flatnonzero(np.array([fields[0] for fields in acquisitions])[labels] == level)
    rows = rows[_row_order(spool.take(rows))]
    spool = spool.take(rows)
    stated, seen = spool.scans["window"], spool.scans["seen"]
    return spool, find_kinds(list(acquisitions), np.asarray(labels)[rows], stated, seen)


def _row_order(spool: Spool) -> Integers:
    """Scans go by time, and pixels stay in file order."""
    times: Doubles = spool.scans["time"]
    untimed = int(np.isnan(times).sum())
    if spool.positions is not None or untimed == len(times):
        return np.arange(len(times))
    if untimed:
        _warn(f"{untimed} of {len(times)} scans have no time and are left out of the traces")
    return np.argsort(times, kind="stable")[: len(times) - untimed]


def _frames(scans: Iterable[Scan]) -> Iterator[Scan]:
    """Join the drift bins of each mobility frame, which share their time, into one scan."""
    bins: list[Scan] = []
    for scan in scans:
        is_bin = scan.mobility is not None and not isinstance(scan.mobility, np.ndarray)
        if bins and not (is_bin and _frame_of(scan) == _frame_of(bins[0])):
            yield _joined(bins)
            bins = []
        if is_bin and not math.isnan(scan.time):
            bins.append(scan)
        else:
            yield scan
    if bins:
        yield _joined(bins)


def _frame_of(scan: Scan) -> object:
    return scan.time, scan.position, acquisition_of(scan)[: len(Mode._fields)]


def _joined(bins: list[Scan]) -> Scan:
    return dataclasses.replace(
        bins[0],
        mz=np.concatenate([scan.mz for scan in bins]),
        intensity=np.concatenate([scan.intensity for scan in bins]),
        mobility=np.concatenate([np.full(len(scan.mz), scan.mobility) for scan in bins]),
    )


def _choose(kinds: list[Kind], number: int | None) -> tuple[Kind, dict[str, Any]]:
    """Return the kind and what to record of it. A choice that the user did not make is told."""
    shown = kinds[: max(_MOST_LISTED, min(number or 0, len(kinds)))]
    names = [kind.describe(kinds) for kind in shown]
    listed = [f"{place}: {name}" for place, name in enumerate(names, 1)]
    listed += [f"... {len(kinds)}"] * (len(kinds) > len(shown))
    if number is not None and number > len(kinds):
        held = f"{len(kinds)} ({'; '.join(listed)})" if len(kinds) > 1 else "only one"
        raise ValueError(f"there is no kind of scan {number}; the run has {held}")
    place = (number or 1) - 1
    kind = kinds[place]
    choices = {name: value for name, value in kind.fields().items() if value}
    if len(kinds) > 1:
        choices |= {"scan_kind": place + 1, "scan_kinds": names}
        if number is None:
            _warn(
                f"the run mixes kinds of MS{kind.mode.ms_level} scans; using the {len(kind.scans)} "
                f"of {sum(len(other.scans) for other in kinds)} with {names[0]}. "
                f"Choose another with --scan-kind ({'; '.join(listed[1:])})"
            )
    return kind, choices


def _warn_of_changes(kind: Kind, windows: Windows | None) -> None:
    if "precursor_mz" in kind.varying:
        _warn("scans of different precursors are taken as one series")
    elif changing := [name.replace("_", " ") for name in kind.varying if name != "sim"]:
        _warn(f"the {' and '.join(changing)} changes during the run; all scans are used")
    if windows:
        ranges = [f"{low:g}-{high:g}" for low, high in windows.bounds]
        ranges[_MOST_LISTED:] = ["..."] * (len(ranges) > _MOST_LISTED)
        _warn(
            f"the m/z range changes during the run ({', '.join(ranges)}); "
            "a trace is 0 while its ion is not measured"
        )


def _warn(message: str) -> None:
    warnings.warn(message, MzkernWarning, stacklevel=3)
