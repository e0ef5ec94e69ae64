"""Isomers that drift together, after Pettit et al., Analyst 2018."""

from dataclasses import dataclass

import numpy as np

from mzkern._arguments import as_integer, as_number
from mzkern._typing import Doubles, Integers
from mzkern.signals import IonTraces

_BIN_MS = 0.069
_FIRST_BIN = 30  # the paper's window for its hexapeptides starts at 2.08 ms
_CHANNELS = 5000
_MZ_RANGE = (50.0, 1550.0)
_FRAGMENTS = 40
_BACKGROUND_COUNTS = (0.5, 3.0)  # times the first isomer's
_WIDTH_SPREAD = 0.05
_DARK_COUNTS = 0.05
_LOW_ENERGY_DELAY = 2.5  # bins
_FINE_STEPS = 50  # to a bin, for convolving with the tail and for the true apex


@dataclass(frozen=True, eq=False)
class MobilityMixture:
    """A simulated drift window and its truth. The isomers come first among the species.

    Attributes:
        traces: Drift bins x channels at high collision energy.
        low_energy: The precursors alone, which arrive 2.5 bins later.
        isomers: How many of the species are the isomers.
        profiles: Drift bins x species, without noise; each sums to 1 over the whole peak.
        spectra: Species x channels, without noise.
        apexes: Of each species at high energy, in ms.
        precursor_mz: Of each species.
    """

    traces: IonTraces
    low_energy: IonTraces
    isomers: int
    profiles: Doubles
    spectra: Doubles
    apexes: Doubles
    precursor_mz: Doubles

    def __repr__(self) -> str:
        return f"MobilityMixture({self.isomers} isomers among {len(self.apexes)} species)"

    def pure(self, species: int) -> IonTraces:
        """Return one species as if measured alone, without noise."""
        matrix = np.outer(self.profiles[:, species], self.spectra[species])
        return _as_traces(self.traces.mz, self.traces.axis, matrix)


def mobility_mixture(
    *,
    seed: int = 0,
    separation: float = 1.0,
    isomers: int = 2,
    background: int = 0,
    tailing: float = 0.0,
    sigma: float = 2.0,
    counts: float = 1e5,
    gain: float = 1.0,
    bins: int = 18,
    second: float = 0.75,
    shared: int = 20,
    dead_time: float = 0.0,
    arrival_spread: float = 0.0,
    background_ions: tuple[int, int] = (_FRAGMENTS, _FRAGMENTS),
) -> MobilityMixture:
    """Simulate one or two isomers in a drift window of 5,000 channels, with Poisson noise.

    Each isomer has 40 fragments of log-normal intensity, and they share the precursor.

    Args:
        seed: Of the random numbers.
        separation: Between the isomers, in bins of 69 µs.
        isomers: 1 or 2.
        background: Further species, anywhere in the window, at 0.5-3 times ``counts``.
        tailing: The time constant of an exponential tail on every peak, in bins.
        sigma: Of the Gaussian peaks, in bins. Each species differs from it by up to 5%.
        counts: Ions of the first isomer.
        gain: The signal of one ion.
        bins: Of the window.
        second: The second isomer's ions, as a share of the first one's.
        shared: How many of their 40 fragments the isomers have in common.
        dead_time: The share of its ions that the tallest point loses; lower points lose less.
        arrival_spread: How many bins later the heaviest channel arrives than the lightest. The
            flight from the collision cell goes with the root of the m/z.
        background_ions: The fewest and the most ions of a background species.
    """
    if as_integer(isomers, "isomers", minimum=1) > 2:
        raise ValueError(f"isomers must be 1 or 2, not {isomers}")
    as_integer(background, "background", minimum=0)
    as_integer(bins, "bins", minimum=5)
    for name, value in (("sigma", sigma), ("counts", counts), ("gain", gain), ("second", second)):
        as_number(value, name, above=0)
    for name, value in (("separation", separation), ("tailing", tailing)):
        as_number(value, name, minimum=0)
    if as_integer(shared, "shared", minimum=0) > _FRAGMENTS:
        raise ValueError(f"shared must be at most {_FRAGMENTS}, not {shared}")
    if as_number(dead_time, "dead_time", minimum=0) >= 1:
        raise ValueError(f"dead_time must be below 1, not {dead_time}")
    as_number(arrival_spread, "arrival_spread")
    fewest, most = (as_integer(ions, "background_ions", minimum=1) for ions in background_ions)
    random = np.random.default_rng(seed)

    middle = (bins - 1) / 2 + random.uniform(-0.5, 0.5)
    pair = middle + separation * (np.arange(isomers) - (isomers - 1) / 2)
    centres = np.concatenate([pair, random.uniform(0, bins - 1, background)])
    sigmas = sigma * (1 + random.uniform(-_WIDTH_SPREAD, _WIDTH_SPREAD, len(centres)))
    totals = [1.0, second][:isomers] + list(random.uniform(*_BACKGROUND_COUNTS, background))
    sizes = np.geomspace(fewest, most, background).round().astype(int).tolist()
    spectra, precursors = _draw_spectra(random, isomers, shared, sizes)
    spectra *= counts * np.array(totals)[:, None]
    precursor_spectra = np.zeros_like(spectra)
    precursor_spectra[np.arange(len(centres)), precursors] = spectra.sum(axis=1)

    mz = np.linspace(*_MZ_RANGE, _CHANNELS, endpoint=False).round(4)

    def drift_ms(positions: Doubles) -> Doubles:
        return np.round((_FIRST_BIN + positions) * _BIN_MS, 9)

    def measure(arriving: Doubles) -> IonTraces:
        busy = dead_time / (1 - dead_time) * arriving / arriving.max()
        ions = random.poisson(arriving / (1 + busy) + _DARK_COUNTS)
        axis = drift_ms(np.arange(float(len(arriving))))
        return _as_traces(mz, axis, np.asarray(gain * ions, np.float64))

    profiles, apexes = _peaks(np.arange(float(bins)), centres, sigmas, tailing)
    arriving = profiles @ spectra
    if arrival_spread:
        used, roots = np.flatnonzero(spectra.any(axis=0)), np.sqrt(mz)
        delays = arrival_spread * (roots[used] - roots.mean()) / np.ptp(roots)
        shifted = _peaks(np.arange(bins)[:, None] - delays, centres, sigmas, tailing)[0]
        arriving[:, used] = np.einsum("bcs,sc->bc", shifted, spectra[:, used])
    later = np.arange(bins + np.ceil(_LOW_ENERGY_DELAY))
    delayed = _peaks(later, centres + _LOW_ENERGY_DELAY, sigmas, tailing)[0]
    return MobilityMixture(
        traces=measure(arriving),
        low_energy=measure(delayed @ precursor_spectra),
        isomers=isomers,
        profiles=profiles,
        spectra=gain * spectra,
        apexes=drift_ms(apexes),
        precursor_mz=mz[precursors],
    )


