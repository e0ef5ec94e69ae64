"""The ambient workflow, step by step."""

import itertools
import warnings
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from mzkern._arguments import as_choice, as_integer, as_number
from mzkern._errors import MzkernWarning
from mzkern._runtime import resolve_threads
from mzkern._typing import Doubles, Integers
from mzkern.annotation import choose_tolerance, relate
from mzkern.correlation import Correlation, correlate
from mzkern.signals import IonTraces, PeakList, Range, Run, extract_traces
from mzkern.workflows.ambient import _background
from mzkern.workflows.ambient._blank_run import hold_against
from mzkern.workflows.ambient._chronograms import Chronograms, prepare
from mzkern.workflows.ambient._grouper import Grouper
from mzkern.workflows.ambient._groups import describe_groups, with_formulas
from mzkern.workflows.ambient._likeness import Traces
from mzkern.workflows.ambient._reference import choose_reference, choose_window, given_reference
from mzkern.workflows.ambient._result import AmbientResult, Choices
from mzkern.workflows.ambient._sample import Sample, find_sample, warn_of_doubtful_blank
from mzkern.workflows.ambient._survey import LOWPASS_PER_SCAN

# Fewer points have no shape, and pass any window by chance. Brief events make do with three.
_MIN_SCANS, _FEWEST_SCANS = 5, 3
_MIN_SCANS_SHARE = 0.1


def analyse(
    data: IonTraces | Run,
    *,
    reference: float | None = None,
    window: float | None = None,
    lowpass: float | None = None,
    rule: Literal["rise", "paper"] = "rise",
    blank: Range | None = None,
    grouping: Literal["pairs", "lag"] = "pairs",
    shape_tolerance: float | None = None,
    lag_tolerance: float | None = None,
    symmetry_threshold: float | None = None,
    time_range: Range | None = None,
    threshold: float = 0.0,
    min_scans: int | None = None,
    intensity: Literal["mean", "max"] = "mean",
    elements: str | Mapping[str, tuple[int, int]] | None = None,
    formula_ppm: float = 5.0,
    threads: int | None = None,
    blank_run: IonTraces | Run | None = None,
) -> AmbientResult:
    """Flag a run's background ions, and sort the others into groups, one a compound.

    What is left at None is found from the data, and reported in the result's ``choices``.

    Args:
        data: Traces, or a run, of which the MS1 scans of one polarity are used.
        reference: The m/z of an ion of the sample. By default, the ion that rises most.
        window: Ions that lag by more seconds than this are background. By default it is the
            first zero of the reference's autocorrelation, and ions with their own event are spared.
        lowpass: The filter on the correlograms, in Hz; 0 for none. By default 1/8 of Nyquist.
        rule: "rise" keeps ions that rise above the blank; "paper" goes by the window alone.
        blank: The seconds from and to which no sample was there. By default, before it came.
        grouping: "pairs" compares the ions with each other, and needs no reference. "lag" is the
            paper's: equal lag against the reference, then a split by symmetry index.
        shape_tolerance: For "pairs": the share by which traces may differ beyond their noise.
            By default 0.05, and groups are joined if the ions' own slow noise explains the rest.
        lag_tolerance: For "lag": the seconds by which lags may differ. By default 2% of the
            reference's width, and half a scan at least.
        symmetry_threshold: For "lag": where groups are split; 1 for never. By default, between
            two clusters of indices if a group has them.
        time_range: Use only the scans from and to these seconds.
        threshold: Leave out ions whose mean intensity is below this.
        min_scans: Ions seen in fewer scans are background. By default 5; 3 for brief events.
        intensity: Whether spectra hold each ion's mean or its maximum over the scans.
        elements: Bounds as for `find_formulas`, to give each group's main ion a formula.
        formula_ppm: The tolerance of that search.
        threads: For the kernels; by default, all that this process may use.
        blank_run: A run without the sample. Ions that do not reach three times their height in it
            are background. With it, the sample may be there from the first scan to the last.

    Raises:
        ValueError: The run has too few scans or no sample event, or lacks the reference.
    """
    reference = _optional(reference, "reference", above=0)
    window = _optional(window, "window", above=0)
    lowpass = _optional(lowpass, "lowpass", minimum=0)
    as_choice(rule, "rule", ("rise", "paper"))
    as_choice(intensity, "intensity", ("mean", "max"))
    grouper = Grouper(grouping, shape_tolerance, lag_tolerance, symmetry_threshold)
    if min_scans is not None:
        min_scans = as_integer(min_scans, "min_scans", minimum=1)

    traces = prepare(_as_traces(data, time_range, "data"), time_range, threshold)
    run = Chronograms(traces.mz, traces.axis, traces.intensity, resolve_threads(threads))
    tolerance, polarity = choose_tolerance(traces), traces.polarity or "positive"
    heights = run.values.max(axis=0).astype(np.float64) if intensity == "max" else run.survey.mean
    seen = run.survey.seen
    sample = find_sample(run, seen >= (min_scans or _min_scans(None, len(run.time))), blank)
    needed = min_scans or _min_scans(sample, len(run.time))
    usable = seen >= needed
    other = None
    if blank_run is not None:
        control = _as_traces(blank_run, None, "blank_run")
        other = hold_against(run, control, traces.polarity, tolerance)
        sample = sample.beside(other.exceeded)
    warn_of_doubtful_blank(sample, has_blank_run=other is not None)

    if reference is None:
        origin = choose_reference(run, sample, other, usable)
    else:
        origin = given_reference(run, sample, heights, usable, reference, tolerance)
    lowpass = LOWPASS_PER_SCAN / run.dt if lowpass is None else lowpass or None
    even = run.resampled()
    correlation = correlate(even, origin, dt=run.dt, lowpass=lowpass, threads=threads)
    reach = window or choose_window(even[:, origin], run.dt, lowpass)

    if rule == "paper":
        reason = _background.flag_by_window(correlation, reach, usable)
    else:
        reason = _background.flag_by_rise(
            run, sample, correlation, origin, window=reach, window_binds=bool(window), usable=usable
        )
    if other is not None:
        reason = _background.flag_by_blank_run(reason, other, sample)
    parents = np.full(len(run.mz), -1)
    if rule == "rise":
        reason, parents = _background.flag_by_family(
            reason, run, sample, other, tolerance, min_scans_binds=min_scans is not None
        )

    kept = np.flatnonzero(reason == "")
    shapes, labels, cuts, own_noise = _group(
        grouper, run, kept, correlation, origin, sample.is_steady
    )
    _follow(labels, kept, parents)
    relations = relate(
        run.mz[kept],
        shapes,
        labels,
        tolerance=tolerance,
        polarity=polarity,
        regroup=grouping == "pairs",
    )
    baseline = other.mean if other and sample.opens_with_sample else sample.rise.baseline
    groups = describe_groups(run, kept, relations, heights, cuts, traces.polarity)
    if elements is not None and not tolerance.is_accurate:
        warnings.warn("no formulas are given at unit resolution", MzkernWarning, stacklevel=2)
    elif elements is not None:
        # At the top of a peak, an isotope's drop-outs bias its ratio least.
        tops = PeakList(run.mz, np.maximum(run.survey.top - baseline, 0))
        search: dict[str, Any] = {"ppm": formula_ppm, "polarity": polarity, "threads": threads}
        groups = with_formulas(groups, tops, kept, relations, elements, **search)

    numbers = np.zeros(len(run.mz), dtype=np.intp)
    for group in groups:
        numbers[group.ions] = group.number
    annotation = dict(zip(kept.tolist(), relations.annotations, strict=True))
    return AmbientResult(
        traces=traces,
        intensity=heights,
        correlation=correlation,
        reason=reason,
        group=numbers,
        annotation=tuple(annotation.get(ion, "") for ion in range(len(run.mz))),
        groups=groups,
        events=tuple(span.in_seconds(run.time) for span in sample.spans),
        reference=origin,
        choices=Choices(
            reference_mz=float(run.mz[origin]),
            window_s=reach,
            lowpass_hz=lowpass,
            blank_s=(float(run.time[sample.blank[0]]), float(run.time[sample.blank[-1]])),
            scan_spacing_s=run.dt,
            resampled=not run.is_even,
            min_scans=needed,
            polarity=polarity,
            unit_resolution=not tolerance.is_accurate,
            own_noise=own_noise,
            blank_run=other is not None,
        ),
        baseline=baseline,
        sample_signal=sample.signal,
    )


