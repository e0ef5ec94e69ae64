import dataclasses
import pickle

import numpy as np
import pytest

from mzkern import MzkernWarning, io
from mzkern.signals import (
    IonTraces,
    PeakList,
    Run,
    Scan,
    _extract,
    average_spectrum,
    centroid,
    extract_traces,
    join_traces,
)

MZ = np.arange(100.0, 500, 10) * 1.0003


def noisy_run(scatter, mz=MZ, *, noise_peaks=0, shift=lambda row: 0.0, scans=120):
    """Every ion is in every scan with an intensity of 1,000."""
    rng = np.random.default_rng(1)
    return Run(
        Scan(
            np.append(mz + rng.normal(shift(row), scatter, len(mz)), noise),
            np.append(np.full(len(mz), 1000.0), np.full(noise_peaks, 5.0)),
            float(row),
            centroided=True,
        )
        for row, noise in enumerate(rng.uniform(100, 500, (scans, noise_peaks)))
    )


def assert_whole(traces, mz, atol):
    np.testing.assert_allclose(traces.mz, mz, rtol=0, atol=atol)
    assert (traces.intensity >= 1000).all()


@pytest.mark.parametrize(("ppm", "low", "high"), [(0, 5, 5), (0.5, 5, 5), (8, 32, 64)])
def test_the_tolerance_follows_the_scatter_and_noise_makes_few_traces(ppm, low, high):
    traces = extract_traces(noisy_run(MZ * ppm * 1e-6, noise_peaks=200))
    assert low <= traces.metadata["ppm"] <= high
    assert traces.metadata["tolerance"] == "estimated"
    real = traces.intensity.max(axis=0) >= 1000
    assert_whole(traces.take(ions=real), MZ, 2e-3)
    assert np.sum(~real) <= ppm  # of 24,000 peaks of noise, which wide windows catch more of


def test_unit_resolution_gives_a_trace_a_nominal_mass():
    nominal = np.arange(50.0, 150) + 0.1
    traces = extract_traces(noisy_run(0.08, nominal))
    assert (traces.metadata["da"], traces.metadata["tolerance"]) == (0.5, "unit resolution")
    assert_whole(traces, nominal, 0.05)


def test_fine_structure_stays_apart():
    pairs = np.sort(np.append(MZ, MZ * (1 + 3e-6)))
    assert_whole(extract_traces(noisy_run(pairs * 1e-7, pairs)), pairs, 1e-4)


def test_an_ion_that_shifts_while_the_sample_is_there_is_not_split():
    run = noisy_run(MZ * 3e-7, shift=lambda row: MZ * 8e-6 * (40 < row < 80))
    assert_whole(extract_traces(run), MZ, 3e-3)


def test_near_ions_that_come_at_different_times_are_not_merged():
    scans = [
        Scan([300.0, 200.0 if time < 30 else 200.0018], [1, not 20 <= time < 40], float(time))
        for time in range(60)
    ]
    np.testing.assert_allclose(extract_traces(Run(scans)).mz, [200, 200.0018, 300], rtol=1e-12)


def test_a_short_peak_in_a_long_run_is_kept():
    scans = list(noisy_run(0.0, scans=400))
    for row in (200, 201, 202):
        scans[row] = Scan([*MZ, 777.0], np.ones(len(MZ) + 1), float(row))
    assert extract_traces(Run(scans)).mz[-1] == 777.0


def test_filters():
    run = Run(
        Scan([100, 200, 300], [1, 5 * (time < 6), 9 * (time < 2)], time) for time in range(20)
    )
    assert extract_traces(run).mz.tolist() == [100, 200]
    assert extract_traces(run, min_scans=2).mz.tolist() == [100, 200, 300]
    assert extract_traces(run, min_scans=1, threshold=5).mz.tolist() == [200, 300]
    assert extract_traces(run, max_ions=1).mz.tolist() == [200]
    assert average_spectrum(run).intensity.tolist() == [1, 1.5]
    with pytest.raises(ValueError, match="no ion is strong"):
        extract_traces(run, threshold=10)


def test_a_matrix_past_the_default_size_keeps_the_strongest_ions(monkeypatch):
    monkeypatch.setattr(_extract, "_DEFAULT_MOST_VALUES", 8)
    with pytest.warns(MzkernWarning, match="2 most intense of 3"):
        traces = extract_traces(Run(Scan([100, 200, 300], [3, 1, 2], time) for time in range(4)))
    assert traces.mz.tolist() == [100, 300]


@pytest.mark.parametrize(
    ("wanted", "other"),
    [
        ({"polarity": "positive"}, {"polarity": "negative"}),
        ({"function": 1}, {"function": 3}),
        ({"analyzer": "FTMS"}, {"analyzer": "ITMS"}),
    ],
)
def test_interleaved_scans_are_not_mixed(wanted, other):
    scans = [
        Scan([200.0 - 100 * (time % 2)], [1], time, **(wanted if time % 2 else other))
        for time in range(9)
    ]
    with pytest.warns(MzkernWarning, match="using the 4 of 9"):
        traces = extract_traces(Run(scans))
    assert (traces.mz.tolist(), traces.axis.tolist()) == ([100], [1, 3, 5, 7])


