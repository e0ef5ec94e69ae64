"""The search for every formula that matches each peak."""

import warnings
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mzkern._arguments import as_floats, as_integer, as_number
from mzkern._core import formula as _native
from mzkern._errors import MzkernWarning
from mzkern._runtime import resolve_threads
from mzkern._typing import Doubles
from mzkern.formula._adduct import Adduct
from mzkern.formula._bounds import ElementBounds
from mzkern.formula._candidates import Candidates
from mzkern.formula._rules import Limits, Rules
from mzkern.formula._space import Basis, make_space
from mzkern.formula._valences import Valences

# 400 MB packed, and a few GB once the counts are read.
DEFAULT_MAX_CANDIDATES = 50_000_000
# A step takes a nanosecond or two, so this is some tens of seconds on one core.
DEFAULT_MAX_STEPS = 2e10
# Past about a second of work, a sample tells first whether there will be too many formulas.
_STEPS_WORTH_A_SAMPLE = 5e8
# Past five to ten seconds on each thread, a search says that it will take a while.
_STEPS_WORTH_A_WARNING = 5e9
# Batches are sized by counting ahead. This much work keeps the wait for the first one short.
_STEPS_COUNTED_AHEAD = 5e8

_TIME_UNITS = (("days", 86400), ("hours", 3600), ("minutes", 60), ("s", 1))
_NARROW = "use fewer elements, tighter bounds or a smaller tolerance"


class SearchTooLargeError(ValueError):
    """A search would take too long or give too many formulas. The message says how to narrow it."""


def find_formulas(
    mz: ArrayLike,
    elements: ElementBounds,
    *,
    ppm: ArrayLike = 2.0,
    da: ArrayLike = 0.0,
    charge: int = 0,
    adduct: str | Adduct | None = None,
    dbe: Limits | None = None,
    rules: Rules | str | None = None,
    valences: Valences = None,
    sort: bool = False,
    best: int | None = None,
    max_candidates: int | None = DEFAULT_MAX_CANDIDATES,
    max_steps: float | None = DEFAULT_MAX_STEPS,
    threads: int | None = None,
) -> Candidates:
    """Find every formula within the bounds that matches each peak. No filter is applied unasked.

    A formula matches when ``|mz - calculated| <= max(da, ppm x 1e-6 x calculated)``. A peak's
    formulas and their order do not depend on the other peaks or on the number of threads.

    Args:
        mz: One m/z or several, in any order; neutral masses if there is no charge.
        elements: ``"C0-100 H0-200 O [13C]0-1"`` or ``{"C": (0, 100), ...}``. ``C100`` is 0 to 100,
            and a symbol alone is bounded only by the mass.
        ppm: The relative tolerance: one value, or one for each peak.
        da: The absolute tolerance in m/z, likewise. The wider of the two applies.
        charge: The ion's charge. It adds or removes electrons, never protons.
        adduct: Such as ``"[M+H]+"``. It sets the charge, and ``elements``, ``dbe`` and ``rules``
            then apply to the neutral molecule.
        dbe: The least and most rings plus double bonds, such as ``(0, None)``.
        rules: A :class:`Rules`, or the preset ``"golden"`` or ``"golden-extended"``.
        valences: For the DBE: overrides such as ``{"S": 6}``, or ``"edney"``.
        sort: Order each peak's formulas by the size of their error.
        best: Keep that many formulas with the smallest errors for each peak, sorted.
        max_candidates: Refuse a larger result. None is no limit.
        max_steps: Refuse a search that is estimated to take more steps, each a nanosecond or
            two. None is no limit.
        threads: How many threads share the peaks.

    Raises:
        SearchTooLargeError: If a limit is passed. A result is never cut short.
    """
    search = _Search(mz, ppm, da, *make_space(elements, charge, adduct, dbe, rules, valences))
    best, limit = _as_count(best, "best"), _as_count(max_candidates, "max_candidates")
    _check_steps(steps := search.native.total_steps(best is not None), max_steps, len(search.mz))
    return search.find(0, len(search.mz), steps, sort, best, limit, threads)


def count_formulas(
    mz: ArrayLike,
    elements: ElementBounds,
    *,
    ppm: ArrayLike = 2.0,
    da: ArrayLike = 0.0,
    charge: int = 0,
    adduct: str | Adduct | None = None,
    dbe: Limits | None = None,
    rules: Rules | str | None = None,
    valences: Valences = None,
    sort: bool = False,
    best: int | None = None,
    max_steps: float | None = DEFAULT_MAX_STEPS,
    threads: int | None = None,
) -> NDArray[np.int64]:
    """Count the formulas that :func:`find_formulas` gives for each peak, without storing them.

    ``best`` caps each count, and ``sort`` changes none.
    """
    search = _Search(mz, ppm, da, *make_space(elements, charge, adduct, dbe, rules, valences))
    _check_steps(steps := search.native.total_steps(False), max_steps, len(search.mz))
    best, workers = _as_count(best, "best"), resolve_threads(threads)
    _warn_if_slow(steps, min(workers, len(search.mz)), stacklevel=3)
    counts = search.native.count(0, len(search.mz), workers)
    return counts if best is None else np.minimum(counts, best)


