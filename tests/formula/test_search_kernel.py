"""The search against nested loops: nothing missed, nothing extra, nothing twice."""

import math

import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mzkern import Candidates, Formula, Rules, count_formulas, find_formulas, iter_formulas
from reference import formula as reference

SYMBOLS = [
    "C",
    "H",
    "N",
    "O",
    "S",
    "P",
    "Na",
    "Cl",
    "Si",
    "B",
    "Fe",
    "U",
    "[13C]",
    "[2H]",
    "[81Br]",
]
MOST_COMBINATIONS = 3000


@st.composite
def searches(draw):
    """Bounds small enough to enumerate, a charge, and peaks near formulas inside the bounds."""
    bounds, room = {}, MOST_COMBINATIONS
    for symbol in draw(st.lists(st.sampled_from(SYMBOLS), min_size=1, max_size=7, unique=True)):
        least = draw(st.sampled_from([0, 0, 0, 1, 3, 300]))
        choices = draw(st.integers(1, min(room, 30)))
        bounds[symbol] = (least, least + choices - 1)
        room //= choices
    charge = draw(st.integers(-3, 3))
    peaks = []
    for _ in range(draw(st.integers(1, 3))):
        atoms = {symbol: draw(st.integers(*ends)) for symbol, ends in bounds.items()}
        # The odd shift keeps a peak off the very edge, where the reference's rounding decides.
        shift = draw(st.sampled_from([1.234e-7, -3.21e-4, 0.3456]))
        peaks.append(max(reference.mz_of(atoms, charge), 0.5) + shift)
    return np.array(peaks), bounds, charge


tolerances = st.tuples(
    st.sampled_from([0.0, 2.0, 50.0, 3000.0]), st.sampled_from([0.0, 0.01, 0.7, 40.0])
)


def rows_by_peak(found):
    return [list(map(tuple, rows)) for rows in np.split(found.counts, found.offsets[1:-1])]


def assert_same(found, expected):
    assert_array_equal(found.mz, expected.mz)
    assert_array_equal(found.offsets, expected.offsets)
    assert_array_equal(found.counts, expected.counts)


@given(searches(), tolerances)
def test_matches_nested_loops(isa, search, tolerance):
    (mz, bounds, charge), (ppm, da) = search, tolerance
    found = find_formulas(mz, bounds, ppm=ppm, da=da, charge=charge)
    expected = [reference.search(peak, bounds, ppm=ppm, da=da, charge=charge) for peak in mz]
    assert [sorted(rows) for rows in rows_by_peak(found)] == expected
    counts = count_formulas(mz, bounds, ppm=ppm, da=da, charge=charge)
    assert counts.tolist() == list(map(len, expected))

    ions = [dict(zip(found.elements, row, strict=True)) for row in found.counts[:20].tolist()]
    calculated = np.array([reference.mz_of(ion, charge) for ion in ions])
    assert_allclose(found.calculated_mz[:20], calculated, rtol=1e-12)
    assert_allclose(found.error_ppm[:20], (mz[found.peak[:20]] / calculated - 1) * 1e6, atol=1e-3)
    assert found.dbe[:20].tolist() == [reference.dbe_of(ion) for ion in ions]
    assert found.formulas()[:20] == [str(Formula(ion)) for ion in ions]


@given(
    searches(),
    st.sampled_from([(-math.inf, math.inf), (0, math.inf), (-0.5, 4), (1.2, 7.7), (-math.inf, 1)]),
    st.sampled_from([None, "even", "odd"]),
    st.sampled_from([{}, {"H/C": (0.2, 3.1)}, {"O/N": (0, 1.5), "S/H": (0, 0.5)}]),
)
def test_filters_match_their_definitions(isa, search, dbe, electrons, ratios):
    mz, bounds, charge = search

    def passes(counts):
        atoms = dict(zip(bounds, counts, strict=True))
        parity = "odd" if reference.electrons_of(atoms, charge) % 2 else "even"
        return (
            dbe[0] <= reference.dbe_of(atoms) <= dbe[1]
            and electrons in (None, parity)
            and all(reference.within_ratio(atoms, name, *ends) for name, ends in ratios.items())
        )

    settings = {"ppm": 0, "da": 25.0, "charge": charge}
    filters = {"dbe": dbe, "rules": Rules(electrons=electrons, ratios=ratios)}
    expected = sorted(filter(passes, reference.search(mz[0], bounds, **settings)))
    assert sorted(rows_by_peak(find_formulas(mz[0], bounds, **settings, **filters))[0]) == expected
    assert count_formulas(mz[0], bounds, **settings, **filters).tolist() == [len(expected)]


@given(searches(), tolerances, st.sampled_from([1, 2, 7, 100]), st.sampled_from([None, (0, None)]))
def test_sort_and_best_are_a_stable_sort_by_error(isa, search, tolerance, best, dbe):
    (mz, bounds, charge), (ppm, da) = search, tolerance
    check_sort_and_best(mz, bounds, best, ppm=ppm, da=da, charge=charge, dbe=dbe)


