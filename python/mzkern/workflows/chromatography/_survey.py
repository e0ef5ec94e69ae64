"""A first look at a run's strongest ions, which tells how its peaks and its noise behave."""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mzkern._core import chromatography as _native
from mzkern._typing import Doubles, Floats, Integers
from mzkern.signals.noise import FWHM_PER_SIGMA, Noise, ceiling, noise_of_stretches, typical_sigma
from mzkern.workflows.chromatography._points import Points

_MOST_IONS, _MOST_VALUES = 200, 1_000_000
_STRETCH, _MOST_STRETCHES = 5, 15_000
_LEAST_NOISE = 1e-7  # of the highest point: the rounding of float32
_LEAST_SIGMA = 0.6  # scans; a narrower peak has fewer than three points
_WIDTH_ROUNDS, _SETTLED_WIDTH = 5, 0.2
_FIRST_SIGMAS_A_RUN = 25  # the search starts no wider, or it would settle on the background
_USUAL_SIGMA = 3.0  # scans, for a run with no peak to measure
_LEAST_CORRELATION = 0.4  # between neighbouring scans; the narrowest peak has 0.5
_BLOCKS_A_SIGMA, _LONGEST_BLOCK = 2.2, 8
_CLEAR, _OVER_BASELINE = 10.0, 3.0  # times the noise, and times the baseline
_MOST_PEAKS, _MOST_PLACES = 600, 30
# Peaks that lie within this many sigmas are taken for ions of one compound.
_TOGETHER = 0.4
# Where there are no such pairs to measure it on; and the range that instruments show.
_USUAL_MISFIT, _LEAST_MISFIT, _MOST_MISFIT = 0.03, 0.005, 0.15
# Some pairs are of two compounds, so a low quantile is the misfit of one.
_MISFIT_QUANTILE = 0.35
_FEWEST_PAIRS = 3
# EI spectra have many ions of like height, and reach far down in mass.
_FRAGMENT_SHARE, _FRAGMENT_IONS, _LIGHT_FRAGMENT_MZ = 0.03, 7, 120.0
_SKEW_MZ_APART, _FEWEST_SKEW_PAIRS, _SKEW_AGREEMENT = 25.0, 12, 0.85
_LEAST_SKEW = 0.05  # sigmas over the m/z range


@dataclass(frozen=True)
class Conditions:
    """See cpp/chromatography/run.hpp. Time is in scans, and the highest point is 1."""

    sigma: float
    floor: float
    gain: float
    flicker: float
    limit: float
    ceiling: float
    misfit: float = _USUAL_MISFIT
    fragments: bool = False
    skew: float = 0.0  # how much later a peak seems for each unit of m/z


class Peaks(NamedTuple):
    """The clear peaks of the strongest ions, tallest first."""

    ion: Integers
    centre: Doubles
    sigma: Doubles
    height: Doubles

    def leaders(self, reach: float) -> Integers:
        """Return for each peak the tallest one at its place, which may be itself."""
        leaders = np.full(len(self.ion), -1)
        while (free := leaders < 0).any():
            tallest = free.argmax()
            leaders[free & (np.abs(self.centre - self.centre[tallest]) <= reach)] = tallest
        return leaders

    def places(self, reach: float) -> Integers:
        """Return the tallest peak of each place, so that no one compound outvotes the others."""
        return np.unique(self.leaders(reach))


