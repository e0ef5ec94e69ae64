"""Measures the mass accuracy of a run from its strong light ions, whose formulas are few."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mzkern._segments import places
from mzkern._typing import Doubles, Integers
from mzkern.annotation import as_bounds, swaps_of
from mzkern.workflows.link._peaks import Peaks, tolerance
from mzkern.workflows.link._search import search_for
from mzkern.workflows.link._sources import HYDROGEN

# The reference ions are the strongest peaks of each spectrum in this range. With so few atoms, an
# ion has few simple formulas, even at this wide a tolerance. Chlorine is left out: CCl is 0.17 mDa
# from PO, which would pass for a bias.
WIDEST_PPM = 25.0
_REFERENCE_ELEMENTS = "C0-16 H0-32 N0-2 O0-4 S0-1 P0-1 Si0-3 F0-7 I0-1"
_REFERENCE_COMPLEXITY, _REFERENCE_FORMULAS = 3.6, 6
# Simpler formulas are likelier. The ions of one spectrum share their elements, so there it counts
# only a little for each. So it does for a run of unusual compounds, if nothing else fits.
_RUN_SIMPLICITY, _SPECTRUM_SIMPLICITY = 2.0, 0.4
_REFERENCE_MZ = (68, 170)
_PEAKS_A_SPECTRUM = 8
# The run's own bias is measured on this many of the strongest.
_PEAKS = 600
_SAME_ION_DA = 0.01
# The first guess tries these spreads in ppm, and takes this share of the matches to be right.
_GUESSED_SPREADS, _RIGHT_SHARE = (1.0, 2.0, 4.0, 8.0), 0.5
# In log odds: 150 to 1, which chance seldom gives to any of the guesses.
_LEAST_EVIDENCE = 5.0
# A smaller bias, in ppm or in standard errors, is left alone.
_LEAST_BIAS, _LEAST_STANDARD_ERRORS = 0.5, 4.0
_FEWEST_MATCHES = 10
_FIT_STEPS = 25
# Beyond this squared deviation the density is nil, and its underflow would be slow.
_FAR_SQUARED = 100.0
# The rounding of an m/z to four decimals, in ppm.
_LEAST_SPREAD = 0.2

# The shares of the spread that may lie within spectra, and the offsets that a spectrum may have,
# in units of the spread.
_SHARES_WITHIN = (0.6, 0.3)
_OFFSETS = np.linspace(-3, 3, 19)
# A spectrum with fewer reference ions follows its neighbours in time, this many on each side.
_FEWEST_OWN, _NEIGHBOURS = 3, 8
# A drift is believed if the neighbours foretell all but this share of the offsets' variance.
_LEFT_BY_DRIFT = 0.7

# Of neighbouring peaks about 1 Da apart, accurate masses put most within this many Da of the step
# of 13C or of hydrogen. A quadrupole puts a few percent there.
_STEP_DA, _FEWEST_TRUE_STEPS, _FEWEST_STEPS = 0.0015, 0.12, 20
# The scatter of 13C peaks is read from those within this many Da of their place. A third of a
# normal distribution lies within this many standard deviations, where few other peaks interfere.
_NEAR_CARBON_DA, _THIRD = 0.003, 0.43
# This many different light ions should show some agreement.
_ENOUGH_TO_JUDGE = 20


@dataclass(frozen=True)
class Accuracy:
    """The errors of a run's masses, in ppm.

    Attributes:
        bias: That of the whole run; 0 unless it is clear.
        biases: That of each spectrum, which includes the run's.
        spread: The scatter of the errors about the run's bias.
        within: Their scatter about the bias of their own spectrum.
    """

    bias: float
    biases: Doubles
    spread: float
    within: float

    @classmethod
    def plain(cls, run: Peaks, spread: float) -> "Accuracy":
        """Return a scatter with no bias."""
        return cls(0.0, np.zeros(run.spectra), spread, spread)

    @property
    def between(self) -> float:
        """How far the spectra's biases scatter."""
        return math.sqrt(self.spread**2 - self.within**2)


