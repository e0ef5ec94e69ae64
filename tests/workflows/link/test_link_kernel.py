import numpy as np
import pytest
from hypothesis import given, strategies as st

from mzkern._core import link as native
from reference import link as reference

# Quarters add up exactly, so the kernel and the reference must agree on every tie.
quarters = st.integers(0, 12).map(lambda count: count / 4)
widths = st.sampled_from([1, 3, 9, native.MAX_ELEMENTS])
threads = st.integers(1, 3)


def formulas(width):
    """Most elements are absent, so that fits are common; counts pass the sign bit of a byte."""
    present = st.dictionaries(
        st.integers(0, width - 1), st.sampled_from([1, 2, 127, 128, 255]), max_size=3
    )
    return present.map(lambda counts: tuple(counts.get(place, 0) for place in range(width)))


def parent_formulas(width):
    return st.tuples(*[st.sampled_from([0, 1, 2, 127, 128, 255, 255])] * width)


def valued_spectra(width):
    peak = st.lists(st.tuples(formulas(width), quarters), max_size=4)
    return st.lists(st.lists(peak, max_size=6), min_size=1, max_size=3)


def offsets(lists):
    return np.cumsum([0, *map(len, lists)])


def flat(lists):
    return [item for items in lists for item in items]


def columns(pairs, width):
    counts = np.array([formula for formula, _ in pairs], dtype=np.uint8).reshape(-1, width)
    return counts, np.array([number for _, number in pairs], dtype=float)


def packed(spectra, width):
    return offsets(spectra), offsets(flat(spectra)), *columns(flat(flat(spectra)), width)


@given(st.data(), widths, st.sampled_from([0.0, 0.25, 1.0, np.inf]), threads)
def test_ranking_finds_every_formula_near_the_best(data, width, margin, threads):
    spectra = data.draw(valued_spectra(width))
    parent = st.tuples(parent_formulas(width), quarters.map(lambda bonus: -bonus))
    ions = data.draw(st.lists(st.lists(parent, max_size=6), min_size=1, max_size=3))
    pairs = [data.draw(st.lists(st.integers(0, len(ions) - 1), max_size=3)) for _ in spectra]

    starts, rows, support = native.rank_formulas(
        *packed(spectra, width),
        offsets(ions),
        *columns(flat(ions), width),
        offsets(pairs),
        np.array(flat(pairs), dtype=np.int64),
        margin,
        threads,
    )

    expected = [
        [
            (offsets(ions)[ion] + row, value)
            for row, value in reference.rank(peaks, ions[ion], margin)
        ]
        for peaks, candidates in zip(spectra, pairs, strict=True)
        for ion in candidates
    ]
    assert starts.tolist() == offsets(expected).tolist()
    assert list(zip(rows, support, strict=True)) == flat(expected)


@given(st.data(), widths, threads)
def test_chain_keeps_the_best_supported_formulas(data, width, threads):
    choices = st.lists(formulas(width), max_size=3) | st.lists(
        formulas(width), min_size=10, max_size=11
    )
    peaks = st.lists(st.tuples(st.floats(50, 600), st.floats(1, 1e6), choices), max_size=6)
    spectra = data.draw(st.lists(peaks.map(sorted), min_size=1, max_size=2))
    mz, area, lists = ([peak[field] for peak in flat(spectra)] for field in range(3))

    kept, percent = native.chain_fragments(
        offsets(spectra),
        offsets(lists),
        np.array(flat(lists), np.uint8).reshape(-1, width),
        np.array(mz),
        np.array(area),
        threads,
    )

    expected = [reference.chain(spectrum) for spectrum in spectra]
    assert kept.astype(bool).tolist() == flat(flags for flags, _ in expected)
    assert percent == pytest.approx(flat(percents for _, percents in expected))


def test_offsets_past_the_data_are_refused():
    counts = np.zeros((1, 2), np.uint8)
    with pytest.raises(ValueError, match="offsets"):
        native.chain_fragments(
            np.array([0, 1]), np.array([0, 2]), counts, np.ones(1), np.ones(1), 1
        )


def test_support_spans_many_words_of_formulas():
    rng = np.random.default_rng(0)
    peaks = [
        [(tuple(rng.integers(0, 9, 4)), rng.integers(0, 12) / 4) for _ in range(size)]
        for size in (1, 63, 64, 0, 200, 3)
    ]
    parents = [(tuple(rng.integers(0, 9, 4)), 0.0) for _ in range(50)]
    pairs = np.array([0, 1]), np.array([0])

    _, rows, support = native.rank_formulas(
        *packed([peaks], 4), np.array([0, 50]), *columns(parents, 4), *pairs, np.inf, 1
    )

    assert list(zip(rows, support, strict=True)) == reference.rank(peaks, parents, np.inf)


# C, H, N, O, F, Si, Br
MASSES = np.array([12.0, 1.007825032, 14.003074, 15.9949146, 18.9984032, 27.9769265, 78.9183376])
VALENCES = np.array([4, 1, 3, 2, 1, 4, 1])
cores = st.lists(st.tuples(*[st.integers(0, 3)] * 5), min_size=1, max_size=12, unique=True)


@given(st.data(), cores, st.booleans(), st.sampled_from([1, 3, 1000]), threads)
def test_the_search_finds_each_formula_of_a_core_once(data, cores, closed_shell, most, threads):
    table = np.array([(0, 0, *core) for core in cores], np.uint8)
    near = st.tuples(st.integers(0, 12), st.integers(0, 28), st.sampled_from(cores))
    centres = [MASSES @ (c, h, *core) for c, h, core in data.draw(st.lists(near, max_size=3))]
    mass = np.array(
        [centre + data.draw(st.sampled_from([0, 1.1e-4, -0.0031])) for centre in centres]
    )
    width = np.array([data.draw(st.sampled_from([2e-4, 0.004, 0.31, 0.9])) for _ in centres])
    ceiling = data.draw(st.sampled_from([(14, 30, 3, 3, 3, 3, 3), (6, 9, 1, 3, 0, 2, 3)]))
    bonds = data.draw(st.sampled_from([(0, 60), (-3, 8)]))

    starts, counts, excess, core = native.CoreTable(table, MASSES, VALENCES).search(
        mass, width, np.array([ceiling], np.uint8), *bonds, closed_shell, most, threads
    )

    expected = [
        reference.search(table.tolist(), MASSES, VALENCES, *window, ceiling, bonds, closed_shell)
        for window in zip(mass, width, strict=True)
    ]
    expected = [formulas[:most] for formulas in expected]
    found = [sorted(own.tolist()) for own in np.split(counts, starts[1:])[:-1]]
    assert found == [sorted(formulas) for formulas in expected]
    assert excess == pytest.approx(np.repeat(mass, np.diff(starts)) - counts @ MASSES, abs=1e-9)
    assert (table[core, 2:] == counts[:, 2:]).all()


eighths = st.integers(0, 80).map(lambda count: count / 8)
triples = st.lists(st.tuples(eighths, eighths, quarters), max_size=30)


@given(triples, triples, st.sampled_from([0.125, 1.0, 100.0]))
def test_the_strongest_coeluting_peak_is_found(peaks, queries, reach):
    def unzipped(rows):
        return np.array(rows, float).reshape(-1, 3).T.copy()

    mz, rt, width = unzipped(queries)
    found = native.CoelutionIndex(*unzipped(peaks), reach).strongest(mz, width, rt)

    assert found.tolist() == [reference.strongest(peaks, *query, reach) for query in queries]
