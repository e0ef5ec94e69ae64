"""The area of a compound in a run where it was not found, from that run's own points."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mzkern._segments import expand, totals
from mzkern._typing import Booleans, Doubles, Integers
from mzkern.signals import nearest
from mzkern.workflows.chromatography._matching import Fingerprints, RunIndex

if TYPE_CHECKING:
    from scipy.sparse import csc_array

# A Gaussian has this share of its area within one width at half height of its apex.
_SHARE_IN_WINDOW = 0.98
_NEIGHBOUR_WIDTHS = 5  # how far off a compound may lie, and still reach into the window
# Other compounds can only add to a fragment, so the least of the tallest few is taken.
_FRAGMENTS, _LEAST_FRAGMENT = 3, 0.2


def filled_areas(
    gaps: Fingerprints,
    run: RunIndex,
    signal: "csc_array[Any]",
    is_taken: Booleans,
    *,
    fragments: bool,
) -> Doubles:
    """Integrate the signal at each gap's time, less that of the entries that are taken."""
    compounds, share = run.compounds, gaps.share[:, : _FRAGMENTS if fragments else 1]
    gap, place = np.nonzero(share >= _LEAST_FRAGMENT * share[:, :1])
    mz, time, width = gaps.mz[gap, place], gaps.time[gap], gaps.width[gap]
    ions = nearest(compounds.mz, mz)
    first, last = (np.searchsorted(compounds.axis, edge) for edge in (time - width, time + width))
    seconds = np.gradient(compounds.axis)
    areas = _window_sums(signal, ions, first, last, seconds)

    which, entry = run.entries(ions, time, _NEIGHBOUR_WIDTHS * width)
    which, entry = which[is_taken[entry]], entry[is_taken[entry]]
    theirs = _window_sums(compounds.profiles, run.owner[entry], first[which], last[which], seconds)
    areas -= totals(which, theirs * compounds.spectra.data[entry], len(ions))

    areas[np.abs(compounds.mz[ions] - mz) > run.tolerance.at(mz)] = 0
    least = np.full(len(gaps), np.inf)
    np.minimum.at(least, gap, np.maximum(areas, 0) / share[gap, place] / _SHARE_IN_WINDOW)
    is_outside = (gaps.time < compounds.axis[0]) | (gaps.time > compounds.axis[-1])
    return np.where(is_outside, np.nan, least)


def _window_sums(
    matrix: "csc_array[Any]", columns: Integers, first: Integers, last: Integers, seconds: Doubles
) -> Doubles:
    """Integrate each column over its own range of rows."""

    def position(row: Integers) -> Integers:  # a binary search in all columns at once
        low, high = matrix.indptr[columns].astype(np.intp), matrix.indptr[columns + 1]
        while (is_open := low < high).any():
            middle = (low + high) // 2
            is_before = matrix.indices[np.where(is_open, middle, 0)] < row
            low = np.where(is_open & is_before, middle + 1, low)
            high = np.where(is_open & ~is_before, middle, high)
        return low

    which, at = expand(position(first), position(last))
    return totals(which, matrix.data[at] * seconds[matrix.indices[at]], len(columns))
