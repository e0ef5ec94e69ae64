"""Maps retention times of the EI run to the soft run, from standards and from shared ions."""

import warnings
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from mzkern._arguments import as_floats
from mzkern._errors import MzkernWarning
from mzkern._segments import places, totals, within
from mzkern._statistics import MAD_TO_SIGMA
from mzkern._typing import Doubles, Integers
from mzkern.workflows.link._peaks import Peaks, tolerance
from mzkern.workflows.link._sources import HYDROGEN, METHYL, Ionisation

# Runs whose ends lie further apart than this, in minutes, were not made with one method.
_LARGEST_GAP = 0.5

# How many ions of a spectrum, ions of the soft run, and pairs of spectra take part. They bound
# the work, and leave out only weak evidence.
_IONS_A_SPECTRUM = 12
_SOFT_IONS = 10_000
_PAIRS_A_SPECTRUM = 3
_PAIRS = 800

# Between two compounds the shift changes by a few scans, and by a few percent of the time between.
_JITTER_MIN = 0.02
_DRIFT = 0.03
# A shift of more minutes than this needs more than one shared ion to be believed.
_USUAL_SHIFT_MIN = 0.2

# The curve is a local line through about this many anchors.
_NEIGHBOURS = 9
# The time of a peak's apex is not known better than to about one scan.
_LEAST_SPREAD_MIN = 0.005
# The spread that the tolerance implies counts as much as this many anchors.
_PRIOR_ANCHORS = 2


@dataclass(frozen=True, eq=False, repr=False)
class Alignment:
    """The time in the soft run at which a compound of the EI run is expected, in minutes.

    Attributes:
        ei_min, ci_min: The knots of a piecewise linear map; none for the identity.
        source: "standards", "shared ions", "standards and shared ions" or "none".
        spread_min: The standard deviation of the anchors about the map, or NaN.
        anchors: Pairs of EI and soft-run times at which both runs show the same ions.
    """

    ei_min: Doubles = field(default_factory=lambda: np.empty(0))
    ci_min: Doubles = field(default_factory=lambda: np.empty(0))
    source: str = "none"
    spread_min: float = float("nan")
    anchors: Doubles = field(default_factory=lambda: np.empty((0, 2)))

    def __repr__(self) -> str:
        return f"Alignment({self.source}, {len(self.ei_min)} knots)"

    def __call__(self, ei_min: ArrayLike) -> Doubles:
        """Map times. Past the ends, the mean drift between the first and last knot goes on."""
        times = np.asarray(ei_min, dtype=np.float64)
        if not len(self.ei_min):
            return times
        shifts = self.ci_min - self.ei_min
        # Knots that are close together say nothing about the drift.
        drift = (shifts[-1] - shifts[0]) / max(np.ptp(self.ei_min), 1.0)
        beyond = times - np.clip(times, self.ei_min[0], self.ei_min[-1])
        mapped: Doubles = times + np.interp(times, self.ei_min, shifts) + drift * beyond
        return mapped


def from_standards(standards: ArrayLike) -> Alignment:
    """Take rows of (EI time, soft-run time), in any order."""
    times = as_floats(standards, "standards", ndim=2).astype(np.float64)
    if times.shape[1] != 2 or not len(times) or not np.isfinite(times).all():
        raise ValueError("standards must be rows of two times: in the EI run and in the soft run")
    times = np.unique(times, axis=0)
    if len(clashes := np.flatnonzero((np.diff(times, axis=0) <= 0).any(axis=1))):
        (ei, ci), (next_ei, next_ci) = times[clashes[0] : clashes[0] + 2]
        raise ValueError(
            f"the standards are out of order: those at {ei:g} and {next_ei:g} min in the EI run "
            f"are at {ci:g} and {next_ci:g} min in the soft run"
        )
    return Alignment(times[:, 0], times[:, 1], "standards")


def require_overlap(ei: Peaks, ci: Peaks, alignment: Alignment) -> None:
    """Raise unless the two runs share some stretch of time."""
    first, last = alignment([ei.rt.min(), ei.rt.max()])
    if first > ci.rt.max() + _LARGEST_GAP or last < ci.rt.min() - _LARGEST_GAP:
        mapped = f" ({first:.4g} to {last:.4g} by the standards)" if len(alignment.ei_min) else ""
        raise ValueError(
            f"the runs do not overlap in time: the EI run covers {ei.rt.min():.4g} to "
            f"{ei.rt.max():.4g} min{mapped} and the soft run {ci.rt.min():.4g} to "
            f"{ci.rt.max():.4g} min"
        )


