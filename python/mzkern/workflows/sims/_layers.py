"""Sorts the ions of a depth profile into overlayer and substrate, by their trend with depth."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mzkern._display import ShownAsTable
from mzkern._typing import Doubles, Integers
from mzkern.signals import IonTraces, Traces, TraceStream
from mzkern.workflows.sims._matrices import without_gaps

if TYPE_CHECKING:
    import pandas as pd

LAYERS = ("overlayer", "between", "substrate", "no trend")
_FEWEST_DEPTHS = 6
_MOST_SCANS = 10_000  # a longer matrix without an axis is an image that was not declared
# The interface is sought at so many even depths, and as many that crowd towards the surface.
_TRIED_DEPTHS = 32
_PARTS = 8  # an ion lies between if an inner one of so many parts stands out from both ends
# A trend is a change by this factor, which is this many standard errors.
_LEAST_CHANGE, _LEAST_SIGMAS = 1.5, 4.0


@dataclass(frozen=True, eq=False, repr=False)
class Layers(ShownAsTable):
    """Where in a depth profile each ion comes from.

    Attributes:
        interface: The place on the axis at which most ions change; of an image, the layer.
        above: Each ion's mean intensity before the interface.
        below: The same from the interface on.
        layer: "overlayer" if it falls there, "substrate" if it rises, "between" if it is highest
            at neither end of the profile, and else "no trend".
    """

    mz: Doubles
    interface: float
    above: Doubles
    below: Doubles
    layer: NDArray[np.object_]

    def __repr__(self) -> str:
        return f"Layers({self})"

    def __str__(self) -> str:
        sizes = (f"{np.count_nonzero(self.layer == name):,} {name}" for name in LAYERS)
        return f"{', '.join(sizes)}; interface at {self.interface:g}"

    def to_columns(self) -> dict[str, Any]:
        """Return the table as arrays by title."""
        return {"mz": self.mz, "layer": self.layer, "above": self.above, "below": self.below}

    def to_frame(self) -> "pd.DataFrame":
        """Return a row an ion."""
        import pandas as pd

        return pd.DataFrame(self.to_columns())


def has_depth(traces: Traces) -> bool:
    """Tell whether there are enough scans, or layers of an image, to show a trend."""
    if traces.pixels is None and traces.axis_title == "scan" and len(traces.axis) > _MOST_SCANS:
        return False
    return len(np.unique(_depths(traces))) >= _FEWEST_DEPTHS


def sort_by_depth(traces: Traces) -> Layers:
    """Find the depth at which the ions change most, and sort them by what they do there."""
    if not has_depth(traces):
        raise ValueError(f"a trend with depth needs a profile of at least {_FEWEST_DEPTHS} depths")
    depths, level = np.unique(_depths(traces), return_inverse=True)
    even = np.linspace(0, len(depths), _TRIED_DEPTHS + 1).astype(np.intp)
    edges = np.union1d(even, np.geomspace(1, len(depths), _TRIED_DEPTHS).astype(np.intp))
    slab = np.searchsorted(edges, level, side="right") - 1
    sums, squares = _slab_sums(traces, slab, len(edges) - 1)
    # Row i has the totals of everything above edge i.
    scans = np.append(0, np.bincount(slab).cumsum())[:, None]
    sums = np.vstack([np.zeros(len(traces.mz)), sums.cumsum(axis=0)])

    count, mean = scans[-1, 0], sums[-1] / scans[-1, 0]
    scatter = np.maximum(squares - count * mean**2, 1e-12 * squares + np.finfo(float).tiny)
    upper, lower = scans[1:-1], count - scans[1:-1]
    explained = (sums[1:-1] - upper * mean) ** 2 * count / (upper * lower)
    cut = 1 + int((explained / scatter).sum(axis=1).argmax())
    above, below = sums[cut] / scans[cut], (sums[-1] - sums[cut]) / (count - scans[cut])
    noise = np.sqrt(np.maximum(scatter - explained[cut - 1], 0) / (count - 2))
    error = noise * np.sqrt(count / (scans[cut] * (count - scans[cut])))

    parts = np.unique(np.searchsorted(edges, even[:: _TRIED_DEPTHS // _PARTS]))
    sizes = np.diff(scans[parts], axis=0)
    means = np.diff(sums[parts], axis=0) / sizes
    within = np.maximum(squares - (sizes * means**2).sum(axis=0), 0) / max(count - len(sizes), 1)
    ends = np.maximum(means[0], means[-1])
    is_between = _exceeds(
        means.max(axis=0), _LEAST_CHANGE * ends, np.sqrt(2 * within / sizes.min())
    )
    tests = [is_between, _exceeds(above, below, error), _exceeds(below, above, error)]
    layer = np.array(LAYERS, dtype=object)[np.select(tests, [1, 0, 2], 3)]
    return Layers(traces.mz, float(depths[edges[cut]]), above, below, layer)


def _exceeds(high: Doubles, low: Doubles, error: Doubles) -> Any:
    return (high > _LEAST_CHANGE * low) & (high - low > _LEAST_SIGMAS * error)


def _depths(traces: Traces) -> Any:
    if traces.pixels is None:
        return traces.axis
    return traces.pixels[:, 2] if traces.pixels.shape[1] > 2 else np.zeros(len(traces.pixels))


def _slab_sums(traces: Traces, slab: Integers, slabs: int) -> tuple[Doubles, Doubles]:
    """Return the sums as slabs x ions, and each ion's sum of squares."""
    sums, squares, first = np.zeros((slabs, len(traces.mz))), np.zeros(len(traces.mz)), 0
    stream = TraceStream.of(traces) if isinstance(traces, IonTraces) else traces
    for block in stream.blocks():
        values, own = without_gaps(block).astype(np.float64), slab[first : first + len(block)]
        for each in np.unique(own):
            sums[each] += values[own == each].sum(axis=0)
        squares += np.einsum("ij,ij->j", values, values)
        first += len(block)
    return sums, squares
