"""The native passes against NumPy."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import xlogy

from mzkern._core import unmixing as native
from mzkern.unmixing._block import Block, Rule
from mzkern.unmixing._matrix import as_matrix
from reference.layouts import LAYOUTS

TYPES = ["f8", "f4", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8"]
# Either side of the widths of a vector, a block of sums, a panel and a tile.
sides = st.one_of(st.integers(1, 40), st.sampled_from([97, 193, 255, 481, 513, 1031]))
cases = st.tuples(sides, st.integers(1, 40), st.booleans(), st.integers(1, 19), st.integers(0, 999))


def make(case):
    long, short, is_wide, components, seed = case
    rng = np.random.default_rng(seed)
    rows, columns = (short, long) if is_wide else (long, short)
    counts = rng.integers(0, 100, (rows, columns)) * (rng.uniform(size=(rows, columns)) < 0.6)
    factors = (rng.uniform(0.1, 1, (components, side)) for side in (rows, columns))
    return counts.astype(float), *factors


@given(cases, st.sampled_from(list(LAYOUTS)), st.sampled_from(TYPES))
def test_products_and_moments(isa, case, layout, dtype):
    data, profiles, spectra = make(case)
    if not dtype.startswith("u"):
        data -= 30 * (data > 0)
    block = Block(as_matrix(LAYOUTS[layout](data.astype(dtype)), "data"))
    assert block.matrix.dtype == dtype
    assert_allclose(block.project(spectra), spectra @ data.T, atol=1e-9)
    assert_allclose(block.accumulate(profiles), profiles @ data, atol=1e-9)
    of_rows, of_columns, negative = block.moments()
    assert_array_equal(of_rows, [data.sum(axis=1), (data**2).sum(axis=1)])
    assert_array_equal(of_columns, [data.sum(axis=0), (data**2).sum(axis=0)])
    assert negative == (data < 0).sum()


@given(cases, st.sampled_from(list(LAYOUTS)))
def test_poisson_ratios_and_missing_values(isa, case, layout):
    data, profiles, spectra = make(case)
    data[data > 90] = np.nan
    block = Block(as_matrix(LAYOUTS[layout](data), "data"))
    model = profiles.T @ spectra
    filled = np.nan_to_num(data)
    of_rows, of_columns, divergence = block.poisson_ratios(
        profiles, spectra, native.Entries.observed
    )
    assert_allclose(of_rows, spectra @ (filled / model).T, rtol=1e-12)
    assert_allclose(of_columns, profiles @ (filled / model), rtol=1e-12)
    assert divergence == pytest.approx((xlogy(filled, filled / model) - filled).sum(), rel=1e-12)
    assert_allclose(block.project(spectra, native.Entries.missing), spectra @ np.isnan(data).T)
    observed = block.accumulate(profiles, native.Entries.observed)
    assert_allclose(observed, profiles @ filled)


@pytest.mark.parametrize("layout", ["C", "Fortran", "CSR"])
def test_sums_of_many_tasks_do_not_depend_on_the_thread_count(isa, layout):
    data, profiles, spectra = make((12_000, 60, False, 13, 0))
    matrix = as_matrix(LAYOUTS[layout](data), "data")

    def passes(threads):
        block = Block(matrix, threads=threads)
        refitted = block.refit(Rule(), spectra @ spectra.T, spectra)
        return (*refitted, *block.poisson_ratios(profiles, spectra), *block.moments())

    alone = passes(1)
    assert_allclose(alone[1], alone[0] @ alone[0].T)
    assert_allclose(alone[2], alone[0] @ data)
    for threads in (2, 5):
        for one, several in zip(alone, passes(threads), strict=True):
            assert_array_equal(one, several)


@pytest.mark.parametrize("index", [-1, 50])
@pytest.mark.parametrize("threads", [1, 3])
def test_a_sparse_index_outside_the_shape_is_refused(isa, index, threads):
    matrix = scipy.sparse.csr_array(np.ones((20_000, 50)))
    matrix.indices[60] = index
    with pytest.raises(ValueError, match="index outside"):
        Block(matrix, threads=threads).accumulate(np.ones((8, 20_000)))


def test_entries_stored_twice_are_added_without_changing_the_input():
    twice = scipy.sparse.csr_array((np.uint8([200, 100, 7]), [1, 1, 0], [0, 2, 3]), shape=(2, 2))
    assert_array_equal(as_matrix(twice, "data").toarray(), [[0, 300], [7, 0]])
    assert_array_equal(twice.data, [200, 100, 7])
