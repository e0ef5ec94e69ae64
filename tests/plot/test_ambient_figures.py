import numpy as np
import pytest
from matplotlib.figure import Figure

from mzkern.plot import Report, ambient, plot_spectrum
from mzkern.signals import PeakList
from mzkern.workflows.ambient import analyse
from reference.ambient_runs import peak, run_of


@pytest.fixture(scope="module")
def result():
    rates = {202.0863: 1e5 * peak(40), 219.1128: 4e4 * peak(40), 300.2222: 1e4 * peak(50)}
    return analyse(run_of({**rates, 149.0233: 1e5}))


@pytest.fixture
def ax():
    return Figure().subplots()


def sticks(line):
    return sorted(set(line.get_xdata()))


def test_spectra_before_and_after(result):
    before, after = Figure().subplots(2)
    assert ambient.plot_before(result, ax=before) is before
    assert ambient.plot_after(result, ax=after) is after
    assert sticks(before.lines[0]) == [149.0233]
    assert sticks(before.lines[1]) == sticks(after.lines[0]) == [202.0863, 219.1128, 300.2222]


def test_a_group_is_drawn_with_its_adducts(result, ax):
    ambient.plot_group(result, 1, ax=ax)
    assert [text.get_text() for text in ax.texts] == ["[M+H]+\n202.0863", "[M+NH4]+\n219.1128"]
    with pytest.raises(ValueError, match="group must be at most 2"):
        ambient.plot_group(result, 3, ax=ax)


def test_a_correlogram_peaks_at_the_lag(result, ax):
    ambient.plot_correlograms(result, groups=[2], ax=ax)
    lags, values = ax.lines[0].get_data()
    assert lags[np.argmax(values)] == 10
    assert [text.get_text() for text in ax.get_legend().texts] == ["2: 300.2222", "149.0233"]


def test_a_run_of_one_ion_has_a_report():
    page = ambient.report(analyse(run_of({202.0863: 1e5 * peak(40)}))).to_html()
    assert "Group 1: 1 ion at 40.0 s" in page


def test_small_spectra_escape_text_and_may_be_empty():
    page = Report("spectra")
    spectra = [PeakList([100.0, 200.0], [1.0, 2.0]), PeakList([], [])]
    page.add_spectra(spectra, titles=["<b>", "empty"], annotations=[["<i>", "tall"], []])
    markup = page.to_html()
    assert markup.count("<svg") == 2
    assert all(text in markup for text in ("&lt;b&gt;", "&lt;i&gt;", "tall"))


def test_a_label_is_not_written_across_a_taller_stick(ax):
    plot_spectrum([100, 200, 207, 214, 300], [10, 100, 60, 30, 1], ax=ax)
    assert [text.get_text() for text in ax.texts] == ["200", "100"]
