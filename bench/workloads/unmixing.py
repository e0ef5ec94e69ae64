"""NNLS against SPAMS and SciPy, MCR-ALS against pyMCR, and NMF against scikit-learn."""

import logging
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import mzkern
from harness import Row, check, peak_memory, race

Array = np.ndarray

_SCALING_GOAL = 1.7
# SciPy solves one column at a time, so its time for all is that of a sample, scaled up.
_SCIPY_SAMPLE_WORK = 4e7


def _gaussians(length: int, count: int, width: float, shift: float = 0.0) -> Array:
    """Evenly spaced peaks as columns; ``width`` and ``shift`` are in units of the spacing."""
    spacing = length / count
    centres = (np.arange(count) + 0.5 + shift) * spacing
    return np.exp(-0.5 * ((np.arange(length)[:, None] - centres) / (width * spacing)) ** 2)


def _nnls_problem(length: int, count: int, columns: int) -> tuple[Array, Array]:
    """Both matrices in Fortran order, which SPAMS needs and which suits SciPy."""
    rng = np.random.default_rng(0)
    a = _gaussians(length, count, 0.75)
    x = rng.uniform(size=(columns, count)) * (rng.uniform(size=(columns, count)) < 0.5)
    b = x @ a.T
    b += 0.05 * rng.standard_normal(b.shape, np.float32)
    return np.asfortranarray(a), b.T


def _spams(a: Array, b: Array) -> Any:
    import spams

    return spams.lasso(b, D=a, lambda1=0.0, pos=True, mode=2, numThreads=1)


def _scipy_loop(a: Array, b: Array) -> list[tuple[Array, float]]:
    from scipy.optimize import nnls

    return [nnls(a, column) for column in b.T]


def _scipy_sample(a: Array, b: Array, x: Array, norms: Array) -> tuple[Callable[[], Any], float]:
    """Check against SciPy; return its call on a sample, and what to multiply the time by."""
    a = np.ascontiguousarray(a)
    size = min(max(int(_SCIPY_SAMPLE_WORK / (a.size * a.shape[1] + 2e4)), 20), b.shape[1])
    call = partial(_scipy_loop, a, b[:, :size])
    solutions, residuals = zip(*call(), strict=True)
    check(np.allclose(x[:, :size].T, solutions, rtol=0, atol=1e-9), "solutions against SciPy's")
    check(np.allclose(norms[:size], residuals, rtol=1e-9), "residual norms against SciPy's")
    return call, b.shape[1] / size


def _nnls_rows(
    name: str, shape: tuple[int, int, int], goal: float, scaling_goal: float | None
) -> Iterator[Row]:
    a, b = _nnls_problem(*shape)
    ours = partial(mzkern.nnls, a, b, threads=1)
    x, norms = ours()
    check(np.allclose(x, _spams(a, b).toarray(), rtol=0, atol=1e-6), "solutions against SPAMS's")
    scipy_call, scipy_factor = _scipy_sample(a, b, x, norms)
    calls = (ours, partial(ours, threads=2), partial(_spams, a, b), scipy_call, lambda: a.T @ b)
    one, two, spams, scipy, limit = race(*calls, rounds=12, seconds=20)
    yield Row(name, one, spams, "SPAMS", goal, two, scaling_goal, limit, peak_memory(ours))
    note = f"SciPy timed on 1/{scipy_factor:.0f} of the columns"
    yield Row(name, one, scipy * scipy_factor, "SciPy", 80, note=note)


def nnls_shapes() -> Iterator[Row]:
    """Shapes outside the main table, each against the faster of SPAMS and SciPy."""
    shapes = [(200, 2, 50_000), (1000, 100, 1000), (50, 8, 50_000), (100_000, 8, 50)]
    few = [(10, 3, 1), (200, 8, 1), (200, 8, 10), (1000, 32, 1), (1000, 100, 1), (1000, 100, 3)]
    for shape in shapes + few:
        a, b = _nnls_problem(*shape)
        scipy_call, scipy_factor = _scipy_sample(a, b, *mzkern.nnls(a, b))
        layouts = {"F": (a, b), "C": (np.ascontiguousarray(a), np.ascontiguousarray(b))}
        if shape[2] == 1:
            layouts = {order: (matrix, b[:, 0]) for order, (matrix, _) in layouts.items()}
        calls = [partial(mzkern.nnls, *pair, threads=1) for pair in layouts.values()]
        *ours, spams, scipy = race(*calls, partial(_spams, a, b), scipy_call, seconds=0.9)
        peer, peer_name = min((spams, "SPAMS"), (scipy * scipy_factor, "SciPy"))
        for order, seconds in zip(layouts, ours, strict=True):
            name = "nnls, A {} x {}, {} columns, {}".format(*shape, order)
            yield Row(name, seconds, peer, peer_name, 1)


