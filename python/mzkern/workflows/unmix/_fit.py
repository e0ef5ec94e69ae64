"""Factor analysis of ion traces: count the components, scale, fit, and put the result in order."""

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from mzkern._errors import MzkernWarning
from mzkern._typing import Doubles
from mzkern.signals import IonTraces, TraceStream
from mzkern.unmixing import Factorization, estimate_rank, nmf
from mzkern.workflows.unmix._model import Model
from mzkern.workflows.unmix._result import Unmixing
from mzkern.workflows.unmix._solver import InMemory, Solver

# Real data drifts and saturates, which adds faint components without end. More than this are of
# no use to a reader, and can still be asked for.
MOST_AUTOMATIC = 12
_FILL_ITERATIONS = 100


def unmix(
    traces: IonTraces,
    n_components: int | None = None,
    *,
    method: Literal["mcr", "nmf"] = "mcr",
    scaling: str = "none",
    loss: Literal["frobenius", "poisson"] = "frobenius",
    rank_method: Literal["noise_edge", "malinowski"] = "noise_edge",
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

    The keywords are the command's options. Without ``n_components`` the count is estimated.
    Fixed values are scans, or ions, x the first components: unscaled, and NaN where free.
    """
    if not isinstance(traces, IonTraces):
        raise TypeError(f"traces must be IonTraces, not {type(traces).__name__}")
    model = Model(
        n_components, method, scaling, loss, rank_method, unimodal, closure, max_iter, tol, seed
    )
    return fit_model(
        traces,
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
    rank = None if model.n_components else _estimate(solver.matrix_for_rank(), model, threads)
    count = model.n_components or max(min(rank or 1, MOST_AUTOMATIC), least)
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
    return Unmixing(
        fit, traces.mz, traces.axis, traces.axis_title, traces.labels, traces.pixels, rank
    )


def _estimate(matrix: Any, model: Model, threads: int | None) -> int:
    if model.method == "nmf" and np.isnan(matrix.sum()):
        rank = _estimate_with_gaps(matrix, model, threads)
    else:
        rank = estimate_rank(matrix, method=model.rank_method, threads=threads)
    if rank > MOST_AUTOMATIC:
        message = f"{rank} components stand above the noise; fitting {MOST_AUTOMATIC}"
        warnings.warn(f"{message}, unless a count is given", MzkernWarning, stacklevel=3)
    return rank


def _estimate_with_gaps(matrix: Any, model: Model, threads: int | None) -> int:
    """Fill the gaps from fits of ever more components; too few or too many raise the estimate."""
    faintest = np.min(matrix, where=matrix > 0, initial=np.inf)
    ranks = []
    for count in range(1, min(MOST_AUTOMATIC, *matrix.shape) + 1):
        fit = nmf(matrix, count, loss="poisson", max_iter=_FILL_ITERATIONS, tol=0, threads=threads)
        fill = fit.profiles @ fit.spectra
        fill[fill < faintest / 2] = 0  # a fraction of an ion would pass for signal without noise
        filled = np.where(np.isnan(matrix), fill, matrix)
        ranks.append(estimate_rank(filled, method=model.rank_method, threads=threads))
        if min(ranks) <= count:
            break
    return min(ranks)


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
