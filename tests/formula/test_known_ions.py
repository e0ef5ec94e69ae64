"""Ions that other tools get wrong, and real annotated spectra."""

import numpy as np
import pandas as pd
import pytest

from mzkern import Formula, count_formulas, find_formulas

IONS = [
    ("C6H12NaO6", 1, 203.05261, "C H O Na1"),  # the electron
    ("C12H14N4O4S", 1, 310.07303, "C H N O S1"),  # a radical cation gains no proton
    ("C12H14N2", 2, 93.05730, "C H N"),
    ("[13C]HO2", -1, 46.00156, "C [13C]0-1 H O"),
    ("C7H3Br[81Br]O3", -1, 294.84339, "C H O Br2 [81Br]2"),
    ("Fe", 0, 55.93494, "Fe"),  # in these four, the most abundant isotope is not the lightest
    ("Sn", 1, 119.90165, "Sn C H"),
    ("Li", 1, 7.01545, "Li H"),
    ("C19H19BO6", 0, 354.12747, "C H B1 O"),
    ("C5H13KN9O5", 1, 318.06712, "C H N O K1"),
    ("CH3O3S", -1, 94.98084, "C H O S"),  # lost to hidden ratio filters
]


@pytest.mark.parametrize(("formula", "charge", "mz", "elements"), IONS)
def test_ion_has_its_mz_and_is_found(formula, charge, mz, elements):
    ion = Formula(formula, charge=charge)
    assert ion.mz == pytest.approx(mz, abs=1e-5)
    found = find_formulas(mz, elements, charge=charge)
    assert found.calculated_mz[found.formulas().index(formula)] == ion.mz


@pytest.mark.parametrize(
    ("formula", "charge", "mz", "dbe"),
    [("C5H13KN9O5", 1, 318.06712, 3.5), ("C18H29O3S", -1, 325.1843, 4.5)],
)
def test_half_integer_dbe(formula, charge, mz, dbe):
    assert Formula(formula, charge).dbe == dbe
    assert Formula(formula, charge).mz == pytest.approx(mz, abs=5e-5)
    found = find_formulas(mz, "C H N O S1 K1", charge=charge, dbe=(dbe, dbe))
    assert formula in found.formulas()
    assert set(found.dbe) == {dbe}


def test_no_match_is_an_empty_result():
    found = find_formulas(201.5031, "C10 H14 Cl1 N2", da=0.006)
    assert (len(found), found.offsets.tolist(), found.formulas()) == (0, [0, 0], [])
    assert found.counts.shape == (0, 4)
    assert found.to_frame().empty


def test_every_casmi_ion_is_found_at_6_ppm(data_dir):
    table = pd.read_csv(data_dir / "formula/casmi_annotated_peaks.tsv", sep="\t")
    assert len(table) == 14_872
    ions = table.ion_formula.map({text: Formula(text) for text in table.ion_formula.unique()})
    bounds = {}
    for ion in ions.unique():
        bounds |= {symbol: max(n, bounds.get(symbol, 0)) for symbol, n in ion.counts.items()}
    for charge in (1, -1):
        rows = np.flatnonzero([ion.charge == charge for ion in ions])
        found = find_formulas(table.mz.iloc[rows], bounds, ppm=6, charge=charge)
        same_mass = found.calculated_mz == np.array([ion.mz for ion in ions.iloc[rows]])[found.peak]
        assert found.select(same_mass).formulas() == [str(ion) for ion in ions.iloc[rows]]


@pytest.mark.parametrize(
    ("elements", "matched", "named"),
    [
        (
            "C1-100 H1-200 O3-3 S1-1",
            27,
            {
                183.0120: "C8H7O3S",
                311.1686: "C17H27O3S",
                325.1841: "C18H29O3S",
                339.1996: "C19H31O3S",
            },
        ),
        ("C1-100 H1-200 O2-2", 54, {255.2330: "C16H31O2", 283.2642: "C18H35O2"}),
    ],
    ids=["sulfonates", "acids"],
)
def test_orbisims_classes(data_dir, elements, matched, named):
    mz = np.loadtxt(data_dir / "sims/orbisims_peaks.txt")[:, 0]
    settings = {"ppm": 2, "charge": -1, "dbe": (0, None)}
    assert np.count_nonzero(count_formulas(mz, elements, **settings)) == matched
    frame = find_formulas(mz, elements, **settings).to_frame()
    assert named.items() <= set(zip(frame.mz, frame.formula, strict=True))
