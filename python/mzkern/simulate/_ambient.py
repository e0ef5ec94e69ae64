"""A DART run of eleven carbamates, after You, Badal and Shelley (2019)."""

from dataclasses import dataclass

import numpy as np

from mzkern._arguments import as_integer, as_number
from mzkern._typing import Doubles, Integers
from mzkern.formula import Formula
from mzkern.signals import IonTraces

_COMPOUNDS = {
    "aldicarb": "C7H14N2O2S",
    "aldicarb sulfone": "C7H14N2O4S",
    "aldicarb sulfoxide": "C7H14N2O3S",
    "bendiocarb": "C11H13NO4",
    "carbaryl": "C12H11NO2",
    "carbofuran": "C12H15NO3",
    "hydroxycarbofuran": "C12H15NO4",
    "methiocarb": "C11H15NO2S",
    "methomyl": "C5H10N2O2S",
    "oxamyl": "C7H13N3O3S",
    "propoxur": "C11H15NO3",
}
_RUN_S = 150.0
_CARD_IN_S = 15.0  # the sample card blocks the beam for a moment
_HEATING_S = (60.0, 90.0)
_FIRST_APEX_S = 67.0
_GROWTH_S = 10.0
_MZ_RANGE = (50.0, 750.0)
_STEPS_PER_S = 28  # a scan averages the signal over steps at least this fine
_DETECTION_COUNTS = 3  # weaker peaks drop out of a scan
_ION_SCATTER = 0.03  # of each ion by itself from scan to scan, beyond counting noise


@dataclass(frozen=True, eq=False, repr=False)
class AmbientRun:
    """Simulated traces, in counts a second, and their truth.

    Attributes:
        compound: For each ion the index of its compound, or -1 for background.
        names: A name a compound, in the order of desorption.
        mz: Each compound's [M+H]+.
        apex: When each compound peaks, in seconds.
    """

    traces: IonTraces
    compound: Integers
    names: tuple[str, ...]
    mz: Doubles
    apex: Doubles

    def __repr__(self) -> str:
        return f"AmbientRun({len(self.names)} compounds, {self.traces})"


def ambient_run(
    *,
    seed: int = 0,
    scan_rate: float = 7.0,
    background_ions: int = 1000,
    drift: float = 0.1,
    saturation: float | None = None,
    fragment_growth: float = 1.0,
) -> AmbientRun:
    """Simulate 150 s, in which a sample card is heated from 60 to 90 s.

    Each compound gives 8 to 17 ions, and has its own rise and fall; apexes lie 0.5 to 2 s apart.
    Background ions drift, and the sample suppresses them. All ions share the source's flicker and
    carry counting noise. One ``seed`` gives the same sample at every ``scan_rate`` (scans/s).

    Args:
        drift: The standard deviation of each background ion's logarithm, which changes every 20 s.
        saturation: Where the detector's response levels off, as a share of the strongest signal.
        fragment_growth: The factor by which fragments gain on their precursor in 10 s of heating.
    """
    rng = np.random.default_rng(as_integer(seed, "seed", minimum=0))
    scan_rate = as_number(scan_rate, "scan_rate", minimum=1 / _RUN_S)
    background_ions = as_integer(background_ions, "background_ions", minimum=0)
    drift = as_number(drift, "drift", minimum=0)
    fragment_growth = as_number(fragment_growth, "fragment_growth", above=0)
    scans = round(_RUN_S * scan_rate)
    steps = int(np.ceil(_STEPS_PER_S / scan_rate))
    fine_time = (np.arange(scans * steps) + 0.5).reshape(scans, steps) / (steps * scan_rate)
    time = fine_time.mean(axis=1)

    names = tuple(rng.permutation(list(_COMPOUNDS)).tolist())
    apex = _FIRST_APEX_S + np.cumsum(np.r_[0, rng.uniform(0.5, 2.0, len(names) - 1)])
    source = _source_output(rng, fine_time)
    profiles = np.stack([(_desorption(rng, fine_time, at) * source).mean(axis=1) for at in apex], 1)
    spectra = [_spectrum(rng, _COMPOUNDS[name]) for name in names]
    sample = [np.outer(shape, rates) for shape, (_, rates) in zip(profiles.T, spectra, strict=True)]
    for (masses, _), at, block in zip(spectra, apex, sample, strict=True):
        heat = np.clip(time, *_HEATING_S) - at
        block[:, masses < masses[0]] *= fragment_growth ** (heat[:, None] / _GROWTH_S)
    background = _background(rng, time, profiles.sum(axis=1), background_ions, drift)
    rates = np.hstack([*sample, background * source.mean(axis=1, keepdims=True)])

    mz = np.concatenate([*(mz for mz, _ in spectra), rng.uniform(*_MZ_RANGE, background_ions)])
    mz *= 1 + 0.5e-6 * rng.standard_normal(len(mz))
    sizes = [*(len(mz) for mz, _ in spectra), background_ions]
    compound = np.repeat([*range(len(names)), -1], sizes)
    order = np.argsort(mz)
    intensity = _detected(rng, rates[:, order], scan_rate)
    if saturation is not None:
        ceiling = as_number(saturation, "saturation", above=0) * intensity.max()
        intensity = -ceiling * np.expm1(-intensity / ceiling)
    traces = IonTraces(mz[order], time, intensity, polarity="positive")
    protonated = np.array([mz[0] for mz, _ in spectra])
    return AmbientRun(traces, compound[order], names, protonated, apex)


