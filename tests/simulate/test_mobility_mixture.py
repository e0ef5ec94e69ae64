import numpy as np
import pytest

from mzkern.simulate import mobility_mixture


def test_the_case_has_the_stated_make_up():
    truth = mobility_mixture(seed=5, background=9)
    ions, totals = truth.spectra > 0, truth.spectra.sum(axis=1)
    assert truth.traces.intensity.shape == (18, 5000)
    assert ions.sum(axis=1).tolist() == [41, 41] + [40] * 9
    assert (ions[0] & ions[1]).sum() == 21
    np.testing.assert_allclose(totals[:2], [1e5, 7.5e4])
    assert np.all((totals[2:] >= 5e4) & (totals[2:] <= 3e5))
    assert truth.apexes[1] - truth.apexes[0] == pytest.approx(0.069)
    assert truth.traces.intensity[:, ~ions.any(axis=0)].mean() == pytest.approx(0.05, rel=0.1)


def test_a_tail_delays_the_mean_by_its_time_constant():
    plain, tailed = (mobility_mixture(tailing=tail, bins=50).profiles for tail in (0.0, 1.0))
    np.testing.assert_allclose(np.arange(50) @ (tailed - plain), 1.0, atol=0.02)
