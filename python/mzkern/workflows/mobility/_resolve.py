"""The workflow from a drift x m/z matrix to components: notch, resolve, measure, assign."""

import dataclasses
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mzkern._arguments import as_choice, as_integer, as_number
from mzkern._errors import MzkernWarning
from mzkern._runtime import resolve_threads
from mzkern._typing import Doubles
from mzkern.signals import IonTraces
from mzkern.workflows.mobility import _precursors, _windows
from mzkern.workflows.mobility._measures import negative_share, spline_apex
from mzkern.workflows.mobility._results import Component, DriftPeak, Resolution, Window
from mzkern.workflows.mobility._shapes import MOST_SPECIES, ShapeFit, fit_shapes
from mzkern.workflows.mobility._solvers import METHODS, Method, Solution, solve
from mzkern.workflows.mobility._windows import FEWEST_BINS, IonPeaks, Notch, bin_width

_DRIFT_NAME = re.compile(r"drift|mobilit|arrival|k0|ccs|\b(dt|at|bins?)\b", re.IGNORECASE)
_SLOW_UNITS = ("s", "min", "h", "nm")


def resolve(
    traces: IonTraces,
    *,
    low_energy: IonTraces | None = None,
    windows: Sequence[Sequence[float]] | None = None,
    n_components: int | None = None,
    method: Method = "auto",
    offset: float = 0.03,
    peak_sigma: float | None = None,
    callback: Callable[[int, int], object] | None = None,
    threads: int | None = None,
) -> Resolution:
    """Resolve species that drift together into their own profiles and spectra.

    Args:
        traces: Drift bins x channels, at high collision energy if there are two.
        low_energy: The precursors. Their apexes place the windows, and components are assigned
            to them. Its bins and channels need not be those of ``traces``.
        windows: ``(low, high)`` pairs on the axis of ``traces``, ends included. By default,
            8 sigma around every ion's apex, joined where they overlap.
        n_components: In each window. By default, as many as the data supports.
        method: ``"simplisma"`` is the paper's; ``"als"`` fits free profiles that are non-negative
            and unimodal; ``"shapes"`` learns one peak shape, and also resolves crowded windows.
            ``"auto"`` chooses for each window.
        offset: SIMPLISMA's noise level, as a share of the largest mean intensity.
        peak_sigma: The sigma of a single species, from a standard, in the unit of the axis. Peaks
            are flagged as too wide against it, or else against the median species of their window.
        callback: Called after each window with how many are done, and how many there are.
        threads: How many threads to use; see ``runtime_info``.
    """
    high = as_drift_traces(traces, "traces")
    low = None if low_energy is None else as_drift_traces(low_energy, "low_energy")
    if low is not None:
        check_same_unit(low, "low_energy", high)
    analysis = _Analysis(
        high,
        low,
        count=None if n_components is None else as_integer(n_components, "n_components", minimum=1),
        method=as_choice(method, "method", METHODS),
        offset=as_number(offset, "offset", minimum=0),
        peak_sigma=None if peak_sigma is None else as_number(peak_sigma, "peak_sigma", above=0),
        threads=resolve_threads(threads),
        ion_peaks=_windows.find_ion_peaks(low or high),
    )
    notches = analysis.find_notches() if windows is None else _windows.given_notches(windows, high)
    for notch in notches:
        analysis.check_count(notch)
    for done, notch in enumerate(notches, start=1):
        if not analysis.add_window(notch) and windows is not None:
            raise ValueError(f"{analysis.name_of(notch)} holds no peak above the noise")
        if callback is not None:
            callback(done, len(notches))
    return analysis.result()


def as_drift_traces(traces: IonTraces, name: str) -> IonTraces:
    """Check that the axis is one of mobility; return float64 along a rising axis, gaps as 0."""
    if not isinstance(traces, IonTraces):
        raise TypeError(f"{name} must be IonTraces, not {type(traces).__name__}")
    is_other = traces.axis_unit in _SLOW_UNITS or traces.pixels is not None
    if is_other and not _DRIFT_NAME.search(traces.axis_name):
        raise ValueError(
            f"there is no ion mobility data: the axis of {name} is '{traces.axis_title}', "
            "not one such as 'drift time (ms)'"
        )
    bins, channels = traces.intensity.shape
    if bins < FEWEST_BINS or not channels:
        raise ValueError(
            f"{name} must have at least {FEWEST_BINS} drift bins and one channel, "
            f"but has {bins} and {channels}"
        )
    if not np.all(np.diff(traces.axis) > 0):
        traces = traces.take(scans=np.argsort(traces.axis, kind="stable"))
    if not (np.all(np.diff(traces.axis) > 0) and np.isfinite(traces.axis).all()):
        raise ValueError(f"the drift times of {name} must be finite and must not repeat")
    intensity = np.asarray(traces.intensity, dtype=np.float64)
    if not np.isfinite(intensity.sum()):
        if np.isinf(intensity).any():
            raise ValueError(f"the intensities of {name} must not be infinite")
        intensity = np.nan_to_num(intensity)
    return dataclasses.replace(traces, intensity=intensity)


def check_same_unit(other: IonTraces, name: str, traces: IonTraces) -> None:
    """Refuse an axis that cannot be compared with that of ``traces``."""
    if other.axis_unit and traces.axis_unit and other.axis_unit != traces.axis_unit:
        raise ValueError(f"{name} is in {other.axis_unit}, but the data is in {traces.axis_unit}")


