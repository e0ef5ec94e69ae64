"""Puts the traces of several samples end to end, with their ions matched."""

import collections
import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from mzkern._arguments import as_choice
from mzkern._errors import MzkernWarning
from mzkern._typing import Booleans, Doubles, Integers
from mzkern.signals._nearest import nearest_unsorted
from mzkern.signals._tolerance import Tolerance, given_tolerance
from mzkern.signals._traces import MAX_VALUES, SECONDS_PER_UNIT, IonTraces

# Peak centres of one ion agree this well between OrbiSIMS runs, and between calibrated ToF runs.
_DEFAULT_PPM = 20.0
# A ToF calibration can be far off, so a shared label counts as long as the nominal mass agrees.
_SAME_LABEL_DA = 0.3


def join_traces(
    parts: Sequence[IonTraces],
    *,
    ppm: float | None = None,
    da: float | None = None,
    ions: Literal["shared", "all"] = "shared",
    axis: Literal["continued", "own"] = "continued",
) -> IonTraces:
    """Stack the rows of several traces. ``metadata["rows"]`` has each part's length.

    Ions match if they have the same label, or else are each other's nearest within the tolerance
    (by default 20 ppm, or that of their extraction if it is wider). Images are stacked along z.

    Args:
        ions: Keep those that all parts share, or all, with 0 where a part lacks one.
        axis: Let each axis go on where the one before ends, or keep each part's own values.
    """
    if not parts or not all(isinstance(part, IonTraces) for part in parts):
        raise ValueError("parts must hold one IonTraces or more")
    keeps_all = as_choice(ions, "ions", ("shared", "all")) == "all"
    keeps_axes = as_choice(axis, "axis", ("continued", "own")) == "own"
    first = parts[0]
    if len(parts) == 1:
        return first
    if {"positive", "negative"} <= {part.polarity for part in parts}:
        raise ValueError("positive and negative ions cannot be joined")
    tolerance = given_tolerance(ppm, da) or Tolerance(
        max(_DEFAULT_PPM, *(part.metadata.get("ppm", 0.0) for part in parts)),
        max(part.metadata.get("da", 0.0) for part in parts),
        "default",
    )
    mz, labels, columns = _union(parts, tolerance)
    is_shared = np.asarray((columns >= 0).all(axis=0))
    _warn_of_unshared_ions(parts, is_shared, keeps_all)
    kept = np.flatnonzero(is_shared | keeps_all)
    if len(kept) > len(first.mz) and (np.diff(first.mz) >= 0).all():
        kept = np.argsort(mz, kind="stable")
    rows = [len(part.axis) for part in parts]
    axes = np.concatenate([_axis_in(part, first) for part in parts])
    return dataclasses.replace(
        first,
        mz=mz[kept],
        axis=axes if keeps_axes else continued_axis(axes, rows),
        intensity=_stacked(parts, columns[:, kept]),
        labels=tuple(labels[ion] for ion in kept),
        pixels=_stacked_pixels(parts),
        metadata={"ppm": tolerance.ppm, "da": tolerance.da, "rows": rows},
    )


def continued_axis(own: Doubles, rows: Sequence[int]) -> Doubles:
    """Shift the axis of each run, of so many rows, to go on where the one before ends."""
    axes = np.split(own, np.cumsum(rows[:-1], dtype=np.intp))
    for place in range(1, len(axes)):
        before = axes[place - 1]
        step = np.median(np.diff(before)) if len(before) > 1 else 1.0
        axes[place] = axes[place] - axes[place][:1] + before[-1] + step
    return np.concatenate(axes)


def _union(
    parts: Sequence[IonTraces], tolerance: Tolerance
) -> tuple[Doubles, tuple[str, ...], Integers]:
    """Return each distinct ion's mean m/z and label, and its column in each part, or -1."""
    mz, labels = parts[0].mz, parts[0].labels
    places: list[Integers] = [np.arange(len(mz))]
    offsets, seen = np.zeros(len(mz)), np.ones(len(mz))
    for part in parts[1:]:
        place = _match(part, mz, labels, tolerance)
        new = np.flatnonzero(place < 0)
        place[new] = len(mz) + np.arange(len(new))
        mz, labels = np.r_[mz, part.mz[new]], labels + tuple(part.labels[ion] for ion in new)
        offsets, seen = np.pad(offsets, (0, len(new))), np.pad(seen, (0, len(new)))
        offsets[place] += part.mz - mz[place]
        seen[place] += 1
        places.append(place)
    columns = np.full((len(parts), len(mz)), -1)
    for row, place in zip(columns, places, strict=True):
        row[place] = np.arange(len(place))
    return mz + offsets / seen, labels, columns


