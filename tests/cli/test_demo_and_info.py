"""The two commands that a new user runs first."""

import json
import subprocess
import sys

import pytest

import mzkern


def test_the_demo_runs_every_workflow_beside_its_truth(cli, tmp_path):
    result = cli("demo", "-o", tmp_path)
    assert (result.status, result.err) == (0, "")
    assert result.out.startswith("All data below is simulated")
    workflows = ["ambient", "deconvolve", "link", "mobility", "sims", "unmix"]
    folders = sorted(tmp_path.iterdir())
    assert [folder.name for folder in folders] == workflows
    for folder in folders:
        outputs = json.loads((folder / "settings.json").read_text())["outputs"]
        assert {"recovery.csv", "report.html"} <= set(outputs)
        assert "simulated" in (folder / "report.html").read_text(encoding="utf-8").lower()


def test_info_names_the_instruction_set_in_use(cli, isa):
    out = cli("info").out
    assert f"instruction set: {isa} " in out
    assert f"version: {mzkern.__version__}" in out


@pytest.mark.whole_process
def test_without_figures_no_drawing_library_is_imported(tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "mzkern", "demo", "--no-figures"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "mzkern.plot" in done.stderr
    assert "matplotlib" not in done.stderr and "plotly" not in done.stderr
    assert len(list(tmp_path.rglob("report.html"))) == 6
    assert not list(tmp_path.rglob("*.png"))
