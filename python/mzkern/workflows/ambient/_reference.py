"""The reference ion, and the window of lags that its trace implies."""

import warnings

import numpy as np

from mzkern._errors import MzkernWarning
from mzkern._typing import Booleans, Doubles, Floats
from mzkern.annotation import Tolerance
from mzkern.correlation import correlograms
from mzkern.workflows.ambient._blank_run import BlankRun
from mzkern.workflows.ambient._chronograms import Chronograms
from mzkern.workflows.ambient._rise import CLEAR_FOLD, FAINT_FOLD, RELATED_FOLD
from mzkern.workflows.ambient._sample import Sample

_NEAREST_LISTED = 3
# A calculated m/z meets the instrument's calibration error too, which a mass difference does not.
_CALIBRATION_PPM = 20.0
_MOST_DECIMALS = 4


def choose_reference(
    run: Chronograms, sample: Sample, other: BlankRun | None, usable: Booleans
) -> int:
    """Return the ion that the sample raises most."""
    if other is not None:
        own = other.exceeded & usable & (run.survey.scatter > 0)
        own &= sample.opens_with_sample | sample.rise.has_event(FAINT_FOLD)
        if not own.any():
            raise ValueError(
                f"no sample: no ion rises to {RELATED_FOLD:g} times its height in the blank run"
            )
        heights = sample.rise.height if sample.markers.any() else run.survey.top
        return int(np.argmax(np.where(own, heights, -np.inf)))
    if not sample.markers.any():
        raise ValueError(
            f"no sample event: between {run.time[0]:.1f} and {run.time[-1]:.1f} s no ion rises "
            "clearly above its blank level; give a blank run, or name a reference to go on anyway"
        )
    ion = int(np.argmax(np.where(sample.markers, sample.rise.height, -np.inf)))
    if not sample.rise.reaches(CLEAR_FOLD)[ion]:
        warnings.warn(
            f"the sample event is faint, and may be drift: no ion rises to {CLEAR_FOLD:g} times "
            "its blank level",
            MzkernWarning,
            stacklevel=3,
        )
    return ion


def given_reference(
    run: Chronograms,
    sample: Sample,
    heights: Doubles,
    usable: Booleans,
    wanted: float,
    tolerance: Tolerance,
) -> int:
    """Return the ion at ``wanted``, if its trace can serve."""
    ion = _find_ion(run.mz, heights, wanted, tolerance)
    name = f"reference m/z {run.mz[ion]:.4f}"
    if not usable[ion]:
        raise ValueError(f"{name} is seen in only {run.survey.seen[ion]:.0f} scans")
    if np.ptp(run.values[:, ion]) == 0:
        raise ValueError(f"{name} is constant")
    if not sample.rise.reaches(FAINT_FOLD)[ion] and not sample.is_steady:
        warnings.warn(
            f"{name} shows no sample event: it stays below {FAINT_FOLD:g} times its blank level, "
            "so it may be background",
            MzkernWarning,
            stacklevel=3,
        )
    return ion


def _find_ion(mz: Doubles, intensity: Doubles, wanted: float, tolerance: Tolerance) -> int:
    """Return the ion that a user means: 202.09 is the strongest one that rounds to it."""
    distance = np.abs(mz - wanted)
    decimals = next((d for d in range(_MOST_DECIMALS) if round(wanted, d) == wanted), None)
    rounding = 0.0 if decimals is None else 0.5 * 10.0**-decimals
    if (meant := np.flatnonzero(distance <= rounding)).size:
        return int(meant[intensity[meant].argmax()])
    nearest = np.argsort(distance, kind="stable")[:_NEAREST_LISTED]
    if distance[nearest[0]] <= max(tolerance.at(wanted), _CALIBRATION_PPM * 1e-6 * wanted):
        return int(nearest[0])
    listed = ", ".join(f"{mz[ion]:.4f}" for ion in nearest)
    raise ValueError(f"reference m/z {wanted} is not in the run; the nearest ions are {listed}")


def choose_window(trace: Floats, dt: float, lowpass: float | None) -> float:
    """Return the first zero of the autocorrelation, where the trace stops overlapping itself."""
    lags, values = correlograms(trace[:, None], 0, dt=dt, lowpass=lowpass, threads=1)
    later, values = lags[lags >= 0], values.ravel()[lags >= 0]
    if values.min() > 0:
        return float(later[-1])
    after = int(np.argmax(values <= 0))
    return float(np.interp(0, values[[after, after - 1]], later[[after, after - 1]]))
