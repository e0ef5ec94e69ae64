"""Trace extraction, one point at a time."""

import numpy as np


def traces_at(scans, targets, tolerance):
    """Give each positive point to the nearest target, if that is within ``tolerance(target)``."""
    traces = np.zeros((len(scans), len(targets)))
    for row, scan in enumerate(scans):
        for mz, intensity in zip(scan.mz, scan.intensity, strict=True):
            column = int(np.argmin([abs(mz - target) for target in targets]))
            if intensity > 0 and abs(mz - targets[column]) <= tolerance(targets[column]):
                traces[row, column] += intensity
    return traces
