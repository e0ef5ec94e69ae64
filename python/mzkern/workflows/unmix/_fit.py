"""Factor analysis of ion traces: count the components, scale, fit, and put the result in order."""

import dataclasses
import warnings
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np

from mzkern._errors import MzkernWarning
from mzkern._typing import Doubles
from mzkern.signals import IonTraces, TraceStream, join_traces
from mzkern.unmixing import Factorization, RankEstimate, RankMethod
from mzkern.workflows.unmix._count import automatic_count, examine
from mzkern.workflows.unmix._model import Model
from mzkern.workflows.unmix._result import Unmixing
from mzkern.workflows.unmix._solver import InMemory, Solver

# In a sparse image, a component this small is a handful of counts.
_STRAY_SHARE = 1e-4


def unmix(
    traces: IonTraces | Sequence[IonTraces],
    n_components: int | None = None,
    *,
    method: Literal["mcr", "nmf"] = "mcr",
    scaling: str = "auto",
    loss: Literal["auto", "frobenius", "poisson"] = "auto",
    rank_method: RankMethod = "auto",
    unimodal: bool = False,
    closure: float | None = None,
    fixed_profiles: Doubles | None = None,
    fixed_spectra: Doubles | None = None,
    max_iter: int = 1000,
    tol: float = 1e-6,
    seed: int = 0,
    callback: Callable[[int], object] | None = None,
    threads: int | None = None,
) -> Unmixing:
    """Resolve traces into profiles and spectra, as ``mzkern unmix`` does.

    The keywords are the command's options. Without ``n_components`` the count is estimated, and
    without ``scaling`` and ``loss`` the fit is weighted by the noise that the data show. A list
    of traces is fitted together, as by ``--join``.
    Fixed values are scans, or ions, x the first components: unscaled, and NaN where free.
    """
    model = Model(
        n_components, method, scaling, loss, rank_method, unimodal, closure, max_iter, tol, seed
    )
    return fit_model(
        _joined(traces),
        model,
        fixed_profiles=fixed_profiles,
        fixed_spectra=fixed_spectra,
        callback=callback,
        threads=threads,
    )


def fit_model(
    traces: IonTraces | TraceStream,
    model: Model,
    *,
    solver: Solver | None = None,
    run_names: Sequence[str] = (),
    fixed_profiles: Doubles | None = None,
    fixed_spectra: Doubles | None = None,
    callback: Callable[[int], object] | None = None,
    threads: int | None = None,
) -> Unmixing:
    """Fit the model. Joined traces count as runs that share their spectra.

    A stream gives only the axes, and needs the ``solver`` that holds its matrix.
    """
    runs = traces.metadata.get("rows", ())
    if solver is None:
        assert isinstance(traces, IonTraces)
        solver = InMemory(traces.intensity, runs, threads)
    fixed = [values for values in (fixed_profiles, fixed_spectra) if values is not None]
    if fixed and model.method == "nmf":
        raise ValueError("fixed values are a constraint of the method mcr, not of nmf")
    if model.unimodal and traces.pixels is not None:
        raise ValueError("unimodality needs an axis such as time, but this is an image")
    least = max((values.shape[1] for values in fixed), default=1)
    follows_noise = model.follows_noise
    model, estimate, noise = _count_and_weigh(solver, model, threads)
    count = model.n_components or max(automatic_count(estimate) if estimate else 1, least)
    if count < least:
        raise ValueError(f"values are fixed for {least} components, but only {count} are asked for")

    scaled = solver.scale(model.scaling)
    if model.closure is not None:  # closed profiles are shares, whatever each scan's total was
        scaled = dataclasses.replace(scaled, scan_divisors=np.ones(len(traces.axis)))
    settings: dict[str, Any] = {"n_components": count, "max_iter": model.max_iter, "tol": model.tol}
    if model.method == "nmf":
        settings |= {"loss": model.loss, "seed": model.seed}
    else:
        spectra = _for_all_components(fixed_spectra, scaled.ion_divisors, count)
        settings |= {
            "unimodal": model.unimodal,
            "closure": model.closure,
            "fixed_profiles": _for_all_components(fixed_profiles, scaled.scan_divisors, count),
            "fixed_spectra": None if spectra is None else spectra.T,
            "weights": "poisson" if model.loss == "poisson" else None,
        }
    fit = solver.fit(model.method, scaled, callback=callback, **settings)
    profiles, spectra = scaled.undo(fit.profiles, fit.spectra)
    fit = dataclasses.replace(fit, profiles=profiles, spectra=spectra, run_lengths=tuple(runs))
    if not fixed:
        fit = tidy(fit, keep_scale=model.closure is not None, by_size=traces.pixels is not None)
    if follows_noise and model.loss == "poisson":
        _warn_of_stray_components(fit)
    result = Unmixing(
        fit,
        traces.mz,
        traces.axis,
        traces.axis_title,
        traces.labels,
        traces.pixels,
        rank=None if estimate is None else estimate.count,
        estimate=estimate,
        noise_model=noise,
        model=model,
        run_names=tuple(run_names or (f"run_{n + 1}" for n in range(len(runs)))) if runs else (),
    )
    if isinstance(traces, TraceStream) or traces.pixels is not None:
        return result
    sums = [traces.intensity[:, ions].sum(axis=1, dtype=float) for ions in result.checked_ions]
    return dataclasses.replace(result, measured=np.column_stack(sums))


