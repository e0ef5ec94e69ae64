"""A rerun skips only what is really finished, and runs that share a folder leave each other be."""

import errno
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from mzkern import io
from mzkern.cli._batch import Batch, run_batch
from mzkern.cli._job import Outcome
from mzkern.cli._output import staged_folder
from mzkern.cli._subfolders import claimed_subfolders
from reference.folders import PEAKS, backups, contents, put, put_matrix

UNMIX = ("unmix", "-k", 1, "--no-report", "-o", "out")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def batch():
    """Run a command that copies its inputs' names, and return what it worked on."""
    calls = []

    def analyse(path, *, folder, **_):
        calls.append(path.as_posix())
        if path.name == "bad":
            raise ValueError("bad")
        put(folder / "name.txt", path.as_posix())
        return Outcome("done")

    def combine(*results, folder, **_):
        calls.append("table")
        put(folder / "samples.csv", " ".join(result.name for result in results))
        return Outcome("combined")

    def run(*names, settings=None, **options):
        calls.clear()
        paths = [Path(name) for name in names]
        arguments = (paths, Path("out"), settings or {}, Batch(**options))
        run_batch("ambient", analyse, *arguments, combine=combine)
        return calls

    return run


def overwrite_keeping_size_and_time(path):
    before = path.stat()
    while path.stat().st_ctime_ns == before.st_ctime_ns:  # the clock moves in ticks
        path.write_bytes(b"x" * before.st_size)
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize(
    ("given", "changed"),
    [
        ("a.csv", "a.csv"),
        ("a.imzML", "a.ibd"),
        ("a.imzML.gz", "a.ibd"),
        ("a.zarr", "a.zarr/intensity/c.0.0"),
        ("a.d", "a.d/AcqData/MSScan.bin"),
    ],
)
def test_a_change_in_any_part_of_an_input_is_seen(batch, given, changed):
    for name in (changed, "b.csv", *[given] * (not changed.startswith(given))):
        put(name, "data")
    assert batch(given, "b.csv") == [given, "b.csv", "table"]
    assert batch(given, "b.csv") == []
    overwrite_keeping_size_and_time(Path(changed))
    assert batch(given, "b.csv") == [given, "table"]


def test_a_change_in_a_file_of_the_settings_is_seen(batch):
    settings = {"blanks": (put("blank.csv", "data"),)}
    batch(put("a", "1"), put("b", "2"), settings=settings)
    assert batch("a", "b", settings=settings) == []
    put("blank.csv", "other")
    assert batch("a", "b", settings=settings) == ["a", "b", "table"]


def test_a_change_in_a_table_that_a_recipe_names_is_seen(cli):
    put("r.toml", 'charge = -1\n[[class]]\nname = "mine"\ntable = "mine.csv"\n')
    run = ("sims", put("a.csv", PEAKS), put("b.csv", PEAKS), "--recipe", "r.toml", "--no-report")
    for formula, expected in (("C16H32O2", "2 done"), ("C16H32O2", "0 done"), ("CH4", "2 done")):
        put("mine.csv", f"formula\n{formula}\n")
        assert expected in cli(*run, "-o", "out").out


def test_an_emptied_output_is_redone(batch):
    batch(put("a", "1"), put("b", "2"))
    put("out/b/name.txt", "")
    assert batch("a", "b") == ["b", "table"]
    assert Path("out/b/name.txt").read_text() == "b"


def test_one_more_file_redoes_that_and_the_table(batch):
    batch(put("a", "1"), put("b", "2"))
    assert batch("a", put("c", "3"), "b") == ["c", "table"]
    assert Path("out/samples.csv").read_text() == "a c b"
    assert batch("a", "c") == ["table"]
    assert backups() == []


def test_the_table_leaves_out_what_failed(batch):
    with pytest.raises(RuntimeError) as stop:
        batch(put("a", "1"), put("bad", "2"), put("c", "3"))
    assert stop.value.exit_code == 2
    assert Path("out/samples.csv").read_text() == "a c"


def test_results_inside_a_store_do_not_make_it_another(cli):
    io.convert(put_matrix("a.csv"), "a.zarr")
    run = ("unmix", "a.zarr", "-k", 1, "--no-report", "--subfolder", "-o", "a.zarr/results")
    assert ["1 done" in cli(*run).out for _ in range(2)] == [True, False]


