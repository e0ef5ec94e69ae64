"""No command replaces a file that it reads, or loses one that is not its own."""

import dataclasses
import json
import os
import sys
from pathlib import Path

import pytest

from mzkern import io
from mzkern.cli._batch import Batch, run_batch
from mzkern.cli._job import Job, Outcome
from mzkern.cli._output_names import names_across_inputs, names_for_one_input
from reference.folders import PEAKS, backups, contents, put, put_matrix

UNMIX = ("unmix", "-k", 1, "--no-report")
SIMS = ("sims", "--charge", -1, "--class", "acids", "--no-report")
FORMULA = ("formula", "--elements", "C H O2-2", "--charge", -1)
CLASS_TABLE = "formula,name\nC16H32O2,palmitic acid\n"
CALIBRANTS = "255.23295\n283.26425\n227.20165\n"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    put("a.csv", PEAKS)
    put_matrix("m.csv")


@pytest.mark.parametrize(
    ("files", "arguments"),
    [
        ({"classes.csv": CLASS_TABLE}, [*SIMS, "a.csv", "--class", "mine: @classes.csv"]),
        ({"calibration.csv": CALIBRANTS}, [*SIMS, "a.csv", "--recalibrate", "calibration.csv"]),
        ({"recipe.toml": "charge = -1\n"}, [*SIMS, "a.csv", "--recipe", "recipe.toml"]),
        (
            {"classes.csv": CLASS_TABLE, "r.toml": '[[class]]\nname="m"\ntable="classes.csv"'},
            ["sims", "a.csv", "--charge", -1, "--recipe", "r.toml"],
        ),
        (
            {"calibration.csv": CALIBRANTS, "r.toml": 'recalibrate = "calibration.csv"'},
            [*SIMS, "a.csv", "--recipe", "r.toml"],
        ),
        ({"spectra.csv": PEAKS}, ["mobility", "m.csv", "--reference", "spectra.csv"]),
        ({"spectra.csv": PEAKS}, [*UNMIX, "m.csv", "--fixed-spectra", "spectra.csv"]),
        ({"comparison.csv": PEAKS}, [*SIMS, "a.csv", "comparison.csv"]),
        ({"a/unassigned.csv": PEAKS}, [*SIMS, "a.csv", "a/unassigned.csv"]),
        ({"settings.json": PEAKS}, [*SIMS, "settings.json"]),
    ],
)
def test_a_file_that_is_read_is_refused_before_any_work(cli, monkeypatch, files, arguments):
    for name, text in files.items():
        put(name, text)
    monkeypatch.setattr(Job, "run", lambda job: pytest.fail("the work began"))
    before = contents()
    result = cli(*arguments, "-o", ".")
    assert (result.status, "would overwrite this input" in result.err) == (2, True)
    assert contents() == before


def test_the_names_that_are_checked_first_are_those_that_are_written(cli):
    def written(folder):
        return {path.name for path in Path(folder).iterdir() if path.is_file()}

    cli(*UNMIX, "m.csv", "-o", "unmix")
    cli(*SIMS, "a.csv", put("b.csv", PEAKS), "-o", "sims")
    assert written("unmix") == set(names_for_one_input("unmix", {}))
    assert written("sims/a") == set(names_for_one_input("sims", {}))
    assert written("sims") == set(names_across_inputs("sims"))


def test_an_input_is_known_through_a_link(cli):
    Path("link.csv").symlink_to(put_matrix("out/profiles.csv"))
    assert "would overwrite this input" in cli(*UNMIX, "link.csv", "-o", "out").err


@dataclasses.dataclass(frozen=True)
class Nested:
    files: tuple[Path, ...]


def write_unforeseen_name(path, *, folder, setting):
    if isinstance(setting, str):
        io.read_peaks(setting)
    put(folder / "first.csv", "new")
    put(folder / "unforeseen.csv", "new")
    return Outcome("done")


@pytest.mark.parametrize("setting", [{"x": [Nested((Path("unforeseen.csv"),))]}, "unforeseen.csv"])
def test_a_name_that_only_the_work_shows_is_still_refused(setting):
    put("unforeseen.csv", PEAKS)
    before = contents()
    with pytest.raises(ValueError, match="would overwrite this input"):
        run_batch(
            "x", write_unforeseen_name, [Path("a.csv")], Path(), {"setting": setting}, Batch()
        )
    assert contents() == before


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("spectra.csv", "mine"),
        ("settings.json", '{"editor": "vim"}'),
        ("settings.json", '{"format_version": 3, "outputs": ["notes.txt"], "colour": "red"}'),
    ],
)
def test_a_file_of_the_user_is_kept(cli, name, text):
    put("notes.txt", "notes")
    put(name, text)
    result = cli(*UNMIX, "m.csv", "-o", ".")
    assert result.status == 0
    assert Path(name.replace(".", ".backup-1.")).read_text() == text
    assert f"kept as {name.replace('.', '.backup-1.')}" in result.err
    assert Path("notes.txt").read_text() == "notes"


