"""What version 0.1 wrote still opens, and counts as mzkern's own."""

import json
import os
import tarfile
from pathlib import Path

import numpy as np
import pytest

import mzkern
from mzkern import cluster, io
from mzkern.workflows import sims
from reference.folders import backups

SIMS = ("--charge", -1, "--class", "mine: @mine.csv", "--class", "acids", "--no-report")


@pytest.fixture(autouse=True)
def unpacked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with tarfile.open(Path(__file__).with_name("version_0.1.tar.gz")) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(tmp_path)
    for path in [*tmp_path.rglob("*.json"), *tmp_path.rglob("*.toml")]:
        path.write_text(path.read_text().replace("/study", tmp_path.resolve().as_posix()))
        os.utime(path, (0, 0))


def test_stores_read_as_their_sources():
    table = io.read_traces("table.csv")
    for store in ("table.zarr", "run.zarr"):
        np.testing.assert_array_equal(io.read_traces(store).intensity, table.intensity)
        np.testing.assert_array_equal(cluster.open_store(store).compute(), table.intensity)
    scans = list(io.read_run("run.zarr"))
    np.testing.assert_array_equal([scan.intensity for scan in scans], table.intensity)
    assert [scan.time for scan in scans] == table.axis.tolist()
    assert io.read_peaks("a.zarr").mz.tolist() == [255.2330, 283.2643, 96.9601]
    assert [(s.name, s.mz.tolist()) for s in io.read_spectra("library.zarr")] == [("a", [50, 60])]


def test_a_store_is_replaced_unless_it_was_added_to():
    for store in ("table.zarr", "run.zarr"):
        io.convert("table.csv", store)
    assert backups() == []
    Path("a.zarr/notes.txt").write_text("mine")
    os.utime("a.zarr/notes.txt", (0, 0))
    with pytest.warns(mzkern.MzkernWarning, match="kept as"):
        io.convert("a.txt", "a.zarr")
    assert Path("a.backup-1.zarr/notes.txt").read_text() == "mine"


@pytest.mark.filterwarnings("ignore::mzkern.MzkernWarning")
@pytest.mark.parametrize(
    ("name", "method", "settings"),
    [
        ("frobenius", "nmf", {}),
        ("poisson", "nmf", {"loss": "poisson"}),
        ("gaps", "nmf", {}),
        ("mcr", "mcr_als", {"unimodal": [0], "weights": "poisson"}),
    ],
)
def test_a_fit_goes_on_from_its_checkpoint(name, method, settings):
    data = io.read_traces("table.csv").intensity.astype(float)
    data[3, 2] = np.nan if name == "gaps" else data[3, 2]
    iterations = []
    settings = {"max_iter": 60, "tol": 0, **settings}
    fit = getattr(cluster, method)(
        data, 2, checkpoint=f"{name}.npz", callback=iterations.append, **settings
    )
    assert iterations == list(range(4, 61))
    anew = getattr(mzkern, method)(data, 2, **settings)
    assert fit.lack_of_fit == pytest.approx(anew.lack_of_fit, rel=0.02)


@pytest.mark.filterwarnings("ignore::mzkern.MzkernWarning")
def test_a_fit_that_took_a_gap_for_zero_is_not_returned_as_converged():
    data = io.read_traces("table.csv").intensity.astype(float)
    data[3, 2] = np.nan
    fit = cluster.nmf(data, 2, checkpoint="converged.npz")
    assert fit.lack_of_fit == pytest.approx(mzkern.nmf(data, 2).lack_of_fit, rel=0.02)


def test_a_recipe_runs(cli):
    recipe = sims.recipe_from_dict(io.read_recipe("sims/a/recipe.toml"))
    assert (recipe.charge, recipe.class_names, recipe.decoys) == (-1, ("mine", "acids"), 10)
    result = cli("sims", "a.txt", "--recipe", "sims/a/recipe.toml", "--no-report", "-o", "again")
    assert result.status == 0, result.err
    assert "C16H31O2" in Path("again/assignments.csv").read_text()


def test_unchanged_outputs_are_replaced_and_edited_ones_kept(cli):
    with Path("unmix/spectra.csv").open("a") as stream:
        stream.write("my note\n")
    assert cli("unmix", "table.csv", "-k", 1, "--no-report", "-o", "unmix").status == 0
    assert backups() == ["unmix/spectra.backup-1.csv"]
    assert Path(backups()[0]).read_text().endswith("my note\n")
    assert json.loads(Path("unmix/settings.json").read_text())["automatic"]["components"] == 1


@pytest.mark.parametrize("edited", [False, True])
def test_a_batch_keeps_its_subfolders_and_its_unrecorded_comparison(cli, edited):
    table = Path("sims/comparison.csv")
    table.write_text(table.read_text().replace("1700.0", "1701.0" if edited else "1700.0"))
    Path("a.txt").write_text("255.2330 5\n")
    assert "2 done" in cli("sims", "a.txt", "b.txt", *SIMS, "-o", "sims").out
    assert sorted(path.name for path in Path("sims").iterdir() if path.is_dir()) == ["a", "b"]
    assert backups() == ["sims/comparison.backup-1.csv"] * edited
