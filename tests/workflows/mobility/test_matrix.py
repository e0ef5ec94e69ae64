import numpy as np
import pytest

from mzkern import io
from mzkern.signals import Run, Scan
from mzkern.workflows.mobility import _matrix, drift_traces

MZ = np.array([200.0, 200.05, 700.0])
DRIFTS = 1.0 + 0.069 * np.arange(8)
COUNTS = np.arange(1.0, 25.0).reshape(8, 3)


def frame(time=0.0, scale=1.0, error=0.0, **facts):
    mz = np.tile(MZ, 8) * (1 + error)
    return Scan(mz, scale * COUNTS.ravel(), time, mobility=np.repeat(DRIFTS, 3), **facts)


def test_both_layouts_give_one_matrix():
    bins = [
        Scan(MZ, row, 0.0, mobility=float(time)) for time, row in zip(DRIFTS, COUNTS, strict=True)
    ]
    for scans in ([frame()], bins):
        high, low = drift_traces(Run(scans))
        assert low is None
        np.testing.assert_allclose(high.mz, MZ)
        np.testing.assert_allclose(high.axis, DRIFTS)
        np.testing.assert_array_equal(high.intensity, COUNTS)


@pytest.mark.parametrize("pending", [10, 10**6])
def test_frames_in_the_time_range_are_summed_despite_mass_errors(monkeypatch, pending):
    monkeypatch.setattr(_matrix, "_PENDING_POINTS", pending)
    run = Run(frame(float(time), error=4e-6 * (time - 3)) for time in range(10))
    high, _ = drift_traces(run.select(time_range=(1, 5)))
    np.testing.assert_allclose(high.intensity, 5 * COUNTS)
    np.testing.assert_allclose(high.mz, MZ, rtol=1e-7)
    assert high.metadata["time_range"] == (1, 5)


@pytest.mark.parametrize(
    ("low_facts", "high_facts", "other_facts"),
    [
        ({"function": 1}, {"function": 2}, {"function": 3}),
        ({"ms_level": 1}, {"ms_level": 2}, {"ms_level": 3}),
        ({}, {"collision_energy": 30.0}, None),
    ],
)
def test_the_two_energies_are_told_apart(low_facts, high_facts, other_facts):
    scans = [frame(scale=2, **high_facts), frame(**low_facts)]
    high, low = drift_traces(Run(scans + ([frame(**other_facts)] if other_facts else [])))
    np.testing.assert_array_equal(low.intensity, COUNTS)
    np.testing.assert_array_equal(high.intensity, 2 * COUNTS)


def test_empty_drift_bins_are_restored():
    kept = [0, 1, 2, 5, 6, 7]
    high, _ = drift_traces(Run(Scan(MZ, COUNTS[row], mobility=DRIFTS[row]) for row in kept))
    np.testing.assert_allclose(high.axis, DRIFTS)
    assert not high.intensity[3:5].any()


def test_continuous_mobility_values_are_binned():
    mobility = np.random.default_rng(0).uniform(0.6, 1.6, 20_000)
    high, _ = drift_traces(Run([Scan(np.full(20_000, 500.0), np.ones(20_000), mobility=mobility)]))
    assert high.intensity.shape == (1000, 1)
    assert high.intensity.sum() == 20_000


@pytest.mark.parametrize(
    ("scans", "cause"),
    [
        ([Scan(MZ, MZ)], "no ion mobility data"),
        ([], "no mass spectra"),
        ([frame(scale=0)], "no signal"),
        ([frame(polarity="positive"), frame(polarity="negative")], "both polarities"),
    ],
)
def test_unusable_runs_say_why(scans, cause):
    with pytest.raises(ValueError, match=cause):
        drift_traces(Run(scans))


def test_timstof_frames_keep_all_their_signal(data_dir):
    run = io.read_run(data_dir / "formats/diaPASEF.mzML")
    high, low = drift_traces(run)
    assert high.axis_unit == "Vs/cm2"
    for level, traces in ((1, low), (2, high)):
        total = sum(scan.intensity.sum() for scan in run.select(ms_level=level))
        assert traces.intensity.sum() == pytest.approx(total)


ENVELOPE = 556.2766 + 1.00335 * np.arange(5), np.array([1, 0.33, 0.07, 0.012, 0.002])


def profile_frame(random, error, centroided):
    """One species' five isotope peaks on a TOF's grid, with empty points left out."""
    grid = np.arange(23.5, 23.75, 1e-4) ** 2 * (1 + error)
    spectrum = np.exp(-0.5 * ((grid[:, None] - ENVELOPE[0]) / 0.015) ** 2) @ ENVELOPE[1]
    counts = random.poisson(np.outer(3000 * np.exp(-0.5 * (np.arange(-8, 9) / 2) ** 2), spectrum))
    rows, columns = np.nonzero(counts)
    drifts = 2 + 0.069 * rows
    return Scan(grid[columns], counts[rows, columns], mobility=drifts, centroided=centroided)


@pytest.mark.parametrize("centroided", [False, None])
@pytest.mark.parametrize("drift", [0, 1.3e-6], ids=["one grid", "recalibrated frames"])
def test_a_profile_gives_one_channel_a_mass_peak(centroided, drift):
    random = np.random.default_rng(0)
    frames = [profile_frame(random, drift * number, centroided) for number in range(6)]
    high, _ = drift_traces(Run(frames))
    np.testing.assert_allclose(high.mz, ENVELOPE[0], rtol=3e-6)
    assert high.intensity.sum() == sum(scan.intensity.sum() for scan in frames)
    np.testing.assert_allclose(
        high.intensity.sum(0) / high.intensity[:, 0].sum(), ENVELOPE[1], 0.05
    )