def _warn_of_stray_components(fit: Factorization) -> None:
    totals = fit.profiles.sum(axis=0) * fit.spectra.sum(axis=1)
    if stray := np.count_nonzero(totals < _STRAY_SHARE * totals.sum()):
        warnings.warn(
            f"{stray} of {len(totals)} components hold under {_STRAY_SHARE:.2%} of the signal, and "
            "may be stray counts that the Poisson weights magnify; compare with --scaling poisson",
            MzkernWarning,
            stacklevel=4,
        )


def _joined(traces: IonTraces | Sequence[IonTraces]) -> IonTraces:
    if isinstance(traces, IonTraces):
        return traces
    if isinstance(traces, list | tuple) and all(isinstance(run, IonTraces) for run in traces):
        return join_traces(traces, ions="all", axis="own")
    raise TypeError(f"traces must be IonTraces or a list of them, not {type(traces).__name__}")


def _count_and_weigh(
    solver: Solver, model: Model, threads: int | None
) -> tuple[Model, RankEstimate | None, str]:
    """Return the model with its weights settled, the estimated count, and the noise in words."""
    if model.n_components and not model.follows_noise:
        return model.settled(None, has_negative=False), None, ""
    matrix = solver.matrix_for_rank()
    method = "auto" if model.n_components else model.rank_method
    found = examine(matrix, method, may_have_gaps=model.method == "nmf", threads=threads)
    has_negative = matrix.dtype.kind != "u" and bool(np.fmin.reduce(matrix, axis=None) < 0)
    # A method that was named assumes a noise and finds none, so it says nothing about the fit.
    settled = model.settled(found.noise if method == "auto" else None, has_negative=has_negative)
    noise = found.noise_model if method == "auto" else ""
    return settled, None if model.n_components else found, noise


def _for_all_components(fixed: Doubles | None, divisors: Doubles, count: int) -> Doubles | None:
    if fixed is None:
        return None
    free = ((0, 0), (0, count - fixed.shape[1]))
    return np.pad(fixed / divisors[:, None], free, constant_values=np.nan)


def tidy(fit: Factorization, *, keep_scale: bool = False, by_size: bool = False) -> Factorization:
    """Scale each spectrum to a sum of 1, and order the components along the axis, or by size."""
    sums = fit.spectra.sum(axis=1)
    totals = fit.profiles.sum(axis=0)
    places = np.concatenate([np.arange(len(run)) for run in fit.profiles_by_run()])
    centres = np.divide(places @ fit.profiles, totals, out=totals + np.inf, where=totals > 0)
    order = np.argsort(-sums * totals if by_size else centres, kind="stable")
    factors = np.ones(len(sums)) if keep_scale else np.where(sums > 0, sums, 1.0)
    return dataclasses.replace(
        fit,
        profiles=(fit.profiles * factors)[:, order],
        spectra=(fit.spectra / factors[:, None])[order],
    )
