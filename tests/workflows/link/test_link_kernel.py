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
def test_each_peak_gets_its_best_subformula(data, width, threads):
    spectra = data.draw(valued_spectra(width))
    parents = [data.draw(parent_formulas(width)) for _ in spectra]

    rows = native.explain_peaks(*packed(spectra, width), np.array(parents, np.uint8), threads)

    chosen = [
        reference.explain(peak, parent)
        for peaks, parent in zip(spectra, parents, strict=True)
        for peak in peaks
    ]
    starts = offsets(flat(spectra))
    assert rows.tolist() == [-1 if row is None else starts[i] + row for i, row in enumerate(chosen)]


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
        native.explain_peaks(np.array([0, 1]), np.array([0, 2]), counts, np.ones(1), counts, 1)
