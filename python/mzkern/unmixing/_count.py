"""The automatic count: the components that stand above the data's own noise and mean something."""

from dataclasses import dataclass, field

import numpy as np

from mzkern._typing import Doubles
from mzkern.unmixing._noise_model import (
    NoiseKind,
    choose_law,
    count_above_white_noise,
    without_rounding,
)

# A line with fewer values than this has no noise level to speak of; scaled, it looks like signal.
LEAST_VALUES = 3
# Saturation, skew across a scan and drift bend real traces by a few percent. A component below
# this share of the data's norm may be only that, and needs other evidence.
_DISTORTION = 0.05
# Distortions fade step by step, each about half the one before. This drop ends real components.
_CLEAR_DROP = 3.0
# A distortion changes its ions a little; a faint compound is most of the signal of its own ions.
_OWN_SHARE, _OWN_IONS = 0.5, 2
# Noise is correlated if one band of frequencies has this many times the mean power.
_COLOURED = 1.6
_BANDS, _LEAST_BAND = 16, 2  # frequencies are pooled, so that their own scatter is no colour
_LEAST_FOR_COLOUR = 12  # lines
# The edge of correlated noise rests on an estimated spectrum, and so needs more room.
_COLOURED_MARGIN = 1.1
# Noise is spread over all ions, with a kurtosis of 3. A spectrum has peaks.
_PEAKED = 4.0
# An elbow of the scree plot: a drop by this factor, and this many times steeper than what follows.
_ELBOW_DROP, _ELBOW_BEND, _ELBOW_REACH = 1.5, 3.0, 3
# Traces that agree this well, but for a factor, are one ion listed twice, to a table's rounding.
_SAME_TRACE = 1e-5


@dataclass(frozen=True, eq=False)
class RankEstimate:
    """A count of components, with the evidence for it.

    Attributes:
        count: The estimate.
        singular_values: Largest first, as shares of the norm, after the noise was made even.
        above_noise: How many of them noise cannot explain. Those beyond ``count`` are faint, and
            taken for distortions of the others.
        noise_edge: The singular value that noise does not reach, if the method has one.
        noise: Whether the variance is even, that of counts, or that of a proportional error.
        correlated: Whether neighbouring scans or ions share their noise, as after smoothing.
    """

    count: int
    singular_values: Doubles = field(repr=False)
    above_noise: int
    noise_edge: float | None
    noise: NoiseKind
    correlated: bool = False

    @property
    def noise_model(self) -> str:
        """The noise in words, such as "counts, correlated"."""
        return f"{self.noise}, correlated" if self.correlated else self.noise


