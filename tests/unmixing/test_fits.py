"""What all fits have in common: arguments, stopping, results, threads, blocks and resuming."""

import dataclasses
import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

from mzkern import ConvergenceWarning, mcr_als, nmf
from mzkern.unmixing._mcr import fit_mcr_als
from mzkern.unmixing._nmf import fit_nmf
from mzkern.unmixing._row_blocks import LocalBlocks
from reference import unmixing as reference

each_fit = pytest.mark.parametrize("fit", [mcr_als, nmf, partial(nmf, loss="poisson")])

KNOWN_SPECTRUM = {1: np.r_[0, 1, 0, np.full(57, np.nan)]}
DRIVERS = {
    "mcr": fit_mcr_als,
    "unimodal": partial(fit_mcr_als, unimodal=True, weights="poisson"),
    "closure": partial(
        fit_mcr_als, closure=1, fixed_profiles={0: np.r_[np.full(35, np.nan), np.zeros(5)]}
    ),
    "known": partial(fit_mcr_als, fixed_spectra=KNOWN_SPECTRUM, weights="poisson"),
    "nmf": fit_nmf,
    "poisson": partial(fit_nmf, loss="poisson"),
    "nmf, missing": fit_nmf,
    "poisson, missing": partial(fit_nmf, loss="poisson"),
}


@pytest.fixture(autouse=True)
def with_momentum_at_any_size(monkeypatch):
    monkeypatch.setattr("mzkern.unmixing._mcr._LEAST_VALUES_FOR_MOMENTUM", 0)


class PicklingBlocks(LocalBlocks):
    """Sends every step and its arguments through pickle, as a cluster does."""

    def run(self, step, per_row, *shared):
        step, shared = pickle.loads(pickle.dumps((step, shared)))
        return super().run(step, per_row, *shared)


def example(name="", scans=40, ions=60):
    rng = np.random.default_rng(0)
    data = rng.poisson(40 * reference.mixture(rng, scans, 3, ions)[0]).astype(float)
    if "missing" in name:
        data[rng.uniform(size=data.shape) < 0.1] = np.nan
    return data


def in_blocks(data):
    return PicklingBlocks.of([data[:1], scipy.sparse.csr_array(data[1:17]), data[17:]], 1)


def assert_same_fit(one, other):
    assert_allclose(one.profiles, other.profiles, atol=1e-9 * other.profiles.max())
    assert_allclose(one.spectra, other.spectra, atol=1e-9 * other.spectra.max())
    assert one.lack_of_fit == pytest.approx(other.lack_of_fit, rel=1e-9)
    assert one.n_iter == other.n_iter


@pytest.mark.parametrize("name", DRIVERS)
def test_blocks_of_rows_agree_with_the_whole(name):
    data, fit = example(name), partial(DRIVERS[name], n_components=3, max_iter=12, tol=0)
    assert_same_fit(fit(in_blocks(data)), fit(LocalBlocks.of([data], 1)))


@pytest.mark.parametrize("name", DRIVERS)
def test_a_saved_state_resumes(name):
    blocks = in_blocks(example(name))
    fit = partial(DRIVERS[name], blocks, 3, max_iter=9, tol=0)
    saved = []

    def save(state):
        arrays = {key: blocks.gather(handle) for key, handle in state.per_row.items()}
        saved.append(pickle.dumps(dataclasses.replace(state, per_row=arrays)))

    whole = fit(on_iteration=save)
    for state in map(pickle.loads, (saved[3], saved[-1])):
        handles = {key: blocks.scatter(array) for key, array in state.per_row.items()}
        assert_same_fit(fit(resume=dataclasses.replace(state, per_row=handles)), whole)


@pytest.mark.parametrize("name", DRIVERS)
def test_a_state_without_momentum_or_restraint_resumes(name):
    blocks, states = in_blocks(example(name)), []
    fit = partial(DRIVERS[name], blocks, 3, tol=0)
    early = fit(max_iter=3, on_iteration=states.append)
    shared = {key: states[-1].shared[key] for key in {"spectra", "sums"} & {*states[-1].shared}}
    per_row = {"profiles": states[-1].per_row["profiles"]}
    later = fit(max_iter=9, resume=dataclasses.replace(states[-1], shared=shared, per_row=per_row))
    assert later.n_iter == 9
    assert later.lack_of_fit < 1.02 * early.lack_of_fit


