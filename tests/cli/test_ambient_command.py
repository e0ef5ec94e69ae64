import json

import numpy as np
import pandas as pd
import pytest

from mzkern import io
from mzkern.cli.commands._demos.ambient import demo
from reference.ambient_runs import peak, run_of

COLUMNS = ["mz", "intensity", "lag_s", "peak", "pearson", "symmetry_index", "background", "reason"]


@pytest.fixture
def table(tmp_path):
    twice = peak(30) + peak(90) / 2
    rates = {179.0561: 1e5 * twice, 215.0328: 3e4 * twice, 300.2222: 1e4 * peak(92), 310.3333: 1e4}
    io.write_traces(run_of(rates), tmp_path / "run.csv")
    return tmp_path / "run.csv"


def test_outputs_with_no_options(cli, table, tmp_path):
    out = tmp_path / "out"
    done = cli("ambient", table, "-o", out)
    assert (done.status, done.err) == (0, "")
    assert "4 ions: 1 background, 3 in 2 groups" in done.out
    assert "2 events" in done.out
    ions = pd.read_csv(out / "ions.csv")
    assert list(ions)[:9] == [*COLUMNS, "group"]
    assert ions.background.tolist() == ions.reason.notna().tolist() == [False, False, False, True]
    assert ions.group.dropna().tolist() == [1, 1, 2]
    spectra = io.read_spectra(out / "groups.msp")
    assert [list(spectrum.mz) for spectrum in spectra] == [[179.0561, 215.0328], [300.2222]]
    automatic = json.loads((out / "settings.json").read_text())["automatic"]
    assert (automatic["reference_mz"], automatic["lowpass_hz"]) == (179.0561, 0.25)


def test_polarity_formulas_and_events(cli, table, tmp_path):
    options = ["--polarity", "negative", "--elements", "C H O", "--split-events", "--no-report"]
    assert cli("ambient", table, *options, "-o", tmp_path).status == 0
    main = pd.read_csv(tmp_path / "groups.csv").iloc[0]
    assert (main.annotation, main.formula) == ("[M-H]-", "C6H11O6")
    assert pd.read_csv(tmp_path / "events.csv").apex_s.tolist() == pytest.approx([30, 90], abs=1)
    late = [pd.read_csv(tmp_path / f"event_{number}/ions.csv").background[2] for number in (1, 2)]
    assert late == [True, False]
    assert not list(tmp_path.rglob("*.png"))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--reference", 216.5], "the nearest ions are 215.0328, 179.0561"),
        (["--time-range", 50, 70], "no sample event"),
        (["--time-range", 30, 31], "too few scans"),
        (["--elements", "Qq"], "Qq"),
    ],
)
def test_a_refusal_is_one_line(cli, table, tmp_path, options, cause):
    done = cli("ambient", table, *options, "-o", tmp_path / "out")
    assert (done.status, done.err.count("\n")) == (2, 1)
    assert "run.csv" in done.err
    assert cause in done.err
    assert not (tmp_path / "out").exists()


def test_samples_compares_the_events_of_a_run(cli, table, tmp_path):
    assert cli("ambient", table, "--no-report", "-o", tmp_path / "out").status == 0
    samples = pd.read_csv(tmp_path / "out/samples.csv", index_col="mz")
    area = 1e5 * 3 * np.sqrt(2 * np.pi)
    expected = np.array([[1, 0.5], [0.3, 0.15], [0, 0.1]]) * area
    np.testing.assert_allclose(samples[["event_1", "event_2"]], expected, rtol=0.04)
    assert samples.rsd_percent[179.0561] == pytest.approx(47.1, abs=0.5)


def test_samples_compares_runs_against_a_blank_run(cli, tmp_path):
    holder = {149.0233: 2e4 * peak(40), 310.3333: 1e4}
    io.write_traces(run_of(holder), tmp_path / "blank.csv")
    amounts = {"a1": 1.0, "a2": 1.2, "b1": 3.0, "b2": 3.0}
    for shift, (name, amount) in enumerate(amounts.items()):
        rates = {**holder, 195.0877 + 2e-4 * shift: 1e5 * amount * peak(40)}
        rates |= {250.2222: 1e4 * peak(41)} if "b" in name else {}
        io.write_traces(run_of(rates), tmp_path / f"{name}.csv")
    files = [tmp_path / f"{name}.csv" for name in amounts]
    options = ["--blank-run", tmp_path / "blank.csv", "--no-report", "-o", tmp_path / "out"]
    assert cli("ambient", *files, "--replicates", 2, *options).status == 0
    assert pd.read_csv(tmp_path / "out/a1/ions.csv").reason[0] == "as high in the blank run"
    samples = pd.read_csv(tmp_path / "out/samples.csv")
    assert samples.mz.tolist() == pytest.approx([195.088, 250.2222], abs=1e-4)
    expected = np.array([list(amounts.values()), [0, 0, 0.1, 0.1]]) * 3e5 * np.sqrt(2 * np.pi)
    np.testing.assert_allclose(samples[list(amounts)], expected, rtol=0.02)
    assert samples.runs_kept.tolist() == [4, 2]
    assert [samples.rsd_percent_1[0], samples.rsd_percent_2[0]] == pytest.approx([12.9, 0], abs=0.3)
    assert "no whole sets of 3" in cli("ambient", *files, "--replicates", 3, *options).err


def test_bread(cli, data_dir, tmp_path):
    bread = data_dir / "ambient/dbdi_bread.csv"
    assert cli("ambient", bread, "--reference", 244.1332, "--no-report", "-o", tmp_path).status == 0
    ions = pd.read_csv(tmp_path / "ions.csv")
    lag = ions.set_index(ions.mz.round(4)).lag_s
    assert lag[[260.1281, 276.1230, 292.1180]].abs().max() < 13
    assert lag[[414.3214, 450.3214]].max() < -600


def test_demo_sets_the_result_beside_the_truth(tmp_path):
    outcome = demo(tmp_path)
    recovery = pd.read_csv(tmp_path / "recovery.csv")
    assert recovery.group.nunique() == len(recovery) == 11
    assert recovery.ions_in_group.sum() >= 0.98 * recovery.true_ions.sum()
    assert "11 groups for 11 compounds" in outcome.summary
