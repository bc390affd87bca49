"""The copula as a distribution."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skspatial_models.copula import ChiSquareCopula
from skspatial_models.copula._folded_normal import root_at
from tests.support import reference

MATRIX = np.array([[1, 0.7, -0.3], [0.7, 1, 0.1], [-0.3, 0.1, 1]])
correlations = st.floats(-0.95, 0.95)
shifts = st.floats(-4, 4)
levels = st.floats(0.01, 0.99)


@pytest.mark.parametrize("row", reference("chi_square_copula"))
def test_the_reference_values(row):
    copula = ChiSquareCopula(row["rho"], [row["a1"], row["a2"]])
    u = [row["u1"], row["u2"]]
    assert copula.cdf(u) == pytest.approx(row["cdf"], abs=1e-9)
    assert copula.pdf(u) == pytest.approx(row["pdf"], rel=1e-8, abs=0)
    assert copula.kendall_tau() == pytest.approx(row["kendall_tau"], abs=1e-9)


@pytest.mark.parametrize("a", [0, 1e-3, 0.5, 2, 5])
def test_roots_are_those_of_the_noncentral_chi_square(a):
    u = np.append(np.geomspace(1e-12, 0.5, 40), 1 - np.geomspace(1e-9, 0.5, 20))
    law = stats.ncx2(1, a**2) if a else stats.chi2(1)
    squares = root_at(u, a) ** 2
    assert_allclose(law.cdf(squares), u, rtol=1e-9)
    assert_allclose(law.sf(squares), 1 - u, rtol=1e-6)


@pytest.mark.parametrize(
    ("correlation", "a"), [(0.8, 0), (-0.6, [0.5, 2]), (0.5, 50), (MATRIX, [0, 1, -2])]
)
def test_the_density_integrates_to_one(correlation, a):
    copula = ChiSquareCopula(correlation, a)
    scores = np.linspace(-7, 7, 57 if copula.dim > 2 else 201)
    grid = np.stack(np.meshgrid(*[scores] * copula.dim), axis=-1)
    cell = np.prod(stats.norm.pdf(grid) * (scores[1] - scores[0]), axis=-1)
    assert np.sum(cell * copula.pdf(stats.norm.cdf(grid))) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("a", [0, 1e-8, 1, 8, 50, np.inf, [0, 50]])
@pytest.mark.parametrize("rho", [0, 0.99, 1 - 1e-9, 1e-9 - 1])
def test_the_extremes_stay_finite(a, rho):
    ends = [0, 1e-12, 1e-6, 0.5, 1 - 1e-12, 1]
    u = np.stack(np.meshgrid(ends, ends), axis=-1)
    copula = ChiSquareCopula(rho, a)
    assert np.isfinite(copula.logpdf(u)).all()
    assert np.isfinite(copula.pdf(u[1:-1, 1:-1])).all()
    assert_allclose(copula.cdf(u[-1]), ends, atol=1e-11)
    assert_array_equal(copula.cdf(u[0]), 0)


@pytest.mark.parametrize("a", [12, 50, 1e9, np.inf])
def test_the_limit_is_the_gaussian_copula(a):
    z = np.random.default_rng(0).normal(size=(5, 3))
    normal, copula = stats.multivariate_normal(cov=MATRIX), ChiSquareCopula(MATRIX, a)
    expected = normal.logpdf(z) - stats.norm.logpdf(z).sum(axis=1)
    assert_allclose(copula.logpdf(stats.norm.cdf(z)), expected, atol=1e-10)
    assert_allclose(copula.cdf(stats.norm.cdf(z)), normal.cdf(z), atol=1e-4)
    assert_allclose(copula.kendall_tau(), 2 / np.pi * np.arcsin(MATRIX))


@given(correlations, shifts, shifts, levels, levels)
def test_the_density_is_the_mixed_derivative(rho, a1, a2, u1, u2):
    copula, step = ChiSquareCopula(rho, [a1, a2]), 2e-5
    corners = [u1, u2] + step * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    difference = copula.cdf(corners) @ [1, -1, -1, 1] / (4 * step**2)
    assert copula.pdf([u1, u2]) == pytest.approx(difference, rel=1e-3, abs=1e-5)


@given(st.floats(0.01, 0.999), st.floats(0, 4), st.floats(0, 4))
def test_tau_is_inverted(rho, a1, a2):
    tau = ChiSquareCopula(rho, [a1, a2]).kendall_tau()
    found = ChiSquareCopula.from_kendall_tau(tau, [a1, a2])
    assert found.kendall_tau() == pytest.approx(tau, abs=1e-10)
    assert abs(found.correlation[0, 1]) <= rho + 1e-7


def test_negative_and_unreachable_taus():
    found = ChiSquareCopula.from_kendall_tau(-0.5032938935, 1.5)
    assert found.correlation[0, 1] == pytest.approx(-0.75)
    assert ChiSquareCopula.from_kendall_tau(0.25).correlation[0, 1] == pytest.approx(
        np.sin(np.pi / 4)
    )
    assert repr(found.from_kendall_tau(0)) == "ChiSquareCopula(0.0, noncentrality=0.0)"
    with pytest.raises(ValueError, match=r"tau lies from -?0\.0000 to 1\.0000"):
        ChiSquareCopula.from_kendall_tau(-0.1, 0)


def test_everything_agrees_with_squared_normals():
    a, size = np.array([0.3, -1, 2]), 40_000
    copula = ChiSquareCopula(MATRIX, a)
    squares = (stats.multivariate_normal(a, MATRIX, seed=0).rvs(size)) ** 2
    points = np.array([[0.3, 0.5, 0.8], [0.9, 0.9, 0.2], [0.1, 1, 1]])
    for u in (stats.rankdata(squares, axis=0) / size, copula.rvs(size, random_state=0)):
        seen = np.all(u[:, None] <= points, axis=-1).mean(axis=0)
        assert_allclose(copula.cdf(points), seen, atol=0.008)
        taus = [stats.kendalltau(u[:, 0], other)[0] for other in u.T]
        assert_allclose(copula.kendall_tau()[0], taus, atol=0.012)


def test_shapes_and_seeds():
    copula = ChiSquareCopula(MATRIX, 1)
    for shape in [(), (1,), (2, 1)]:
        u = np.full((*shape, 3), 0.4)
        assert copula.cdf(u).shape == copula.pdf(u).shape == shape
    assert_array_equal(copula.rvs(4, random_state=1), copula.rvs(4, random_state=1))


def test_the_dimension_limit():
    assert ChiSquareCopula(np.eye(16), 1).pdf(np.full(16, 0.3)) == pytest.approx(1)
    large = ChiSquareCopula(np.eye(17))
    assert large.rvs(2).shape == (2, 17)
    with pytest.raises(ValueError, match="up to 16"):
        large.pdf(np.full(17, 0.3))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ChiSquareCopula(1), "below 1"),
        (lambda: ChiSquareCopula([[2, 0], [0, 1]]), "ones on its diagonal"),
        (lambda: ChiSquareCopula([[1, 2], [2, 1]]), "positive definite"),
        (lambda: ChiSquareCopula(0.5, [1, 2, 3]), "one number, or 2"),
        (lambda: ChiSquareCopula(0.5, np.nan), "noncentrality"),
        (lambda: ChiSquareCopula(0.5).pdf([0.5, 1.5]), "from 0 to 1"),
        (lambda: ChiSquareCopula(0.5).cdf([0.5] * 3), "2 values"),
    ],
)
def test_wrong_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_matrix_of_taus_is_that_of_the_draws():
    tau = np.array([[1, 0.5, 0.2], [0.5, 1, 0.3], [0.2, 0.3, 1]])
    copula = ChiSquareCopula.from_kendall_tau(tau, [0.8, 1.0, np.inf])
    assert_allclose(copula.kendall_tau(), tau, atol=1e-12)
    u = copula.rvs(10_000, random_state=0).T
    found = [[stats.kendalltau(a, b).statistic for a in u] for b in u]
    assert_allclose(found, tau, atol=0.02)


@pytest.mark.parametrize(
    ("tau", "message"),
    [
        ([[1, 0.8, 0.8], [0.8, 1, 0], [0.8, 0, 1]], "not positive definite together"),
        ([[1, 0.2], [0.3, 1]], "tau must be .* symmetric"),
    ],
)
def test_a_wrong_matrix_of_taus(tau, message):
    with pytest.raises(ValueError, match=message):
        ChiSquareCopula.from_kendall_tau(tau, 1.0)
