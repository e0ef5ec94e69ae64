import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mzkern import nnls
from reference.layouts import LAYOUTS
from reference.unmixing import kkt_violation

seeds = st.integers(0, 10_000)
needs_exact_scipy = pytest.mark.skipif(
    np.lib.NumpyVersion(scipy.__version__) < "1.16.0",
    reason="older SciPy stops short of the optimum, or raises, on some of these problems",
)


def assert_optimal(a, b, x, norms):
    for column, solution, norm in zip(b.T, x.T, norms, strict=True):
        assert kkt_violation(a, solution, column) < 1e-13
        rounding = 1e-14 * np.linalg.norm(np.abs(a) @ solution + np.abs(column))
        assert norm == pytest.approx(np.linalg.norm(a @ solution - column), rel=1e-10, abs=rounding)


def with_condition(rng, rows, columns, condition):
    left = np.linalg.qr(rng.normal(size=(rows, columns)))[0]
    right = np.linalg.qr(rng.normal(size=(columns, columns)))[0]
    return left * np.geomspace(1, 1 / condition, columns) @ right


@needs_exact_scipy
@given(
    st.integers(1, 255),
    st.integers(1, 20),
    st.integers(1, 19),
    st.sampled_from(list(LAYOUTS)),
    st.sampled_from([np.float32, np.float64]),
    seeds,
)
def test_agrees_with_scipy(isa, rows, variables, columns, layout, dtype, seed):
    rng = np.random.default_rng(seed)
    a, b = (rng.normal(size=(rows, side)).astype(dtype) for side in (variables, columns))
    x, norms = nnls(LAYOUTS[layout](a), LAYOUTS[layout](b))
    a, b = a.astype(float), b.astype(float)
    assert_optimal(a, b, x, norms)
    assert_allclose(x.T, [scipy.optimize.nnls(a, column)[0] for column in b.T], atol=1e-9)


@needs_exact_scipy
@given(st.integers(2, 24), st.integers(0, 14), st.sampled_from([1, 9]), seeds)
def test_ill_conditioned(isa, variables, digits, columns, seed):
    rng = np.random.default_rng(seed)
    a = with_condition(rng, 40, variables, 10.0**digits)
    b = a @ rng.normal(size=(variables, columns)) + 1e-3 * rng.normal(size=(40, columns))
    x, norms = nnls(a, b)
    assert_optimal(a, b, x, norms)
    for column, norm in zip(b.T, norms, strict=True):
        assert norm <= scipy.optimize.nnls(a, column, maxiter=10_000)[1] * (
            1 + 1e-9 + 10.0 ** (digits - 14)
        )


@given(st.integers(2, 16), st.integers(0, 10), st.sampled_from([1, 9]), seeds)
def test_a_perfect_fit_loses_only_the_condition_number(isa, variables, digits, columns, seed):
    rng = np.random.default_rng(seed)
    a = with_condition(rng, 30, variables, 10.0**digits)
    truth = rng.uniform(size=(variables, columns)) * (rng.uniform(size=(variables, columns)) < 0.6)
    x, norms = nnls(a, a @ truth)
    assert_allclose(x, truth, atol=max(1e-10, 10.0 ** (digits - 14)))
    assert norms.max() < 1e-12


@given(st.integers(1, 12), st.integers(1, 25), st.integers(1, 4), st.sampled_from([1, 9]), seeds)
def test_low_rank_with_repeated_and_zero_columns(isa, rows, variables, rank, columns, seed):
    rng = np.random.default_rng(seed)
    a = 1.0 * rng.integers(-2, 3, (rows, rank)) @ rng.integers(-1, 2, (rank, variables))
    b = 1.0 * rng.integers(-3, 4, (rows, columns))
    x, norms = nnls(a, b)
    assert_optimal(a, b, x, norms)
    assert x.max() < 1e4


