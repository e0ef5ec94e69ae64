import numpy as np
import pytest
from numpy.testing import assert_allclose

import mzkern
from reference import unmixing as reference

checks = pytest.importorskip("sklearn.utils.estimator_checks")
NMF, MCRALS = mzkern.estimators.NMF, mzkern.estimators.MCRALS

pytestmark = pytest.mark.filterwarnings("ignore::mzkern.ConvergenceWarning")


@checks.parametrize_with_checks(
    [NMF(max_iter=30), NMF(loss="poisson", max_iter=30), MCRALS(max_iter=30)]
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.fixture
def data():
    return reference.mixture(np.random.default_rng(0), 30, 3, 40)[0]


@pytest.mark.parametrize("loss", ["frobenius", "poisson"])
@pytest.mark.parametrize("has_gaps", [False, True])
def test_nmf_transforms_its_own_data_to_the_fitted_profiles(data, loss, has_gaps):
    if has_gaps:
        data[::3, ::4] = np.nan
    result, estimator = mzkern.nmf(data, 3, loss=loss), NMF(3, loss=loss)
    assert_allclose(estimator.fit_transform(data), result.profiles, atol=2e-2)
    assert_allclose(estimator.inverse_transform(result.profiles), result.profiles @ result.spectra)


@pytest.mark.parametrize(
    "options", [{}, {"closure": 2}, {"weights": "poisson"}, {"unimodal": True}]
)
def test_mcr_transforms_its_own_data_to_the_fitted_profiles(data, options):
    expected = mzkern.mcr_als(data, 3, **options).profiles
    assert_allclose(MCRALS(3, **options).fit_transform(data), expected, atol=1e-6)


def test_masked_entries_are_missing_values():
    rng = np.random.default_rng(0)
    data = rng.uniform(size=(30, 2)) @ rng.uniform(size=(2, 12))
    hidden = rng.uniform(size=data.shape) < 0.1
    masked = np.ma.array(data + 1e3 * hidden, mask=hidden)
    model = NMF(2, tol=1e-3)
    assert np.abs(model.inverse_transform(model.fit_transform(masked)) - data).max() < 1e-2
    with pytest.raises(ValueError, match="NaN"):
        MCRALS(2).fit(masked)
