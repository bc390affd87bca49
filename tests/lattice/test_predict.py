"""Stencils, edges, gaps and forecasts, against dense Gaussian conditioning."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skspatial_models import SARPredictor
from skspatial_models.datasets import make_sar_lattice
from skspatial_models.lattice._gaps import Gaps, GapSolver
from skspatial_models.lattice._operator import Operator, polynomial_of
from tests.lattice import dense
from tests.lattice.dense import AR_02, AR_11, AR_21, AR_22, cells_of, conditional
from tests.support import assert_same_covariance

SHAPE = (13, 11)
MODELS = pytest.mark.parametrize(
    ("ar_coef", "difference"),
    [
        (AR_11, (0, 0)),
        (AR_21, (0, 0)),
        (AR_02, (0, 0)),
        (AR_22, (0, 0)),
        (AR_11 / 2, (1, 1)),
        (AR_21 / 2, (1, 0)),
        (AR_02 / 2, (0, 1)),
        ([[0]], (2, 0)),
    ],
)


def gappy(ar_coef, difference):
    """Scattered gaps, a blob, a whole row and column, and two corners."""
    X, y = make_sar_lattice(
        SHAPE, ar_coef=ar_coef, difference=difference, mean=5, random_state=0
    )
    gap = np.random.default_rng(0).uniform(size=SHAPE) < 0.15
    gap[3:8, 2:7] = gap[10] = gap[:, 8] = gap[0, :2] = gap[-2:, -1] = True
    kept = ~gap.ravel()
    model = SARPredictor(trend="linear", difference=difference, ar_coef=ar_coef)
    return model.fit(X[kept], y[kept]), X[kept], y[kept]


@MODELS
def test_gaps_and_forecasts(ar_coef, difference):
    fitted, X, y = gappy(ar_coef, difference)
    targets = cells_of((17, 14))
    mean, covariance = conditional(fitted, (17, 14), X, y, targets)
    found, std = fitted.predict(targets, return_std=True)
    assert_allclose(found, mean, rtol=1e-9, atol=1e-9)
    assert_allclose(std**2, np.diag(covariance), rtol=1e-9, atol=1e-9)
    assert_array_equal(fitted.predict(targets), found)
    for row in (5, 100, 160, 237):
        assert_allclose(
            fitted.predict(targets[[row]], True), [found[[row]], std[[row]]]
        )


@MODELS
def test_leave_one_out_among_gaps(ar_coef, difference):
    fitted, X, y = gappy(ar_coef, difference)
    prior, K = dense.prior_of(fitted, SHAPE)
    known = np.ravel_multi_index(X.T, SHAPE)
    precision = np.linalg.inv(K[np.ix_(known, known)])
    mean, std = fitted.loo_predict(return_std=True)
    expected = y - precision @ (y - prior[known]) / np.diag(precision)
    assert_allclose(mean, expected, rtol=1e-9, atol=1e-9)
    assert_allclose(std, np.diag(precision) ** -0.5, rtol=1e-9)
    for row in (0, 30):
        others = fitted.condition(np.delete(X, row, 0), np.delete(y, row))
        assert_allclose(others.predict(X[[row]], True), [mean[[row]], std[[row]]])


@MODELS
def test_draws(ar_coef, difference):
    fitted, X, y = gappy(ar_coef, difference)
    targets = cells_of((15, 12))[::3]
    mean, covariance = conditional(fitted, (15, 12), X, y, targets)
    draws = fitted.sample_y(targets, 4000, random_state=0)
    error = np.sqrt(np.abs(np.diag(covariance)) / 4000)
    assert np.all(np.abs(draws.mean(axis=1) - mean) < 4.5 * error + 1e-8)
    unknown = error > 1e-4
    assert_same_covariance(draws[unknown], covariance[np.ix_(unknown, unknown)])


def stencil(ar_coef):
    """The weights of the middle cell's prediction, found by impulses."""
    X = cells_of((7, 7))
    fitted = SARPredictor(ar_coef=ar_coef).fit(
        X, np.random.default_rng(0).normal(size=49)
    )
    level = fitted.trend_coef_[0]
    found = [fitted.condition(X, level + unit).loo_predict()[24] for unit in np.eye(49)]
    return np.reshape(found, (7, 7)) - level


def test_the_published_stencils():
    a1, a2, a3 = 0.6, 0.7, -0.35
    row, column, skew = a1 - a2 * a3, a2 - a1 * a3, -a1 * a2
    weights = np.array([[a3, row, skew], [column, 0, column], [skew, row, a3]])
    expected = np.pad(weights / (1 + a1**2 + a2**2 + a3**2), 2)
    assert_allclose(stencil(AR_11), expected, atol=1e-12)
    assert np.sum(np.abs(stencil(AR_21)) > 1e-12) == 14


