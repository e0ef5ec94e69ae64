import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mzkern import Formula
from mzkern.formula import ELECTRON_MASS, Adduct, hill_formulas, isotopes, nuclide, parse_elements
from mzkern.formula._radionuclides import RADIONUCLIDE_MASSES


@pytest.mark.parametrize(
    ("text", "hill", "charge"),
    [
        ("C6H12O6Na", "C6H12NaO6", 0),
        ("CH3(CH2)2COOH", "C4H8O2", 0),
        ("((CH3)3Si)2O", "C6H18OSi2", 0),
        ("H2SO4", "H2O4S", 0),
        ("HCl", "ClH", 0),
        ("HCCl3", "CHCl3", 0),
        ("[13C]BrH3", "[13C]H3Br", 0),
        ("CD3[13C]H3", "C[13C]H3[2H]3", 0),
        ("C6 H6 N0", "C6H6", 0),
        ("N2+", "N2", 1),
        ("C6H6+.", "C6H6", 1),
        ("SO4--", "O4S", -2),
        ("Fe+3", "Fe", 3),
        ("[C12H14N2]2+", "C12H14N2", 2),
        ("[13C]+", "[13C]", 1),
        ("[[13C]HO2]-", "[13C]HO2", -1),
    ],
)
def test_reads_text_and_writes_hill_order(text, hill, charge):
    formula = Formula(text)
    assert (str(formula), formula.charge) == (hill, charge)
    assert formula == Formula(hill, charge) == Formula(formula.counts, charge)
    assert formula == eval(repr(formula)) == pickle.loads(pickle.dumps(formula))
    assert hill_formulas([list(formula.counts.values())], list(formula.counts)) == [hill]


@pytest.mark.parametrize(
    ("text", "quoted"),
    [
        ("C6Xx2", "'Xx'"),
        ("c6h6", "'c6h6'"),
        ("C6H6)", r"'\)'"),
        ("C(H2", "never closed"),
        (" ", "has no atoms"),
        ("C1.5", "'.5'"),
        ("[99C]", r"'\[99C\]'"),
        ("C6H6+-", "'\\+-'"),
    ],
)
def test_bad_text_is_quoted(text, quoted):
    with pytest.raises(ValueError, match=quoted):
        Formula(text)


def test_bad_arguments_are_named():
    with pytest.raises(TypeError, match="formula"):
        Formula(12)
    with pytest.raises(TypeError, match="charge"):
        Formula("C", 1.0)
    with pytest.raises(ValueError, match="charge is -1"):
        Formula("Na+", -1)
    with pytest.raises(ValueError, match=r"formula\['C'\]"):
        Formula({"C": -1})


def test_mass_leaves_the_electrons_to_mz():
    ion = Formula("C12H14N2", 2)
    assert ion.mass == Formula("C12H14N2").mass == Formula("C12H14N2").mz
    assert ion.mz == pytest.approx((ion.mass - 2 * ELECTRON_MASS) / 2, rel=1e-14)


def test_arithmetic():
    glucose = Formula("C6H12O6")
    assert glucose + Formula("Na+") == Formula("C6H12O6Na", 1)
    assert glucose - "H+" == Formula("C6H11O6", -1)
    assert 2 * glucose - "H2O" == Formula("C12H22O11")
    assert str(glucose - glucose) == ""
    assert len({glucose, Formula("H12O6C6"), Formula(glucose, 1)}) == 2
    with pytest.raises(ValueError, match="lacks N"):
        glucose - "NH3"
    with pytest.raises(TypeError):
        glucose + 1


def test_valences():
    assert Formula("C6H5SO3Na").dbe == 4
    assert Formula("C6H5SO3Na").dbe_with({"S": 6}) == 6
    assert Formula("C6H5[34S]O3Na").dbe_with({"S": 6}) == 6
    assert Formula("C3H9Si").dbe == 0.5
    assert Formula("C3H9SiK").dbe_with("edney") == -0.5


def test_nuclides():
    assert [isotope.symbol for isotope in isotopes("S")] == ["S", "[34S]", "[33S]", "[36S]"]
    assert (nuclide("Fe").mass_number, nuclide("Fe").atomic_number) == (56, 26)
    assert nuclide("[13C]").abundance == 0.0107
    assert nuclide("D") == nuclide("[2H]")
    assert nuclide("[14C]").mass == pytest.approx(14.003242, abs=1e-6)
    assert nuclide("[14C]").abundance == 0


