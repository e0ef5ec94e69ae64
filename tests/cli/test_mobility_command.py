import json

import numpy as np
import pandas as pd
import pytest

from mzkern import io
from mzkern.cli.commands._demos.mobility import demo
from mzkern.signals import Scan
from mzkern.simulate import mobility_mixture


@pytest.fixture(scope="module")
def truth():
    return mobility_mixture(seed=1)


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr("mzkern.cli._reports.is_installed", lambda module: False)


@pytest.fixture
def table(truth, tmp_path):
    io.write_traces(truth.traces, tmp_path / "high.csv")
    return tmp_path / "high.csv"


def points(traces):
    rows, columns = np.nonzero(traces.intensity)
    return traces.mz[columns], traces.intensity[rows, columns], traces.axis[rows]


def frame(traces, time, ms_level):
    mz, intensity, drift = points(traces)
    return Scan(mz, intensity, time, ms_level, mobility=drift, mobility_unit="ms", centroided=True)


def drift_bins(traces, time, ms_level):
    return [
        Scan(traces.mz[row > 0], row[row > 0], time, ms_level, mobility=drift, mobility_unit="ms")
        for drift, row in zip(traces.axis.tolist(), traces.intensity, strict=True)
    ]


def check_isomers(folder, truth):
    components = pd.read_csv(folder / "components.csv")
    np.testing.assert_allclose(components["apex"], truth.apexes, atol=0.007)
    return components


def test_two_files_and_references_give_every_output(cli, truth, table, tmp_path):
    io.write_traces(truth.low_energy, tmp_path / "low.csv")
    io.write_traces(truth.pure(1), tmp_path / "second.csv")
    out = tmp_path / "out"
    extra = ("--low-energy", tmp_path / "low.csv", "--reference", tmp_path / "second.csv")
    run = cli("mobility", table, *extra, "-o", out)
    assert (run.status, run.err) == (0, "")
    assert "2 by shapes" in run.out
    assert "second: passes the paper's tests as component 2" in run.out

    assert list(check_isomers(out, truth).columns[:3]) == ["component", "window", "apex"]
    profiles, spectra = (pd.read_csv(out / f"{name}.csv") for name in ("profiles", "spectra"))
    assert list(profiles.columns) == ["drift time (ms)", "component_1", "component_2"]
    assert list(spectra.columns) == ["mz", "component_1", "component_2"]
    model = profiles.to_numpy()[:, 1:] @ spectra.to_numpy()[:, 1:].T
    assert np.linalg.norm(model - truth.traces.intensity) < 0.05 * np.linalg.norm(model)
    library = io.read_spectra(out / "spectra.mgf")
    assert [spectrum.precursor_mz for spectrum in library] == list(truth.precursor_mz)
    assert len(list(out.glob("*.png"))) == 3
    record = json.loads((out / "settings.json").read_text())
    assert record["automatic"]["windows"][0]["method"] == "shapes"


@pytest.mark.parametrize("layout", [lambda *arguments: [frame(*arguments)], drift_bins])
def test_lc_run_with_both_energies_in_one_mzml(cli, truth, tmp_path, no_figures, layout):
    other = mobility_mixture(seed=9, separation=4)
    scans = [*layout(truth.low_energy, 60.0, 1), *layout(truth.traces, 60.5, 2)]
    io.write_mzml([*scans, *layout(other.traces, 300.0, 2)], tmp_path / "run.mzML")
    run = cli("mobility", tmp_path / "run.mzML", "--time-range", 50, 70, "-o", tmp_path / "out")
    assert run.status == 0
    components = check_isomers(tmp_path / "out", truth)
    np.testing.assert_allclose(components["precursor_mz"], truth.precursor_mz)


@pytest.mark.parametrize(
    ("titles", "order", "separator"),
    [
        (["m/z", "Drift Time (ms)", "Intensity"], [0, 2, 1], ","),
        (["dt", "mz", "counts"], [2, 0, 1], "\t"),
        (False, [0, 2, 1], " "),
        (False, [2, 0, 1], ","),
    ],
)
def test_three_columns(cli, truth, tmp_path, no_figures, titles, order, separator):
    columns = pd.DataFrame(np.column_stack(points(truth.traces))[:, order])
    columns.to_csv(tmp_path / "points.txt", sep=separator, header=titles, index=False)
    assert cli("mobility", tmp_path / "points.txt", "-o", tmp_path / "out").status == 0
    check_isomers(tmp_path / "out", truth)


def test_each_window_gets_the_count_and_a_forced_split_warns(cli, table, tmp_path, no_figures):
    windows = ("--window", 2.07, 3.24, "--window", 2.2, 9)
    run = cli("mobility", table, *windows, "--components", 3, "-o", tmp_path / "out")
    assert run.status == 0
    assert run.err.count("forced split") == 2
    assert pd.read_csv(tmp_path / "out/components.csv")["window"].tolist() == [1, 1, 1, 2, 2, 2]


@pytest.mark.parametrize(
    ("options", "cause"),
    [(("--window", 8, 9), "outside the data"), (("--components", 30), "more than the 18 bins")],
)
def test_impossible_requests_get_one_line(cli, table, tmp_path, options, cause):
    run = cli("mobility", table, *options, "-o", tmp_path / "out")
    assert (run.status, run.err.count("\n")) == (2, 1)
    assert "high.csv" in run.err
    assert cause in run.err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "name", ["formats/tiny.pwiz.1.1.mzML", "ambient/dbdi_bread.csv", "sims/orbisims_peaks.txt"]
)
def test_files_without_mobility_say_so(cli, data_dir, tmp_path, name):
    run = cli("mobility", data_dir / name, "-o", tmp_path / "out")
    assert run.status == 2
    assert "no ion mobility data" in run.err


def test_demo_sets_the_recovered_beside_the_truth(tmp_path):
    assert "11 species (truth: 11)" in demo(tmp_path).summary
    recovery = pd.read_csv(tmp_path / "recovery.csv")
    assert recovery["passed"].all()
    np.testing.assert_allclose(recovery["apex"], recovery["true_apex"], atol=0.007)
