"""Prediction under a given model, against direct solves."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from skspatial_models import KrigingRegressor
from skspatial_models.covariance import Exponential, Linear, Power
from tests.support import (
    assert_same_covariance,
    bordered_kriging,
    exponential,
    field,
    ones,
    ordinary_kriging,
    waves,
)

X, y = field()
TARGETS = np.random.default_rng(1).uniform(size=(8, 2))
NOISE = np.linspace(0, 0.3, len(y))
# A radius that takes in everything runs the local solver on the exact problem.
SOLVERS = pytest.mark.parametrize(
    "solver", [{}, {"max_distance": 99}], ids=["exact", "local"]
)


def model(**params):
    return KrigingRegressor(Exponential(1, 0.3), nugget=0.05).set_params(**params)


def assert_predicts(fitted, targets, expected, atol=1e-9):
    mean, std = fitted.predict(targets, return_std=True)
    assert_allclose(mean, expected[0], atol=atol)
    assert_allclose(std**2, np.diag(expected[1]), atol=atol)


@SOLVERS
@given(seed=st.integers(0, 999), n_rows=st.integers(1, 30), n_dims=st.integers(1, 3))
def test_ordinary_kriging_in_any_dimension(solver, seed, n_rows, n_dims):
    X, y = field(n_rows + 3, seed, n_dims=n_dims)
    noise = np.linspace(0, 0.3, n_rows)
    fitted = model(coords=range(n_dims), **solver).fit(X[3:], y[3:], noise)
    assert_predicts(fitted, X[:4], ordinary_kriging(X[3:], y[3:], X[:4], noise=noise))


@SOLVERS
def test_repeated_sites_are_replicates_under_the_nugget(solver):
    sites, values = X[[*range(50), *range(10)]], y
    fitted = model(**solver).fit(sites, values)
    assert_predicts(fitted, X[:12], ordinary_kriging(sites, values, X[:12]))


@SOLVERS
def test_a_quadratic_trend_with_a_covariate(solver):
    def with_covariate(sites):
        return np.column_stack([sites + 3, np.cos(9 * sites[:, 0])])

    def design(sites):
        a, b, c = with_covariate(sites).T
        return np.column_stack([a**0, a, b, a * b, a**2, b**2, c])

    K, F = exponential(X, X) + 0.05 * np.eye(60), design(X)
    prior = exponential(TARGETS, TARGETS) + 0.05 * np.eye(8)
    expected = bordered_kriging(
        K, F, y, exponential(X, TARGETS), design(TARGETS), prior
    )
    fitted = model(trend="quadratic", **solver).fit(with_covariate(X), y)
    assert_predicts(fitted, with_covariate(TARGETS), expected)
    coef = np.linalg.solve(F.T @ np.linalg.solve(K, F), F.T @ np.linalg.solve(K, y))
    assert_allclose(fitted.trend_coef_, coef, rtol=1e-6)


@SOLVERS
@pytest.mark.parametrize(
    ("covariance", "power"),
    [(Linear(2, 1), 1), (Power(1.7, variance=2, length_scale=1), 1.7)],
)
def test_unbounded_models_in_the_variogram_form(solver, covariance, power):
    targets = np.vstack([TARGETS, [[30, 40]]])

    def minus_gamma(a, b):
        return -2 * cdist(a, b) ** power

    K = minus_gamma(X, X) + 0.05 * np.eye(60)
    prior = minus_gamma(targets, targets) + 0.05 * np.eye(9)
    expected = bordered_kriging(
        K, ones(X), y, minus_gamma(X, targets), ones(targets), prior
    )
    fitted = model(covariance=covariance, **solver).fit(X, y)
    assert_predicts(fitted, targets, expected)
    assert_same_covariance(fitted.sample_y(targets, 20_000, 0), expected[1])


def test_an_unbounded_model_always_has_one_neighbour():
    fitted = model(covariance=Linear(2, 1), max_distance=0.1).fit(X, y)
    gaps = cdist([[5, 5]], X)[0]
    assert_predicts(
        fitted, [[5, 5]], (y[gaps.argmin()], [2 * (2 * gaps.min() + 0.05)] * np.eye(1))
    )


@pytest.mark.parametrize(("n_neighbors", "radius"), [(5, None), (None, 0.3), (5, 0.2)])
def test_neighbourhoods(n_neighbors, radius):
    fitted = model(n_neighbors=n_neighbors, max_distance=radius).fit(X, y)
    found = np.transpose(fitted.predict(TARGETS, return_std=True))
    assert fitted.solver_ == "local"
    for target, gaps, (mean, std) in zip(
        TARGETS, cdist(TARGETS, X), found, strict=True
    ):
        near = [i for i in np.argsort(gaps)[:n_neighbors] if gaps[i] <= (radius or 9)]
        expected = ordinary_kriging(X[near], y[near], [target])
        assert_allclose([mean, std**2], [expected[0][0], expected[1][0, 0]])


def test_neighbours_are_sought_in_the_anisotropic_metric():
    stretched = model(covariance=Exponential(1, 0.3, angle=0, ratio=0.2), n_neighbors=6)
    plain = model(n_neighbors=6).fit(X * [5, 1], y)
    assert_allclose(
        stretched.fit(X, y).predict(TARGETS), plain.predict(TARGETS * [5, 1])
    )


def test_a_covariate_that_is_constant_in_a_neighbourhood_keeps_its_global_effect():
    east = np.column_stack([X, X[:, 0] > 0.5])
    fitted = model(n_neighbors=5).fit(east, y + 10 * east[:, 2])
    mean, std = fitted.predict([[0.05, 0.5, 0], [0.05, 0.5, 1]], return_std=True)
    assert mean[1] - mean[0] == pytest.approx(fitted.trend_coef_[1])
    assert std[0] == pytest.approx(
        model(n_neighbors=5).fit(X, y).predict([[0.05, 0.5]], True)[1][0]
    )
    assert std[0] < std[1] < 2 * std[0]


def test_automatic_neighbours_stay_close_to_exact_kriging():
    X, _, y = waves(3100)
    targets = np.vstack([TARGETS, [[40, 40]]])
    auto, exact = (
        model(n_neighbors=k, trend="linear").fit(X, y) for k in ("auto", None)
    )
    assert (auto.solver_, exact.solver_) == ("vecchia", "exact")
    (mean, std), (exact_mean, exact_std) = (
        m.predict(targets, True) for m in (auto, exact)
    )
    assert np.all(np.abs(mean - exact_mean) < 0.1 * exact_std)
    assert_allclose(std[:-1], exact_std[:-1], rtol=0.005)
    # Far out all is trend, whose uncertainty Vecchia's terms only approximate.
    assert std[-1] == pytest.approx(exact_std[-1], rel=0.05)
    blocks = [m.predict([[0.5, 0.5]], True, block_size=0.25) for m in (auto, exact)]
    assert_allclose(*blocks, atol=0.1 * blocks[1][1][0])


@SOLVERS
def test_exact_returns_the_sample_and_the_default_smooths(solver):
    fitted = model(exact=True, **solver).fit(X, y)
    assert_predicts(fitted, X + 1e-13, (y, np.zeros((60, 60))))
    assert_predicts(fitted, TARGETS, ordinary_kriging(X, y, TARGETS))
    assert_predicts(model(**solver).fit(X, y), X, ordinary_kriging(X, y, X))
    assert_array_equal(
        fitted.predict_exceedance(X[:2], y[:2] + np.array([-1, 1]) / 100), [1, 0]
    )
    draws = fitted.sample_y(np.vstack([X[:2], TARGETS[[0, 0]]]), 4, random_state=0)
    assert_allclose(draws[:2], np.tile(y[:2, None], 4))
    assert_allclose(draws[2], draws[3])


@SOLVERS
def test_draws_have_the_conditional_covariance(solver):
    targets = np.vstack([TARGETS, TARGETS[:3] + 0.02, X[:1], X[:1], [[5, 5], [-5, 9]]])
    mean, covariance = ordinary_kriging(X, y, targets, noise=NOISE)
    draws = model(**solver).fit(X, y, NOISE).sample_y(targets, 20_000, random_state=0)
    assert_allclose(draws.mean(axis=1), mean, atol=0.03)
    assert_same_covariance(draws, covariance)


def test_draws_with_nobody_near_carry_the_uncertainty_of_the_trend():
    far = np.array([[5.0, 5], [-5, 9]])
    draws = model(max_distance=0.2).fit(X, y).sample_y(far, 20_000, random_state=0)
    assert_same_covariance(draws, ordinary_kriging(X, y, far)[1])


def test_draws_at_more_targets_than_a_dense_matrix_takes():
    many = np.vstack([TARGETS, np.random.default_rng(2).uniform(size=(5500, 2))])
    draws = model().fit(X, y).sample_y(many, 1000, random_state=0)
    assert_same_covariance(draws[:30], ordinary_kriging(X, y, many[:30])[1])


@pytest.mark.filterwarnings("ignore:.*averaged")
@pytest.mark.parametrize("params", [{}, {"nugget": 0}, {"exact": True}])
@pytest.mark.parametrize("noisy", ["none", "some", "all"])
def test_leave_one_out_with_replicates_and_noise(params, noisy):
    sites, values = X[[*range(12), 0, 0, 1, 2]], y[:16]
    noise = {"none": 0, "some": np.arange(16) % 3 == 1, "all": 1}[noisy] * NOISE[1:17]
    mean, std = model(**params).fit(sites, values, noise).loo_predict(True)
    for row in range(16):
        rest = np.arange(16) != row
        others = model(**params).fit(sites[rest], values[rest], noise[rest])
        assert_predicts(others, sites[[row]], (mean[row], std[row] ** 2 * np.eye(1)))


def test_leave_one_out_of_the_only_row_with_some_covariate():
    flagged = np.column_stack([X, np.arange(60) == 7])
    mean, std = model().fit(flagged, y).loo_predict(return_std=True)
    assert np.isfinite(mean[7])
    assert np.sqrt(0.05) < std[7] < np.inf
    assert_allclose(
        np.delete(mean, 7),
        model().fit(np.delete(X, 7, 0), np.delete(y, 7)).loo_predict(),
    )


def block_nodes(centre, sides, count=40):
    steps = (np.indices((count, count)).reshape(2, -1).T + 0.5) / count - 0.5
    return centre + steps * sides


@SOLVERS
@pytest.mark.parametrize("sides", [0.05, (0.3, 0.1)])
def test_blocks_against_a_fine_grid(solver, sides):
    nodes = block_nodes(TARGETS[0], sides)
    mean, covariance = ordinary_kriging(X, y, nodes)
    covariance -= 0.05 * np.eye(len(nodes))
    found = model(**solver).fit(X, y).predict(TARGETS, True, block_size=sides)
    assert found[0][0] == pytest.approx(mean.mean(), abs=2e-3)
    assert found[1][0] == pytest.approx(np.sqrt(covariance.mean()), rel=0.02)

    points = np.exp(mean + (np.diag(covariance) + 0.05) / 2) / len(nodes)
    logged = model(transform="log", **solver).fit(X, np.exp(y))
    found = logged.predict(TARGETS, True, block_size=sides)
    assert found[0][0] == pytest.approx(points.sum(), rel=2e-3)
    assert found[1][0] == pytest.approx(
        np.sqrt(points @ np.expm1(covariance) @ points), rel=0.02
    )


def test_the_log_transform_gives_the_lognormal_law():
    mean, covariance = ordinary_kriging(X, y, TARGETS)
    variance = np.diag(covariance)
    fitted = model(transform="log", transform_offset=3).fit(X, np.exp(y) - 3)
    true_mean = np.exp(mean + variance / 2)
    assert_predicts(
        fitted, TARGETS, (true_mean - 3, np.diag(true_mean**2 * np.expm1(variance)))
    )
    assert_allclose(fitted.predict_quantiles(TARGETS, 0.5)[:, 0], np.exp(mean) - 3)


def test_geographic_kriging_is_kriging_on_chords():
    def on_globe(degrees):
        lon, lat = np.radians(degrees).T
        return 6371.0088 * np.column_stack(
            [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
        )

    sites, targets = ((points - 0.5) * [360, 180] for points in (X, TARGETS))
    params = {"covariance": Exponential(1, 3000), "trend": "linear"}
    globe = model(metric="geographic", **params).fit(sites, y)
    chords = model(coords=[0, 1, 2], **params).fit(on_globe(sites), y)
    assert_allclose(
        globe.predict(targets, True), chords.predict(on_globe(targets), True)
    )


def test_geographic_angles_and_blocks_are_those_of_the_local_map():
    def degrees(km):
        return np.array([10, 60]) + km * [2, 1] / 111.195

    stretched = Exponential(1, 0.3, angle=30, ratio=0.3)
    globe = model(covariance=stretched, metric="geographic").fit(degrees(X), y)
    flat = model(covariance=stretched).fit(X, y)
    found = globe.predict(
        degrees(TARGETS), True, block_size=np.array([0.2, 0.1]) / 111.195
    )
    assert_allclose(found, flat.predict(TARGETS, True, block_size=0.1), atol=1e-3)


def test_a_block_many_ranges_wide():
    X, y = field(150)
    nodes = block_nodes(0.5, 1, count=70)
    K = exponential(X, X, 1, 0.04)
    cross = exponential(X, nodes, 1, 0.04).mean(axis=1, keepdims=True)
    prior = exponential(nodes, nodes, 1, 0.04).mean()
    mean, variance = bordered_kriging(K, ones(X), y, cross, np.ones((1, 1)), prior)
    fitted = model(covariance=Exponential(1, 0.04), nugget=0).fit(X, y)
    found = np.ravel(fitted.predict([[0.5, 0.5]], True, block_size=1))
    assert found[0] == pytest.approx(mean[0], abs=0.002)
    assert found[1] == pytest.approx(np.sqrt(variance[0, 0]), rel=0.02)
    with pytest.warns(UserWarning, match="block_size is too large"):
        fitted.predict([[0.5, 0.5]], block_size=10)


def test_rounding_does_not_decide_a_sure_exceedance():
    rain = np.maximum(y, 0) ** 2
    for params in ({"exact": True}, {"nugget": 0, "transform": "sqrt"}):
        fitted = model(**params).fit(X, rain)
        assert_array_equal(fitted.predict_exceedance(X, 0), rain > 0)
        assert_array_equal(fitted.predict_exceedance(X, rain), 0)


def test_a_local_slope_is_not_carried_far_from_its_rows():
    sites = np.vstack([X[3:], [[3, 3], [3.01, 3], [3.02, 3.0001]]])
    fitted = model(trend="linear", max_distance=0.5).fit(sites, y)
    mean, std = fitted.predict([[3, 3.3]], return_std=True)
    assert abs(mean[0] - y[-3:].mean()) < 1
    assert std[0] < 2


def test_an_overflowing_mean_is_capped_with_a_warning():
    fitted = model(transform="log", trend="quadratic").fit(X, np.exp(y))
    with pytest.warns(UserWarning, match="overflows"):
        assert np.isfinite(fitted.predict([[100, 100]], return_std=True)).all()


def test_an_angle_needs_one_north():
    stretched = model(
        covariance=Exponential(1, 300, angle=90, ratio=0.2), metric="geographic"
    )
    arctic = X * [360, 20] + [0, 65]
    with pytest.raises(ValueError, match="north turns"):
        stretched.fit(arctic, y)
    moved = stretched.fit(10 * X + [0, 40], y).condition(10 * X + [90, 40], y)
    assert_allclose(
        moved.predict(10 * TARGETS + [90, 40]),
        stretched.predict(10 * TARGETS + [0, 40]),
    )
