import numpy as np
import pytest

from mzkern.annotation import Tolerance, relate

ACCURATE = Tolerance(5, 0.0015)
ADENOSINE = {
    136.0618: (150, "[M+H-C5H8O4]+"),
    250.0935: (5, "[M+H-H2O]+"),
    268.1040: (100, "[M+H]+"),
    269.1011: (1.8, "isotope M+1 (15N) of 268.1040"),
    269.1074: (11, "isotope M+1 (13C) of 268.1040"),
    290.0860: (20, "[M+Na]+"),
    400.2222: (9, ""),
}
BRADYKININ = {
    354.1944: (30, "[M+3H]3+"),
    354.5289: (16, "isotope M+1 (13C) of 354.1944"),
    354.8633: (5, "isotope M+2 (13C2) of 354.1944"),
    530.7880: (100, "[M+2H]2+"),
    531.2897: (55, "isotope M+1 (13C) of 530.7880"),
    531.7913: (17, "isotope M+2 (13C2) of 530.7880"),
    1060.5687: (8, "[M+H]+"),
}


def marked(*compounds, **options):
    mz = np.array([mz for compound in compounds for mz in compound])
    heights = np.array([float(row[0]) for compound in compounds for row in compound.values()])
    groups = np.repeat(np.arange(len(compounds)), [len(compound) for compound in compounds])
    return relate(mz, heights, groups, **{"tolerance": ACCURATE, "polarity": "positive"} | options)


def test_isotopes_adducts_losses_and_charges_in_groups_that_share_their_masses():
    compounds = (ADENOSINE, BRADYKININ, ADENOSINE)
    found = marked(*compounds)
    assert found.annotations == [name for ions in compounds for _, name in ions.values()]
    assert found.charge[7:14].tolist() == [3, 3, 3, 2, 2, 2, 1]
    assert found.parent[14:].tolist() == [-1, -1, -1, 16, 16, -1, -1]


def test_relatives_in_another_group_are_not_marked():
    assert marked({268.1040: (100,)}, {269.1074: (11,), 290.0860: (9,)}).annotations == [""] * 3


def test_a_charge_needs_an_isotope_of_a_fitting_height():
    assert marked({530.7880: (100,), 531.2897: (55,)}).annotations[0] == "charge 2+"
    assert marked({530.7880: (100,), 531.2897: (2,)}).annotations == ["", ""]


def test_electron_ionisation_has_isotopes_only():
    names = marked(ADENOSINE, adducts=False).annotations
    assert names == [name if "isotope" in name else "" for _, name in ADENOSINE.values()]


@pytest.mark.parametrize("tolerance", [ACCURATE, Tolerance(5, 0.3)])
def test_nothing_to_relate(tolerance):
    assert marked({}, tolerance=tolerance).annotations == []
    assert marked({100.0: (0,), 101.0034: (0,)}, tolerance=tolerance).groups.tolist() == [0, 0]
