"""Ranked formulas: the table that ``mzkern formula`` and ``mzkern sims`` write."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mzkern._display import ShownAsTable
from mzkern._typing import Booleans, Doubles, Integers
from mzkern.annotation._calibration import Calibration
from mzkern.formula import hill_formulas, nuclide
from mzkern.signals import PeakList

if TYPE_CHECKING:
    import pandas as pd

_SCORE_PARTS = (
    "mass_score",
    "isotope_score",
    "series_score",
    "plausibility_score",
    "fragment_score",
)
_ROW_FIELDS: tuple[str, ...] = (
    "peak",
    "rank",
    "counts",
    "calculated_mz",
    "dbe",
    "ambiguous",
    *_SCORE_PARTS,
)
_ROW_FIELDS += ("probability", "charges")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Assignments(ShownAsTable):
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
        probability: That the row is its peak's formula. A peak's rows sum to 1 or less; the rest
            is the chance that it is noise, an isotopologue or an ion outside the bounds.
        charges: Of each row. ``charge`` is that of the first ion type that was asked for.
        noise_threshold: The intensity below which most peaks have no true formula, though taller
            ones have; 0 if the list shows none.
        precursor: The index in ``peaks`` of the precursor, if one was given.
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
    probability: Doubles = field(default_factory=lambda: np.empty(0))
    fragment_score: Doubles = field(default_factory=lambda: np.empty(0))
    charges: Integers = field(default_factory=lambda: np.empty(0, np.int32))
    noise_threshold: float = 0.0
    precursor: int | None = None

    def __post_init__(self) -> None:
        defaults = {"probability": np.nan, "fragment_score": 0.0, "charges": self.charge}
        for name, value in defaults.items():
            if not len(getattr(self, name)):
                object.__setattr__(self, name, np.full(len(self), value))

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
        """The sum of the five parts; higher is better."""
        evidence = self.mass_score + self.isotope_score + self.series_score + self.fragment_score
        return evidence + self.plausibility_score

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
            "charge": self.charges,
            "calculated_mz": self.calculated_mz,
            "error_ppm": self.error_ppm,
            "dbe": self.dbe,
            "score": self.score,
            "probability": self.probability,
            **{name: getattr(self, name) for name in _SCORE_PARTS},
            "ambiguous": self.ambiguous,
            **peak_columns(self, self.peak),
            **({} if self.precursor is None else {"precursor": self.peak == self.precursor}),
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