@given(st.integers(-300, 300), st.integers(-300, 300), st.sampled_from([3, 20]), seeds)
def test_any_scale(isa, a_exponent, b_exponent, rows, seed):
    rng = np.random.default_rng(seed)
    a, b = rng.uniform(size=(rows, 3)), rng.normal(size=(rows, 5))
    b_exponent = np.clip(b_exponent, a_exponent - 280, a_exponent + 280)
    a_scales = 10.0 ** (a_exponent + rng.integers(-5, 6, 3))
    x, norms = nnls(a * a_scales, b * 10.0**b_exponent)
    plain_x, plain_norms = nnls(a, b)
    assert_allclose(x * a_scales[:, None] / 10.0**b_exponent, plain_x, atol=1e-8)
    assert_allclose(norms / 10.0**b_exponent, plain_norms, atol=1e-10)


@pytest.mark.parametrize("noise", [1e-2, 1e-5, 1e-8, 1e-11])
def test_the_norm_of_a_small_residual_is_accurate(isa, noise):
    rng = np.random.default_rng(0)
    a = rng.uniform(size=(50, 4))
    away = np.linalg.qr(a, mode="complete")[0][:, 4:12]
    assert_allclose(nnls(a, a @ rng.uniform(1, 2, (4, 8)) + noise * away)[1], noise, atol=1e-14)


def test_cases_that_scipy_releases_got_wrong(isa):
    x, norm = nnls([[3, 2], [1, 1]], [3, 2])
    assert_allclose(x, [0, 1.6], atol=1e-15)
    assert isinstance(norm, float)
    assert norm == pytest.approx(np.sqrt(0.2))
    a, b = 1e-10 * np.array([[1, 0], [1, 0], [0, 1]]), 1e-10 * np.array([2, 1, 1])
    assert_allclose(nnls(a, b)[0], [1.5, 1])


@pytest.mark.parametrize("condition", [3, 100, 1e6])
def test_many_columns_on_any_number_of_threads(isa, condition):
    rng = np.random.default_rng(1)
    a, b = with_condition(rng, 60, 18, condition), rng.normal(size=(60, 1500))
    b[:, 7] = 0
    x, norms = nnls(a, b, threads=1)
    assert_optimal(a, b[:, ::7], x[:, ::7], norms[::7])
    for one, several in zip((x, norms), nnls(a, b, threads=2), strict=True):
        assert_array_equal(one, several)


def library(rng, masses, entries):
    return rng.lognormal(0, 1.5, (masses, entries)) * (rng.uniform(size=(masses, entries)) < 0.2)


@needs_exact_scipy
@given(st.integers(20, 90), st.integers(1, 150), st.booleans(), st.sampled_from([1, 5]), seeds)
def test_a_library_gives_scipys_solution(isa, masses, entries, is_noisy, columns, seed):
    rng = np.random.default_rng(seed)
    a = library(rng, masses, entries)
    b = a @ (100 * rng.uniform(size=(entries, columns)) ** 20)
    b = 1.0 * rng.poisson(b) if is_noisy else b
    x, norms = nnls(a, b)
    assert_optimal(a, b, x, norms)
    expected = np.array([scipy.optimize.nnls(a, column, maxiter=10_000)[0] for column in b.T])
    assert_allclose(a @ x, a @ expected.T, atol=1e-8)
    if entries < masses / 2 or not is_noisy:
        assert_allclose(x.T, expected, atol=1e-6)


@needs_exact_scipy
@given(st.integers(4, 30), st.integers(2, 12), st.sampled_from([None, 1]), st.booleans(), seeds)
def test_dependent_columns_give_scipys_solution(isa, rows, variables, bound, is_alone, seed):
    rng = np.random.default_rng(seed)
    a = rng.uniform(size=(rows, variables))
    a = np.hstack([a, 3 * a[:, :1], a @ rng.uniform(size=(variables, 3)), a[:, 1:2] / 2])
    b = a @ rng.uniform(size=(a.shape[1], 1 if is_alone else 5))
    b += 0.1 * rng.normal(size=b.shape)
    x, _ = nnls(a, b, maxiter=bound and 3 * a.shape[1] - bound)  # which rules out the Gram matrix
    assert_allclose(x.T, [scipy.optimize.nnls(a, column)[0] for column in b.T], atol=1e-8)


