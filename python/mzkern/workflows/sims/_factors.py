"""NMF and PCA of the depth profiles or images of some ions."""

import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from mzkern._arguments import as_choice, as_integer
from mzkern._display import ShownAsTable
from mzkern._typing import Doubles, Integers
from mzkern.signals import Scaled, Traces, scale
from mzkern.unmixing import Factorization, estimate_rank, nmf, simplisma
from mzkern.workflows.sims._matrices import as_dense, matrix_of, without_gaps
from mzkern.workflows.sims._recipe import ALL_SCALINGS, METHODS

if TYPE_CHECKING:
    import pandas as pd

# Up to this side, the whole Gram matrix is quicker than importing and running an iterative solver.
_LARGEST_GRAM = 1000
# Depth profiles overlap so much that fits creep; what they gain past this is far below the noise.
_TOLERANCE, _MAX_ITERATIONS = 1e-5, 1000
# Two fits are the same if their lack of fit is within this factor, or this many percent.
_SAME_FIT, _EXACT_FIT = 1.002, 1e-3
_LEVEL = 1e-6  # an ion whose relative deviation is smaller does not change
_PURIFYING_SWEEPS = 3  # one is enough for two components


@dataclass(frozen=True, eq=False, repr=False)
class Factors(ShownAsTable):
    """Components of some ions' traces, with the scaling undone.

    For NMF, ``profiles @ spectra`` models the traces, each spectrum adds up to 1, and components
    come in the order of depth (for an image, the strongest first). For PCA it models their
    deviation from the mean, each spectrum has length 1, and the largest variance comes first.

    Attributes:
        profiles: Scans x components.
        spectra: The loadings, as components x ions.
        lack_of_fit: In percent, of the scaled matrix, which for PCA is also centred.
    """

    mz: Doubles
    axis: Doubles
    axis_title: str
    pixels: Integers | None
    profiles: Doubles
    spectra: Doubles
    lack_of_fit: float
    method: str
    scaling: str

    def __repr__(self) -> str:
        return (
            f"Factors({self.method}, {len(self.spectra)} components of {len(self.mz)} ions, "
            f"lack_of_fit={self.lack_of_fit:.3g}%)"
        )

    @property
    def main_component(self) -> Integers:
        """For each ion, the index of the component that gives it most of its signal."""
        sizes = np.abs(self.profiles).sum(axis=0)
        main: Integers = (np.abs(self.spectra) * sizes[:, None]).argmax(axis=0)
        return main

    def to_columns(self, factor: Literal["profiles", "spectra"] = "profiles") -> dict[str, Doubles]:
        """Return the axis or the m/z, and then each component, by title."""
        if as_choice(factor, "factor", ("profiles", "spectra")) == "profiles":
            columns, values = {self.axis_title: self.axis}, self.profiles.T
        else:
            columns, values = {"mz": self.mz}, self.spectra
        return columns | {f"component_{n}": each for n, each in enumerate(values, start=1)}

    def to_frame(self, factor: Literal["profiles", "spectra"] = "profiles") -> "pd.DataFrame":
        """Return one factor as a table."""
        import pandas as pd

        return pd.DataFrame(self.to_columns(factor))


def factorize(
    traces: Traces,
    n_components: int | Literal["auto"],
    *,
    method: Literal["nmf", "pca"] = "nmf",
    scaling: str = "poisson",
) -> Factors:
    """Resolve traces, such as those of one class, into profiles and loadings.

    Args:
        traces: A depth profile or an image, in memory or as a stream.
        n_components: How many, or ``"auto"`` for ``estimate_rank``.
        method: ``"nmf"`` or ``"pca"``.
        scaling: ``"none"``; ``"total"``, each scan by its sum; ``"maximum"``, each ion by its
            maximum; ``"poisson"``, each ion by the root of its mean; ``"autoscale"``, each ion by
            its standard deviation; or ``"sqrt"``, the root of every value. No factors can undo
            that last one, so they then model the roots.
    """
    is_nmf = as_choice(method, "method", METHODS) == "nmf"
    matrix = matrix_of(traces)
    scaled = _scale(matrix, scaling)
    if n_components == "auto":  # centring takes one direction away
        n_components = max(estimate_rank(without_gaps(matrix)) - (not is_nmf), 1)
    count = as_integer(n_components, "n_components", minimum=1)
    if count > min(matrix.shape):
        raise ValueError(f"n_components is {count}, more than the scans or ions of {traces!r}")
    if is_nmf:
        fit = _nmf_from_pure_ions(scaled.data, matrix, count)
        profiles, spectra = scaled.undo(*_purest_spectra(fit.profiles, fit.spectra))
        lack_of_fit = fit.lack_of_fit
        sizes = spectra.sum(axis=1)
    else:
        scores, loadings, lack_of_fit = _principal_components(scaled.data, count)
        profiles, spectra = scaled.undo(scores, loadings)
        tallest = spectra[np.arange(count), np.abs(spectra).argmax(axis=1)]
        sizes = np.copysign(np.linalg.norm(spectra, axis=1), tallest)
    profiles, spectra = profiles * sizes, spectra / np.where(sizes == 0, 1, sizes)[:, None]
    order = _nmf_order(profiles, is_image=traces.pixels is not None) if is_nmf else np.arange(count)
    return Factors(
        traces.mz,
        traces.axis,
        traces.axis_title,
        traces.pixels,
        profiles[:, order],
        spectra[order],
        lack_of_fit,
        method,
        scaling,
    )


