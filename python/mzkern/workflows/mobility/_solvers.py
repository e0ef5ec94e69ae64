"""The three ways to resolve a window of bins x channels, and the choice among them."""

import dataclasses
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from mzkern._typing import Doubles
from mzkern.unmixing import estimate_rank, mcr_als, simplisma
from mzkern.workflows.mobility._components import have_one_spectrum
from mzkern.workflows.mobility._measures import negative_share
from mzkern.workflows.mobility._shapes import ShapeFit

Method: TypeAlias = Literal["auto", "simplisma", "als", "shapes"]
METHODS: tuple[Method, ...] = ("auto", "simplisma", "als", "shapes")

# More overlapping free profiles than this can trade signal without changing the fit.
_MOST_FREE_PROFILES = 4
# Free profiles always fit a little better. They win if they leave under this share of the misfit.
_CLEARLY_BETTER = 0.5
_HARMLESS_NEGATIVE = 0.01  # of the base peak
_ALS_ITERATIONS = 200
_MOSTLY_KEPT = 0.7  # of its ions, by a point under dead time


@dataclass(frozen=True, eq=False)
class Solution:
    """Bins x components, components x channels, the solver, and why it was that one."""

    profiles: Doubles
    spectra: Doubles
    method: str
    reason: str

    @property
    def negative(self) -> float:
        return max(map(negative_share, (*self.profiles.T, *self.spectra)))


def solve(
    matrix: Doubles, mz: Doubles, shapes: ShapeFit, method: Method, offset: float, threads: int
) -> Solution:
    """Resolve the channels that hold a peak into as many components as ``shapes`` has.

    All solvers work with the distortions undone, and the intensities are then as recorded again.
    """
    signal = matrix - shapes.pedestal
    corrected = shapes.distortion.undo(signal.T, mz).T + shapes.pedestal
    solution = _solve(corrected, mz, shapes, method, offset, threads)
    if not shapes.distortion.dead_time:
        return solution
    # A point that has lost much follows no law exactly, and is its own best record.
    fitted = np.maximum(solution.profiles @ solution.spectra, 1e-300)
    kept = 1 / (1 + shapes.distortion.dead_time * fitted)
    kept = np.where(kept < _MOSTLY_KEPT, np.clip(signal / fitted, 0, 1), kept)
    profiles = solution.profiles * (kept @ np.abs(solution.spectra).T)
    spectra = solution.spectra * (solution.profiles.T @ kept)
    profiles /= np.maximum(profiles.sum(axis=0), 1e-300)
    return dataclasses.replace(solution, profiles=profiles, spectra=spectra)


def _solve(
    matrix: Doubles, mz: Doubles, shapes: ShapeFit, method: Method, offset: float, threads: int
) -> Solution:
    count, asked = len(shapes.spectra), "it was asked for"
    if method == "shapes":
        return Solution(shapes.profiles, shapes.spectra, method, asked)
    if method == "auto":
        return _choose(matrix, mz, shapes, offset, threads)
    if count > matrix.shape[1]:
        raise ValueError(f"{count} components are more than the {matrix.shape[1]} ions with a peak")
    if method == "simplisma":
        return Solution(*_pure_variables(matrix, count, offset, threads), method, asked)
    start = matrix[:, simplisma(matrix, count, offset=offset, threads=threads)]
    return Solution(*_constrained(matrix, np.maximum(start, 0), threads), method, asked)


def _pure_variables(
    matrix: Doubles, count: int, offset: float, threads: int
) -> tuple[Doubles, Doubles]:
    """The paper's method, as far as it is public: the purest ions, and least squares twice."""
    pure = matrix[:, simplisma(matrix, count, offset=offset, threads=threads)]
    spectra = np.linalg.pinv(pure) @ matrix
    return matrix @ np.linalg.pinv(spectra), spectra


def _constrained(matrix: Doubles, start: Doubles, threads: int) -> tuple[Doubles, Doubles]:
    # Near-identical profiles creep along a flat valley for ever, so the iterations are fixed.
    fit = mcr_als(
        np.maximum(matrix, 0),
        start.shape[1],
        init=start,
        unimodal=True,
        weights="poisson",
        max_iter=_ALS_ITERATIONS,
        tol=0,
        threads=threads,
    )
    return fit.profiles, fit.spectra


def _choose(
    matrix: Doubles, mz: Doubles, shapes: ShapeFit, offset: float, threads: int
) -> Solution:
    """Keep the learned shape, unless it fits badly and the window allows free profiles."""
    count = len(shapes.spectra)
    if count > _MOST_FREE_PROFILES or count > estimate_rank(
        matrix, method="noise_edge", threads=threads
    ):
        reason = "the peaks are too many or too close for free profiles"
        return Solution(shapes.profiles, shapes.spectra, "shapes", reason)

    weights = shapes.calibration.noise.weights(matrix.T, matrix.T).T

    def misfit(profiles: Doubles, spectra: Doubles) -> float:
        residual = matrix - profiles @ spectra
        # A baseline is no reason for free profiles, which would only take it in.
        residual -= (weights * residual).sum(axis=0) / weights.sum(axis=0)
        return float((weights * residual**2).sum())

    def is_better(profiles: Doubles, spectra: Doubles) -> bool:
        """Two free profiles with one spectrum have fitted the detector, and no second species."""
        are_distinct = not np.triu(have_one_spectrum(spectra, mz), 1).any()
        return are_distinct and misfit(profiles, spectra) < enough

    enough = _CLEARLY_BETTER * misfit(shapes.profiles, shapes.spectra)
    # A misfit of one for each point that holds ions is noise, and nothing is gained by fitting it.
    if enough > _CLEARLY_BETTER * np.count_nonzero(matrix) and matrix.max() > 0:
        reason = "one peak shape does not fit all species"
        pure = Solution(*_pure_variables(matrix, count, offset, threads), "simplisma", reason)
        if pure.negative < _HARMLESS_NEGATIVE and is_better(pure.profiles, pure.spectra):
            return pure
        free = _constrained(matrix, shapes.profiles, threads)
        if is_better(*free):
            return Solution(*free, "als", reason)
    return Solution(shapes.profiles, shapes.spectra, "shapes", "one peak shape fits all species")
