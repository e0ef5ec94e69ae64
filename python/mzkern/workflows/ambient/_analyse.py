"""The ambient workflow, step by step."""

import dataclasses
import itertools
from collections.abc import Mapping
from typing import Literal

import numpy as np

from mzkern._arguments import as_choice, as_integer, as_number
from mzkern._typing import Doubles, Integers
from mzkern.annotation import choose_tolerance, relate
from mzkern.correlation import Correlation, correlate
from mzkern.signals import IonTraces, Range, Run, extract_traces
from mzkern.workflows.ambient import _background, _lag_groups
from mzkern.workflows.ambient._chronograms import LOWPASS_PER_SCAN, Chronograms, prepare
from mzkern.workflows.ambient._groups import describe_groups, with_formulas
from mzkern.workflows.ambient._likeness import Leeway, Traces, width_at_half_height
from mzkern.workflows.ambient._pair_groups import group_by_pairs, measure_own_noise
from mzkern.workflows.ambient._reference import choose_reference, choose_window, given_reference
from mzkern.workflows.ambient._result import AmbientResult, Choices
from mzkern.workflows.ambient._sample import find_sample

# Fewer points have no shape, and pass any window by chance. Short runs make do with a tenth.
_MIN_SCANS = 5
_MIN_SCANS_SHARE = 0.1
# Saturation and the like part the traces of one compound by this much, even without noise.
_SHAPE_TOLERANCE = 0.05
# The lag, in widths at half height, that goes with each unit of ``shape_tolerance``.
_LAG_PER_SHAPE = 0.2
# Grouping by lag makes no allowance for noise, which moves a weak ion by this share of the width.
_LAG_SCATTER = 0.02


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
        min_scans: Ions seen in fewer scans are background. By default 5, less in short runs.
        intensity: Whether spectra hold each ion's mean or its maximum over the scans.
        elements: Bounds as for `find_formulas`, to give each group's main ion a formula.
        formula_ppm: The tolerance of that search.
        threads: For the kernels; by default, all that this process may use.

    Raises:
        ValueError: The run has too few scans or no sample event, or lacks the reference.
    """
    reference = _optional(reference, "reference", above=0)
    window = _optional(window, "window", above=0)
    lowpass = _optional(lowpass, "lowpass", minimum=0)
    as_choice(rule, "rule", ("rise", "paper"))
    as_choice(intensity, "intensity", ("mean", "max"))
    grouper = _Grouper(grouping, shape_tolerance, lag_tolerance, symmetry_threshold)

    traces = prepare(_as_traces(data, time_range), time_range, threshold)
    run = Chronograms(traces.mz, traces.axis, traces.intensity)
    tolerance = choose_tolerance(traces)
    heights = run.values.max(axis=0) if intensity == "max" else traces.mean_spectrum().intensity
    heights = heights.astype(np.float64)
    min_scans = _min_scans(min_scans, len(run.time))
    usable = run.scans_seen >= min_scans

    sample = find_sample(run, usable, blank)
    if reference is None:
        origin = choose_reference(run, sample)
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

    kept = np.flatnonzero(reason == "")
    shapes = Traces(run, kept)
    own_noise = measure_own_noise(shapes) if grouper.follows_noise else None
    labels, cuts = grouper.group(shapes, correlation, kept, run, origin, own_noise)
    polarity = traces.polarity or "positive"
    relations = relate(
        run.mz[kept],
        shapes,
        labels,
        tolerance=tolerance,
        polarity=polarity,
        regroup=grouping == "pairs",
    )
    groups = describe_groups(run, kept, relations, heights, cuts, traces.polarity)
    if elements is not None:
        groups = with_formulas(groups, elements, formula_ppm, polarity, tolerance, threads)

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
        events=sample.events,
        reference=origin,
        choices=Choices(
            reference_mz=float(run.mz[origin]),
            window_s=reach,
            lowpass_hz=lowpass,
            blank_s=(float(run.time[sample.blank[0]]), float(run.time[sample.blank[-1]])),
            scan_spacing_s=run.dt,
            resampled=not run.is_even,
            min_scans=min_scans,
            polarity=polarity,
            unit_resolution=not tolerance.is_accurate,
            own_noise=own_noise,
        ),
    )


def split_events(result: AmbientResult) -> list[IonTraces]:
    """Cut a run midway between its events, so that each part can be analysed by itself."""
    events = result.events
    cuts = [(before.end + after.start) / 2 for before, after in itertools.pairwise(events)]
    edges = [0, *np.searchsorted(result.traces.axis, cuts).tolist(), None]
    return [result.traces.take(scans=slice(*part)) for part in itertools.pairwise(edges)]


@dataclasses.dataclass(frozen=True)
class _Grouper:
    """The way of grouping, with its checked settings."""

    grouping: str
    shape_tolerance: float | None
    lag_tolerance: float | None
    symmetry_threshold: float | None

    def __post_init__(self) -> None:
        as_choice(self.grouping, "grouping", ("pairs", "lag"))
        _optional(self.shape_tolerance, "shape_tolerance", above=0)
        for name in ("lag_tolerance", "symmetry_threshold"):
            value = _optional(getattr(self, name), name, minimum=0)
            if value is not None and self.grouping != "lag":
                raise ValueError(f"{name} applies only to the grouping 'lag'")

    @property
    def follows_noise(self) -> bool:
        return self.grouping == "pairs" and self.shape_tolerance is None

    def group(
        self,
        shapes: Traces,
        correlation: Correlation,
        kept: Integers,
        run: Chronograms,
        origin: int,
        own_noise: float | None,
    ) -> tuple[Integers, Doubles]:
        """Return for each kept ion its group, and the symmetry index that split it or NaN."""
        if self.grouping == "pairs":
            share = self.shape_tolerance or _SHAPE_TOLERANCE
            leeway = Leeway(share, _LAG_PER_SHAPE * share)
            return group_by_pairs(shapes, leeway, own_noise or 0.0), np.full(len(kept), np.nan)
        tolerance = self.lag_tolerance
        if tolerance is None:
            width = width_at_half_height(run.smoothed[:, origin])
            tolerance = run.dt * max(0.5, _LAG_SCATTER * width)
        labels = _lag_groups.group_by_lag(correlation.lag[kept], shapes.strength, tolerance)
        indices = correlation.symmetry_index[kept]
        return _lag_groups.split_by_symmetry(labels, indices, self.symmetry_threshold)


def _optional(value: float | None, name: str, **bounds: float) -> float | None:
    return None if value is None else as_number(value, name, **bounds)


def _as_traces(data: IonTraces | Run, time_range: Range | None) -> IonTraces:
    if isinstance(data, Run):
        return extract_traces(data.select(ms_level=1, time_range=time_range))
    if not isinstance(data, IonTraces):
        raise TypeError(f"data must be IonTraces or a Run, not {type(data).__name__}")
    return data


def _min_scans(given: int | None, scans: int) -> int:
    if given is not None:
        return as_integer(given, "min_scans", minimum=1)
    return min(_MIN_SCANS, max(2, round(_MIN_SCANS_SHARE * scans)))