@pytest.mark.parametrize("name", ["spectra.csv", "settings.json"])
@pytest.mark.parametrize("then", [(*UNMIX, "m.csv"), (*SIMS, "a.csv")])
def test_an_edited_output_is_kept(cli, name, then):
    cli(*UNMIX, "m.csv", "-o", "out")
    path = Path("out", name)
    times, edited = path.stat(), path.read_text().replace("1", "2", 1)
    path.write_text(edited)
    os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))
    assert "has changed since" in cli(*then, "-o", "out").err
    assert [Path(backup).read_text() for backup in backups()] == [edited]


def test_backups_never_replace_each_other(cli):
    for text in ("first", "second"):
        put("spectra.csv", text)
        cli(*UNMIX, "m.csv", "-o", ".")
    assert [Path(name).read_text() for name in backups()] == ["first", "second"]


def test_unchanged_outputs_are_replaced_in_silence(cli):
    cli(*SIMS, "a.csv", "-o", "out")
    cli(*UNMIX, "m.csv", "-o", "out")
    assert "kept as" not in cli(*UNMIX, put_matrix("m.csv", seed=1), "-o", "out").err
    record = json.loads(Path("out/settings.json").read_text())
    assert {path.name for path in Path("out").iterdir()} == {*record["outputs"], "settings.json"}


def test_a_link_in_the_place_of_an_output_is_not_followed(cli):
    cli(*UNMIX, "m.csv", "-o", "out")
    Path("out/spectra.csv").unlink()
    Path("out/spectra.csv").symlink_to(put("out/mine.csv", "mine").absolute())
    assert cli(*UNMIX, "m.csv", "-o", "out").status == 0
    assert Path("out/mine.csv").read_text() == "mine"


def test_an_earlier_output_that_is_now_read_stays(cli):
    cli(*SIMS, "a.csv", "-o", "out")
    before = Path("out/assignments.csv").read_bytes()
    run_batch(
        "x",
        write_unforeseen_name,
        [Path("out/assignments.csv")],
        Path("out"),
        {"setting": 0},
        Batch(),
    )
    assert Path("out/assignments.csv").read_bytes() == before
    assert not Path("out/classes.csv").exists()


@pytest.mark.parametrize("target", ["a.csv", "calibrants.txt"])
def test_formula_does_not_replace_what_it_reads(cli, target):
    put("calibrants.txt", CALIBRANTS)
    before = contents()
    result = cli(*FORMULA, "a.csv", "--recalibrate", "calibrants.txt", "-o", target)
    assert (result.status, contents()) == (2, before)


@pytest.mark.parametrize("has_attributes", [True, False])
def test_formula_replaces_only_its_own_file(cli, monkeypatch, has_attributes):
    if not has_attributes:
        monkeypatch.setattr("mzkern.cli._output.sys", type("Other", (), {"platform": "darwin"}))
    put("found.csv", "mine")
    for mz in (255.2330, 283.2643):
        assert cli(*FORMULA, mz, "-o", "found.csv").status == 0
    assert [Path(name).read_text() for name in backups()] == ["mine"]
    edited = put("found.csv", Path("found.csv").read_text() + "a note").read_text()
    assert "has changed since" in cli(*FORMULA, 255.2330, "-o", "found.csv").err
    assert [Path(name).read_text() for name in backups()] == ["mine", edited]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems allow no such name")
def test_a_file_name_in_latin_1(cli):
    name = os.fsdecode("5 µg.csv".encode("latin-1"))
    put(name, PEAKS)
    for expected in ("2 done", "2 skipped"):
        result = cli("sims", "--charge", -1, "--class", "acids", name, "a.csv", "-o", "out")
        assert (result.status, expected in result.out) == (0, True), result.err
    assert "5 µg" in Path("out/comparison.csv").read_text(encoding="utf-8")
    assert "5 µg.csv" in cli(*FORMULA, name, "a.csv").out
    assert cli("convert", name, "peaks.zarr").status == 0
    assert len(io.read_peaks("peaks.zarr")) == 3


@pytest.mark.parametrize("label", ["-CH3", "+Na", "=O", "'tis"])
def test_a_label_that_is_guarded_from_spreadsheets_reads_back(label):
    io.write_table({"mz": [15.02], "intensity": [1.0], "label": [label]}, "labelled.csv")
    assert io.read_peaks("labelled.csv").labels == (label,)
