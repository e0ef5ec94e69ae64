"""Puts the traces of several samples end to end, on the ions that they share."""

import collections
import dataclasses
import warnings
from collections.abc import Sequence

import numpy as np

from mzkern._errors import MzkernWarning
from mzkern._typing import Doubles, Integers
from mzkern.signals._nearest import nearest_unsorted
from mzkern.signals._tolerance import Tolerance, given_tolerance
from mzkern.signals._traces import SECONDS_PER_UNIT, IonTraces

# Peak centres of one ion agree this well between OrbiSIMS runs, and between calibrated ToF runs.
_DEFAULT_PPM = 20.0
# A ToF calibration can be far off, so a shared label counts as long as the nominal mass agrees.
_SAME_LABEL_DA = 0.3


def join_traces(
    parts: Sequence[IonTraces], *, ppm: float | None = None, da: float | None = None
) -> IonTraces:
    """Stack the rows of several traces, keeping the ions that all of them have.

    Ions match if they have the same label, or else are each other's nearest within the tolerance
    (by default 20 ppm, or that of their extraction if it is wider). Each axis goes on where the
    one before ends, and images are stacked along z. ``metadata["rows"]`` has each part's length.
    """
    if not parts or not all(isinstance(part, IonTraces) for part in parts):
        raise ValueError("parts must hold one IonTraces or more")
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
    matches = np.stack(
        [np.arange(len(first.mz))] + [_match(first, p, tolerance) for p in parts[1:]]
    )
    matches = matches[:, (matches >= 0).all(axis=0)]
    if not matches.size:
        raise ValueError("no ion is in all of the traces; widen the tolerance")
    if any(len(part.mz) > matches.shape[1] for part in parts):
        warnings.warn(
            f"keeping the {matches.shape[1]} ions that all parts have, "
            f"of {', '.join(str(len(part.mz)) for part in parts)}",
            MzkernWarning,
            stacklevel=2,
        )
    shared = [part.take(ions=columns) for part, columns in zip(parts, matches, strict=True)]
    offsets = np.mean([part.mz - shared[0].mz for part in shared], axis=0)
    return dataclasses.replace(
        shared[0],
        mz=shared[0].mz + offsets,
        axis=_continued_axis(parts),
        intensity=np.concatenate([part.intensity for part in shared]),
        pixels=_stacked_pixels(parts),
        metadata={"ppm": tolerance.ppm, "da": tolerance.da, "rows": [len(p.axis) for p in parts]},
    )


def _match(first: IonTraces, other: IonTraces, tolerance: Tolerance) -> Integers:
    """Return the column of ``other`` for each ion of ``first``, or -1."""
    if np.array_equal(first.mz, other.mz):
        return np.arange(len(first.mz))
    matches = np.full(len(first.mz), -1)
    theirs = _unique_labels(other)
    for label, column in _unique_labels(first).items():
        if label in theirs and abs(first.mz[column] - other.mz[theirs[label]]) < _SAME_LABEL_DA:
            matches[column] = theirs[label]
    open_here = np.flatnonzero(matches < 0)
    open_there = np.setdiff1d(np.arange(len(other.mz)), matches)
    if len(open_here) and len(open_there):
        here, there = first.mz[open_here], other.mz[open_there]
        forth, back = nearest_unsorted(there, here), nearest_unsorted(here, there)
        mutual = back[forth] == np.arange(len(here))
        good = mutual & (np.abs(there[forth] - here) <= tolerance.at(here))
        matches[open_here[good]] = open_there[forth[good]]
    return matches


def _unique_labels(traces: IonTraces) -> dict[str, int]:
    counts = collections.Counter(traces.labels)
    return {label: i for i, label in enumerate(traces.labels) if label and counts[label] == 1}


def _continued_axis(parts: Sequence[IonTraces]) -> Doubles:
    unit, axes = parts[0].axis_unit, [parts[0].axis]
    for part in parts[1:]:
        axis, before = part.axis, axes[-1]
        if part.axis_unit != unit:
            if not {unit, part.axis_unit} <= SECONDS_PER_UNIT.keys():
                raise ValueError(f"{parts[0].axis_title} and {part.axis_title} cannot be joined")
            axis = axis * SECONDS_PER_UNIT[part.axis_unit] / SECONDS_PER_UNIT[unit]
        step = np.median(np.diff(before)) if len(before) > 1 else 1.0
        axes.append(axis - axis[:1] + before[-1] + step)
    return np.concatenate(axes)


def _stacked_pixels(parts: Sequence[IonTraces]) -> Integers | None:
    stacked: list[Integers] = []
    for part in parts:
        if part.pixels is None:
            return None
        layers_below = stacked[-1][:, 2].max() + 1 if stacked else 0
        stacked.append(part.pixels + np.array([0, 0, layers_below]))
    return np.concatenate(stacked)
