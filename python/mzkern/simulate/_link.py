"""One sample measured twice by high-resolution GC-MS: with EI and with a soft ionisation."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mzkern._arguments import as_choice, as_integer, as_number
from mzkern._typing import Doubles
from mzkern.formula import Formula
from mzkern.signals import Pseudospectra, Run, Scan
from mzkern.simulate import _link_compounds as library

if TYPE_CHECKING:
    import pandas as pd

_COMPOUNDS = sorted(
    (*library.PESTICIDES, *library.HALOGENATED, *library.METABOLITES, *library.UNDERIVATISED),
    key=lambda compound: compound.rt_min,
)

# What each ionisation adds to the molecule, and the height of that ion. The soft ion comes first.
_SOFT_IONS = {
    "methane": {"H": 100.0, "C2H5": 12.0, "C3H5": 4.0},
    "apci": {"H": 100.0, "": 8.0},
    "fi": {"": 100.0},
}
# The height of fragments in the soft run, relative to their height in EI.
_SOFT_FRAGMENTS = {"methane": 0.3, "apci": 0.1, "fi": 0.02}

# The adducts of this compound are too weak for the peak list, and stand only in the scans.
_WEAK_ADDUCTS = "famphur"

# Heights, in percent of the base peak, below which a scan and a peak list have no peak.
_SCAN_LIMIT, _LIST_LIMIT = 0.03, 0.15
_RESOLUTION = 120_000
_NOISE_PEAKS = 12
_PEAK_SIGMA_MIN, _SCAN_MIN, _JITTER_MIN = 0.012, 0.008, 0.003


@dataclass(frozen=True, eq=False, repr=False)
class GcRunPair:
    """Two simulated runs of one sample.

    Attributes:
        ei, ci: The deconvoluted spectra of the EI run and of the soft run.
        ei_raw, ci_raw: The centroided scans about each chromatographic peak.
        standards: Rows of the times, in minutes, at which a standard elutes in both runs.
        truth: A row a compound: ``compound, ei_id, ci_id, ei_rt_min``; the ``mz`` and ``formula``
            of its soft ion; ``paper_pesticide``; and ``adducts_listed``, which is false if its
            adducts are only in ``ci_raw``.
    """

    ei: Pseudospectra
    ci: Pseudospectra
    ei_raw: Run
    ci_raw: Run
    standards: Doubles
    truth: "pd.DataFrame"

    def __repr__(self) -> str:
        return f"GcRunPair({len(self.truth)} compounds)"


class _Eluted(NamedTuple):
    rt_min: float
    mz: Doubles
    percent: Doubles
    scale: float


def gc_run_pair(
    *, seed: int = 0, ionisation: str = "methane", error_ppm: float = 0.5, shift_min: float = 0.15
) -> GcRunPair:
    """Simulate the nine pesticides of Stettin and Pohnert among eleven other compounds.

    The others are halogenated, silylated or underivatised. Spectra have isotope peaks and noise.

    Args:
        ionisation: "methane", "apci" or "fi".
        error_ppm: The standard deviation of the mass error.
        shift_min: How much later the soft run elutes; the shift also drifts along the run.
    """
    import pandas as pd

    rng = np.random.default_rng(as_integer(seed, "seed", minimum=0))
    as_choice(ionisation, "ionisation", _SOFT_IONS)
    error_ppm = as_number(error_ppm, "error_ppm", minimum=0)
    shift_min = as_number(shift_min, "shift_min", minimum=-4)

    def soft_time(ei_min: float) -> float:
        return ei_min + shift_min + 0.01 * (ei_min - 10) + 0.02 * float(np.sin(ei_min / 2))

    hard = [_elute(each.rt_min, _fragments(each), rng) for each in _COMPOUNDS]
    soft = [
        _elute(soft_time(each.rt_min), _soft_ions(each, ionisation), rng) for each in _COMPOUNDS
    ]
    ions = [_plus(each.formula, next(iter(_SOFT_IONS[ionisation]))) for each in _COMPOUNDS]
    ei_ids, ci_ids = np.arange(len(hard)) + 1, rng.permutation(len(soft)) + 1
    truth = {
        "compound": [each.name for each in _COMPOUNDS],
        "ei_id": ei_ids,
        "ci_id": ci_ids,
        "ei_rt_min": [each.rt_min for each in hard],
        "mz": [ion.mz for ion in ions],
        "formula": [str(ion) for ion in ions],
        "paper_pesticide": [each in library.PESTICIDES for each in _COMPOUNDS],
        "adducts_listed": [each.name != _WEAK_ADDUCTS for each in _COMPOUNDS],
    }
    return GcRunPair(
        _peak_list(hard, ei_ids.tolist(), error_ppm, rng),
        _peak_list(soft, ci_ids.tolist(), error_ppm, rng),
        _scans(hard, error_ppm, rng),
        _scans(soft, error_ppm, rng),
        np.array([(time, soft_time(time)) for time in np.arange(6.0, 15.0)]),
        pd.DataFrame(truth),
    )


def _plus(molecule: str, added: str) -> Formula:
    ion = Formula(molecule, charge=1)
    return ion + Formula(added) if added else ion


def _fragments(compound: library.Compound) -> dict[Formula, float]:
    words = compound.fragments.split()
    pairs = zip(words[::2], words[1::2], strict=True)
    return {Formula(formula, charge=1): float(height) for formula, height in pairs}


def _soft_ions(compound: library.Compound, ionisation: str) -> dict[Formula, float]:
    share = _SOFT_FRAGMENTS[ionisation]
    ions = {ion: share * height for ion, height in _fragments(compound).items() if ion.mz > 80}
    for added, height in _SOFT_IONS[ionisation].items():
        weak = compound.name == _WEAK_ADDUCTS and "C" in added
        ions[_plus(compound.formula, added)] = 0.6 * _LIST_LIMIT if weak else height
    if "Si" in compound.formula and ionisation != "fi":
        ions[Formula(compound.formula, charge=1) - Formula("CH3")] = 60.0
    return ions


def _elute(rt_min: float, ions: Mapping[Formula, float], rng: np.random.Generator) -> _Eluted:
    """Add isotope peaks and noise, and merge what the analyser cannot separate."""
    patterns = [(ion.isotope_pattern(), height) for ion, height in ions.items()]
    noise = rng.uniform(80, 1.2 * max(ion.mz for ion in ions), _NOISE_PEAKS)
    mz = np.concatenate([*(pattern.mz for pattern, _ in patterns), noise])
    percent = np.concatenate(
        [
            *(height * pattern.intensity / pattern.intensity.max() for pattern, height in patterns),
            _LIST_LIMIT * (1 + rng.exponential(1.0, _NOISE_PEAKS)),
        ]
    )
    order = np.argsort(mz)
    mz, percent = mz[order], percent[order]
    starts = np.flatnonzero(np.r_[True, np.diff(mz) > mz[1:] / _RESOLUTION])
    merged = np.add.reduceat(percent, starts)
    centres = np.add.reduceat(mz * percent, starts) / merged
    heights = merged * rng.lognormal(0, 0.1, len(merged))
    return _Eluted(rt_min + rng.normal(0, _JITTER_MIN), centres, heights, 10 ** rng.uniform(4, 5))


def _measured(mz: Doubles, error_ppm: float, rng: np.random.Generator) -> Doubles:
    return mz * (1 + 1e-6 * error_ppm * rng.standard_normal(len(mz)))


def _peak_list(
    eluted: list[_Eluted], ids: list[int], error_ppm: float, rng: np.random.Generator
) -> Pseudospectra:
    rows = [
        (mz, compound.rt_min, percent * compound.scale, name)
        for compound, name in zip(eluted, ids, strict=True)
        for mz, percent in zip(compound.mz, compound.percent, strict=True)
        if percent >= _LIST_LIMIT
    ]
    mz, rt_min, area, group = (np.array(column) for column in zip(*rows, strict=True))
    rt_min = rt_min + rng.normal(0, _JITTER_MIN / 2, len(rows))
    return Pseudospectra(_measured(mz, error_ppm, rng), rt_min, area, group)


def _scans(eluted: list[_Eluted], error_ppm: float, rng: np.random.Generator) -> Run:
    apex = np.concatenate([np.full(len(each.mz), each.rt_min) for each in eluted])
    mz = np.concatenate([each.mz for each in eluted])
    percent = np.concatenate([each.percent for each in eluted])
    scale = np.concatenate([np.full(len(each.mz), each.scale) for each in eluted])
    scans = []
    for time in np.arange(apex.min() - 0.1, apex.max() + 0.1, _SCAN_MIN):
        now = percent * np.exp(-0.5 * ((time - apex) / _PEAK_SIGMA_MIN) ** 2)
        seen = now >= _SCAN_LIMIT
        points = _measured(mz[seen], error_ppm, rng), (now * scale)[seen]
        scans.append(Scan(*points, 60 * float(time), polarity="positive", centroided=True))
    return Run(scans)
