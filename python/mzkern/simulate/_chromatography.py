"""An LC-MS or GC-MS run: tailing peaks of very unequal size, on a background."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from mzkern._arguments import as_choice, as_integer, as_number
from mzkern._segments import expand, owners
from mzkern._typing import Doubles, Integers
from mzkern.signals import PeakList, Run, Scan

if TYPE_CHECKING:
    from scipy.sparse import csc_array, csr_array

_CARBON_13, _SODIUM, _AMMONIUM, _WATER = 1.003355, 21.981944, 17.026549, -18.010565
_CARBON_13_PER_DA = 0.0006

_GAIN, _LEAST_COUNTS = 20.0, 4  # the intensity of one ion, and how many are needed for a point
_FLICKER = 0.02  # of the source, which all ions of a scan share
_SIZE_SCATTER = 0.1  # between replicates
_WIDTH_SCATTER = 0.1  # between compounds
_ISOMER_SHARE = 0.05
_SCATTER_PPM, _COUNTING_PPM, _UNIT_SCATTER_DA = 0.7, 6.0, 0.05
_RESOLVED_PPM = 15.0
_MZ_RANGE = (100.0, 1000.0)
_FRONT, _TAIL = 4.0, 7.0  # how far a profile reaches, in sigmas and in time constants


@dataclass(frozen=True, eq=False, repr=False)
class ChromatographicRun:
    """A simulated run, whose signal without noise, background and saturation is the product.

    Attributes:
        mz, axis: The compounds' ions, and the time of each scan in seconds.
        profiles, spectra: Sparse scans x compounds with a maximum of 1, and compounds x ions.
        apex, sigma, area: Of each compound, in seconds; the sigma is without the tail.
    """

    run: Run
    mz: Doubles
    axis: Doubles
    profiles: "csc_array[np.float64]"
    spectra: "csr_array[np.float64]"
    apex: Doubles
    sigma: Doubles
    area: Doubles

    def __repr__(self) -> str:
        return f"ChromatographicRun({len(self.apex)} compounds, {len(self.axis)} scans)"


def chromatographic_run(
    *,
    seed: int = 0,
    replicate: int = 0,
    compounds: int = 100,
    ionisation: Literal["soft", "ei"] = "soft",
    library: Sequence[PeakList] | None = None,
    unit_resolution: bool = False,
    seconds: float = 600.0,
    scan_seconds: float = 0.5,
    sigma: float = 2.0,
    tailing: float = 0.5,
    smallest: float = 100.0,
    size_range: float = 1e4,
    saturation: float = 0.5,
    drift: float = 0.0,
    background_ions: int = 100,
    noise_peaks: int = 50,
) -> ChromatographicRun:
    """Simulate centroided scans. Runs with one ``seed`` hold the same compounds.

    Args:
        replicate: Another number gives other noise, other drift, and sizes that differ by 10%.
        compounds: How many; 0 is a blank.
        ionisation: Soft ions have isotopes and adducts, and one in twenty compounds is an isomer.
            EI spectra share most of their fragments.
        library: Spectra to draw from, in place of made-up ones.
        tailing: The time constant of the tail, in sigmas.
        smallest: The ions counted at the apex of the smallest possible base peak; 4 are the limit.
        size_range: The tallest possible base peak over the smallest.
        saturation: The detector clips at this share of the tallest possible base peak.
        drift: The most that retention times shift, in seconds, along a smooth curve.
        background_ions: Ions that are always there, at a level that wanders.
        noise_peaks: Points at random m/z in each scan.
    """
    count = as_integer(compounds, "compounds", minimum=0)
    as_choice(ionisation, "ionisation", ("soft", "ei"))
    step = as_number(scan_seconds, "scan_seconds", above=0)
    axis = np.arange(0.0, as_number(seconds, "seconds", above=20 * sigma), step)
    sample = np.random.default_rng(seed)
    injection = np.random.default_rng([seed, as_integer(replicate, "replicate", minimum=0) + 1])

    times = np.sort(sample.uniform(8 * sigma, seconds - 12 * sigma, count))
    phase, tilt = injection.uniform(0, 2 * np.pi), injection.uniform(-1, 1)
    times += drift * (tilt + np.sin(2 * np.pi * times / seconds + phase)) / 2
    sigmas = as_number(sigma, "sigma", above=0) * sample.lognormal(0, _WIDTH_SCATTER, count)
    profiles, apex = _profiles(axis, times, sigmas, as_number(tailing, "tailing", minimum=0))

    sizes = as_number(size_range, "size_range", minimum=1) ** sample.random(count)
    sizes *= (
        as_number(smallest, "smallest", above=0)
        * _GAIN
        * injection.lognormal(0, _SIZE_SCATTER, count)
    )
    mz, spectra = _spectra(_peak_lists(sample, count, ionisation, library), sizes, unit_resolution)

    lowest, highest = (40.0, 500.0) if ionisation == "ei" else _MZ_RANGE
    steady = sample.uniform(lowest, highest, background_ions)
    background = _background(sample, np.round(steady) if unit_resolution else steady, len(axis))
    signal = (profiles @ spectra).tocoo()
    scans, masses, levels = background
    run = _detect(
        injection,
        axis,
        np.append(signal.row, scans),
        np.append(mz[signal.col], masses),
        np.append(signal.data, levels),
        noise_peaks=noise_peaks,
        ceiling=saturation * size_range * smallest * _GAIN,
        unit_resolution=unit_resolution,
    )
    area = step * profiles.sum(axis=0) * spectra.sum(axis=1)
    return ChromatographicRun(run, mz, axis, profiles, spectra, apex, sigmas, area)


def _profiles(
    axis: Doubles, times: Doubles, sigmas: Doubles, tailing: float
) -> tuple["csc_array[np.float64]", Doubles]:
    """Return exponentially modified Gaussians, and the time of each apex."""
    from scipy.sparse import csc_array
    from scipy.special import log_ndtr

    grid = np.arange(-_FRONT, _FRONT + _TAIL * tailing, 0.002)
    shape = log_ndtr(grid - 1 / tailing) - grid / tailing if tailing else -(grid**2) / 2
    shape = np.exp(shape - shape.max())
    first, last = (np.searchsorted(axis, times + reach * sigmas) for reach in grid[[0, -1]])
    compound, scan = expand(first, last)
    values = np.interp((axis[scan] - times[compound]) / sigmas[compound], grid, shape)
    profiles = csc_array((values, (scan, compound)), shape=(len(axis), len(times)))
    return profiles, times + sigmas * grid[shape.argmax()]


def _peak_lists(
    random: np.random.Generator, count: int, ionisation: str, library: Sequence[PeakList] | None
) -> list[PeakList]:
    if library is not None:
        return [library[i] for i in np.resize(random.permutation(len(library)), count).tolist()]
    if ionisation == "ei":
        return [_fragments(random) for _ in range(count)]
    lists: list[PeakList] = []
    for _ in range(count):
        is_isomer = lists and random.random() < _ISOMER_SHARE
        lists.append(lists[random.integers(len(lists))] if is_isomer else _soft_ions(random))
    return lists


def _soft_ions(random: np.random.Generator) -> PeakList:
    protonated = random.uniform(_MZ_RANGE[0] + 30, _MZ_RANGE[1] - 30)
    others = np.array([_SODIUM, _AMMONIUM, _WATER])[random.random(3) < 0.4]
    mz = protonated + np.append(0.0, others)
    heights = np.append(1.0, random.uniform(0.05, 0.6, len(others)))
    mean = _CARBON_13_PER_DA * protonated
    envelope = np.array([1, mean, mean**2 / 2])
    masses = mz[:, None] + _CARBON_13 * np.arange(3)
    return PeakList(masses.ravel(), np.outer(heights, envelope).ravel())


def _fragments(random: np.random.Generator) -> PeakList:
    masses = np.arange(41.0, random.integers(150, 450))
    masses = masses[random.random(len(masses)) < 0.5 * np.exp(-masses / 200)]
    return PeakList(masses * 1.0006, random.lognormal(0, 1.3, len(masses)))


def _spectra(
    lists: list[PeakList], base_peaks: Doubles, unit_resolution: bool
) -> tuple[Doubles, "csr_array[np.float64]"]:
    """Put the spectra on one list of ions, where m/z values that are not resolved are one."""
    from scipy.sparse import csr_array

    masses = np.concatenate([np.empty(0), *(peaks.mz for peaks in lists)])
    heights = np.concatenate([np.empty(0), *(peaks.intensity for peaks in lists)])
    order = np.argsort(masses := np.round(masses) if unit_resolution else masses)
    is_new = np.diff(np.log(masses[order]), prepend=0.0) > 1e-6 * _RESOLVED_PPM
    ions = np.empty(len(masses), np.intp)
    ions[order] = np.cumsum(is_new) - 1
    compound = owners(np.cumsum([0, *map(len, lists)]))
    spectra = csr_array((heights, (compound, ions)), shape=(len(lists), is_new.sum()))
    if lists:
        tallest = np.maximum.reduceat(spectra.data, spectra.indptr[:-1])
        spectra.data *= (base_peaks / tallest)[owners(spectra.indptr)]
    return masses[order][is_new], spectra


def _background(
    random: np.random.Generator, mz: Doubles, scans: int
) -> tuple[Integers, Doubles, Doubles]:
    level = _GAIN * 10 ** random.uniform(0.3, 3, len(mz))
    turns, phase = random.uniform(0, 6, len(mz)), random.uniform(0, 2 * np.pi, len(mz))
    levels = level * (1 + 0.4 * np.sin(np.linspace(0, 1, scans)[:, None] * turns + phase))
    return np.repeat(np.arange(scans), len(mz)), np.tile(mz, scans), levels.ravel()


def _detect(
    random: np.random.Generator,
    axis: Doubles,
    scan: Integers,
    mz: Doubles,
    level: Doubles,
    *,
    noise_peaks: int,
    ceiling: float,
    unit_resolution: bool,
) -> Run:
    """Count the ions, clip, drop what is below the limit, and let each centroid scatter."""
    order = np.argsort(scan, kind="stable")
    bounds = np.searchsorted(scan[order], np.arange(len(axis) + 1))
    lowest, highest = mz.min(initial=_MZ_RANGE[0]), mz.max(initial=2 * _MZ_RANGE[0])
    scans = []
    for at, time in enumerate(axis.tolist()):
        own, stray = (
            order[bounds[at] : bounds[at + 1]],
            random.uniform(lowest, highest, noise_peaks),
        )
        masses = np.append(mz[own], np.round(stray) if unit_resolution else stray)
        mean = np.append(level[own] / _GAIN, random.exponential(_LEAST_COUNTS / 2, noise_peaks))
        counts = random.poisson(mean * random.lognormal(0, _FLICKER))
        counts[len(own) :] += _LEAST_COUNTS
        masses, ion = np.unique(masses, return_inverse=True)
        summed = np.bincount(ion, counts, len(masses))
        masses, summed = masses[summed >= _LEAST_COUNTS], summed[summed >= _LEAST_COUNTS]
        ppm = np.hypot(_SCATTER_PPM, _COUNTING_PPM / np.sqrt(summed))
        masses = random.normal(masses, _UNIT_SCATTER_DA if unit_resolution else 1e-6 * ppm * masses)
        intensity = np.minimum(_GAIN * summed, ceiling)
        scans.append(Scan(masses, intensity, time, polarity="positive", centroided=True))
    return Run(scans)
