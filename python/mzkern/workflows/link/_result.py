"""The result of linking two runs."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mzkern._display import ShownAsTable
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
class Links(ShownAsTable):
    """The EI spectra of a run and the candidates for their molecular ions.

    Attributes:
        candidates: A row a candidate, by spectrum and rank, with its evidence.
        peaks: A row an EI peak, with its formula or the reason that it has none.
        spectra: A row an EI spectrum that was large enough, with its counts of both, and its
            ``formula`` or the ``reason`` that none is stated.
        ion: The usual ion of the source, such as "[M+H]+".
        settings: The arguments of ``link_spectra`` that have a default by method or by
            measurement, as they were used, and the mass bias that was removed from each run.
        ions: A row for each soft ion that was seen of each candidate's molecule.
    """

    candidates: pd.DataFrame
    peaks: pd.DataFrame
    spectra: pd.DataFrame
    alignment: Alignment
    method: str
    ion: str
    settings: Mapping[str, Any]
    ions: pd.DataFrame = field(default_factory=lambda: _ion_table({}, [], []))

    def __repr__(self) -> str:
        return f"Links({len(self.spectra)} spectra, {len(self.candidates)} candidates)"

    def to_frame(self) -> pd.DataFrame:
        """Return a copy of ``candidates``."""
        return self.candidates.copy()

    def to_spectra(self) -> list[Spectrum]:
        """Return the EI spectra, for ``write_msp``. A stated formula comes with its ion."""
        first = self.candidates[self.candidates["rank"] == 1]
        if "reason" in self.spectra:
            first = first[first["ei_id"].isin(self.spectra.query("reason == ''")["ei_id"])]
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
        probability = candidate.get("probability", np.nan)
        return {
            "precursor_mz": candidate["mz"],
            "charge": 1,
            "adduct": candidate.get("ion", self.ion),
            "formula": candidate["neutral_formula"],
            "metadata": {"PROBABILITY": f"{probability:.3f}"} if probability >= 0 else {},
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
    names, code = list(names), found @ (1 << np.arange(found.shape[1]))
    _, first, kind = np.unique(code, return_index=True, return_inverse=True)
    texts = ["; ".join(itertools.compress(names, row)) for row in found[first].tolist()]
    return [texts[each] for each in kind.tolist()]


def isotope_reasons(parent_mz: Doubles) -> NDArray[np.object_]:
    """Start the ``reason`` column: isotope peaks name their parent, and all others are empty."""
    reasons = np.full(len(parent_mz), "", dtype=object)
    heavy = np.isfinite(parent_mz)
    parents, parent = np.unique(parent_mz[heavy], return_inverse=True)
    reasons[heavy] = np.array([f"{_ISOTOPE} {mz:.4f}" for mz in parents.tolist()], object)[parent]
    return reasons


def tables(
    ei: Peaks, candidates: Columns, peaks: Columns, ions: Columns
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Put a method's columns into the tables of candidates, peaks, spectra and ions."""
    import pandas as pd

    spectrum, times = candidates["spectrum"], ei.times()
    rank = places(spectrum, candidates["score"]) + 1
    names = {"ei_id": ei.ids[spectrum], "ei_rt_min": times[spectrum], "rank": rank}
    # Texts come as lists, whose type pandas cannot tell if they are empty.
    texts = {
        name: pd.array(cells, str) for name, cells in candidates.items() if type(cells) is list
    }
    ranked = pd.DataFrame(names | candidates | texts).drop(columns="spectrum")
    measured = {
        "ei_id": ei.ids[ei.spectrum],
        "mz": ei.listed_mz,
        "rt_min": ei.rt,
        "intensity": ei.listed_area,
    }
    spectra = {
        "ei_id": ei.ids,
        "ei_rt_min": times,
        "peaks": ei.sizes(),
        "candidates": np.bincount(spectrum, minlength=ei.spectra),
    }
    return (
        ranked.take(np.lexsort((rank, spectrum))).reset_index(drop=True),
        pd.DataFrame(measured | peaks),
        pd.DataFrame(spectra),
        _ion_table(ions, names["ei_id"], rank),
    )


def _ion_table(ions: Columns, ids: ArrayLike, rank: ArrayLike) -> pd.DataFrame:
    import pandas as pd

    candidate = ions.get("candidate", np.zeros(0, np.int64))
    names = {"ei_id": np.asarray(ids)[candidate], "rank": np.asarray(rank)[candidate]}
    table = pd.DataFrame(names | {name: ions.get(name, []) for name in ("ion", "mz", "intensity")})
    return table.sort_values(["ei_id", "rank"], kind="stable", ignore_index=True)


def verdicts(
    spectra: pd.DataFrame, candidates: pd.DataFrame, absent: Doubles, min_probability: float
) -> Columns:
    """Return each spectrum's formula if it is likely enough, or else the reason that it is not.

    A method with no probabilities has NaN for them, and states each first candidate.
    """
    has_candidate = spectra["candidates"].to_numpy() > 0
    first = candidates[candidates["rank"] == 1]
    formula, probability = np.full(len(spectra), "", object), np.full(len(spectra), np.nan)
    formula[has_candidate] = first["neutral_formula"].to_numpy(object)
    if "probability" in first:
        probability[has_candidate] = first["probability"]
    is_unlikely = probability < min_probability
    reason = np.select(
        [~has_candidate, is_unlikely & (absent >= 1 - probability - absent), is_unlikely],
        ["no candidate", "the molecular ion seems absent", "several formulas fit"],
        "",
    )
    return {
        "formula": np.where(reason == "", formula, "").tolist(),
        "probability": probability,
        "probability_absent": absent,
        "reason": reason.tolist(),
    }