def _draw_spectra(
    random: np.random.Generator, isomers: int, shared: int, sizes: list[int]
) -> tuple[Doubles, Integers]:
    """Return spectra that sum to 1, and each one's precursor, which is its heaviest channel."""
    own = _FRAGMENTS - shared
    drawn = random.choice(_CHANNELS, 1 + shared + isomers * own, replace=False)
    others = drawn[drawn != drawn.max()]
    channels = [
        np.concatenate([[drawn.max()], others[:shared], unique])
        for unique in others[shared:].reshape(isomers, own)
    ]
    channels += [random.choice(_CHANNELS, size, replace=False) for size in sizes]
    spectra = np.zeros((len(channels), _CHANNELS))
    for spectrum, ions in zip(spectra, channels, strict=True):
        spectrum[ions] = random.lognormal(0.0, 1.0, len(ions))
    return spectra / spectra.sum(axis=1, keepdims=True), np.array([ions.max() for ions in channels])


def _peaks(
    bins: Doubles, centres: Doubles, sigmas: Doubles, tailing: float
) -> tuple[Doubles, Doubles]:
    """Return Gaussians convolved with an exponential, as bins x species, and their apexes."""
    delays = (np.arange(int(12 * tailing * _FINE_STEPS) + 1) + 0.5) / _FINE_STEPS
    tail = np.exp(-delays / tailing) if len(delays) > 1 else np.ones(1)
    profiles, apexes = np.empty((*bins.shape, len(centres))), np.empty(len(centres))
    for species, (centre, sigma) in enumerate(zip(centres, sigmas, strict=True)):
        reach = int(8 * sigma * _FINE_STEPS)
        gaussian = np.exp(-0.5 * (np.arange(-reach, reach + 1) / (sigma * _FINE_STEPS)) ** 2)
        peak = np.convolve(gaussian, tail)
        positions = centre + (np.arange(len(peak)) - reach) / _FINE_STEPS
        density = peak * _FINE_STEPS / peak.sum()
        profiles[..., species] = np.interp(bins, positions, density, left=0, right=0)
        apexes[species] = positions[peak.argmax()]
    return profiles, apexes


def _as_traces(mz: Doubles, axis: Doubles, matrix: Doubles) -> IonTraces:
    return IonTraces(mz, axis, matrix, axis_name="drift time", axis_unit="ms")
