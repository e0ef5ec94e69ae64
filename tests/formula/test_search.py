import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from mzkern import (
    Candidates,
    Formula,
    MzkernWarning,
    Rules,
    SearchTooLargeError,
    count_formulas,
    find_formulas,
    iter_formulas,
)
from mzkern._core import formula as native
from mzkern.formula import Adduct, _search
from mzkern.formula._space import make_space
from reference import formula as reference

PEAKS = np.array([180.0634, 20.5, 342.1162, 194.0804])


def is_found(formula, charge=0, **settings):
    ion = Formula(formula, charge)
    bounds = {symbol: count + 1 for symbol, count in ion.counts.items()}
    return str(ion) in find_formulas(ion.mz, bounds, charge=charge, **settings).formulas()


@pytest.mark.parametrize("adduct", ["[M+H]+", "[M-H]-", "[2M+Na]+", "[M-H2O+2H]2+", "[M+Cl]-"])
def test_with_an_adduct_the_bounds_are_those_of_the_molecule(adduct):
    bounds = {"C": (1, 7), "H": (0, 12), "O": (0, 6)}
    kind = Adduct(adduct)
    mz = kind.ion_of("C6H12O6").mz - 60
    found = find_formulas(mz, bounds, da=90, adduct=adduct)

    everything = reference.search(1, bounds, ppm=0, da=1e3)
    molecules = [Formula(dict(zip(bounds, counts, strict=True))) for counts in everything]
    ions = {
        str(molecule): kind.ion_of(molecule)
        for molecule in molecules
        if all(molecule.counts.get(s, 0) * kind.molecules >= n for s, n in kind.lost.counts.items())
    }
    expected = {name: ion for name, ion in ions.items() if abs(ion.mz - mz) <= 90}
    frame = found.to_frame()
    assert sorted(frame.neutral_formula) == sorted(expected)
    ordered = [expected[name] for name in frame.neutral_formula]
    assert frame.formula.tolist() == list(map(str, ordered))
    assert frame.calculated_mz.tolist() == [ion.mz for ion in ordered]
    assert frame.dbe.tolist() == [ion.dbe for ion in ordered]
    assert frame.neutral_dbe.tolist() == [Formula(name).dbe for name in frame.neutral_formula]
    assert set(frame.charge) == {kind.charge}
    for column, symbol in enumerate(found.elements):
        assert_array_equal(found.count_of(symbol), found.counts[:, column])


def test_with_an_adduct_the_filters_judge_the_molecule():
    found = find_formulas(102.1277, "C H N", adduct="[M+H]+", dbe=(0, None), rules="golden")
    assert (found.neutral_formulas(), found.dbe.tolist()) == (["C6H15N"], [-0.5])
    assert found.neutral_counts.tolist() == [[6, 15, 1]]


def test_no_formula_is_empty():
    assert len(find_formulas(1.00728, "C H", da=0.1, adduct="[M+H]+")) == 0
    assert find_formulas(0.5, "C H", da=1).formulas() == ["H"]
    assert find_formulas(0.5, "C H", da=1, adduct="[M-H]-").formulas() == ["H"]


@pytest.mark.parametrize(
    ("formula", "charge", "golden", "extended"),
    [
        ("C6H12O6", 0, True, True),
        ("C6H13O6", 0, False, False),  # a neutral radical
        ("C6H16O6", 0, False, False),  # cannot be one piece
        ("C6H12O6", 1, True, True),  # a radical cation
        ("C6H16N", 1, True, True),  # the charge gives nitrogen a fourth bond
        ("C6H5F5S", 0, True, True),  # needs sulfur with six bonds
        ("C10H2", 0, True, True),  # H/C is exactly 0.2
        ("C12H2", 0, False, True),
        ("CH3O3S", -1, False, True),
        ("C30H41N4O6P3S2", 0, False, False),  # too many N, O, P and S at once
        ("C30H41N4O6P3S", 0, True, True),
    ],
)
def test_golden_rules(formula, charge, golden, extended):
    assert is_found(formula, charge)
    assert is_found(formula, charge, rules="golden") == golden
    assert is_found(formula, charge, rules="golden-extended") == extended


def test_valences_reach_the_filter_and_the_column():
    assert not is_found("F6S", dbe=(0, None))
    found = find_formulas(Formula("SF6").mz, "S F", dbe=(0, None), valences={"S": 6})
    assert (found.formulas(), found.dbe.tolist()) == (["F6S"], [0])
    assert find_formulas(318.06712, "C5 H13 N9 O5 K1", charge=1, valences="edney").dbe == [4]


def test_a_tolerance_for_each_peak():
    ppm, da = [1, 5, 20, 0], [0, 0, 0, 0.01]
    each = [
        count_formulas(m, "CHNO", ppm=p, da=d)[0] for m, p, d in zip(PEAKS, ppm, da, strict=True)
    ]
    assert count_formulas(PEAKS, "CHNO", ppm=ppm, da=da).tolist() == each
    assert len(set(each)) == 4


