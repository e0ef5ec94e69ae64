"""The examples of the README and the manual run, and their links lead somewhere."""

import re
from pathlib import Path

import pytest

from mzkern.cli.commands import COMMANDS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def blocks_of(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"))


def anchors_of(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text(encoding="utf-8"))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.filterwarnings("error::mzkern.ConvergenceWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks_of(page, "python")], ids=name_of)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    names = {"__name__": "__main__"}
    for block in blocks_of(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    assert any("mzkern" in str(getattr(value, "__module__", value)) for value in names.values())


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    prose = re.sub(r"(?s)```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"))
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)(?:#([^)]*))?\)", prose):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors_of(linked), f"{target}#{anchor}"


def test_the_slurm_settings_make_a_job_script():
    from dask_jobqueue.slurm import SLURMJob

    (script,) = blocks_of(ROOT / "docs" / "clusters.md", "py")
    settings = eval(f"dict({re.search(r'SLURMCluster[(](.*)[)]', script)[1]})")
    job = SLURMJob(scheduler="tcp://127.0.0.1:8786", **settings).job_script()
    assert "--cpus-per-task=8" in job
    assert "--nthreads 1" in job


@pytest.mark.whole_process
def test_the_notebook_shows_a_result_and_its_report(tmp_path, monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    notebook = nbformat.read(ROOT / "docs" / "tour.ipynb", 4)
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    table, report, formulas = (each.data["text/html"] for each in outputs if "data" in each)
    assert "base_peak_mz" in table and "probability" in formulas
    assert report.startswith("<iframe") and "signal above the baseline" in report
    assert (tmp_path / "spectra.msp").read_text().count("Num Peaks") > 20


@pytest.mark.parametrize("name", COMMANDS)
def test_each_help_ends_with_an_example(cli, name):
    ending = cli(name, "--help").out.split("\n\n")[-1]
    assert " ".join(ending.split()).startswith(f"Example: mzkern {name}")