def _scale(matrix: Any, scaling: str) -> Scaled:
    if as_choice(scaling, "scaling", ALL_SCALINGS) not in ("autoscale", "sqrt"):
        return scale(matrix, scaling)
    plain = scale(matrix, "none")
    data, divisors = plain.data.copy(), plain.ion_divisors
    is_dense = isinstance(data, np.ndarray)
    values = data if is_dense else data.data
    if scaling == "sqrt":
        np.copysign(np.sqrt(np.abs(values)), values, out=values)
        return Scaled(data, plain.scan_divisors, divisors)
    if is_dense:
        known = np.where(np.isnan(data).all(axis=0), 0, data)
        deviation = np.nanstd(known, axis=0, dtype=np.float64)
    else:
        known = without_gaps(data).astype(np.float64)
        deviation = np.sqrt(np.maximum(known.power(2).mean(axis=0) - known.mean(axis=0) ** 2, 0))
    size = np.abs(without_gaps(data)).mean(axis=0)  # a level ion deviates only by its rounding
    divisors = np.where(deviation > _LEVEL * size, deviation, np.where(size > 0, size, 1.0))
    values /= divisors if is_dense else divisors[data.indices]
    return Scaled(data, plain.scan_divisors, divisors)


def _nmf_from_pure_ions(data: Any, unscaled: Any, count: int) -> Factorization:
    """Start from the traces of the purest ions, unless the usual start leads to a better fit."""
    pure = np.nan_to_num(as_dense(data[:, simplisma(without_gaps(unscaled), count)]))
    from_pure, usual = (
        nmf(data, count, init=start, tol=_TOLERANCE, max_iter=_MAX_ITERATIONS)
        for start in (pure, None)
    )
    is_as_good = from_pure.lack_of_fit <= _SAME_FIT * usual.lack_of_fit + _EXACT_FIT
    return from_pure if is_as_good else usual


def _purest_spectra(profiles: Doubles, spectra: Doubles) -> tuple[Doubles, Doubles]:
    """Among factors with the same product, choose those whose spectra share the least.

    Where profiles overlap, as they do in depth, the fit does not settle this. Any multiple of one
    spectrum that another holds can move into the profiles, until some ion belongs to one alone.
    """
    profiles, spectra = profiles.copy(), spectra.copy()
    for _ in range(_PURIFYING_SWEEPS):
        for part, whole in itertools.permutations(np.flatnonzero(spectra.any(axis=1)), 2):
            if (present := spectra[part] > 0).any():
                multiple = (spectra[whole, present] / spectra[part, present]).min()
                spectra[whole] = np.maximum(spectra[whole] - multiple * spectra[part], 0)
                profiles[:, part] += multiple * profiles[:, whole]
    return profiles, spectra


def _nmf_order(profiles: Doubles, *, is_image: bool) -> list[int]:
    totals = profiles.sum(axis=0)
    depths = np.arange(len(profiles)) @ profiles / np.where(totals > 0, totals, np.nan)
    return [int(component) for component in np.argsort(-totals if is_image else depths)]


def _principal_components(data: Any, count: int) -> tuple[Doubles, Doubles, float]:
    """Return the scores, the loadings and the lack of fit."""
    centred, total = _centred(as_dense(data) if min(data.shape) <= 2 * count else data)
    if not np.isfinite(total):
        raise ValueError("traces must have no missing values for pca; use nmf")
    if not total:
        return np.zeros((data.shape[0], count)), np.eye(count, data.shape[1]), 0.0
    tall = centred if data.shape[0] >= data.shape[1] else centred.T
    if isinstance(tall, np.ndarray) and tall.shape[1] <= max(_LARGEST_GRAM, 2 * count):
        short_side = np.linalg.eigh(tall.T @ tall).eigenvectors[:, ::-1][:, :count]
    else:
        from scipy.sparse.linalg import svds

        _, values, vectors = svds(tall, count, v0=np.random.default_rng(0).random(tall.shape[1]))
        short_side = vectors[np.argsort(-values)].T
    long_side = tall @ short_side
    missed = max(1 - float((long_side**2).sum()) / total, 0.0)
    scores, loadings = (long_side, short_side) if tall is centred else (short_side, long_side)
    return scores, loadings.T, 100 * missed**0.5


def _centred(data: Any) -> tuple[Any, float]:
    """Return the matrix less its mean scan, as an operator if sparse, and its squared norm."""
    if isinstance(data, np.ndarray):
        centred = data - data.mean(axis=0, dtype=np.float64)
        return centred, float(np.einsum("ij,ij->", centred, centred))
    from scipy.sparse.linalg import aslinearoperator as operator

    data = data.astype(np.float64, copy=False)
    mean, scans = data.mean(axis=0), data.shape[0]
    offset = operator(np.ones((scans, 1))) @ operator(mean[None])
    return operator(data) - offset, float(data.data @ data.data - scans * mean @ mean)
