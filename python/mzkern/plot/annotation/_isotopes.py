"""Each best formula's calculated isotope pattern, beside the peaks that were measured there."""

import numpy as np

from mzkern._segments import owners, within
from mzkern.annotation import Assignments
from mzkern.formula import Formula
from mzkern.plot._style import MUTED, color
from mzkern.plot.page import Chart, PerRow, sticks_by_row, tallest

_FAINTEST = 0.003
# A peak is shown if it lies within three times the list's larger errors, and at least this far.
_LEAST_PPM = 5.0


def isotope_chart(best: Assignments, most: int) -> tuple[Chart, list[str]]:
    """Return the chart for rows of one formula a peak, and a note for each that it omits."""
    # An isotopologue is shown within the pattern of its parent's formula.
    by_peak = dict(zip(best.peak.tolist(), best.formulas(), strict=True))
    owners_of = zip(best.parent[best.peak].tolist(), best.peak.tolist(), strict=True)
    formulas = [by_peak.get(parent, by_peak[peak]) for parent, peak in owners_of]
    rows = tallest(best.intensity, most)
    charges = best.charges.tolist()
    patterns = [
        Formula(formulas[row], charges[row]).isotope_pattern(threshold=_FAINTEST) for row in rows
    ]
    lines = PerRow.of([pattern.mz for pattern in patterns], np.float64)
    row = rows[owners(np.append(0, lines.stops))]
    # The row's own peak is 100%, whichever line of the pattern it is.
    heights = PerRow.of(
        [
            pattern.intensity / pattern.intensity[np.abs(pattern.mz - mz).argmin()]
            for pattern, mz in zip(patterns, best.searched_mz[rows], strict=True)
        ]
    )
    mz = np.asarray(lines.values)
    calculated = sticks_by_row(
        row, mz, -100 * np.asarray(heights.values), len(best), name="calculated", tint=MUTED
    )

    peaks = best.calibration.apply(best.peaks.mz) if best.calibration else best.peaks.mz
    order = np.argsort(peaks)
    reach = 1e-6 * mz * max(_LEAST_PPM, 3 * np.quantile(np.append(np.abs(best.error_ppm), 0), 0.9))
    line, found = within(peaks[order], mz - reach, mz + reach)
    row, peak = np.unique([row[line], order[found]], axis=1)
    intensity = np.where(best.peaks.intensity > 0, best.peaks.intensity, 1.0)
    percent = 100 * intensity[peak] / intensity[best.peak[row]]
    measured = sticks_by_row(row, peaks[peak], percent, len(best), name="measured", tint=color(0))

    missing = f"The page holds the isotope patterns of only the {most:,} tallest peaks."
    notes = [missing * (not held) for held in np.isin(np.arange(len(best)), rows).tolist()]
    return Chart("Isotope pattern", "m/z", "% of this peak", [measured, calculated]), notes
