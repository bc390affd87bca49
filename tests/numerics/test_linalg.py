import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skspatial_models._numerics.linalg import cholesky, orthonormalise, solve_lower


@given(st.integers(0, 999), st.integers(1, 9), st.booleans())
def test_triangular_solves_on_stacks_and_single_matrices(seed, size, transposed):
    rng = np.random.default_rng(seed)
    factors = np.tril(rng.normal(size=(3, size, size))) + 6 * np.eye(size)
    vectors = rng.normal(size=(3, 2, size))
    inverse = np.linalg.inv(factors)
    expected = vectors @ (inverse if transposed else inverse.transpose(0, 2, 1))
    assert_allclose(solve_lower(factors, vectors, transposed=transposed), expected)
    assert_allclose(
        solve_lower(factors[1], vectors, transposed=transposed)[1], expected[1]
    )


def test_only_the_singular_matrix_of_a_stack_is_jittered():
    stack = np.array([4 * np.eye(3), np.ones((3, 3))])
    factors, jitter = cholesky(stack)
    assert 0 < jitter <= 1e-11
    assert_array_equal(factors[0], 2 * np.eye(3))
    assert_allclose(factors[1] @ factors[1].T, stack[1], rtol=1e-10)


def test_an_indefinite_matrix_is_refused():
    with pytest.raises(np.linalg.LinAlgError):
        cholesky(np.array([[1.0, 2], [2, 1]]))


def test_orthonormalise_skips_the_later_of_dependent_vectors():
    a, b, c = np.random.default_rng(0).normal(size=(3, 8))
    vectors = np.array([a, b, a - 2 * b, 0 * a, c])
    basis, factor, kept = orthonormalise(vectors, 1e-9)
    assert_array_equal(kept, [True, True, False, False, True])
    assert_allclose(basis @ basis.T, np.diag(kept), atol=1e-14)
    assert_allclose(factor @ basis, vectors, atol=1e-14)


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("size", [5, 300])  # SciPy's wrapper, and the unlocked call.
@pytest.mark.parametrize("order", "CF")
def test_triangular_solves_in_any_memory_layout(size, transposed, order):
    rng = np.random.default_rng(0)
    factor = np.tril(rng.uniform(size=(size, size))) + size * np.eye(size)
    factor, rows = (np.array(a, order=order) for a in (factor, rng.random((40, size))))
    before = rows.copy()
    solved = solve_lower(factor, rows, transposed=transposed)
    assert_allclose(solved @ (factor if transposed else factor.T), before)
    assert np.array_equal(rows, before)
