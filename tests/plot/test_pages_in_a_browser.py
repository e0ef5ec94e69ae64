"""Each kind of report, used in headless Chromium as an analyst would use it."""

import dataclasses
import itertools

import numpy as np
import pytest

from mzkern import Formula, plot, simulate
from mzkern.annotation import rank_formulas
from mzkern.plot.page import Explorer
from mzkern.signals import IonTraces, PeakList
from mzkern.workflows import ambient, chromatography, link, mobility, sims, unmix
from reference import browser
from reference.ambient_runs import peak, run_of

pytestmark = [
    pytest.mark.whole_process,
    pytest.mark.skipif(
        not (browser.CHROMIUM and browser.DRIVER),
        reason="needs Debian's chromium and chromium-driver",
    ),
]

MARKUP = "</script><img src=x onerror=alert(1)><b>bold</b>"
ACIDS = ["C16H31O2", "C18H35O2", "C18H29O3S"]


@pytest.fixture(scope="module")
def driver():
    with browser.start_browser() as started:
        yield started


@pytest.fixture
def show(driver, tmp_path):
    """Open a report. Afterwards it must be free of errors, requests and the user's markup."""
    pages = []

    def opened(report):
        report.add_warnings([MARKUP])
        report.write(tmp_path)
        pages.append(browser.Page(driver, tmp_path / "report.html"))
        return pages[0]

    yield opened
    (page,) = pages
    page.draw_everything()
    assert all(plot.find_elements("css selector", "svg") for plot in page.all(".plot"))
    assert page.text(".warnings") == MARKUP
    assert not page.all("img") and "bold" not in page.text("b, tspan[style]").split("\n")
    assert page.complaints() == []


def zooms(chart):
    (left, right), (low, high) = chart.x_range, chart.zoom()
    return left < low < high < right


def test_ambient(show):
    rates = {202.0863: 1e5 * peak(40), 219.1128: 4e4 * peak(40), 300.2222: 1e4 * peak(50)}
    result = ambient.analyse(run_of({**rates, 149.0233: 1e5}))
    page = show(plot.ambient.report(result, title=MARKUP, figures=False))
    assert page.text("h1") == MARKUP
    assert "Of 4 ions, 1 is background" in page.text(".answer")
    assert {"--reference", "--blank"} <= set(page.text(".choices code").split())

    groups = page.explorer()
    assert [row["group"] for row in groups.search(mz="219,11").rows()] == ["1"]
    assert [row["mz"] for row in groups.search(time="45-55").rows()] == ["300.2222"]
    assert "Group 2" in groups.chosen
    groups.search().choose(0)
    assert "[M+NH4]+" in groups.chart().hover(219.1128, result.groups[0].spectrum.intensity[1])
    assert zooms(groups.chart())
    groups.chart(1)
    groups.all(".chosen input[type=checkbox]")[0].click()
    assert groups.chart(1).get("plot.layout.yaxis.type") == "log"
    assert "background" in page.explorer(1).search(mz="149.02").chosen


def test_formulas(show):
    mz = [Formula(ion, -1).mz for ion in ACIDS]
    peaks = PeakList([*mz, mz[0] + 1.003355], [100, 90, 80, 17], [MARKUP, "", "", ""])
    table = show(plot.annotation.report(rank_formulas(peaks, "C H O S0-1", charge=-1))).explorer()
    assert table.rows()[0]["label"] == MARKUP
    table.sort_by("mz")
    table.sort_by("mz")
    assert [row["formula"] for row in table.rows()[:2]] == ACIDS[:0:-1]
    assert table.search(probability="1.1").rows() == []
    assert table.search(text="c16h31").rows()[0]["formula"] == ACIDS[0]
    measured, calculated = table.chart().get("plot.data.map((trace) => trace.customdata)")
    assert measured[::3] == pytest.approx([100, 17])
    assert pytest.approx(sorted(calculated[::3])[1], abs=0.1) == -17.3
    assert zooms(table.chart())


def test_sims_image(show):
    pixels = np.array([[0, 0], [1, 0], [2, 0], [0, 1], [1, 1], [2, 1]])
    mz = [Formula(ion, -1).mz for ion in ACIDS]
    image = IonTraces(mz, range(6), np.outer(range(6), [1, 2, 50]), pixels=pixels)
    result = sims.analyse(
        image, charge=-1, classes=["sulfonates", f"{MARKUP}: C H O"], components=1
    )
    page = show(plot.sims.report(result, figures=False))
    classes = page.explorer()
    classes.choose(1)
    assert MARKUP in classes.chosen
    rows = classes.chart(1).get("plot.data[0].z.map((row) => Array.from(row))")
    assert rows == [[0, 3, 6], [9, 12, 15]]
    assert zooms(classes.chart())
    assert [row["formula"] for row in page.explorer(1).search(mz="255.23").rows()] == [ACIDS[0]]


