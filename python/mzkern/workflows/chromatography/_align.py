"""From the compounds of several runs to one table."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

import numpy as np

from mzkern._errors import MzkernWarning
from mzkern._typing import Booleans, Doubles, Integers
from mzkern.annotation import Tolerance
from mzkern.signals import IonTraces, Run
from mzkern.workflows.chromatography._compounds import Compounds
from mzkern.workflows.chromatography._deconvolve import deconvolve
from mzkern.workflows.chromatography._drift import Drift, fit_drift
from mzkern.workflows.chromatography._filling import filled_areas
from mzkern.workflows.chromatography._matching import Fingerprints, Matches, RunIndex
from mzkern.workflows.chromatography._study import FIRST_COLUMNS, Study

if TYPE_CHECKING:
    from scipy.sparse import csc_array

_AnyRun = Compounds | Run | IonTraces

# Calibration drifts between runs by more than the m/z values of one run differ.
_BETWEEN_RUNS, _UNIT_DA = 2.0, 0.5
# A compound is sought within so many of its widths, and so many scatters of the drift's anchors.
_REACH_IN_WIDTHS, _REACH_IN_SCATTERS = 0.75, 3.0
# A soft ion's m/z and time say nearly all. A fragment such as m/z 73 says little.
_SOFT_LIKENESS, _FRAGMENT_LIKENESS = 0.4, 0.8
_MAIN_COVERAGE = 0.5  # from here on a row is the compound, and not a part of it
# A compound's own area stands if the ions of the row give the same within this share.
_SAME_AREA = 0.1
# A peak so many times as broad as the row has merged with another, and only its height counts.
_BLEND_BREADTH = 1.75
# A row is a splinter if it is part of another so many times as often as it stands alone,
# unless it is also so many times as large where it does.
_SPLINTER_VOTES, _DISTINCT_SIZE = 3, 2.0


def align(
    runs: Iterable[_AnyRun] | Mapping[str, _AnyRun],
    *,
    names: Sequence[str] | None = None,
    threads: int | None = None,
) -> Study:
    """Match the compounds of several runs by time and spectrum, after correcting the drift.

    A compound that only one run has stays. Where a run lacks one, the area is that of its raw
    signal there, and ``filled`` is set.

    Args:
        runs: Results of ``deconvolve``, or runs for it. A mapping gives their names too.
        names: The column titles. By default those of the files, or "run 1", "run 2", ...

    Raises:
        ValueError: The runs differ in polarity.
    """
    if isinstance(runs, Mapping):
        names, runs = names or [str(name) for name in runs], runs.values()
    if isinstance(runs, _AnyRun):
        raise TypeError(f"runs must be a list of runs, not one {type(runs).__name__}")
    found = [
        run if isinstance(run, Compounds) else deconvolve(run, threads=threads) for run in runs
    ]
    if names is None:
        names = [PurePath(PurePath(run.name).name.removesuffix(".gz")).stem for run in found]
        if not all(names) or len({*names, *FIRST_COLUMNS}) < len(names) + len(FIRST_COLUMNS):
            names = [f"run {number}" for number in range(1, len(found) + 1)]
    return make_study(found, names, lambda run: found[run].signal)


def make_study(
    runs: Sequence[Compounds], names: Sequence[str], signal_of: Callable[[int], "csc_array[Any]"]
) -> Study:
    """As ``align``, but asks for each run's signal once, so that only one need be in memory."""
    _check(runs, names)
    tolerance = _tolerance(runs)
    indexes = [RunIndex(run, at, tolerance) for at, run in enumerate(runs)]
    # The richest run comes first, whatever the order of the files.
    order = sorted(range(len(runs)), key=lambda at: (-len(runs[at]), -runs[at].area.sum()))
    width = runs[order[0]].metadata["peak_width_s"]
    drifts = [fit_drift(indexes[order[0]].fingerprints, index, width) for index in indexes]
    for at in order[1:]:
        if not drifts[at].is_measured:
            doubt = f"{names[at]} has too few compounds in common with {names[order[0]]}"
            warnings.warn(f"{doubt}, so its times are not corrected", MzkernWarning, stacklevel=3)
    fragments = 2 * sum(run.metadata["ionisation"] == "ei" for run in runs) > len(runs)
    scatter = float(np.median([drift.scatter for drift in drifts]))
    table = _Table(indexes, drifts, scatter, fragments)

    rows = table.gather(order)
    areas, members, is_main = table.measure(rows, signal_of)
    apex = np.median([drift.to_run(rows.time) for drift in drifts], axis=0)
    kept = np.flatnonzero(~_are_splinters(areas, members, is_main))
    kept = kept[np.argsort(apex[kept], kind="stable")]
    spectra = tuple(
        runs[rows.run[row]].spectrum(rows.compound[row], number=number, time=apex[row], about={})
        for number, row in enumerate(kept.tolist(), start=1)
    )
    columns = apex[kept], rows.mz[kept, 0], areas[kept], members[kept]
    return Study(tuple(names), *columns, spectra, tuple(drifts), order[0])


