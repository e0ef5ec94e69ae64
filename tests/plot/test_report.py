"""What a page holds, as far as that shows without a browser."""

import html
import re

import numpy as np
import pytest

from mzkern import Factorization, io, plot, simulate
from mzkern.cli.commands import load_command
from mzkern.plot.page import sticks_by_row, traces_by_row
from mzkern.workflows.unmix import Unmixing


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    from mzkern.cli import main

    folder = tmp_path_factory.mktemp("demo")
    with pytest.raises(SystemExit, match="0"):
        main(["demo", "--no-figures", "-o", str(folder)])
    return folder


@pytest.mark.parametrize("name", ["ambient", "deconvolve", "link", "mobility", "sims", "unmix"])
def test_each_option_that_a_page_names_exists(demo, name):
    page = (demo / name / "report.html").read_text(encoding="utf-8")
    named = re.findall("<code>(.*?)</code>", re.search('<ul class="choices">.*?</ul>', page)[0])
    flags = {flag for each in load_command(name).params for flag in each.opts + each.secondary_opts}
    assert named and set(named) <= flags


def test_a_page_has_its_warnings_and_tables_without_the_plot_extra(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("mzkern.cli._reports.is_installed", lambda module: False)
    monkeypatch.setattr("mzkern.plot.page._report.find_spec", lambda module: None)
    io.write_traces(simulate.coelution().traces, tmp_path / "run.csv")
    assert cli("unmix", tmp_path / "run.csv", "-o", tmp_path / "out", "--max-iter", 1).status == 0
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    warnings = html.unescape(re.search('<ul class="warnings">.*?</ul>', page)[0])
    assert "max_iter=1" in warnings and "'plot' extra" in warnings
    assert "<th>typical_ions</th>" in page and len(page) < 200_000
    assert not list(tmp_path.rglob("*.png"))


def test_a_capped_estimate_is_stated():
    fit = Factorization(np.eye(12), np.eye(12), 1.0, 5, True)
    result = Unmixing(fit, 50.0 + np.arange(12), np.arange(12.0), "time (s)", rank=176)
    page = plot.unmixing.report(result, figures=False).to_html()
    assert "176 estimated, of which 12 are fitted" in page


def test_a_large_image_gives_a_small_page():
    rng, pixels = np.random.default_rng(0), np.indices((512, 512)).reshape(2, -1).T
    fit = Factorization(rng.random((len(pixels), 12)), rng.random((12, 200)), 1.0, 5, True)
    result = Unmixing(fit, 50.0 + np.arange(200), np.arange(len(pixels)), "pixel", pixels=pixels)
    assert len(plot.unmixing.report(result, figures=False).to_html()) < 15e6


def test_past_the_budget_only_the_longest_spectra_lose_peaks(monkeypatch):
    monkeypatch.setattr("mzkern.plot.page._series._MOST_STICKS", 5)
    row, heights = np.array([0, 0, 1, 1, 1, 1, 1]), np.array([1.0, 2, 5, 1, 4, 2, 3])
    x = sticks_by_row(row, np.arange(7.0), heights, 3).x
    assert [x.values[a:b].tolist() for a, b in zip(x.starts, x.stops, strict=True)] == [
        [0, 1],
        [2, 4, 6],
        [],
    ]


def test_past_the_budget_scans_are_averaged(monkeypatch):
    monkeypatch.setattr("mzkern.plot.page._series._MOST_TRACE_POINTS", 3)
    axis, values = traces_by_row(np.arange(5.0), np.array([[1.0], [3], [5], [9], [4]]))
    assert (axis.tolist(), values.values.tolist()) == ([0.5, 2.5, 4], [2, 7, 4])


def test_formula_writes_its_page_with_its_warnings(cli, tmp_path):
    peaks, page = tmp_path / "peaks.csv", tmp_path / "page.html"
    peaks.write_text("mz,intensity\n180.06339,100\n")
    done = cli("formula", peaks, "--elements", "C H O", "--report", page)
    assert done.status == 0 and "C6H12O6" in done.out
    text = page.read_text(encoding="utf-8")
    assert "<td>C6H12O6</td>" in text and "<li>with no --charge" in text
    assert cli("formula", peaks, "--elements", "C H O", "--report", peaks).status == 2
    assert peaks.read_text().startswith("mz,intensity")
