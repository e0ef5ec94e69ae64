"""Joins groups that are one compound, bent by the detector or by the heat of the source.

A saturated ion is a flattened copy of its compound's weaker ions, scan by scan. A fragment that
grows with the temperature is its precursor's trace times a factor that rises steadily.
"""

from collections.abc import Iterator

import numpy as np

from mzkern._segments import offsets_of
from mzkern._typing import Doubles, Integers
from mzkern.unmixing import nnls
from mzkern.workflows.ambient._likeness import Leeway, Traces
from mzkern.workflows.ambient._survey import smooth

# No detector bends its response at less than this share of the highest signal that it records.
_LEAST_SATURATED = 0.1
_FAR_WEAKER = 0.3
_MAIN_IONS = 0.05  # the share of its strongest ion from which an ion tells a group's mass
_CORNERS = np.geomspace(1, 0.002, 19)  # of the response, as shares of the unbent trace's top
_PARTNERS = 3  # the likest groups, which are tried
_LEAST_COSINE_IF_FLATTENED, _LEAST_COSINE_IF_TILTED = 0.7, 0.85
# A tilted peak looks much like a later one, so the tilt has to fit this much better than usual.
_TIGHT = 0.4
_BETTER = 4.0  # the factor by which a distortion must lower the squared residual
_LEAST_SKEW = 0.15  # the share of the difference that a delay must leave unexplained
_HOPELESS = 0.06  # a misfit of the smoothed traces that is not worth the exact test
_PEAK_LEVEL, _FEWEST_SCANS = 0.05, 10
_BLOCK = 128


def join_distorted(traces: Traces, groups: Integers, leeway: Leeway) -> Integers:
    """Return new group numbers. A group is judged by its strongest ion."""
    pools = _Pools(traces, groups, leeway)
    joined = np.arange(len(pools.heads))

    def root(group: int) -> int:
        while joined[group] != group:
            group = int(joined[group])
        return group

    tight = Leeway(_TIGHT * leeway.shape, _TIGHT * leeway.lag)

    def explains(other: int, group: int, cosine: float) -> bool:
        head, model = pools.heads[group], pools.trace(other)
        if pools.may_saturate(group, other) and _is_flattened(traces, head, model, leeway):
            return True
        may_be_fragment = cosine >= _LEAST_COSINE_IF_TILTED and pools.is_lighter(group, other)
        return may_be_fragment and _is_tilted(traces, head, model, tight)

    for group, partners, cosines in pools.neighbours():
        for other, cosine in zip(partners, cosines, strict=True):
            if root(other) != root(group) and explains(other, group, cosine):
                joined[root(group)] = root(other)
                break
    return np.array([root(group) for group in range(len(joined))])[pools.numbers]


