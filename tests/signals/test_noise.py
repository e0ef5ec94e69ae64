import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from mzkern.signals.noise import (
    Noise,
    ceiling,
    detection_limits,
    estimate_noise,
    smooth_for_peaks,
    typical_sigma,
)


def peaks(rng, sigma=6.0):
    centres, heights = rng.uniform(30, 170, 300), 10 ** rng.uniform(3, 6, 300)
    return 200 + heights * np.exp(-0.5 * ((np.arange(200)[:, None] - centres) / sigma) ** 2)


@pytest.mark.parametrize("truth", [Noise(20, 0, 0), Noise(0, 5, 0), Noise(10, 5, 0.03)])
def test_the_noise_is_found_under_peaks(truth):
    rng = np.random.default_rng(0)
    clean = peaks(rng) if truth.gain else peaks(rng, sigma=15)
    found = estimate_noise(rng.normal(clean, np.sqrt(truth.variance(clean))))
    levels = np.array([200.0, 1e4, 3e5])
    np.testing.assert_allclose(found.variance(levels), truth.variance(levels), rtol=0.25)


def test_too_little_data_gives_no_noise():
    assert estimate_noise(np.ones((3, 4))) == estimate_noise(np.zeros((30, 4))) == Noise()


def test_only_a_clipped_run_has_a_ceiling():
    rng = np.random.default_rng(1)
    traces = rng.poisson(peaks(rng)).astype(float)
    assert ceiling(traces) == np.inf
    assert ceiling(np.minimum(traces, 4e5)) == pytest.approx(4e5, rel=0.01)


def test_detection_limits_leave_out_drop_outs():
    assert detection_limits(np.array([[0, 0.0], [5, 0], [3, 0]])).tolist() == [3, np.inf]


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int32])
def test_detection_limits_are_the_least_positive_values(dtype):
    traces = np.random.default_rng(0).normal(0, 9, (900, 200)).astype(dtype)
    if dtype != np.int32:
        traces[5, ::2], traces[7, ::3], traces[9, ::5] = np.nan, -0.0, np.inf
    expected = np.where(traces > 0, traces, np.inf).min(axis=0)
    np.testing.assert_array_equal(detection_limits(traces), expected)


@pytest.mark.parametrize("sigma", [4, 30, 33, 400])
def test_narrow_and_wide_peaks_are_smoothed_by_the_same_gaussian(sigma):
    traces, spread = np.random.default_rng(0).random((700, 3)), 0.35 * sigma
    expected = gaussian_filter1d(traces, spread, axis=0, mode="nearest", radius=int(3 * spread))
    np.testing.assert_allclose(smooth_for_peaks(traces, sigma), expected, rtol=1e-10)


@pytest.mark.parametrize("sigma", [1.5, 8.0])
def test_the_typical_sigma_is_that_of_the_peaks(sigma):
    rng = np.random.default_rng(2)
    assert typical_sigma(rng.poisson(peaks(rng, sigma)) * 1.0) == pytest.approx(sigma, rel=0.05)
