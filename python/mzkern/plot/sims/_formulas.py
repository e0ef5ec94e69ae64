"""Plots with a dot for each peak's best formula. Taller peaks get larger dots."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from mzkern.formula import Formula
from mzkern.plot import _style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from mzkern.workflows.sims import Assignments, Calibration

# In points, for the weakest half of the peaks, the next, and the tallest twentieth. A few sizes
# draw as stamped markers, many times faster than a size for each dot.
_DOT_SIZES, _DOT_QUANTILES = (2.0, 3.5, 6.0), (0.5, 0.95)


def plot_against_carbon(
    assignments: Assignments, what: str = "dbe", *, ax: Axes | None = None, color: str | None = None
) -> Axes:
    """Draw the DBE, or the atoms of the element ``what``, against the carbon number."""
    best = _own_best(assignments)
    y, label = (
        (best.dbe, "DBE") if what.lower() == "dbe" else (best.atoms_of(what), f"{what} atoms")
    )
    return _dots(best, best.atoms_of("C"), y, ("carbon number", label), ax, color)


def plot_oxygen_against_hydrogen(
    assignments: Assignments, *, ax: Axes | None = None, color: str | None = None
) -> Axes:
    """Draw the oxygen atoms against the hydrogen atoms, which parts oxides from hydroxides."""
    best = _own_best(assignments)
    return _dots(best, best.atoms_of("H"), best.atoms_of("O"), ("H atoms", "O atoms"), ax, color)


def plot_kendrick(
    assignments: Assignments, base: str = "CH2", *, ax: Axes | None = None, color: str | None = None
) -> Axes:
    """Draw the Kendrick mass defect, in which a series of ``base`` units is a level row."""
    best, unit = _own_best(assignments), Formula(base).mass
    if not unit:
        raise ValueError(f"base must be a formula such as 'CH2', not {base!r}")
    kendrick = best.searched_mz * round(unit) / unit
    labels = ("m/z", f"Kendrick defect ({base})")
    return _dots(best, best.mz, np.rint(kendrick) - kendrick, labels, ax, color)


def plot_van_krevelen(
    assignments: Assignments, *, ax: Axes | None = None, color: str | None = None
) -> Axes:
    """Draw H/C against O/C for the ions that have carbon."""
    best = _own_best(assignments)
    best = best.select(best.atoms_of("C") > 0)
    oxygen, hydrogen = (best.atoms_of(element) / best.atoms_of("C") for element in "OH")
    return _dots(best, oxygen, hydrogen, ("O/C", "H/C"), ax, color)


def plot_errors(
    assignments: Assignments, *, ax: Axes | None = None, color: str | None = None
) -> Axes:
    """Draw the mass error against m/z. True formulas form a band, and chance matches do not."""
    best = _own_best(assignments)
    return _dots(best, best.mz, best.error_ppm, ("m/z", "error (ppm)"), ax, color)


def plot_calibration(calibration: Calibration, *, ax: Axes | None = None) -> Axes:
    """Draw each calibrant's error before the correction, and the fitted curve."""
    ax = _style.axes_or_new(ax)
    mz, used = calibration.mz, calibration.used
    error = (mz / calibration.reference_mz - 1) * 1e6
    grid = np.linspace(mz.min(), mz.max())
    ax.plot(mz[~used], error[~used], "x", color=_style.MUTED, markersize=4)
    ax.plot(mz[used], error[used], "o", color=_style.color(0), markersize=3)
    ax.plot(grid, calibration.error_ppm(grid), color=_style.color(1), linewidth=1.2)
    ax.set(xlabel="m/z", ylabel="error before (ppm)")
    return ax


def _own_best(assignments: Assignments) -> Assignments:
    """Isotopologues would repeat their parents, or show a formula that matched by chance."""
    return assignments.select((assignments.rank == 1) & (assignments.parent[assignments.peak] < 0))


def _dots(
    rows: Assignments,
    x: ArrayLike,
    y: ArrayLike,
    labels: tuple[str, str],
    ax: Axes | None,
    color: str | None,
) -> Axes:
    ax = _style.axes_or_new(ax)
    heights = np.nan_to_num(rows.intensity)
    edges = np.quantile(heights, _DOT_QUANTILES) if len(heights) else np.empty(0)
    levels = np.searchsorted(edges, heights)
    for level in np.unique(levels):
        ax.plot(
            np.asarray(x)[levels == level],
            np.asarray(y)[levels == level],
            "o",
            color=color or _style.color(0),
            markersize=_DOT_SIZES[level],
            markeredgewidth=0,
            alpha=0.7,
        )
    ax.set(xlabel=labels[0], ylabel=labels[1])
    return ax