def survey(points: Points, *, sigma: float | None = None) -> tuple[Conditions, Peaks]:
    """Measure the conditions of a run. ``sigma``, in scans, is used if it is given."""
    strongest = points.take(_most_peaked(points))
    limits = float(np.median(points.reduced(np.minimum))), ceiling(strongest.intensity)

    @functools.cache
    def noise_of_blocks(size: int) -> Noise:
        noise = _noise((points, strongest), size, below=limits[1])
        return noise_of_blocks(1) if size > 1 and noise == Noise() else noise

    def conditions_at(sigma: float) -> Conditions:
        noise = noise_of_blocks(int(np.clip(sigma / _BLOCKS_A_SIGMA, 1, _LONGEST_BLOCK)))
        floor = max(noise.floor, least_noise)
        return Conditions(max(sigma, _LEAST_SIGMA), floor, noise.gain, noise.relative, *limits)

    widest = points.scan_count / _FIRST_SIGMAS_A_RUN
    usual, traces, least_noise = min(_USUAL_SIGMA, widest), strongest.dense(), _LEAST_NOISE
    if _is_white(traces):  # then all is noise, whose spikes would pass for narrow peaks
        sigma = sigma or usual
        least_noise = max(float(np.median(traces.std(axis=0))), _LEAST_NOISE)
    conditions = conditions_at(sigma or min(typical_sigma(traces), widest))
    for _ in range(_WIDTH_ROUNDS):  # the baseline and the smoothing depend on the width
        peaks, net = _clear_peaks(strongest, conditions)
        if sigma:
            break
        places, before = peaks.places(conditions.sigma)[:_MOST_PLACES], conditions.sigma
        found = float(np.median(peaks.sigma[places])) if len(places) else usual
        conditions = conditions_at(found)
        if abs(math.log(conditions.sigma / before)) < _SETTLED_WIDTH:
            break
    if skew := _skew(peaks, strongest.mz, conditions.sigma):
        conditions = dataclasses.replace(conditions, skew=skew)
    leaders = peaks.leaders(_TOGETHER * conditions.sigma + abs(skew) * np.ptp(strongest.mz) / 2)
    misfit = _misfit(peaks, leaders, net, conditions)
    fragments = _are_fragments(peaks, leaders, strongest.mz)
    return dataclasses.replace(conditions, misfit=misfit, fragments=fragments), peaks


def _is_white(traces: Floats) -> bool:
    """Tell whether no ion's intensity says much about that in the next scan."""
    centred = traces - traces.mean(axis=0)
    together = np.einsum("si,si->i", centred[1:], centred[:-1])
    return bool(np.all(together <= _LEAST_CORRELATION * np.einsum("si,si->i", centred, centred)))


