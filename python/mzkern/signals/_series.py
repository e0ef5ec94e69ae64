"""Picks the one series of like scans, out of those that a run interleaves, that makes traces."""

import contextlib
import dataclasses
import itertools
import warnings
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from mzkern._errors import MzkernWarning
from mzkern.signals._checks import Polarity
from mzkern.signals._run import Run
from mzkern.signals._scan import Scan
from mzkern.signals._spool import Spool

# Polarity switching gives nearly equal counts, and the choice must not hang on the odd scan.
_CLEAR_MAJORITY = 1.5
_HIGH_RESOLUTION_ANALYZERS = ("FTMS", "ASTMS", "TOFMS")


class Series(NamedTuple):
    """What the scans of one series have in common."""

    ms_level: int
    polarity: Polarity | None
    function: int | None
    analyzer: str


@contextlib.contextmanager
def spooled_series(run: Run) -> Iterator[tuple[Series, Spool]]:
    """Read a run once, and yield its main series: lowest MS level, one polarity, first function."""
    spools: dict[Series, Spool] = {}

    def could_be_chosen(scan: Scan) -> bool:
        return all(scan.ms_level <= series.ms_level for series in spools)

    try:
        for scan in _frames(run.select(where=could_be_chosen)):
            series = _series_of(scan)
            if series not in spools:
                spools[series] = Spool()
            spools[series].append(scan)
        if not spools:
            raise ValueError("there are no mass spectra, or none that match the selection")
        chosen = _choose({series: len(spool) for series, spool in spools.items()})
        yield chosen, spools[chosen]
    finally:
        for spool in spools.values():
            spool.close()


def _series_of(scan: Scan) -> Series:
    return Series(scan.ms_level, scan.polarity, scan.function, scan.analyzer)


def _frames(scans: Iterable[Scan]) -> Iterator[Scan]:
    """Join the drift bins of each mobility frame, which share their time, into one scan."""

    def frame_of(scan: Scan) -> object:
        is_drift_bin = isinstance(scan.mobility, float | int) and not np.isnan(scan.time)
        return (scan.time, scan.position, _series_of(scan)) if is_drift_bin else object()

    for _, group in itertools.groupby(scans, frame_of):
        first, *others = bins = list(group)
        if not others:
            yield first
            continue
        yield dataclasses.replace(
            first,
            mz=np.concatenate([scan.mz for scan in bins]),
            intensity=np.concatenate([scan.intensity for scan in bins]),
            mobility=np.concatenate([np.full(len(scan.mz), scan.mobility) for scan in bins]),
        )


def _choose(counts: dict[Series, int]) -> Series:
    def preference(series: Series) -> float:
        same = sum(count for other, count in counts.items() if other.polarity == series.polarity)
        return same * (_CLEAR_MAJORITY if series.polarity == "positive" else 1)

    level = min(series.ms_level for series in counts)
    counts = {series: count for series, count in counts.items() if series.ms_level == level}
    chosen = min(
        counts,
        key=lambda series: (
            -preference(series),
            series.function or 0,  # Waters puts high-energy and lock-mass scans in later ones
            series.analyzer not in _HIGH_RESOLUTION_ANALYZERS,
            -counts[series],
        ),
    )
    if len(counts) > 1:
        differing = [
            f"{name} {value}"
            for place, (name, value) in enumerate(chosen._asdict().items())
            if any(series[place] != value for series in counts)
        ]
        warnings.warn(
            f"the run mixes kinds of MS{level} scans; using the {counts[chosen]} of "
            f"{sum(counts.values())} with {' and '.join(differing)}",
            MzkernWarning,
            stacklevel=2,
        )
    return chosen
