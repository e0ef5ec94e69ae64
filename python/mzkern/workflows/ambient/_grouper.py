"""The two ways of grouping, and their settings."""

from dataclasses import dataclass

import numpy as np

from mzkern._arguments import as_choice, as_number
from mzkern._typing import Doubles, Integers
from mzkern.correlation import Correlation
from mzkern.signals.noise import FWHM_PER_SIGMA, half_height_sigma
from mzkern.workflows.ambient import _lag_groups
from mzkern.workflows.ambient._chronograms import Chronograms
from mzkern.workflows.ambient._distortions import join_distorted
from mzkern.workflows.ambient._likeness import Leeway, Traces
from mzkern.workflows.ambient._pair_groups import group_by_pairs, measure_own_noise

# Mild saturation and the like part the traces of one compound by this much, even without noise.
_SHAPE_TOLERANCE = 0.05
# The lag, in widths at half height, that goes with each unit of ``shape_tolerance``.
_LAG_PER_SHAPE = 0.2
# Grouping by lag makes no allowance for noise, which moves a weak ion by this share of the width.
_LAG_SCATTER = 0.02


@dataclass(frozen=True)
class Grouper:
    """The way of grouping, with its checked settings."""

    grouping: str
    shape_tolerance: float | None
    lag_tolerance: float | None
    symmetry_threshold: float | None

    def __post_init__(self) -> None:
        as_choice(self.grouping, "grouping", ("pairs", "lag"))
        if self.shape_tolerance is not None:
            as_number(self.shape_tolerance, "shape_tolerance", above=0)
        for name in ("lag_tolerance", "symmetry_threshold"):
            if (value := getattr(self, name)) is not None:
                as_number(value, name, minimum=0)
                if self.grouping != "lag":
                    raise ValueError(f"{name} applies only to the grouping 'lag'")

    def by_pairs(self, shapes: Traces) -> tuple[Integers, float | None]:
        """Return each ion's group, and the ions' own noise if that set the tolerance."""
        own_noise = measure_own_noise(shapes) if self.shape_tolerance is None else None
        share = self.shape_tolerance or _SHAPE_TOLERANCE
        leeway = Leeway(share, _LAG_PER_SHAPE * share)
        groups = group_by_pairs(shapes, leeway, own_noise or 0.0)
        return join_distorted(shapes, groups, leeway), own_noise

    def by_lag(
        self,
        shapes: Traces,
        correlation: Correlation,
        kept: Integers,
        run: Chronograms,
        origin: int,
    ) -> tuple[Integers, Doubles]:
        """Return for each kept ion its group, and the symmetry index that split it or NaN."""
        tolerance = self.lag_tolerance
        if tolerance is None:
            trace = run.smoothed(origin)
            width = FWHM_PER_SIGMA * half_height_sigma(trace, int(trace.argmax()))
            tolerance = run.dt * float(np.fmax(0.5, _LAG_SCATTER * width))
        labels = _lag_groups.group_by_lag(correlation.lag[kept], shapes.strength, tolerance)
        indices = correlation.symmetry_index[kept]
        return _lag_groups.split_by_symmetry(labels, indices, self.symmetry_threshold)