def split_events(result: AmbientResult) -> list[IonTraces]:
    """Cut a run midway between its events, so that each part can be analysed by itself."""
    events = result.events
    cuts = [(before.end + after.start) / 2 for before, after in itertools.pairwise(events)]
    edges = [0, *np.searchsorted(result.traces.axis, cuts).tolist(), None]
    return [result.traces.take(scans=slice(*part)) for part in itertools.pairwise(edges)]


def _optional(value: float | None, name: str, **bounds: float) -> float | None:
    return None if value is None else as_number(value, name, **bounds)


def _as_traces(data: IonTraces | Run, time_range: Range | None, name: str) -> IonTraces:
    if isinstance(data, Run):
        return extract_traces(data.select(ms_level=1, time_range=time_range))
    if not isinstance(data, IonTraces):
        raise TypeError(f"{name} must be IonTraces or a Run, not {type(data).__name__}")
    return data


def _min_scans(sample: Sample | None, scans: int) -> int:
    """Ask for half the scans of the briefest event, and in short runs for no more than a tenth."""
    widths = [span.width for span in sample.spans] if sample else [0]
    needed = min(max(min(widths, default=scans) // 2, _FEWEST_SCANS), _MIN_SCANS)
    return min(needed, max(2, round(_MIN_SCANS_SHARE * scans)))


def _group(
    grouper: Grouper,
    run: Chronograms,
    kept: Integers,
    correlation: Correlation,
    origin: int,
    is_steady: bool,
) -> tuple[Traces, Integers, Doubles, float | None]:
    """Return the kept traces, their groups, the symmetry indices that split, and the own noise."""
    shapes, uncut = Traces(run, kept), np.full(len(kept), np.nan)
    if is_steady or not kept.size:
        return shapes, np.zeros(len(kept), np.intp), uncut, None
    if grouper.grouping == "lag":
        return shapes, *grouper.by_lag(shapes, correlation, kept, run, origin), None
    groups, own_noise = grouper.by_pairs(shapes)
    return shapes, groups, uncut, own_noise


def _follow(groups: Integers, kept: Integers, parents: Integers) -> None:
    """Put the isotopes that are too faint for a shape of their own into their parents' groups."""
    followers = np.flatnonzero(parents[kept] >= 0)
    leaders = parents[kept[followers]]
    while (onward := parents[leaders] >= 0).any():
        leaders[onward] = parents[leaders[onward]]
    groups[followers] = groups[np.searchsorted(kept, leaders)]