def test_a_file_of_the_same_name_gets_its_own_subfolder(batch):
    first, second, other = put("day1/blank.csv", "1"), put("day2/blank.csv", "2"), put("x", "3")
    batch(first, other)
    assert batch(second, other) == ["day2/blank.csv", "table"]
    assert Path("out/blank/name.txt").read_text() == "day1/blank.csv"
    assert batch(second, first) == ["table"]
    assert Path("out/samples.csv").read_text() == "day2_blank.csv blank"


def test_a_file_of_the_same_name_gets_its_own_store(cli):
    for day in (1, 2):
        cli("convert", put_matrix(f"day{day}/blank.csv", day), put_matrix(f"{day}.csv"), "out")
    for store, source in (("blank", "day1"), ("day2_blank.csv", "day2")):
        found, expected = map(io.read_traces, (f"out/{store}.zarr", f"{source}/blank.csv"))
        assert found.intensity.tolist() == expected.intensity.tolist()


def test_a_moved_input_keeps_its_subfolder(batch):
    batch(put("here/a", "1"), put("here/b", "2"))
    Path("here").rename("there")
    batch("there/a", "there/b")
    assert Path("out/samples.csv").read_text() == "a b"


def test_the_tasks_of_a_job_array_share_a_folder(cli):
    files = [put_matrix(name, seed) for seed, name in enumerate(["1/a.csv", "2/a.csv", "b.csv"])]
    with claimed_subfolders(Path("out"), [(files[0],)]) as (running,), staged_folder(running):
        assert [cli(*UNMIX, file, "--subfolder").status for file in files[1:]] == [0, 0]
    assert "1 done, 2 skipped" in cli(*UNMIX, *files).out
    assert sorted(os.listdir("out")) == ["1_a.csv", "2_a.csv", "b"]  # noqa: PTH208


def test_a_table_that_a_single_task_outdates_is_named(batch, capsys):
    batch(put("a", "1"), put("b", "2"))
    batch("a", subfolder=True)
    assert "out of date" not in capsys.readouterr().err
    assert batch(put("a", "other"), subfolder=True) == ["a"]
    assert "samples.csv is out of date" in capsys.readouterr().err


def test_a_second_run_in_a_folder_is_refused(cli):
    with staged_folder(Path("out")) as stage:
        put(stage / "table.csv", "first")
        second = cli(*UNMIX, put_matrix("a.csv"))
    assert second.status == 2
    assert f"another run (process {os.getpid()} " in second.err
    assert contents("out") == {"out/table.csv": b"first"}


@pytest.mark.skipif(sys.platform == "win32", reason="no flock here")
def test_without_locks_runs_still_leave_each_other_be(cli, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", unsupported)
    with staged_folder(Path("out")) as stage:
        put(stage / "table.csv", "first")
        assert cli(*UNMIX, put_matrix("a.csv")).status == 0
    assert contents("out") == {"out/table.csv": b"first"}


def test_a_run_whose_staging_folder_was_removed_fails():
    with (
        pytest.raises(OSError, match="removed the unfinished"),
        staged_folder(Path("out")) as stage,
    ):
        shutil.rmtree(stage)
        put(stage / "report.html", "only this")


STOPPED_RUN = """
import os, sys
from mzkern.cli import _job, main
_job.write_record = lambda *_, **__: os.kill(os.getpid(), int(sys.argv[1]))
main(sys.argv[2:])
"""


@pytest.mark.skipif(sys.platform == "win32", reason="no such signals here")
@pytest.mark.parametrize(("name", "status"), [("SIGKILL", -9), ("SIGTERM", 143)])
def test_a_stopped_run_does_not_block_the_next(cli, name, status):
    run = (*UNMIX, put_matrix("a.csv"), "--subfolder")
    arguments = map(str, (getattr(signal, name).value, *run))
    assert subprocess.run([sys.executable, "-c", STOPPED_RUN, *arguments]).returncode == status
    assert Path("out").exists() == (name == "SIGKILL")
    assert "1 done" in cli(*run).out
    assert [path.name for path in Path("out").iterdir()] == ["a"]
    assert list(Path("out").rglob(".*")) == []