@needs_exact_scipy
@pytest.mark.parametrize("mixed", [5, 300])
def test_a_large_library_gives_scipys_solution_whether_it_is_unique_or_not(isa, mixed):
    rng = np.random.default_rng(0)
    a = library(rng, 80, 300)
    b = a[:, :mixed] @ rng.uniform(size=(mixed, 3)) + 0.01 * rng.normal(size=(80, 3))
    assert_allclose(nnls(a, b)[0].T, [scipy.optimize.nnls(a, each)[0] for each in b.T], atol=1e-8)


@needs_exact_scipy
def test_of_equal_columns_the_same_is_used_as_in_scipy(isa):
    a, b = np.eye(3)[:, [0, 0, 1, 2, 1]], np.array([1.0, 2, 3])
    assert_allclose(nnls(a, b)[0], scipy.optimize.nnls(a, b)[0])


def test_dense_and_sparse_solutions_in_one_call(isa):
    rng = np.random.default_rng(2)
    a, truth = rng.normal(size=(150, 60)), rng.uniform(size=(60, 20))
    truth[5:, 10:] = 0
    for x in (truth, truth[:, ::-1]):
        assert_allclose(nnls(a, a @ x)[0], x, atol=1e-11)


def test_a_dense_solution_in_many_variables():
    rng = np.random.default_rng(2)
    a, b = rng.normal(size=(280, 260)), rng.normal(size=(280, 4))
    assert_optimal(a, b, *nnls(a, b))


@pytest.mark.parametrize("shape", [(5, 10), (30, 6)])
def test_reaching_maxiter_raises(shape):
    a = np.random.default_rng(3).uniform(size=shape)
    b = a.sum(axis=1)
    with pytest.raises(RuntimeError, match="maxiter"):
        nnls(a, b, maxiter=1)
    assert nnls(a, b, maxiter=10**30)[1] < 1e-12


def test_shapes_of_results():
    x, norms = nnls(np.eye(3), np.empty((3, 0)))
    assert (x.shape, norms.shape) == ((3, 0), (0,))
    x, norms = nnls(np.eye(3), [[1], [-2], [3]])
    assert (x.tolist(), norms.tolist()) == ([[1], [0], [3]], [pytest.approx(2)])
    assert nnls(np.eye(2), scipy.sparse.coo_array([0, 2]))[0].tolist() == [0, 2]


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("a", [np.eye(4, 2), np.ones((4, 2)), np.ones((4, 6)), np.zeros((4, 2))])
@pytest.mark.parametrize("layout", ["C", "CSR"])
def test_values_that_are_not_finite_are_refused(isa, bad, a, layout):
    b = np.ones((4, 5))
    b[3, 4] = bad
    with pytest.raises(ValueError, match=r"^B must not"):
        nnls(a, LAYOUTS[layout](b))
    with pytest.raises(ValueError, match=r"^A must not"):
        nnls(LAYOUTS[layout](b), a)


@pytest.mark.parametrize(
    ("arguments", "error", "name"),
    [
        ({"A": np.ones(3)}, ValueError, "A"),
        ({"A": np.ones((3, 0))}, ValueError, "A"),
        ({"A": np.ones((3, 2), complex)}, TypeError, "A"),
        ({"B": np.ones(4)}, ValueError, "B"),
        ({"B": np.ones((3, 1, 1))}, ValueError, "B"),
        ({"B": ["a", "b", "c"]}, TypeError, "B"),
        ({"maxiter": 0}, ValueError, "maxiter"),
        ({"threads": 0}, ValueError, "threads"),
    ],
)
def test_bad_arguments_are_named(arguments, error, name):
    with pytest.raises(error, match=name):
        nnls(**{"A": np.ones((3, 2)), "B": np.ones(3)} | arguments)
