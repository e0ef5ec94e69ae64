"""An OrbiSIMS depth profile of an engine deposit, after Edney et al. (2022), in negative mode."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mzkern._arguments import as_integer, as_number
from mzkern._typing import Booleans, Doubles, Integers
from mzkern.formula import ELECTRON_MASS, hill_formulas, nuclide
from mzkern.signals import IonTraces

_ELEMENTS = ("C", "[13C]", "H", "N", "O", "S", "[34S]")
_MZ_RANGE = (75.0, 1125.0)
_SECONDS_A_SCAN = 11.0
_NOISE_SHARE = 0.1  # of the peaks: those that no formula is behind
_WEAKEST_COUNTS = 0.05  # a scan
_FEWEST_PEAKS, _MOST_PEAKS = 100, 30_000
_SCANS_AT_ONCE = 128


@dataclass(frozen=True, eq=False, repr=False)
class Deposit:
    """A simulated depth profile and its truth, which has one entry for each ion of ``traces``.

    Attributes:
        formulas: The ion's formula; empty for a noise peak.
        kinds: "Cn", "CnH", "saturated acid", "unsaturated acid", "sulfonate", "aromatic", "noise".
        is_isotopologue: Whether the ion holds a 13C or a 34S.
        profiles: The shape along the depth of each kind, with a mean of 1.
    """

    traces: IonTraces
    formulas: tuple[str, ...]
    kinds: tuple[str, ...]
    is_isotopologue: Booleans
    profiles: dict[str, Doubles]

    def __repr__(self) -> str:
        return f"Deposit({len(self.traces.axis)} scans x {len(self.traces.mz)} ions)"


def deposit(
    *, peaks: int = 2000, scans: int = 300, error_ppm: float = 0.4, seed: int = 0
) -> Deposit:
    """Simulate oil residues over aromatics, over carbon that loses its hydrogen with depth.

    Cn- and CnH- differ only slightly along the depth, and are weak beside the other ions.
    The paper's largest sample had 13,437 peaks. ``error_ppm`` is the scatter of the m/z values.
    """
    if as_integer(peaks, "peaks", minimum=_FEWEST_PEAKS) > _MOST_PEAKS:
        raise ValueError(f"peaks must be at most {_MOST_PEAKS}, not {peaks}")
    scans = as_integer(scans, "scans", minimum=2)
    scatter = 1e-6 * as_number(error_ppm, "error_ppm", minimum=0)
    rng = np.random.default_rng(as_integer(seed, "seed", minimum=0))

    kinds, counts, height = _ions(rng)
    mz = counts @ [nuclide(symbol).mass for symbol in _ELEMENTS] + ELECTRON_MASS
    inside = np.flatnonzero((mz > _MZ_RANGE[0]) & (mz < _MZ_RANGE[1]))
    noise = round(_NOISE_SHARE * peaks)
    kept = inside[np.argsort(-height[inside], kind="stable")[: peaks - noise]]
    faintest = max(height[kept].min(), _WEAKEST_COUNTS)
    kinds = np.append(kinds[kept], ["noise"] * noise)
    counts = np.pad(counts[kept], ((0, noise), (0, 0)))
    height = np.append(height[kept], faintest * (1 + rng.exponential(1, noise)))
    mz = np.append(mz[kept], rng.uniform(*_MZ_RANGE, noise)) * rng.normal(1, scatter, peaks)
    order = np.argsort(mz)
    kinds, counts, height, mz = kinds[order], counts[order], height[order], mz[order]

    profiles = _profiles(np.linspace(0, 1, scans))
    shapes = np.stack(list(profiles.values()), axis=1)
    shape_of = [list(profiles).index(kind) for kind in kinds]
    intensity = np.empty((scans, peaks), dtype=np.int32)
    for first in range(0, scans, _SCANS_AT_ONCE):
        rows = slice(first, first + _SCANS_AT_ONCE)
        intensity[rows] = rng.poisson(shapes[rows][:, shape_of] * height)
    axis = np.linspace(0, _SECONDS_A_SCAN * (scans - 1), scans)
    return Deposit(
        IonTraces(mz, axis, intensity, axis_name="sputter time", polarity="negative"),
        tuple(hill_formulas(counts, _ELEMENTS)),
        tuple(kinds.tolist()),
        counts[:, ["[" in symbol for symbol in _ELEMENTS]].sum(axis=1) > 0,
        profiles,
    )


def _profiles(depth: Doubles) -> dict[str, Doubles]:
    buried = 1 - np.exp(-depth / 0.08)
    shapes = {
        "Cn": 0.1 + buried * (0.45 + 0.55 * depth),
        "CnH": 0.1 + buried * (1 - 0.35 * depth),
        "saturated acid": 0.01 + np.exp(-depth / 0.03),
        "unsaturated acid": 0.2 + np.exp(-(((depth - 0.25) / 0.25) ** 2)),
        "sulfonate": 0.05 + np.exp(-depth / 0.15),
        "aromatic": 0.1 + buried * (1 - 0.15 * depth),
        "noise": np.ones(len(depth)),
    }
    return {kind: shape / shape.mean() for kind, shape in shapes.items()}


def _species() -> Iterator[tuple[str, tuple[int, int, int, int, int], float]]:
    """Yield each ion's kind, its C, H, N, O and S, and its typical counts a scan."""
    for c in range(7, 25):
        yield "Cn", (c, 0, 0, 0, 0), 400 * 0.88 ** (c - 7)
        yield "CnH", (c, 1, 0, 0, 0), 500 * 0.86 ** (c - 7)
    for c in range(7, 79):
        near_oil = np.exp(-abs(c - 18) / 7)
        yield "saturated acid", (c, 2 * c - 1, 0, 2, 0), 3000 * near_oil**2
        for rings, share in ((0, 0.02), (1, 0.01), (4, 1.0), (5, 0.3), (6, 0.03), (7, 0.02)):
            if rings < c / 1.5:
                yield "sulfonate", (c, 2 * (c - rings) + 1, 0, 3, 1), 8000 * share * near_oil
        # Aromatics lie about the line of compact ring systems.
        for h in range(3, min(2 * c - 10, c + 12), 2):
            size = np.exp(-abs(c - 20) / 9 - abs(h - 1.9 * c**0.5 - 2) / 4)
            yield "unsaturated acid", (c, h, 0, 2, 0), 600 * size
            for n, o in np.ndindex(3, 6):
                if (n, o) != (0, 2):
                    yield "aromatic", (c, h + n % 2, n, o, 0), 3000 * size * 0.35**n * 0.5**o


def _ions(rng: np.random.Generator) -> tuple[NDArray[np.str_], Integers, Doubles]:
    """Return the kind, the counts of ``_ELEMENTS`` and the height of each ion and isotopologue."""
    kinds, atoms, typical = map(np.array, zip(*_species(), strict=True))
    light = np.zeros((len(atoms), len(_ELEMENTS)), dtype=np.int64)
    light[:, [_ELEMENTS.index(symbol) for symbol in "CHNOS"]] = atoms
    counts, heights = [light], [typical * rng.lognormal(0, 0.3, len(atoms))]
    for common, rare in (("C", "[13C]"), ("S", "[34S]")):
        swap = np.array([(symbol == rare) - (symbol == common) for symbol in _ELEMENTS])
        odds = nuclide(rare).abundance / nuclide(common).abundance
        counts.append(light + swap)
        heights.append(heights[0] * light[:, _ELEMENTS.index(common)] * odds)
    height = np.concatenate(heights)
    exists = height > 0
    return np.tile(kinds, len(counts))[exists], np.concatenate(counts)[exists], height[exists]
