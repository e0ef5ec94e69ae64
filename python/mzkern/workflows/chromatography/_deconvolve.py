"""From one run to its compounds."""

import dataclasses
import math
import warnings
from collections.abc import Mapping
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray

from mzkern._arguments import as_choice, as_number
from mzkern._core import chromatography as _native
from mzkern._errors import MzkernWarning
from mzkern._runtime import resolve_threads
from mzkern._segments import expand, offsets_of
from mzkern._typing import Doubles, Integers
from mzkern.annotation import Tolerance, choose_tolerance, relate, relative_candidates
from mzkern.signals import IonTraces, Run, SparseTraces
from mzkern.signals.noise import FWHM_PER_SIGMA
from mzkern.workflows.chromatography._compounds import Compounds, quality_of
from mzkern.workflows.chromatography._points import Points, as_timed_traces
from mzkern.workflows.chromatography._survey import Conditions, survey

Ionisation = Literal["auto", "soft", "ei"]
IONISATIONS: tuple[Ionisation, ...] = get_args(Ionisation)
DEFAULT_MIN_QUALITY = 0.5
_DIGITS, _MZ_DECIMALS, _TIME_DECIMALS = 7, 6, 4
# A 15N peak that is not resolved pulls that of 13C off. Like shapes make up for the wider search.
_UNRESOLVED_ISOTOPES, _WIDEST_PPM = 1.5, 25.0
_FEWEST_SCANS_A_WIDTH = 3
# A whole chromatogram has so many places with a peak, and is so many sigmas long.
_WHOLE_PLACES, _WHOLE_SIGMAS = 6, 80


def deconvolve(
    run_or_traces: Run | IonTraces | SparseTraces,
    *,
    peak_width: float | None = None,
    ionisation: Ionisation = "auto",
    min_quality: float = DEFAULT_MIN_QUALITY,
    threads: int | None = None,
) -> Compounds:
    """Resolve an LC-MS or GC-MS run into compounds, each with a profile and a spectrum.

    Width, baseline and noise come from the data; ``metadata`` of the result holds them.

    Args:
        peak_width: The typical width at half height, in seconds.
        ionisation: "ei" if compounds share most of their ions, "soft" if they have adducts.
            By default it is told from the tallest spectra.
        min_quality: Leave out compounds below this quality, which runs from 0 to 1.
        threads: How many threads to use; the result does not depend on it.

    Raises:
        ValueError: The run has no time axis, or no ion at all. A blank gives no compounds.
    """
    as_choice(ionisation, "ionisation", IONISATIONS)
    if as_number(min_quality, "min_quality", minimum=0) > 1:
        raise ValueError(f"min_quality must be at most 1, not {min_quality:g}")
    threads = resolve_threads(threads)
    if peak_width is not None:
        as_number(peak_width, "peak_width", above=0)
    traces = as_timed_traces(run_or_traces)
    unit = float(traces.intensity.max())
    points, tolerance = Points.of(traces, unit), choose_tolerance(traces)

    conditions, _ = survey(points, sigma=_sigma_in_scans(peak_width, traces.axis))
    if ionisation != "auto":
        conditions = dataclasses.replace(conditions, fragments=ionisation == "ei")
    found = _native.deconvolve(
        points.for_kernel(conditions.skew),
        points.scan_count,
        vars(conditions),
        *_relatives(traces, tolerance, adducts=not conditions.fragments),
        threads,
    )
    kept = np.flatnonzero(quality_of(found["clarities"]) >= min_quality)
    metadata = {
        **_describe(conditions, traces.axis, unit),
        "below_min_quality": len(found["clarities"]) - len(kept),
        "reading": dict(traces.metadata),
    }
    compounds = _gather(found, kept, traces, points, unit, tolerance, metadata)
    _warn_of_doubts(compounds, conditions)
    return dataclasses.replace(compounds, name=getattr(run_or_traces, "name", ""))


def is_whole_chromatogram(traces: IonTraces) -> bool:
    """Tell quickly whether traces hold many narrow peaks along time, and not a single cluster."""
    if traces.seconds() is None or traces.axis_name not in ("time", "retention time"):
        return False
    try:
        sparse = as_timed_traces(traces)
    except ValueError:
        return False
    conditions, peaks = survey(Points.of(sparse, float(sparse.intensity.max())))
    is_long = len(traces.axis) >= _WHOLE_SIGMAS * conditions.sigma
    return is_long and len(peaks.places(4 * conditions.sigma)) >= _WHOLE_PLACES


def _scan_seconds(axis: Doubles) -> float:
    steps = np.diff(axis)
    return float(np.median(steps[steps > 0]))


def _sigma_in_scans(peak_width: float | None, axis: Doubles) -> float | None:
    if peak_width is None:
        return None
    if peak_width > np.ptp(axis):
        raise ValueError(
            f"peak_width must be within the run's {np.ptp(axis):g} s, not {peak_width:g} s"
        )
    return min(peak_width / _scan_seconds(axis), len(axis)) / FWHM_PER_SIGMA