def test_sims_comparison(show):
    mz = [Formula(ion, -1).mz for ion in ACIDS]
    samples = {
        name: sims.analyse(PeakList(mz, heights), charge=-1, classes=["acids"])
        for name, heights in {MARKUP: [1, 1, 2], "other": [3, 1, 0.0]}.items()
    }
    tables = {"table": sims.compare(samples), "formulas": sims.compare_formulas(samples)}
    table = show(plot.sims.comparison_report(**tables, figures=False)).explorer()
    table.search(text=ACIDS[0]).choose(0)
    assert table.chart().get("Array.from(plot.data[0].y)") == [0.25, 0.75]
    assert "<b>bold</b>" in table.chart().get("plot.querySelector('.xaxislayer-above').textContent")
    assert zooms(table.chart())


def test_link(show):
    pair = simulate.gc_run_pair()
    names = pair.truth.set_index("ei_id")["compound"].replace("caffeine", MARKUP)
    ei = pair.ei.to_frame()
    links = link.link_spectra(ei.assign(pcgroup=ei["pcgroup"].map(names)), pair.ci)
    table = show(plot.link.report(links)).explorer()
    assert len(table.rows()) == 20
    assert "dimethoate" in table.search(mz="230.007").chosen
    assert "C5H13NO3PS2" in table.chosen
    boxes = table.chart().label_boxes()
    assert "C3H5NS" in dict(boxes)
    for (_, one), (_, other) in itertools.combinations(boxes, 2):
        across = min(one["right"], other["right"]) - max(one["left"], other["left"])
        assert (
            across <= 0 or min(one["bottom"], other["bottom"]) - max(one["top"], other["top"]) <= 1
        )
    assert zooms(table.chart())
    assert "dibutyl phthalate" in table.search(mz="149,023").chosen
    assert MARKUP in table.search(text="C8H10N4O2").chosen
    assert (table.search(mz="900").rows(), table.chosen) == ([], "")
    table.search()


def test_mobility(show):
    truth = simulate.mobility_mixture(seed=0)
    result = mobility.resolve(truth.traces, low_energy=truth.low_energy)
    validation = mobility.validate(result, {MARKUP: truth.pure(0)})
    table = show(plot.mobility.report(result, validation, figures=False)).explorer()
    apex = result.components[-1].apex
    assert table.search(time=f"{apex:.3f}").rows()[0]["component"] == str(len(result.components))
    table.choose(0)
    measured, fitted, _, residual = table.chart(1).get(
        "plot.data.map((each) => Array.from(each.y))"
    )
    np.testing.assert_allclose(np.subtract(measured, fitted), residual, atol=1e-6 * max(fitted))
    assert max(fitted) == pytest.approx(result.profiles[:, -1].max(), rel=1e-6)
    assert zooms(table.chart(1))


def test_a_long_table_scrolls_to_its_end(show):
    report = plot.Report("many rows")
    titles = [f"row {number}" for number in range(5000)]
    report.add_html(Explorer("rows", {"name": titles}, titles, [], first=2500).markup())
    page = show(report)
    table = page.explorer()
    assert page.text("[aria-selected=true]") == table.chosen == "row 2500"
    page.driver.execute_script("arguments[0].scrollTop = 1e9", table.all(".rows")[0])
    browser.wait(page.driver, lambda: table.rows()[-1] == {"name": "row 4999"})
    table.choose(-1)
    assert table.chosen == "row 4999"


def test_unmix(show):
    traces = simulate.coelution(seed=0).traces
    result = unmix.unmix(dataclasses.replace(traces, labels=(MARKUP,) * len(traces.mz)))
    page = show(plot.unmixing.report(result, figures=False))
    assert "4 estimated" in page.text(".choices")
    table = page.explorer()
    apex = result.axis[result.profiles[:, 2].argmax()]
    assert [row["component"] for row in table.search(time=f"{apex:.1f}").rows()] == ["3"]
    table.choose(0)
    assert "scree" in page.text("figcaption")
    assert zooms(table.chart(1))


@pytest.fixture(scope="module")
def runs():
    made = (simulate.chromatographic_run(seed=1, replicate=n, compounds=30) for n in range(2))
    return [chromatography.deconvolve(each.run) for each in made]


def test_compounds(show, runs):
    compounds = runs[0]
    table = show(plot.chromatography.report(compounds, figures=False)).explorer()
    place = int(np.argsort(compounds.height)[-3])
    found = table.search(
        mz=f"{compounds.base_peak_mz[place]:.4f}", time=f"{compounds.apex[place]:.0f}"
    )
    assert [row["compound"] for row in found.rows()] == [str(place + 1)]
    table.choose(0)
    measured = table.chart(1).get("Array.from(plot.data[0].y)")
    np.testing.assert_allclose(measured, compounds.measured(place, 1).intensity[:, 0], rtol=1e-6)
    assert zooms(table.chart(1))


def test_study(show, runs):
    study = chromatography.align(dict(zip([MARKUP, "second"], runs, strict=True)))
    table = show(plot.chromatography.study_report(study, figures=False)).explorer()
    place = int(np.flatnonzero(~study.filled.any(axis=1))[0])
    table.search(mz=f"{study.base_peak_mz[place]:.4f}", time=f"{study.apex[place]:.0f}").choose(0)
    areas = table.chart(1).get("Array.from(plot.data[0].y)")
    np.testing.assert_allclose(areas, study.areas[place], rtol=1e-6)
    assert zooms(table.chart())
