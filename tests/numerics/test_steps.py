"""Parts of a quick fit: the step in a box, stopping early, and interleaved stacks."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear

from skspatial_models._numerics import linalg
from skspatial_models._numerics.optimise import Point, _minimum_in_box, minimise


@given(st.integers(1, 8), st.integers(0, 10**6))
def test_the_step_in_a_box_is_that_of_bounded_least_squares(size, seed):
    rng = np.random.default_rng(seed)
    root, target = rng.normal(size=(size + 1, size)), 3 * rng.normal(size=size + 1)
    down, up = -rng.choice([0, 0.3, np.inf], size), rng.choice([0.5, np.inf], size)
    found = _minimum_in_box(root.T @ root, -root.T @ target, down, up)
    expected = lsq_linear(root, target, (down, up), method="bvls", tol=1e-14).x
    assert_allclose(found, expected, atol=1e-7)


def test_a_search_gives_up_only_if_it_is_hopeless():
    def quartic(x):
        return Point(x, 10 + float(x @ x) ** 2, 4 * x**3, np.diag(12 * x**2))

    problem = quartic, np.array([3.0]), (-np.inf, np.inf), np.array([False]), 1e-6
    full, close, hopeless = (minimise(*problem, bar) for bar in (np.inf, 10.01, 0))
    assert close.value == full.value == pytest.approx(10, abs=1e-5)
    assert hopeless.n_iter < full.n_iter / 2


@pytest.mark.parametrize(("curvature", "is_trusted"), [(2.2, True), (8.0, False)])
def test_the_last_step_needs_no_derivatives_if_it_gains_as_predicted(
    curvature, is_trusted
):
    derived = []

    def probe(x):
        return Point(x, float(x @ x), 2 * x, np.array([[curvature]]))

    def objective(x):
        derived.append(x)
        return probe(x)

    problem = objective, np.array([0.7]), (-np.inf, np.inf), np.array([False]), 0.05
    found = minimise(*problem, probe=probe)
    assert found.converged
    assert found.value < 0.05
    assert (len(derived) == 1) == is_trusted


@pytest.mark.parametrize("transposed", [False, True])
def test_an_interleaved_stack_is_factorised_as_lapack_would(transposed):
    rng = np.random.default_rng(0)
    roots, vectors = rng.normal(size=(300, 7, 9)), rng.normal(size=(300, 2, 7))
    stack = linalg.empty_stack(300, 7)
    stack[:] = roots @ linalg.transpose(roots)
    assert linalg._is_interleaved(stack)
    expected = np.linalg.cholesky(stack)
    factors, jitter = linalg.cholesky(stack)
    assert_allclose(factors, expected, atol=1e-10)
    solved = linalg.solve_lower(factors, vectors, transposed=transposed)
    undone = solved @ (expected if transposed else linalg.transpose(expected))
    assert_allclose(undone, vectors, atol=1e-10)
    stack[5] = 1.0
    factors, needed = linalg.cholesky(stack)
    assert jitter == 0 < needed
    assert_allclose(factors[5] @ factors[5].T, 1, rtol=1e-9)
    assert_allclose(factors[6], expected[6], atol=1e-10)
