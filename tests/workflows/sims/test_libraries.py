import itertools

import numpy as np
import pytest
from pyteomics import mass

from mzkern import Formula
from mzkern.workflows import sims

SERUM = {329.1585: "C15H22N4O3Na", 519.3258: "C24H44N6O5Na", 575.2918: "C24H40N8O7Na"}


def matches(mz, library, charge=1, **settings):
    kind = sims.ChemicalClass("x", library=library)
    return sims.analyse(mz, charge=charge, classes=[kind], decoys=0, **settings).to_frame()


def test_serum_ions_are_peptide_fragments():
    result = sims.analyse(list(SERUM), charge=1, classes=["lipids", "peptides"])
    table = result.to_frame().set_index(["mz", "formula"])
    for mz, formula in SERUM.items():
        row = table.loc[mz, str(Formula(formula))]
        assert (row["class"], abs(row["error_ppm"]) < 2) == ("peptides", True)
    assert table.loc[329.1585, "C15H22N4NaO3"]["annotation"] == "AAF c+Na"


def test_fragments_have_the_masses_that_pyteomics_gives():
    peptides = [*"ACDEFGHIKLMNPQRSTVWY", "GW", "PEPTID"]
    ions = list(itertools.product(peptides, "abcyz"))
    mz = [mass.calculate_mass(sequence=s, ion_type=ion, charge=1) for s, ion in ions]
    result = sims.analyse(mz, charge=1, classes=["peptides"], ppm=0.05, decoys=0)
    found = sims.find_in_proteins(result.assignments, {"p": "X".join(peptides)})
    listed = set(zip(found["sequence"], found["ion"], found["mz"], strict=True))
    assert {(s, f"{ion}+H", m) for (s, ion), m in zip(ions, mz, strict=True)} <= listed
    assert len(sims.Library.peptides()) == 177_099


def test_stretches_are_found_in_any_order_of_residues():
    proteins = {"one": "MKWVAAFISLLXFAA", "two": "AFA", "three": "A"}
    mz = [329.1585, mass.calculate_mass(sequence="LL", ion_type="b", charge=1)]
    assignments = sims.analyse(mz, charge=1, classes=["peptides"]).assignments
    found = sims.find_in_proteins(assignments, proteins)
    assert found[["protein", "start", "end", "sequence", "ion"]].to_numpy().tolist() == [
        ["one", 5, 7, "AAF", "c+Na"],
        ["one", 10, 11, "LL", "b+H"],
        ["one", 13, 15, "FAA", "c+Na"],
        ["two", 1, 3, "AFA", "c+Na"],
    ]
    assert sims.protein_coverage(found, proteins).to_numpy().tolist() == [
        ["two", 3, 1, 1.0],
        ["one", 15, 2, 8 / 15],
        ["three", 1, 0, 0.0],
    ]
    nothing = sims.find_in_proteins(assignments.select(assignments.rank < 1), proteins)
    assert list(sims.protein_coverage(nothing, proteins)["peaks"]) == [0, 0, 0]


@pytest.mark.parametrize(
    ("name", "molecule"),
    [
        ("FA 22:6", "C22H32O2"),
        ("PC 34:1", "C42H82NO8P"),
        ("PC O-34:1", "C42H84NO7P"),
        ("LPC 16:0", "C24H50NO7P"),
        ("PE 38:4", "C43H78NO8P"),
        ("PS 36:1", "C42H80NO10P"),
        ("PG 34:1", "C40H77O10P"),
        ("PI 38:4", "C47H83O13P"),
        ("PA 34:1", "C37H71O8P"),
        ("CL 72:8", "C81H142O17P2"),
        ("DG 34:1", "C37H70O5"),
        ("TG 52:2", "C55H102O6"),
        ("CE 18:2", "C45H76O2"),
        ("CAR 16:0", "C23H45NO4"),
        ("Cer 34:1;O2", "C34H67NO3"),
        ("SM 34:1;O2", "C39H79N2O6P"),
        ("HexCer 42:2;O2", "C48H91NO8"),
        ("SHexCer 42:2;O2", "C48H91NO11S"),
        ("ST 27:1;O", "C27H46O"),
        ("ST 27:1;O;S", "C27H46O4S"),
    ],
)
def test_lipids_have_their_known_formulas(name, molecule):
    ion = Formula(molecule) + "Na+"
    row = matches([ion.mz], sims.Library.lipids(), ppm=0.01).iloc[0]
    assert (row["formula"], row["dbe"]) == (str(ion), ion.dbe)
    assert f"{name} [M+Na]+" in row["annotation"].split("; ")


def test_own_table_with_isomers_ions_and_adducts():
    library = sims.Library.of(
        ["C6H12O6", "C6H12O6", "C5H14NO+", "Fe"],
        ["glucose", "fructose", "choline", "iron"],
        adducts=["[2M+Na]+", "[M-2H]2-"],
    )
    table = matches([383.1160, 104.1070, 203.0526], library)
    assert table[["formula", "annotation"]].to_numpy().tolist() == [
        ["C12H24NaO12", "glucose [2M+Na]+; fructose [2M+Na]+"],
        ["C5H14NO", "choline"],
    ]
    iron_less_hydrogen = (Formula("Fe", -2).mz * 2 - Formula("H2").mass) / 2
    assert list(matches([89.0244, iron_less_hydrogen], library, -2)["formula"]) == ["C6H10O6"]
    with pytest.raises(ValueError, match="class 'x': the library has no ion type of charge -1"):
        matches([100.0], library, -1)


def test_library_has_the_tolerance_of_the_kernel():
    mz = Formula("C16H31O2", -1).mz * (1 + 1e-6 * np.array([-2.001, -1.999, 1.999, 2.001]))
    assert list(matches(mz, sims.Library.of(["C16H32O2"]), -1)["mz"]) == list(mz[1:3])
