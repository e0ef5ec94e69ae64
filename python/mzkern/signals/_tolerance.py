"""The m/z tolerance of an extraction, and its estimate from how centroids scatter."""

import itertools
import math
import warnings
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from mzkern._arguments import as_number
from mzkern._errors import MzkernWarning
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

# A TOF drifts by this much, so no ion deserves a tolerance of its own below it.
_STRONG_FLOOR_PPM = 25.0
_TIER_RATIO = 2.0  # of the tolerances of two tiers; finer steps only cost passes
_LEAST_IN_GROUP = 20  # ions, for a median of their scatter
# Five sigmas at the 0.9 quantile of a standard deviation from 7 values, in medians of it.
_MEDIANS = 7.0

_UNIT_DA = 0.5
_UNIT_GAP_DA = 0.25  # a unit-resolution instrument lists few peaks closer than this
_UNIT_SCATTER_DA, _UNIT_SCATTER_PPM = 0.012, 40.0
_UNIT_WIDTH_DA = 0.15
_UNIT_GRID_DA = 0.05  # GC-MS software rounds to this, or to a multiple
_UNIT_HIGHEST_MZ = 2000.0  # above it, wide peaks come from a linear TOF, and scale with the m/z


class Tier(NamedTuple):
    """Points of at least this intensity lie within ``ppm`` of their ion."""

    intensity: float
    ppm: float


@dataclass(frozen=True)
class Tolerance:
    """The larger of ``ppm`` and ``da``, to either side; narrower ``tiers`` for strong points."""

    ppm: float
    da: float
    source: Literal["given", "estimated", "unit resolution", "default"]
    tiers: tuple[Tier, ...] = ()  # the strongest first

    def by_intensity(self) -> list[tuple[float, "Tolerance"]]:
        """Return each tier's least intensity and tolerance, ending with that of all points."""
        tiers = (*self.tiers, Tier(0.0, self.ppm))
        return [(least, Tolerance(ppm, self.da, self.source)) for least, ppm in tiers]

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
    followed_mz, scatter, intensity = _follow_ions(spool, places)
    profiles = spool.scans[spool.scans["width"] > 0]
    widths, widths_at = profiles["width"], profiles["width_at"]
    mostly_profile = 2 * len(widths) > len(spool)

    if mostly_profile:
        unit = np.median(widths) > _UNIT_WIDTH_DA and np.median(widths_at) < _UNIT_HIGHEST_MZ
    else:
        unit = _is_unit_resolution(np.concatenate(scans), gaps, followed_mz, scatter)
    if unit:
        return Tolerance(0.0, _UNIT_DA, "unit resolution")

    floor = _USUAL_FLOOR_PPM if len(scatter) else _UNKNOWN_PPM
    if spool.scans["has_mobility"].any():
        floor = _MOBILITY_FLOOR_PPM
    elif mostly_profile:  # noise may break a peak into parts, which must land in one trace
        floor = 0.5e6 * float(np.median(widths / widths_at))
    elif len(apart := np.abs(np.diff(np.log(followed_mz)))) > 2 * len(places):
        # Steady ions that the instrument tells apart must stay apart.
        floor = min(floor, 0.5e6 * float(np.quantile(apart, _CLOSE_GAP_QUANTILE)))
    weak = 1e6 * float(np.quantile(scatter / followed_mz, _WEAK_QUANTILE)) if len(scatter) else 0.0
    ppm = max(min(_SIGMAS * weak, _HIGHEST_PPM), floor, _LOWEST_PPM)
    tiers = _tiers(1e6 * scatter / followed_mz, intensity, max(floor, _STRONG_FLOOR_PPM), ppm)
    measured = len(scatter) or mostly_profile
    if not measured and np.count_nonzero(spool.scans["size"]) > _NEIGHBOUR_COUNTS[0]:
        _warn_of_failure("no ion stays from one scan to the next", ppm)
    elif _SIGMAS * weak > _HIGHEST_PPM >= floor and not tiers:
        _warn_of_failure(f"even strong ions scatter widely, and weak ones by {weak:.0f} ppm", ppm)
    return Tolerance(_rounded(ppm), 0.0, "estimated" if measured else "default", tiers)


def _warn_of_failure(cause: str, ppm: float) -> None:
    warnings.warn(
        f"the m/z tolerance could not be estimated: {cause}. Using {_rounded(ppm):g} ppm; "
        "set it with --trace-ppm or --trace-da",
        MzkernWarning,
        stacklevel=3,
    )


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")


def _tiers(scatter: Doubles, intensity: Doubles, floor: float, widest: float) -> tuple[Tier, ...]:
    """Follow the scatter, in ppm, from the strongest ions down, in groups that grow by half."""
    order = np.argsort(-intensity, kind="stable")
    tiers: list[Tier] = []
    start = 0
    for step in itertools.count():
        group = order[start : (start := start + int(_LEAST_IN_GROUP * 1.5**step))]
        if len(group) < _LEAST_IN_GROUP:
            break
        ppm = max(_MEDIANS * float(np.median(scatter[group])), floor)
        if tiers and ppm <= tiers[-1].ppm:
            ppm = tiers.pop().ppm
        elif tiers:
            ppm = max(ppm, _TIER_RATIO * tiers[-1].ppm)
        if _TIER_RATIO * ppm > widest:
            break
        tiers.append(Tier(float(np.median(intensity[group])), ppm))
    return tuple(Tier(_rounded(least), _rounded(ppm)) for least, ppm in tiers)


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


def _follow_ions(spool: Spool, places: list[int]) -> tuple[Doubles, Doubles, Doubles]:
    """Return m/z, its standard deviation, and intensity of ions that stay through a few scans."""
    for neighbours in _NEIGHBOUR_COUNTS:
        if neighbours >= len(spool):
            continue
        starts = sorted({min(place, len(spool) - 1 - neighbours) for place in places})
        chains, heights = np.concatenate([_chains(spool, s, neighbours) for s in starts], axis=2)
        if chains.shape[1] >= _LEAST_FOLLOWED:
            mz, scatter = chains.mean(axis=0), chains.std(axis=0, ddof=1)
            real = scatter / mz <= _STRAY_SCATTER * np.median(scatter / mz)
            typical = 1 / np.mean(1 / heights, axis=0)  # variance goes as 1 / intensity
            return mz[real], scatter[real], typical[real]
    return np.empty(0), np.empty(0), np.empty(0)


def _chains(spool: Spool, start: int, neighbours: int) -> Doubles:
    """Return (m/z, intensity) x scans x ions: the peaks of a scan that the next ones have too."""
    mz, intensity = spool.points(start)
    gaps = np.diff(mz, prepend=-math.inf, append=math.inf)
    reach = np.minimum(_MATCH_SHARE * np.minimum(gaps[:-1], gaps[1:]), _FARTHEST_MATCH_DA)
    chains, alive = np.empty((2, neighbours + 1, len(mz))), np.arange(len(mz))
    chains[:, 0] = mz, intensity
    for step in range(1, neighbours + 1):
        others, heights = spool.points(start + step)
        if not len(others):
            return chains[:, :, :0]
        closest = nearest(others, mz[alive])
        is_match = np.abs(others[closest] - mz[alive]) <= reach[alive]
        alive, closest = alive[is_match], closest[is_match]
        chains[0, step, alive], chains[1, step, alive] = others[closest], heights[closest]
    return chains[:, :, alive]