def _wander(rng: np.random.Generator, time: Doubles, seconds: float, count: int = 1) -> Doubles:
    """Return ``count`` random curves of about unit size that change every ``seconds``."""
    knots = rng.standard_normal((int(_RUN_S / seconds) + 3, count))
    before, share = np.divmod(np.minimum(time, _RUN_S) / seconds, 1)
    index = before.astype(int)
    return np.asarray(knots[index] + share[..., None] * (knots[index + 1] - knots[index]))


def _source_output(rng: np.random.Generator, time: Doubles) -> Doubles:
    """Fast flicker, which causes the false maximum at lag 0, slow drift, and the card's shadow."""
    change = 0.2 * _wander(rng, time, 0.2) + 0.05 * _wander(rng, time, 8.0)
    return np.asarray(np.exp(change[..., 0]) * (1 - 0.9 * np.exp(-((time - _CARD_IN_S) ** 2))))


def _desorption(rng: np.random.Generator, time: Doubles, apex: float) -> Doubles:
    """Half a Gaussian on either side of the apex, cut short where the heater is off."""
    rise, fall = rng.uniform(1.5, 3.0), rng.uniform(3.0, 6.0)
    peak = np.exp(-0.5 * ((time - apex) / np.where(time < apex, rise, fall)) ** 2)
    on, off = _HEATING_S
    return np.asarray(peak * np.clip(time - on, 0, 1) * np.exp(-np.maximum(time - off, 0)))


def _spectrum(rng: np.random.Generator, molecule: str) -> tuple[Doubles, Doubles]:
    """Return m/z and the rate at the apex: [M+H]+, adducts, isotopes and unnamed fragments."""
    protonated = Formula(f"{molecule}H", charge=1).mz
    ammonia, methyl_isocyanate = Formula("NH3").mass, Formula("C2H3NO").mass
    mz = protonated + np.array([0, ammonia, -methyl_isocyanate, Formula(molecule).mass])
    heights = np.r_[1.0, rng.uniform(0.1, 0.6), rng.uniform(0.2, 1.2), rng.uniform(0.005, 0.03)]
    carbon_13 = Formula("[13C]").mass - Formula("C").mass
    mz = np.r_[mz, mz[:3] + carbon_13]
    heights = np.r_[heights, heights[:3] * mz[:3] / 2000]  # about 1% for every 20 of m/z
    fragments = rng.integers(8, 18) - len(mz)
    mz = np.r_[mz, rng.uniform(_MZ_RANGE[0], protonated, fragments)]
    heights = np.r_[heights, 10 ** rng.uniform(-2.3, -0.5, fragments)]
    return mz, heights * 10 ** rng.uniform(4.0, 5.5)


def _background(
    rng: np.random.Generator, time: Doubles, load: Doubles, count: int, spread: float
) -> Doubles:
    """Levels that drift, and lose up to 70% to the sample."""
    level = 10 ** rng.uniform(1.0, 4.5, count)
    suppression = 0.7 * rng.uniform(0, 1, count) ** 2
    drift = np.exp(spread * _wander(rng, time, 20.0, count))
    return np.asarray(level * drift * (1 - np.outer(load / load.max(), suppression)))


def _detected(rng: np.random.Generator, rates: Doubles, scan_rate: float) -> Doubles:
    scatter = 1 + _ION_SCATTER * rng.standard_normal(rates.shape, dtype=np.float32)
    counts = rng.poisson(rates * scatter / scan_rate)
    return np.where(counts >= _DETECTION_COUNTS, counts * scan_rate, 0.0)
