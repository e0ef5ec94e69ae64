"""`mzkern formula` on an MSP or MGF file: each record is ranked with its own precursor."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mzkern._errors import MzkernWarning
from mzkern._progress import progress_bar
from mzkern.cli._searching import LIKELY
from mzkern.formula import Adduct

if TYPE_CHECKING:
    from mzkern.signals import Spectrum

_NAMED_FAILURES = 3


def rank_library(
    spectra: Sequence["Spectrum"], settings: dict[str, Any]
) -> tuple[dict[str, Any], str]:
    """Return the table of all records, and a line that sums it up. One that fails is left out."""
    from mzkern.annotation import rank_formulas

    tables, failures, likely = [], [], 0
    with progress_bar("ranking", len(spectra), "spectra") as progress:
        for number, spectrum in enumerate(spectra, start=1):
            try:
                ranked = rank_formulas(spectrum, **_settings_for(spectrum, settings))
            except ValueError as error:
                if len(spectra) == 1:
                    raise
                failures.append(f"record {number} ({spectrum.name}): {error}")
                continue
            is_precursor = ranked.peak == ranked.precursor
            likely += bool((ranked.probability[is_precursor] >= LIKELY).any())
            own = {"spectrum": np.full(len(ranked), number), "name": [spectrum.name] * len(ranked)}
            tables.append(ranked.to_columns() | {"precursor": is_precursor} | own)
            progress(number)
    if failures:
        shown = "; ".join(failures[:_NAMED_FAILURES])
        if not tables:
            raise ValueError(f"no record could be ranked: {shown}")
        message = f"{len(failures):,} of {len(spectra):,} records were left out: {shown}"
        warnings.warn(message, MzkernWarning, stacklevel=2)
    columns = _join(tables)
    summary = f"{len(columns['mz']):,} formulas for {len(tables):,} spectra"
    return columns, f"{summary}; {likely:,} precursors have a probability of {LIKELY} or more"


def _settings_for(spectrum: "Spectrum", settings: dict[str, Any]) -> dict[str, Any]:
    """Add the record's precursor and ion type, where the options give none."""
    own = _ion_of(spectrum)
    settings = {"precursor": spectrum.precursor_mz or None} | settings
    if not settings.keys() & {"adduct", "charge"}:
        if not own:
            raise ValueError("it states no adduct, charge or polarity; give --charge or --adduct")
        is_adduct = isinstance(own, Adduct)
        if is_adduct and settings["precursor"]:
            return settings | {"adduct": own}
        return settings | {"charge": _charge(own)}
    asked = [*settings.get("charge", ()), *map(Adduct, settings.get("adduct", ()))]
    if own and _charge(own) * _charge(asked[0]) < 0:
        raise ValueError("its polarity is not the one that was asked for")
    return settings


def _ion_of(spectrum: "Spectrum") -> Adduct | int:
    """Return the record's adduct, or else its charge, or 0."""
    try:
        return Adduct(spectrum.adduct)
    except ValueError:
        return spectrum.charge or {"positive": 1, "negative": -1}.get(spectrum.polarity or "", 0)


def _charge(ion: Adduct | int) -> int:
    return ion.charge if isinstance(ion, Adduct) else ion


def _join(tables: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Put tables end to end. A column of text that one lacks is empty there."""
    titles = dict.fromkeys(title for table in sorted(tables, key=len)[::-1] for title in table)

    def column(table: dict[str, Any], title: str) -> Any:
        values = table.get(title, [""] * len(table["mz"]))
        return np.array(values, dtype=object) if isinstance(values, list) else values

    return {title: np.concatenate([column(table, title) for table in tables]) for title in titles}
