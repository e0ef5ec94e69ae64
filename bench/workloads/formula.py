"""Formula search against find-mfs: rows W1, W2 and W3, sorted and not, and single calls."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import mzkern
from harness import Row, check, peak_memory, race
from mzkern._core.formula import clear_cache
from mzkern.formula import nuclide, parse_elements

# The peer takes ppm of the measured mass, and we take it of the calculated one. Formulas this near
# to the edge of the tolerance, as a share of it, may therefore be in one answer alone.
EDGE = 1e-4
# The peer stops here without a word, so it must be above any one peak's count.
PEER_CAP = 20_000_000
PEER_ROUNDS = 2


@dataclass(frozen=True)
class Work:
    """Neutral masses drawn evenly from a range, with minimum counts of zero and no filter."""

    peaks: int
    lightest: float
    heaviest: float
    ppm: float
    elements: str

    @property
    def masses(self) -> np.ndarray:
        return np.random.default_rng(0).uniform(self.lightest, self.heaviest, self.peaks)

    @property
    def maxima(self) -> dict[str, int]:
        return {
            symbol: int(self.heaviest / nuclide(symbol).mass) + 1 if most is None else most
            for symbol, (_, most) in parse_elements(self.elements).items()
        }

    def ours(self, masses: Any, **options: Any) -> mzkern.Candidates:
        return mzkern.find_formulas(masses, self.elements, ppm=self.ppm, **options)

    def peer(self, *, sort: bool) -> Callable[[float], Any]:
        """Return the peer's search for one mass. Building its finder is left out of its time."""
        import find_mfs

        finder = find_mfs.FormulaFinder(list(self.maxima))
        limits = {"max_counts": self.maxima, "max_results": 500_000}
        if mzkern.count_formulas(self.masses, self.elements, ppm=self.ppm).max() >= 490_000:
            limits["max_results"] = PEER_CAP
        if sort:
            return partial(finder.find_formulae, error_ppm=self.ppm, **limits)
        return partial(finder.decomposer.decompose_to_counts, ppm_error=self.ppm, **limits)


W1 = Work(13_437, 75, 1125, 2, "C100 H200 N20 O20 S1 Na1")
W2 = Work(1000, 100, 800, 3, "C50 H50 N50 O50 S50 Si50 P50")
W3 = Work(100, 400, 1000, 2, "C80 H150 N10 O20 P3 S3 F6 Cl4 Br2 Na1 K1")

SHAPES = {
    "15 elements": Work(2, 400, 500, 2, "C H N10 O20 P3 S3 F6 Cl4 Br2 I2 Si3 B2 Na1 K1 Li1"),
    "no carbon": Work(200, 100, 900, 5, "H40 N10 O30 S8 P8 Si10 Na4 Cl6"),
    "large masses": Work(2, 1500, 2500, 1, "C H N O P S"),
    "wide tolerance": Work(20, 200, 600, 1000, "C H N10 O20 S2"),
    "tiny search": Work(2000, 20, 200, 5, "C H O"),
}


def _time_peer(peer: Callable[[float], Any], masses: np.ndarray) -> tuple[float, list[Any]]:
    """Return the peer's best time and its answer, which is too slow to compute once more."""
    best = math.inf
    for _ in range(PEER_ROUNDS):
        answer = None  # freed before the clock starts
        start = time.perf_counter()
        answer = [peer(mass) for mass in masses]
        best = min(best, time.perf_counter() - start)
    return best, answer


def _check_counts(work: Work, found: mzkern.Candidates, answer: list[Any]) -> None:
    """Compare the two sets of formulas, peak by peak."""
    masses = np.array([nuclide(symbol).mass for symbol in found.elements])
    radix = np.cumprod([1, *[most + 1 for most in work.maxima.values()][:-1]])
    ours = np.split(found.counts, found.offsets[1:-1])
    for mass, own, (counts, symbols) in zip(found.mz, ours, answer, strict=True):
        other = counts[:, [symbols.index(symbol) for symbol in found.elements]]
        own_keys, other_keys = own @ radix, other @ radix
        if np.array_equal(np.sort(own_keys), np.sort(other_keys)):
            continue
        check(len(np.unique(own_keys)) == len(own), f"a formula comes twice at {mass}")
        odd = np.vstack(
            [own[~np.isin(own_keys, other_keys)], other[~np.isin(other_keys, own_keys)]]
        )
        share = np.abs(mass / (odd @ masses) - 1) / (work.ppm * 1e-6)
        check(np.all(np.abs(share - 1) < EDGE + work.ppm * 2e-6), f"the formulas differ at {mass}")