def iter_formulas(
    mz: ArrayLike,
    elements: ElementBounds,
    *,
    batch_size: int = 1_000_000,
    ppm: ArrayLike = 2.0,
    da: ArrayLike = 0.0,
    charge: int = 0,
    adduct: str | Adduct | None = None,
    dbe: Limits | None = None,
    rules: Rules | str | None = None,
    valences: Valences = None,
    sort: bool = False,
    best: int | None = None,
    max_candidates: int | None = DEFAULT_MAX_CANDIDATES,
    max_steps: float | None = DEFAULT_MAX_STEPS,
    threads: int | None = None,
) -> Iterator[Candidates]:
    """Give the result of :func:`find_formulas` in batches, so that it need not fit in memory.

    Each batch holds the consecutive peaks from its ``first_peak``, and at most ``batch_size``
    formulas. A peak is never split, so one that has more is a batch of its own. Both limits apply
    to each peak, not to their sum.
    """
    search = _Search(mz, ppm, da, *make_space(elements, charge, adduct, dbe, rules, valences))
    batch_size = min(as_integer(batch_size, "batch_size", minimum=1), _native.UNLIMITED)
    best, limit = _as_count(best, "best"), _as_count(max_candidates, "max_candidates")
    steps = search.native.steps_by_peak(best is not None)
    _check_steps(steps.max(initial=0), max_steps, 1)
    workers = resolve_threads(threads)
    batch_size = min(batch_size, limit or batch_size)

    def batches() -> Iterator[Candidates]:
        for start, stop in _blocks(steps, _STEPS_COUNTED_AHEAD):
            if best is None and stop - start > 1:
                sizes = search.native.count(start, stop, workers)
            else:
                sizes = np.full(stop - start, best or 1)
            for first, last in _blocks(sizes, batch_size):
                work = steps[start + first : start + last].sum()
                yield search.find(start + first, start + last, work, sort, best, limit, threads)

    return batches()


class _Search:
    """Checked peaks, and the kernel's plan for them."""

    def __init__(
        self, mz: ArrayLike, ppm: ArrayLike, da: ArrayLike, space: _native.Space, basis: Basis
    ) -> None:
        self.mz = _as_doubles(mz, "mz")
        self.basis = basis
        self.native = _native.Search(
            space, self.mz, self._tolerance(ppm, "ppm"), self._tolerance(da, "da")
        )

    def _tolerance(self, value: ArrayLike, name: str) -> Doubles:
        values = _as_doubles(value, name)
        if len(values) not in (1, len(self.mz)):
            raise ValueError(
                f"{name} must be one value or one for each of {len(self.mz)} peaks, "
                f"but has {len(values)}"
            )
        return values

    def find(
        self,
        first: int,
        last: int,
        steps: float,
        sort: bool,
        best: int | None,
        limit: int | None,
        threads: int | None,
    ) -> Candidates:
        """Search the peaks from ``first`` up to ``last``, which take about ``steps``."""
        sort = bool(sort) or best is not None
        workers = resolve_threads(threads)
        try:
            if limit is not None and best is None and steps > _STEPS_WORTH_A_SAMPLE:
                self.native.refuse_by_sample(first, last, limit)
            _warn_if_slow(steps, min(workers, last - first), stacklevel=4)
            offsets, codes = self.native.find(first, last, sort, best, limit, workers)
        except _native.TooManyCandidates:
            batches = "iter_formulas gives batches, " if last - first > 1 else ""
            raise SearchTooLargeError(
                f"the search gives more than {limit:,} formulas: {_NARROW}, add dbe limits or "
                f"rules, or keep the best few ({batches}count_formulas only counts, and "
                "max_candidates sets this limit)"
            ) from None
        widths = self.native.widths()
        return Candidates(self.mz[first:last], offsets, first, codes, widths, self.basis, threads)


def _as_doubles(value: ArrayLike, name: str) -> Doubles:
    """Return a 1-D copy, so that the caller's later changes cannot reach a result."""
    if not isinstance(value, float):
        value = as_floats(value, name, ndim=(0, 1))
    return np.array(value, dtype=np.float64, ndmin=1)


def _as_count(value: int | None, name: str) -> int | None:
    return None if value is None else min(as_integer(value, name, minimum=1), _native.UNLIMITED)


def _check_steps(steps: float, max_steps: float | None, peaks: int) -> None:
    if max_steps is not None and steps > as_number(max_steps, "max_steps", above=0):
        fewer = ", or search fewer peaks at a time" if peaks > 1 else ""
        raise SearchTooLargeError(
            f"the search is too large to finish, at about {steps:.1e} steps: {_NARROW}{fewer} "
            f"(max_steps sets the limit, now {max_steps:.1e})"
        )


def _warn_if_slow(steps: float, workers: int, *, stacklevel: int) -> None:
    if steps > _STEPS_WORTH_A_WARNING * max(workers, 1):
        seconds = steps / workers * 1e-9
        unit, size = next(pair for pair in _TIME_UNITS if seconds >= 2 * pair[1])
        span = f"{seconds / size:,.0f} to {2 * seconds / size:,.0f} {unit}"
        warnings.warn(
            f"this search will take about {span}; to shorten it, {_NARROW}",
            MzkernWarning,
            stacklevel=stacklevel,
        )


def _blocks(sizes: ArrayLike, most: float) -> Iterator[tuple[int, int]]:
    """Cut items into consecutive blocks whose sizes sum to at most ``most``, or that hold one."""
    ends = np.cumsum(sizes, dtype=np.float64)
    first = 0
    while first < len(ends):
        before = ends[first - 1] if first else 0
        last = max(int(np.searchsorted(ends, before + most, side="right")), first + 1)
        yield first, last
        first = last
