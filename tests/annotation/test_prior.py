import numpy as np
import pytest

from mzkern import Formula, find_formulas
from mzkern.annotation import expected_height, log_prior

ELEMENTS = ("C", "H", "N", "O", "S", "P", "F", "Cl", "Br", "Si", "Na")


def counts_of(*formulas):
    return np.array([[Formula(text).counts.get(each, 0) for each in ELEMENTS] for text in formulas])


@pytest.mark.parametrize("kind", ["molecule", "fragment", "matter"])
def test_the_formulas_of_a_nominal_mass_share_about_one_chance(kind):
    found = find_formulas([200.1, 201.1], "C H N O S0-2 P0-1 F Cl0-3", ppm=0, da=0.5, dbe=(0, None))
    whole = found.dbe % 1 == 0
    total = np.exp(log_prior(found.counts[whole], found.elements, kind)).sum() / 2
    assert 0.6 < total < 1.4


@pytest.mark.parametrize(
    ("usual", "odd", "kind"),
    [
        ("C8H24O4Si4", "C8H4N4O4Si3", "molecule"),
        ("C8HF17O3S", "C14H8F9N2O2PS2", "molecule"),
        ("C18H15O4P", "C21H15N2P", "molecule"),
        ("Na4Cl5", "Na2Cl7", "cluster"),
    ],
)
def test_known_kinds_of_compound_beat_odd_ones(usual, odd, kind):
    first, second = log_prior(counts_of(usual, odd), ELEMENTS, kind, charge=-(kind == "cluster"))
    assert first > second + 3


def test_huge_and_empty_formulas_get_a_finite_prior():
    counts = counts_of("C300H450N80O90S3", "H2O", "C2F200", "C")
    for kind in ("molecule", "fragment", "matter", "cluster"):
        assert np.isfinite(log_prior(counts, ELEMENTS, kind)).all()


@pytest.mark.parametrize("formula", ["C20H30O5", "C12H5Cl2Br3O", "C9H27N3S2Si3"])
@pytest.mark.parametrize("window", [(0.9, 1.1), (1.9, 2.0), (2.0, 2.1)])
def test_expected_heights_are_those_of_the_whole_pattern(formula, window):
    pattern = Formula(formula).isotope_pattern(threshold=1e-9)
    shift = pattern.mz - Formula(formula).mass
    inside = (shift >= window[0]) & (shift <= window[1])
    height = pattern.abundance[inside].sum() / pattern.abundance[np.abs(shift).argmin()]
    assert expected_height(counts_of(formula), ELEMENTS, *window) == pytest.approx(height, abs=1e-6)