def _check_order(work: Work, found: mzkern.Candidates, answer: list[Any]) -> None:
    """Compare the sizes of the errors, which must rise alike, for each peak."""
    ours = np.split(np.abs(found.error_ppm), found.offsets[1:-1])
    for mass, own, other in zip(found.mz, ours, answer, strict=True):
        check(np.all(np.diff(own) >= 0), f"the errors are not sorted at {mass}")
        inside = int(np.searchsorted(own, work.ppm * (1 - EDGE)))
        check(inside <= len(other) <= len(own) * (1 + EDGE) + 2, f"the counts differ at {mass}")
        # The peer makes an object for each formula that is read, so read only a few.
        for place in {0, inside // 2, inside - 1} if inside else ():
            gap = abs(abs(other[place].error_ppm) - own[place])
            check(gap < EDGE * work.ppm, f"the order differs at {mass}")


def _row(name: str, work: Work, goal: float, *, sort: bool = False, scaling: bool = False) -> Row:
    masses = work.masses
    search = partial(work.ours, masses, sort=sort, threads=1)
    found = search()
    peer, answer = _time_peer(work.peer(sort=sort), masses)
    (_check_order if sort else _check_counts)(work, found, answer)
    formulas, packed = len(found), found._codes.shape
    del found, answer

    def first_call() -> mzkern.Candidates:
        clear_cache()
        return search()

    def write_once() -> np.ndarray:
        return np.ones(packed, np.uint64)

    ours, two_threads, limit = race(search, partial(search, threads=2), write_once, seconds=3)
    first, unpacked = race(first_call, lambda: search().counts, seconds=1.5)
    return Row(
        name,
        ours,
        peer,
        "find-mfs",
        goal=goal,
        two_threads=two_threads,
        scaling_goal=1.7 if scaling else None,
        limit=limit,
        peak_bytes=peak_memory(first_call),
        note=f"{formulas:,} formulas; {peer / first:.0f}x with no table kept; "
        f"{peer / unpacked:.0f}x with int32 counts read",
    )


def _single() -> Iterator[Row]:
    masses = W1.masses[:1000].tolist()
    peer = W1.peer(sort=False)

    def ours() -> list[mzkern.Candidates]:
        return [W1.ours(mass, threads=1) for mass in masses]

    def theirs() -> list[Any]:
        return [peer(mass) for mass in masses]

    _check_counts(W1, mzkern.Candidates.concatenate(ours()), theirs())
    own, unpacked, other = race(ours, lambda: [found.counts for found in ours()], theirs, seconds=3)
    note = f"{other / unpacked:.1f}x with int32 counts read"
    yield Row("W single", own, other, "find-mfs", goal=3, peak_bytes=peak_memory(ours), note=note)


def _shapes() -> Iterator[Row]:
    for name, work in SHAPES.items():
        yield _row(f"W {name}", work, 1)


WORKLOADS = {
    "W1": lambda: [_row("W1", W1, 60)],
    "W2": lambda: [_row("W2", W2, 30)],
    "W3": lambda: [_row("W3", W3, 60, scaling=True)],
    "W1-sorted": lambda: [_row("W1 sorted", W1, 20, sort=True)],
    "W2-sorted": lambda: [_row("W2 sorted", W2, 20, sort=True)],
    "W3-sorted": lambda: [_row("W3 sorted", W3, 20, sort=True)],
    "W-single": _single,
}
ON_REQUEST = {"W-shapes": _shapes}
