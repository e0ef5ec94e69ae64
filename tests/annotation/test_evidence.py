"""Fragments, adducts, clusters and probabilities, as ``rank_formulas`` uses them."""

import dataclasses
import warnings

import numpy as np
import pytest

from mzkern import Formula, MzkernWarning, Rules
from mzkern.annotation import _ranking, rank_formulas
from mzkern.formula import SearchTooLargeError
from mzkern.io import read_peaks, read_spectra
from mzkern.signals import PeakList

WIDE = "C0-50 H0-100 N0-10 O0-15 S0-3 P0-2 F0-20 Cl0-6 Br0-3 I0-3"
BROAD = "C1-90 H0-200 N0-4 O0-30 S0-2 P0-1"
SULFONAMIDE = "C7H8N C8H9N2 C8H10N2 C12H18N C9H12NO2S C9H13N2O2S C12H19N2O2S C12H21N2O3S"


def mz_of(formulas, charge):
    return np.array([Formula(text, charge).mz for text in formulas.split()])


def pattern_of(ion, charge, *, threshold=0.01):
    pattern = Formula(ion, charge).isotope_pattern(threshold=threshold, resolution=40_000)
    return PeakList(pattern.mz, 1e6 * pattern.intensity)


def first_at(ranked, mz):
    first = ranked.first()
    row = np.abs(first.mz - mz).argmin()
    return first.formulas()[row], first.probability[row]


@pytest.fixture(scope="module")
def acids():
    """Organic matter, and as many weak noise peaks."""
    rng = np.random.default_rng(0)
    ions = [
        f"C{c}H{h}O{o}"
        for c in range(10, 24)
        for h in range(c - 1 + c % 2, c + 6, 2)
        for o in range(4, 10)
    ]
    mz = mz_of(" ".join(ions), -1) * rng.normal(1, 0.2e-6, len(ions))
    noise = rng.integers(180, 480, len(ions)) + rng.uniform(0, 0.2, len(ions))
    heights = np.append(rng.uniform(50, 500, len(ions)), rng.uniform(5, 20, len(ions)))
    return PeakList(np.append(mz, noise), heights), ions


@pytest.mark.parametrize("precursor", [None, 273.1267, 273.13])
def test_fragments_name_their_precursor(precursor):
    mz = mz_of(SULFONAMIDE, 1)
    assert first_at(rank_formulas(mz[-1], WIDE, charge=1, ppm=5), mz[-1])[1] < 0.7
    ranked = rank_formulas(mz, WIDE, charge=1, ppm=5, precursor=precursor)
    assert ranked.first().formulas() == SULFONAMIDE.split()
    assert ranked.first().fragment_score[-1] > 1
    assert ranked.precursor == (precursor and 7)


def test_an_unlisted_precursor_is_added_and_alone_obeys_the_filters():
    mz = mz_of(SULFONAMIDE, 1)
    ranked = rank_formulas(
        mz[:-1], "C10-20 H N0-4 O S1-1", adduct="[M+H]+", rules="golden", ppm=5, precursor=mz[-1]
    )
    table = ranked.first().to_frame()
    assert list(table["formula"]) == SULFONAMIDE.split()
    assert list(table["neutral_formula"]) == [""] * 7 + ["C12H20N2O3S"]
    assert list(table["precursor"]) == [False] * 7 + [True]
    assert table["probability"].iloc[-1] > 0.9


@pytest.mark.parametrize("peaks", [[], [500.0], [60.5]])
def test_a_precursor_without_fragments(peaks):
    ranked = rank_formulas(peaks, "C H O", charge=1, precursor=181.07066)
    assert first_at(ranked, 181.07)[0] == "C6H13O6"


def test_a_precursor_outside_the_bounds_gets_no_sure_formula():
    mz = mz_of(SULFONAMIDE, 1)
    ranked = rank_formulas(mz, "C H N0-10 O F0-6", charge=1, ppm=5, precursor=mz[-1])
    assert first_at(ranked, mz[-1])[1] < 0.9


