"""The entry point: checks the arguments, aligns the runs, and hands over to a method."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mzkern._arguments import as_choice, as_floats, as_integer, as_number
from mzkern._errors import MzkernWarning
from mzkern._runtime import resolve_threads
from mzkern._typing import Booleans, Doubles
from mzkern.annotation import as_bounds
from mzkern.formula import ElementBounds
from mzkern.signals import Pseudospectra, Run
from mzkern.workflows.link import _default, _msdecipher
from mzkern.workflows.link._accuracy import require_decimals
from mzkern.workflows.link._alignment import Alignment, from_standards, refine, require_overlap
from mzkern.workflows.link._peaks import Peaks
from mzkern.workflows.link._result import Columns, Links, tables, verdicts
from mzkern.workflows.link._search import USUAL_COMPLEXITY, USUAL_ELEMENTS
from mzkern.workflows.link._settings import Settings
from mzkern.workflows.link._sources import ELECTRON_IONISATION, IONISATIONS
from mzkern.workflows.link._tolerances import MassErrors, measure_errors

if TYPE_CHECKING:
    import pandas as pd


class _Defaults(NamedTuple):
    elements: str
    min_ei_peaks: int
    min_ci_peaks: int


_DEFAULTS = {
    "default": _Defaults(USUAL_ELEMENTS, 5, 1),
    "msdecipher": _Defaults("C0-50 H0-50 N0-50 O0-50 S0-50 Si0-50 P0-50", 20, 20),
}
_PUBLISHED_PPM = 3.0
_USUAL_RT_TOLERANCE = 0.05
_SPREADS_IN_TOLERANCE = 3.5
# An alignment that needs more minutes than this has failed.
_WIDEST_MEASURED_WINDOW = 0.5
# Far wider than any instrument or shift that the methods can work with.
_MOST_PPM, _MOST_RT_TOLERANCE = 100.0, 5.0
# Chance gives a likely molecular ion to a smaller share of the spectra than this.
_LEAST_LINKED = 0.1


def link_spectra(
    ei: Pseudospectra | pd.DataFrame | Run,
    ci: Pseudospectra | pd.DataFrame | Run | None = None,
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
    min_probability: float = 0.5,
    progress: bool = False,
) -> Links:
    """Find the molecule of each EI spectrum among the ions of a soft-ionisation run.

    Where an argument is None, ``"msdecipher"`` takes the paper's value, given in brackets.

    Args:
        ei, ci: The two runs: raw, deconvoluted, or as tables of ``mz, rt, into, pcgroup``.
            Without ``ci``, M+. is sought in the EI spectra themselves.
        method: ``"default"``, or ``"msdecipher"`` for that of Stettin and Pohnert (2024).
        ionisation: ``"methane"`` CI or ``"apci"``, which give [M+H]+, or ``"fi"`` for M+.
        standards: Rows of the minutes at which one standard elutes in the EI and in the soft run.
        align: Whether ions that both runs share correct the times. True [False].
        recalibrate: For the default method, whether the measured mass bias is removed.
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
        min_probability: What a first candidate needs for its formula to be stated.
        progress: Whether long work shows a bar on a terminal.
    """
    defaults = _DEFAULTS[as_choice(method, "method", _DEFAULTS)]
    published = method == "msdecipher"
    soft = IONISATIONS[as_choice(ionisation, "ionisation", IONISATIONS)]
    if ci is None:
        _require_no_soft_run(published, standards=standards, ci_raw=ci_raw)
        soft = ELECTRON_IONISATION
    if differences is not None:
        soft = soft.with_differences(_as_list(differences))
    min_ei_peaks = defaults.min_ei_peaks if min_ei_peaks is None else min_ei_peaks
    min_ci_peaks = defaults.min_ci_peaks if min_ci_peaks is None else min_ci_peaks
    if min_differences is None:
        min_differences = min(soft.partners_needed, len(soft.partners)) if published else 0
    if as_integer(min_differences, "min_differences", minimum=0) > len(soft.partners):
        raise ValueError(f"min_differences is more than the {len(soft.partners)} differences")
    if as_number(min_probability, "min_probability", minimum=0) > 1:
        raise ValueError(f"min_probability must be from 0 to 1, not {min_probability:g}")
    ppm = None if ppm is None else _as_tolerance(ppm, "ppm", _MOST_PPM)
    window = _USUAL_RT_TOLERANCE
    if rt_tolerance is not None:
        window = _as_tolerance(rt_tolerance, "rt_tolerance", _MOST_RT_TOLERANCE)
    recalibrate = as_choice(recalibrate, "recalibrate", (True, False))
    align = as_choice(not published if align is None else align, "align", (True, False))

    ei_run = _as_peaks(ei, "ei", "EI", threads)
    ci_run = ei_run if ci is None else _as_peaks(ci, "ci", "soft", threads)
    large_ei = _large(ei_run, min_ei_peaks, "min_ei_peaks", "EI")
    large_ci = _large(ci_run, min_ci_peaks, "min_ci_peaks", "soft")
    if published:
        errors = MassErrors.unmeasured(ei_run, ci_run, ppm or _PUBLISHED_PPM)
    else:
        errors = measure_errors(ei_run, ci_run, ppm, recalibrate)
    ei_run, ci_run = ei_run.without_bias(errors.ei_biases), ci_run.without_bias(errors.ci_biases)
    ei_peaks, ci_peaks = ei_run.take_spectra(large_ei), ci_run.take_spectra(large_ci)

    alignment = Alignment() if standards is None else from_standards(standards)
    require_overlap(ei_run, ci_run, alignment)
    if align and ci is not None:
        alignment = refine(
            alignment, ei_peaks, ci_peaks, ionisation=soft, ppm=errors.ppm, rt_tolerance=window
        )
    if rt_tolerance is None and not published:
        window = float(np.fmax(window, _SPREADS_IN_TOLERANCE * alignment.spread_min))
        if window > _WIDEST_MEASURED_WINDOW:
            message = (
                f"the alignment scatters by {alignment.spread_min:.2g} min, so the runs may not "
                "belong together; if they do, give standards or rt_tolerance"
            )
            warnings.warn(message, MzkernWarning, stacklevel=2)
            window = _WIDEST_MEASURED_WINDOW

    settings = Settings(
        ionisation=soft,
        ei_only=ci is None,
        min_partners=min_differences,
        bounds=as_bounds(defaults.elements if elements is None else elements),
        most_complexity=USUAL_COMPLEXITY if elements is None else math.inf,
        ppm=errors.ppm,
        molecule_ppm=errors.molecule_ppm,
        ei_sigma_ppm=errors.ei_sigma,
        ci_sigma_ppm=errors.ci_sigma,
        recalibrate=recalibrate,
        rt_tolerance=window,
        top=as_integer(top, "top", minimum=1),
        top_by=as_choice(top_by, "top_by", ("mz", "intensity")),
        prior=as_number(prior, "prior", minimum=0),
        ei_raw=_as_run(ei_raw, "ei_raw") or (ei if isinstance(ei, Run) else None),
        ci_raw=_as_run(ci_raw, "ci_raw") or (ci if isinstance(ci, Run) else None),
        progress=progress,
        threads=resolve_threads(threads),
    )
    used = {
        "ppm": errors.ppm,
        "ei_bias_ppm": errors.ei_bias,
        "ci_bias_ppm": errors.ci_bias,
        "rt_tolerance": window,
        "elements": [defaults.elements if elements is None else elements],
        "min_ei_peaks": min_ei_peaks,
        "min_ci_peaks": min_ci_peaks,
        "differences": list(soft.partners.values()),
        "min_differences": min_differences,
        "min_probability": min_probability,
    }
    columns: tuple[Columns, Columns, Columns]
    if published:
        columns = *_msdecipher.link(ei_peaks, ci_peaks, alignment, settings), {}
        absent = np.full(ei_peaks.spectra, np.nan)
    else:
        linked = _default.link(ei_run, large_ei, ci_peaks, alignment, settings)
        columns, absent = linked[:3], linked.absent
        used |= linked.measured
    candidates, peaks, spectra, ions = tables(ei_peaks, *columns)
    spectra = spectra.assign(
        **verdicts(spectra, candidates, absent, min_probability),
        bias_ppm=errors.ei_biases[large_ei],
    )
    _warn_of_failure(len(candidates), absent, ci is None)
    return Links(candidates, peaks, spectra, alignment, method, soft.ion, used, ions)


def _require_no_soft_run(published: bool, **arguments: object) -> None:
    if published:
        raise ValueError("the method msdecipher needs a soft-ionisation run")
    for name, value in arguments.items():
        if value is not None:
            raise ValueError(f"{name} is of no use without a soft-ionisation run")


def _warn_of_failure(candidates: int, absent: Doubles, ei_only: bool) -> None:
    likely = np.count_nonzero(absent < 0.5)
    if not candidates:
        message = "no spectrum has a candidate; check the ionisation, the tolerances and the times"
    elif ei_only or np.isnan(absent).all() or likely >= int(_LEAST_LINKED * len(absent)):
        return
    else:
        message = (
            f"the runs may not belong together: only {likely} of {len(absent)} EI spectra have a "
            "likely molecular ion; check that both are of one sample, and the ionisation"
        )
    warnings.warn(message, MzkernWarning, stacklevel=3)


def _as_peaks(
    run: Pseudospectra | pd.DataFrame | Run, name: str, kind: str, threads: int | None
) -> Peaks:
    import pandas as pd

    if isinstance(run, Run):
        run = _deconvoluted(run, kind, threads)
    if isinstance(run, pd.DataFrame):
        try:
            run = Pseudospectra.from_frame(run)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
    if not isinstance(run, Pseudospectra):
        raise TypeError(
            f"{name} must be a Run, Pseudospectra or a DataFrame, not {type(run).__name__}"
        )
    peaks = Peaks.of(run)
    require_decimals(peaks, kind)
    return peaks


def _deconvoluted(run: Run, kind: str, threads: int | None) -> Pseudospectra:
    from mzkern.workflows.chromatography import deconvolve

    spectra = deconvolve(
        run, ionisation="ei" if kind == "EI" else "soft", threads=threads
    ).to_spectra()
    if not spectra:
        raise ValueError(f"{run.name or f'the {kind} run'}: no compound stands out of the noise")
    sizes = [len(each) for each in spectra]
    return Pseudospectra(
        np.concatenate([each.mz for each in spectra]),
        np.repeat([(each.time or 0.0) / 60 for each in spectra], sizes),
        np.concatenate([each.intensity for each in spectra]),
        np.repeat(np.arange(len(spectra)) + 1, sizes),
    )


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
