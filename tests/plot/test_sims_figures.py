import numpy as np
import pytest
from matplotlib.figure import Figure

from mzkern import Formula
from mzkern.plot import sims as plots
from mzkern.signals import IonTraces, PeakList
from mzkern.workflows import sims

IONS = ["C16H31O2", "C18H35O2", "C18H29O3S"]
MZ = [Formula(ion, -1).mz for ion in IONS]


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def acids():
    peaks = PeakList([*MZ, MZ[0] + 1.003355], [100, 90, 80, 17])
    return sims.analyse(peaks, charge=-1, classes=["acids"], isotopologues=True).assignments


def dots(ax):
    return np.array(sorted(map(tuple, np.concatenate([line.get_xydata() for line in ax.lines]))))


@pytest.mark.parametrize(("what", "heights"), [("dbe", [1.5, 1.5]), ("H", [31, 35])])
def test_against_carbon_leaves_out_isotopologues(acids, ax, what, heights):
    assert dots(plots.plot_against_carbon(acids, what, ax=ax)).T.tolist() == [[16, 18], heights]


def test_homologues_share_their_kendrick_defect(acids, ax):
    np.testing.assert_allclose(dots(plots.plot_kendrick(acids, ax=ax))[:, 1], 0.05205, atol=1e-4)


def test_van_krevelen(acids, ax):
    expected = [[2 / 18, 35 / 18], [2 / 16, 31 / 16]]
    np.testing.assert_allclose(dots(plots.plot_van_krevelen(acids, ax=ax)), expected)


def test_map_of_a_class_has_x_across(ax):
    pixels = np.array([[0, 0], [1, 0], [2, 0], [0, 1], [1, 1], [2, 1]])
    image = IonTraces(MZ, range(6), np.outer(range(6), [1, 2, 50]), pixels=pixels)
    result = sims.analyse(image, charge=-1, classes=["acids"])
    shown = plots.plot_ion_profiles(result, "acids", ax=ax).images[0].get_array()
    assert shown.tolist() == [[0, 3, 6], [9, 12, 15]]


@pytest.mark.parametrize("bounds", ["C H O", "Xe"])
def test_report_shows_users_names_as_text(bounds):
    traces = IonTraces(MZ, range(4), np.outer([1, 2, 3, 1], [1, 2, 5]))
    name = "<i>$x^$"
    recipe = sims.Recipe(charge=-1, classes=[f"{name}: {bounds}"], recalibrate=MZ)
    page = plots.report(sims.analyse(traces, recipe)).to_html()
    assert "&lt;i&gt;$x^$" in page
    assert name not in page