def refine(
    start: Alignment,
    ei: Peaks,
    ci: Peaks,
    *,
    ionisation: Ionisation,
    ppm: float,
    rt_tolerance: float,
) -> Alignment:
    """Correct a map by the ions that both runs show, as they are or as the soft ion.

    Standards are trusted to twice the tolerance. Without them, the shift may have any size.
    """
    has_standards, ei_times = len(start.ei_min) > 0, ei.times()
    from_molecule = ionisation.hydrogens * HYDROGEN
    differences = {0.0, from_molecule, from_molecule + METHYL}
    spectrum, ci_time, votes = _votes(ei, ci, differences, ppm)
    shift = ci_time - start(ei_times)[spectrum]
    allowed = np.flatnonzero(np.abs(shift) <= (2 * rt_tolerance if has_standards else np.inf))
    allowed = allowed[places(spectrum[allowed], votes[allowed]) < _PAIRS_A_SPECTRUM]
    allowed = allowed[np.argsort(-votes[allowed], kind="stable")[:_PAIRS]]
    allowed = allowed[np.argsort(ei_times[spectrum[allowed]], kind="stable")]
    path = allowed[_best_path(ei_times[spectrum[allowed]], shift[allowed], votes[allowed])]
    if not len(path):
        if not has_standards:
            message = "the runs share no ions to align them by, so their times are taken as equal"
            warnings.warn(message, MzkernWarning, stacklevel=3)
        return start

    times = ei_times[spectrum[path]]
    fitted, misses = _smooth(times, shift[path])
    knots = np.union1d(start.ei_min, times)
    spread = MAD_TO_SIGMA * float(np.median(misses))
    variance = (len(path) - 1) * spread**2 + _PRIOR_ANCHORS * (rt_tolerance / 3) ** 2
    return Alignment(
        knots,
        start(knots) + np.interp(knots, times, fitted),
        "standards and shared ions" if has_standards else "shared ions",
        max((variance / (len(path) - 1 + _PRIOR_ANCHORS)) ** 0.5, _LEAST_SPREAD_MIN),
        np.column_stack([times, ci_time[path]]),
    )


def _votes(
    ei: Peaks, ci: Peaks, differences: Collection[float], ppm: float
) -> tuple[Integers, Doubles, Doubles]:
    """Each EI ion shares one vote among the soft spectra that have it, so rare ions decide.

    Returns the EI spectrum, the soft time and the votes of each pair of spectra.
    """
    ei = ei.take(places(ei.spectrum, ei.mz * ei.weights()) < _IONS_A_SPECTRUM)
    strong = np.argsort(-ci.area, kind="stable")[:_SOFT_IONS]
    ci = ci.take(strong[np.argsort(ci.mz[strong], kind="stable")])
    wanted = np.add.outer(ei.mz, sorted(differences)).ravel()
    query, match = within(ci.mz, wanted - tolerance(wanted, ppm), wanted + tolerance(wanted, ppm))
    ion = query // len(differences)
    claim = np.sqrt(ci.area[match])
    share = claim / totals(ion, claim, len(ei))[ion]
    pairs, pair = np.unique(ei.spectrum[ion] * ci.spectra + ci.spectrum[match], return_inverse=True)
    votes = totals(pair, share, len(pairs))
    return pairs // ci.spectra, totals(pair, share * ci.rt[match], len(pairs)) / votes, votes


def _best_path(times: Doubles, shifts: Doubles, votes: Doubles) -> Integers:
    """Choose the pairs, one a time, that have the most votes along a smoothly changing shift."""
    gain = np.log1p(2 * votes)
    best = gain - np.log1p((shifts / _USUAL_SHIFT_MIN) ** 2)
    previous = np.full(len(times), -1)
    expected = _JITTER_MIN + _DRIFT * np.abs(np.subtract.outer(times, times))
    costs = 0.5 * np.log1p((np.subtract.outer(shifts, shifts) / expected) ** 2)
    for pair, earlier in enumerate(np.searchsorted(times, times).tolist()):
        if earlier == 0:
            continue
        reached = best[:earlier] - costs[pair, :earlier]
        source = reached.argmax()
        if reached[source] + gain[pair] > best[pair]:
            best[pair], previous[pair] = reached[source] + gain[pair], source
    path = [int(best.argmax())] if (best > 0).any() else []
    while path and previous[path[-1]] >= 0:
        path.append(int(previous[path[-1]]))
    return np.array(path[::-1], dtype=np.int64)


def _smooth(times: Doubles, shifts: Doubles) -> tuple[Doubles, Doubles]:
    """Fit robust local lines. Returns the fit, and how far it misses each anchor left out."""
    if len(times) == 1:
        return shifts, np.zeros(1)
    apart = times[None, :] - times[:, None]
    reach = np.sort(np.abs(apart), axis=1)[:, min(_NEIGHBOURS, len(times) - 1), None]
    nearness = np.exp(-2 * (apart / reach) ** 2)
    others = nearness * (1 - np.eye(len(times)))

    def fit(weights: Doubles) -> Doubles:
        weights = weights / weights.sum(axis=1, keepdims=True)
        centre, level = (weights * apart).sum(axis=1), weights @ shifts
        lever = weights * (apart - centre[:, None])
        # The last term keeps two close anchors from setting a steep slope.
        slope = (lever @ shifts) / ((lever * apart).sum(axis=1) + _JITTER_MIN / _NEIGHBOURS)
        line: Doubles = level - slope * centre
        return line

    trust = np.ones(len(times))
    for _ in range(3):
        misses = np.abs(shifts - fit(others * trust))
        trust = 1 / (1 + (misses / (3 * max(np.median(misses), _LEAST_SPREAD_MIN))) ** 2) ** 2
    return fit(nearness * trust), misses
