import numpy as np
import pytest
from hypothesis import given, strategies as st

from mzkern.signals import PeakList, Run, Scan, centroid, extract_traces
from reference.traces import traces_at

seeds = st.integers(0, 2**32 - 1)
tolerances = st.sampled_from([(2000.0, 0.0), (0.0, 0.3), (1000.0, 0.105), (5.0, 0.0)])


def random_scans(rng):
    sizes = rng.integers(0, 30, rng.integers(1, 6))
    return [
        Scan(rng.uniform(100, 110, size), rng.uniform(-1, 9, size), float(time), centroided=True)
        for time, size in enumerate(sizes)
    ]


@given(seeds, tolerances)
def test_targets_get_the_points_of_the_reference(seed, tolerance):
    rng, (ppm, da) = np.random.default_rng(seed), tolerance
    scans, targets = random_scans(rng), rng.uniform(99, 111, rng.integers(1, 40))
    traces = extract_traces(Run(scans), mz=targets, ppm=ppm, da=da)
    assert np.array_equal(traces.mz, targets)
    expected = traces_at(scans, targets, lambda mz: max(mz * ppm * 1e-6, da))
    np.testing.assert_allclose(traces.intensity, expected)


@given(seeds, tolerances)
def test_found_ions_get_the_points_of_the_reference(seed, tolerance):
    rng, (ppm, da) = np.random.default_rng(seed), tolerance
    scans = [*random_scans(rng), Scan([150.0], [1.0], 99.0)]
    traces = extract_traces(Run(scans), ppm=ppm, da=da, min_scans=1)
    assert np.all(np.diff(traces.mz) > 0)
    assert traces.mz[-1] == 150.0
    expected = traces_at(scans, traces.mz, lambda mz: max(mz * ppm * 1e-6, da))
    np.testing.assert_allclose(traces.intensity, expected)


@given(seeds, st.floats(2.5, 40))
def test_gaussians_give_their_centres_and_areas(seed, points_per_width):
    rng = np.random.default_rng(seed)
    width = 0.002 * points_per_width
    mz = 200 + 0.002 * np.arange(int(22 * points_per_width))
    centres = 200 + width * (4 * np.arange(1, 5) + rng.uniform(-0.5, 0.5, 4))
    shapes = rng.uniform(1, 50, (4, 1)) * 0.5 ** ((2 * (mz - centres[:, None]) / width) ** 2)
    peaks = centroid(PeakList(mz, shapes.sum(axis=0)))
    np.testing.assert_allclose(peaks.mz, centres, rtol=0, atol=0.02 * width)
    np.testing.assert_allclose(peaks.intensity, shapes.sum(axis=1), rtol=0.02)


@given(seeds)
def test_any_profile_keeps_its_total_and_its_order(seed):
    rng = np.random.default_rng(seed)
    mz = 50 + 0.01 * np.flatnonzero(rng.random(rng.integers(0, 400)) < 0.97)
    level = rng.choice([0.1, 3, 1000]) * (1 + np.sin(mz * rng.uniform(1, 100)))
    scan = centroid(Scan(mz, counts := rng.poisson(level), centroided=False))
    assert scan.intensity.sum() == pytest.approx(counts.sum())
    assert np.all(np.diff(scan.mz) > 0)
    assert np.all((scan.mz >= 50) & (scan.mz <= 54))


@given(st.lists(st.floats(), min_size=12, max_size=12))
def test_no_intensity_makes_a_centroid_that_is_not_finite(intensity):
    scan = centroid(Scan(100 + 0.01 * np.arange(12), intensity))
    assert np.isfinite(scan.mz).all()
    assert np.isfinite(scan.intensity).all()
