import pickle

import numpy as np
import pandas as pd
import pytest
from pyteomics.mass import Composition

from mzkern import Formula, find_formulas
from mzkern.io import read_peaks
from mzkern.signals import PeakList
from mzkern.workflows.sims import rank_formulas

BROAD = "C1-90 H0-200 N0-4 O0-30 S0-2 P0-1"
NAMED_IONS = {
    183.0120: "C8H7O3S",
    311.1686: "C17H27O3S",
    325.1841: "C18H29O3S",
    339.1996: "C19H31O3S",
    255.2330: "C16H31O2",
    283.2642: "C18H35O2",
}


def first_formulas(ranked):
    first = ranked.first()
    return dict(zip(first.mz.tolist(), first.formulas(), strict=True))


def spectrum_of(*ions, charge=-1, floor=100.0):
    """Whole isotope patterns from IsoSpec, among weak peaks that show the detection limit."""
    mz, intensity = [np.linspace(100.5, 900.5, 41)], [np.full(41, floor)]
    for ion in ions:
        pattern = Formula(ion, charge).isotope_pattern(threshold=2e-3)
        mz.append(pattern.mz)
        intensity.append(1e6 * pattern.abundance / pattern.abundance.max())
    return PeakList(np.concatenate(mz), np.concatenate(intensity))


def row_of(ranked, formula, charge=-1):
    table = ranked.to_frame()
    near = np.abs(table["mz"] - Formula(formula, charge).mz) < 0.01
    return table[near & (table["formula"] == formula)].iloc[0]


@pytest.fixture(scope="module")
def fulvic_acid(data_dir):
    table = pd.read_csv(data_dir / "formula/Auto_SRFA_QC.csv")
    own = table[table["Is Isotopologue"] == 0]
    return table, own, [Formula(text) - "H" for text in own["Molecular Formula"]]


def test_fulvic_acid_agrees_with_its_published_formulas(fulvic_acid):
    table, own, ions = fulvic_acid
    ranked = rank_formulas(PeakList(table["m/z"], table["Peak Height"]), BROAD, ppm=1, charge=-1)
    first = first_formulas(ranked)
    assert np.mean([first[mz] == str(ion) for mz, ion in zip(own["m/z"], ions, strict=True)]) > 0.99
    is_marked = ranked.parent >= 0
    assert is_marked[table["Is Isotopologue"] == 1].mean() > 0.99
    assert is_marked[own.index].mean() < 0.005


@pytest.mark.parametrize("group", ["SO3", "HPO3", "N2H2S"])
def test_heteroatoms_win_where_the_sample_has_them(fulvic_acid, group):
    """Real errors and series, moved to another class: a penalty on N, S and P fails this."""
    _, own, ions = fulvic_acid
    mz = own["m/z"].to_numpy() + Formula(group).mass
    first = first_formulas(rank_formulas(PeakList(mz, own["Peak Height"]), BROAD, ppm=1, charge=-1))
    assert (
        np.mean([first.get(m) == str(ion + group) for m, ion in zip(mz, ions, strict=True)]) > 0.97
    )


def test_named_orbisims_ions_rank_first(data_dir):
    ranked = rank_formulas(read_peaks(data_dir / "sims/orbisims_peaks.txt"), BROAD, charge=-1)
    assert NAMED_IONS.items() <= first_formulas(ranked).items()
    assert not ranked.ambiguous[np.isin(ranked.mz, list(NAMED_IONS))].any()


def test_ranking_reorders_the_kernel_rows_and_drops_none():
    mz = [455.1195, 201.5031, 325.1841, 325.1841, 700.3]
    ranked = rank_formulas(mz, BROAD, ppm=3, charge=-1)
    found = find_formulas(mz, BROAD, ppm=3, charge=-1)
    assert sorted(zip(ranked.peak, ranked.formulas(), ranked.error_ppm, strict=True)) == sorted(
        zip(found.peak, found.formulas(), found.error_ppm, strict=True)
    )
    for _, rows in ranked.to_frame().groupby(ranked.peak):
        assert list(rows["rank"]) == list(range(1, len(rows) + 1))
        assert (np.diff(rows["score"]) < 1e-9).all()
        np.testing.assert_allclose(rows.filter(like="_score").sum(axis=1), rows["score"])
        near = rows["score"] > rows["score"].max() - np.log(10)
        assert list(rows["ambiguous"]) == list(near & (near.sum() > 1))
    assert ranked.ambiguous.any()
    best = rank_formulas(mz, BROAD, ppm=3, charge=-1, best=2)
    assert best.formulas() == ranked.select(ranked.rank <= 2).formulas()
    assert pickle.loads(pickle.dumps(ranked)).formulas() == ranked.formulas()


def test_order_of_the_peaks_does_not_matter():
    peaks = spectrum_of("C18H29O3S", "C19H31O3S", "C20H23O12")
    shuffled = peaks.take(np.random.default_rng(0).permutation(len(peaks)))
    one, other = (rank_formulas(each, BROAD, charge=-1) for each in (peaks, shuffled))
    assert first_formulas(one) == first_formulas(other)


@pytest.mark.parametrize(
    ("ion", "charge"),
    [("C21H27N2O4S2", -1), ("C14H8Cl3N2O3", -1), ("C15H11Br2O3", -1), ("C40H50N2O12S2", -2)],
)
def test_isotopologues_overcome_the_cost_of_their_elements(ion, charge):
    peaks = spectrum_of(ion, charge=charge)
    ranked = rank_formulas(peaks, f"{BROAD} Cl0-4 Br0-2", ppm=2, charge=charge)
    row = row_of(ranked, ion, charge)
    assert (row["rank"], row["isotope_score"] > 5) == (1, True)
    marked = np.flatnonzero(ranked.parent >= 0)
    assert len(marked) == len(peaks) - 41 - 1
    labelled = [Formula(text, charge).mz for text in ranked.isotopologue[marked]]
    np.testing.assert_allclose(labelled, peaks.mz[marked], atol=1e-6)


