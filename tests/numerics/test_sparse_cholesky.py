"""The sparse Cholesky factor on irregular graphs, against dense algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial import Delaunay
from scipy.spatial.distance import cdist

from skspatial_models._numerics.sparse_cholesky import Dissection, SparseCholesky


def precision_on(linked, rng):
    """A diagonally dominant matrix, with random entries at the links."""
    weights = np.triu(linked * rng.uniform(-1, 1, linked.shape), 1)
    weights += weights.T
    return weights + np.diag(np.abs(weights).sum(axis=1) + 0.1)


def factor_of(matrix, points, rng):
    """With the pairs in any order, and each in either direction."""
    pairs = rng.permuted(rng.permutation(np.argwhere(np.triu(matrix))), axis=1).T
    return SparseCholesky(Dissection(points, *pairs), matrix[tuple(pairs)]), pairs


def assert_as_dense(matrix, points, rng):
    factor, pairs = factor_of(matrix, points, rng)
    inverse, size = np.linalg.inv(matrix), len(matrix)
    assert factor.jitter == 0
    assert factor.log_det == pytest.approx(np.linalg.slogdet(matrix)[1], abs=1e-9)
    vectors = rng.normal(size=(size, 3))
    assert_allclose(factor.solve(vectors), inverse @ vectors, atol=1e-10)
    root = factor.correlate(np.eye(size))
    assert_allclose(root @ root.T, inverse, atol=1e-10)
    assert_allclose(factor.inverse_entries(), inverse[tuple(pairs)], atol=1e-10)
    some = rng.permutation(size)[:7]
    assert_allclose(factor.inverse_block(some), inverse[np.ix_(some, some)], atol=1e-10)


@given(
    st.integers(0, 10**6), st.integers(1, 200), st.integers(1, 3), st.floats(0.0, 0.3)
)
def test_scattered_points_linked_within_a_distance(seed, size, n_axes, distance):
    rng = np.random.default_rng(seed)
    points = rng.uniform(size=(size, n_axes))
    assert_as_dense(precision_on(cdist(points, points) < distance, rng), points, rng)


@pytest.mark.parametrize("placed", ["well", "at random", "at one place"])
def test_adjacent_triangles_wherever_their_points_are(placed):
    rng = np.random.default_rng(0)
    mesh = Delaunay(rng.uniform(size=(150, 2)))
    points = mesh.points[mesh.simplices].mean(axis=1)
    linked = np.any(mesh.neighbors[:, :, None] == np.arange(len(points)), axis=1)
    if placed != "well":
        points = rng.permutation(points) * (placed == "at random")
    assert_as_dense(precision_on(linked, rng), points, rng)


def test_a_singular_matrix_gets_a_jitter():
    steps = np.diff(np.eye(20), axis=0)
    points, rng = np.arange(20.0)[:, None], np.random.default_rng(0)
    assert 0 < factor_of(steps.T @ steps, points, rng)[0].jitter < 1e-9


def test_the_factor_of_a_chain_needs_memory_in_proportion_to_its_length():
    nodes = np.arange(20_000)
    first, second = np.append(nodes, nodes[:-1]), np.append(nodes, nodes[1:])
    assert Dissection(1.0 * nodes[:, None], first, second).floats_needed < 200 * 20_000