def test_any_kind_of_peak_array():
    expected = find_formulas(PEAKS, "CHNO").formulas()
    frozen = PEAKS.copy()
    frozen.flags.writeable = False
    for mz in (np.repeat(PEAKS, 2)[::2], frozen, PEAKS.tolist(), pd.Series(PEAKS, index=[4] * 4)):
        assert find_formulas(mz, "CHNO").formulas() == expected
    assert (
        find_formulas(np.float32(12), "C").formulas() == find_formulas(12, "C").formulas() == ["C"]
    )
    assert find_formulas([], "CHNO").offsets.tolist() == [0]
    assert count_formulas([], "CHNO").tolist() == list(iter_formulas([], "CHNO")) == []


def test_the_result_does_not_follow_later_changes_to_the_peaks():
    mz = PEAKS.copy()
    found = find_formulas(mz, "CHNO")
    mz += 1
    assert np.abs(found.error_ppm).max() <= 2


def test_counts_are_wide_enough_for_arithmetic():
    found = find_formulas(Formula("C100H202").mz, "C100-100 H", ppm=0)
    assert (found.counts * 100_000).tolist() == [[10_000_000, 20_200_000]]
    assert (found.count_of("C") - found.count_of("H")).tolist() == [-102]
    assert found.count_of("Xe").tolist() == [0]


def test_a_result_pickles_small_and_prints_short():
    found = find_formulas(PEAKS, "CHNOPS", adduct="[M+H]+", ppm=50)
    frame = found.to_frame()
    pickled = pickle.dumps(found)
    assert len(pickled) < 8 * len(found) + 2000
    pd.testing.assert_frame_equal(pickle.loads(pickled).to_frame(), frame)
    assert repr(found) == f"Candidates({len(found):,} for 4 peaks, C H N O P S, [M+H]+)"


def test_select_keeps_every_peak():
    found = find_formulas(PEAKS, "CHNO", ppm=20)
    chosen = found.select(found.count_of("N") == 0)
    expected = found.to_frame().query("not formula.str.contains('N')").reset_index(drop=True)
    pd.testing.assert_frame_equal(chosen.to_frame(), expected)
    assert found.select([]).offsets.tolist() == [0] * 5
    with pytest.raises(ValueError, match="peak by peak"):
        found.select([len(found) - 1, 0])


def test_only_like_results_concatenate():
    with pytest.raises(ValueError, match="same elements"):
        Candidates.concatenate([find_formulas(PEAKS, "CHNO"), find_formulas(PEAKS, "CHON")])


def test_batches_are_bounded_and_make_up_the_whole():
    mz = np.random.default_rng(0).uniform(100, 900, 200)
    batches = list(iter_formulas(mz, "CHNOS", batch_size=500))
    assert all(len(batch) <= 500 or len(batch.mz) == 1 for batch in batches)
    assert any(len(batch) > 500 for batch in batches)
    assert any(len(batch.mz) > 1 for batch in batches)
    frame = pd.concat([batch.to_frame() for batch in batches], ignore_index=True)
    pd.testing.assert_frame_equal(frame, find_formulas(mz, "CHNOS").to_frame())


def test_the_limits_of_batches_apply_to_each_peak():
    mz, limits = [500.1] * 100, {"max_candidates": 300, "max_steps": 1e5}
    with pytest.raises(SearchTooLargeError):
        find_formulas(mz, "CHNOS", **limits)
    assert sum(map(len, iter_formulas(mz, "CHNOS", **limits))) == count_formulas(mz, "CHNOS").sum()


@pytest.mark.parametrize("settings", [{}, {"dbe": (0, None)}, {"best": 5}])
def test_the_limit_on_candidates_is_exact(settings):
    size = len(find_formulas(PEAKS, "CHNOPS", ppm=20, **settings))
    assert len(find_formulas(PEAKS, "CHNOPS", ppm=20, max_candidates=size, **settings)) == size
    with pytest.raises(SearchTooLargeError, match=f"more than {size - 1} formulas: use fewer"):
        find_formulas(PEAKS, "CHNOPS", ppm=20, max_candidates=size - 1, **settings)


@pytest.mark.parametrize("search", [find_formulas, count_formulas, iter_formulas])
def test_a_hopeless_search_is_refused_before_any_table_is_built(search):
    native.clear_cache()
    with pytest.raises(SearchTooLargeError, match=r"too large to finish.*tighter bounds"):
        search(5000.0, "C H N O P S F Cl Br I Si Na K B Se")
    assert native.cached_bytes() == 0


