import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.interpolate import CubicSpline

from mzkern.workflows.mobility import spectral_match, spline_apex


@given(seed=st.integers(0, 2**32 - 1), bins=st.integers(3, 60), scale=st.sampled_from([1e-20, 1e9]))
def test_apex_is_that_of_scipys_spline(seed, bins, scale):
    random = np.random.default_rng(seed)
    axis = np.cumsum(random.uniform(0.8, 1.2, bins))
    profile = np.exp(-0.5 * ((axis - random.uniform(axis[0], axis[-1])) / 2) ** 2)
    fine = np.linspace(axis[0], axis[-1], 60_001)
    expected = fine[CubicSpline(axis, profile, bc_type="natural")(fine).argmax()]
    assert spline_apex(axis, scale * profile) == pytest.approx(expected, abs=2e-3)


def test_apex_of_a_cut_off_peak_is_the_edge():
    assert spline_apex([1, 2, 3, 4], [9, 4, 1, 0]) == 1
    assert spline_apex([5.0], [2.0]) == 5


def test_match_ignores_scale_and_negative_values():
    assert spectral_match([1, 2, -1], [10, 20, 0]) == 1
    assert spectral_match([1, 0], [0, 1]) == 0
    assert spectral_match([1, 0.5], [1, 0]) == pytest.approx(0.8)
    assert spectral_match([0, 0], [1, 0]) == 0


@pytest.mark.parametrize(
    ("call", "first", "second", "cause"),
    [
        (spline_apex, [2, 1, 0], [0, 1, 0], "axis must rise"),
        (spline_apex, [0, 1], [0, 1, 0], "axis has 2 values"),
        (spectral_match, [1, np.nan], [1, 1], "finite"),
    ],
)
def test_bad_arguments_are_named(call, first, second, cause):
    with pytest.raises(ValueError, match=cause):
        call(first, second)