@pytest.mark.parametrize("shape", [(40, 60), (60, 40)])
def test_momentum_needs_under_half_the_iterations_of_plain_als(shape):
    data, losses = example("", *shape), []
    start = reference.mixture(np.random.default_rng(0), shape[0], 3, shape[1])[1] + 0.3
    profiles, spectra = reference.als(data, start, 60)
    blocks = LocalBlocks.of([data], 1)
    result = fit_mcr_als(
        blocks, 3, init=start, max_iter=29, tol=0, on_iteration=lambda s: losses.append(s.loss)
    )
    assert result.lack_of_fit < reference.lack_of_fit(data, profiles @ spectra)
    assert np.diff(losses).max() < 1e-9 * losses[0]


@each_fit
@pytest.mark.parametrize("shape", [(60, 9000), (9000, 60)])
def test_results_do_not_depend_on_the_thread_count(fit, shape):
    data = example("", *shape)
    one, two = (fit(data, 3, max_iter=3, tol=0, threads=threads) for threads in (1, 2))
    assert_array_equal(one.profiles, two.profiles)
    assert_array_equal(one.spectra, two.spectra)


@each_fit
@pytest.mark.parametrize("scale", [1e-60, 1e60])
def test_the_unit_of_the_data_does_not_matter(fit, scale):
    plain, scaled = (fit(factor * example(), 3, max_iter=5, tol=0) for factor in (1, scale))
    expected = plain.profiles @ plain.spectra
    assert_allclose(scaled.profiles @ scaled.spectra / scale, expected, atol=1e-6)


@each_fit
def test_other_forms_of_the_data(fit):
    data = example()
    expected = fit(data, 3, max_iter=3, tol=0)
    whole = data.astype(int)
    for form in (whole.tolist(), pd.DataFrame(whole), data.astype(">f8"), data.astype(np.float16)):
        assert_same_fit(fit(form, 3, max_iter=3, tol=0), expected)


@each_fit
def test_stopping(fit, recwarn):
    data, seen = example(), []
    exact = fit(data, 3, max_iter=7, tol=0, callback=seen.append)
    assert (exact.n_iter, exact.converged, seen) == (7, False, [1, 2, 3, 4, 5, 6, 7])
    loose = fit(data, 3, tol=1e-2)
    assert loose.converged
    assert loose.n_iter < 50
    assert not recwarn
    with pytest.warns(ConvergenceWarning, match="max_iter=2") as caught:
        assert not fit(data, 3, max_iter=2, tol=1e-14).converged
    assert caught[0].filename == __file__


@each_fit
def test_the_result(fit):
    result = pickle.loads(pickle.dumps(fit(example(), 3, max_iter=2, tol=0)))
    assert repr(result).startswith("Factorization(40 scans x 3 components x 60 ions, lack_of_fit=")
    assert result.to_frame().columns.tolist() == ["component_1", "component_2", "component_3"]
    assert_array_equal(result.to_frame(), result.profiles_by_run()[0])
    assert_array_equal(result.to_frame("spectra"), result.spectra.T)


@each_fit
@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"data": np.ones(5)}, ValueError),
        ({"data": np.ones((0, 4))}, ValueError),
        ({"data": np.zeros((5, 4))}, ValueError),
        ({"data": scipy.sparse.csr_array((5, 4))}, ValueError),
        ({"data": np.full((5, 4), np.inf)}, ValueError),
        ({"data": np.full((5, 4), 1e200)}, ValueError),
        ({"data": np.ones((5, 4), complex)}, TypeError),
        ({"data": [[1, 2], [3]]}, ValueError),
        ({"n_components": 0}, ValueError),
        ({"n_components": 5}, ValueError),
        ({"n_components": 2.0}, TypeError),
        ({"init": np.ones((4, 2))}, ValueError),
        ({"init": np.zeros((5, 2))}, ValueError),
        ({"init": np.full((5, 2), 1e200)}, ValueError),
        ({"init": np.full((5, 2), np.nan)}, ValueError),
        ({"init": (np.ones((5, 2)), np.ones((4, 2)))}, ValueError),
        ({"init": "random"}, TypeError),
        ({"max_iter": 0}, ValueError),
        ({"tol": -1}, ValueError),
        ({"callback": 3}, TypeError),
        ({"threads": 0}, ValueError),
    ],
)
def test_bad_arguments_are_named(fit, options, error):
    with pytest.raises(error, match=next(iter(options))):
        fit(**{"data": np.ones((5, 4)), "n_components": 2} | options)