def _check(runs: Sequence[Compounds], names: Sequence[str]) -> None:
    if not runs:
        raise ValueError("runs is empty")
    if len(names) != len(runs) or len({*names, *FIRST_COLUMNS}) < len(runs) + len(FIRST_COLUMNS):
        raise ValueError(
            f"the {len(runs)} runs need a different name each, and none of "
            f"{', '.join(FIRST_COLUMNS)}; they have {', '.join(names)}"
        )
    examples = {run.polarity: name for run, name in zip(runs, names, strict=True) if run.polarity}
    if len(examples) > 1:
        raise ValueError(
            f"the study mixes polarities: {examples['positive']} is positive and "
            f"{examples['negative']} is negative. Make one study of each"
        )


def _tolerance(runs: Sequence[Compounds]) -> Tolerance:
    ppm, da = (max(run.metadata[key] for run in runs) for key in ("tolerance_ppm", "tolerance_da"))
    is_accurate = Tolerance(ppm, da).is_accurate
    return Tolerance(_BETWEEN_RUNS * ppm, da if is_accurate else _UNIT_DA)


class _Table:
    """Rows are fingerprints at the times of the reference run."""

    def __init__(
        self, runs: list[RunIndex], drifts: list[Drift], scatter: float, fragments: bool
    ) -> None:
        self._runs, self._drifts, self._scatter, self._fragments = runs, drifts, scatter, fragments

    def _match(self, rows: Fingerprints, run: int) -> Matches:
        """Give each row one compound at most, and each ion of a compound to one row at most."""
        index, rows = self._runs[run], rows.at(self._drifts[run].to_run(rows.time))
        reach = _REACH_IN_WIDTHS * rows.width + _REACH_IN_SCATTERS * self._scatter
        pairs = index.match(rows, reach)
        if self._fragments:
            is_like = (pairs.likeness >= _FRAGMENT_LIKENESS) & (pairs.coverage >= _MAIN_COVERAGE)
        else:
            is_like = pairs.likeness >= _SOFT_LIKENESS
        pairs = pairs.take(is_like)
        late = (index.compounds.apex[pairs.compound] - rows.time[pairs.query]) / reach[pairs.query]
        merit = 2 * pairs.likeness + pairs.coverage / 2 - late**2
        claims = pairs.compound if self._fragments else pairs.entry
        chosen, is_free = np.zeros(len(merit), np.bool_), np.ones(len(merit), np.bool_)
        while is_free.any():
            open_merit = np.where(is_free, merit, -np.inf)
            mutual = pairs.best_for(pairs.query, open_merit) & pairs.best_for(claims, open_merit)
            chosen |= mutual & is_free
            is_free &= ~np.isin(pairs.query, pairs.query[chosen]) & ~np.isin(claims, claims[chosen])
        return pairs.take(chosen)

    def _is_main(self, pairs: Matches, run: int) -> Booleans:
        is_base = pairs.entry == self._runs[run].compounds.base_peaks[pairs.compound]
        return np.asarray(is_base | (pairs.coverage >= _MAIN_COVERAGE))

    def gather(self, order: list[int]) -> Fingerprints:
        """Go through the runs, and add a row for each compound that is new."""
        rows, counts = self._runs[0].fingerprints.take(np.zeros(0, np.intp)), np.zeros(0)
        for run in order:
            own = self._runs[run].fingerprints
            own = own.at(self._drifts[run].to_reference(own.time))
            pairs = self._match(rows, run)
            pairs = pairs.take(self._is_main(pairs, run))
            counts[pairs.query] += 1
            times = rows.time.copy()
            late = own.time[pairs.compound] - times[pairs.query]
            times[pairs.query] += late / counts[pairs.query]
            # A clearer copy with the same base peak takes over the row.
            clearer = pairs.take(
                (pairs.entry == self._runs[run].compounds.base_peaks[pairs.compound])
                & (own.signal_to_noise[pairs.compound] > rows.signal_to_noise[pairs.query])
            )
            sources = np.arange(len(rows))
            sources[clearer.query] = len(rows) + clearer.compound
            new = np.setdiff1d(own.compound, pairs.compound)
            rows = rows.joined(own).take(np.append(sources, len(rows) + new))
            rows, counts = rows.at(np.append(times, own.time[new])), np.append(counts, 0 * new + 1)
        return rows

    def measure(
        self, rows: Fingerprints, signal_of: Callable[[int], "csc_array[Any]"]
    ) -> tuple[Doubles, Integers, Booleans]:
        """Return rows x runs: the area, the run's compound, and whether the row is most of it."""
        shape = len(rows), len(self._runs)
        areas, members, is_main = np.zeros(shape), np.full(shape, -1), np.zeros(shape, np.bool_)
        for run, index in enumerate(self._runs):
            compounds, pairs = index.compounds, self._match(rows, run)
            members[pairs.query, run] = pairs.compound
            is_main[pairs.query, run] = self._is_main(pairs, run)
            # Runs differ in what they can part, so a row is measured by its own ions.
            by_base_peak = compounds.spectra.data[pairs.entry] / rows.share[pairs.query, 0]
            height = pairs.height if self._fragments else by_base_peak
            ratio = height / compounds.height[pairs.compound]
            ratio[np.abs(ratio - 1) <= _SAME_AREA] = 1
            broadening = index.fingerprints.breadth[pairs.compound] / rows.breadth[pairs.query]
            ratio /= np.where(broadening > _BLEND_BREADTH, broadening, 1)
            areas[pairs.query, run] = ratio * compounds.area[pairs.compound]

            if len(gaps := np.flatnonzero(members[:, run] < 0)):
                wanted = rows.take(gaps).at(self._drifts[run].to_run(rows.time[gaps]))
                is_taken = np.isin(index.owner, pairs.compound)
                if not self._fragments:  # a soft compound may hold the ions of a gap
                    is_taken = np.isin(np.arange(len(index.owner)), pairs.entry)
                areas[gaps, run] = filled_areas(
                    wanted, index, signal_of(run), is_taken, fragments=self._fragments
                )
        return areas, members, is_main


def _are_splinters(areas: Doubles, members: Integers, is_main: Booleans) -> Booleans:
    """Mark the rows that are ions of another compound, which a few runs happened to split off."""
    is_part = (members >= 0) & ~is_main
    alone, part = is_main.sum(axis=1), is_part.sum(axis=1)
    largest_alone, largest_part = (
        np.max(areas, axis=1, where=where, initial=0) for where in (is_main, is_part)
    )
    is_outvoted = (part >= _SPLINTER_VOTES * alone) & (
        largest_alone < _DISTINCT_SIZE * largest_part
    )
    return np.asarray(is_outvoted | (alone + part == 0))