def test_ions_of_one_molecule_support_each_other():
    mz, adducts = [181.07066, 203.05261, 219.02655], ["[M+H]+", "[M+Na]+", "[M+K]+"]
    first = rank_formulas(mz, "C H N0-2 O", adduct=adducts).first()
    assert list(first.notes["neutral_formula"]) == ["C6H12O6"] * 3
    assert list(first.notes["adduct"]) == adducts
    assert (
        first.probability[2]
        > 0.99
        > first_at(rank_formulas(mz[2], "C H N0-2 O", adduct=adducts), mz[2])[1]
    )


@pytest.mark.parametrize("ions", [{"charge": [1, 2]}, {"adduct": ["[M+H]+", "[M+2H]2+"]}])
def test_the_spacing_of_isotopologues_tells_the_charge(ions):
    peaks = pattern_of("C30H50N6O8", 2)
    ranked = rank_formulas(peaks, "C H N0-6 O0-9", ppm=1, **ions)
    assert (ranked.first().formulas()[0], ranked.to_frame()["charge"][0]) == ("C30H50N6O8", 2)
    assert list(ranked.parent[:2]) == [-1, 0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"adduct": ["[M+H]+", "[M-H]-"]}, "all be positive"),
        ({"adduct": []}, "empty"),
        ({"adduct": "[M+H]+", "charge": 2}, "charge is 2"),
        ({"min_probability": 50}, "from 0 to 1"),
        ({"precursor": -1}, "precursor"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        rank_formulas([100.0], "C H", **arguments)


def test_isotopologues_below_their_ion_are_marked():
    ranked = rank_formulas(
        pattern_of("Pb", 1), "C0-10 H0-20 N0-2 O0-2 Ag0-1 Pb0-1", charge=1, ppm=100
    )
    assert list(ranked.isotopologue) == ["[204Pb]", "[206Pb]", "[207Pb]", ""]
    assert first_at(ranked, 207.976) == ("Pb", pytest.approx(1, abs=0.05))
    assert (ranked.probability[ranked.peak < 3] < 0.06).all()


def test_a_missing_isotopologue_counts_past_the_end_of_the_list():
    peaks = pattern_of("C18H15O4P", 1, threshold=0.1)
    odd = Rules(electrons="odd")
    table = rank_formulas(peaks, "C H N0-4 O0-8 P0-1 Cl0-2", charge=1, ppm=5, rules=odd).to_frame()
    assert table["formula"][0] == "C18H15O4P"
    scores = table.set_index("formula")["isotope_score"]
    assert scores["C19H15ClO3"] < scores["C18H15O4P"] - 0.5


def test_a_chlorinated_perfluoroalkyl_acid():
    peaks = pattern_of("C8ClF16O4S", -1)
    ranked = rank_formulas(peaks, "C H N0-3 O0-15 S0-2 P0-1 F0-20 Cl0-3", charge=-1)
    assert first_at(ranked, peaks.mz[0])[0] == "C8ClF16O4S"


def test_no_other_formula_is_sure_for_an_iron_complex():
    ranked = rank_formulas(
        pattern_of("C25H46FeN6O8", 1), "C H N0-10 O0-15 S0-2 P0-1 Fe0-1", charge=1, ppm=5
    )
    assert {*ranked.select(ranked.probability > 0.5).formulas()} <= {"C25H46FeN6O8"}


def test_probabilities_part_ions_from_noise(acids):
    peaks, ions = acids
    ranked = rank_formulas(peaks, BROAD, ppm=1, charge=-1)
    assert np.bincount(ranked.peak, ranked.probability).max() <= 1
    sure = rank_formulas(peaks, BROAD, ppm=1, charge=-1, min_probability=0.9)
    assert sure.formulas() == ranked.select(ranked.probability >= 0.9).formulas()
    assert len(set(sure.formulas()) & set(ions)) > 0.95 * len(ions)
    assert np.count_nonzero(sure.peak >= len(ions)) < 0.02 * len(ions)
    assert 10 < ranked.noise_threshold < 60
    assert rank_formulas(peaks.take(range(len(ions))), BROAD, ppm=1, charge=-1).noise_threshold == 0


def test_scrambled_masses_get_no_sure_formulas(acids):
    peaks, rng = acids[0], np.random.default_rng(1)
    ppm = rng.choice([-1, 1], len(peaks)) * rng.uniform(10, 30, len(peaks))
    ranked = rank_formulas(PeakList(peaks.mz * (1 + 1e-6 * ppm), peaks.intensity), BROAD, charge=-1)
    assert len(ranked.first()) > len(peaks) / 2
    assert np.count_nonzero(ranked.probability >= 0.9) < 0.02 * len(peaks)


@pytest.mark.parametrize("ppm", [-23, 12])
def test_a_scale_that_is_off_is_named(acids, ppm):
    peaks = dataclasses.replace(acids[0], mz=acids[0].mz * (1 + 1e-6 * ppm))
    with pytest.warns(MzkernWarning, match=f"off by .?{ppm} ppm"):
        assert rank_formulas(peaks, BROAD, charge=-1).probability.max() < 0.1


def test_a_large_search_is_sifted_for_the_best(acids, monkeypatch):
    search = {"elements": BROAD + " F0-3", "ppm": 3, "charge": -1, "best": 1}
    whole = rank_formulas(acids[0], **search)
    monkeypatch.setattr(_ranking, "_HELD", 1000)
    monkeypatch.setattr(_ranking, "_LEAST_HELD_A_PEAK", 10)
    steps = []
    sifted = rank_formulas(
        acids[0], **search, max_candidates=10_000, progress=lambda *x: steps.append(x)
    )
    assert sifted.formulas()[: len(acids[1])] == whole.formulas()[: len(acids[1])]
    assert (len(acids[0]), len(acids[0])) in steps
    with pytest.raises(SearchTooLargeError, match="even in batches"):
        rank_formulas(acids[0], **search, max_candidates=500)


def test_threads_change_nothing(acids):
    one, three = (rank_formulas(acids[0], BROAD, charge=-1, threads=n) for n in (1, 3))
    assert one.to_frame().equals(three.to_frame())


def test_recalibration_leaves_a_good_list_alone(data_dir):
    elements = "C0-50 H0-100 N0-6 O0-12 S0-2 P0-1 F0-6 Cl0-8"
    spectra = [
        s for s in read_spectra(data_dir / "formula/massbank_ms2.msp.gz") if s.adduct == "[M+H]+"
    ]
    moves = []
    for spectrum in [each for each in spectra if 30 < len(each) < 60][:8]:
        with warnings.catch_warnings():
            warnings.simplefilter("error", MzkernWarning)
            try:
                ranked = rank_formulas(
                    spectrum, elements, charge=1, ppm=5, recalibrate="series", best=1
                )
            except (ValueError, MzkernWarning):
                continue
        moves.append(np.abs(ranked.calibration.error_ppm(spectrum.mz)).max())
    assert len(moves) >= 4
    assert max(moves) < 2


def test_gold_and_salt_clusters(data_dir):
    peaks = read_peaks(data_dir / "sims/orbisims_peaks.txt")
    elements = "C0-60 H0-120 N0-6 O0-14 S0-3 P0-2 Na0-8 Cl0-9 Au0-4"
    ranked = rank_formulas(peaks, elements, charge=-1, best=1)
    ions = ["AuS", "C2AuN2", "CHAuNS", "AuHS2", "AuH2S2", "AuCl2"]
    ions += [f"Cl{n + 1}Na{n}" for n in range(2, 9)]
    assert [first_at(ranked, Formula(ion, -1).mz)[0] for ion in ions] == ions


def test_closest_bounds_the_work_of_the_decoys_too():
    mz = np.linspace(900.3, 1000.3, 5)
    assert len(rank_formulas(mz, WIDE, charge=1, ppm=2, closest=3)) == 15
