"""Pairs at the lags near zero, by short and by whole transforms, against direct sums."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mzkern import correlate_pairs
from mzkern.correlation._problem import Problem
from reference import correlation as reference


def expected(data, first, second, max_lag, cutoff, center):
    values = reference.correlogram(data[:, second], data[:, first], cutoff=cutoff, center=center)
    zero = len(data) - 1
    last = min(int(max_lag), zero)
    best = zero - last + values[zero - last : zero + last + 1].argmax()
    lag = best - zero
    if abs(lag) < zero:
        before, middle, after = values[best - 1 : best + 2]
        if (bend := 2 * middle - before - after) > 0:
            lag += np.clip(0.5 * (after - before) / bend, -1, 1)
    return np.clip(lag, -max_lag, max_lag), values[best]


@given(
    st.sampled_from([5, 33, 100, 257, 700, 2100]),
    st.sampled_from([2, 7, 26, 53]),
    st.sampled_from([0, 1, 2.5, 10, 40, 5000]),
    st.sampled_from([None, 1 / 16, 1 / 40]),
    st.booleans(),
    st.sampled_from([(np.float64, 1e-9), (np.float32, 5e-6)]),
    st.integers(0, 999),
)
def test_against_direct_sums(isa, scans, ions, max_lag, cutoff, center, precision, seed):
    rng, (dtype, atol) = np.random.default_rng(seed), precision
    data = (rng.normal(size=(scans, ions)) * 10.0 ** rng.integers(-9, 9, ions)).astype(dtype)
    options = {"dt": 0.1, "lowpass": cutoff and 10 * cutoff, "center": center}
    near = correlate_pairs(data, max_lag=max_lag / 10, **options)
    assert_array_equal(near.lag[np.tril_indices(ions, -1)], -near.lag.T[np.tril_indices(ions, -1)])
    for first, second in np.sort(rng.integers(0, ions, (4, 2))):
        lag, peak = expected(data, first, second, max_lag, cutoff, center)
        assert near.peak[first, second] == pytest.approx(peak, abs=atol)
        if dtype == np.float64:
            assert 10 * near.lag[first, second] == pytest.approx(lag, abs=1e-5)
    whole = correlate_pairs(data, **options)
    assert_allclose(near.pearson, whole.pearson, atol=atol)
    assert_allclose(near.symmetry_index, whole.symmetry_index, atol=atol)


@pytest.mark.parametrize("lowpass", [None, 1 / 16])
def test_short_and_whole_transforms_agree(isa, monkeypatch, lowpass):
    data = np.random.default_rng(0).poisson(3, (400, 61)).astype(float)
    data[:, 4], data[7, 9] = 1, np.nan
    options = {"max_lag": 6, "lowpass": lowpass}
    with monkeypatch.context() as patch:
        patch.delattr(Problem, "measure")
        short, on_two = (correlate_pairs(data, threads=n, **options).to_frame() for n in (1, 2))
    assert_array_equal(short, on_two)
    assert short["lag"].isna().sum() == 4 * 61 - 4
    listed = correlate_pairs(data, threshold=-1, **options).to_frame()
    assert_allclose(short.dropna().query("reference < ion"), listed, atol=1e-7)


def test_a_lag_within_the_limit_is_as_without_it():
    apexes = 100 + np.linspace(0, 30, 40)
    data = np.exp(-0.5 * ((np.arange(300)[:, None] - apexes) / 4) ** 2)
    whole, near = correlate_pairs(data).lag, correlate_pairs(data, max_lag=10).lag
    is_close = np.abs(whole) < 14
    assert_allclose(near[is_close], np.clip(whole, -10, 10)[is_close], atol=1e-9)
    assert np.abs(near).max() == 10


@pytest.mark.parametrize(("max_lag", "error"), [(-1, ValueError), ("3", TypeError)])
def test_a_bad_limit_is_named(max_lag, error):
    with pytest.raises(error, match="max_lag"):
        correlate_pairs(np.eye(4), max_lag=max_lag)
