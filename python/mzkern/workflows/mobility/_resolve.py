"""The workflow from a drift x m/z matrix to components: notch, resolve, measure, assign."""

import dataclasses
import re
from collections.abc import Callable, Sequence

import numpy as np

from mzkern._arguments import as_choice, as_integer, as_number
from mzkern._runtime import resolve_threads
from mzkern.signals import IonTraces
from mzkern.workflows.mobility import _windows
from mzkern.workflows.mobility._analysis import Analysis
from mzkern.workflows.mobility._mass_peaks import MassPeaks
from mzkern.workflows.mobility._results import Resolution
from mzkern.workflows.mobility._solvers import METHODS, Method
from mzkern.workflows.mobility._windows import FEWEST_BINS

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
    # The points of one mass peak saturate unequally, so apart they would look like several species.
    mass_peaks = MassPeaks.find(high)
    ions = mass_peaks.pool(high) if mass_peaks else high
    precursors = found.pool(low) if low and (found := MassPeaks.find(low)) else low
    analysis = Analysis(
        ions,
        precursors,
        count=None if n_components is None else as_integer(n_components, "n_components", minimum=1),
        method=as_choice(method, "method", METHODS),
        offset=as_number(offset, "offset", minimum=0),
        peak_sigma=None if peak_sigma is None else as_number(peak_sigma, "peak_sigma", above=0),
        threads=resolve_threads(threads),
        ion_peaks=_windows.find_ion_peaks(precursors or ions),
    )
    notches = analysis.find_notches() if windows is None else _windows.given_notches(windows, high)
    for notch in notches:
        analysis.check_count(notch)
    for done, notch in enumerate(notches, start=1):
        if not analysis.add_window(notch) and windows is not None:
            raise ValueError(f"{analysis.name_of(notch)} holds no peak above the noise")
        if callback is not None:
            callback(done, len(notches))
    return _on_given_channels(analysis.result(), high, low, mass_peaks)


def _on_given_channels(
    result: Resolution, high: IonTraces, low: IonTraces | None, mass_peaks: MassPeaks | None
) -> Resolution:
    spectra = result.spectra
    if mass_peaks:
        spectra = np.array(
            [
                mass_peaks.spread(spectrum, high.intensity[profile != 0])
                for spectrum, profile in zip(spectra, result.profiles.T, strict=True)
            ]
        )
    return dataclasses.replace(
        result, traces=high, low_energy=low, spectra=spectra, mass_peaks=mass_peaks
    )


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
