from xml.etree import ElementTree

import pytest

from mzkern.plot import _style
from mzkern.plot.link import alignment_svg, plot_alignment, plot_explained
from mzkern.simulate import gc_run_pair
from mzkern.workflows.link import link_spectra


@pytest.fixture(scope="module")
def links():
    pair = gc_run_pair()
    names = pair.truth.set_index("ei_id")["compound"]
    table = pair.ei.to_frame()
    return link_spectra(table.assign(pcgroup=table["pcgroup"].map(names)), pair.ci)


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