@pytest.mark.parametrize(
    ("mz", "elements", "settings"),
    [
        (np.linspace(300, 900, 20_000), "CHNO", {}),
        (np.linspace(600, 900, 40), "C H N O P S F Cl", {"rules": "golden"}),
        ([900.3], "C H N O P S F Cl Br Si Na", {"dbe": (0, None)}),
    ],
    ids=["many peaks", "golden rules", "one peak"],
)
def test_a_sample_refuses_what_is_well_past_the_limit_and_nothing_within_it(mz, elements, settings):
    size = int(count_formulas(mz, elements, **settings).sum())
    space = make_space(elements, 0, None, settings.get("dbe"), settings.get("rules"), None)
    search = _search._Search(mz, 2.0, 0.0, *space).native
    search.refuse_by_sample(0, len(mz), size)
    with pytest.raises(native.TooManyCandidates):
        search.refuse_by_sample(0, len(mz), size // 2)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("search", [find_formulas, iter_formulas])
def test_a_long_search_with_too_many_formulas_is_refused_before_it_is_announced(search):
    with pytest.raises(SearchTooLargeError, match="more than 100,000 formulas"):
        list(search(1130.5, "C H N O P S F Cl Br I Si Na K", dbe=(20, 22), max_candidates=100_000))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("search", [find_formulas, count_formulas])
def test_a_long_search_says_so_before_it_starts(search):
    with pytest.raises(MzkernWarning, match=r"will take about \d+ to \d+ s"):
        search(1130.5, "C H N O P S F Cl Br I Si Na K", dbe=(20, 20))
    with pytest.raises(MzkernWarning, match=r"will take about [\d,]+ to [\d,]+ days"):
        search(2500.0, "C H N O P S F Cl Br Si Na K I B", best=1, max_steps=None)


def test_counting_takes_the_arguments_of_finding():
    bounds, settings = {"C": (0, np.inf), "H": np.inf, "O": 9}, {"sort": True, "best": 2, "da": 0.1}
    found = find_formulas(PEAKS, bounds, **settings)
    assert_array_equal(count_formulas(PEAKS, bounds, **settings), np.diff(found.offsets))
    assert np.diff(found.offsets).tolist() == [0 if mz < 100 else 2 for mz in PEAKS]


def test_kept_tables_are_bounded():
    native.clear_cache()
    sizes = []
    for most in range(100):
        count_formulas(200.0, {"C": 20, "H": 30, "N": 3, "O": (most, most + 3)}, da=1000)
        count_formulas(200.0, {"C": 20, "H": 30, "N": 3, "U": most})
        sizes.append(native.cached_bytes())
    assert 0 < sizes[-1] == sizes[-10]


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (
            {"mz": [100, np.nan]},
            ValueError,
            r"mz must be positive and finite, not nan \(at index 1",
        ),
        ({"mz": np.inf}, ValueError, "mz"),
        ({"mz": -5.0}, ValueError, "mz"),
        ({"mz": 1e300}, ValueError, "mz"),
        ({"mz": [[100.0]]}, ValueError, "mz"),
        ({"mz": "100"}, TypeError, "mz"),
        ({"ppm": -1}, ValueError, "ppm"),
        ({"ppm": 1e6}, ValueError, "ppm"),
        ({"ppm": None}, TypeError, "ppm"),
        ({"ppm": [1, 2]}, ValueError, "ppm"),
        ({"da": np.nan}, ValueError, "da"),
        ({"elements": 5}, TypeError, "elements"),
        ({"elements": {"C": (0, 1.5)}}, TypeError, "elements"),
        ({"elements": "U99999999999999999999-"}, ValueError, "elements"),
        ({"charge": 1.5}, TypeError, "charge"),
        ({"charge": 10**30}, ValueError, "charge"),
        ({"charge": -1, "adduct": "[M+H]+"}, ValueError, "charge"),
        ({"adduct": "[M-Na]-"}, ValueError, "adduct"),
        ({"adduct": ["[M+H]+"]}, TypeError, "adduct"),
        ({"dbe": 3}, TypeError, "dbe"),
        ({"dbe": (5, 1)}, ValueError, "dbe"),
        ({"dbe": (np.nan, 1)}, ValueError, "dbe"),
        ({"rules": "silver"}, ValueError, "rules"),
        ({"rules": True}, TypeError, "rules"),
        ({"valences": {"Xx": 2}}, ValueError, "valences"),
        ({"valences": {"S": 60}}, ValueError, "valences"),
        ({"best": 0}, ValueError, "best"),
        ({"max_candidates": 0}, ValueError, "max_candidates"),
        ({"max_steps": "many"}, TypeError, "max_steps"),
        ({"threads": 0}, ValueError, "threads"),
    ],
)
def test_bad_arguments_are_named(arguments, error, message):
    with pytest.raises(error, match=message):
        find_formulas(**{"mz": 100.0, "elements": "CHNO", **arguments})


@pytest.mark.parametrize(
    "arguments",
    [
        {"electrons": "paired"},
        {"ratios": {"HC": (0, 1)}},
        {"ratios": {"H/Xx": (0, 1)}},
        {"ratios": {"H/C": (3, 1)}},
    ],
)
def test_bad_rules_are_named(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        Rules(**arguments)


def test_extreme_but_valid_arguments():
    assert find_formulas(999_996.0, {"C": 10**30}, best=10**30).formulas() == ["C83333"]
    assert len(find_formulas(100.0, "C0 H0")) == 0
    errors = np.abs(find_formulas(500.2, "CHNOS", best=10**30).error_ppm)
    assert_array_equal(errors, np.sort(errors))
    protein = Formula("C2934H4615N781O897S39", 50)
    bounds = "C2900-2950 H4600-4650 N770-790 O890-900 S39-39"
    assert find_formulas(protein.mz, bounds, charge=50, ppm=0).formulas() == [str(protein)]