def test_radionuclides_have_the_masses_of_the_nist_table():
    nist = pytest.importorskip("pyteomics.mass").nist_mass
    for isotope in map(nuclide, RADIONUCLIDE_MASSES):
        assert isotope.mass == pytest.approx(
            nist[isotope.element][isotope.mass_number][0], abs=1e-5
        )


def test_isotope_pattern_is_binomial():
    pattern = Formula("Cl3", -1).isotope_pattern()
    light, heavy = isotopes("Cl")
    shares = [math.comb(3, n) * heavy.abundance**n * light.abundance ** (3 - n) for n in range(4)]
    assert_allclose(pattern.abundance, shares, rtol=1e-9)
    expected = [Formula({"Cl": 3 - n, "[37Cl]": n}, -1).mz for n in range(4)]
    assert_allclose(pattern.mz, expected, atol=1e-10, rtol=0)
    assert pattern.to_frame().intensity.max() == 1
    assert len(Formula("Cl3").isotope_pattern(threshold=0.1)) == 3


def test_isotope_pattern_joins_what_is_not_resolved():
    ion = Formula("C18H29O3S", -2)
    fine, coarse = ion.isotope_pattern(), ion.isotope_pattern(resolution=2000)
    assert len(coarse) < len(fine)
    assert_allclose(np.diff(coarse.mz), 0.5, atol=0.004)
    assert coarse.abundance[1] == pytest.approx(
        fine.abundance[np.abs(fine.mz - coarse.mz[1]) < 0.1].sum()
    )


def test_labelled_atoms_are_pure():
    assert Formula("[13C]F4").isotope_pattern().abundance.tolist() == [1]


def test_a_pattern_too_large_to_hold_is_refused():
    with pytest.raises(ValueError, match="raise threshold"):
        Formula("Sn2000").isotope_pattern()


@pytest.mark.parametrize(
    ("name", "ion"),
    [
        ("[M+H]+", "C6H13O6+"),
        ("[M]+.", "C6H12O6+"),
        ("[M-H]−", "C6H11O6-"),
        ("[2M+Na]+", "C12H24O12Na+"),
        ("[M - 2H2O + H]+", "C6H9O4+"),
        ("[M+2H]2+", "C6H14O6+2"),
        ("[M+2H]++", "C6H14O6+2"),
        ("[M-3H]-3", "C6H9O6-3"),
        ("[M+FA-H]-", "C7H13O8-"),
        ("[M+[37Cl]]-", "C6H12O6[37Cl]-"),
    ],
)
def test_adducts(name, ion):
    assert Adduct(name).ion_of("C6H12O6") == Formula(ion)


@pytest.mark.parametrize("name", ["M+H", "[M+H]", "[M+Xx]+", "[0M+H]+", "[M+]+", "[M+2]+"])
def test_bad_adducts_are_quoted(name):
    with pytest.raises(ValueError, match="adduct") as raised:
        Adduct(name)
    assert name in str(raised.value)


def test_element_bounds():
    expected = {"C": (2, 40), "H": (0, 80), "N": (0, None), "O": (1, None), "[13C]": (0, 1)}
    assert parse_elements("C2-40 H80, N O1- [13C]0-1") == expected
    assert parse_elements("C2-40H80NO1-[13C]1") == expected
    assert parse_elements(["C2-40", "H80", "N", "O1-", "[13C]1"]) == expected
    assert (
        parse_elements({"C": [2, 40], "H": 80, "N": None, "O": (1, None), "[13C]": 1}) == expected
    )


@pytest.mark.parametrize(
    ("elements", "message"),
    [
        ("C0-10 Xx0-2", "'Xx0-2': unknown element 'Xx'"),
        ("C10-2 H", "'C10-2': the minimum is above"),
        ("C H C2", "'C2': C is given twice"),
        ("C [12C]", "given twice"),
        ("C1..5", "cannot read 'C1..5'"),
        ("C-5", "cannot read 'C-5'"),
        ("c0-5", "cannot read 'c0-5'"),
        ("", "names no element"),
        ({"C": (5, 1)}, r"'C': \(5, 1\)"),
        ({"C": (-1, 1)}, r"elements\['C'\]"),
    ],
)
def test_bad_bounds_are_quoted(elements, message):
    with pytest.raises(ValueError, match=message):
        parse_elements(elements)
