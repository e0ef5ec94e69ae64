"""How often trace extraction splits, merges, loses or invents ions: the table in docs/accuracy.md.

Each simulated run has 300 scans. Its ions are steady or come as a pulse, span three decades of
intensity, scatter more in m/z when they are weak, and all shift while the sample is there.
"""

from dataclasses import dataclass

import numpy as np

from mzkern.signals import Run, Scan, extract_traces

SCANS, IONS, SEEDS = 300, 300, 2
DETECTION_LIMIT = 20  # counts


@dataclass(frozen=True)
class Instrument:
    name: str
    resolving_power: float | None  # None for unit resolution
    shift: float  # while the sample is there, in peak widths
    noise_peaks: int  # a scan
    profile: bool = False

    def width(self, mz: np.ndarray) -> np.ndarray:
        return np.full_like(mz, 0.6) if self.resolving_power is None else mz / self.resolving_power


INSTRUMENTS = (
    Instrument("FT-ICR, R 500,000", 500_000, 0.15, 1000),
    Instrument("Orbitrap, R 70,000", 70_000, 0.2, 1000),
    Instrument("Orbitrap profile", 70_000, 0.2, 100, profile=True),
    Instrument("TOF, R 10,000", 10_000, 0.1, 1000),
    Instrument("TOF profile", 10_000, 0.1, 100, profile=True),
    Instrument("quadrupole", None, 0.1, 20),
    Instrument("quadrupole profile", None, 0.1, 20, profile=True),
)


def masses(instrument: Instrument, rng: np.random.Generator) -> np.ndarray:
    """Half of the ions stand two peak widths above another, or at the next nominal mass."""
    first = rng.choice(np.arange(100, 700, 3), IONS // 2, replace=False) * 1.0005
    step = 1.0 if instrument.resolving_power is None else 2 * instrument.width(first)
    return np.sort(np.concatenate([first, first + step]))


def as_profile(
    mz: np.ndarray, counts: np.ndarray, instrument: Instrument, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Let each ion arrive by itself on a grid of six points a peak width; keep the zeros beside."""
    arrivals = np.repeat(mz, counts)
    arrivals += rng.normal(size=len(arrivals)) * instrument.width(arrivals) / 2.355
    power = instrument.resolving_power
    channels = np.rint(arrivals * 10 if power is None else np.log(arrivals) * 6 * power)
    filled, intensity = np.unique(channels, return_counts=True)
    grid = np.unique(filled[:, None] + np.arange(-2, 3))
    profile = np.zeros(len(grid))
    profile[np.searchsorted(grid, filled)] = intensity
    return grid / 10 if power is None else np.exp(grid / (6 * power)), profile


def simulate(instrument: Instrument, seed: int) -> tuple[Run, np.ndarray, np.ndarray]:
    """Return the run, the m/z of its ions and their true traces."""
    rng = np.random.default_rng(seed)
    mz, time = masses(instrument, rng), np.arange(SCANS)[:, None]
    pulse = np.exp(-0.5 * ((time - rng.uniform(120, 180, IONS)) / 15) ** 2)
    heights = 10 ** rng.uniform(1.6, 3 if instrument.profile else 4.6, IONS)
    truth = rng.poisson(np.where(rng.random(IONS) < 0.5, 1, pulse) * heights)
    truth[truth < DETECTION_LIMIT] = 0
    scans = []
    for row, counts in enumerate(truth):
        seen = mz + instrument.shift * instrument.width(mz) * (110 < row < 190)
        seen = np.append(seen[counts > 0], rng.uniform(100, 700, instrument.noise_peaks))
        counts = np.append(counts[counts > 0], np.full(instrument.noise_peaks, DETECTION_LIMIT))
        if instrument.profile:
            seen, counts = as_profile(seen, counts, instrument, rng)
        else:
            seen += rng.normal(size=len(seen)) * instrument.width(seen) / 2.355 / np.sqrt(counts)
        scans.append(Scan(seen, counts, float(row), centroided=not instrument.profile))
    return Run(scans), mz, truth


def judge(instrument: Instrument, seed: int) -> tuple[str, np.ndarray]:
    """Return the tolerance, and the counts of whole, incomplete, merged, lost and extra traces."""
    run, mz, truth = simulate(instrument, seed)
    traces = extract_traces(run)
    distance = np.abs(traces.mz[:, None] - mz) / instrument.width(mz)
    own = distance.argmin(axis=0)
    found = distance.min(axis=0) < 0.75
    merged = found & (np.bincount(own)[own] > 1)
    got = np.minimum(traces.intensity[:, own], truth).sum(axis=0) / truth.sum(axis=0)
    whole = found & ~merged & (got >= 0.95)
    counts = (whole, found & ~merged & ~whole, merged, ~found)
    ppm, da = traces.metadata["ppm"], traces.metadata["da"]
    extra = len(traces.mz) - len(set(own[found]))
    return f"{da:g} Da" if da else f"{ppm:g} ppm", np.array([*map(np.sum, counts), extra])


def main() -> None:
    print(
        "| instrument | tolerance chosen | whole | incomplete | merged | lost | traces of noise |"
    )
    print("|---|---|---|---|---|---|---|")
    for instrument in INSTRUMENTS:
        tolerances, counts = zip(*(judge(instrument, seed) for seed in range(SEEDS)), strict=True)
        print(f"| {instrument.name} | {tolerances[0]} | {' | '.join(map(str, sum(counts)))} |")


if __name__ == "__main__":
    main()
