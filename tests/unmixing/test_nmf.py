import tracemalloc

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

from mzkern import MzkernWarning, nmf
from reference import unmixing as reference

each_loss = pytest.mark.parametrize("loss", ["frobenius", "poisson"])


def counts(scans=60, components=4, ions=90, dose=30, seed=0):
    rng = np.random.default_rng(seed)
    _, profiles, spectra = reference.mixture(rng, scans, components, ions)
    means = dose * profiles @ spectra
    return rng.poisson(means), means


def model(result):
    return result.profiles @ result.spectra


def loss_of(loss, data, result):
    measure = reference.divergence if loss == "poisson" else reference.lack_of_fit
    return measure(data, model(result))


@each_loss
@pytest.mark.parametrize("shape", [(60, 90), (4200, 12)])
def test_ends_at_a_stationary_point_that_fits_better_than_the_truth(loss, shape):
    data, means = counts(shape[0], 4, shape[1])
    result = nmf(data, 4, loss=loss, max_iter=2000, tol=1e-10)
    assert result.converged
    fitted = model(result)
    slope = fitted - data if loss == "frobenius" else 1 - data / np.maximum(fitted, 1e-300)
    size = fitted if loss == "frobenius" else np.ones(data.shape)
    gradient, scale = (result.profiles.T @ matrix for matrix in (slope, size))
    assert np.abs(result.spectra * gradient).sum() < 1e-5 * (result.spectra * scale).sum()
    assert gradient.min() > -1e-3 * scale.max()
    measure = reference.divergence if loss == "poisson" else reference.lack_of_fit
    assert measure(data, fitted) < measure(data, means)


@each_loss
def test_the_loss_never_rises(loss):
    data, _ = counts(25, 5, 30)
    losses = [
        loss_of(loss, data, nmf(data, 5, loss=loss, max_iter=n, tol=0)) for n in (1, 3, 9, 27)
    ]
    assert losses == sorted(losses, reverse=True)


@pytest.mark.parametrize(("loss", "solver"), [("frobenius", "cd"), ("poisson", "mu")])
@pytest.mark.filterwarnings("ignore:Maximum number of iterations")
def test_no_worse_than_scikit_learn(loss, solver):
    decomposition = pytest.importorskip("sklearn.decomposition")
    data = counts(components=6, dose=2)[0].astype(float)
    beta = {"frobenius": 2, "poisson": 1}[loss]
    peer = decomposition.NMF(6, solver=solver, beta_loss=beta, tol=0, max_iter=100, random_state=0)
    theirs = peer.fit_transform(data) @ peer.components_
    measure = reference.divergence if loss == "poisson" else reference.lack_of_fit
    ours = nmf(data, 6, loss=loss, max_iter=100, tol=0)
    assert measure(data, model(ours)) <= measure(data, theirs) * (1 + 1e-6)


@each_loss
def test_missing_values_are_predicted(loss):
    _, means = counts()
    hidden = np.random.default_rng(1).uniform(size=means.shape) < 0.4
    hidden[:20, :30] = True
    result = nmf(np.where(hidden, np.nan, means), 4, loss=loss, max_iter=200, tol=0)
    assert reference.lack_of_fit(means[hidden], model(result)[hidden]) < 3
    masked = nmf(np.ma.array(means + 1e6 * hidden, mask=hidden), 4, loss=loss, max_iter=200, tol=0)
    assert_array_equal(masked.spectra, result.spectra)


@each_loss
@pytest.mark.parametrize("gap", [0, np.nan])
def test_empty_scans_and_ions_get_nothing(loss, gap):
    data = counts()[0].astype(float)
    data[3], data[:, 7] = gap, gap
    result = nmf(data, 4, loss=loss, max_iter=20, tol=0)
    assert np.isfinite(model(result)).all()
    assert_allclose(result.profiles[3], 0, atol=1e-9)
    assert_allclose(result.spectra[:, 7], 0, atol=1e-12)


@each_loss
def test_spectra_add_up_to_one_and_the_strongest_comes_first(loss):
    result = nmf(counts()[0], 4, loss=loss, max_iter=5, tol=0)
    assert_allclose(result.spectra.sum(axis=1), 1)
    assert (np.diff(result.profiles.sum(axis=0)) <= 0).all()


