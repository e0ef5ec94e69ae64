"""Non-negative matrix factorisation."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np

from mzkern._arguments import as_choice, as_integer, unmasked
from mzkern._labelled import labels_of, values_of
from mzkern._typing import Doubles
from mzkern.unmixing._block import Block, Rule
from mzkern.unmixing._factors import Init, as_start
from mzkern.unmixing._iteration import FitState, Hook, Stopping, reporting, with_momentum
from mzkern.unmixing._matrix import MatrixLike, as_matrix
from mzkern.unmixing._missing import COLD_SWEEPS, descend_each, observed_sums
from mzkern.unmixing._nmf_frobenius import FrobeniusStep
from mzkern.unmixing._nmf_poisson import PoissonStep, column_scale, poisson_start
from mzkern.unmixing._nmf_start import starting_spectra
from mzkern.unmixing._residual import lack_of_fit
from mzkern.unmixing._restraint import Restraint
from mzkern.unmixing._result import Factorization
from mzkern.unmixing._row_blocks import LocalBlocks, PerRow, RowBlocks, Sums
from mzkern.unmixing._survey import Survey, as_component_count, reciprocal, survey

Loss = Literal["frobenius", "poisson"]


def nmf(
    data: MatrixLike,
    n_components: int,
    *,
    init: Init | None = None,
    loss: Loss = "frobenius",
    max_iter: int = 200,
    tol: float = 1e-6,
    seed: int = 0,
    callback: Callable[[int], object] | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Factorization:
    """Factorise non-negative data into non-negative profiles and spectra.

    Each spectrum of the result adds up to 1, so a profile is its component's total intensity in
    each scan. Components come strongest first, or in the order of ``init``.

    Args:
        data: Scans x ions, dense, sparse or ``IonTraces``, floats or integer counts. NaN and masked
            entries are missing values, which the model restores; it warns if it must extrapolate.
        n_components: How many components to find.
        init: Starting profiles (scans x components), or a pair ``(profiles, spectra)`` of which
            one may be None. By default, the start comes from a randomised SVD.
        loss: ``"frobenius"`` is least squares. ``"poisson"`` is the likelihood of counts, also
            known as the generalised Kullback-Leibler divergence.
        max_iter: The most iterations. Reaching it short of ``tol`` gives a ``ConvergenceWarning``.
        tol: Stop once two iterations in a row each change the loss by less than this share of it.
            With 0, exactly ``max_iter`` iterations run.
        seed: For the random numbers of the start.
        callback: Called with the number of each iteration when it is done.
        threads: How many threads to use; see ``runtime_info``.
        progress: Whether to show a progress bar.
    """
    with reporting("nmf", callback, progress, max_iter) as on_iteration:
        fit = fit_nmf(
            LocalBlocks.of([as_matrix(unmasked(values_of(data), "data"), "data")], threads),
            n_components,
            init=init,
            loss=loss,
            max_iter=max_iter,
            tol=tol,
            seed=seed,
            on_iteration=on_iteration,
        )
    return replace(fit, **vars(labels_of(data)))


def fit_nmf(
    blocks: RowBlocks,
    n_components: int,
    *,
    init: Init | None = None,
    loss: Loss = "frobenius",
    max_iter: int = 200,
    tol: float = 1e-6,
    seed: int = 0,
    resume: FitState | None = None,
    on_iteration: Hook | None = None,
) -> Factorization:
    """Run ``nmf`` on blocks of rows."""
    count = as_component_count(n_components, blocks.shape)
    is_poisson = as_choice(loss, "loss", ("frobenius", "poisson")) == "poisson"
    stopping, seed = Stopping(max_iter, tol), as_integer(seed, "seed", minimum=0)
    given = as_start(init, count, blocks.shape)
    if any(factor is not None and (factor < 0).any() for factor in given):
        raise ValueError("init must not be negative")
    found = survey(blocks, allow_missing=True)
    if found.has_negative:
        raise ValueError("data must not be negative for nmf; clip it, or use mcr_als")

    restraint = Restraint.of(blocks, 1 if is_poisson else 2) if found.has_missing else None
    if is_poisson:
        scale = float(found.column_sums.sum())
        advance = with_momentum(PoissonStep(blocks, found, restraint), scale)
    else:
        scale = found.squares
        advance = with_momentum(FrobeniusStep(blocks, found.column_squares, restraint), scale)
    state = resume or _start(blocks, found, count, *given, is_poisson, seed)
    state = stopping.iterate(advance, state, scale, on_iteration)
    stopping.warn_if_cut_short(state, "nmf")
    if restraint:
        restraint.warn_if_extrapolating(blocks, state)

    profiles, spectra = blocks.gather(state.per_row["profiles"]), state.shared["spectra"]
    sums = spectra.sum(axis=1, keepdims=True)
    strengths = profiles.sum(axis=1) * sums[:, 0]
    order = np.argsort(-strengths, kind="stable") if init is None else np.arange(count)
    return Factorization(
        profiles=np.multiply(profiles[order].T, sums[order].T, order="C"),
        spectra=(spectra * reciprocal(sums))[order],
        lack_of_fit=lack_of_fit(
            blocks, found, state, None if is_poisson or restraint else state.loss
        ),
        n_iter=state.iteration,
        converged=state.converged,
    )


def _start(
    blocks: RowBlocks,
    found: Survey,
    count: int,
    profiles: Doubles | None,
    spectra: Doubles | None,
    is_poisson: bool,
    seed: int,
) -> FitState:
    handle = None if profiles is None else blocks.scatter(profiles)
    if spectra is None and profiles is None:
        scale = column_scale(found) if is_poisson else None
        spectra = starting_spectra(blocks, found, count, seed, scale)
    elif spectra is None:
        spectra = _spectra_for(blocks, handle, found.has_missing)
    if is_poisson:
        return poisson_start(blocks, found, handle, spectra, seed)
    return FitState({"spectra": spectra}, {} if handle is None else {"profiles": handle})


def _spectra_for(blocks: RowBlocks, profiles: PerRow, has_missing: bool) -> Doubles:
    _, (gram, cross) = blocks.run(_sum_products, [profiles], has_missing)
    if has_missing:
        return descend_each(gram, cross, np.zeros(cross.shape), COLD_SWEEPS)
    return Rule().solve(gram, cross, threads=blocks.threads)


def _sum_products(block: Block, profiles: Doubles, has_missing: bool) -> tuple[None, Sums]:
    return None, observed_sums(block, profiles) if has_missing else block.sums(profiles)
