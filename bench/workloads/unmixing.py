"""MCR-ALS against SPAMS and pyMCR, and NMF against scikit-learn."""

import bisect
import logging
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import mzkern
from harness import Row, check, peak_memory, race, race_threads
from workloads.nnls import gaussians, spams_nnls

Array = np.ndarray

_SCALING_GOAL = 1.7
_SINGLE_PRECISION_GOAL = 1.6
# scikit-learn is stopped here at the latest, which can only understate our ratio.
_MOST_PEER_ITERATIONS = 100


def _mcr_problem(scans: int, count: int, ions: int) -> tuple[Array, Array]:
    rng = np.random.default_rng(0)
    spectra = 100 * rng.exponential(size=(count, ions)) * (rng.uniform(size=(count, ions)) < 0.3)
    data = rng.poisson(gaussians(scans, count, 0.6) @ spectra + 0.1).astype(np.float64)
    return data, gaussians(scans, count, 0.8, shift=0.15)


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


def _spams_als(by_ion: Array, by_scan: Array, profiles: Array, iterations: int) -> Array:
    """Plain ALS. The data comes in both Fortran orders, so that nothing is copied."""
    for _ in range(iterations):
        spectra = spams_nnls(np.asfortranarray(profiles), by_ion).toarray()
        profiles = spams_nnls(np.asfortranarray(spectra.T), by_scan).toarray().T
    return profiles


def _plain_als(data: Array, start: Array, iterations: int) -> mzkern.Factorization:
    """A fit of one iteration has no momentum."""
    for _ in range(iterations):
        fit = mzkern.mcr_als(data, start.shape[1], init=start, max_iter=1, tol=0)
        start = fit.profiles
    return fit


def m1(peer_name: str) -> Iterator[Row]:
    """To the fit that plain ALS has after 50 iterations. The peer is timed over five."""
    data, start = _mcr_problem(200, 12, 20_000)
    fit = partial(mzkern.mcr_als, n_components=12, init=start, tol=0)
    after_five = _plain_als(data, start, 5).profiles
    target = _plain_als(data, after_five, 45)
    needed = (
        bisect.bisect(
            range(1, 50),
            False,
            key=lambda n: fit(data, max_iter=n).lack_of_fit <= target.lack_of_fit,
        )
        + 1
    )
    if peer_name == "pyMCR":
        _check_against_pymcr(data, start)
        theirs, goal = partial(_pymcr, data, start, 5), 100
    else:
        theirs, goal = partial(_spams_als, np.asfortranarray(data), data.T, start, 5), 35
        check(np.allclose(theirs(), after_five, atol=1e-6), "profiles against SPAMS's")

    ours = partial(fit, data, max_iter=needed, threads=1)
    single = partial(fit, data.astype(np.float32), max_iter=needed, threads=1)
    check(single().lack_of_fit <= target.lack_of_fit, "the fit in float32")
    products = lambda: (start.T @ data, data @ target.spectra.T)  # noqa: E731
    one, two, in_single, peer, limit = race_threads(ours, single, theirs, products, seconds=5)
    costs = (needed * limit, peak_memory(ours))
    yield Row(
        "M1",
        one,
        10 * peer,
        peer_name,
        goal,
        two,
        _SCALING_GOAL,
        *costs,
        f"{needed} iterations against 50",
    )
    yield Row("M1 float32", in_single, one, "our float64", _SINGLE_PRECISION_GOAL)


def _depth_profile(scans: int, count: int, ions: int) -> Array:
    rng = np.random.default_rng(0)
    spectra = 20 * rng.lognormal(size=(count, ions)) * (rng.uniform(size=(count, ions)) < 0.4)
    return (gaussians(scans, count, 0.6) + 0.02) @ spectra + 0.05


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
    """Dense least-squares NMF: our default call, and scikit-learn on its way to the same error."""
    for count in (4, 10):
        yield from _default_nmf_rows(_counts(_depth_profile(2000, count, 13_437)), count)


def _default_nmf_rows(data: Array, count: int) -> Iterator[Row]:
    ours = partial(mzkern.nmf, data, count, threads=1)
    single = partial(mzkern.nmf, data.astype(np.float32), count, threads=1)
    fit, peer_fits = ours(), []
    check(abs(single().lack_of_fit / fit.lack_of_fit - 1) < 1e-6, "the fit in float32")
    (peer,) = race(lambda: peer_fits.append(_sklearn(data, count, _MOST_PEER_ITERATIONS)))
    excess = _error(data, *peer_fits[0]) / _error(data, fit.profiles, fit.spectra) - 1
    check(0 <= excess < 1e-3, "scikit-learn must come near our error, and not pass it")

    products = lambda: (fit.profiles.T @ data, data @ fit.spectra.T)  # noqa: E731
    one, two, in_single, limit = race_threads(ours, single, products, rounds=3)
    limit *= fit.n_iter + 2  # the start's two passes are products too
    note = f"at least: after {_MOST_PEER_ITERATIONS} iterations the peer is {excess:.0e} short"
    name = f"F1, k = {count}"
    yield Row(name, one, peer, "scikit-learn", 20, two, None, limit, peak_memory(ours), note)
    yield Row(f"{name} float32", in_single, one, "our float64", _SINGLE_PRECISION_GOAL)


def f1_rough() -> Iterator[Row]:
    """F1 with both sides stopped, in hindsight, within 0.1% of the best error."""
    for count in (4, 10):
        data = _counts(_depth_profile(2000, count, 13_437))
        yield _nmf_row(f"F1 to 0.1%, k = {count}", data, count, 10)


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
    one, two, limit = race_threads(ours, lambda: (data.T @ fit.profiles, data @ turned), rounds=2)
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


WORKLOADS = {"M1": partial(m1, "SPAMS"), "F1": f1, "F2": f2}
ON_REQUEST = {
    "M1-pyMCR": partial(m1, "pyMCR"),
    "F1-rough": f1_rough,
    "MF-shapes": factorization_shapes,
}