@dataclass
class _Analysis:
    """The settings of one call, and the results of its windows so far."""

    high: IonTraces
    low: IonTraces | None
    count: int | None
    method: Method
    offset: float
    peak_sigma: float | None
    threads: int
    ion_peaks: IonPeaks
    windows: list[Window] = dataclasses.field(default_factory=list)
    components: list[Component] = dataclasses.field(default_factory=list)
    peaks: list[DriftPeak] = dataclasses.field(default_factory=list)
    profiles: list[Doubles] = dataclasses.field(default_factory=list)
    spectra: list[Doubles] = dataclasses.field(default_factory=list)

    def name_of(self, notch: Notch) -> str:
        axis = self.high.axis[notch.rows]
        return f"the window {axis[0]:g} to {axis[-1]:g}"

    def shift_in(self, rows: slice) -> float:
        if self.low is None:
            return 0.0
        return _windows.measure_shift(self.high, self.low, self.ion_peaks, rows)

    def find_notches(self) -> list[Notch]:
        axis = (self.low or self.high).axis
        return _windows.notches_around(
            axis[self.ion_peaks.bins] - self.shift_in(slice(None)),
            self.ion_peaks.sigma * bin_width(axis),
            self.high,
            may_cut=self.count is None,
        )

    def check_count(self, notch: Notch) -> None:
        bins = len(self.high.axis[notch.rows])
        if self.count is not None and self.count > bins:
            raise ValueError(
                f"{self.count} components are more than the {bins} bins of {self.name_of(notch)}"
            )
        if self.count is not None and self.count > MOST_SPECIES:
            raise ValueError(f"{self.count} components are past the limit of {MOST_SPECIES}")

    def add_window(self, notch: Notch) -> bool:
        """Resolve one window, and tell whether it held anything."""
        matrix, axis = self.high.intensity[notch.rows], self.high.axis[notch.rows]
        if (shapes := fit_shapes(matrix, self.count, notch.narrowest, self.threads)) is None:
            return False
        if self.count is not None and self.count > shapes.found:
            held = "a single species" if shapes.found == 1 else f"only {shapes.found} species"
            warnings.warn(
                f"{self.name_of(notch)} seems to hold {held}; "
                f"the forced split into {self.count} gives components that may not be real",
                MzkernWarning,
                stacklevel=3,
            )
        solution = solve(matrix[:, shapes.channels], shapes, self.method, self.offset, self.threads)
        apexes = np.array([spline_apex(axis, profile) for profile in solution.profiles.T])
        own = [k for k in np.argsort(apexes) if notch.core[0] <= apexes[k] < notch.core[1]]
        if not own:
            return False

        window = self._describe(notch, shapes, solution)
        shift = window.shift or 0.0
        peaks = _precursors.measure_peaks(
            self.low or self.high,
            self.ion_peaks,
            (window.low + shift, window.high + shift),
            shapes,
            window=window.window,
            standard_sigma=self.peak_sigma,
        )
        intensities = np.zeros((len(apexes), matrix.shape[1]))
        intensities[:, shapes.channels] = solution.spectra * solution.profiles.sum(axis=0)[:, None]
        precursors = _precursors.choose_precursors(
            peaks if self.low else [], apexes + shift, intensities, self.high.mz, window.sigma
        )
        self.windows.append(window)
        self.peaks += [peak for peak in peaks if notch.core[0] <= peak.apex - shift < notch.core[1]]
        for k in own:
            self._add_component(
                notch, solution.profiles[:, k], intensities[k], apexes[k], precursors[k]
            )
        return True

    def _describe(self, notch: Notch, shapes: ShapeFit, solution: Solution) -> Window:
        matrix, axis = self.high.intensity[notch.rows], self.high.axis[notch.rows]
        residual = matrix.copy()
        residual[:, shapes.channels] -= solution.profiles @ solution.spectra
        return Window(
            window=len(self.windows) + 1,
            low=float(axis[0]),
            high=float(axis[-1]),
            method=solution.method,
            reason=solution.reason,
            n_found=shapes.found,
            lack_of_fit=float(100 * np.linalg.norm(residual) / np.linalg.norm(matrix)),
            sigma=shapes.sigma * bin_width(axis),
            asymmetry=shapes.calibration.shape.asymmetry,
            gain=shapes.calibration.noise.gain,
            saturated=shapes.calibration.saturation.broadening > 0,
            shift=None if self.low is None else self.shift_in(notch.rows),
        )

    def _add_component(
        self, notch: Notch, shape: Doubles, spectrum: Doubles, apex: float, precursor: float | None
    ) -> None:
        total = float(spectrum.sum())
        profile = np.zeros(len(self.high.axis))
        profile[notch.rows] = shape * (total / (shape.sum() or 1.0))
        self.profiles.append(profile)
        self.spectra.append(spectrum / (total or 1.0))
        self.components.append(
            Component(
                component=len(self.components) + 1,
                window=self.windows[-1].window,
                apex=float(apex),
                intensity=total,
                base_peak_mz=float(self.high.mz[spectrum.argmax()]),
                precursor_mz=precursor,
                negative=max(negative_share(shape), negative_share(spectrum)),
                truncated=bool(max(shape[0], shape[-1]) > shape.max() / 2),
                method=self.windows[-1].method,
            )
        )

    def result(self) -> Resolution:
        if not self.windows:
            raise ValueError("no ion has a drift peak that stands above the noise")
        return Resolution(
            self.high,
            self.low,
            tuple(self.windows),
            tuple(self.components),
            tuple(self.peaks),
            np.stack(self.profiles, axis=1),
            np.stack(self.spectra),
        )
