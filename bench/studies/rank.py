"""How often ``estimate_rank`` is right on simulated counts: ``python bench/studies/rank.py``."""

import numpy as np

import mzkern

TRIALS = 100
# Scans, ions, components, and the median count of an ion at its component's apex.
CASES = [
    (18, 2000, 1, 20),
    (18, 2000, 2, 20),
    (100, 300, 5, 20),
    (100, 300, 5, 0.3),
    (2000, 50, 3, 2),
]


def simulate(seed: int, scans: int, ions: int, components: int, median: float) -> np.ndarray:
    """Overlapping Gaussian profiles; spectra 40% filled and log-normal; a faint background."""
    rng = np.random.default_rng(seed)
    place = np.arange(scans)[:, None] * components / scans - np.arange(components) - 0.5
    spectra = median * rng.lognormal(0, 1.5, (components, ions))
    spectra *= rng.uniform(size=spectra.shape) < 0.4
    return rng.poisson(np.exp(-0.5 * (place / 0.6) ** 2) @ spectra + 0.02)


def main() -> None:
    """Print a Markdown table of the percent of trials that are right."""
    print("| scans x ions | components | median count | noise edge | with `gain=1` | Malinowski |")
    print("|---|---|---|---|---|---|")
    for scans, ions, components, median in CASES:
        right = np.zeros(3, int)
        for seed in range(TRIALS):
            data = simulate(seed, scans, ions, components, median)
            options = ({}, {"gain": 1}, {"method": "malinowski"})
            right += [mzkern.estimate_rank(data, **each) == components for each in options]
        shares = " | ".join(f"{100 * count / TRIALS:.0f}%" for count in right)
        print(f"| {scans} x {ions} | {components} | {median} | {shares} |")


if __name__ == "__main__":
    main()
