import html
import json
import re
import shutil
import subprocess
from xml.etree import ElementTree

import pytest

from mzkern.plot import _style
from mzkern.plot.link import alignment_svg, plot_alignment, plot_explained, report
from mzkern.simulate import gc_run_pair
from mzkern.workflows.link import link_spectra

MARKUP_NAME = "</script><b>caffeine</b>"

# Types into the search fields as a user would, and records what the page then shows.
DRIVER = """<script>
const seen = [];
for (const typed of %s) {
  for (const id of ["mz", "time", "name"]) {
    const field = document.getElementById(id);
    field.value = typed[id] ?? "";
    field.dispatchEvent(new Event("input"));
  }
  const rows = document.querySelectorAll("#matches tbody tr");
  rows[typed.click ?? 0]?.click();
  const text = (id) => document.getElementById(id).textContent;
  seen.push({ rows: rows.length, shown: !document.getElementById("detail").hidden,
              title: text("title"), spectrum: text("spectrum"), candidates: text("candidates") });
}
document.body.textContent = JSON.stringify(seen);
</script>"""


@pytest.fixture(scope="module")
def links():
    pair = gc_run_pair()
    names = pair.truth.set_index("ei_id")["compound"].replace("caffeine", MARKUP_NAME)
    table = pair.ei.to_frame()
    return link_spectra(table.assign(pcgroup=table["pcgroup"].map(names)), pair.ci)


@pytest.mark.whole_process
def test_spectra_can_be_looked_up_in_a_browser(links, tmp_path):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if browser is None:
        pytest.skip("no Chromium is installed")
    searches = [
        {},
        {"mz": "230.007"},
        {"mz": "149,023"},
        {"time": "7.4", "click": 1},
        {"name": "C8H10N4O2"},
        {"mz": "900"},
    ]
    page = tmp_path / "report.html"
    page.write_text(report(links).to_html() + DRIVER % json.dumps(searches), encoding="utf-8")
    options = ["--headless", "--no-sandbox", "--disable-background-networking", "--dump-dom"]
    command = [browser, *options, f"--user-data-dir={tmp_path / 'profile'}", page.as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout
    seen = json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1]))

    everything, by_candidate, by_peak, by_time, by_formula, nothing = seen
    assert everything["rows"] == 20
    assert "dimethoate" in by_candidate["title"]
    assert "C5H13NO3PS2" in by_candidate["candidates"]
    assert "C3H5NS" in by_candidate["spectrum"]
    assert "dibutyl phthalate" in by_peak["title"]
    assert (by_time["rows"], "succinic acid" in by_time["title"]) == (2, True)
    assert MARKUP_NAME in by_formula["title"]
    assert (nothing["rows"], nothing["shown"]) == (0, False)


def test_the_alignment_is_drawn_with_its_anchors(links):
    image = ElementTree.fromstring(alignment_svg(links))
    assert len(image.findall("{*}circle")) == len(links.alignment.anchors) == 20
    ax = plot_alignment(links, ax=_style.new_figure()[1][0])
    assert [len(line.get_xdata()) for line in ax.lines] == [20, 20]


def test_a_spectrum_is_drawn_with_its_formulas(links):
    ax = plot_explained(links, "dimethoate", ax=_style.new_figure()[1][0])
    assert "C5H13NO3PS2" in ax.get_title()
    assert "C3H5NS" in [text.get_text() for text in ax.texts]
    with pytest.raises(ValueError, match="ei_id"):
        plot_explained(links, "absent")
