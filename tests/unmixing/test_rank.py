import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.ndimage import uniform_filter1d

from mzkern import estimate_rank
from mzkern.io import read_traces
from mzkern.unmixing import _rank, explain_rank
from reference import unmixing as reference
from reference.layouts import LAYOUTS

each_method = pytest.mark.parametrize("method", ["auto", "noise_edge", "malinowski"])


def counts(seed, scans, components, ions):
    """Intensities span decades, so the noise is far from even."""
    rng = np.random.default_rng(seed)
    _, profiles, spectra = reference.mixture(rng, scans, components, ions)
    return rng.poisson(profiles @ (spectra * rng.lognormal(3, 2, ions)) + 0.05)


@given(st.integers(5, 40), st.integers(5, 40), st.sampled_from(list(LAYOUTS)), st.integers(0, 999))
def test_malinowski(scans, ions, layout, seed):
    data, _, _ = reference.mixture(np.random.default_rng(seed), scans, 3, ions)
    assert estimate_rank(LAYOUTS[layout](data), method="malinowski") == reference.malinowski(data)


@pytest.mark.parametrize("components", [1, 2, 5])
@pytest.mark.parametrize("shape", [(18, 1000), (400, 60), (80, 80)])
def test_the_noise_edge_finds_the_count_at_any_gain(components, shape):
    trials = [counts(seed, shape[0], components, shape[1]) for seed in range(10)]
    found = [estimate_rank(data) for data in trials]
    assert found.count(components) >= 9
    assert [estimate_rank(37.5 * data) for data in trials] == found
    assert [estimate_rank(data, gain=1) for data in trials].count(components) >= 9


def test_the_layout_and_empty_lines_do_not_matter():
    data = np.pad(counts(0, 30, 3, 200), 25)
    assert {estimate_rank(layout(data)) for layout in LAYOUTS.values()} == {3}
    assert estimate_rank(data.T) == 3


@pytest.mark.parametrize("layout", ["C", "CSR"])
def test_a_large_matrix_is_binned(monkeypatch, layout):
    monkeypatch.setattr(_rank, "_MOST_LINES", 32)
    monkeypatch.setattr(_rank, "_FIRST_SIDES", (8, 100))  # too few for four, so it tries again
    data = LAYOUTS[layout](counts(0, 150, 4, 300))
    assert estimate_rank(data) == estimate_rank(data, method="noise_edge") == 4


def peaks(rng, sizes=(1, 0.3, 0.1)):
    profiles = np.exp(-0.5 * ((np.arange(90)[:, None] - [25, 45, 65]) / 10) ** 2) * sizes
    return profiles @ (rng.lognormal(5, 1.5, (3, 120)) * (rng.random((3, 120)) < 0.4))


NOISES = {
    "counts": lambda rng, mean: 7.5 * rng.poisson(mean + 0.05),
    "even": lambda rng, mean: rng.normal(mean, 3),
    "proportional": lambda rng, mean: mean * rng.lognormal(0, 0.05, mean.shape),
    "even, correlated": lambda rng, mean: uniform_filter1d(rng.normal(mean, 3), 5, axis=0),
    "counts, correlated": lambda rng, mean: uniform_filter1d(1.0 * rng.poisson(mean), 5, axis=0),
}


@pytest.mark.parametrize("noise", NOISES)
def test_the_noise_is_recognised_and_the_count_is_right_under_it(noise):
    rngs = map(np.random.default_rng, range(10))
    found = [explain_rank(NOISES[noise](rng, peaks(rng))) for rng in rngs]
    assert [(each.count, each.noise_model) for each in found].count((3, noise)) >= 9


def test_repeated_ions_are_no_components():
    rng = np.random.default_rng(0)
    data = rng.poisson(peaks(rng) + 1)
    assert estimate_rank(np.hstack([data, 0.37 * data[:, ::2], data[:, [5] * 20]])) == 3


def test_saturation_is_no_component_but_a_faint_compound_is():
    rng = np.random.default_rng(0)
    mean = 1000 * peaks(rng)
    found = explain_rank(rng.poisson(mean / (1 + 0.1 * mean / mean.max())))
    assert found.count == 3 < found.above_noise
    assert found.singular_values[found.above_noise - 1] > found.noise_edge
    assert estimate_rank(rng.poisson(1000 * peaks(rng, sizes=(1, 1, 1e-4)))) == 3


def test_a_few_ions_without_much_room_for_noise():
    rng = np.random.default_rng(0)
    profiles = np.exp(-0.5 * ((np.arange(60)[:, None] - [15, 30, 45]) / 3) ** 2)
    assert estimate_rank(rng.poisson(1e4 * profiles[:, [0, 1, 2, 2]])) == 3


def test_published_sets(data_dir):
    carbs, gcms = (
        np.load(data_dir / f"unmixing/{n}.npz")["D"] for n in ("carbs", "gcms_coelution")
    )
    assert (estimate_rank(carbs), explain_rank(carbs).noise) == (3, "even")
    assert 3 <= estimate_rank(gcms) <= 5
    assert estimate_rank(gcms, method="noise_edge") == 28
    depth = read_traces(data_dir / "sims/depth_device_negative.txt")
    assert 4 <= estimate_rank(depth.intensity) <= 8


@each_method
def test_data_without_noise(method):
    data, _, _ = reference.mixture(np.random.default_rng(0), 30, 4, 50, noise=0)
    assert estimate_rank(data, method=method) == 4


@each_method
def test_the_smallest_cases(method):
    assert estimate_rank(np.zeros((4, 5)), method=method) == 0
    for data in ([[3]], [[1, 2, 3]], np.ones((4, 5)), [[0, 0], [0, -1]]):
        assert estimate_rank(data, method=method) == 1


@pytest.mark.parametrize(
    "options",
    [{"method": "scree"}, {"gain": 0}, {"data": [[1, np.nan]]}, {"data": np.ones((0, 3))}],
)
def test_bad_arguments_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        estimate_rank(**{"data": np.ones((3, 3))} | options)