@each_loss
@pytest.mark.parametrize("given", ["profiles", "spectra", "both"])
def test_a_start_keeps_its_order(loss, given):
    data, profiles, spectra = reference.mixture(np.random.default_rng(0), 40, 3, 50)
    init = {"profiles": profiles, "spectra": (None, spectra), "both": (profiles, spectra)}[given]
    result = nmf(data, 3, init=init, loss=loss, max_iter=10, tol=0)
    assert_allclose(result.profiles.argmax(axis=0), profiles.argmax(axis=0), atol=2)


@each_loss
def test_a_component_that_starts_empty_revives(loss):
    data, profiles, spectra = reference.mixture(np.random.default_rng(0), 40, 3, 50)
    profiles[:, 1], spectra[1] = 0, 0
    revived = nmf(data, 3, init=(profiles, spectra), loss=loss, max_iter=100, tol=0)
    usual = nmf(data, 3, loss=loss, max_iter=100, tol=0)
    assert revived.lack_of_fit == pytest.approx(usual.lack_of_fit, rel=0.03)


@each_loss
@pytest.mark.parametrize("data", [np.ones((6, 5)), np.eye(4), np.outer([1, 0, 2], [0, 3, 4])])
def test_more_components_than_the_rank(loss, data):
    assert nmf(data, min(data.shape), loss=loss, max_iter=100, tol=0).lack_of_fit < 1e-3


@each_loss
@pytest.mark.whole_process
@pytest.mark.parametrize("sparse", [False, True])
def test_counts_are_not_copied_as_floats(loss, sparse):
    data = (np.random.default_rng(0).integers(0, 200, (2000, 2500), np.uint8) < 3).view(np.uint8)
    matrix = scipy.sparse.csr_array(data) if sparse else data
    tracemalloc.start()
    nmf(matrix, 2, loss=loss, max_iter=2, tol=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < data.size


def test_negative_values_are_refused():
    with pytest.raises(ValueError, match="data must not be negative"):
        nmf([[1, 2], [3, -1e-9]], 1)
    with pytest.raises(ValueError, match="init must not be negative"):
        nmf([[1, 2], [3, 4]], 1, init=[[1], [-1]])


def saturated(share):
    rng = np.random.default_rng(0)
    profiles = np.exp(-0.5 * ((np.arange(60)[:, None] - [20, 28, 38]) / 5) ** 2)
    spectra = rng.exponential(200, (3, 150)) * (rng.uniform(size=(3, 150)) < 0.4)
    truth = rng.poisson(profiles @ spectra)
    hidden = truth > np.quantile(truth, 1 - share)
    return np.where(hidden, np.nan, truth), truth, hidden


@each_loss
@pytest.mark.filterwarnings("ignore::mzkern.ConvergenceWarning")
@pytest.mark.parametrize(("share", "form"), [(0.1, np.array), (0.17, scipy.sparse.csr_array)])
def test_saturated_values_are_restored_within_bounds_and_with_a_warning(loss, share, form):
    data, truth, hidden = saturated(share)
    with pytest.warns(MzkernWarning, match="times the largest measured") as caught:
        result = nmf(form(data), 3, loss=loss)
    assert caught[-1].filename == __file__
    assert (model(result)[hidden] / truth[hidden]).max() < 2
    assert reference.lack_of_fit(truth[hidden], model(result)[hidden]) < 25
    assert result.lack_of_fit == pytest.approx(reference.lack_of_fit(data, model(result)))


@each_loss
def test_only_gaps_that_hide_a_component_are_an_extrapolation(loss, recwarn):
    data = saturated(0)[0]
    data[np.random.default_rng(1).uniform(size=data.shape) < 0.2] = np.nan
    nmf(data, 3, loss=loss, max_iter=20, tol=0)
    assert not recwarn
    data[:33, 5] = np.nan
    with pytest.warns(MzkernWarning, match="hardly measured in 1 ions and 0 scans"):
        nmf(data, 3, loss=loss, max_iter=20, tol=0)
