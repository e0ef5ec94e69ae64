"""How often ``estimate_rank`` is right: ``python bench/studies/rank.py [TRIALS]``.

The table of real data needs MZKERN_TEST_DATA.
"""

import os
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

import mzkern
from mzkern import io
from mzkern.unmixing import explain_rank

METHODS = ("auto", "noise_edge", "malinowski")
# Scans, ions, components, and the median height of an ion at its component's apex.
SHAPES = [
    (18, 2000, 2, 20),
    (60, 80, 3, 100),
    (100, 300, 5, 20),
    (200, 100, 1, 50),
    (600, 50, 4, 50),
]
Noise = Callable[[np.random.Generator, np.ndarray], np.ndarray]


def mixture(
    rng: np.random.Generator, scans: int, ions: int, components: int, median: float
) -> np.ndarray:
    """Overlapping Gaussians within tenfold in size; spectra 40% filled; a faint background."""
    place = np.arange(scans)[:, None] * components / scans - np.arange(components) - 0.5
    spectra = median * rng.lognormal(0, 1.5, (components, ions))
    spectra *= rng.uniform(size=spectra.shape) < 0.4
    sizes = 10 ** rng.uniform(-0.5, 0.5, components)
    return sizes * np.exp(-0.5 * (place / 0.6) ** 2) @ spectra


def counts(rng: np.random.Generator, mean: np.ndarray) -> np.ndarray:
    return rng.poisson(mean + 0.02).astype(float)


def even(rng: np.random.Generator, mean: np.ndarray) -> np.ndarray:
    return rng.normal(mean, 0.1 * mean.mean())


def proportional(rng: np.random.Generator, mean: np.ndarray) -> np.ndarray:
    return mean * rng.lognormal(0, 0.05, mean.shape)


def saturated(rng: np.random.Generator, mean: np.ndarray) -> np.ndarray:
    return counts(rng, 100 * mean / (1 + 0.15 * mean / mean.max()))


def duplicated(rng: np.random.Generator, mean: np.ndarray) -> np.ndarray:
    data = counts(rng, mean)
    return np.hstack([data, data[:, rng.integers(data.shape[1], size=data.shape[1])]])


NOISES: dict[str, Noise] = {
    "counts": counts,
    "even": even,
    "proportional, 5%": proportional,
    "all three": lambda rng, mean: even(rng, mean) + counts(rng, proportional(rng, mean)) - mean,
    "counts, mean of 5 scans": lambda rng, mean: uniform_filter1d(counts(rng, mean), 5, axis=0),
    "even, Gaussian of 2 scans": lambda rng, mean: gaussian_filter1d(even(rng, mean), 2, axis=0),
    "counts, Gaussian of 1 ion": lambda rng, mean: gaussian_filter1d(counts(rng, mean), 1, axis=1),
    "counts, ions duplicated": duplicated,
    "counts, 13% lost at the top": saturated,
}


def print_simulated(trials: int) -> None:
    print(f"| noise | {' | '.join(f'`{method}`' for method in METHODS)} |\n|---|---|---|---|")
    for name, noise in NOISES.items():
        right = np.zeros(len(METHODS))
        for seed in range(trials):
            rng, shape = np.random.default_rng(seed), SHAPES[seed % len(SHAPES)]
            data = noise(rng, mixture(rng, *shape))
            right += [mzkern.estimate_rank(data, method=method) == shape[2] for method in METHODS]
        print(f"| {name} | {' | '.join(f'{share:.0%}' for share in right / trials)} |")


def print_real(folder: Path) -> None:
    print("\n| data | noise found | `auto` | `noise_edge` | `malinowski` |\n|---|---|---|---|---|")
    for name in ("carbs.npz", "gcms_coelution.npz", "depth_device_negative.txt"):
        path = next(folder.rglob(name))
        data = np.load(path)["D"] if path.suffix == ".npz" else io.read_traces(path).intensity
        found = [explain_rank(data, method=method) for method in METHODS]
        print(f"| `{name}` | {found[0].noise_model} | {' | '.join(str(f.count) for f in found)} |")


if __name__ == "__main__":
    print_simulated(int(sys.argv[1]) if sys.argv[1:] else 200)
    if data_folder := os.environ.get("MZKERN_TEST_DATA"):
        print_real(Path(data_folder))