def _match(part: IonTraces, mz: Doubles, labels: Sequence[str], tolerance: Tolerance) -> Integers:
    """Return the place in ``mz`` of each ion of ``part``, or -1."""
    if np.array_equal(part.mz, mz):
        return np.arange(len(mz))
    matches = np.full(len(part.mz), -1)
    theirs = _unique_labels(labels)
    for label, column in _unique_labels(part.labels).items():
        if label in theirs and abs(part.mz[column] - mz[theirs[label]]) < _SAME_LABEL_DA:
            matches[column] = theirs[label]
    open_here = np.flatnonzero(matches < 0)
    open_there = np.setdiff1d(np.arange(len(mz)), matches)
    if len(open_here) and len(open_there):
        here, there = part.mz[open_here], mz[open_there]
        forth, back = nearest_unsorted(there, here), nearest_unsorted(here, there)
        mutual = back[forth] == np.arange(len(here))
        good = mutual & (np.abs(there[forth] - here) <= tolerance.at(here))
        matches[open_here[good]] = open_there[forth[good]]
    return matches


def _unique_labels(labels: Sequence[str]) -> dict[str, int]:
    counts = collections.Counter(labels)
    return {label: i for i, label in enumerate(labels) if label and counts[label] == 1}


def _warn_of_unshared_ions(parts: Sequence[IonTraces], is_shared: Booleans, are_kept: bool) -> None:
    shared, sizes = np.count_nonzero(is_shared), ", ".join(str(len(part.mz)) for part in parts)
    if shared == len(is_shared):
        return
    if not are_kept:
        if not shared:
            raise ValueError("no ion is in all of the traces; widen the tolerance")
        message = f"keeping the {shared} ions that all parts have, of {sizes}"
    elif not shared:
        message = "no ion is in all of the parts; if some should be, widen the tolerance"
    elif all("tolerance" in part.metadata for part in parts):
        return  # extracted from whole spectra, so an ion that is not there was not detected
    else:
        message = (
            f"the tables have {sizes} ions and share {shared}; an ion that one of them does not "
            "list counts as 0 there, which is wrong if it was only left out"
        )
    warnings.warn(message, MzkernWarning, stacklevel=3)


def _stacked(parts: Sequence[IonTraces], columns: Integers) -> NDArray[Any]:
    starts = np.cumsum([0, *(len(part.axis) for part in parts)])
    if (values := int(starts[-1]) * columns.shape[1]) > MAX_VALUES:
        raise ValueError(f"the joined matrix has {values:,} values; the limit is {MAX_VALUES:,}")
    kind = np.result_type(*(part.intensity for part in parts))
    stacked = np.zeros((starts[-1], columns.shape[1]), kind)
    for part, start, own in zip(parts, starts, columns, strict=False):
        stacked[start : start + len(part.axis), own >= 0] = part.intensity[:, own[own >= 0]]
    return stacked


def _axis_in(part: IonTraces, first: IonTraces) -> Doubles:
    """Return the axis of a part in the unit of the first."""
    if part.axis_unit == first.axis_unit:
        return part.axis
    if not {first.axis_unit, part.axis_unit} <= SECONDS_PER_UNIT.keys():
        raise ValueError(f"{first.axis_title} and {part.axis_title} cannot be joined")
    return part.axis * SECONDS_PER_UNIT[part.axis_unit] / SECONDS_PER_UNIT[first.axis_unit]


def _stacked_pixels(parts: Sequence[IonTraces]) -> Integers | None:
    stacked: list[Integers] = []
    for part in parts:
        if part.pixels is None:
            return None
        layers_below = stacked[-1][:, 2].max() + 1 if stacked else 0
        stacked.append(part.pixels + np.array([0, 0, layers_below]))
    return np.concatenate(stacked)