def _most_peaked(points: Points) -> Integers:
    """Return the tallest ions, with a heavy handicap for those that are high all the time."""
    highest = np.maximum(points.reduced(np.maximum), np.finfo(np.float32).tiny)
    steadiness = points.reduced(np.add) / points.scan_count / highest
    count = min(_MOST_IONS, max(_MOST_VALUES // points.scan_count, _MOST_PLACES))
    return np.sort(points.seen[np.argsort(-highest * (1 - steadiness) ** 4)[:count]])


def _noise(samples: tuple[Points, ...], size: int, below: float) -> Noise:
    """Return the white noise that would scatter the means of ``size`` scans as much as they do.

    Single scans would tell too little of data that the instrument has smoothed.
    """
    length, stretches = _STRETCH * size, []
    for points in samples:
        room = max(len(points.scans) - length + 1, 0)
        first = np.arange(0, room, max(room // _MOST_STRETCHES, size))
        first = first[points.scans[first + length - 1] - points.scans[first] == length - 1]
        rows = points.intensity[first + np.arange(length)[:, None]]
        rows = rows[:, (rows[0] > 0) & (rows.max(axis=0) < below)]
        stretches.append(rows.reshape(_STRETCH, size, rows.shape[1]).mean(axis=1).T)
    noise, root = noise_of_stretches(np.concatenate(stretches)), math.sqrt(size)
    return Noise(root * noise.floor, size * noise.gain, root * noise.relative)


def _clear_peaks(points: Points, conditions: Conditions) -> tuple[Peaks, Points]:
    net = points.copy()
    found = _native.find_peaks(net.for_kernel(0.0), points.scan_count, vars(conditions))
    clear = np.flatnonzero(
        (found["clarity"] >= _CLEAR) & (found["height"] >= _OVER_BASELINE * found["baseline"])
    )
    kept = clear[np.argsort(-found["height"][clear], kind="stable")[:_MOST_PEAKS]]
    centre, width, height = (
        found[name][kept].astype(np.float64) for name in ("centre", "width", "height")
    )
    variance = (width / FWHM_PER_SIGMA) ** 2 - found["smoothing"] ** 2
    # A peak that is far narrower than the smoothing cannot be measured yet.
    least = max(conditions.sigma / 8, _LEAST_SIGMA)
    return Peaks(found["ion"][kept], centre, np.sqrt(np.maximum(variance, least**2)), height), net


def _skew(peaks: Peaks, mz: Doubles, sigma: float) -> float:
    """A quadrupole sweeps the m/z range in each scan, so an ion's apex moves with its m/z."""
    leaders = peaks.leaders(max(_TOGETHER * sigma, 1.0))
    apart = mz[peaks.ion] - mz[peaks.ion[leaders]]
    pairs = np.abs(apart) >= _SKEW_MZ_APART
    if np.count_nonzero(pairs) < _FEWEST_SKEW_PAIRS:
        return 0.0
    slopes = (peaks.centre - peaks.centre[leaders])[pairs] / apart[pairs]
    skew = float(np.median(slopes))
    agree = np.mean(slopes * skew > 0) >= _SKEW_AGREEMENT
    return skew if agree and abs(skew) * np.ptp(mz) >= _LEAST_SKEW * sigma else 0.0


def _misfit(peaks: Peaks, leaders: Integers, net: Points, conditions: Conditions) -> float:
    """Return how far the ions of a compound differ in shape, beyond their own noise."""
    members = np.flatnonzero(leaders != np.arange(len(leaders)))
    if len(members) < _FEWEST_PAIRS:
        return _USUAL_MISFIT
    reach = math.ceil(2 * conditions.sigma)
    scans = np.rint(peaks.centre[leaders[members]]).astype(np.intp)[:, None]
    scans = np.clip(scans + np.arange(-reach, reach + 1), 0, net.scan_count - 1)
    traces = net.dense()
    own, lead = (
        traces[scans, peaks.ion[which, None]].astype(np.float64)
        for which in (members, leaders[members])
    )
    own_energy, lead_energy = (own**2).sum(axis=1), (lead**2).sum(axis=1)
    distance = 1 - (own * lead).sum(axis=1) ** 2 / (own_energy * lead_energy)
    if conditions.skew:  # which the deconvolution takes out
        shift = conditions.skew * (net.mz[peaks.ion[members]] - net.mz[peaks.ion[leaders[members]]])
        distance -= (shift / conditions.sigma) ** 2 / 2
    noise = Noise(conditions.floor, conditions.gain)
    expected = noise.variance(np.abs(own)).sum(axis=1) / own_energy
    expected += noise.variance(np.abs(lead)).sum(axis=1) / lead_energy
    clearest = np.argsort(expected, kind="stable")[: max(len(members) // 2, _FEWEST_PAIRS)]
    excess = np.quantile((distance - expected)[clearest], _MISFIT_QUANTILE)
    return float(np.clip(math.sqrt(max(excess, 0.0)), _LEAST_MISFIT, _MOST_MISFIT))


def _are_fragments(peaks: Peaks, leaders: Integers, mz: Doubles) -> bool:
    """Tell whether the spectra of the tallest compounds look like those of electron ionisation."""
    votes = []
    for leader in np.unique(leaders)[:_FRAGMENT_IONS]:
        is_strong = (leaders == leader) & (peaks.height >= _FRAGMENT_SHARE * peaks.height[leader])
        masses = mz[peaks.ion[is_strong]]
        votes.append(len(masses) >= _FRAGMENT_IONS and masses.min() < _LIGHT_FRAGMENT_MZ)
    return bool(votes) and 2 * sum(votes) >= len(votes)
