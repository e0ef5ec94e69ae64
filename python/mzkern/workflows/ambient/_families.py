"""Lets an ion's lightest isotope decide for the heavier ones, which drop out sooner."""

import numpy as np

from mzkern._typing import Booleans, Doubles, Integers
from mzkern.annotation import Tolerance, isotope_candidates
from mzkern.workflows.ambient._chronograms import Chronograms
from mzkern.workflows.ambient._rise import Rise

# Near the detection limit only the high readings of an isotope are recorded.
_SELECTION = 2.0
_FEWEST_SCANS = 2
_PAIRS_AT_ONCE = 512


def follow_parents(
    run: Chronograms,
    rise: Rise,
    kept: Booleans,
    is_open: Booleans,
    in_blank: Doubles,
    tolerance: Tolerance,
) -> tuple[Booleans, Integers]:
    """Return which ions are kept now, and the parent of each that is kept for its sake, or -1.

    An isotope is kept with its parent, unless the blank has more of it than the parent explains.
    It goes with a background parent if it only seemed to rise, having been below the limit.
    Only ions that are ``is_open`` can be taken back. ``in_blank`` is the level of the ions that a
    blank has measured, and 0 for the others.
    """
    kept, parents = kept.copy(), np.full(len(kept), -1)
    if not tolerance.is_accurate:  # at unit resolution, every ion has a neighbour
        return kept, parents
    found = run.survey
    light, heavy, most = isotope_candidates(run.mz, tolerance)
    fits = found.mean[heavy] <= _SELECTION * most * found.mean[light]
    fits &= found.seen[heavy] >= _FEWEST_SCANS

    goes = fits & kept[heavy] & ~kept[light] & (in_blank[light] > 0) & (in_blank[heavy] == 0)
    goes &= found.top[heavy] <= most * found.top[light]
    # At its ratio to the parent, the isotope must indeed have been too faint for the blank.
    goes &= found.top[heavy] * in_blank[light] <= _SELECTION * rise.limit[heavy] * found.top[light]
    kept[heavy[goes][_are_together(run, light[goes], heavy[goes])]] = False

    with np.errstate(over="ignore"):  # over a parent that never shows, the limit holds
        ratio = found.top[heavy] / np.maximum(found.top[light], np.finfo(float).tiny)
    ratio = np.minimum(most, ratio)
    unseen = np.where(rise.in_blank, 0, rise.limit)[heavy]
    explained = np.maximum(_SELECTION * ratio * rise.level[light], unseen)
    fits &= is_open[heavy] & (rise.baseline[heavy] <= explained)
    while (due := np.flatnonzero(fits & kept[light] & ~kept[heavy])).size:
        fits[due] = False
        due = due[_are_together(run, light[due], heavy[due])]
        kept[heavy[due]], parents[heavy[due]] = True, light[due]
    return kept, parents


def _are_together(run: Chronograms, light: Integers, heavy: Integers) -> Booleans:
    """Tell for each pair whether most of the heavier ion is in scans that have the lighter."""
    shared = np.empty(len(light))
    for first in range(0, len(light), _PAIRS_AT_ONCE):
        part = slice(first, first + _PAIRS_AT_ONCE)
        is_there = run.values[:, light[part]] != 0
        shared[part] = np.count_nonzero(is_there & (run.values[:, heavy[part]] != 0), axis=0)
    return np.asarray(2 * shared >= run.survey.seen[heavy])