class _Matches(NamedTuple):
    """A row of formulas for each ion. One lies near the bias, or all are chance matches."""

    errors: Doubles
    shares: Doubles  # how likely each formula is beforehand; 0 pads the row

    @classmethod
    def of(cls, errors: Doubles, costs: Doubles) -> "_Matches":
        weights = np.exp(-costs)
        return cls(errors, weights / weights.sum(axis=1, keepdims=True))

    def take(self, ions: Integers) -> "_Matches":
        return _Matches(self.errors[ions], self.shares[ions])

    def odds(self, bias: Doubles | float, spread: float) -> Doubles:
        """Return the odds of each formula's error against a chance match."""
        height = 2 * WIDEST_PPM / (spread * math.tau**0.5)
        return np.asarray(
            height
            * self.shares
            * np.exp(-0.5 * np.minimum(((self.errors - bias) / spread) ** 2, _FAR_SQUARED))
        )

    def evidence(self, biases: Doubles, spread: float) -> Doubles:
        """Return the log odds for each bias from each ion."""
        ion, place = np.nonzero(self.shares)
        # Single precision is enough, and several times as fast.
        plain = _Matches._make(each[ion, place].astype(np.float32) for each in self)
        odds = plain.odds(biases[:, None].astype(np.float32), spread)
        odds = np.add.reduceat(odds, np.flatnonzero(place == 0), axis=1)
        return np.log(_RIGHT_SHARE * odds + 1 - _RIGHT_SHARE).astype(np.float64)


def measure_accuracy(run: Peaks) -> Accuracy | None:
    """Return None if the run has too few reference ions, or they agree on no error."""
    light = _reference_ions(run)
    found, complexity, _ = search_for(
        as_bounds(_REFERENCE_ELEMENTS), _REFERENCE_COMPLEXITY
    ).fragments(light.mz, 1e-6 * WIDEST_PPM * light.mz, most=_REFERENCE_FORMULAS, threads=1)
    matched, ion = np.flatnonzero(np.diff(found.offsets)), found.ion
    if len(matched) < _FEWEST_MATCHES:
        return None
    errors, costs = (
        np.zeros((len(light), _REFERENCE_FORMULAS)),
        np.full((len(light), _REFERENCE_FORMULAS), np.inf),
    )
    place = np.arange(len(ion)) - found.offsets[ion]
    errors[ion, place], costs[ion, place] = found.error_ppm, complexity
    errors, costs, light = errors[matched], costs[matched], light.take(matched)

    strongest = np.argsort(-light.area, kind="stable")[:_PEAKS]
    attempts = (
        _run_bias(
            _Matches.of(errors[strongest], simplicity * costs[strongest]), light.mz[strongest]
        )
        for simplicity in (_RUN_SIMPLICITY, _SPECTRUM_SIMPLICITY)
    )
    if (whole := next(filter(None, attempts), None)) is None:
        return None
    bias, spread = whole
    centred = _Matches.of(errors - bias, _SPECTRUM_SIMPLICITY * costs)
    offsets, within = _spectrum_offsets(centred, light.spectrum, run.times(), spread)
    return Accuracy(bias, bias + offsets, spread, within)


def _reference_ions(run: Peaks) -> Peaks:
    light = run.take(np.flatnonzero((run.mz > _REFERENCE_MZ[0]) & (run.mz < _REFERENCE_MZ[1])))
    # A weak ion that stands almost alone tells of neither the run's bias nor its spectrum's.
    strong = np.sort(light.area)[-2 * _PEAKS :].min(initial=np.inf)
    is_useful = (light.area >= strong) | (light.sizes()[light.spectrum] >= _FEWEST_OWN)
    light = light.take(np.flatnonzero(is_useful))
    # The 13C peaks of a spectrum all fit formulas with N2 at one false bias.
    below = light.mz - swaps_of("C")[0].shift
    heavy, first = light.in_same_spectrum(
        light.spectrum, below - _NEAR_CARBON_DA, below + _NEAR_CARBON_DA
    )
    light = light.take(
        np.delete(np.arange(len(light)), heavy[light.area[heavy] < light.area[first]])
    )
    return light.take(np.flatnonzero(places(light.spectrum, light.area) < _PEAKS_A_SPECTRUM))


def _run_bias(matches: _Matches, mz: Doubles) -> tuple[float, float] | None:
    """Guess the bias and the spread on a grid, and refine them by expectation and maximisation."""
    # An ion that many spectra share is one witness: if its match is wrong, it is so in all.
    _, ion, repeats = np.unique(np.rint(mz / _SAME_ION_DA), return_inverse=True, return_counts=True)
    witness, guesses = 1 / repeats[ion], []
    for spread in _GUESSED_SPREADS:
        grid = np.arange(-WIDEST_PPM, WIDEST_PPM, spread)
        evidence = matches.evidence(grid, spread) @ witness
        guesses.append((evidence.max(), float(grid[evidence.argmax()]), spread))
    best, bias, spread = max(guesses)
    if best < _LEAST_EVIDENCE:
        return None
    share = _RIGHT_SHARE
    for _ in range(_FIT_STEPS):
        odds = share * matches.odds(bias, spread)
        belongs = odds / (odds.sum(axis=1, keepdims=True) + 1 - share)
        share = (count := belongs.sum()) / (len(mz) + 1)
        bias = float((belongs * matches.errors).sum() / count)
        spread = max(
            math.sqrt((belongs * (matches.errors - bias) ** 2).sum() / count), _LEAST_SPREAD
        )
    if abs(bias) > max(_LEAST_BIAS, _LEAST_STANDARD_ERRORS * spread / math.sqrt(count)):
        return bias, spread
    return 0.0, math.hypot(bias, spread)


