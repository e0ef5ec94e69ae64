"""The paper's three tests of a resolved component against its pure compound."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mzkern._arguments import as_number
from mzkern._display import ShownAsTable
from mzkern._typing import Doubles
from mzkern.signals import IonTraces, PeakList
from mzkern.workflows.mobility._measures import match_channels, spectral_match, spline_apex
from mzkern.workflows.mobility._resolve import as_drift_traces, check_same_unit
from mzkern.workflows.mobility._results import Resolution, Window
from mzkern.workflows.mobility._windows import SAME_ION_PPM, bin_width

if TYPE_CHECKING:
    import pandas as pd

_MOST_NEGATIVE = 0.15
_MOST_BINS_OFF = 1.0
_LEAST_MATCH = 0.70
_PROFILE_IONS = 10  # the paper sums a pure compound's ten strongest ions
_MEASURES = ("reference_apex", "apex_error_bins", "match", "negative")
_COLUMNS = ("reference", "component", *_MEASURES, "passed")


@dataclass(frozen=True, eq=False, repr=False)
class Verdict:
    """One pure compound against the component that fits it best; None if none is left for it.

    Attributes:
        apex_error_bins: The component's apex less the compound's, in drift bins.
        match: The spectral match R.
        negative: The component's most negative value over its base peak.
        profile: The compound's ten strongest ions, summed, on the axis of the resolution.
        spectrum: The compound's, summed over the component's window.
    """

    reference: str
    component: int | None
    reference_apex: float
    apex_error_bins: float
    match: float
    negative: float
    profile: Doubles
    spectrum: PeakList

    def __repr__(self) -> str:
        return f"Verdict({self.reference!r}, component={self.component}, passed={self.passed})"

    @property
    def passed(self) -> bool:
        """No value under -15% of the base peak, the apex within one bin, and R at least 0.70."""
        return (
            self.negative <= _MOST_NEGATIVE
            and abs(self.apex_error_bins) <= _MOST_BINS_OFF
            and self.match >= _LEAST_MATCH
        )


@dataclass(frozen=True)
class Validation(ShownAsTable):
    """A verdict for each pure compound, in the order in which they were given."""

    verdicts: tuple[Verdict, ...]

    @property
    def passed(self) -> bool:
        """Whether every compound passes all three tests."""
        return all(verdict.passed for verdict in self.verdicts)

    def to_frame(self) -> "pd.DataFrame":
        """Return a row a compound."""
        import pandas as pd

        return pd.DataFrame(self.to_columns()).astype({"component": "Int64"})

    def to_columns(self) -> dict[str, Any]:
        """As ``to_frame``, but as a plain mapping, which needs no pandas."""
        return {name: [getattr(verdict, name) for verdict in self.verdicts] for name in _COLUMNS}


def validate(
    resolution: Resolution, references: Mapping[str, IonTraces], *, ppm: float = SAME_ION_PPM
) -> Validation:
    """Test components against pure compounds that were measured with the same settings.

    No component serves two compounds. Ions within ``ppm`` of each other count as the same.
    """
    ppm = as_number(ppm, "ppm", minimum=0)
    if not isinstance(references, Mapping) or not references:
        raise ValueError("references must map at least one name to its IonTraces")
    pairings = []
    for name, reference in references.items():
        pure = as_drift_traces(reference, f"the reference {name!r}")
        check_same_unit(pure, f"the reference {name!r}", resolution.traces)
        pairings += _pair_with_components(name, pure, resolution, ppm)
    chosen: dict[str, Verdict] = {}
    for verdict in sorted(pairings, key=lambda verdict: (not verdict.passed, -verdict.match)):
        taken = {other.component for other in chosen.values()} - {None}
        if verdict.reference not in chosen and verdict.component not in taken:
            chosen[verdict.reference] = verdict
    return Validation(tuple(chosen[name] for name in references))


def _pair_with_components(
    name: str, pure: IonTraces, resolution: Resolution, ppm: float
) -> list[Verdict]:
    """Judge the components of the window where the compound is strongest, and also none at all."""
    traces, step = resolution.traces, bin_width(resolution.traces.axis)

    def within(window: Window) -> IonTraces:
        rows = np.searchsorted(pure.axis, [window.low - step / 2, window.high + step / 2])
        return pure.take(scans=slice(*rows))

    window = max(
        resolution.windows, key=lambda window: within(window).intensity.sum(1).max(initial=0)
    )
    part = within(window)
    if not part.intensity.any():
        raise ValueError(f"the reference {name!r} has no signal in any window")
    summed = part.intensity.sum(axis=0)
    profile = part.intensity[:, np.argsort(-summed, kind="stable")[:_PROFILE_IONS]].sum(axis=1)
    apex = spline_apex(part.axis, profile)
    shown = np.interp(traces.axis, part.axis, profile, left=0, right=0), PeakList(part.mz, summed)

    # Ions that the data lacks go into one last channel each, where they count against R.
    channels = match_channels(part.mz, traces.mz, ppm)
    missing = np.flatnonzero(channels < 0)
    channels[missing] = len(traces.mz) + np.arange(len(missing))
    expected = np.bincount(channels, summed, minlength=len(traces.mz))
    verdicts = [
        Verdict(
            name,
            component.component,
            apex,
            (component.apex - apex) / step,
            spectral_match(np.pad(spectrum, (0, len(missing))), expected),
            component.negative,
            *shown,
        )
        for component, spectrum in zip(resolution.components, resolution.spectra, strict=True)
        if component.window == window.window
    ]
    return [*verdicts, Verdict(name, None, apex, np.nan, 0.0, np.nan, *shown)]
