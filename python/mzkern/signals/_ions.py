"""Finds the ions of a run on its summed spectrum, and gives each a window of m/z."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mzkern._core import signals as _native
from mzkern._typing import Booleans, Doubles, Integers
from mzkern.signals._spool import Block, Spool
from mzkern.signals._tolerance import Tolerance

# How far apart, in tolerances, the pieces of one wandering ion may lie. A tolerance that was
# estimated may be stretched; one that the user gave, or half a mass unit, may not.
_REACH_IF_ESTIMATED, _REACH_IF_FIXED = 2.5, 1.5
# From this tolerance on, one ion a nominal mass is expected, so ions lie more tolerances apart.
_NOMINAL_DA, _NOMINAL_SEPARATION = 0.25, 1.5
# Two ions that come and go independently share about one scan for every two handovers.
_HANDOVERS_PER_SHARED_SCAN = 5
# In tolerances. The weak points of an ion have their mean far closer to it than this.
_APART_FROM_KNOWN = 0.5

_STREAK = 3  # scans in a row, which noise seldom fills at one m/z
_LONGEST_NEEDED_STREAK = 5  # a narrow chromatographic peak must still pass
_CHANCE_STREAKS = 1e-4  # that noise may give, a window
# A short run cannot prove much, so this share of its scans will do, if noise is well below that.
_STEADY_SHARE, _STEADY_CHANCES = 0.1, 3.0
_CHANCE_SIGMAS = 6.0
_CHANCE_MARGIN = 5.0  # Poisson counts with a mean below 1 have a long tail


@dataclass(frozen=True)
class Ions:
    """Ions by rising m/z. Each takes the points from ``low`` to ``high``."""

    mz: Doubles
    low: Doubles
    high: Doubles
    intensity: Doubles  # summed over the scans

    def take(self, kept: Booleans | Integers) -> "Ions":
        return Ions(self.mz[kept], self.low[kept], self.high[kept], self.intensity[kept])


class _Found(NamedTuple):
    """Ions by rising m/z, with the span over which each one wanders."""

    mz: Doubles
    lowest: Doubles
    highest: Doubles
    intensity: Doubles


_NONE = _Found(*np.empty((4, 0)))
_Blocks: TypeAlias = Callable[[], Iterator[Block]]


def find_ions(spool: Spool, tolerance: Tolerance, min_scans: int | None, threshold: float) -> Ions:
    """Find the ions tier by tier: strong points place an ion, and weak ones then join it."""
    if not tolerance.tiers:
        found = _find(spool, spool.blocks, tolerance, min_scans, threshold)
        windows = windows_between(found.lowest, found.highest, tolerance)
        return Ions(found.mz, *windows, found.intensity)
    found, above = _NONE, (math.inf, tolerance)
    with spool.from_intensity(tolerance.tiers[-1].intensity) as strong:
        for least, own in tolerance.by_intensity():
            blocks = functools.partial(_unclaimed, strong if least else spool, least, found, *above)
            new = _find(spool, blocks, own, None if least else min_scans, 0)
            found, above = _with_new(found, new, own), (least, own)
    low, high = windows_between(found.lowest, found.highest, tolerance)
    tallies = _tally(spool.blocks, low, high)
    kept = (tallies["highest"] >= threshold) & (tallies["scans"] >= (min_scans or 1))
    return Ions(found.mz, low, high, tallies["intensity"]).take(kept)


def _unclaimed(
    spool: Spool, least: float, known: _Found, strong: float, tolerance: Tolerance
) -> Iterator[Block]:
    """Yield the points from ``least`` up, less the strong ones of known ions, which hide others."""
    low, high = windows_between(known.lowest, known.highest, tolerance)
    for block in spool.blocks(least):
        places = np.flatnonzero(block.intensity >= strong)
        mz, kept = block.mz[places], np.ones(len(block.mz), bool)
        kept[places] = np.searchsorted(low, mz, side="right") == np.searchsorted(high, mz)
        yield block.where(kept)


def _with_new(known: _Found, found: _Found, tolerance: Tolerance) -> _Found:
    """Add the ions that are more than the weak points of a known one."""
    reach = _APART_FROM_KNOWN * tolerance.at(found.mz)
    known_below = np.searchsorted(known.highest, found.lowest - reach)
    is_new = known_below == np.searchsorted(known.lowest, found.highest + reach)
    both = np.concatenate([known, np.array(found)[:, is_new]], axis=1)
    return _Found(*both.take(np.argsort(both[0]), axis=1))


def _find(
    spool: Spool, blocks: _Blocks, tolerance: Tolerance, min_scans: int | None, threshold: float
) -> _Found:
    """Seed on the summed spectrum, join the pieces of wandering ions, and drop the noise."""
    seeds, chance = _seeds(spool, blocks, tolerance)
    if not len(seeds):
        return _NONE
    tallies = _tally(blocks, *windows_between(seeds, seeds, tolerance))
    stretchable = tolerance.source in ("estimated", "default")
    reach = tolerance.at(seeds) * (_REACH_IF_ESTIMATED if stretchable else _REACH_IF_FIXED)
    joined = _joined_to_next(seeds, reach, tallies)
    firsts = np.flatnonzero(~np.roll(joined, 1))
    lasts = np.flatnonzero(~joined)

    intensity = np.add.reduceat(tallies["intensity"], firsts)
    scans = np.add.reduceat(tallies["scans"] - tallies["shared"] * joined, firsts)
    kept = (scans > 0) & (np.maximum.reduceat(tallies["highest"], firsts) >= threshold)
    if min_scans is None:
        streak = np.maximum.reduceat(tallies["longest_streak"], firsts)
        kept &= _is_more_than_noise(scans, streak, np.add.reduceat(chance, firsts), len(spool))
    else:
        kept &= scans >= min_scans

    mz = np.add.reduceat(tallies["moment"], firsts)[kept] / intensity[kept]
    lowest = highest = mz
    if stretchable:
        in_pieces = (lasts > firsts)[kept]
        lowest = np.where(in_pieces, np.minimum(seeds[firsts[kept]], mz), mz)
        highest = np.where(in_pieces, np.maximum(seeds[lasts[kept]], mz), mz)
    return _Found(mz, lowest, highest, intensity[kept])


def windows_between(
    lowest: Doubles, highest: Doubles, tolerance: Tolerance
) -> tuple[Doubles, Doubles]:
    """Widen rising spans by the tolerance, but only halfway to the next."""
    low, high = lowest - tolerance.at(lowest), highest + tolerance.at(highest)
    halfway = (highest[:-1] + lowest[1:]) / 2
    low[1:], high[:-1] = np.maximum(low[1:], halfway), np.minimum(high[:-1], halfway)
    return low, high


def _seeds(spool: Spool, blocks: _Blocks, tolerance: Tolerance) -> tuple[Doubles, Doubles]:
    summed = _native.SummedSpectrum(*spool.mz_range, tolerance.ppm * 1e-6, tolerance.da)
    for block in blocks():
        summed.add(*block)
    return summed.seeds(_NOMINAL_SEPARATION if tolerance.da >= _NOMINAL_DA else 1.0)


def _tally(blocks: _Blocks, low: Doubles, high: Doubles) -> dict[str, NDArray[Any]]:
    tallies = _native.WindowTallies(low, high)
    for block in blocks():
        tallies.add(*block)
    return tallies.columns()


def _joined_to_next(seeds: Doubles, reach: Doubles, tallies: dict[str, NDArray[Any]]) -> Booleans:
    """Mark neighbours that are one ion: its signal passes between them, and is seldom in both."""
    handovers = tallies["handovers"]
    near = np.diff(seeds, append=math.inf) <= reach
    likely = near & (handovers > 0) & (handovers >= _HANDOVERS_PER_SHARED_SCAN * tallies["shared"])
    joined: Booleans = likely & ~np.roll(likely, 1) & ~np.roll(likely, -1)  # these have no rival
    pairs = np.flatnonzero(likely & ~joined)
    other_end = np.arange(len(seeds))  # of the group that starts or ends at a seed
    for left in pairs[np.argsort(-handovers[pairs], kind="stable")].tolist():
        first, last = other_end[left], other_end[left + 1]
        if seeds[last] - seeds[first] <= 2 * reach[left]:  # noise must not chain without end
            joined[left] = True
            other_end[first], other_end[last] = last, first
    return joined


def _is_more_than_noise(scans: Integers, streak: Integers, chance: Doubles, total: int) -> Booleans:
    """Keep ions that stay for a few scans in a row, or come back more often than noise would."""
    least = min(_STREAK, math.ceil(total / 4))  # a run of a few scans cannot tell
    beyond_chance = chance + _CHANCE_SIGMAS * np.sqrt(chance) + _CHANCE_MARGIN
    steady = np.maximum(max(_STEADY_SHARE * total, least), _STEADY_CHANCES * chance)
    # Where noise is dense, it takes a longer streak to be unlikely anywhere in the run.
    occupancy = np.clip(chance / total, 1e-9, 0.5)
    unlikely = np.log(_CHANCE_STREAKS / total) / np.log(occupancy)
    needed = least if least < _STREAK else np.clip(unlikely, _STREAK, _LONGEST_NEEDED_STREAK)
    return (streak >= needed) | (scans >= np.minimum(beyond_chance, steady))
