import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mzkern import MzkernWarning, mcr_als, simplisma
from reference import unmixing as reference


@pytest.fixture
def mixture():
    return reference.mixture(np.random.default_rng(0), 30, 3, 40, noise=0.002)


def test_the_default_start_is_the_purest_columns(mixture):
    data, _, _ = mixture
    given = mcr_als(data, 3, init=data[:, simplisma(data, 3)], max_iter=3, tol=0)
    assert_array_equal(mcr_als(data, 3, max_iter=3, tol=0).spectra, given.spectra)


@pytest.mark.parametrize("scans", [30, 60])
def test_a_start_from_spectra_and_the_lack_of_a_perfect_fit(scans):
    data, profiles, spectra = reference.mixture(np.random.default_rng(0), scans, 3, 40, noise=0)
    result = mcr_als(data, 3, init=(None, spectra))
    assert_allclose(result.profiles, profiles, atol=1e-10)
    assert result.converged
    assert result.lack_of_fit < 1e-10


@pytest.mark.parametrize(("place", "known"), list(itertools.product(range(3), range(3))))
def test_the_start_gives_way_to_a_known_component(mixture, place, known):
    data, profiles, spectra = mixture
    by_spectrum = mcr_als(data, 3, fixed_spectra={place: 50 * spectra[known]}, max_iter=5, tol=0)
    assert_allclose(50 * by_spectrum.profiles[:, place], profiles[:, known], atol=0.02)
    by_profile = mcr_als(
        data, 3, fixed_profiles={place: 50 * profiles[:, known]}, max_iter=5, tol=0
    )
    assert_allclose(50 * by_profile.spectra[place], spectra[known], atol=0.02)


def test_the_start_gives_way_to_windows_of_zeros(mixture):
    data, profiles, _ = mixture
    windows = np.where(profiles < 0.02, 0, np.nan)[:, ::-1]
    result = mcr_als(data, 3, fixed_profiles=windows, max_iter=5, tol=0)
    assert_array_equal(result.profiles.argmax(axis=0), profiles.argmax(axis=0)[::-1])


@pytest.mark.parametrize("unimodal", [False, True])
def test_closure_recovers_the_concentrations_of_a_reaction(mixture, unimodal):
    time = np.linspace(0, 8, 50)
    first, second = np.exp(-time), 2 * (np.exp(-0.5 * time) - np.exp(-time))
    truth = np.column_stack([first, second, 1 - first - second])
    result = mcr_als(1e4 * truth @ mixture[2], 3, closure=1, unimodal=unimodal, max_iter=20, tol=0)
    order = np.argsort(result.profiles.argmax(axis=0))
    assert_allclose(result.profiles[:, order], truth, atol=1e-4)


def test_only_the_named_components_are_unimodal(mixture):
    _, profiles, spectra = mixture
    twice = np.vstack([profiles, profiles])
    for unimodal in ([1], [False, True, False]):
        result = mcr_als(twice @ spectra, 3, init=twice, unimodal=unimodal, max_iter=2, tol=0)
        assert [reference.is_unimodal(each) for each in result.profiles.T] == [False, True, False]


def test_a_fixed_entry_shapes_its_unimodal_neighbours():
    known = np.array([[np.nan, 2, np.nan, 3, np.nan]]).T
    options = {"fixed_profiles": known, "fixed_spectra": [[1]], "unimodal": True}
    result = mcr_als([[2.5], [0], [1], [9], [5]], 1, **options)
    assert result.profiles[:, 0].tolist() == [2, 2, 2, 3, 5]


def test_closure_that_unimodality_rules_out_warns():
    known = {0: [0, 1, 0]}  # the other profile would have to be 1, 0, 1
    with pytest.warns(MzkernWarning, match="closure is missed"):
        mcr_als(np.eye(3), 2, closure=1, unimodal=True, fixed_profiles=known, max_iter=2, tol=0)


def test_poisson_weights_pass_over_empty_scans_and_ions(mixture):
    data = np.pad(mixture[0], 1)
    padded, plain = (
        mcr_als(d, 3, init=d[:, at : at + 3], weights="poisson", max_iter=3, tol=0)
        for d, at in ((data, 1), (mixture[0], 0))
    )
    assert_allclose(
        padded.profiles @ padded.spectra, np.pad(plain.profiles @ plain.spectra, 1), atol=1e-12
    )


@pytest.mark.parametrize("data", [np.ones((5, 4)), np.outer([1, 2, 3], [0, 1, 1]), -np.eye(3)])
def test_degenerate_data(data):
    count = min(data.shape)
    assert sorted(simplisma(data, count, offset=0)) == list(range(count))
    result = mcr_als(data, count)
    assert result.lack_of_fit == pytest.approx(100 if data.min() < 0 else 0, abs=1e-9)


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"unimodal": 1}, TypeError),
        ({"unimodal": [2]}, ValueError),
        ({"closure": 0}, ValueError),
        ({"closure": "one"}, TypeError),
        ({"weights": "even"}, ValueError),
        ({"fixed_spectra": {2: np.ones(4)}}, ValueError),
        ({"fixed_spectra": {0: np.ones(3)}}, ValueError),
        ({"fixed_spectra": -np.ones((2, 4))}, ValueError),
        ({"fixed_profiles": np.ones((2, 5))}, ValueError),
        ({"fixed_profiles": {0: np.full(5, 2)}, "closure": 1}, ValueError),
        ({"fixed_profiles": np.full((5, 2), 0.1), "closure": 1}, ValueError),
        ({"fixed_profiles": {0: [1, np.nan, 0, np.nan, 1]}, "unimodal": True}, ValueError),
        ({"data": [np.ones((3, 4)), np.ones((3, 5))]}, ValueError),
        ({"data": [np.ones((3, 4)), np.ones((0, 4))]}, ValueError),
        ({"data": -np.ones((5, 4)), "weights": "poisson"}, ValueError),
        ({"data": np.full((5, 4), np.nan)}, ValueError),
    ],
)
def test_bad_arguments_are_named(options, error):
    with pytest.raises(error, match=next(iter(options))):
        mcr_als(**{"data": np.ones((5, 4)), "n_components": 2} | options)
