import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mzkern._core import ambient as native
from reference import ambient as reference

TAPS = np.exp(-0.5 * (np.arange(-9, 10) / 2.1) ** 2)
seeds = st.integers(0, 999)
types = st.sampled_from([np.float32, np.float64])


@given(
    st.integers(3, 60), st.integers(1, 300), st.integers(1, 3), types, st.sampled_from("CF"), seeds
)
def test_survey(isa, scans, ions, step, dtype, order, seed):
    rng = np.random.default_rng(seed)
    values = rng.integers(-50, 1000, (scans, ions)) * (rng.random((scans, ions)) < rng.random(ions))
    values, windows = values.astype(dtype, order), rng.integers(1, scans + 1, 3)
    found = native.survey(values, TAPS, step, windows, 2)
    for ours, expected in zip(found, reference.survey(values, TAPS, step, windows), strict=True):
        assert_allclose(ours, expected, rtol=1e-6, atol=1e-9)


@given(st.integers(10, 150), seeds)
def test_compare(isa, scans, seed):
    rng = np.random.default_rng(seed)
    place = np.linspace(0, 1, scans) - rng.uniform(0.3, 0.7, (5, 1))
    traces = np.exp(-0.5 * (place / rng.uniform(0.1, 0.3)) ** 2) + rng.normal(0, 0.03, place.shape)
    limits = rng.uniform(0, 0.4, 5).astype(np.float32)
    traces = np.where(traces < limits[:, None], 0, traces).astype(np.float32)
    rows, models = rng.integers(5, size=(2, 8))
    found = native.compare(traces, limits, traces, rows, models, TAPS, 1)
    for ours, row, model in zip(found, rows, models, strict=True):
        expected = reference.differences(traces[row], limits[row], traces[model], TAPS)
        assert_allclose(ours, expected, rtol=2e-3, atol=1e-5)


def test_a_flat_model_fits_nothing(isa):
    traces, pair = np.array([np.arange(20), np.ones(20)], np.float32), np.arange(2)
    found = native.compare(traces, traces[:, 0].copy(), traces, pair, np.ones(2, int), TAPS, 1)
    assert np.isinf(found).all()


@given(st.integers(1, 140), st.integers(0, 600), types, seeds)
def test_columns_to_rows(isa, scans, count, dtype, seed):
    rng = np.random.default_rng(seed)
    values, ions = rng.random((scans, 9)).astype(dtype), rng.integers(9, size=count)
    divisors = rng.uniform(1, 2, count)
    found = native.columns_to_rows(values, ions, divisors, 2)
    assert_allclose(found, (values[:, ions] / divisors).T, rtol=1e-6)


@given(st.integers(0, 200), st.integers(0, 50), seeds)
def test_find_within(size, count, seed):
    rng = np.random.default_rng(seed)
    rising = np.sort(rng.integers(100, size=size)).astype(float)
    wanted, reach = 1.0 * rng.integers(-5, 105, count), 1.0 * rng.integers(3, size=count)
    expected = np.nonzero(np.abs(rising - wanted[:, None]) <= reach[:, None])
    assert_array_equal(native.find_within(rising, wanted, reach), expected)


def test_an_index_out_of_range_is_refused():
    with pytest.raises(ValueError, match="out of range"):
        native.columns_to_rows(np.ones((3, 2)), np.array([2]), np.ones(1), 1)
