import json

import pandas as pd
import pytest

from mzkern import io
from mzkern.cli.commands._demos.link import demo
from mzkern.formula import Adduct
from mzkern.simulate import gc_run_pair


@pytest.fixture(scope="module")
def pair():
    return gc_run_pair()


@pytest.fixture
def files(pair, tmp_path):
    for name, run in (("ei.csv", pair.ei), ("ci.csv", pair.ci)):
        io.write_table(run.to_frame(), tmp_path / name)
    return tmp_path / "ei.csv", tmp_path / "ci.csv"


def first_formulas(folder):
    return pd.read_csv(folder / "candidates.csv").query("rank == 1")["formula"].tolist()


def test_the_outputs_hold_the_molecular_ions(cli, pair, files, tmp_path):
    out = tmp_path / "out"
    run = cli("link", *files, "-o", out, "--min-probability", "0.2")
    assert (run.status, run.err) == (0, "")
    assert run.out.startswith("20 of 20 EI spectra")

    columns = pd.read_csv(out / "candidates.csv").columns[:7]
    assert list(columns) == ["ei_id", "ei_rt_min", "rank", "mz", "ci_id", "formula", "score"]
    assert first_formulas(out) == pair.truth["formula"].tolist()
    for spectrum, truth in zip(
        io.read_spectra(out / "spectra.msp"), pair.truth.itertuples(), strict=True
    ):
        assert str(Adduct(spectrum.adduct).ion_of(spectrum.formula)) == truth.formula
        assert spectrum.precursor_mz == pytest.approx(truth.mz, rel=3e-6)
    record = json.loads((out / "settings.json").read_text())
    assert record["automatic"]["ppm"] == 4
    assert record["automatic"]["alignment"]["source"] == "shared ions"
    assert {"report.html", "alignment.svg", "ei_peaks.csv"} < set(record["outputs"])

    assert cli("link", out / "spectra.msp", files[1], "-o", tmp_path / "again").status == 0
    assert first_formulas(tmp_path / "again") == first_formulas(out)


def test_the_published_method_reads_scans_and_writes_a_file_a_spectrum(cli, pair, files, tmp_path):
    io.write_mzml(pair.ci_raw, tmp_path / "ci.mzML")
    io.write_table(pd.DataFrame(pair.standards, columns=["ei rt", "ci rt"]), tmp_path / "rt.csv")
    run = cli(
        *("link", *files, "-o", tmp_path / "out", "--method", "msdecipher", "--per-spectrum"),
        *("--standards", tmp_path / "rt.csv", "--ci-raw", tmp_path / "ci.mzML"),
        *("--difference", "-16.0313", "--difference", "28.0313", "--difference", "40.0313"),
    )
    assert run.status == 0
    famphur = pair.truth.set_index("compound").loc["famphur"]
    table = pd.read_csv(tmp_path / f"out/spectra/{famphur['ei_id']}.csv")
    assert table["pcgroup"].iloc[-1] == f"{famphur['ci_id']} CI"
    assert f"[{famphur['formula']}]+" in table["sum formula"].iloc[-1]


def test_several_pairs_get_a_folder_each(cli, pair, files, tmp_path):
    io.write_table(pair.ei.to_frame().query("rt < 10"), tmp_path / "early.csv")
    run = cli("link", *files, tmp_path / "early.csv", files[1], "-o", tmp_path / "out")
    assert run.status == 0
    early = pair.truth.query("ei_rt_min < 10")["formula"].tolist()
    assert first_formulas(tmp_path / "out/early") == early
    assert len(first_formulas(tmp_path / "out/ei")) == 20


def test_bad_input_gets_one_line(cli, pair, files, tmp_path):
    table = pair.ci.to_frame()
    io.write_table(table.drop(columns="into"), tmp_path / "bare.csv")
    io.write_table(table.assign(rt=table["rt"] + 50), tmp_path / "later.csv")
    for arguments, message in [
        (files[:1], "in pairs"),
        ((*files, *files, "--ci-raw", "one.mzML"), "once for each pair"),
        ((files[0], tmp_path / "bare.csv"), "bare.csv: the column 'into' is missing"),
        ((files[0], tmp_path / "later.csv"), "later.csv: the runs do not overlap in time"),
        ((files[0], tmp_path / "absent.csv"), "absent.csv"),
    ]:
        run = cli("link", *arguments, "-o", tmp_path / "out")
        assert (run.status, run.err.count("\n")) == (2, 1)
        assert message in run.err
        assert not (tmp_path / "out").exists()


def test_the_demo_sets_what_it_recovers_beside_the_truth(tmp_path):
    assert "first for 20 of 20 compounds, with the right formula for 20" in demo(tmp_path).summary
    recovery = pd.read_csv(tmp_path / "recovery.csv")
    assert recovery["formula"].tolist() == recovery["true_formula"].tolist()


def test_raw_runs_are_deconvoluted_and_so_may_their_folders_be(cli, pair, tmp_path):
    raw = [tmp_path / "ei.mzML", tmp_path / "ci.mzML"]
    for run, path in zip((pair.ei_raw, pair.ci_raw), raw, strict=True):
        io.write_mzml(run, path)
    assert cli("deconvolve", raw[0], "-o", tmp_path / "ei", "--no-report").status == 0
    for ei in (raw[0], tmp_path / "ei"):
        assert cli("link", ei, raw[1], "-o", tmp_path / "out", "--no-report").status == 0
        assert len(set(first_formulas(tmp_path / "out")) & set(pair.truth["formula"])) >= 16


def test_an_ei_run_may_come_alone(cli, files, tmp_path):
    assert cli("link", files[0], "--ei-only", "-o", tmp_path / "out", "--no-report").status == 0
    assert "C8H14ClN5" in set(pd.read_csv(tmp_path / "out/molecules.csv")["formula"])