def test_a_missing_isotopologue_counts_only_in_a_list_that_has_others():
    others = ("C16H31O2", "C18H35O2", "C20H23O12", "C10H11O8")
    full = spectrum_of("C18H29O3S", *others)
    without_34s = full.take(np.abs(full.mz - Formula("C18H29O3[34S]", -1).mz) > 1e-4)
    stripped = full.take((full.intensity == 1e6) | (full.intensity == 100))
    with_it, without_it, with_none = (
        row_of(rank_formulas(each, BROAD, ppm=1, charge=-1), "C18H29O3S")["isotope_score"]
        for each in (full, without_34s, stripped)
    )
    assert with_it > without_it + 5
    assert -0.2 < with_none <= 0


def test_a_peak_of_the_wrong_height_is_no_isotopologue():
    mz = Formula("C16H31O2", -1).mz + np.array([0, 1.003355, 30, 40])
    for height, parent in ((17.3, 0), (90.0, -1)):
        ranked = rank_formulas(PeakList(mz, [100, height, 1, 1]), "C H O", charge=-1)
        assert ranked.parent[1] == parent


def test_light_homologues_settle_a_heavy_one():
    series = [f"C{n}H{2 * n - 7}O3S" for n in range(10, 41)]
    mz = [Formula(ion, -1).mz * (1 + 0.7e-6) for ion in series]
    assert rank_formulas(mz[-1], BROAD, charge=-1).ambiguous[0]
    together = rank_formulas(mz, BROAD, charge=-1).first()
    assert together.formulas() == series
    assert not together.ambiguous[-1]


def test_adopted_isotopologues_get_their_labelled_formula():
    peaks = spectrum_of("C18H29O3S")
    ranked = rank_formulas(
        peaks, "C1-40 H O3-3 S1-1", adduct="[M-H]-", dbe=(0, 9), isotopologues=True
    )
    table = ranked.to_frame().set_index("formula")
    assert {"C18H29O3S", "C17[13C]H29O3S", "C18H29O3[34S]"} <= set(table.index)
    assert table["error_ppm"].abs().max() < 0.01
    assert set(table["neutral_formula"]) == {"C18H30O3S"}
    assert table.loc["C18H29O3[34S]", "isotopologue_of"] == table.loc["C18H29O3S", "mz"]


def test_a_searched_label_needs_its_light_partner():
    ranked = rank_formulas(spectrum_of("C20H23O12"), f"{BROAD} [13C]0-1", charge=-1)
    assert row_of(ranked, "C19[13C]H23O12")["rank"] == row_of(ranked, "C20H23O12")["rank"] == 1


@pytest.mark.parametrize("ion", ["C20", "C24H", "HO4S", "H3O8P2", "C8F17O3S", "F6P", "C16H31O2"])
def test_real_but_unusual_ions_are_not_buried(ion):
    ranked = rank_formulas(Formula(ion, -1).mz, "C H N0-4 O S0-2 P0-2 F0-20", ppm=0.5, charge=-1)
    row = row_of(ranked, ion)
    assert row["rank"] == 1 or row["ambiguous"]


@pytest.mark.parametrize("isotopologues", [False, True])
@pytest.mark.parametrize(
    "peaks", [[], [201.5031], PeakList([201.5031, 12.5], [1, 2]), PeakList([201.5031], [0])]
)
def test_no_match_is_an_empty_table(peaks, isotopologues):
    ranked = rank_formulas(peaks, "C10 H14 Cl1 N2", isotopologues=isotopologues)
    assert ranked.to_frame().shape == (0, 18)


@pytest.mark.parametrize("heights", [[0, 0, 0], [-1, 5, 0], [np.nan, 3, 1], [1e-30, 1e30, 1]])
def test_odd_intensities_give_finite_scores(heights):
    ranked = rank_formulas(PeakList([255.2330, 256.2363, 283.2642], heights), BROAD, charge=-1)
    assert np.isfinite(ranked.score).all()
    assert ranked.formulas()[0] == "C16H31O2"


@pytest.mark.parametrize("name", ["best", "closest", "recalibrate"])
def test_bad_arguments_are_named(name):
    with pytest.raises(ValueError, match=name):
        rank_formulas([100.0], "C H", **{name: "spline" if name == "recalibrate" else 0})


def test_peptides_are_not_taken_for_plainer_formulas():
    """Light fragments show that the sample is rich in nitrogen, and residues link them upwards."""
    rng = np.random.default_rng(1)
    protein = "".join(rng.choice(list("ACDEFGHIKLMNPQRSTVWY"), 80))
    stretches = [protein[start : start + size] for start in range(80) for size in (2, 3, 4)]
    molecules = (Composition(sequence=each, ion_type=kind) for each in stretches for kind in "aby")
    ions = sorted({Formula(dict(m)) + ion for m in molecules for ion in ("H+", "Na+")}, key=str)
    mz = [ion.mz for ion in ions] * rng.normal(1, 0.5e-6, len(ions))
    first = rank_formulas(mz, "C4-100 H8-200 N0-20 O0-20 S0-2 Na0-1", charge=1).first()
    assert np.mean(np.array(first.formulas()) == np.array(ions, dtype=str)[first.peak]) > 0.85
