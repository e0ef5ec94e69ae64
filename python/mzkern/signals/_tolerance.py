"""The m/z tolerance of an extraction, and its estimate from how centroids scatter."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mzkern._arguments import as_number
from mzkern._typing import Doubles
from mzkern.signals._nearest import nearest
from mzkern.signals._spool import Spool

_SAMPLED_PLACES = 24
# Noise passes for an ion in 6 neighbouring scans once in 200 times; in 2, once in 15 times.
_NEIGHBOUR_COUNTS = (6, 2, 1)
_LEAST_FOLLOWED = 5
# A match lies within this share of the distance to the next peak in the same scan.
_MATCH_SHARE = 0.25
_FARTHEST_MATCH_DA = 0.3
_STRAY_SCATTER = 10.0  # times the median: such an "ion" is a chain of noise peaks
# Weak ions scatter most, and decide the tolerance.
_WEAK_QUANTILE = 0.9
_SIGMAS = 5.0
_CLOSE_GAP_QUANTILE = 0.02

# Space charge and temperature shift masses by more than neighbouring scans show.
_USUAL_FLOOR_PPM = 5.0
_LOWEST_PPM = 1.0
_HIGHEST_PPM = 500.0
_UNKNOWN_PPM = 10.0
# Every mobility instrument ends in a TOF, and the many points an ion in a frame hide the scatter.
_MOBILITY_FLOOR_PPM = 25.0

_UNIT_DA = 0.5
_UNIT_GAP_DA = 0.25  # a unit-resolution instrument lists few peaks closer than this
_UNIT_SCATTER_DA, _UNIT_SCATTER_PPM = 0.012, 40.0
_UNIT_WIDTH_DA = 0.15
_UNIT_GRID_DA = 0.05  # GC-MS software rounds to this, or to a multiple
_UNIT_HIGHEST_MZ = 2000.0  # above it, wide peaks come from a linear TOF, and scale with the m/z


@dataclass(frozen=True)
class Tolerance:
    """The larger of ``ppm`` and ``da``, to either side."""

    ppm: float
    da: float
    source: Literal["given", "estimated", "unit resolution", "default"]

    def at(self, mz: Doubles) -> Doubles:
        """Return the tolerance in Da at each m/z."""
        return np.maximum(mz * (self.ppm * 1e-6), self.da)


def given_tolerance(ppm: float | None, da: float | None) -> Tolerance | None:
    """Check the two arguments; None means that neither was given."""
    if ppm is None and da is None:
        return None
    tolerance = Tolerance(
        0.0 if ppm is None else as_number(ppm, "ppm", minimum=0),
        0.0 if da is None else as_number(da, "da", minimum=0),
        "given",
    )
    if tolerance.ppm == tolerance.da == 0:
        raise ValueError("ppm or da must be more than 0")
    return tolerance


def estimate_tolerance(spool: Spool) -> Tolerance:
    """Choose a tolerance that holds a weak ion's centroids but not its resolved neighbours."""
    places = np.unique(np.linspace(0, len(spool) - 1, _SAMPLED_PLACES).astype(int)).tolist()
    scans = [spool.points(place)[0] for place in places]
    gaps = np.concatenate([np.diff(mz) for mz in scans])
    followed_mz, scatter = _follow_ions(spool, places)
    widths, widths_at = np.reshape(spool.widths, (-1, 2)).T
    mostly_profile = 2 * len(widths) > len(spool)

    if mostly_profile:
        unit = np.median(widths) > _UNIT_WIDTH_DA and np.median(widths_at) < _UNIT_HIGHEST_MZ
    else:
        unit = _is_unit_resolution(np.concatenate(scans), gaps, followed_mz, scatter)
    if unit:
        return Tolerance(0.0, _UNIT_DA, "unit resolution")

    floor = _USUAL_FLOOR_PPM if len(scatter) else _UNKNOWN_PPM
    if spool.has_mobility:
        floor = _MOBILITY_FLOOR_PPM
    elif mostly_profile:  # noise may break a peak into parts, which must land in one trace
        floor = 0.5e6 * float(np.median(widths / widths_at))
    elif len(apart := np.abs(np.diff(np.log(followed_mz)))) > 2 * len(places):
        # Steady ions that the instrument tells apart must stay apart.
        floor = min(floor, 0.5e6 * float(np.quantile(apart, _CLOSE_GAP_QUANTILE)))
    weak = 1e6 * float(np.quantile(scatter / followed_mz, _WEAK_QUANTILE)) if len(scatter) else 0.0
    ppm = max(min(_SIGMAS * weak, _HIGHEST_PPM), floor, _LOWEST_PPM)
    measured = len(scatter) or mostly_profile
    return Tolerance(float(f"{ppm:.2g}"), 0.0, "estimated" if measured else "default")


def _is_unit_resolution(mz: Doubles, gaps: Doubles, followed_mz: Doubles, scatter: Doubles) -> bool:
    if not len(gaps) or np.median(mz) > _UNIT_HIGHEST_MZ:
        return False
    if np.quantile(gaps, 0.1) < _UNIT_GAP_DA:
        return False
    steps = mz / _UNIT_GRID_DA
    if np.all(np.abs(steps - np.round(steps)) < 0.01):
        return True
    if not len(scatter):  # a single scan: is there a peak at nearly every nominal mass?
        return bool(np.mean(np.abs(gaps - 1) < _UNIT_GAP_DA) > 0.5 and np.std(gaps % 1) > 0.05)
    return bool(
        np.quantile(scatter, _WEAK_QUANTILE) > _UNIT_SCATTER_DA
        and 1e6 * np.quantile(scatter / followed_mz, _WEAK_QUANTILE) > _UNIT_SCATTER_PPM
    )


def _follow_ions(spool: Spool, places: list[int]) -> tuple[Doubles, Doubles]:
    """Return the m/z and its standard deviation for ions that stay through neighbouring scans."""
    for neighbours in _NEIGHBOUR_COUNTS:
        if neighbours >= len(spool):
            continue
        starts = sorted({min(place, len(spool) - 1 - neighbours) for place in places})
        chains = np.concatenate([_chains(spool, start, neighbours) for start in starts], axis=1)
        if chains.shape[1] >= _LEAST_FOLLOWED:
            mz, scatter = chains.mean(axis=0), chains.std(axis=0, ddof=1)
            real = scatter / mz <= _STRAY_SCATTER * np.median(scatter / mz)
            return mz[real], scatter[real]
    return np.empty(0), np.empty(0)


def _chains(spool: Spool, start: int, neighbours: int) -> Doubles:
    """Return scans x ions: the m/z of the peaks of one scan that all the next scans have too."""
    mz = spool.points(start)[0]
    gaps = np.diff(mz, prepend=-math.inf, append=math.inf)
    reach = np.minimum(_MATCH_SHARE * np.minimum(gaps[:-1], gaps[1:]), _FARTHEST_MATCH_DA)
    chains = mz[np.newaxis]
    for step in range(1, neighbours + 1):
        closest = _closest_values(spool.points(start + step)[0], chains[0])
        kept = np.flatnonzero(np.abs(closest - chains[0]) <= reach)
        chains, reach = np.vstack([chains, closest]).take(kept, axis=1), reach[kept]
    return chains


def _closest_values(rising: Doubles, wanted: Doubles) -> Doubles:
    """Return the value that is nearest to each wanted one; infinity if there is none."""
    if not len(rising):
        return np.full(len(wanted), math.inf)
    return rising[nearest(rising, wanted)]
