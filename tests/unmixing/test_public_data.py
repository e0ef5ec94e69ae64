"""Known results on real data, from a SIMPLISMA start and 200 non-negative iterations."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

from mzkern import estimate_rank, mcr_als, nmf, simplisma


def best_cosines(references, spectra):
    unit = [rows / np.linalg.norm(rows, axis=1, keepdims=True) for rows in (references, spectra)]
    return (unit[0] @ unit[1].T).max(axis=1)


def test_sugars(data_dir, isa):
    file = np.load(data_dir / "unmixing/carbs.npz")
    assert estimate_rank(file["D"], method="malinowski") == 3
    assert simplisma(file["D"], 3).tolist() == [781, 1244, 1058]
    result = mcr_als(file["D"], 3, tol=0)
    assert result.lack_of_fit == pytest.approx(6.647, abs=5e-4)
    assert best_cosines(file["S"], result.spectra).round(3).min() >= 0.992


def test_co_elution(data_dir, isa):
    file = np.load(data_dir / "unmixing/gcms_coelution.npz")
    assert file["mz"][simplisma(file["D"], 4)].tolist() == [78, 142, 174, 158]
    result = mcr_als(file["D"], 4, tol=0)
    assert result.lack_of_fit == pytest.approx(3.106, abs=5e-4)
    heavy = file["mz"] >= 70
    cosines = best_cosines(file["reference"][:, heavy], result.spectra[:, heavy])
    assert_allclose(cosines, [0.997, 0.987, 0.863], atol=5e-4)


def test_two_peptides(data_dir):
    file = np.load(data_dir / "unmixing/peptides_mobility.npz")
    mz, rows = file["mz"], np.arange(110, 128)
    envelopes = np.array([(mz > first - 0.2) & (mz < first + 1.8) for first in (530.788, 523.775)])
    used = envelopes.any(axis=0)
    data = file["D"][rows][:, used]
    result = mcr_als(data, 2, tol=0)
    fine = np.linspace(110, 127, 1701)
    apexes = fine[CubicSpline(rows, result.profiles)(fine).argmax(axis=0)]
    assert_allclose(np.sort(apexes), [116.85, 120.29], atol=0.1)
    assert best_cosines(envelopes[:, used] * data.sum(axis=0), result.spectra).min() >= 0.99


@pytest.mark.parametrize("loss", ["frobenius", "poisson"])
def test_an_image_gives_the_same_as_integers_and_as_a_sparse_matrix(data_dir, loss):
    counts = np.load(data_dir / "sims/poplar_image.npz")["counts"][::8]
    dense, sparse = (
        nmf(data, 3, loss=loss, max_iter=10, tol=0)
        for data in (counts, scipy.sparse.csr_array(counts))
    )
    assert_allclose(dense.spectra, sparse.spectra, atol=1e-10)
    assert_allclose(dense.profiles, sparse.profiles, atol=1e-7)
