"""How far a measured difference of two m/z values may lie from the exact one."""

from dataclasses import dataclass
from typing import TypeVar, cast

import numpy as np

from mzkern._typing import Doubles
from mzkern.signals import IonTraces, SparseTraces

_Mz = TypeVar("_Mz", float, Doubles)

# Calibration errors mostly cancel in a difference. At low m/z a ToF still errs by over 1 mDa.
_DIFFERENCE_PPM = 5.0
_DIFFERENCE_DA = 0.0015
_UNIT_RESOLUTION_DA = 0.3
# Beyond this, so many ions lie at any given distance that a match says nothing by itself.
_ACCURATE_DA = 0.02
_GAIN_OF_AVERAGING = 0.25  # an ion's mean m/z errs far less than its centroid in one scan
_ROUNDING_ERRORS = {1: _UNIT_RESOLUTION_DA, 2: 0.015}  # by the number of decimals
_FEWEST_GAPS = 50  # a short list of isotopes lies 1 apart at any resolution


@dataclass(frozen=True)
class Tolerance:
    """The larger of a relative and an absolute tolerance."""

    ppm: float
    da: float

    def at(self, mz: _Mz) -> _Mz:
        return cast("_Mz", np.maximum(self.ppm * 1e-6 * mz, self.da))

    @property
    def is_accurate(self) -> bool:
        return self.da <= _ACCURATE_DA


def choose_tolerance(traces: IonTraces | SparseTraces) -> Tolerance:
    """Tell high from unit resolution, by how the traces were extracted or their m/z values lie."""
    extracted_ppm, extracted_da = (float(traces.metadata.get(key) or 0) for key in ("ppm", "da"))
    da = max(_DIFFERENCE_DA, extracted_da, _rounding_error(traces.mz))
    if _has_one_ion_a_mass(traces.mz):
        da = _UNIT_RESOLUTION_DA
    ppm = max(_DIFFERENCE_PPM, _GAIN_OF_AVERAGING * extracted_ppm)
    return Tolerance(ppm, min(da, _UNIT_RESOLUTION_DA))


def _rounding_error(mz: Doubles) -> float:
    """Return what a table's few decimals can cost a difference of two values."""
    for decimals, error in _ROUNDING_ERRORS.items():
        if np.allclose(mz, mz.round(decimals), rtol=0, atol=1e-9):
            return error
    return 0.0


def _has_one_ion_a_mass(mz: Doubles) -> bool:
    """Tell whether most nominal masses have an ion, and none has two."""
    gaps = np.diff(np.sort(mz))
    if len(gaps) < _FEWEST_GAPS or gaps.min() < _UNIT_RESOLUTION_DA:
        return False
    return bool(np.median(np.abs(gaps - 1)) < _UNIT_RESOLUTION_DA)
