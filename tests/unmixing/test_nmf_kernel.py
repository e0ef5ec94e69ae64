"""Iterations of NMF against their textbook forms."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

from mzkern import nmf
from reference import unmixing as reference
from reference.layouts import LAYOUTS

layouts = st.sampled_from(list(LAYOUTS.values()))


@st.composite
def problems(draw):
    components = draw(st.integers(1, 7))
    scans, ions = (draw(st.integers(5 * components + 3, 70)) for _ in range(2))
    rng = np.random.default_rng(draw(st.integers(0, 10_000)))
    means, profiles, spectra = reference.mixture(rng, scans, components, ions)
    data = rng.poisson(5 * means + 0.3).astype(float)
    if draw(st.booleans()):
        data[rng.uniform(size=data.shape) < 0.1] = np.nan
    return data, profiles + 0.1, 5 * spectra + 0.1


def assert_one_iteration_matches(data, layout, start, loss, profiles, spectra):
    result = nmf(layout(data), len(spectra), init=start, loss=loss, max_iter=1, tol=0)
    sums = spectra.sum(axis=1)
    assert_allclose(result.profiles, profiles * sums, atol=1e-8)
    assert_allclose(result.spectra, spectra / sums[:, None], atol=1e-10)
    assert result.lack_of_fit == pytest.approx(reference.lack_of_fit(data, profiles @ spectra))


@given(problems(), layouts)
def test_hals(isa, problem, layout):
    data, *start = problem
    expected = reference.hals(data, *start, sweeps=10)
    assert_one_iteration_matches(data, layout, start, "frobenius", *expected)


@given(problems(), layouts)
def test_poisson(isa, problem, layout):
    data, *start = problem
    expected = reference.poisson_em(data, *start)
    assert_one_iteration_matches(data, layout, start, "poisson", *expected)