def count_components(matrix: Doubles) -> RankEstimate:
    """Count the components of a dense scans x ions matrix that is small, and not all zero."""
    matrix = _distinct_ions(_filled_lines(matrix))
    estimate = _count(matrix, None)
    if not estimate.correlated:
        return estimate
    # Such noise passed for components while the law was chosen, so choose that again with few.
    few = max(_elbow(estimate.singular_values), min(matrix.shape) // _BANDS)
    return _count(matrix, min(estimate.above_noise, few))


def _count(matrix: Doubles, known_rank: int | None) -> RankEstimate:
    is_wide = len(matrix) <= matrix.shape[1]
    wide = matrix if is_wide else matrix.T
    noise, law = choose_law(wide, known_rank)
    wide, _ = law.whiten(wide)
    eigenvalues, vectors = np.linalg.eigh(wide @ wide.T)
    eigenvalues, vectors = without_rounding(eigenvalues[::-1]), vectors[:, ::-1].T.copy()
    values = np.sqrt(eigenvalues)
    least = _beyond_any_noise(values, wide.shape[1])
    above, edge = count_above_white_noise(eigenvalues, wide.shape[1], least)
    edge = np.sqrt(edge)
    # Each component along either side, with the length of its singular value.
    sides = (values[:, None] * vectors, vectors @ wide)
    spectra = sides[1] if is_wide else sides[0]

    correlated = False
    if len(values) >= _LEAST_FOR_COLOUR and values[len(values) // 2] > 0:
        colours = [_Colour(side, eigenvalues) for side in sides]
        judged_at = min(above, len(values) // 3)
        if correlated := any(colour.is_coloured(judged_at) for colour in colours):
            above, edge = _count_above_coloured_noise(values, spectra, colours, above)
    shares = values / np.linalg.norm(values)
    count = _count_meaningful(shares, above, spectra)
    edge_share = float(edge / np.linalg.norm(values))
    return RankEstimate(count, shares, above, edge_share, noise, correlated)


def _filled_lines(matrix: Doubles) -> Doubles:
    for axis in (0, 1):
        filled = np.count_nonzero(matrix, axis=axis)
        if not (used := filled >= min(LEAST_VALUES if axis == 0 else 1, filled.max())).all():
            matrix = matrix.compress(used, axis=1 - axis)
    return matrix


def _distinct_ions(matrix: Doubles) -> Doubles:
    """Leave out repeats of a trace, whose noise would pass for a component."""
    probes = np.random.default_rng(0).standard_normal((4, len(matrix)))
    marks = probes @ matrix / np.sqrt(np.einsum("ij,ij->j", matrix, matrix))
    order = np.argsort(marks[0], kind="stable")
    repeats = order[1:][np.abs(np.diff(marks[:, order])).max(axis=0) < _SAME_TRACE]
    distinct = np.delete(matrix, repeats, axis=1) if repeats.size else matrix
    # Without noise, all the ions of a compound are repeats, and they are what shows that.
    is_clean = repeats.size and np.linalg.matrix_rank(distinct) >= distinct.shape[1] > 0
    return matrix if is_clean and distinct.shape[1] < _LEAST_FOR_COLOUR else distinct


def _beyond_any_noise(values: Doubles, long_side: int) -> int:
    """Count the values before a drop that noise cannot span, for the median may be a component."""
    aspect = np.sqrt(len(values) / long_side)
    drops = np.flatnonzero(values[:-1] * (1 - aspect) > _CLEAR_DROP * (1 + aspect) * values[1:])
    return int(drops[-1]) + 1 if drops.size and len(values) < _LEAST_FOR_COLOUR else 1


class _Colour:
    """The power spectrum, along one side, of what is left after each number of components."""

    def __init__(self, components: Doubles, eigenvalues: Doubles) -> None:
        power = np.abs(np.fft.rfft(components, norm="ortho")) ** 2
        width = max(power.shape[1] // _BANDS, _LEAST_BAND)
        starts = np.arange(0, power.shape[1] - width + 1, width)
        power = np.add.reduceat(power, starts, axis=1) / np.diff(starts, append=power.shape[1])
        self._left = np.cumsum(power[::-1], axis=0)[::-1]
        # A component takes the noise in its own direction with it.
        taken = power / np.maximum(eigenvalues, np.finfo(float).tiny)[:, None]
        self._room = np.maximum(1 - np.cumsum(taken, axis=0) + taken, 1 / width / 2)
        self._lines = components.shape[1]

    def peak(self, removed: int) -> float:
        """Return the highest power of any band, summed over the other side."""
        return float((self._left[removed] / self._room[removed]).max())

    def is_coloured(self, removed: int) -> bool:
        mean = self._left[removed].sum() / self._room[removed].sum()
        return bool(self.peak(removed) > _COLOURED * mean)


def _count_above_coloured_noise(
    values: Doubles, spectra: Doubles, colours: list[_Colour], most: int
) -> tuple[int, float]:
    """Go on from the scree plot's elbow while a value exceeds Chevet's bound on what follows."""

    def edge(removed: int) -> float:
        return _COLOURED_MARGIN * sum(np.sqrt(colour.peak(removed)) for colour in colours)

    def has_peaks(spectrum: Doubles) -> bool:
        return bool(np.mean(spectrum**4) > _PEAKED * np.mean(spectrum**2) ** 2)

    count, most = min(_elbow(values), most), min(most, len(values) - 1)
    while count < most and values[count] > edge(count + 1) and has_peaks(spectra[count]):
        count += 1
    return count, edge(min(count + 1, len(values) - 1))


def _elbow(values: Doubles) -> int:
    """Components of like size that tile the axis look like smoothed noise, but for their end."""
    drops = -np.diff(np.log(values[: len(values) // 4 + _ELBOW_REACH + 1]))
    after = np.lib.stride_tricks.sliding_window_view(drops[1:], _ELBOW_REACH).max(axis=1)
    drops = drops[: len(after)]
    elbows = np.flatnonzero((drops > np.log(_ELBOW_DROP)) & (drops > _ELBOW_BEND * after))
    return int(elbows[-1]) + 1 if elbows.size else 1


def _count_meaningful(shares: Doubles, above: int, spectra: Doubles) -> int:
    """Count up to the last component that is large, ends in a clear drop, or has its own ions."""
    following = np.append(shares, 0)[1 : above + 1]
    is_clear = (shares[:above] >= _DISTORTION) | (shares[:above] > _CLEAR_DROP * following)
    count = int(np.flatnonzero(is_clear).max(initial=0)) + 1
    of_ions = np.einsum("ij,ij->j", spectra, spectra)
    own_ions = np.count_nonzero(spectra[:above] ** 2 > _OWN_SHARE * of_ions, axis=1)
    while count < above and own_ions[count] >= _OWN_IONS:
        count += 1
    return count
