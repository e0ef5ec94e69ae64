"""The two commands that a new user runs first."""

import json

import mzkern


def test_the_demo_runs_every_workflow_beside_its_truth(cli, tmp_path):
    result = cli("demo", "-o", tmp_path)
    assert (result.status, result.err) == (0, "")
    assert result.out.startswith("All data below is simulated")
    folders = sorted(tmp_path.iterdir())
    assert [folder.name for folder in folders] == ["ambient", "link", "mobility", "sims", "unmix"]
    for folder in folders:
        outputs = json.loads((folder / "settings.json").read_text())["outputs"]
        assert {"recovery.csv", "report.html"} <= set(outputs)
        assert "simulated" in (folder / "report.html").read_text(encoding="utf-8").lower()


def test_info_names_the_instruction_set_in_use(cli, isa):
    out = cli("info").out
    assert f"instruction set: {isa} " in out
    assert f"version: {mzkern.__version__}" in out
