import numpy as np

from mzkern import Formula
from mzkern.simulate import deposit


def test_peaks_lie_at_their_formulas_and_follow_their_profiles():
    sample = deposit(peaks=500, scans=200, error_ppm=0.5, seed=3)
    assert sample.traces.intensity.shape == (200, 500)
    kinds = np.array(sample.kinds)
    real = np.flatnonzero(kinds != "noise")
    error = sample.traces.mz[real] / [Formula(sample.formulas[i], -1).mz for i in real] - 1
    assert 0.4e-6 < error.std() < 0.6e-6
    for kind in set(sample.kinds):
        total = sample.traces.intensity[:, kinds == kind].sum(axis=1)
        np.testing.assert_allclose(total / total.mean(), sample.profiles[kind], rtol=0.2, atol=0.05)


def test_a_seed_repeats():
    one, same, other = (deposit(peaks=100, scans=5, seed=seed).traces for seed in (1, 1, 2))
    assert (one.intensity == same.intensity).all()
    assert (one.mz != other.mz).any()
