import numpy as np
import pytest

from mzkern import correlate
from mzkern.simulate import ambient_run


def test_it_is_the_papers_case():
    run = ambient_run(seed=3)
    background, *sizes = np.bincount(run.compound + 1)
    assert (background, len(sizes)) == (1000, 11)
    assert 8 <= min(sizes) <= max(sizes) <= 17
    assert np.diff(run.traces.axis) == pytest.approx(1 / 7)
    assert np.diff(run.apex) == pytest.approx(1.25, abs=0.75)
    assert run.mz[run.names.index("carbaryl")] == pytest.approx(202.0863, abs=1e-4)
    assert not run.traces.intensity[run.traces.axis < 60][:, run.compound >= 0].any()


def test_shared_flicker_gives_a_false_maximum_that_the_filter_removes():
    run = ambient_run(background_ions=0)
    ions = [np.abs(run.traces.mz - mz).argmin() for mz in run.mz]
    data = run.traces.intensity[:, ions]
    raw, filtered = (
        np.array([correlate(data, ion, dt=1 / 7, lowpass=hz).lag[ion + 1] for ion in range(10)])
        for hz in (None, 0.5)
    )
    assert (np.abs(raw) < 1 / 14).sum() >= (np.abs(filtered) < 1 / 14).sum() + 3


def test_a_seed_gives_one_sample_at_every_scan_rate():
    fast, slow, other = (
        ambient_run(seed=seed, scan_rate=rate, background_ions=5)
        for seed, rate in ((1, 7), (1, 0.7), (2, 7))
    )
    assert np.array_equal(fast.traces.mz, slow.traces.mz)
    assert not np.array_equal(fast.apex, other.apex)
    totals = [run.traces.intensity.mean() for run in (fast, slow)]
    assert totals[0] == pytest.approx(totals[1], rel=0.01)