def test_the_lowest_level_is_used_in_order_of_time():
    scans = [Scan([50], [7], 0.0, 3), Scan([100], [1], 9.0, 2), Scan([100], [2], 4.0, 2)]
    with pytest.warns(MzkernWarning, match="1 of 3 scans have no time"):
        traces = extract_traces(Run([*scans, Scan([100], [3], ms_level=2)]))
    assert (traces.axis.tolist(), traces.intensity.tolist()) == ([4, 9], [[2], [1]])


def test_both_mobility_layouts_give_the_same_traces():
    frames = [Scan([100, 100, 200], [1, 2, time], time, mobility=[1, 2, 2]) for time in (1, 2)]
    bins = [
        Scan(scan.mz[at], scan.intensity[at], scan.time, mobility=drift)
        for scan in frames
        for drift, at in ((1.0, [0]), (2.0, [1, 2]))
    ]
    for scans in (frames, bins):
        assert extract_traces(Run(scans)).intensity.tolist() == [[3, 1], [3, 2]]


def test_sparse_points_that_claim_to_be_a_profile_stay():
    scan = Scan([100.0, 100.02, 100.09, 101.0, 102.0, 103.0], [1, 9, 1, 2, 5, 2], centroided=False)
    assert np.array_equal(centroid(scan).mz, scan.mz)


def test_counting_noise_does_not_break_a_peak():
    rng, mz = np.random.default_rng(0), 300 + 0.002 * np.arange(200)
    shape = 30 * 0.5 ** (((mz - 300.2) / 0.015) ** 2)
    for _ in range(50):
        peaks = centroid(Scan(mz, rng.poisson(shape)))
        assert peaks.intensity.max() >= peaks.intensity.sum() - 2  # but for a stray count


@pytest.mark.parametrize(
    "options", [{"ppm": 0}, {"da": -1}, {"min_scans": 0}, {"threshold": np.nan}, {"mz": [-1]}]
)
def test_bad_arguments_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        extract_traces(noisy_run(0.0, scans=1), **options)


def test_selection_narrows_and_can_be_repeated():
    run = Run(Scan([3, 1, 2], [30, 10, 20], time, 1 + time % 2) for time in range(6))
    narrow = run.select(ms_level=1, mz_range=(2, None)).select(time_range=(2, 4), mz_range=(0, 2))
    for _ in range(2):
        assert [(scan.time, *scan.intensity) for scan in narrow] == [(2, 20), (4, 20)]
    assert pickle.loads(pickle.dumps(narrow)).to_frame()["total_intensity"].tolist() == [20, 20]
    with pytest.raises(ValueError, match="time_range"):
        run.select(time_range=(2, 1))


def test_traces_keep_their_counts_and_convert():
    counts = np.array([[1, 2], [3, 4]], dtype=np.uint16)
    traces = IonTraces([20, 10], [0, 2], counts, ("a", "b"), axis_unit="min")
    assert traces.intensity is counts
    assert traces.seconds().tolist() == [0, 120]
    assert traces.take(ions=[False, True]).labels == ("b",)
    assert traces.to_frame().loc[2.0, 10.0] == 4
    with pytest.raises(ValueError, match="intensity must have 2 values"):
        PeakList([1, 2], [1])


def test_joining_matches_by_label_or_mass():
    first = IonTraces([100.0, 200.0, 300.0], [0, 2], [[1, 2, 3], [4, 5, 6]], ("A+", "", ""))
    second = IonTraces([200.002, 100.02, 300.1], [0], [[7, 8, 9]], ("", "A+", ""))
    with pytest.warns(MzkernWarning, match="keeping the 2 ions"):
        joined = join_traces([first, second])
    np.testing.assert_allclose(joined.mz, [100.01, 200.001])
    assert joined.intensity.tolist() == [[1, 2], [4, 5], [8, 7]]
    assert (joined.axis.tolist(), joined.metadata["rows"]) == ([0, 2, 4], [2, 1])
    signed = [dataclasses.replace(first, polarity=sign) for sign in ("positive", "negative")]
    with pytest.raises(ValueError, match="positive and negative"):
        join_traces(signed)


def test_every_labelled_ion_of_a_real_run_has_a_trace(data_dir):
    labelled = io.read_peaks(data_dir / "ambient/C100A_labels.csv").mz
    traces = io.read_traces(data_dir / "ambient/C100A.mzML")
    assert np.abs(traces.mz[:, None] / labelled - 1).min(axis=0).max() < 2e-6


def test_a_real_profile_gives_the_mass_of_column_bleed(data_dir):
    peaks = io.read_peaks(data_dir / "formats/gc_orbi_profile_21scans.mzML", mz_range=(207, 207.05))
    assert peaks.mz == pytest.approx([207.03235], rel=2e-6)  # C5H15O3Si3+


def test_a_real_quadrupole_run_has_one_trace_a_mass(data_dir):
    traces = io.read_traces(data_dir / "formats/agilent-gcms.cdf")
    assert np.diff(traces.mz).min() > 0.6
    assert traces.intensity.sum() == pytest.approx(126587412, rel=1e-3)