def _mcr_problem(scans: int, count: int, ions: int) -> tuple[Array, Array]:
    rng = np.random.default_rng(0)
    spectra = 100 * rng.exponential(size=(count, ions)) * (rng.uniform(size=(count, ions)) < 0.3)
    data = rng.poisson(_gaussians(scans, count, 0.6) @ spectra + 0.1).astype(np.float64)
    return data, _gaussians(scans, count, 0.8, shift=0.15)


def _pymcr(data: Array, start: Array, iterations: int) -> Any:
    from pymcr.mcr import McrAR

    logging.getLogger("pymcr.mcr").disabled = True  # each fit resets its level
    never = {"tol_increase": None, "tol_n_increase": None, "tol_n_above_min": None}
    model = McrAR(c_regr="NNLS", st_regr="NNLS", max_iter=iterations, **never)
    model.fit(data, C=start)
    return model


def _check_against_pymcr(data: Array, start: Array) -> None:
    """pyMCR's first iteration fits only the spectra, so its profiles are one behind."""
    peer = _pymcr(data, start, 2)
    fit = partial(mzkern.mcr_als, data, start.shape[1], init=start, tol=0)
    for own, theirs in ((fit(max_iter=1).profiles, peer.C_), (fit(max_iter=2).spectra, peer.ST_)):
        check(np.allclose(own, theirs, rtol=0, atol=1e-8 * theirs.max()), "factors against pyMCR's")


def m1() -> Iterator[Row]:
    """Fifty iterations; pyMCR is timed over five."""
    data, start = _mcr_problem(200, 12, 20_000)
    _check_against_pymcr(data, start)
    ours = partial(mzkern.mcr_als, data, 12, init=start, max_iter=50, tol=0, threads=1)
    spectra = ours().spectra
    (peer,) = race(partial(_pymcr, data, start, 5), rounds=2)
    one, two, limit = race(
        ours, partial(ours, threads=2), lambda: (start.T @ data, data @ spectra.T)
    )
    yield Row("M1", one, 10 * peer, "pyMCR", 100, two, _SCALING_GOAL, 50 * limit, peak_memory(ours))


def _depth_profile(scans: int, count: int, ions: int) -> Array:
    rng = np.random.default_rng(0)
    spectra = 20 * rng.lognormal(size=(count, ions)) * (rng.uniform(size=(count, ions)) < 0.4)
    return (_gaussians(scans, count, 0.6) + 0.02) @ spectra + 0.05


def _counts(means: Array) -> Array:
    return np.random.default_rng(1).poisson(means).astype(np.float64)


def _sklearn(data: Any, count: int, iterations: int, **options: Any) -> tuple[Array, Array]:
    from sklearn.decomposition import non_negative_factorization

    options = {"init": "nndsvda", "solver": "cd", "tol": 0, "random_state": 0} | options
    with warnings.catch_warnings(action="ignore"):
        fit = non_negative_factorization(data, n_components=count, max_iter=iterations, **options)
    return fit[0], fit[1]


def _error(data: Array, profiles: Array, spectra: Array) -> float:
    explained = 2 * np.vdot(profiles.T @ data, spectra)
    explained -= np.vdot(profiles.T @ profiles, spectra @ spectra.T)
    return float(np.sqrt(np.einsum("ij,ij->", data, data) - explained))


def _sklearn_iterations(data: Array, count: int, target: float) -> tuple[int, float]:
    """Return the fewest iterations that reach the error, or 200, and the error they reach."""
    profiles, spectra = _sklearn(data, count, 1)
    iterations = 1
    while (error := _error(data, profiles, spectra)) > target and iterations < 200:
        profiles, spectra = _sklearn(data, count, 1, init="custom", W=profiles, H=spectra)
        iterations += 1
    return iterations, error


