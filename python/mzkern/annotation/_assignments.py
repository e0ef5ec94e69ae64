"""Ranked formulas: the table that ``mzkern formula`` and ``mzkern sims`` write."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mzkern._typing import Booleans, Doubles, Integers
from mzkern.annotation._calibration import Calibration
from mzkern.formula import hill_formulas, nuclide
from mzkern.signals import PeakList

if TYPE_CHECKING:
    import pandas as pd

_SCORE_PARTS = ("mass_score", "isotope_score", "series_score", "plausibility_score")
_ROW_FIELDS = ("peak", "rank", "counts", "calculated_mz", "dbe", "ambiguous", *_SCORE_PARTS)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Assignments:
    """One row a candidate formula, peak by peak and best first. A peak with no match has no row.

    Scores are natural logarithms of odds, to be compared only within one peak.

    Attributes:
        peaks: All peaks, as measured.
        parent: For each of ``peaks``, the peak whose isotopologue it is, or -1.
        isotopologue: For each of ``peaks``, its labelled formula if it has a parent, or "".
        peak: For each row, the index in ``peaks``.
        counts: The atoms of each ion, as rows x ``elements``.
        ambiguous: True for a peak's leading rows if they are in a near-tie.
        notes: Further columns of text, such as the class or the name from a library.
    """

    peaks: PeakList
    charge: int
    elements: tuple[str, ...]
    calibration: Calibration | None
    parent: Integers
    isotopologue: NDArray[np.object_]
    peak: Integers
    rank: Integers
    counts: Integers
    calculated_mz: Doubles
    dbe: Doubles
    mass_score: Doubles
    isotope_score: Doubles
    series_score: Doubles
    plausibility_score: Doubles
    ambiguous: Booleans
    notes: Mapping[str, NDArray[np.object_]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.peak)

    def __repr__(self) -> str:
        matched = len(np.unique(self.peak))
        return f"Assignments({len(self):,} formulas for {matched:,} of {len(self.peaks):,} peaks)"

    @property
    def mz(self) -> Doubles:
        """The measured m/z of each row."""
        return self.peaks.mz[self.peak]

    @property
    def intensity(self) -> Doubles:
        """The intensity of each row's peak."""
        return self.peaks.intensity[self.peak]

    @property
    def searched_mz(self) -> Doubles:
        """The m/z that was searched: the measured one after the calibration, if there is one."""
        mz = self.calibration.apply(self.peaks.mz) if self.calibration else self.peaks.mz
        return mz[self.peak]

    @property
    def error_ppm(self) -> Doubles:
        """``(searched_mz - calculated_mz) / calculated_mz x 1e6``."""
        return (self.searched_mz - self.calculated_mz) / self.calculated_mz * 1e6

    @property
    def score(self) -> Doubles:
        """The sum of the four parts; higher is better."""
        return self.mass_score + self.isotope_score + self.series_score + self.plausibility_score

    def atoms_of(self, element: str) -> Integers:
        """Count an element's atoms in each row, all its isotopes together."""
        wanted = [nuclide(symbol).element == nuclide(element).element for symbol in self.elements]
        atoms: Integers = self.counts[:, wanted].sum(axis=1)
        return atoms

    def formulas(self) -> list[str]:
        """Return each ion's formula in Hill order, without the charge."""
        return hill_formulas(self.counts, self.elements)

    def select(self, rows: Booleans | Integers) -> "Assignments":
        """Keep the rows that a mask or an array of indices picks. All peaks stay."""
        columns: dict[str, Any] = {name: getattr(self, name)[rows] for name in _ROW_FIELDS}
        notes = {title: texts[rows] for title, texts in self.notes.items()}
        return dataclasses.replace(self, **columns, notes=notes)

    def first(self) -> "Assignments":
        """Keep each peak's best formula."""
        return self.select(self.rank == 1)

    def to_columns(self) -> dict[str, Any]:
        """Return the table as arrays and lists by title, which needs no pandas."""
        notes = dict(self.notes)
        return {
            **({"class": notes.pop("class")} if "class" in notes else {}),
            "mz": self.mz,
            "intensity": self.intensity,
            "rank": self.rank,
            "formula": self.formulas(),
            "charge": np.full(len(self), self.charge),
            "calculated_mz": self.calculated_mz,
            "error_ppm": self.error_ppm,
            "dbe": self.dbe,
            "score": self.score,
            **{name: getattr(self, name) for name in _SCORE_PARTS},
            "ambiguous": self.ambiguous,
            **peak_columns(self, self.peak),
            **notes,
        }

    def to_frame(self) -> "pd.DataFrame":
        """Return the table."""
        import pandas as pd

        return pd.DataFrame(self.to_columns())


def peak_columns(assignments: Assignments, peak: Integers) -> dict[str, Any]:
    """Return what is known about these peaks whether or not they have a formula."""
    peaks, calibration = assignments.peaks, assignments.calibration
    columns = {
        "isotopologue": assignments.isotopologue[peak],
        "isotopologue_of": np.append(peaks.mz, np.nan)[assignments.parent[peak]],
    }
    if calibration:
        columns["recalibrated_mz"] = calibration.apply(peaks.mz)[peak]
    if any(peaks.labels):
        columns["label"] = np.array(peaks.labels, dtype=object)[peak]
    return columns
