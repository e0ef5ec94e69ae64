"""What the ambient workflow returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mzkern._display import ShownAsTable
from mzkern._typing import Booleans, Doubles, Floats, Integers
from mzkern.correlation import Correlation, correlograms
from mzkern.signals import IonTraces, PeakList, Polarity, Spectrum
from mzkern.workflows.ambient._chronograms import Chronograms
from mzkern.workflows.ambient._events import Event

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Choices:
    """The settings that were used, whether they were given or found."""

    reference_mz: float
    window_s: float
    lowpass_hz: float | None
    blank_s: tuple[float, float]  # its first and last scan
    scan_spacing_s: float
    resampled: bool
    min_scans: int
    polarity: Polarity  # taken as positive if the data do not say
    unit_resolution: bool
    own_noise: float | None  # the share by which like ions differ, if the grouping measured it
    blank_run: bool = False  # whether there was one


@dataclass(frozen=True, eq=False, repr=False)
class Group:
    """Ions that rise and fall together, and so probably come from one compound.

    Attributes:
        number: From 1, the group with the strongest ion first.
        ions: Indices into the result's ions, by rising m/z.
        main_ion: The index of the strongest ion that is no isotope.
        apex: When that ion's smoothed trace is highest, in seconds.
        spectrum: The ions' m/z, intensities and annotations.
        formula: The best formula for the main ion, if ``elements`` was given and one fits.
        symmetry_threshold: The index at which the group was split from another, if it was.
        probability: That the formula is right.
    """

    number: int
    ions: Integers
    main_ion: int
    apex: float
    spectrum: Spectrum
    formula: str = ""
    error_ppm: float | None = None
    symmetry_threshold: float | None = None
    probability: float | None = None

    def __repr__(self) -> str:
        return f"Group({self.number}, {len(self.ions)} ions, apex at {self.apex:g} s)"


@dataclass(frozen=True, eq=False, repr=False)
class AmbientResult(ShownAsTable):
    """A run, sorted into background and groups. Arrays have a value for each ion of ``traces``.

    Attributes:
        traces: The scans that were analysed, in time order and in seconds.
        intensity: The mean or the maximum over those scans.
        correlation: Each ion against the reference; lags are in seconds.
        reason: Why an ion is background; empty for the others.
        group: The number of the ion's group; 0 for background.
        annotation: The isotope, adduct or dimer that an ion is within its group, or empty.
        reference: The index of the reference ion.
        baseline: The level in the blank, above which areas are measured.
        sample_signal: A value a scan: the summed rise of the ions from which events were found.
    """

    traces: IonTraces
    intensity: Doubles
    correlation: Correlation
    reason: NDArray[np.str_]
    group: Integers
    annotation: tuple[str, ...]
    groups: tuple[Group, ...]
    events: tuple[Event, ...]
    reference: int
    choices: Choices
    baseline: Doubles | None = None
    sample_signal: Doubles | None = None

    def __repr__(self) -> str:
        removed = np.count_nonzero(self.background)
        return (
            f"AmbientResult({len(self.mz)} ions, {removed} background, {len(self.groups)} groups)"
        )

    @property
    def mz(self) -> Doubles:
        return self.traces.mz

    @property
    def background(self) -> Booleans:
        return np.asarray(self.reason != "")

    def sample_spectrum(self) -> PeakList:
        """Return the spectrum without its background."""
        return PeakList(self.mz, self.intensity, self.annotation).take(~self.background)

    def areas(self, event: Event | None = None) -> Doubles:
        """Return each ion's intensity x seconds above its baseline, in one event.

        Without one, from the first event to the run's end, since a weak ion may come by itself.
        """
        time = self.traces.axis
        start = (event or self.events[0]).start if event or self.events else time[0]
        scans = slice(
            *np.searchsorted(time, [start, np.nextafter(event.end if event else time[-1], np.inf)])
        )
        seconds = np.gradient(time)[scans]
        total = seconds.astype(self.traces.intensity.dtype) @ self.traces.intensity[scans]
        baseline = 0.0 if self.baseline is None else self.baseline
        return np.asarray(np.maximum(total - baseline * seconds.sum(), 0), np.float64)

    def correlograms(self, ions: ArrayLike) -> tuple[Floats, Floats]:
        """Return the lags in seconds, and a column of correlations for each index in ``ions``."""
        run = Chronograms(self.mz, self.traces.axis, self.traces.intensity)
        picked = np.arange(len(self.mz))[np.atleast_1d(ions)]
        reference = run.resampled(np.array([self.reference]))[:, 0]
        lowpass = self.choices.lowpass_hz
        return correlograms(run.resampled(picked), reference, dt=run.dt, lowpass=lowpass)

    def to_frame(self) -> "pd.DataFrame":
        """Return a row an ion. Background ions have no group."""
        import pandas as pd

        return pd.DataFrame(ion_columns(self)).astype({"group": "Int64"})

    def groups_frame(self) -> "pd.DataFrame":
        """Return a row a group, which describes its main ion."""
        import pandas as pd

        return pd.DataFrame(group_columns(self))


# The tables as plain columns, since importing pandas takes longer than analysing a run.


def ion_columns(result: AmbientResult) -> dict[str, Any]:
    return {
        "mz": result.mz,
        "intensity": result.intensity,
        "lag_s": result.correlation.lag,
        "peak": result.correlation.peak,
        "pearson": result.correlation.pearson,
        "symmetry_index": result.correlation.symmetry_index,
        "background": result.background,
        "reason": result.reason,
        "group": [number or None for number in result.group.tolist()],
        "annotation": result.annotation,
        **({"label": result.traces.labels} if any(result.traces.labels) else {}),
        "area": result.areas(),
    }


def group_columns(result: AmbientResult) -> dict[str, Any]:
    groups = result.groups
    main = [group.main_ion for group in groups]
    return {
        "group": [group.number for group in groups],
        "ions": [len(group.ions) for group in groups],
        "mz": result.mz[main],
        "intensity": result.intensity[main],
        "lag_s": result.correlation.lag[main],
        "apex_s": [group.apex for group in groups],
        "annotation": [result.annotation[ion] for ion in main],
        "formula": [group.formula for group in groups],
        "error_ppm": np.array([group.error_ppm for group in groups], dtype=float),
        "symmetry_threshold": np.array([group.symmetry_threshold for group in groups], dtype=float),
        "probability": np.array([group.probability for group in groups], dtype=float),
    }


def event_columns(result: AmbientResult) -> dict[str, Any]:
    return {
        "event": range(1, len(result.events) + 1),
        "start_s": [event.start for event in result.events],
        "apex_s": [event.apex for event in result.events],
        "end_s": [event.end for event in result.events],
    }
