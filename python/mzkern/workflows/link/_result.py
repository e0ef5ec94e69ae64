"""The result of linking two runs."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mzkern._segments import places
from mzkern._typing import Booleans, Doubles
from mzkern.signals import Spectrum
from mzkern.workflows.link._alignment import Alignment
from mzkern.workflows.link._peaks import Peaks

if TYPE_CHECKING:
    import pandas as pd

Columns = dict[str, Any]

_ISOTOPE = "isotope of"


@dataclass(frozen=True, eq=False, repr=False)
class Links:
    """The EI spectra of a run and the candidates for their molecular ions.

    Attributes:
        candidates: A row a candidate, by spectrum and rank, with its evidence.
        peaks: A row an EI peak, with its formula or the reason that it has none.
        spectra: A row an EI spectrum that was large enough, with its counts of both.
        ion: What the candidates are taken to be, such as "[M+H]+".
        settings: The arguments of ``link_spectra`` that have a default by method or by
            measurement, as they were used, and the mass bias that was removed from each run.
    """

    candidates: pd.DataFrame
    peaks: pd.DataFrame
    spectra: pd.DataFrame
    alignment: Alignment
    method: str
    ion: str
    settings: Mapping[str, Any]

    def __repr__(self) -> str:
        return f"Links({len(self.spectra)} spectra, {len(self.candidates)} candidates)"

    def to_frame(self) -> pd.DataFrame:
        """Return a copy of ``candidates``."""
        return self.candidates.copy()

    def to_spectra(self) -> list[Spectrum]:
        """Return the EI spectra, each with its best candidate as precursor, for ``write_msp``."""
        first = self.candidates[self.candidates["rank"] == 1]
        best = {row["ei_id"]: row for row in first.to_dict("records")}
        intensity = self.peaks["intensity"]
        weakest = intensity.groupby(self.peaks["ei_id"]).transform("min").fillna(1.0)
        columns = (self.peaks["mz"], intensity.fillna(weakest))
        ends = self.spectra["peaks"].cumsum().to_numpy()[:-1]
        mz, heights = (np.split(column.to_numpy(), ends) for column in columns)
        times = self.spectra["ei_rt_min"]
        return [
            Spectrum(
                mz[place],
                heights[place],
                name=str(name),
                time=60 * time,
                polarity="positive",
                **self._precursor(best.get(name)),
            )
            for place, (name, time) in enumerate(zip(self.spectra["ei_id"], times, strict=True))
        ]

    def to_msdecipher_tables(self) -> dict[int | str, pd.DataFrame]:
        """Return MSdeCIpher's table for each spectrum that has a candidate.

        It lists the monoisotopic EI peaks and then the candidates, each with its formulas.
        """
        import pandas as pd

        peaks = self.peaks[~self.peaks["reason"].str.startswith(_ISOTOPE)]
        ions = self.candidates.sort_values(["ci_id", "mz"], kind="stable")
        parts = [
            _msdecipher_rows(peaks, "rt_min", peaks["ei_id"].astype(str), peaks.get("support")),
            _msdecipher_rows(ions, "ci_rt_min", ions["ci_id"].astype(str) + " CI", ions["score"]),
        ]
        linked = set(ions["ei_id"])
        return {
            name: table.drop(columns="ei_id").reset_index(drop=True)
            for name, table in pd.concat(parts).groupby("ei_id")
            if name in linked and isinstance(name, int | str)
        }

    def _precursor(self, candidate: dict[Any, Any] | None) -> dict[str, Any]:
        if candidate is None:
            return {}
        return {
            "precursor_mz": candidate["mz"],
            "charge": 1,
            "adduct": self.ion,
            "formula": candidate["neutral_formula"],
        }


def _msdecipher_rows(
    rows: pd.DataFrame, time: str, group: pd.Series[str], percent: pd.Series[float] | None
) -> pd.DataFrame:
    table = rows[["ei_id", "mz", time, "intensity"]].set_axis(["ei_id", "mz", "rt", "into"], axis=1)
    formulas = (rows["formula"] + " " + rows.get("other_formulas", "")).str.strip()
    table["pcgroup"] = group
    table["sum formula"] = formulas.str.replace(r"(\S+)", r"[\1]+", regex=True).replace("", "NA")
    table["probability (%)"] = np.nan if percent is None else percent.round(2)
    return table


def partner_names(found: Booleans, names: Iterable[str]) -> list[str]:
    """Write each row of flags as the names of the partners that were found."""
    return ["; ".join(itertools.compress(names, row)) for row in found.tolist()]


def isotope_reasons(parent_mz: Doubles) -> NDArray[np.object_]:
    """Start the ``reason`` column: isotope peaks name their parent, and all others are empty."""
    reasons = np.full(len(parent_mz), "", dtype=object)
    heavy = np.isfinite(parent_mz)
    reasons[heavy] = [f"{_ISOTOPE} {mz:.4f}" for mz in parent_mz[heavy].tolist()]
    return reasons


def tables(
    ei: Peaks, ei_times: Doubles, candidates: Columns, peaks: Columns
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Put a method's columns into the three tables. Candidates name their ``spectrum``."""
    import pandas as pd

    spectrum = candidates["spectrum"]
    rank = places(spectrum, candidates["score"]) + 1
    names = {"ei_id": ei.ids[spectrum], "ei_rt_min": ei_times[spectrum], "rank": rank}
    # Texts come as lists, whose type pandas cannot tell if they are empty.
    texts = {
        name: pd.array(cells, str) for name, cells in candidates.items() if type(cells) is list
    }
    ranked = pd.DataFrame(names | candidates | texts).sort_values(
        ["spectrum", "rank"], ignore_index=True
    )
    measured = {
        "ei_id": ei.ids[ei.spectrum],
        "mz": ei.listed_mz,
        "rt_min": ei.rt,
        "intensity": ei.listed_area,
    }
    spectra = {
        "ei_id": ei.ids,
        "ei_rt_min": ei_times,
        "peaks": ei.sizes(),
        "candidates": np.bincount(spectrum, minlength=ei.spectra),
    }
    return ranked.drop(columns="spectrum"), pd.DataFrame(measured | peaks), pd.DataFrame(spectra)
