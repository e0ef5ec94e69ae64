"""From profile scans to one point a peak."""

import dataclasses
from typing import NamedTuple, overload

import numpy as np

from mzkern._core import signals as _native
from mzkern._typing import Doubles
from mzkern.signals._peaks import PeakList
from mzkern.signals._scan import Scan


class Centroids(NamedTuple):
    """The peaks of a profile, and the width of the tallest, measured at m/z ``width_at``."""

    mz: Doubles
    intensity: Doubles
    width: float
    width_at: float


@overload
def centroid(spectrum: Scan) -> Scan: ...
@overload
def centroid(spectrum: PeakList) -> PeakList: ...
def centroid(spectrum: Scan | PeakList) -> Scan | PeakList:
    """Return a scan or peak list with one point a peak, whose intensity is the sum of its points.

    Points that are not evenly sampled are centroids already, whatever the file claims, and come
    back as they are. No baseline is removed. A profile with a mobility a point is summed over them.
    """
    if isinstance(spectrum, PeakList):
        found = centroids_of(Scan(spectrum.mz, spectrum.intensity))
        return spectrum if found is None else PeakList(found.mz, found.intensity)
    if not isinstance(spectrum, Scan):
        raise TypeError(f"spectrum must be a Scan or a PeakList, not {type(spectrum).__name__}")
    if (found := centroids_of(spectrum)) is None:
        return dataclasses.replace(spectrum, centroided=True)
    mobility = None if isinstance(spectrum.mobility, np.ndarray) else spectrum.mobility
    return dataclasses.replace(
        spectrum, mz=found.mz, intensity=found.intensity, mobility=mobility, centroided=True
    )


def centroids_of(scan: Scan) -> Centroids | None:
    """Return the peaks of a scan, or None if it is no profile."""
    if scan.centroided or not len(scan.mz):
        return None
    mz, intensity = scan.mz, scan.intensity
    if isinstance(scan.mobility, np.ndarray):  # all drift bins share one m/z grid
        starts = np.flatnonzero(np.diff(mz, prepend=-np.inf))
        mz, intensity = mz[starts], np.add.reduceat(intensity, starts)
    found = _native.centroid(mz, intensity)
    return None if found is None else Centroids(*found)