def _spectrum_offsets(
    matches: _Matches, spectrum: Integers, times: Doubles, spread: float
) -> tuple[Doubles, float]:
    """Split the spread into an offset for each spectrum and the scatter within spectra.

    Each offset is the mean of its posterior, so a spectrum with weak evidence moves little.
    """
    ions = np.flatnonzero(np.bincount(spectrum)[spectrum] >= _FEWEST_OWN)
    if not len(ions):
        return np.zeros(len(times)), spread
    own, starts = np.unique(spectrum[ions], return_index=True)
    matches, grid = matches.take(ions), spread * _OFFSETS
    best, within, offsets = (
        matches.evidence(np.zeros(1), spread).sum() + _LEAST_EVIDENCE,
        spread,
        None,
    )
    for share in _SHARES_WITHIN:
        prior = np.exp(-0.5 * _OFFSETS**2 / (1 - share**2))
        evidence = np.add.reduceat(matches.evidence(grid, share * spread), starts, axis=1)
        joint = np.exp(evidence) * (prior / prior.sum())[:, None]
        if (total := np.log(joint.sum(axis=0)).sum()) < best:
            break
        best, within, offsets = total, share * spread, grid @ joint / joint.sum(axis=0)
    if offsets is None:
        return np.zeros(len(times)), spread
    every = _drift(times[own], offsets, times)
    every[own] = offsets
    return every, within


def _drift(times: Doubles, offsets: Doubles, wanted: Doubles) -> Doubles:
    """Follow the offsets along the run, if neighbours in time have similar ones. Else return 0."""
    order = np.argsort(times, kind="stable")
    times, offsets = times[order], offsets[order]
    running, place = np.r_[0.0, np.cumsum(offsets)], np.arange(len(times))
    first, end = np.maximum(place - _NEIGHBOURS, 0), np.minimum(place + _NEIGHBOURS + 1, len(times))
    sums = running[end] - running[first]
    foretold = (sums - offsets) / np.maximum(end - first - 1, 1)
    if np.sum((offsets - foretold) ** 2) >= _LEFT_BY_DRIFT * np.sum(offsets**2):
        return np.zeros(len(wanted))
    return np.asarray(np.interp(wanted, times, sums / (end - first)))


def has_light_ions(run: Peaks) -> bool:
    """Tell whether the run has enough reference ions that they should agree on an error."""
    return len(np.unique(np.rint(_reference_ions(run).mz))) >= _ENOUGH_TO_JUDGE


def require_decimals(run: Peaks, name: str) -> None:
    """Raise if no m/z has more than two decimals."""
    if len(run) >= _FEWEST_MATCHES and np.abs(run.mz - run.mz.round(2)).max() < 1e-4:
        raise ValueError(f"the {name} run has m/z to at most two decimals; formulas need four")


def accuracy_of_steps(run: Peaks, name: str) -> Accuracy | None:
    """Where light ions fit no formulas, measure the scatter by the isotope peaks, which need none.

    Returns None if there are too few, and raises if they show that the masses are not accurate.
    """
    steps, mz = np.diff(run.mz), run.mz[1:]
    kept = (np.diff(run.spectrum) == 0) & (np.abs(steps - 1) < 0.5)
    if kept.sum() < _FEWEST_STEPS:
        return None
    steps, mz = steps[kept], mz[kept]
    from_carbon = np.abs(steps - swaps_of("C")[0].shift)
    if np.mean(np.minimum(from_carbon, np.abs(steps - HYDROGEN)) < _STEP_DA) < _FEWEST_TRUE_STEPS:
        raise ValueError(
            f"the {name} run has no accurate mass: its light ions fit formulas no better than by "
            f"chance within {WIDEST_PPM:g} ppm, and its isotope peaks are not where they belong"
        )
    misses = (from_carbon / tolerance(mz, 1.0))[from_carbon < _NEAR_CARBON_DA]
    if len(misses) < _FEWEST_MATCHES:
        return None
    spread = max(float(np.quantile(misses, 1 / 3)) / _THIRD / math.sqrt(2), _LEAST_SPREAD)
    return Accuracy.plain(run, spread)
