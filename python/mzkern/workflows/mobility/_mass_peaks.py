"""Which points of a profile spectrum make one mass peak, and which peaks one isotope envelope."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from mzkern._typing import Doubles, Integers
from mzkern.signals import IonTraces, PeakList, centroid, nearest_unsorted

_TALLEST = 10
# Mobility instruments sample finer than this, in Da, and a sample beside an apex has this share.
_COARSEST_STEP, _LEAST_FLANK = 0.15, 0.1
_FINEST_STEP = 6e-6  # of the m/z; a finer grid adds nothing but points

_ISOTOPE_SPACING = 1.00335  # 13C
_ISOTOPE_DA, _ISOTOPE_PPM = 0.015, 25.0
_CHARGES = (1, 2, 3, 4)
_FURTHEST_ISOTOPE = 4  # from the tallest


def profile_centres(mz: Doubles, intensity: Doubles) -> Doubles | None:
    """Return the m/z of the peaks of a profile on one rising grid; None for centroids."""
    if len(mz) < 3:
        return None
    near = np.diff(mz) < _COARSEST_STEP
    flanks = np.maximum(np.append(0, intensity[:-1] * near), np.append(intensity[1:] * near, 0))
    apexes = np.flatnonzero(intensity > flanks)
    tallest = apexes[np.argsort(-intensity[apexes])[:_TALLEST]]
    has_flank = flanks[tallest] > _LEAST_FLANK * intensity[tallest]
    if 2 * intensity[tallest] @ has_flank <= intensity[tallest].sum():
        return None
    peaks = centroid(points := PeakList(mz, intensity))
    return None if peaks is points or not len(peaks) else peaks.mz


def on_one_grid(mz: Doubles, intensity: Doubles, root_step: float) -> tuple[Doubles, Doubles]:
    """Resample points from scans of different calibration, evenly in flight time."""
    roots = np.sqrt(mz)
    step = max(root_step, _FINEST_STEP * roots.max() / 2)
    below, part = np.divmod(roots / step, 1)
    places, cells = np.unique(np.concatenate([below, below + 1]), return_inverse=True)
    shares = np.concatenate([intensity * (1 - part), intensity * part])
    return (places * step) ** 2, np.asarray(np.bincount(cells, shares), np.float64)


@dataclass(frozen=True, eq=False)
class MassPeaks:
    """The peaks of a profile matrix, by rising m/z, and for each column the peak that it is in."""

    mz: Doubles
    of_column: Integers

    @classmethod
    def find(cls, traces: IonTraces) -> "MassPeaks | None":
        """Return None if the columns are centroids."""
        order, matrix = np.argsort(traces.mz, kind="stable"), traces.intensity
        spectrum = matrix.sum(axis=0) - len(matrix) * matrix.min(axis=0)
        if (centres := profile_centres(traces.mz[order], spectrum[order])) is None:
            return None
        used, of_column = np.unique(nearest_unsorted(centres, traces.mz), return_inverse=True)
        return cls(centres[used].round(6), of_column)

    def pool(self, traces: IonTraces) -> IonTraces:
        matrix = pooled(traces.intensity, self.of_column)
        return dataclasses.replace(traces, mz=self.mz, intensity=matrix, labels=())

    def spread(self, spectrum: Doubles, rows: Doubles) -> Doubles:
        """Share out each peak's intensity among its columns, as these rows of the profile do."""
        columns = np.maximum(rows.sum(axis=0), 0) + 1e-300
        shares = columns / np.bincount(self.of_column, columns)[self.of_column]
        return np.asarray(spectrum[self.of_column] * shares)


def pooled(matrix: Doubles, groups: Integers, count: int = 0) -> Doubles:
    """Sum the columns of each group."""
    return np.array([np.bincount(groups, row, count) for row in matrix], dtype=np.float64)


def envelope_of_each(mz: Doubles, intensity: Doubles) -> Integers:
    """Number the isotope envelopes from 0. The tallest ion left claims its fullest ladder."""
    steps = np.arange(1, _FURTHEST_ISOTOPE + 1) * _ISOTOPE_SPACING
    offsets = np.multiply.outer(1 / np.array(_CHARGES), [steps, -steps])
    targets = mz[:, None, None, None] + offsets
    rungs = nearest_unsorted(mz, targets.ravel()).reshape(targets.shape)
    is_there = np.abs(mz[rungs] - targets) < _ISOTOPE_DA + 1e-6 * _ISOTOPE_PPM * targets
    is_there = np.logical_and.accumulate(is_there, axis=3)
    charges = (intensity[rungs] * is_there).sum(axis=(2, 3)).argmax(axis=1)
    heads = np.full(len(mz), -1)
    for ion in np.argsort(-intensity, kind="stable").tolist():
        if heads[ion] < 0:
            ladder = rungs[ion, charges[ion]][is_there[ion, charges[ion]]]
            heads[ion] = heads[ladder[heads[ladder] < 0]] = ion
    return np.unique(heads, return_inverse=True)[1]
