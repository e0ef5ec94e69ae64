"""The chromatograms of selected ions or reactions (SIM, SRM), and their joining into traces."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mzkern._errors import InputError
from mzkern._typing import Booleans, Doubles
from mzkern.io.runs import _vocabulary as cv
from mzkern.io.runs._foreign import warn
from mzkern.io.runs._mzml_terms import TERMS, encoding_of, seconds_per_unit, spectrum_form
from mzkern.io.runs._records import ArrayForm, ArrayReader, inline_array
from mzkern.io.runs._xml import Batch, Params, as_int, parse_form
from mzkern.signals import MAX_VALUES, IonTraces, Polarity

_LONGEST_PAUSE = 3  # in a chromatogram's usual steps; across more, it was not being measured


class Chromatogram(NamedTuple):
    """One monitored ion, with its precursor if it is a product. Times are in seconds."""

    mz: float
    precursor_mz: float | None
    polarity: Polarity | None
    times: Doubles
    intensity: Doubles

    @property
    def label(self) -> str:
        return f"{self.precursor_mz:.7g} > {self.mz:.7g}" if self.precursor_mz else ""


def chromatograms_in(
    path: Path, batches: Iterable[Batch], read: ArrayReader = inline_array
) -> list[Chromatogram]:
    """Return the ion chromatograms of an mzML file, or none as soon as a mass spectrum shows."""
    found = []
    for batch in batches:
        for place, form in enumerate(batch.forms):
            params, *arrays = parse_form(form)
            try:
                if spectrum_form(params, arrays, {}):
                    return []
                if any(term in params for term in (*cv.ION_CHROMATOGRAMS, cv.PRODUCT_TARGET)):
                    found.append(_chromatogram(params, arrays, batch, place, read))
            except ValueError as error:
                if "spectrum" in params:
                    return []  # reading the scans will name the fault
                name = batch.texts[place][0]
                raise InputError(f"{path}: chromatogram {name!r}: {error}") from None
    if unnamed := sum(not one.mz for one in found):
        warn(path, f"{unnamed} of {len(found)} chromatograms give no m/z, and are left out")
    return [one for one in found if one.mz]


def _chromatogram(
    params: Params, arrays: list[Params], batch: Batch, place: int, read: ArrayReader
) -> Chromatogram:
    numbers = dict(zip(TERMS.numbers, batch.numbers[place], strict=True))
    length = as_int(numbers["@defaultArrayLength"] or 0.0, "array length")
    values = {cv.TIME_ARRAY: np.empty(0), cv.INTENSITY_ARRAY: np.empty(0)}
    for number, array in enumerate(arrays):
        for term in values.keys() & array.keys():
            form = ArrayForm(number, term, array, encoding_of)
            values[term] = read(form, batch, batch.first_arrays[place] + number, length) * (
                seconds_per_unit(array[term]) if term == cv.TIME_ARRAY else 1.0
            )
    times, intensity = values.values()
    if len(times) != len(intensity) or not np.isfinite(times).all():
        raise ValueError(f"its {len(times)} times do not fit its {len(intensity)} intensities")
    selected = numbers[cv.ISOLATION_TARGET] or numbers[cv.SELECTED_MZ]
    mz = numbers[cv.PRODUCT_TARGET] or selected or 0.0
    precursor = selected if numbers[cv.PRODUCT_TARGET] else None
    signs: dict[str, Polarity] = {cv.POSITIVE: "positive", cv.NEGATIVE: "negative"}
    polarity = next((sign for term, sign in signs.items() if term in params), None)
    return Chromatogram(mz, precursor, polarity, times, intensity)


def traces_of(chromatograms: list[Chromatogram]) -> IonTraces:
    """Put chromatograms on one axis. Each has its own times, since ions are measured in turn."""
    ordered = []
    for one in chromatograms:
        order = np.argsort(one.times, kind="stable")
        ordered.append(one._replace(times=one.times[order], intensity=one.intensity[order]))
    axis = np.empty(0)
    for one in sorted(ordered, key=lambda one: -len(one.times)):
        axis = np.sort(np.append(axis, one.times[~_is_covered(one.times, axis, _step(one.times))]))
    if not 0 < len(axis) * len(ordered) <= MAX_VALUES:
        raise ValueError(f"its {len(ordered):,} chromatograms have {len(axis):,} times in all")
    matrix = np.zeros((len(axis), len(ordered)))
    for column, one in zip(matrix.T, ordered, strict=True):
        measured = _is_covered(axis, one.times, _step(one.times))
        if measured.any():
            column[measured] = np.interp(axis[measured], one.times, one.intensity)
    polarities = {one.polarity for one in ordered}
    return IonTraces(
        np.array([one.mz for one in ordered]),
        axis,
        matrix,
        tuple(one.label for one in ordered),
        polarity=polarities.pop() if len(polarities) == 1 else None,
        metadata={"chromatograms": len(ordered)},
    )


def _step(times: Doubles) -> float:
    return float(np.median(np.diff(times))) if len(times) > 1 else 0.0


def _is_covered(wanted: Doubles, times: Doubles, step: float) -> Booleans:
    """Mark the wanted times that lie within a step of ``times``, or in a short gap between two."""
    padded = np.concatenate([[-np.inf], times, [np.inf]])
    place = np.searchsorted(padded, wanted)
    before, after = wanted - padded[place - 1], padded[place] - wanted
    is_near = (np.minimum(before, after) < step) | (after == 0)
    covered: Booleans = is_near | (before + after <= _LONGEST_PAUSE * step)
    return covered
