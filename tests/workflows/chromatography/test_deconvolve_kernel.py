"""The whole kernel, against what was put in."""

import warnings

import numpy as np
from hypothesis import given, strategies as st

from mzkern.signals import IonTraces
from mzkern.workflows.chromatography import deconvolve

seeds = st.integers(0, 2**32 - 1)


@given(seeds, st.floats(1.5, 8))
def test_compounds_that_stand_apart_come_back_as_they_were_put_in(seed, sigma):
    rng = np.random.default_rng(seed)
    centres = sigma * np.cumsum(rng.uniform(9, 14, rng.integers(1, 5)))
    scans = np.arange(centres[-1] + 30 * sigma)
    profiles = np.exp(-0.5 * ((scans[:, None] - centres) / sigma) ** 2)
    spectra = rng.uniform(1e4, 1e5, (len(centres), 6))
    counts = rng.poisson(profiles @ spectra + rng.uniform(0, 50, 6))
    found = deconvolve(IonTraces(200.0 + 17.3 * np.arange(6), scans, counts), threads=1)
    np.testing.assert_allclose(found.apex, centres, atol=0.1 * sigma)
    np.testing.assert_allclose(found.area, profiles.sum(axis=0) * spectra.sum(axis=1), rtol=0.02)
    model = (found.profiles @ found.spectra).toarray()
    assert np.linalg.norm(model - profiles @ spectra) < 0.02 * np.linalg.norm(profiles @ spectra)


@given(seeds, st.sampled_from(["soft", "ei"]), st.sampled_from([1e-20, 1.0, 1e20]))
def test_any_matrix_gives_sound_compounds_on_any_number_of_threads(seed, ionisation, scale):
    rng = np.random.default_rng(seed)
    shape = rng.integers(7, 120), rng.integers(1, 12)
    values = np.exp(rng.normal(0, rng.uniform(0, 2), shape).cumsum(axis=0).clip(-9, 9))
    values *= scale * (rng.random(shape) < rng.uniform(0.3, 1.2))
    values[3, 0] = scale
    traces = IonTraces(100.0 + np.arange(shape[1]), np.arange(shape[0]), values)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        one, two = (
            deconvolve(traces, ionisation=ionisation, min_quality=0, threads=n) for n in (1, 2)
        )
    for name, column in one.columns().items():
        assert np.all(np.isfinite(column) & (column >= 0)), name
        np.testing.assert_array_equal(column, two.columns()[name])
    np.testing.assert_allclose(one.profiles.toarray().max(axis=0), 1, rtol=1e-6)