def _widened(tolerance: Tolerance) -> Tolerance:
    if not tolerance.is_accurate:
        return tolerance
    return Tolerance(_UNRESOLVED_ISOTOPES * tolerance.ppm, tolerance.da)


def _relatives(
    traces: SparseTraces, tolerance: Tolerance, *, adducts: bool
) -> tuple[Integers, Integers]:
    """List for each ion those whose isotope or adduct it may be."""
    mz, polarity = traces.mz, traces.polarity or "positive"
    if tolerance.is_accurate:  # an ion's m/z over the whole run is only as good as its window
        ppm = max(_widened(tolerance).ppm, min(traces.metadata.get("ppm") or 0, _WIDEST_PPM))
        tolerance = Tolerance(ppm, tolerance.da)
    light, heavy = relative_candidates(mz, tolerance, polarity, adducts=adducts)
    if tolerance.is_accurate:  # then a match is rare enough to count both ways
        light, heavy = np.append(light, heavy), np.append(heavy, light)
    order = np.argsort(heavy, kind="stable")
    return offsets_of(heavy[order], len(mz)).astype(np.int64), light[order].astype(np.int64)


def _describe(conditions: Conditions, axis: Doubles, unit: float) -> dict[str, Any]:
    step = _scan_seconds(axis)
    return {
        "peak_width_s": FWHM_PER_SIGMA * conditions.sigma * step,
        "ionisation": "ei" if conditions.fragments else "soft",
        "noise_floor": conditions.floor * unit,
        "noise_gain": conditions.gain * unit,
        "relative_noise": conditions.flicker,
        "shape_misfit": conditions.misfit,
        "detection_limit": conditions.limit * unit,
        "clipped_from": conditions.ceiling * unit if math.isfinite(conditions.ceiling) else None,
        "skew_s_per_mz": conditions.skew * step,
    }


def _gather(
    found: Mapping[str, NDArray[Any]],
    kept: Integers,
    traces: SparseTraces,
    points: Points,
    unit: float,
    tolerance: Tolerance,
    metadata: Mapping[str, Any],
) -> Compounds:
    """Put the kernel's arrays for the compounds that are kept into the run's own units."""
    from scipy.sparse import csc_array, csr_array

    count, scans, ions = len(kept), len(traces.axis), len(traces.mz)
    starts = found["profile_starts"]
    compound, at = expand(starts[kept], starts[kept + 1])
    rows = at + (found["first_scans"][kept] - starts[kept])[compound]
    values = found["profiles"][at].astype(np.float64)
    profiles = csc_array((values, rows, offsets_of(compound, count)), shape=(scans, count))

    compound, at = expand(found["spectrum_starts"][kept], found["spectrum_starts"][kept + 1])
    heights = _rounded(found["heights"][at].astype(np.float64) * unit)
    ion_mz = found["mz"][at].round(_MZ_DECIMALS)
    spectra = csr_array((heights, found["ions"][at], offsets_of(compound, count)), (count, ions))
    relations = relate(
        ion_mz,
        heights,
        compound,
        tolerance=_widened(tolerance),
        polarity=traces.polarity or "positive",
        adducts=metadata["ionisation"] == "soft",
    )

    def seconds(scan: Doubles) -> Doubles:
        return np.interp(scan, np.arange(scans), traces.axis).round(_TIME_DECIMALS)

    centres, half = found["centres"][kept].astype(np.float64), found["widths"][kept] / 2
    net = np.multiply(points.intensity, unit, out=points.intensity)
    return Compounds(
        traces.mz,
        traces.axis,
        profiles,
        spectra,
        signal=csc_array((net, points.scans, points.starts.astype(np.int32)), shape=(scans, ions)),
        apex=seconds(centres),
        width=seconds(centres + half) - seconds(centres - half),
        signal_to_noise=found["clarities"][kept].astype(np.float64),
        ion_mz=ion_mz,
        annotations=tuple(relations.annotations),
        clipped=found["clipped"][at].astype(np.bool_),
        polarity=traces.polarity,
        metadata={**metadata, "tolerance_ppm": tolerance.ppm, "tolerance_da": tolerance.da},
    )


def _rounded(values: Doubles) -> Doubles:
    """Drop the digits that single precision made up, so that the tables are fit to read."""
    exponents = _DIGITS - 1 - np.floor(np.log10(values))
    up, down = 10 ** np.maximum(exponents, 0), 10 ** np.maximum(-exponents, 0)
    return np.asarray(np.rint(values * up / down) * down / up)


def _warn_of_doubts(compounds: Compounds, conditions: Conditions) -> None:
    doubts = []
    if not len(compounds):
        doubts.append("no chromatographic peak stands clear of the noise, so there is no compound")
    elif (scans := FWHM_PER_SIGMA * conditions.sigma) < _FEWEST_SCANS_A_WIDTH:
        doubts.append(
            f"peaks are only {scans:.1f} scans wide, so compounds that elute together are hard to "
            "tell apart, and areas are rough"
        )
    for doubt in doubts:
        warnings.warn(doubt, MzkernWarning, stacklevel=3)
