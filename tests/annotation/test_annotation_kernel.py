"""The loops of the ranking against slow and obvious ones."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose

from mzkern import Formula
from mzkern._core import annotation as native
from mzkern.annotation import Matches, keys_of, swaps_of
from mzkern.annotation._isotopes import PeakIndex, find_isotopologues
from mzkern.annotation._matter import complex_matter
from mzkern.annotation._prior import chance_of, fitted_prior
from reference import annotation as reference

seeds, threads = st.integers(0, 2**32), st.integers(1, 3)
few = settings(max_examples=12)


def groups(rng, peaks, most):
    sizes = rng.integers(0, most, peaks)
    return np.append(0, sizes.cumsum()), np.repeat(np.arange(peaks), sizes)


@settings(max_examples=4)
@given(seeds, st.sampled_from(["molecule", "matter"]))
def test_mixture(isa, seed, kind):
    rng = np.random.default_rng(seed)
    atoms = {"C": rng.integers(6, 60), "O": rng.integers(0, 12)}
    atoms[rng.choice(["N", "S", "F", "Cl", "Br", "Si"])] = rng.integers(0, 4)
    atoms["H"] = rng.integers(2, 2 * atoms["C"] - 3)
    atoms = {str(symbol): int(count) for symbol, count in atoms.items()}
    mixture = fitted_prior().molecule if kind == "molecule" else complex_matter()
    ours = chance_of(np.array([list(atoms.values())]), list(atoms), kind, 0, None, 1)
    assert_allclose(ours, reference.mixture_chance(mixture, atoms), rtol=1e-3)


@few
@given(seeds, st.integers(0, 5), st.sampled_from("CF"), threads)
def test_costs(isa, seed, rules, layout, threads):
    rng = np.random.default_rng(seed)
    counts = np.array(rng.integers(0, 9, (rng.integers(0, 300), 3)), np.int32, order=layout)
    by_count = np.sort(rng.random((3, 6), np.float32)) * np.float32([[1], [0], [2]])
    by_variety, table = rng.random(4, np.float32), rng.normal(size=(rules, 5)).astype(np.float32)
    table[:, -1] = np.abs(table[:, -1])
    score = np.empty(len(counts))
    native.score_costs(counts, by_count, by_variety, table, score, threads)
    assert_allclose(
        -score, [reference.cost(row, by_count, by_variety, table) for row in counts], atol=1e-4
    )


@few
@given(seeds, st.sampled_from([4, 40, 300]), st.sampled_from([1, 3, 1000]), threads)
def test_order(isa, seed, size, most, threads):
    rng = np.random.default_rng(seed)
    offsets, peak = groups(rng, 6, size)
    scores = rng.integers(-9, 9, len(peak)).astype(float)  # with many ties
    ours = native.order_rows(offsets, scores, most, threads)
    assert list(ours) == reference.order(offsets, scores, most)


@few
@given(seeds, threads)
def test_belief_and_mass_fit(seed, threads):
    rng = np.random.default_rng(seed)
    offsets, peak = groups(rng, 600, 5)
    (rival, centre, spread), (mz, other) = rng.random((3, 600)), rng.random((2, len(peak)))
    fit = native.fit_masses(offsets, mz, centre, spread, threads)
    assert_allclose(fit, reference.bell((mz - centre[peak]) / spread[peak]))
    belief = np.empty(len(peak))
    total, leader = native.share_belief(offsets, [fit, other], rival, belief, threads)
    assert_allclose(total, np.bincount(peak, fit * other, 600))
    assert_allclose(belief, fit * other / (total + rival)[peak])
    assert list(leader[np.unique(peak)]) == reference.order(offsets, fit * other, 1)
    assert (leader[np.diff(offsets) == 0] == -1).all()


@few
@given(seeds, threads)
def test_homologues(seed, threads):
    rng = np.random.default_rng(seed)
    counts = rng.integers(0, 7, (rng.integers(0, 400), 3))
    steps = np.array([[1, 2, 0], [0, 0, 1], [1, -1, 0]])
    homologues = native.Homologues(keys_of(counts, "CHO"), keys_of(steps, "CHO"))
    for belief in rng.random((2, len(counts))) ** 4:  # the second finds links that were kept
        ours = np.empty(len(counts))
        homologues.count(belief, 0.05, ours, threads)
        assert_allclose(ours, reference.relatives(counts, steps, belief, 0.05))


@few
@given(seeds, threads)
def test_sample(seed, threads):
    rng = np.random.default_rng(seed)
    offsets, peak = groups(rng, 20, 5)
    counts = rng.integers(0, [9, 14, 2, 5, 2], (len(peak), 5)).astype(np.int32)
    expected, belief, factor = rng.random((3, len(peak))) / 4
    expected_factor = reference.sample_factor(peak, counts, expected, belief, factor)
    family = keys_of(counts, "CHNOS", without="CHO")
    native.Sample(offsets, counts, family, np.arange(4), expected).weigh(belief, factor, threads)
    assert_allclose(factor, expected_factor, rtol=1e-6)


def test_a_sample_of_many_families():
    counts = np.c_[np.ones((6000, 4)), np.arange(6000) % 3000].astype(np.int32)
    family, factor = keys_of(counts, "CHNOS", without="CHO"), np.zeros(6000)
    belief = np.repeat([1.0, 0.0], 3000) * (np.arange(6000) % 2)
    sample = native.Sample(np.arange(6001), counts, family, np.arange(4), np.ones(6000))
    sample.weigh(belief, factor, 1)
    assert_allclose(factor[3001::2] / factor[1:3000:2], 1.5, rtol=1e-2)  # a twin is believed


@few
@given(seeds, st.sampled_from([0.2, 0.9]), threads)
def test_isotope_evidence(seed, reliability, threads):
    rng = np.random.default_rng(seed)
    mz = rng.integers(100, 112, 40) + rng.uniform(0, 0.02, 40)
    index = PeakIndex(mz, rng.lognormal(0, 2, 40), np.full(40, 1e-3))
    offsets, peak = groups(rng, 40, 3)
    counts = rng.integers(0, 6, (len(peak), 2)).astype(np.int32)
    swaps = [(0, 1.003, 0.1), (1, 1.997, 0.3), (1, -1.995, 0.06)]
    ions = offsets, counts, np.ones(len(peak), np.int32)
    table = [(column, -1, shift, ratio) for column, shift, ratio in swaps]
    ours, *_ = native.weigh_isotopes(index.native, ions, table, -1, reliability, threads)
    slow = [
        reference.isotope_factor(index, *row, swaps, reliability)
        for row in zip(peak, counts, strict=True)
    ]
    assert_allclose(ours, slow)


@few
@given(
    st.integers(1, 40), st.integers(0, 4), st.integers(0, 2), st.integers(0, 1), st.integers(1, 3)
)
def test_claims_are_the_pattern_of_isospec(carbon, chlorine, bromine, tin, charge):
    atoms = {"C": carbon, "Cl": chlorine, "Br": bromine, "Sn": tin}
    ion = Formula(atoms, charge)
    pattern = ion.isotope_pattern(threshold=0.02)
    own = np.abs(pattern.mz - ion.mz).argmin(keepdims=True)
    index = PeakIndex(pattern.mz, pattern.abundance, np.full(len(pattern), 1e-6))
    counts, mz = np.array([list(atoms.values())]), pattern.mz[own]
    winner = Matches.of_one_type(tuple(atoms), charge, own, counts, mz, np.zeros(1))
    index.limit[:] = 0
    found = find_isotopologues(winner, np.ones(1), index, 1)
    assert sorted([*found.matches.peak, *own]) == list(range(len(pattern)))
    assert_allclose(found.matches.calculated_mz, pattern.mz[found.matches.peak], atol=1e-6)


@pytest.mark.parametrize("stronger", [0, 1])
def test_peaks_that_claim_each_other_are_settled_by_merit(stronger):
    mz = np.array([200.0, 200 + swaps_of("Ag")[0].shift])
    index = PeakIndex(mz, np.array([40.0, 50.0]), np.full(2, 0.01))  # 109Ag up, and 206Pb down
    winners = Matches.of_one_type(("Ag", "Pb"), 1, np.arange(2), np.eye(2, dtype=int), mz, mz)
    found = find_isotopologues(winners, 1 + np.eye(2)[stronger], index, 1)
    assert (list(found.parent), list(found.matches.peak)) == ([stronger], [1 - stronger])


def test_offsets_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="offsets"):
        native.order_rows(np.array([0, 3]), np.zeros(2), 1, 1)
    with pytest.raises(ValueError, match="not a number"):
        native.order_rows(np.array([0, 2]), np.array([0, np.nan]), 1, 1)
