"""The hypothesis that the whole m/z scale is off by more than the tolerance.

Series and fragments then still agree with each other, on formulas that are all wrong. Tall peaks
with few candidates show it: one shift gives them far better formulas than they have now.
"""

from collections.abc import Sequence

import numpy as np

from mzkern._statistics import BELL_HEIGHT, log_bell
from mzkern._typing import Doubles, Integers
from mzkern.annotation._chance import Scope, band_width
from mzkern.annotation._isotopes import PeakIndex
from mzkern.annotation._matches import Matches
from mzkern.annotation._plausibility import plausibility
from mzkern.annotation._prior import Prior

# The witnesses are the tallest of the lighter peaks, and have at most so many matches.
_WITNESSES, _LIGHT_SHARE, _MOST_MATCHES, _FEWEST_WITNESSES = 40, 0.3, 150, 3
# Shifts are tried from just past the tolerance to the wider of these, in steps of the spread.
_WIDEST_PPM, _WIDEST_TOLERANCES, _NEAREST_TOLERANCES, _MOST_SHIFTS = 40.0, 4.0, 1.3, 200
_USELESS_PPM = 500.0  # a shift of a few such tolerances leads to another nominal mass
_SPREAD = 0.25  # in tolerances
_SHIFTED_ODDS = 0.1  # before the list is seen
# A shift must explain most witnesses. The scale as it is may explain any share.
_SHIFTED_SHARE, _SHARES = 0.8, np.array([0.0, 0.1, 0.3, 0.6, 0.8, 0.95])
_LEAST_CHANCE, _MOST_ROWS = 1e-6, 1500  # formulas beyond these decide nothing
_PLAIN_WEIGHT = 3.0  # of the evidence from mass alone, beside that with the prior


def doubt_in_scale(
    scopes: Sequence[Scope], index: PeakIndex, sizes: Integers, prior: Prior | None, threads: int
) -> tuple[float, float]:
    """Return the probability that the scale is off, and by how many ppm that would be."""
    peaks = scopes[0].offered[sizes[scopes[0].offered] <= _MOST_MATCHES]
    light = max(int(_LIGHT_SHARE * len(peaks)), 2 * _WITNESSES)
    peaks = peaks[np.argsort(index.mz[peaks], kind="stable")[:light]]
    peaks = peaks[np.argsort(-index.intensity[peaks], kind="stable")[:_WITNESSES]]
    if len(peaks) < _FEWEST_WITNESSES:
        return 0.0, 0.0
    mz, tolerance = index.mz[peaks], index.tolerance[peaks]
    usual = float(np.median(tolerance / mz)) * 1e6
    if usual > _USELESS_PPM:
        return 0.0, 0.0
    step = _SPREAD * usual
    widest = min(max(_WIDEST_PPM, _WIDEST_TOLERANCES * usual), _MOST_SHIFTS * step)
    found, _ = Matches.merge([scope.search(mz, 1e-6 * widest * mz) for scope in scopes])
    chance = plausibility(found, prior, threads)
    rows = np.flatnonzero(chance > _LEAST_CHANCE)
    rows = rows[np.argsort(-chance[rows], kind="stable")[:_MOST_ROWS]]
    if not len(rows):
        return 0.0, 0.0

    # Likelihood ratios, as shifts x witnesses. Shifts within the tolerance are no drift.
    shifts = step * np.arange(-int(widest / step), int(widest / step) + 1)
    peak, spread = found.peak[rows], _SPREAD * tolerance
    miss = mz[peak] * (1 - 1e-6 * shifts[:, None]) - found.calculated_mz[rows]
    fits, of_peak = np.exp(log_bell(miss / spread[peak])), peak[:, None] == np.arange(len(peaks))
    ratios = (fits * chance[rows]) @ of_peak * band_width(mz) * BELL_HEIGHT / spread
    is_off = np.abs(shifts) > _NEAREST_TOLERANCES * usual
    # A whole class of unusual ions has twins that are usual, so the prior must not decide alone.
    plain = fits @ of_peak
    plain /= plain.mean(axis=0) + 1 / len(shifts)
    as_is = max(_best_fit(ratios[~is_off]), _PLAIN_WEIGHT * _best_fit(plain[~is_off]))
    shifted = np.log1p(_SHIFTED_SHARE * (ratios[is_off] - 1)).sum(axis=1)
    odds = _SHIFTED_ODDS * float(np.exp(np.minimum(shifted - as_is, 100)).mean())
    return odds / (1 + odds), float(shifts[is_off][shifted.argmax()])


def _best_fit(ratios: Doubles) -> float:
    """Return the log-likelihood of the best of some shifts, with the best share of real peaks."""
    return float(np.log1p(_SHARES[:, None, None] * (ratios - 1)).sum(axis=2).max())
