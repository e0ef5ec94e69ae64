import numpy as np
import pytest
from hypothesis import given, strategies as st

from mzkern import estimate_rank
from mzkern.unmixing import _rank
from reference import unmixing as reference
from reference.layouts import LAYOUTS

each_method = pytest.mark.parametrize("method", ["noise_edge", "malinowski"])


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
    assert estimate_rank(LAYOUTS[layout](counts(0, 150, 4, 300))) == 4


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