def _nmf_row(name: str, data: Array, count: int, goal: float, seconds: float = 6.0) -> Row:
    """Time both from their own starts to within 0.1% of the best error."""

    def fit(iterations: int, threads: int = 1) -> mzkern.Factorization:
        return mzkern.nmf(data, count, max_iter=iterations, tol=0, threads=threads)

    def error(result: mzkern.Factorization) -> float:
        return _error(data, result.profiles, result.spectra)

    best = fit(40, threads=2)
    target = 1.001 * error(best)
    needed = next(n for n in range(1, 41) if error(fit(n)) <= target)
    peer_needed, peer_error = _sklearn_iterations(data, count, target)
    check(peer_error > target / 1.001**2, "our best error against scikit-learn's")

    ours = partial(fit, needed)
    (peer,) = race(partial(_sklearn, data, count, peer_needed), rounds=2, seconds=seconds)
    products = lambda: (best.profiles.T @ data, data @ best.spectra.T)  # noqa: E731
    one, two, limit = race(ours, partial(ours, 2), products, seconds=seconds / 2)
    note = f"{needed} iterations after the start, against {peer_needed}"
    if peer_error > target:
        note += ", which fall short"
    limit *= needed + 2  # the start's two passes are products too
    return Row(name, one, peer, "scikit-learn", goal, two, None, limit, peak_memory(ours), note)


def f1() -> Iterator[Row]:
    """Dense least-squares NMF, start included."""
    for count in (4, 10):
        yield _nmf_row(f"F1, k = {count}", _counts(_depth_profile(2000, count, 13_437)), count, 10)


def _divergence(data: Any, profiles: Array, spectra: Array) -> float:
    stored = data.tocoo()
    model = np.einsum("ik,ki->i", profiles[stored.row], spectra[:, stored.col])
    total = profiles.sum(axis=0) @ spectra.sum(axis=1)
    return float(stored.data @ np.log(stored.data / model) - stored.data.sum() + total)


def f2() -> Iterator[Row]:
    """Sparse Poisson NMF: the time of an iteration, from runs that include each side's start."""
    from scipy.optimize import brentq
    from scipy.sparse import csr_array

    means = _depth_profile(2000, 10, 13_437)
    dose = brentq(lambda scale: -np.expm1(-scale * means[::50]).mean() - 0.04, 1e-6, 1)
    data = csr_array(_counts(dose * means))
    iterations = 30
    ours = partial(mzkern.nmf, data, 10, loss="poisson", max_iter=iterations, tol=0, threads=1)
    peer = partial(_sklearn, data, 10, iterations, solver="mu", beta_loss="kullback-leibler")
    fit, peer_fits = ours(), []
    (theirs,) = race(lambda: peer_fits.append(peer()), rounds=2)
    own_loss = _divergence(data, fit.profiles, fit.spectra)
    peer_loss = _divergence(data, *peer_fits[0])
    check(own_loss <= peer_loss, "the final loss against scikit-learn's")

    turned = np.ascontiguousarray(fit.spectra.T)
    one, two, limit = race(
        ours, partial(ours, threads=2), lambda: (data.T @ fit.profiles, data @ turned)
    )
    one, two, theirs = (seconds / iterations for seconds in (one, two, theirs))
    note = f"mean of {iterations}, start included; loss {own_loss:.0f} against {peer_loss:.0f}"
    yield Row("F2", one, theirs, "scikit-learn", 10, two, None, limit, peak_memory(ours), note)


def factorization_shapes() -> Iterator[Row]:
    """MCR-ALS and NMF with 2 and 100 components, on tall and wide data in both orders."""
    for scans, count, ions in [(50, 2, 4000), (4000, 2, 50), (300, 100, 300)]:
        data, start = _mcr_problem(scans, count, ions)
        _check_against_pymcr(data, start)
        fit = partial(mzkern.mcr_als, n_components=count, init=start, max_iter=2, tol=0, threads=1)
        calls = [partial(fit, np.asarray(data, order=order)) for order in "CF"]
        *ours, peer = race(*calls, partial(_pymcr, data, start, 2), seconds=0.9)
        for order, seconds in zip("CF", ours, strict=True):
            yield Row(f"mcr_als, {scans} x {ions}, k = {count}, {order}", seconds, peer, "pyMCR", 1)
    for scans, count, ions in [(50, 2, 4000), (100_000, 2, 50), (300, 100, 400)]:
        data = _counts(_depth_profile(scans, count, ions))
        for order in "CF":
            name = f"nmf, {scans} x {ions}, k = {count}, {order}"
            yield _nmf_row(name, np.asarray(data, order=order), count, 1, seconds=0.6)


WORKLOADS = {
    "N1": partial(_nnls_rows, "N1", (200, 8, 100_000), 7, None),
    "N2": partial(_nnls_rows, "N2", (1000, 32, 20_000), 5, _SCALING_GOAL),
    "M1": m1,
    "F1": f1,
    "F2": f2,
}
ON_REQUEST = {"N-shapes": nnls_shapes, "MF-shapes": factorization_shapes}
