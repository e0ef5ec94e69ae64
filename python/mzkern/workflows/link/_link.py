"""The entry point: checks the arguments, aligns the runs, and hands over to a method."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mzkern._arguments import as_choice, as_floats, as_integer, as_number
from mzkern._errors import MzkernWarning
from mzkern._runtime import resolve_threads
from mzkern._typing import Booleans
from mzkern.annotation import as_bounds
from mzkern.formula import ElementBounds
from mzkern.signals import Pseudospectra, Run
from mzkern.workflows.link import _default, _msdecipher
from mzkern.workflows.link._accuracy import (
    covering_ppm,
    measure_accuracy,
    require_accurate_mass,
    typical_ppm,
)
from mzkern.workflows.link._alignment import Alignment, from_standards, refine, require_overlap
from mzkern.workflows.link._classes import COMPOUND_CLASSES
from mzkern.workflows.link._peaks import Peaks
from mzkern.workflows.link._result import Links, tables
from mzkern.workflows.link._settings import IONISATIONS, Settings

if TYPE_CHECKING:
    import pandas as pd


class _Defaults(NamedTuple):
    classes: Sequence[ElementBounds]
    min_ei_peaks: int
    min_ci_peaks: int


_DEFAULTS = {
    "default": _Defaults(COMPOUND_CLASSES, 5, 1),
    "msdecipher": _Defaults(["C0-50 H0-50 N0-50 O0-50 S0-50 Si0-50 P0-50"], 20, 20),
}
_PUBLISHED_PPM = 3.0
_USUAL_RT_TOLERANCE = 0.05
_SPREADS_IN_TOLERANCE = 3.5
# Far wider than any instrument or shift that the methods can work with.
_MOST_PPM, _MOST_RT_TOLERANCE = 100.0, 5.0


def link_spectra(
    ei: Pseudospectra | pd.DataFrame,
    ci: Pseudospectra | pd.DataFrame,
    *,
    method: str = "default",
    ionisation: str = "methane",
    standards: ArrayLike | None = None,
    align: bool | None = None,
    recalibrate: bool = True,
    ppm: float | None = None,
    rt_tolerance: float | None = None,
    elements: ElementBounds | None = None,
    min_ei_peaks: int | None = None,
    min_ci_peaks: int | None = None,
    differences: Sequence[float] | None = None,
    min_differences: int | None = None,
    top: int = 10,
    top_by: str = "mz",
    prior: float = 1.0,
    ei_raw: Run | None = None,
    ci_raw: Run | None = None,
    threads: int | None = None,
) -> Links:
    """Rank the ions of a soft-ionisation run as the molecular ion of each EI spectrum.

    Where an argument is None, ``"msdecipher"`` takes the paper's value, given in brackets.

    Args:
        ei, ci: The two runs. A table needs the columns ``mz, rt, into, pcgroup``.
        method: ``"default"``, or ``"msdecipher"`` for that of Stettin and Pohnert (2024).
        ionisation: ``"methane"`` CI or ``"apci"``, which give [M+H]+, or ``"fi"`` for M+.
        standards: Rows of the minutes at which one standard elutes in the EI and in the soft run.
        align: Whether ions that both runs share correct the times. True [False].
        recalibrate: For the default method, whether a run's measured mass bias is removed.
        ppm: The mass tolerance. Measured, and at least 4 [3].
        rt_tolerance: In minutes. 0.05, or more if the alignment scatters more [0.05].
        elements: The bounds of a molecule. C H N O S P Si and halogens [50 of C H N O S Si P].
        min_ei_peaks, min_ci_peaks: Smaller spectra are left out. 5 and 1 [20 and 20].
        differences: Where partners lie relative to the soft ion, instead of the ionisation's.
        min_differences: How many partners a candidate needs. 0 [2 for methane].
        top: How many candidates an EI spectrum gets [how many a soft spectrum gives].
        top_by: For ``"msdecipher"``, whether those are the highest in ``"mz"`` or ``"intensity"``.
        prior: For the default method, how strongly common compositions are preferred; 0 is off.
        ei_raw, ci_raw: The scans of either run, to search for weak partners and isotope peaks.
    """
    defaults = _DEFAULTS[as_choice(method, "method", _DEFAULTS)]
    published = method == "msdecipher"
    soft = IONISATIONS[as_choice(ionisation, "ionisation", IONISATIONS)]
    partners = soft.partners if differences is None else soft.partners_at(_as_list(differences))
    classes = defaults.classes if elements is None else [elements]
    min_ei_peaks = defaults.min_ei_peaks if min_ei_peaks is None else min_ei_peaks
    min_ci_peaks = defaults.min_ci_peaks if min_ci_peaks is None else min_ci_peaks
    if min_differences is None:
        min_differences = min(soft.partners_needed, len(partners)) if published else 0
    if as_integer(min_differences, "min_differences", minimum=0) > len(partners):
        raise ValueError(f"min_differences is more than the {len(partners)} differences")

    ei_run, ci_run = _as_peaks(ei, "ei", "EI"), _as_peaks(ci, "ci", "soft")
    large_ei = _large(ei_run, min_ei_peaks, "min_ei_peaks", "EI")
    large_ci = _large(ci_run, min_ci_peaks, "min_ci_peaks", "soft")
    accuracies = [None if published else measure_accuracy(run) for run in (ei_run, ci_run)]
    recalibrate = as_choice(recalibrate, "recalibrate", (True, False))
    ei_bias, ci_bias = (each.bias if each and recalibrate else 0.0 for each in accuracies)
    ei_run, ci_run = ei_run.without_bias(ei_bias), ci_run.without_bias(ci_bias)
    ei_peaks, ci_peaks = ei_run.take_spectra(large_ei), ci_run.take_spectra(large_ci)
    ei_times = ei_peaks.sums(ei_peaks.rt) / ei_peaks.sizes()

    if ppm is None:
        ppm = _PUBLISHED_PPM if published else covering_ppm(accuracies, recalibrate)
    ppm = _as_tolerance(ppm, "ppm", _MOST_PPM)
    window = _USUAL_RT_TOLERANCE
    if rt_tolerance is not None:
        window = _as_tolerance(rt_tolerance, "rt_tolerance", _MOST_RT_TOLERANCE)

    alignment = Alignment() if standards is None else from_standards(standards)
    require_overlap(ei_run, ci_run, alignment)
    if align is None:
        align = not published
    if as_choice(align, "align", (True, False)):
        alignment = refine(
            alignment, ei_peaks, ei_times, ci_peaks, ionisation=soft, ppm=ppm, rt_tolerance=window
        )
    if rt_tolerance is None and not published:
        window = float(np.fmax(window, _SPREADS_IN_TOLERANCE * alignment.spread_min))

    settings = Settings(
        ionisation=soft,
        partners=partners,
        min_partners=min_differences,
        classes=[as_bounds(each) for each in classes],
        ppm=ppm,
        typical_ei_ppm=typical_ppm(accuracies[0], recalibrate),
        rt_tolerance=window,
        top=as_integer(top, "top", minimum=1),
        top_by=as_choice(top_by, "top_by", ("mz", "intensity")),
        prior=as_number(prior, "prior", minimum=0),
        ei_raw=_as_run(ei_raw, "ei_raw"),
        ci_raw=_as_run(ci_raw, "ci_raw"),
        threads=resolve_threads(threads),
    )
    if published:
        columns = _msdecipher.link(ei_peaks, ei_times, ci_peaks, alignment, settings)
    else:
        columns = _default.link(ei_run, large_ei, ei_times, ci_peaks, alignment, settings)
    candidates, peaks, spectra = tables(ei_peaks, ei_times, *columns)
    if candidates.empty:
        message = "no spectrum has a candidate; check the ionisation, the tolerances and the times"
        warnings.warn(message, MzkernWarning, stacklevel=2)
    used = {
        "ppm": ppm,
        "ei_bias_ppm": ei_bias,
        "ci_bias_ppm": ci_bias,
        "rt_tolerance": window,
        "elements": list(classes),
        "min_ei_peaks": min_ei_peaks,
        "min_ci_peaks": min_ci_peaks,
        "differences": list(partners.values()),
        "min_differences": min_differences,
    }
    return Links(candidates, peaks, spectra, alignment, method, soft.ion, used)


def _as_peaks(run: Pseudospectra | pd.DataFrame, name: str, kind: str) -> Peaks:
    import pandas as pd

    if isinstance(run, pd.DataFrame):
        try:
            run = Pseudospectra.from_frame(run)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
    if not isinstance(run, Pseudospectra):
        raise TypeError(f"{name} must be Pseudospectra or a DataFrame, not {type(run).__name__}")
    peaks = Peaks.of(run)
    require_accurate_mass(peaks, kind)
    return peaks


def _large(run: Peaks, least: int, name: str, kind: str) -> Booleans:
    if not (large := run.sizes() >= as_integer(least, name, minimum=1)).any():
        raise ValueError(
            f"no spectrum of the {kind} run has {least} peaks ({name}); "
            f"the largest has {run.sizes().max(initial=0)}"
        )
    return large


def _as_list(differences: Sequence[float]) -> list[float]:
    values = as_floats(differences, "differences", ndim=1)
    if not np.isfinite(values).all() or not values.all():
        raise ValueError("differences must be finite and not 0")
    return [float(value) for value in values]


def _as_tolerance(value: float, name: str, most: float) -> float:
    if as_number(value, name, above=0) > most:
        raise ValueError(f"{name} must be at most {most:g}, not {value:g}")
    return float(value)


def _as_run(run: Run | None, name: str) -> Run | None:
    if run is not None and not isinstance(run, Run):
        raise TypeError(f"{name} must be a Run, as from mzkern.io.read_run")
    return run
