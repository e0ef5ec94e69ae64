"""Runs that interleave kinds of scan, and the tolerance of ions of very different strength."""

import itertools

import numpy as np
import pytest

from mzkern import MzkernWarning, io
from mzkern.signals import Run, Scan, average_spectrum, extract_points, extract_traces

pytestmark = pytest.mark.filterwarnings("error")
IONS = {100.0: 1.0, 195.0: 2.0, 275.0: 3.0, 391.0: 4.0, 800.0: 5.0}


def scan_of(time, window=(50, 900), *, stated=True, gain=1, **fields):
    mz = [mz for mz in IONS if window[0] <= mz <= window[1]]
    heights = [gain * IONS[one] for one in mz]
    return Scan(mz, heights, time, centroided=True, mz_window=window if stated else None, **fields)


def cycling(settings, scans=24):
    cycle = itertools.cycle(settings)
    return Run(scan_of(float(time), **next(cycle)) for time in range(scans))


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize("scans", [24, 25])
def test_the_windows_of_a_cycle_are_joined_and_their_overlap_counts_once(stated, scans):
    run = cycling([{"window": ends, "stated": stated} for ends in ((55, 280), (270, 900))], scans)
    traces = extract_traces(run)
    assert traces.mz.tolist() == list(IONS)
    assert traces.intensity.tolist() == [list(IONS.values())] * ((scans + 1) // 2)
    assert traces.axis[:2].tolist() == [0.5, 2.5]
    assert extract_traces(run.select(mz_range=(0, 200))).intensity.min() == 1


@pytest.mark.parametrize(
    ("other", "name"),
    [
        ({"collision_energy": 30}, "collision energy 30"),
        ({"source_energy": 60}, "in-source energy 60"),
        ({"faims_voltage": -45}, "FAIMS voltage -45"),
        ({"sim": True, "window": (194.5, 195.5)}, "SIM"),
        ({"window": (190, 200)}, "m/z 190-200"),
    ],
)
def test_kinds_that_differ_in_meaning_are_parted_and_can_be_chosen(tmp_path, other, name):
    io.write_mzml(cycling([other | {"gain": 9}, {}]), path := tmp_path / "run.mzML")
    with pytest.warns(MzkernWarning, match=rf"using the 12 of 24 .*--scan-kind \(2: {name}\)"):
        traces = io.read_traces(path)
    assert traces.intensity.tolist() == [list(IONS.values())] * 12
    chosen = io.read_traces(path, scan_kind=2, mz_range=(190, 200))
    assert chosen.intensity.tolist() == [[18]] * 12
    assert chosen.metadata["scan_kinds"][chosen.metadata["scan_kind"] - 1] == name
    with pytest.raises(ValueError, match="no kind of scan 3; the run has 2"):
        io.read_traces(path, scan_kind=3)


def test_a_wandering_range_and_the_word_lock_make_no_kinds(tmp_path):
    rng = np.random.default_rng(0)
    windows = [(50, 900), (50, 905), (60, 900), (50, 1000)]
    scans = [scan_of(t, windows[rng.integers(4)], analyzer="FTMS") for t in range(40)]
    io.write_mzml(scans, path := tmp_path / "run.mzML")
    text = path.read_text().replace('"FTMS"', '"FTMS + p ESI Full lock ms"', 15)
    path.write_text(text.replace('"FTMS"', '"FTMS + p ESI Full ms"'))
    assert io.read_traces(path).intensity.tolist() == [list(IONS.values())] * 40


def test_the_ranges_of_sparse_points_are_no_windows():
    rng = np.random.default_rng(0)
    points = [np.sort(rng.choice(list(IONS), 2, replace=False)) for _ in range(200)]
    run = Run(Scan(mz, [1, 1], time, mz_window=tuple(mz)) for time, mz in enumerate(points))
    assert extract_traces(run).intensity.sum(axis=1).tolist() == [2] * 200


def test_a_ramp_stays_one_series():
    run = Run(scan_of(time, collision_energy=time // 2) for time in range(20))
    with pytest.warns(MzkernWarning, match="collision energy changes during the run"):
        assert len(extract_traces(run).axis) == 20


def test_windows_one_after_the_other_are_averaged_where_they_measure():
    run = Run(scan_of(time, (55, 280) if time < 10 else (270, 900)) for time in range(30))
    with pytest.warns(MzkernWarning, match="a trace is 0 while its ion is not measured"):
        assert average_spectrum(run).intensity == pytest.approx(list(IONS.values()))


def test_precursors_are_parted_only_if_they_cycle():
    run = cycling([{"ms_level": 2, "precursor_mz": mz, "gain": mz} for mz in (400, 300)])
    with pytest.warns(MzkernWarning, match="12 of 24 with precursor 300"):
        assert extract_traces(run).intensity[:, 0].tolist() == [300] * 12
    run = Run(scan_of(time, ms_level=2, precursor_mz=300 + time % 17) for time in range(20))
    with pytest.warns(MzkernWarning, match="different precursors are taken as one series"):
        assert len(extract_traces(run).axis) == 20


def tof_run():
    """Strong ions that scatter by 4 ppm, each 300 ppm from a weak one that scatters by 60."""
    rng, strong = np.random.default_rng(0), np.arange(200.0, 600, 10)
    mz = np.concatenate([strong, strong * 1.0003, np.arange(201.5, 600, 2)])
    heights = np.where(np.arange(len(mz)) < len(strong), 10_000, 40)
    spread = 4e-4 / np.sqrt(heights)
    return strong, Run(Scan(mz * rng.normal(1, spread), heights, t) for t in range(60))


def test_strong_ions_keep_their_mass_and_weak_ones_their_points():
    strong, run = tof_run()
    traces = extract_traces(run)
    tall = traces.intensity.max(axis=0) >= 10_000
    assert traces.mz[tall] == pytest.approx(strong, rel=3e-6)
    assert np.median(traces.intensity[:, tall]) == 10_000
    assert traces.intensity[:, ~tall].sum() > 0.97 * 60 * 240 * 40
    assert traces.metadata["ppm"] < 50 < 200 < traces.metadata["ppm_by_intensity"][-1][1]
    assert extract_traces(run, mz=[200.06]).intensity.mean() == pytest.approx(40, rel=0.1)


def test_sparse_traces_hold_the_same_points():
    _, run = tof_run()
    points, traces = extract_points(run), extract_traces(run)
    assert np.array_equal(points.to_sparse().toarray(), traces.intensity)
    assert np.array_equal(type(points).of(traces).scans, points.scans)
    first = slice(*points.starts[:2])
    assert points.point_mz[first] == pytest.approx([scan.mz[0] for scan in run], rel=2e-6)


def test_a_failed_estimate_is_told():
    rng = np.random.default_rng(0)
    run = Run(Scan(rng.uniform(100, 900, 3), [1, 1, 1], time) for time in range(10))
    with pytest.warns(MzkernWarning, match="tolerance could not be estimated"):
        assert extract_traces(run, min_scans=1).metadata["tolerance"] == "default"


def test_a_range_that_selects_nothing_names_the_runs_own():
    with pytest.raises(ValueError, match="the run has m/z 100 to 800"):
        extract_traces(cycling([{}]).select(mz_range=(1000, 2000)))


def test_a_store_keeps_the_kinds_and_one_without_them_opens(tmp_path):
    pytest.importorskip("zarr")
    from mzkern.io.store import Store, StoredScans

    fields = {"sim": True, "source_energy": 5.0, "faims_voltage": -40.0}
    io.write_mzml(cycling([fields], 4), tmp_path / "run.mzML")
    io.convert(tmp_path / "run.mzML", path := tmp_path / "run.zarr")
    scan = next(iter(io.read_run(path)))
    assert {name: getattr(scan, name) for name in fields} == fields
    assert scan.mz_window == (50, 900)
    store = Store(path)
    store.has = lambda name: not any(word in name for word in (*fields, "mz_window"))
    scan = next(iter(Run(StoredScans(store))))
    assert (scan.sim, scan.mz_window, scan.mz.tolist()) == (False, None, list(IONS))


def test_the_tallest_ions_of_a_real_qtof_run_keep_their_mass(data_dir):
    run = io.read_run(data_dir / "chromatography/MM14.mzML.gz")
    points = np.concatenate([np.column_stack([scan.mz, scan.intensity]) for scan in run])
    tallest = []
    for mz in points[np.argsort(-points[:, 1])[:3000], 0]:
        if len(tallest) < 100 and all(abs(mz / other - 1) > 1e-4 for other in tallest):
            tallest.append(mz)
    errors = np.abs(extract_traces(run).mz[:, None] / tallest - 1).min(axis=0)
    assert len(errors) == 100
    assert np.count_nonzero(errors < 20e-6) >= 90


def test_a_real_run_of_two_windows_keeps_its_full_intensity(data_dir):
    run = io.read_run(data_dir / "ambient/two_ranges_plasma_10.mzML.gz", polarity="positive")
    traces = extract_traces(run)
    low = extract_traces(run.select(where=lambda scan: scan.mz_window[0] < 100, mz_range=(0, 270)))
    strongest = np.argsort(-low.intensity.sum(axis=0))[:100]
    columns = np.abs(traces.mz[:, None] - low.mz[strongest]).argmin(axis=0)
    kept = traces.intensity[:, columns].mean(axis=0) / low.intensity[:, strongest].mean(axis=0)
    assert kept == pytest.approx(1, abs=0.01)
