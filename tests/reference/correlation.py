"""Cross-correlation as its definition reads: one ion at a time, in float64."""

import numpy as np

from mzkern._core.correlation import fast_length


def standardised(trace, center=True):
    trace = np.asarray(trace, dtype=np.float64)
    if not np.isfinite(trace).all() or trace.min() == trace.max():
        return np.full(len(trace), np.nan)
    if center:
        trace = trace - trace.mean()
        trace = trace - trace.mean()  # what the rounding of the first mean left
    return trace / np.linalg.norm(trace)


def transform_length(scans):
    """The documented length on which the symmetry index is taken."""
    return fast_length(2 * scans + 16)


def correlogram(trace, reference, *, cutoff=None, center=True):
    """The sums for lags 1 - n to n - 1, smoothed in time. ``cutoff`` is in cycles a scan.

    The Gaussian in time is the Gaussian in frequency only if that has died away at Nyquist, which
    holds to 1e-9 for cutoffs up to 1/16.
    """
    sums = np.correlate(standardised(trace, center), standardised(reference, center), "full")
    if cutoff is None:
        return sums
    sigma = np.sqrt(np.log(2)) / (2 * np.pi * cutoff)
    distances = np.arange(1 - len(sums), len(sums))
    kernel = np.exp(-0.5 * (distances / sigma) ** 2) / (sigma * np.sqrt(2 * np.pi))
    return np.convolve(kernel, sums, "valid")


def lag_of_maximum(values):
    """The refined place of the maximum, in scans. Ties go to 0, 1, -1, 2, -2 and so on."""
    if np.isnan(values).any():
        return np.nan
    zero = len(values) // 2
    tied = np.flatnonzero(values >= values.max() - 1e-14) - zero
    lag = min(tied, key=lambda lag: (abs(lag), lag < 0))
    if abs(lag) == zero:
        return float(lag)
    before, middle, after = values[zero + lag - 1 : zero + lag + 2]
    if abs(after - before) < 1e-14:
        return float(lag)
    return lag + 0.5 * (after - before) / (2 * middle - before - after)


def symmetry_index(trace, reference, *, center=True, length=None):
    length = length or transform_length(len(trace))
    own, other = (np.fft.rfft(standardised(x, center), length) for x in (trace, reference))
    cross = own * other.conj()
    return np.abs(cross.imag).sum() / np.abs(cross).sum()


def measures(data, reference, *, cutoff=None, center=True):
    """Arrays of lag (in scans), peak, pearson and symmetry_index, by name."""
    rows = []
    for trace in np.transpose(data):
        values = correlogram(trace, reference, cutoff=cutoff, center=center)
        pearson = standardised(trace, center) @ standardised(reference, center)
        symmetry = symmetry_index(trace, reference, center=center)
        rows.append((lag_of_maximum(values), values.max(), pearson, symmetry))
    columns = np.reshape(rows, (-1, 4)).T
    return dict(zip(("lag", "peak", "pearson", "symmetry_index"), columns, strict=True))
