"""How the noise of a matrix grows with its values, and the scaling that makes it even.

Rows and columns can be scaled until the noise has a mean variance of 1 in each, and its singular
values then follow the Marchenko-Pastur law (Landa, Zhang and Kluger, SIAM J. Math. Data Sci. 2022).
"""

import functools
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from mzkern._typing import Doubles

NoiseKind: TypeAlias = Literal["counts", "even", "proportional"]

# The largest singular value of pure noise scatters about its limit; this clears the scatter.
EDGE_MARGIN = 1.03
# Sinkhorn's iteration ends when the means are this near to 1; very sparse data never gets there.
BALANCED, MOST_BALANCING_STEPS = 1e-3, 50
# Eigenvalues below this share of the largest are rounding error.
_ROUNDING = 1e-13
# Lines of the short and the long side on which the laws are compared: enough for 1% in a variance.
_SAMPLE = (96, 384)
# A detector counts ions unless the data show otherwise: another law must cut the variance by 3%.
_LEAST_GAIN = 0.03
# Errors of more than this share are no flicker, but sparse ions that were scaled to one size.
_MOST_RELATIVE = 0.5
# Mixed laws pass from one term to the next at these quantiles of the values.
_KNEES = (0.5, 0.8, 0.95)


@dataclass(frozen=True)
class VarianceLaw:
    """The variance at the value x is in proportion to ``floor + shot * x + relative * x**2``."""

    floor: float = 0.0
    shot: float = 0.0
    relative: float = 0.0

    def whiten(self, matrix: Doubles) -> tuple[Doubles, float]:
        """Return the matrix with even noise, and the mean logarithm of the variances undone."""
        if not (self.shot or self.relative):
            return matrix, 0.0
        sizes = np.abs(matrix)
        variances = (self.relative * sizes + self.shot) * sizes + self.floor
        of_columns = 1 / variances.mean(axis=0)
        for _ in range(MOST_BALANCING_STEPS):
            of_rows = matrix.shape[1] / (variances @ of_columns)
            previous, of_columns = of_columns, len(matrix) / (of_rows @ variances)
            if np.abs(previous / of_columns - 1).max() < BALANCED:
                break
        even = np.multiply(matrix, np.sqrt(of_columns), out=variances)
        even *= np.sqrt(of_rows)[:, None]
        return even, -float(np.log(of_rows).mean() + np.log(of_columns).mean())


_PURE: dict[NoiseKind, VarianceLaw] = {
    "counts": VarianceLaw(shot=1),
    "even": VarianceLaw(floor=1),
    "proportional": VarianceLaw(relative=1),
}


def choose_law(wide: Doubles, known_rank: int | None) -> tuple[NoiseKind, VarianceLaw]:
    """Return the likeliest pure kind of noise, and the likeliest law, which may mix two kinds.

    The likelihood is that of what the components leave, as in Box and Cox's choice of a power.
    """
    steps = [-(-side // most) for side, most in zip(wide.shape, _SAMPLE, strict=True)]
    sample = wide[:: steps[0], :: steps[1]]
    sample = sample[sample.any(axis=1)][:, sample.any(axis=0)]
    if min(sample.shape) < 2:
        return "counts", _PURE["counts"]
    laws = list(_PURE.values())
    for knee in np.quantile(np.abs(sample[sample != 0]), _KNEES).tolist():
        laws += [VarianceLaw(knee, 1), VarianceLaw(0, knee, 1), VarianceLaw(knee**2, 0, 1)]
    trials = [law.whiten(sample) for law in laws]
    spectra = [eigenvalues_of(even) for even, _ in trials]
    # Uneven noise passes for components, so the least count is the best.
    rank = min(count_above_white_noise(values, max(sample.shape))[0] for values in spectra)
    rank = min(rank, known_rank or rank)
    left = np.array([values[rank:].sum() for values in spectra])
    if not left.all():  # there is no noise
        return "even", _PURE["even"]
    costs = np.log(left) + [undone for _, undone in trials]
    costs[0] -= _LEAST_GAIN
    costs[len(_PURE) :] += _LEAST_GAIN
    relative = list(_PURE).index("proportional")
    if left[relative] > _MOST_RELATIVE**2 * spectra[relative].sum():
        costs[relative] = np.inf
    return list(_PURE)[costs[: len(_PURE)].argmin()], laws[costs.argmin()]


def eigenvalues_of(matrix: Doubles) -> Doubles:
    """Return the squared singular values, largest first."""
    wide = matrix if len(matrix) <= matrix.shape[1] else matrix.T
    return without_rounding(np.linalg.eigvalsh(wide @ wide.T)[::-1].astype(np.float64))


def without_rounding(eigenvalues: Doubles) -> Doubles:
    return np.where(eigenvalues > _ROUNDING * eigenvalues[0], eigenvalues, 0.0)


def white_edge(short_side: int, long_side: int) -> float:
    """Return the eigenvalue that independent noise of unit variance does not reach."""
    return float((EDGE_MARGIN * (np.sqrt(short_side) + np.sqrt(long_side))) ** 2)


def count_above_white_noise(
    eigenvalues: Doubles, long_side: int, least: int = 1
) -> tuple[int, float]:
    """Count the eigenvalues beyond the Marchenko-Pastur edge, and return that edge too.

    The variance is read from the median of the eigenvalues that are not yet counted as signal,
    again and again until the count stands. The mean of intensities is always a component.
    """
    short_side, rank, edge = len(eigenvalues), least, 0.0
    while rank < short_side:
        rows, columns = long_side - rank, short_side - rank
        median = (eigenvalues[rank + columns // 2] + eigenvalues[rank + (columns - 1) // 2]) / 2
        edge = white_edge(short_side, long_side) * median / (rows * _noise_median(columns / rows))
        count = int(np.count_nonzero(eigenvalues > edge))
        if count <= rank:
            break
        rank = count
    return rank, edge


@functools.lru_cache(maxsize=256)
def _noise_median(aspect: float) -> float:
    """Return the median of the Marchenko-Pastur law of unit variance, for an aspect up to 1."""
    angles = (np.arange(1000) + 0.5) * np.pi / 1000  # in the angle, the density is smooth
    values = 1 + aspect - 2 * np.sqrt(aspect) * np.cos(angles)
    density = np.sin(angles) ** 2 / values
    below = np.cumsum(density) - density / 2
    return float(np.interp(density.sum() / 2, below, values))
