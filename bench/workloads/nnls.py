"""NNLS against SPAMS and SciPy."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import mzkern
from harness import Row, check, peak_memory, race, race_threads

Array = np.ndarray

# SciPy solves one column at a time, so its time for all is that of a sample, scaled up.
_SCIPY_SAMPLE_WORK = 4e7


def gaussians(length: int, count: int, width: float, shift: float = 0.0) -> Array:
    """Evenly spaced peaks as columns; ``width`` and ``shift`` are in units of the spacing."""
    spacing = length / count
    centres = (np.arange(count) + 0.5 + shift) * spacing
    return np.exp(-0.5 * ((np.arange(length)[:, None] - centres) / (width * spacing)) ** 2)


def _nnls_problem(
    length: int, count: int, columns: int, width: float = 0.75
) -> tuple[Array, Array]:
    """Both matrices in Fortran order, which SPAMS needs and which suits SciPy."""
    rng = np.random.default_rng(0)
    a = gaussians(length, count, width)
    x = rng.uniform(size=(columns, count)) * (rng.uniform(size=(columns, count)) < 0.5)
    b = x @ a.T
    b += 0.05 * rng.standard_normal(b.shape, np.float32)
    return np.asfortranarray(a), b.T


def library_problem(entries: int, columns: int) -> tuple[Array, Array]:
    """Unit spectra over 500 masses, and counts from mixtures of five of them."""
    rng = np.random.default_rng(0)
    has_peak = rng.uniform(size=(500, entries)) < np.linspace(0.3, 0.04, 500)[:, None]
    a = rng.lognormal(0, 1.5, has_peak.shape) * has_peak
    a /= np.linalg.norm(a, axis=0)
    x = np.zeros((columns, entries))
    for amounts in x:
        amounts[rng.choice(entries, 5, replace=False)] = rng.uniform(2_000, 20_000, 5)
    return np.asfortranarray(a), rng.poisson(x @ a.T).astype(np.float64).T


def spams_nnls(a: Array, b: Array) -> Any:
    import spams

    return spams.lasso(b, D=a, lambda1=0.0, pos=True, mode=2, numThreads=1)


def _scipy_loop(a: Array, b: Array) -> list[tuple[Array, float]]:
    from scipy.optimize import nnls

    return [nnls(a, column) for column in b.T]


def _scipy_sample(a: Array, b: Array, x: Array, norms: Array) -> tuple[Callable[[], Any], float]:
    """Check against SciPy; return its call on a sample, and what to multiply the time by."""
    a = np.ascontiguousarray(a)
    size = min(max(int(_SCIPY_SAMPLE_WORK / (a.size * a.shape[1] + 2e4)), 5), b.shape[1])
    call = partial(_scipy_loop, a, b[:, :size])
    solutions, residuals = zip(*call(), strict=True)
    check(
        np.allclose(x[:, :size].T, solutions, rtol=0, atol=1e-9 * x.max()),
        "solutions against SciPy's",
    )
    check(np.allclose(norms[:size], residuals, rtol=1e-9), "residual norms against SciPy's")
    return call, b.shape[1] / size


def _nnls_rows(
    name: str,
    a: Array,
    b: Array,
    goal: float,
    scaling_goal: float | None = None,
    scipy_goal: float | None = None,
) -> Iterator[Row]:
    ours = partial(mzkern.nnls, a, b, threads=1)
    x, norms = ours()
    scipy_call, scipy_factor = _scipy_sample(a, b, x, norms)
    answers = []
    peers = (lambda: answers.append(spams_nnls(a, b)), scipy_call, lambda: a.T @ b)
    one, two, spams, scipy, limit = race_threads(ours, *peers, seconds=3)
    check(np.abs(x - answers[0]).max() < 1e-6 * x.max(), "solutions against SPAMS's")
    yield Row(name, one, spams, "SPAMS", goal, two, scaling_goal, limit, peak_memory(ours))
    note = f"SciPy timed on 1/{scipy_factor:.0f} of the columns"
    yield Row(name, one, scipy * scipy_factor, "SciPy", scipy_goal, note=note)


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
        *ours, spams, scipy = race(*calls, partial(spams_nnls, a, b), scipy_call, seconds=0.9)
        peer, peer_name = min((spams, "SPAMS"), (scipy * scipy_factor, "SciPy"))
        for order, seconds in zip(layouts, ours, strict=True):
            name = "nnls, A {} x {}, {} columns, {}".format(*shape, order)
            yield Row(name, seconds, peer, peer_name, 1)


def n3() -> Iterator[Row]:
    for entries, columns in ((100, 2000), (300, 1000), (1000, 500)):
        yield from _nnls_rows(f"N3, {entries:,} spectra", *library_problem(entries, columns), 3)


WORKLOADS = {
    "N1": lambda: _nnls_rows("N1", *_nnls_problem(200, 8, 100_000), 7, scipy_goal=80),
    "N2": lambda: _nnls_rows("N2", *_nnls_problem(1000, 32, 20_000), 5, 1.7, scipy_goal=80),
    "N3": n3,
    "N4": lambda: _nnls_rows("N4", *_nnls_problem(1000, 32, 20_000, width=1.25), 5),
}
ON_REQUEST = {"N-shapes": nnls_shapes}
