import numpy as np
import pytest
from scipy import sparse

from mzkern.signals._scaling import SCALINGS, scale

COUNTS = np.array([[200, 0, 2], [0, 0, 0], [100, 0, 10]])
EXPECTED = {
    "none": COUNTS,
    "total": [[200 / 202, 0, 2 / 202], [0, 0, 0], [100 / 110, 0, 10 / 110]],
    "maximum": [[1, 0, 0.2], [0, 0, 0], [0.5, 0, 1]],
    "poisson": [[20, 0, 1], [0, 0, 0], [10, 0, 5]],
}


@pytest.mark.parametrize("scaling", SCALINGS)
@pytest.mark.parametrize("dtype", [np.uint8, np.float32, np.float64])
@pytest.mark.parametrize("form", [np.array, sparse.csr_array, sparse.csc_matrix])
def test_scaling_and_its_undoing(scaling, dtype, form):
    matrix = form(COUNTS.astype(dtype))
    scaled = scale(matrix, scaling)
    assert sparse.issparse(scaled.data) == sparse.issparse(matrix)
    assert scaled.data.dtype == (np.float32 if dtype is np.float32 else np.float64)
    dense = sparse.coo_array(scaled.data).toarray()
    np.testing.assert_allclose(dense, EXPECTED[scaling], rtol=1e-6)
    profiles, spectra = scaled.undo(np.eye(3), dense)
    np.testing.assert_allclose(profiles @ spectra, COUNTS, rtol=1e-6)
    np.testing.assert_array_equal(sparse.coo_array(matrix).toarray(), COUNTS)


def test_missing_values_do_not_count():
    scaled = scale(np.array([[4.0], [np.nan], [4.0]]), "poisson")
    np.testing.assert_array_equal(scaled.data, [[2], [np.nan], [2]])


def test_unknown_scaling_is_named():
    with pytest.raises(ValueError, match=r"scaling.*'pareto'"):
        scale(COUNTS, "pareto")


@pytest.mark.parametrize("scaling", SCALINGS)
def test_sparse_missing_values_scale_as_dense_ones(scaling):
    gappy = np.where([[0, 0, 1], [0, 0, 0], [0, 0, 0]], np.nan, COUNTS)
    found, expected = scale(sparse.csr_array(gappy), scaling), scale(gappy, scaling)
    np.testing.assert_allclose(found.data.toarray(), expected.data)


def test_a_long_sparse_float32_column_is_added_up_in_float64():
    column = sparse.csr_array(np.full((300_000, 1), 0.1, np.float32))
    assert scale(column, "poisson").ion_divisors == pytest.approx([0.1**0.5], rel=1e-6)
