"""MCR-ALS and each of its constraints against plain alternating least squares."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mzkern import mcr_als, simplisma
from reference import unmixing as reference
from reference.layouts import LAYOUTS

layouts = st.sampled_from(list(LAYOUTS.values()))


@st.composite
def problems(draw, most_components=4, longest=24):
    """Data, a disturbed start, and a generator for whatever else a test needs."""
    components = draw(st.integers(1, most_components))
    scans, ions = (draw(st.integers(2 * components + 2, longest)) for _ in range(2))
    rng = np.random.default_rng(draw(st.integers(0, 10_000)))
    data, profiles, _ = reference.mixture(rng, scans, components, ions)
    return data, profiles * rng.uniform(0.7, 1.3, profiles.shape), rng


def fit(data, start, iterations=2, **options):
    return mcr_als(data, start.shape[1], init=start, max_iter=iterations, tol=0, **options)


def assert_matches(result, data, profiles, spectra):
    assert_allclose(result.profiles, profiles, atol=1e-7)
    assert_allclose(result.spectra, spectra, atol=1e-7)
    assert result.lack_of_fit == pytest.approx(reference.lack_of_fit(data, profiles @ spectra))


def some_fixed(rng, values):
    return np.where(rng.uniform(size=values.shape) < 0.2, values, np.nan)


@given(problems(most_components=14, longest=33), layouts)
def test_non_negative(isa, problem, layout):
    data, start, _ = problem
    assert_matches(fit(layout(data), start), data, *reference.als(data, start, 2))


@given(problems(), layouts)
def test_fixed_entries(isa, problem, layout):
    data, start, rng = problem
    known = {
        "fixed_profiles": some_fixed(rng, start * (start > 0.3)),
        "fixed_spectra": some_fixed(rng, rng.uniform(size=(start.shape[1], data.shape[1]))),
    }
    result = fit(layout(data), start, **known)
    assert_matches(result, data, *reference.als(data, start, 2, **known))
    for factor, fixed in zip((result.profiles, result.spectra), known.values(), strict=True):
        assert_array_equal(factor[~np.isnan(fixed)], fixed[~np.isnan(fixed)])


@given(problems(most_components=3, longest=12), st.sampled_from([1.0, 100.0]), st.booleans())
def test_closure(isa, problem, total, with_fixed):
    data, start, rng = problem
    start *= total / start.sum(axis=1, keepdims=True)
    options = {"closure": total, "fixed_profiles": some_fixed(rng, start) if with_fixed else None}
    result = fit(data, start, **options)
    assert_matches(result, data, *reference.als(data, start, 2, **options))
    assert_allclose(result.profiles.sum(axis=1), total, rtol=1e-13)


@given(problems(), layouts)
def test_poisson_weights(isa, problem, layout):
    data, start, _ = problem
    of_scans, of_ions = np.sqrt(data.sum(axis=1, keepdims=True)), np.sqrt(data.sum(axis=0))
    profiles, spectra = reference.als(data / of_scans / of_ions, start / of_scans, 2)
    result = fit(layout(data), start, weights="poisson")
    assert_matches(result, data, profiles * of_scans, spectra * of_ions)


@given(problems(), layouts)
def test_runs_share_their_spectra(isa, problem, layout):
    data, start, rng = problem
    cut = rng.integers(1, len(data))
    result = fit([layout(data[:cut]), data[cut:]], start)
    assert_matches(result, data, *reference.als(data, start, 2))
    assert [len(run) for run in result.profiles_by_run()] == [cut, len(data) - cut]


@given(st.lists(st.integers(-20, 40), min_size=1, max_size=12), st.integers(0, 999), st.booleans())
def test_one_unimodal_profile_is_the_best_there_is(isa, values, seed, is_weighted):
    values = values + np.random.default_rng(seed).uniform(0.1, 0.2, len(values))
    values = np.abs(values) if is_weighted else values
    options = {"fixed_spectra": [[1]], "weights": "poisson" if is_weighted else None}
    result = fit(values[:, None], np.ones((len(values), 1)), unimodal=True, **options)
    expected = reference.unimodal_regression(values, 1 / values if is_weighted else None)
    assert_allclose(result.profiles[:, 0], expected, atol=1e-10)


@given(problems(most_components=3, longest=14), st.booleans())
def test_each_unimodal_profile_is_the_best_given_the_others(problem, in_two_runs):
    data, start, rng = problem
    data += rng.uniform(0, 0.5, (len(data), 1))
    spectra = fit(data, start).spectra
    cuts = [len(data) // 2] if in_two_runs else []
    result = fit(np.split(data, cuts), start, 30, unimodal=True, fixed_spectra=spectra)
    for profile, spectrum in zip(result.profiles.T, spectra, strict=True):
        free = profile + (data - result.profiles @ spectra) @ spectrum / (spectrum @ spectrum)
        best = [reference.unimodal_regression(run) for run in np.split(free, cuts)]
        assert_allclose(profile, np.concatenate(best), atol=1e-5)


@given(problems(), st.booleans(), st.booleans(), st.booleans())
def test_unimodality_holds_together_with_the_other_constraints(problem, closed, fixed, weighted):
    data, start, _ = problem
    known = np.full(start.shape, np.nan)
    known[-2:, 0] = 0 if fixed and start.shape[1] > 1 else np.nan
    options = {
        "closure": closed,
        "fixed_profiles": known,
        "weights": "poisson" if weighted else None,
    }
    result = fit(data, start, 3, unimodal=True, **options)
    assert all(reference.is_unimodal(profile) for profile in result.profiles.T)
    assert result.profiles.min() >= 0
    assert not result.profiles[known == 0].any()
    if closed:
        assert_allclose(result.profiles.sum(axis=1), 1, rtol=1e-7)
    if not weighted:
        sooner = fit(data, start, 2, unimodal=True, **options)
        assert result.lack_of_fit <= sooner.lack_of_fit * (1 + 1e-9)


@given(problems(), st.integers(0, 3))
def test_dependent_or_empty_starting_profiles_still_give_a_best_fit(isa, problem, multiple):
    data, start, _ = problem
    start = np.column_stack([start, multiple * start[:, 0]])
    result = fit(data, start, 1)
    for ion, values in zip(data.T, result.spectra.T, strict=True):
        assert reference.kkt_violation(start, values, ion) < 1e-9
    for scan, values in zip(data, result.profiles, strict=True):
        assert reference.kkt_violation(result.spectra.T, values, scan) < 1e-7


@given(problems(most_components=6, longest=40), layouts, st.sampled_from([0, 0.03, 0.2]))
def test_simplisma(isa, problem, layout, offset):
    data, start, _ = problem
    count = start.shape[1]
    picked = simplisma(layout(data), count, offset=offset)
    assert picked.tolist() == reference.simplisma(data, count, offset)
