"""Resolves one window after another, and gathers the components."""

import dataclasses
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from mzkern._errors import MzkernWarning
from mzkern._typing import Doubles
from mzkern.signals import IonTraces
from mzkern.workflows.mobility import _precursors, _windows
from mzkern.workflows.mobility._components import OVERLAPPING
from mzkern.workflows.mobility._measures import negative_share, spline_apex
from mzkern.workflows.mobility._results import Component, DriftPeak, Resolution, Window
from mzkern.workflows.mobility._shapes import MOST_SPECIES, ShapeFit, fit_shapes
from mzkern.workflows.mobility._solvers import Method, Solution, solve
from mzkern.workflows.mobility._windows import IonPeaks, Notch, bin_width


def _nearest_other(apexes: Doubles, own: int, sigma: float, first: int) -> int | None:
    """Return the number, from ``first``, of the nearest other apex if its peak overlaps."""
    distances = np.where(np.arange(len(apexes)) == own, np.inf, np.abs(apexes - apexes[own]))
    return first + int(distances.argmin()) if distances.min() < OVERLAPPING * sigma else None


@dataclass
class Analysis:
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
        if (
            shapes := fit_shapes(matrix, self.high.mz, self.count, notch.narrowest, self.threads)
        ) is None:
            return False
        if self.count is not None and self.count > shapes.found:
            held = "a single species" if shapes.found == 1 else f"only {shapes.found} species"
            warnings.warn(
                f"{self.name_of(notch)} seems to hold {held}; "
                f"the forced split into {self.count} gives components that may not be real",
                MzkernWarning,
                stacklevel=3,
            )
        solution = solve(
            matrix[:, shapes.channels],
            self.high.mz[shapes.channels],
            shapes,
            self.method,
            self.offset,
            self.threads,
        )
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
        # Free solvers give their components in any order, and ``shapes`` by position.
        ranks, first = np.argsort(np.argsort(apexes)), len(self.components) + 1
        for k in own:
            self._add_component(
                notch,
                solution.profiles[:, k],
                intensities[k],
                apex=float(apexes[k]),
                precursor_mz=precursors[k],
                confidence=round(float(shapes.confidences[ranks[k]]), 3),
                split_from=_nearest_other(apexes[own], own.index(k), window.sigma, first),
                apex_error=float(shapes.position_errors[ranks[k]]) * bin_width(axis),
            )
        return True

    def _describe(self, notch: Notch, shapes: ShapeFit, solution: Solution) -> Window:
        matrix, axis = self.high.intensity[notch.rows], self.high.axis[notch.rows]
        mz = self.high.mz[shapes.channels]
        delays = shapes.distortion.delays(np.array([mz.min(), mz.max()]))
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
            asymmetry=shapes.shape.asymmetry,
            gain=shapes.calibration.noise.gain,
            saturated=shapes.distortion.dead_time > 0,
            shift=None if self.low is None else self.shift_in(notch.rows),
            dead_time_loss=float(
                shapes.distortion.losses(np.array(matrix.max() - shapes.pedestal))
            ),
            arrival_spread=float(delays[1] - delays[0]) * bin_width(axis),
            scatter=shapes.scatter,
        )

    def _add_component(self, notch: Notch, shape: Doubles, spectrum: Doubles, **facts: Any) -> None:
        total = float(spectrum.sum())
        profile = np.zeros(len(self.high.axis))
        profile[notch.rows] = shape * (total / (shape.sum() or 1.0))
        self.profiles.append(profile)
        self.spectra.append(spectrum / (total or 1.0))
        self.components.append(
            Component(
                component=len(self.components) + 1,
                window=self.windows[-1].window,
                intensity=total,
                base_peak_mz=float(self.high.mz[spectrum.argmax()]),
                negative=max(negative_share(shape), negative_share(spectrum)),
                truncated=bool(max(shape[0], shape[-1]) > shape.max() / 2),
                method=self.windows[-1].method,
                **facts,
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
