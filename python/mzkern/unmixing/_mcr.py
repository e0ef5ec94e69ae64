"""Multivariate curve resolution by alternating least squares."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from mzkern._arguments import as_choice
from mzkern._errors import MzkernWarning
from mzkern._labelled import Labels, labels_of
from mzkern._typing import Doubles
from mzkern.unmixing._constraints import CLOSURE_TOLERANCE, ProfileConstraints
from mzkern.unmixing._factors import Fixed, Init, as_fixed, as_start, is_two_d
from mzkern.unmixing._iteration import FitState, Hook, Stopping, reporting, with_momentum
from mzkern.unmixing._matrix import Matrix, MatrixLike, as_matrix
from mzkern.unmixing._mcr_iteration import Alternation, Weights
from mzkern.unmixing._mcr_start import starting_profiles
from mzkern.unmixing._residual import lack_of_fit
from mzkern.unmixing._result import Factorization
from mzkern.unmixing._row_blocks import LocalBlocks, RowBlocks
from mzkern.unmixing._survey import as_component_count, check_not_empty, survey

# Runs that were read one by one place an ion a little apart, but never at another nominal mass.
_SAME_ION = 0.5
# A smaller matrix takes under a millisecond an iteration. It gets no momentum, and so repeats the
# textbook's iterations, in which published results are stated.
_LEAST_VALUES_FOR_MOMENTUM = 1 << 18


def mcr_als(
    data: "MatrixLike | Sequence[MatrixLike]",
    n_components: int,
    *,
    init: Init | None = None,
    unimodal: bool | Iterable[int] = False,
    closure: float | None = None,
    fixed_profiles: Fixed | None = None,
    fixed_spectra: Fixed | None = None,
    weights: Literal["poisson"] | None = None,
    max_iter: int = 200,
    tol: float = 1e-6,
    callback: Callable[[int], object] | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Factorization:
    """Resolve data into non-negative profiles and spectra by alternating least squares.

    Each iteration fits the spectra to the profiles and then the profiles to the spectra. The
    constraints are part of those fits, not applied after them. Both fits are exact unless profiles
    are unimodal; those are improved one component at a time. On a large matrix, the
    profiles are first carried on along their last change, unless that would raise the loss.

    Args:
        data: Scans x ions, dense, sparse or ``IonTraces``; or a list of such runs, which share
            their spectra.
        n_components: How many components to resolve.
        init: Starting profiles (scans x components), or a pair ``(profiles, spectra)`` of which
            one may be None. By default, the columns that ``simplisma`` picks.
        unimodal: Whether profiles have one maximum in each run; or which components do, from 0.
        closure: What the profiles add up to in every scan.
        fixed_profiles: Values to hold: scans x components with NaN where an entry is free, or
            ``{component: profile}``.
        fixed_spectra: The same for spectra, components x ions.
        weights: ``"poisson"`` divides each squared residual by the product of its scan's and its
            ion's sums, so that strong peaks do not hide weak components.
        max_iter: The most iterations. Reaching it short of ``tol`` gives a ``ConvergenceWarning``.
        tol: Stop once two iterations in a row each change the loss by less than this share of it.
            With 0, exactly ``max_iter`` iterations run.
        callback: Called with the number of each iteration when it is done.
        threads: How many threads to use; see ``runtime_info``.
        progress: Whether to show a progress bar.
    """
    runs = _as_runs(data)
    labels = _labels_of_runs(data) if runs else labels_of(data)
    with reporting("mcr_als", callback, progress, max_iter) as on_iteration:
        fit = fit_mcr_als(
            LocalBlocks.of(runs or [as_matrix(data, "data")], threads),
            n_components,
            init=init,
            unimodal=unimodal,
            closure=closure,
            fixed_profiles=fixed_profiles,
            fixed_spectra=fixed_spectra,
            weights=weights,
            max_iter=max_iter,
            tol=tol,
            run_lengths=tuple(run.shape[0] for run in runs),
            on_iteration=on_iteration,
        )
    return replace(fit, **vars(labels))


def fit_mcr_als(
    blocks: RowBlocks,
    n_components: int,
    *,
    init: Init | None = None,
    unimodal: bool | Iterable[int] = False,
    closure: float | None = None,
    fixed_profiles: Fixed | None = None,
    fixed_spectra: Fixed | None = None,
    weights: Literal["poisson"] | None = None,
    max_iter: int = 200,
    tol: float = 1e-6,
    run_lengths: tuple[int, ...] = (),
    resume: FitState | None = None,
    on_iteration: Hook | None = None,
) -> Factorization:
    """Run ``mcr_als`` on blocks of rows. Runs need not coincide with blocks."""
    rows, columns = blocks.shape
    count = as_component_count(n_components, blocks.shape)
    stopping = Stopping(max_iter, tol)
    profiles, spectra = as_start(init, count, blocks.shape)
    known_spectra = as_fixed(fixed_spectra, "fixed_spectra", count, columns, components_last=False)
    constraints = ProfileConstraints.parse(
        count, run_lengths or [rows], unimodal, closure, fixed_profiles
    )
    is_weighted = as_choice(weights, "weights", (None, "poisson")) is not None

    found = survey(blocks)
    loss_weights = Weights.poisson(blocks, found) if is_weighted else Weights(found.squares)
    alternation = Alternation(blocks, constraints, known_spectra, loss_weights)
    if resume is not None:
        state = resume
    elif profiles is not None:
        state = FitState({"spectra": spectra}, {"profiles": blocks.scatter(profiles)})
    elif spectra is not None:
        state = alternation.fit_profiles(spectra, None)
    else:
        start = starting_profiles(blocks, found, count, constraints, known_spectra)
        state = FitState({"spectra": None}, {"profiles": start})

    advance: Callable[[FitState], FitState] = alternation.advance
    if rows * columns >= _LEAST_VALUES_FOR_MOMENTUM:
        advance = with_momentum(alternation.advance, loss_weights.squares)
    state = stopping.iterate(advance, state, loss_weights.squares, on_iteration)
    stopping.warn_if_cut_short(state, "mcr_als")
    profiles = blocks.gather(state.per_row["profiles"])
    _warn_if_not_closed(profiles, constraints.rule.closure)
    return Factorization(
        profiles=np.ascontiguousarray(profiles.T),
        spectra=state.shared["spectra"],
        lack_of_fit=lack_of_fit(blocks, found, state, None if is_weighted else state.loss),
        n_iter=state.iteration,
        converged=state.converged,
        run_lengths=run_lengths,
    )


def _as_runs(data: Any) -> list[Matrix]:
    """Return the matrices of a list of runs, or nothing if ``data`` is one matrix."""
    if not (isinstance(data, list | tuple) and data and is_two_d(data[0])):
        return []
    runs = [as_matrix(run, f"data[{place}]") for place, run in enumerate(data)]
    for place, run in enumerate(runs):
        check_not_empty(run.shape)
        if run.shape[1] != runs[0].shape[1]:
            raise ValueError(
                f"data[{place}] has {run.shape[1]} ions, but data[0] has {runs[0].shape[1]}"
            )
    return runs


def _labels_of_runs(runs: Any) -> Labels:
    """Stack the runs' axes. Runs that name their ions must name the same."""
    known = [labels for labels in map(labels_of, runs) if labels.mz is not None]
    masses = [labels.mz for labels in known if labels.mz is not None]
    if any(np.abs(mz - masses[0]).max() > _SAME_ION for mz in masses):
        raise ValueError("the runs of data must have the same ions, but their m/z values differ")
    axes = [labels.axis for labels in known if labels.axis is not None]
    if len(axes) < len(runs) or len({labels.axis_title for labels in known}) > 1:
        return Labels(masses[0] if masses else None)
    return Labels(masses[0], np.concatenate(axes), known[0].axis_title)


def _warn_if_not_closed(profiles: Doubles, total: float) -> None:
    miss = float(np.abs(profiles.sum(axis=0) / total - 1).max()) if total else 0.0
    if miss > CLOSURE_TOLERANCE:
        message = f"closure is missed by {100 * miss:.2g}%: the other constraints do not allow it"
        warnings.warn(message, MzkernWarning, stacklevel=4)
