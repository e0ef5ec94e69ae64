"""A small image-like matrix for the cluster tests, and what it means for two fits to agree."""

import numpy as np
import pytest
from numpy.testing import assert_allclose


def sparse_counts(level=0.12, scans=300, ions=60):
    rng = np.random.default_rng(0)
    profiles = np.exp(-0.5 * ((np.linspace(0, 1, scans)[:, None] - [0.2, 0.5, 0.8]) / 0.15) ** 2)
    spectra = rng.exponential(1, (3, ions))
    return rng.poisson(level * profiles @ spectra).astype(np.uint16)


def assert_same_fit(found, expected, tolerance=1e-8):
    assert (found.n_iter, found.converged) == (expected.n_iter, expected.converged)
    assert found.lack_of_fit == pytest.approx(expected.lack_of_fit, rel=tolerance)
    for name in ("profiles", "spectra"):
        factor = getattr(expected, name)
        assert_allclose(getattr(found, name), factor, rtol=0, atol=tolerance * factor.max())
