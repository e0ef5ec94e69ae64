"""What all commands share: whole outputs, the record, many inputs, and workers."""

import json

import numpy as np
import pytest

from mzkern import cluster, io
from mzkern.cli._batch import folder_names
from mzkern.cli._output import staged_folder
from mzkern.signals import IonTraces


@pytest.fixture
def tables(tmp_path):
    paths = [tmp_path / f"{name}.csv" for name in ("a", "b")]
    for seed, path in enumerate(paths):
        counts = np.random.default_rng(seed).poisson(50, (12, 5))
        io.write_traces(IonTraces(100.0 + np.arange(5), np.arange(12.0), counts), path)
    return paths


@pytest.fixture
def unmix(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(
        "mzkern.cli._reports.is_installed", lambda module: False
    )  # figures are slow
    return lambda *arguments: cli("unmix", *arguments, "-o", tmp_path / "out")


def test_the_record_says_what_was_done(unmix, tables, tmp_path):
    result = unmix(tables[0], "--components", 1)
    assert result.status == 0
    assert "'plot' extra" in result.err
    record = json.loads((tmp_path / "out" / "settings.json").read_text())
    assert (record["format_version"], record["command"]) == (1, "unmix")
    assert record["inputs"][0]["path"] == str(tables[0].resolve())
    written = {path.name for path in (tmp_path / "out").iterdir()}
    assert written == {*record["outputs"], "settings.json"} > {"profiles.csv", "spectra.csv"}


def test_a_failure_leaves_the_earlier_result_or_nothing(unmix, tables, tmp_path):
    failed = unmix(tables[0], "--components", 9)
    assert failed.status == 2
    assert failed.err.count("\n") == 1
    assert "a.csv" in failed.err
    assert not (tmp_path / "out").exists()
    unmix(tables[0], "--components", 1)
    before = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    assert unmix(tables[0], "--components", 9).status == 2
    assert {path: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before


def test_stale_outputs_go_and_other_files_stay(tmp_path):
    folder = tmp_path / "out"
    folder.mkdir()
    for path in (folder / "old.png", folder / "notes.txt", tmp_path / "outside.txt"):
        path.write_text("text")
    record = {"format_version": 1, "outputs": ["old.png", "../outside.txt"]}
    (folder / "settings.json").write_text(json.dumps(record))
    with staged_folder(folder) as stage:
        (stage / "new.png").write_text("text")
    assert {path.name for path in folder.iterdir()} == {"new.png", "notes.txt"}
    assert (tmp_path / "outside.txt").exists()


def test_an_input_is_never_overwritten(unmix, tables, tmp_path):
    (tmp_path / "out").mkdir()
    source = tables[0].rename(tmp_path / "out" / "profiles.csv")
    before = source.read_bytes()
    assert "would overwrite this input" in unmix(source, "--components", 1).err
    assert source.read_bytes() == before


def test_one_bad_file_does_not_stop_the_others(unmix, tables, tmp_path):
    (bad := tmp_path / "bad.csv").write_text("")
    result = unmix(tables[0], bad, tmp_path / "gone.csv", tables[1], "--components", 1)
    assert result.status == 2
    assert "2 done, 0 skipped as finished, 2 failed" in result.out
    assert all(name in result.out.splitlines()[-1] for name in ("bad.csv", "gone.csv"))
    assert {path.name for path in (tmp_path / "out").iterdir()} == {"a", "b"}


def test_a_rerun_does_only_what_changed(unmix, tables, tmp_path):
    def done(*more, components=1):
        return int(unmix(*tables, "--components", components, *more).out.splitlines()[-1][0])

    assert [done(), done(), done("--force")] == [2, 0, 2]
    tables[0].write_text(tables[0].read_text() + "\n")
    assert done() == 1
    (tmp_path / "out" / "b" / "spectra.csv").unlink()
    assert done() == 1
    assert done(components=2) == 2


def test_workers_give_the_same_files(cli, tables, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bad.csv").write_text("")
    arguments = ("unmix", "a.csv", "bad.csv", "b.csv", "--components", 1)
    results = {"here": cli(*arguments, "-o", "here")}
    results["local"] = cli(*arguments, "-o", "local", "--workers", 2)
    with cluster.connect(workers=1) as client:
        results["joined"] = cli(*arguments, "-o", "joined", "--scheduler", client.scheduler.address)
    for folder, result in results.items():
        assert result.status == 2
        assert "2 done, 0 skipped as finished, 1 failed: bad.csv" in result.out
        for name in ("a/spectra.csv", "b/profiles.csv"):
            assert (tmp_path / folder / name).read_text() == (tmp_path / "here" / name).read_text()


def test_formula_on_a_cluster_keeps_the_order_and_repeats_warnings(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bad.txt").write_text("")
    (tmp_path / "b.txt").write_text("283.2642 800\n")
    book = pytest.importorskip("openpyxl").Workbook()
    for sheet in (book.active, book.create_sheet("other")):
        sheet.append([255.2330, 9])
        sheet.append([227.2017, 5])
    book.save("a.xlsx")
    arguments = ("formula", "a.xlsx", "bad.txt", "b.txt", "--elements", "C H O2-2", "--charge", -1)
    here = cli(*arguments)
    with cluster.connect(workers=1) as client:
        there = cli(*arguments, "--scheduler", client.scheduler.address)
    assert (there.status, there.out) == (2, here.out)
    assert here.out.index("C16H31O2") < here.out.index("C18H35O2")
    assert "and not 'other'" in there.err


def test_workers_and_scheduler_exclude_each_other(unmix, tables):
    result = unmix(*tables, "--workers", 2, "--scheduler", "tcp://127.0.0.1:1")
    assert (result.status, "not both" in result.err) == (2, True)


def test_files_of_one_name_get_different_folders(tmp_path):
    names = ["x/run.mzML.gz", "y/Run.mzML", "z/x/run.mzML.gz", "other.csv"]
    folders = folder_names([tmp_path / name for name in names])
    assert folders == ["x_run.mzML.gz_1", "y_Run.mzML", "x_run.mzML.gz_3", "other"]


@pytest.mark.parametrize(
    ("command", "sources", "options", "table"),
    [
        ("ambient", ["ambient/ptr_breath.csv"], [], "ions.csv"),
        ("sims", ["sims/orbisims_peaks.txt"], ["--charge", -1], "assignments.csv"),
        ("link", ["gc/EI_spectra.csv", "gc/CI_spectra.csv"], [], "candidates.csv"),
        ("mobility", ["unmixing/peptides_mobility.npz"], ["--window", 110, 127], "profiles.csv"),
    ],
)
def test_a_store_serves_as_its_source(cli, data_dir, tmp_path, command, sources, options, table):
    files = [data_dir / source for source in sources]
    stores = [tmp_path / f"{file.stem}.zarr" for file in files]
    for file, store in zip(files, stores, strict=True):
        assert cli("convert", file, store).status == 0
    for folder, inputs in (("files", files), ("stores", stores)):
        result = cli(command, *inputs, *options, "--no-report", "-o", tmp_path / folder)
        assert result.status == 0, result.err
    assert (tmp_path / "stores" / table).read_text() == (tmp_path / "files" / table).read_text()
