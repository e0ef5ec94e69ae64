"""Small runs with a known answer, built apart from mzkern.simulate."""

import numpy as np

from mzkern.signals import IonTraces

TIME = np.arange(0, 120, 0.25)


def peak(apex, width=3.0, time=TIME):
    return np.exp(-0.5 * ((time - apex) / width) ** 2)


def run_of(rates, *, time=TIME, limit=0, **details):
    """Traces with counting noise from {m/z: expected counts}; counts below `limit` drop out."""
    expected = np.column_stack([np.broadcast_to(rate, time.shape) for rate in rates.values()])
    counts = np.random.default_rng(0).poisson(expected).astype(float)
    return IonTraces(list(rates), time, np.where(counts < limit, 0, counts), **details)


def ion_at(result, mz):
    """The row of the result's table for the ion at this m/z."""
    ion = np.abs(result.mz - mz).argmin()
    assert abs(result.mz[ion] - mz) < 2e-3, f"no ion at {mz}"
    return result.to_frame().iloc[ion]
