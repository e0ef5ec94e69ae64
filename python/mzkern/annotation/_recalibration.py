"""Finds a calibration, from known masses or from the homologous series of the data itself.

Every possible pairing of a peak with a true mass votes for the straight drifts that pass through
it. The drift with most votes picks the pairs, and a curve is then fitted to those.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from mzkern._arguments import as_floats, as_number
from mzkern._errors import MzkernWarning
from mzkern._segments import Groups, expand
from mzkern._statistics import MAD_TO_SIGMA, log_bell
from mzkern._typing import Booleans, Doubles, Integers
from mzkern.annotation._calibration import Calibration
from mzkern.annotation._matches import Matches
from mzkern.annotation._plausibility import chances_by_kind
from mzkern.annotation._search import Search
from mzkern.formula import ElementBounds
from mzkern.signals import PeakList, nearest

Around = Callable[[Doubles, Doubles], Matches]
"""Takes m/z values and a tolerance in Da for each."""

_METHYLENE_DA = 14.01565006446
_WINDOW_PPM = 20.0
# A drift of more than ten tolerances is a fault of the instrument, not one of its calibration.
_WINDOW_TOLERANCES = 10.0
# Pairs agree with a drift when they lie within this share of the window from it.
_BAND = 1 / 20
# A drift must beat the best other one by this factor, or it may be chance.
_CLEAR_LEAD = 1.7
_OUTLIER_SIGMAS = 3.5
_REFITS = 5
# The fewest calibrants for a constant, a line and a parabola.
_FEWEST_FOR_DEGREE = (1, 3, 8)
_FEWEST_OWN_PEAKS = 6
# A true drift takes in most peaks that have a formula. A series or two can follow a false one.
_LEAST_OWN_SHARE = 0.4
_LONG_LIST = 10  # among so many calibrants, one or two find a peak by chance
# The data's own calibrants: the tallest few from each of so many stretches of the spectrum.
_STRETCHES, _PEAKS_A_STRETCH = 20, 15
# The prior is that of all samples, and so is too sure about the formulas of any one.
_PRIOR_POWER = 0.7
_SERIES_KINDS = np.array([0.15, 0.15, 0.68, 0.02])  # series are a mark of complex matter
# An anchor has at most this many plausible formulas in the window, or so many for each anchor.
_FEW_FORMULAS, _FORMULAS_AN_ANCHOR = 8, 1.0
_SPREADS = (0.005, 0.01, 0.02, 0.04, 0.08)  # of the errors about a curve, as shares of the window
# Log odds: what each term of a curve must gain, and the gain that needs no warning.
_TERM_COST, _SURE_GAIN = 3.0, 7.0


@dataclass(frozen=True)
class _Pairs:
    """Possible pairings. Those of one group are rivals, and their weights add up to 1."""

    group: Integers
    mz: Doubles
    reference: Doubles
    weight: Doubles

    @property
    def error(self) -> Doubles:
        return (self.mz / self.reference - 1) * 1e6


def calibrate(
    peaks: PeakList, calibrants: ArrayLike, *, window_ppm: float = _WINDOW_PPM
) -> Calibration:
    """Fit the mass error to the true m/z of some ions. Absent ones and outliers are left out.

    Raises:
        ValueError: If no calibrant lies within ``window_ppm``, or the matches look like chance.
    """
    window = as_number(window_ppm, "window_ppm", above=0)
    true = np.unique(as_floats(calibrants, "calibrants", ndim=(0, 1)).astype(np.float64))
    if not len(true) or not np.all(np.isfinite(true) & (true > 0)):
        raise ValueError("calibrants must be one or more positive m/z values")
    order = np.argsort(peaks.mz)
    low, high = np.searchsorted(peaks.mz[order], true * (1 + 1e-6 * np.c_[[-window, window]]))
    group, place = expand(low, high)
    if not len(group):
        raise ValueError(f"none of the {len(true)} calibrants is within {window:g} ppm of a peak")
    # Calibrants are chosen for being strong, so a taller peak is the likelier partner.
    height = np.log(np.fmax(peaks.intensity[order[place]], np.finfo(float).tiny))
    pairs = _Pairs(group, peaks.mz[order[place]], true[group], Groups(group).shares(height))
    calibration = _fit(pairs, window, "the calibrants")
    if (used := calibration.used.sum()) < min(_FEWEST_FOR_DEGREE[1], len(true)):
        message = f"the calibration rests on only {used} of {len(true)} calibrants"
        if len(true) >= _LONG_LIST:
            raise ValueError(f"{message}, which may be chance; try a wider calibration window")
        warnings.warn(message, MzkernWarning, stacklevel=2)
    return calibration


def calibrate_on_series(
    peaks: PeakList, elements: ElementBounds, *, window_ppm: float = _WINDOW_PPM, **search: Any
) -> Calibration:
    """Fit the mass error to the plausible formulas of the tallest members of CH2 series.

    The scale is left alone unless a correction explains the peaks better, and the correction stays
    level past its outer anchors.

    ``elements`` and ``search`` (charge, adduct, dbe, ...) are as for ``find_formulas``.

    Raises:
        ValueError: If no one drift explains clearly more peaks than any other.
    """
    return _from_series(
        peaks,
        Search.of(elements, **search).around,
        as_number(window_ppm, "window_ppm", above=0),
    )


def calibration_for(
    peaks: PeakList,
    recalibrate: Calibration | Literal["series"] | ArrayLike | None,
    search: Around,
    *,
    ppm: ArrayLike,
    window_ppm: float | None = None,
) -> Calibration | None:
    """Turn a ``recalibrate`` argument into a calibration, in a window that suits the tolerance."""
    if recalibrate is None or isinstance(recalibrate, Calibration):
        return recalibrate
    if window_ppm is None:
        tolerance = float(np.median(as_floats(ppm, "ppm", ndim=(0, 1))))
        window_ppm = max(_WINDOW_PPM, _WINDOW_TOLERANCES * tolerance)
    window = as_number(window_ppm, "window_ppm", above=0)
    if not isinstance(recalibrate, str):
        return calibrate(peaks, recalibrate, window_ppm=window)
    if recalibrate != "series":
        raise ValueError(f"recalibrate must be 'series' or calibrants' m/z, not {recalibrate!r}")
    return _from_series(peaks, search, window)


def _from_series(peaks: PeakList, search: Around, window: float) -> Calibration:
    mz = _series_members(peaks, window)
    matches = search(mz, 1e-6 * window * mz)
    if len(np.unique(matches.peak)) >= _FEWEST_OWN_PEAKS:
        weight = Groups(matches.peak).shares(
            _PRIOR_POWER * np.log(_SERIES_KINDS @ chances_by_kind(matches, None, 1))
        )
        pairs = _Pairs(matches.peak, mz[matches.peak], matches.calculated_mz, weight)
        calibration = _fit(pairs, window, "the data's own series")
        if (used := calibration.used.sum()) >= _FEWEST_OWN_PEAKS:
            calibration, gain = _most_evident(calibration, pairs, window)
            if any(calibration.coefficients) and used < _LEAST_OWN_SHARE * len(calibration.used):
                _warn(
                    f"only {used} of {len(calibration.used)} series members follow the drift, "
                    "which may be chance; check the elements, and that the scale is right to "
                    f"{window:g} ppm"
                )
            elif any(calibration.coefficients) and gain < _SURE_GAIN:
                _warn("the recalibrated scale fits only a little better, which may be chance")
            return calibration
    raise ValueError(
        f"fewer than {_FEWEST_OWN_PEAKS} peaks have formulas that agree on a drift within "
        f"{window:g} ppm; recalibrate from a list of calibrants"
    )


def _most_evident(found: Calibration, pairs: _Pairs, window: float) -> tuple[Calibration, float]:
    """Refit on anchors alone, as far as that explains all formulas better than no correction does.

    The pairs that a fit chose would vouch for any curve. Return also the log odds of the gain.
    """
    groups = Groups(pairs.group)
    choices = 1 / np.add.reduceat(pairs.weight**2, groups.starts)
    # Heavier peaks, which have many formulas, anchor only where there are many that agree.
    crowd = max(_FEW_FORMULAS, _FORMULAS_AN_ANCHOR * found.used.sum())
    used = found.used & (choices <= max(crowd, np.sort(choices[found.used])[_FEWEST_OWN_PEAKS - 1]))
    mz, error = found.mz[used], (found.mz / found.reference_mz - 1)[used] * 1e6
    spreads = window * np.array(_SPREADS)[:, None]

    def evidence(calibration: Calibration) -> float:
        miss = (pairs.error - calibration.error_ppm(pairs.mz)) / spreads
        fits = np.add.reduceat(pairs.weight * np.exp(log_bell(miss)), groups.starts, axis=1)
        return float(np.log1p(fits * window / spreads).sum(axis=1).max())

    options = [((0.0,), float(np.median(np.abs(error)))), *_polynomials(mz, error)]
    curves = [Calibration(c, found.mz, found.reference_mz, used, miss, 0.0) for c, miss in options]
    gains = np.array([evidence(each) for each in curves]) - _TERM_COST * np.arange(len(curves))
    return curves[gains.argmax()], float(gains.max() - gains[0])


def _warn(message: str) -> None:
    warnings.warn(message, MzkernWarning, stacklevel=4)


def _series_members(peaks: PeakList, window: float) -> Doubles:
    """Pick peaks all along the spectrum: those with most CH2 neighbours, and then the tallest."""
    mz, first = np.unique(peaks.mz, return_index=True)
    if len(mz) <= _PEAKS_A_STRETCH:
        return mz
    # Neighbours share nearly all of their error, so their spacing is exact before calibration.
    slack = 1e-6 * window * (2 * _BAND * mz + _METHYLENE_DA)
    targets = np.stack([mz - _METHYLENE_DA, mz + _METHYLENE_DA])
    neighbours = (np.abs(mz[nearest(mz, targets)] - targets) <= slack).sum(axis=0)
    merit = np.argsort(np.lexsort((np.nan_to_num(peaks.intensity[first]), neighbours)))
    # Where only noise is left, some formula fits any drift, and would bend the curve.
    if np.count_nonzero(neighbours) >= 2 * _STRETCHES:
        mz, merit = mz[neighbours > 0], merit[neighbours > 0]
    stretches = np.array_split(np.arange(len(mz)), _STRETCHES)
    keep = max(min(_PEAKS_A_STRETCH, len(mz) // (2 * _STRETCHES)), 2)
    picked: Doubles = np.concatenate([mz[s[np.argsort(-merit[s])[:keep]]] for s in stretches])
    return picked


def _fit(pairs: _Pairs, window: float, source: str) -> Calibration:
    band = _BAND * window
    everything = np.ones(len(pairs.mz), dtype=bool)
    drift, votes = _vote(pairs, everything, window)
    _, rival_votes = _vote(pairs, np.abs(pairs.error - drift) > 2 * band, window)
    if votes < _CLEAR_LEAD * rival_votes:
        raise ValueError(
            f"{source} agree on no single mass drift within {window:g} ppm; "
            "check the charge and the calibrants, or change the calibration window"
        )
    groups, error, limit = Groups(pairs.group), pairs.error, band
    for _ in range(_REFITS):
        fit = log_bell(_OUTLIER_SIGMAS * (error - drift) / limit)
        chosen = groups.best(fit + np.log(pairs.weight + np.finfo(float).tiny))
        residual = np.abs(error - drift)[chosen]
        used = residual <= max(limit, residual.min())
        coefficients, held_out = _best_polynomial(pairs.mz[chosen][used], error[chosen][used])
        calibration = Calibration(
            coefficients, pairs.mz[chosen], pairs.reference[chosen], used, held_out
        )
        drift = calibration.error_ppm(pairs.mz)
        if used.sum() < _FEWEST_FOR_DEGREE[1]:
            break
        # Unbounded, a poor fit would let in more strangers, and they would make it poorer.
        limit = float(np.clip(_OUTLIER_SIGMAS * MAD_TO_SIGMA * held_out, band / 2, 2 * band))
    return calibration


def _vote(pairs: _Pairs, voters: Booleans, window: float) -> tuple[Doubles, float]:
    """Return the straight drift with the most weight near it, at every pair, and that weight."""
    step = _BAND * window / 2
    place = (pairs.mz - pairs.mz.min()) / (np.ptp(pairs.mz) or 1.0) - 0.5
    cells, weights = (pairs.error[voters] + 2 * window) / step, pairs.weight[voters]
    best = (0.0, 0.0, 0.0)
    # Gentle slopes come first, and so win the ties.
    for slope in sorted(np.arange(-window, window + step, step), key=abs):
        rounded = np.rint(cells - slope / step * place[voters]).astype(np.intp)
        votes = np.convolve(np.bincount(rounded, weights, 3), [0.5, 1.0, 0.5], "same")
        if votes.max() > best[0]:
            best = (float(votes.max()), float(votes.argmax()) * step - 2 * window, float(slope))
    return best[1] + best[2] * place, best[0]


def _polynomials(mz: Doubles, error: Doubles) -> list[tuple[tuple[float, ...], float]]:
    """Fit each degree that there are enough points for, with the median miss of a left-out one."""
    return [
        (tuple(np.polyfit(mz, error, degree).tolist()), float(np.median(misses)))
        for degree, misses in enumerate(_left_out_misses(mz, error))
    ]


def _best_polynomial(mz: Doubles, error: Doubles) -> tuple[tuple[float, ...], float]:
    """Return the one of ``_polynomials`` that best predicts each point from the others."""
    means = [float(misses.mean()) for misses in _left_out_misses(mz, error)]
    return _polynomials(mz, error)[means.index(min(means))]


def _left_out_misses(mz: Doubles, error: Doubles) -> Iterator[Doubles]:
    for degree, fewest in enumerate(_FEWEST_FOR_DEGREE):
        if len(np.unique(mz)) >= fewest:
            basis = np.linalg.qr(np.vander(mz - mz.mean(), degree + 1)).Q
            freedom = 1 - (basis**2).sum(axis=1)
            residual = np.abs(error - basis @ (basis.T @ error))
            yield residual / np.where(freedom > 1e-9, freedom, np.nan)