@given(
    st.integers(0, 10**6),
    st.tuples(st.integers(1, 22), st.integers(1, 22)),
    st.floats(0.05, 1),
    st.tuples(st.integers(1, 3), st.integers(1, 4)),
)
def test_the_sparse_solver_on_any_pattern(seed, shape, missing, lags):
    rng = np.random.default_rng(seed)
    ar_coef = rng.uniform(-1, 1, lags) / np.prod(lags)
    observed = rng.uniform(size=shape) > missing
    operator = Operator(polynomial_of(ar_coef))
    solver = GapSolver(Gaps(observed, operator.reach), operator)
    columns = dense.operator(ar_coef, shape)[:, ~observed.ravel()]
    inverse = np.linalg.inv(columns.T @ columns)
    assert solver.factor.log_det == pytest.approx(
        -np.linalg.slogdet(inverse)[1], abs=1e-9
    )
    for offset, (first, second) in solver.gaps.pairs.items():
        assert_allclose(solver.covariances[offset], inverse[first, second], atol=1e-10)
    if len(inverse):
        assert_allclose(solver.factor.solve(np.eye(len(inverse))), inverse, atol=1e-10)
        root = solver.factor.correlate(np.eye(len(inverse)))
        assert_allclose(root @ root.T, inverse, atol=1e-10)


def test_before_the_lattice_is_after_it_turned_round():
    X, y = make_sar_lattice(SHAPE, ar_coef=AR_21, random_state=0)
    fitted = SARPredictor(ar_coef=AR_21).fit(X, y)
    last = np.subtract(SHAPE, 1)
    before = np.array([[-1, 4], [-3, -2], [6, -1]])
    turned = fitted.condition(last - X, y)
    assert_allclose(fitted.predict(before, True), turned.predict(last - before, True))


DIRECTIONS = [(1, 0), (0, 1), (1, 1), (-1, 0), (0, -1), (-1, -1), (1, -1), (-1, 1)]


@pytest.mark.parametrize("direction", DIRECTIONS)
@pytest.mark.parametrize(
    ("ar_coef", "difference"), [(AR_11, (0, 0)), (AR_11 / 2, (1, 1))]
)
def test_deviations_grow_with_distance(direction, ar_coef, difference):
    X, y = make_sar_lattice(
        SHAPE, ar_coef=ar_coef, difference=difference, random_state=0
    )
    fitted = SARPredictor(difference=difference, ar_coef=ar_coef).fit(X, y)
    steps = np.array([7, 8, 12, 50, 262, 263, 1000, 1e12])[:, None]
    mean, std = fitted.predict([6, 5] + steps * direction, return_std=True)
    assert np.isfinite([mean, std]).all()
    assert std[0] > 0
    assert np.all(np.diff(std) > (0 if any(difference) else -1e-9))
    if not any(difference):
        K = dense.prior_of(fitted, (35, 35))[1]
        assert std[-1] == pytest.approx(np.sqrt(K[-1, -1]), rel=1e-3)
        assert mean[-1] == pytest.approx(fitted.trend_coef_[0])


def test_draws_on_every_side_and_far_away():
    fitted, _, _ = gappy(AR_11, (0, 0))
    targets = np.array([6, 5]) + 9 * np.array(DIRECTIONS)
    targets = np.vstack([targets, [[6, 400], [-1, 0], [0, -1]]])
    mean, std = fitted.predict(targets, return_std=True)
    draws = fitted.sample_y(targets, 1500, random_state=0)
    assert np.all(np.abs(draws.mean(axis=1) - mean) < 4 * std / np.sqrt(1500))
    assert_allclose(draws.std(axis=1), std, rtol=0.08)


def test_an_explosive_model_stays_finite():
    X, y = make_sar_lattice(SHAPE, random_state=0)
    fitted = SARPredictor(ar_coef=[[0, 3], [3, 3]]).fit(X[1:], y[1:])
    targets = [[300, 300], [-1e9, 5], [20, 20]]
    assert not fitted.stationary_
    assert np.isfinite(fitted.predict(targets, return_std=True)).all()
    assert np.isfinite(fitted.sample_y(targets)).all()


def test_rows_within_cells():
    X, y = make_sar_lattice((20, 20), missing_fraction=0.2, random_state=0)
    rng = np.random.default_rng(0)
    sites = 10.0 * np.repeat(X, 3, axis=0) + rng.uniform(-2, 2, (960, 2))
    values = np.repeat(y, 3) + rng.normal(0, 0.5, 960)
    fitted = SARPredictor(cell_size=10).fit(sites, values)
    averaged = SARPredictor().fit(X, values.reshape(-1, 3).mean(axis=1))
    scatter = values.reshape(-1, 3).var(axis=1, ddof=1).mean()
    assert_allclose(fitted.ar_coef_, averaged.ar_coef_)
    assert fitted.within_cell_variance_ == pytest.approx(scatter)
    cells = cells_of((21, 20))
    mean, std = averaged.predict(cells, return_std=True)
    spread = np.sqrt(std**2 + scatter * np.where(std > 0, 2 / 3, 4 / 3))
    assert_allclose(fitted.predict(10 * cells + 3, True), [mean, spread], atol=1e-7)
    draws = fitted.sample_y(10 * cells[:9], 4000, random_state=0)
    assert_allclose(draws.std(axis=1), spread[:9], rtol=0.05)
    others = fitted.condition(sites[1:], values[1:])
    assert_allclose(
        np.array(fitted.loo_predict(True))[:, :1], others.predict(sites[:1], True)
    )