def check_sort_and_best(mz, elements, best, **settings):
    plain = find_formulas(mz, elements, **settings)
    expected = plain.select(np.lexsort((np.abs(plain.error_ppm), plain.peak)))
    assert_same(find_formulas(mz, elements, sort=True, **settings), expected)
    rank = np.arange(len(expected)) - expected.offsets[expected.peak]
    assert_same(find_formulas(mz, elements, best=best, **settings), expected.select(rank < best))


@pytest.mark.parametrize(
    ("mz", "elements", "da"),
    [
        (700.3, "C H N10 O20 P3 S3 F6 Cl4 Br2", 0.005),  # more formulas than buckets
        (300.0, "C H N O S", 3.0),  # errors in clusters
        (500.0, "C [13C] H [2H] N4 [15N]4", 0.002),  # a fine lattice of errors
    ],
)
def test_large_sorts(isa, mz, elements, da):
    check_sort_and_best([mz], elements, 50, da=da)


@pytest.mark.parametrize("charge", [0, 1, -2])
@pytest.mark.parametrize("tolerance", [{"ppm": 2.0, "da": 0.0}, {"ppm": 0.0, "da": 0.001}])
@pytest.mark.parametrize("side", [-1, 1])
def test_the_edge_of_the_tolerance_is_exact_to_the_last_bit(isa, charge, tolerance, side):
    calculated = Formula("C27H46N2O5", charge).mz
    allowed = max(tolerance["da"], tolerance["ppm"] * 1e-6 * calculated)
    edge = calculated + side * allowed
    mz = edge + np.arange(-40, 41) * np.spacing(edge)
    inside = np.abs(mz - calculated) <= allowed
    assert 0 < inside.sum() < len(mz)
    counts = count_formulas(mz, "C27-28 H40-50 N2 O5-5", charge=charge, **tolerance)
    assert_array_equal(counts, inside)


def sums_of(bounds):
    """Return the mass of every combination, as an array with an axis for each element."""
    return sum(np.ix_(*(np.arange(most + 1) * reference.mass_of(s) for s, most in bounds.items())))


@pytest.mark.parametrize(
    "bounds",
    [
        {"C": 30, "H": 60, "N": 8, "O": 12, "S": 2, "P": 2},
        {"H": 40, "N": 12, "O": 20, "S": 6, "P": 6, "Na": 4},
        dict.fromkeys(["C", "H", "N", "O", "F", "Na", "Si", "P", "S", "Cl", "K", "Fe", "Br"], 2),
        {"C": 400, "H": 1000, "O": 4},
    ],
    ids=["organic", "no carbon", "many elements", "counts over 255"],
)
@pytest.mark.parametrize("da", [0.0031, 0.61, 13.7])
def test_spaces_that_need_tables_with_several_levels(isa, bounds, da):
    masses = sums_of(bounds)
    mz = masses.max() * np.array([0.05, 0.21, 0.43, 0.71, 0.97])
    found = find_formulas(mz, bounds, ppm=0, da=da)
    for peak, rows in zip(mz, np.split(found.counts, found.offsets[1:-1]), strict=True):
        expected = np.flatnonzero(np.abs(peak - masses) <= da)
        places = np.sort(np.ravel_multi_index(rows.T, masses.shape))
        assert_array_equal(places, expected[expected > 0])


@pytest.mark.parametrize("settings", [{"sort": True}, {"sort": True, "dbe": (0, 9)}, {"best": 20}])
def test_codes_of_several_words(isa, settings):
    mz, elements = [40.02, 135.05], "C H N O S P F Si Na Cl K Br I B Li Mg Al"
    settings = {"ppm": 100, **settings}
    wide = find_formulas(mz, elements, **settings)
    assert wide._codes.shape[0] > 1
    assert len(wide) >= 20
    masses = {symbol: reference.mass_of(symbol) for symbol in wide.elements}
    assert_allclose(wide.counts @ list(masses.values()), wide.calculated_mz, rtol=1e-13)

    # Bounded to what fits these peaks, the same search needs only one word.
    narrow = find_formulas(mz, {s: int(135.1 / mass) for s, mass in masses.items()}, **settings)
    assert narrow._codes.shape[0] == 1
    assert_same(wide, narrow)

    apart = [find_formulas(peak, elements, **settings) for peak in mz]
    assert [part._codes.shape[0] for part in apart] == [1, 2]
    assert_same(Candidates.concatenate(apart), wide)


@pytest.mark.parametrize("settings", [{}, {"sort": True}, {"best": 3}, {"rules": "golden"}])
def test_a_peak_gets_the_same_rows_however_the_work_is_divided(isa, settings):
    mz = np.random.default_rng(0).uniform(30, 1100, 300)
    settings = {"elements": "C H N10 O20 S2 P1", **settings}
    whole = find_formulas(mz, threads=1, **settings)
    assert_same(find_formulas(mz, threads=2, **settings), whole)
    assert_same(Candidates.concatenate(iter_formulas(mz, batch_size=900, **settings)), whole)
    blocks = (mz[:1], mz[1:1], mz[1:2], mz[2:5], mz[5:])
    assert_same(Candidates.concatenate(find_formulas(part, **settings) for part in blocks), whole)