class _Pools:
    """The groups, each with its strongest ion first."""

    def __init__(self, traces: Traces, groups: Integers, leeway: Leeway) -> None:
        self._traces = traces
        labels, self.numbers = np.unique(groups, return_inverse=True)
        self._order = np.lexsort((-traces.strength, self.numbers))
        self._offsets = offsets_of(self.numbers[self._order], len(labels))
        self.heads = self._order[self._offsets[:-1]]
        ions, heads = self._order, self.heads[self.numbers[self._order]]
        shares = traces.strength[ions] / np.maximum(traces.strength[heads], np.finfo(float).tiny)
        self._heaviest = np.maximum.reduceat(
            traces.mz[ions] * (shares >= _MAIN_IONS), self._offsets[:-1]
        )
        # A strong ion with the very shape of a far weaker one shows the detector linear so far.
        least = _LEAST_SATURATED * traces.top.max()
        witnesses = (shares < _FAR_WEAKER) & (traces.top[heads] > least)
        ions, heads = ions[witnesses], heads[witnesses]
        shape, error = traces.differences(ions, heads)[:, :2].T
        is_linear = shape + 2 * error < (_TIGHT * leeway.shape) ** 2
        self._least_saturated = traces.top[heads[is_linear]].max(initial=least)

    def neighbours(self) -> Iterator[tuple[int, list[int], list[float]]]:
        """Yield each group with the likest others, and their cosines."""
        shapes = self._traces.shapes[self.heads]
        for start in range(0, len(shapes), _BLOCK):
            cosines = shapes[start : start + _BLOCK] @ shapes.T
            np.fill_diagonal(cosines[:, start:], -np.inf)
            for group, row in enumerate(cosines, start):
                near = np.flatnonzero(row >= _LEAST_COSINE_IF_FLATTENED)
                near = near[np.argsort(-row[near], kind="stable")]
                # A flat top is no likelier than a neighbour's peak to resemble its own compound.
                near = near[: _PARTNERS * (1 + 3 * self._is_high(group))]
                yield group, near.tolist(), row[near].tolist()

    def trace(self, group: int) -> Doubles:
        return np.array(self._traces.values[self.heads[group]], np.float64)

    def may_saturate(self, group: int, other: int) -> bool:
        tops = self._traces.top[self.heads[[group, other]]]
        return self._is_high(group) and bool(tops[0] > tops[1])

    def is_lighter(self, group: int, other: int) -> bool:
        return bool(self._heaviest[group] < self._traces.mz[self.heads[other]])

    def _is_high(self, group: int) -> bool:
        return bool(self._traces.top[self.heads[group]] > self._least_saturated)


def _is_flattened(traces: Traces, row: int, unbent: Doubles, leeway: Leeway) -> bool:
    """Fit any rising response that bends only downwards: from dead time to a hard ceiling."""
    ramps = np.minimum(unbent[:, None], _CORNERS * unbent.max())
    ramps -= ramps.mean(axis=0)
    own = traces.values[row].astype(np.float64)
    bent = ramps @ nnls(ramps, own - own.mean(), threads=1)[0]
    found = traces.differences(np.array([row]), np.arange(2), np.array([unbent, bent]))
    return bool(leeway.allows(found)[1] and found[0, 0] > _BETTER * found[1, :2].max())


def _is_tilted(traces: Traces, row: int, precursor: Doubles, leeway: Leeway) -> bool:
    """Tell whether a growing factor explains the trace, and a mere delay does not.

    A Gaussian that is tilted is the same Gaussian, later. So only a skewed peak can tell.
    """
    own, envelope = smooth(traces.values[row]), smooth(precursor)
    peak = np.flatnonzero(np.minimum(own / own.max(), envelope / envelope.max()) > _PEAK_LEVEL)
    if len(peak) < _FEWEST_SCANS:
        return False
    place = np.clip((np.arange(len(own)) - peak.mean()) / (peak[-1] - peak[0]), -1, 1)
    ratio = np.log(own[peak] / envelope[peak])
    weights = own[peak] ** 2 / (own[peak] @ own[peak])
    centred = place[peak] - weights @ place[peak]
    growth = (weights * centred) @ ratio / (weights @ centred**2)
    misfit = own[peak] - envelope[peak] * np.exp(weights @ ratio + growth * centred)
    if growth <= 0 or misfit @ misfit > _HOPELESS**2 * (own[peak] @ own[peak]):
        return False
    # The delay moves a smooth outline of the peak, and leaves the source's flicker where it is.
    outline = np.polyfit(place[peak], np.log(envelope[peak]), 3, w=np.sqrt(envelope[peak]))
    delay = np.diff([np.average(place[peak], weights=each[peak]) for each in (envelope, own)])
    moved = np.polyval(outline, place - delay) - np.polyval(outline, place)
    models = precursor * np.exp([0 * place, growth * place, np.minimum(moved, 2 * growth)])
    found = traces.differences(np.array([row]), np.arange(3), models)
    (plain, tilted, delayed), error = found[:, 0], found[1, 1]
    if not leeway.allows(found[1:2])[0]:
        return False
    return bool(
        delayed > _BETTER * max(tilted, error) and delayed > _LEAST_SKEW**2 * plain > tilted
    )
