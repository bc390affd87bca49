"""Co-kriging under a given model, against gstat and direct solves."""

import numpy as np
import pytest
from hypothesis import given as for_all
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from sklearn import config_context

from skspatial_models import CoKrigingRegressor, KrigingRegressor
from skspatial_models.covariance import Spherical
from skspatial_models.datasets import load_jura
from tests.cokriging.support import (
    NUGGET,
    SILLS,
    as_X_y,
    covariance,
    given,
    predict,
    simulate,
    solve,
    with_target,
)
from tests.support import assert_same_covariance, reference

SITES, TABLE = simulate(40)
X, y = as_X_y(SITES, TABLE)
TARGETS = as_X_y(*simulate(8, seed=1, missing=0.5))[0]
SOLVERS = pytest.mark.parametrize(
    "solver", [{}, {"max_distance": 99}], ids=["exact", "local"]
)
KINDS = pytest.mark.parametrize("kind", ["ordinary", "simple", "equal_means"])


def of_kind(kind, **params):
    return given(kind=kind, means=[0, 0, 0] if kind == "simple" else None, **params)


@pytest.mark.parametrize("case", ["simple", "ordinary", "equal_means", "collocated"])
def test_jura_matches_gstat(case):
    jura, gstat = load_jura(secondaries="Zn"), reference("jura_cokriging")
    X = jura.data / [1, 1, 60]
    model = CoKrigingRegressor(
        Spherical(length_scale=1.2),
        sills=[[0.45, 0.20], [0.20, 0.17]],
        nugget=[[0.35, 0.10], [0.10, 0.06]],
        kind="ordinary" if case == "collocated" else case,
        means=[1.3, 1.25] if case == "simple" else None,
    ).fit(X, np.where(jura.train, jura.target, np.nan))
    sites = np.column_stack([gstat["Xloc"], gstat["Yloc"], np.full(100, np.nan)])
    targets = [X[259:], X[259:] * [1, 1, np.nan]] if case == "collocated" else [sites]
    for rows in targets:
        mean, std = model.predict(rows, return_std=True)
        assert_allclose(mean, gstat[f"{case}_mean"], rtol=0, atol=1e-8)
        assert_allclose(std**2, gstat[f"{case}_var"], rtol=0, atol=1e-8)


@SOLVERS
@KINDS
@pytest.mark.filterwarnings("ignore:.*plainly")
@for_all(seed=st.integers(2, 999))
def test_any_pattern_of_gaps(solver, kind, seed):
    sites, table = simulate(20, seed, missing=0.4)
    found = of_kind(kind, **solver).fit(*as_X_y(sites, table)).predict(TARGETS, True)
    expected = [predict(sites, table, row, kind=kind) for row in TARGETS]
    assert_allclose(np.transpose(found), expected, atol=1e-9)


@SOLVERS
@KINDS
def test_weights_and_multipliers(solver, kind):
    target = np.array([0.4, 0.5, 1.0, np.nan])
    found = of_kind(kind, **solver).fit(X, y).kriging_weights([target])
    weights, multipliers, _ = solve(*with_target(SITES, TABLE, target), kind=kind)
    assert_allclose(
        np.vstack([found.weights, found.target_weights]), weights, atol=1e-10
    )
    assert_allclose(found.multipliers.ravel(), multipliers, atol=1e-10)
    assert found.offset == pytest.approx(0, abs=1e-10)


@SOLVERS
@pytest.mark.parametrize("kind", ["ordinary", "equal_means"])
def test_a_trend_and_a_covariate(solver, kind):
    def with_drift(rows):
        return np.column_stack([rows, np.cos(5 * rows[:, 0])])

    fitted = given(kind=kind, trend="linear", covariates=4, **solver).fit(
        with_drift(X), y
    )
    for row in with_drift(TARGETS):
        rows = np.vstack([with_drift(X), row])
        terms = np.column_stack([np.ones(41), rows[:, [0, 1, 4]]])
        expected = predict(SITES, TABLE, row, kind=kind, terms=terms)
        assert_allclose(np.ravel(fitted.predict([row], True)), expected)
    multipliers = solve(*with_target(SITES, TABLE, row), kind=kind, terms=terms)[1]
    assert_allclose(
        fitted.kriging_weights([row]).multipliers.ravel(), multipliers, atol=1e-9
    )


def test_known_means_are_taken_off_and_unknown_ones_reported():
    means = np.array([5.0, -7, 100])
    shifted = as_X_y(SITES, TABLE + means)
    simple = given(kind="simple", means=means).fit(*shifted)
    expected = of_kind("simple").fit(X, y).predict(TARGETS) + 5
    assert_allclose(simple.predict(TARGETS + np.array([0, 0, -7, 100])), expected)
    seen = ~np.isnan(TABLE.ravel())
    F = np.tile(np.eye(3), (40, 1))[seen]
    white = np.linalg.solve(covariance(SITES)[seen][:, seen], F)
    estimated = np.linalg.solve(white.T @ F, white.T @ (TABLE + means).ravel()[seen])
    assert_allclose(given().fit(*shifted).trend_coef_[:, 0], estimated)


def test_a_neighbourhood_takes_the_nearest_of_each_variable():
    found = given(n_neighbors=4).fit(X, y).predict(TARGETS, return_std=True)
    for row, gaps, own in zip(
        TARGETS, cdist(TARGETS[:, :2], SITES), np.transpose(found), strict=True
    ):
        rank = np.argsort(
            np.argsort(np.where(np.isnan(TABLE), np.inf, gaps[:, None]), 0), 0
        )
        assert_allclose(own, predict(SITES, np.where(rank < 4, TABLE, np.nan), row))


@SOLVERS
def test_a_training_row_without_y_is_the_targets_own_sample(solver):
    row = np.flatnonzero(np.isnan(y) & ~np.isnan(X).any(axis=1))[0]
    expected = predict(np.delete(SITES, row, 0), np.delete(TABLE, row, 0), X[row])
    fitted = given(**solver).fit(X, y)
    for known in ([1, 1], [1, np.nan], [np.nan, np.nan]):
        assert_allclose(
            np.ravel(fitted.predict([X[row] * [1, 1, *known]], True)), expected
        )
    other_sample = X[row] + [0, 0, 1, 0]
    assert_allclose(
        np.ravel(fitted.predict([other_sample], True)),
        predict(SITES, TABLE, other_sample),
    )


@pytest.mark.filterwarnings("ignore:.*averaged")
@pytest.mark.parametrize(
    "params", [{}, {"n_neighbors": 5}, {"nugget": 0}, {"exact": True}]
)
def test_leave_one_out_hides_y_alone(params):
    rows = np.vstack([X, X[:6] + np.array([0, 0, 0.3, 0.1])])
    values = np.append(y, y[[0, 1, 2, 3, 4, 7]] + 0.2)
    if "n_neighbors" in params:  # A neighbourhood could end between two replicates.
        rows, values = X, y
    fitted = given(**params).fit(rows, values)
    found = np.transpose(fitted.loo_predict(return_std=True))
    for row in np.flatnonzero(~np.isnan(values)):
        if "n_neighbors" in params:
            others = fitted.condition(np.delete(rows, row, 0), np.delete(values, row))
        else:
            others = fitted.condition(
                rows, np.where(np.arange(46) == row, np.nan, values)
            )
        assert_allclose(
            found[row], np.ravel(others.predict(rows[[row]], True)), atol=1e-6
        )
    lacking = np.isnan(values)
    assert_allclose(found[lacking].T, fitted.predict(rows[lacking], True), atol=1e-6)


def test_exact_returns_the_sample():
    known = ~np.isnan(y)
    mean, std = given(exact=True).fit(X, y).predict(X[known], return_std=True)
    assert_allclose([mean, std], [y[known], 0 * y[known]], atol=1e-9)


@SOLVERS
def test_draws_have_the_covariance_of_the_errors(solver):
    targets = np.vstack([TARGETS, TARGETS[:3] + np.array([0.02, 0, 0.1, 0.1])])
    errors = np.zeros((len(targets), 40 + len(targets), 3))
    for number, row in enumerate(targets):
        weights = solve(*with_target(SITES, TABLE, row))[0]
        errors[number, :40], errors[number, 40 + number] = (
            weights[:40],
            weights[40] - [1, 0, 0],
        )
    errors = errors.reshape(len(targets), -1)
    fitted = given(**solver).fit(X, y)
    draws = fitted.sample_y(targets, 20_000, random_state=0)
    assert_allclose(draws.mean(axis=1), fitted.predict(targets), atol=0.03)
    assert_same_covariance(
        draws, errors @ covariance(np.vstack([SITES, targets[:, :2]])) @ errors.T
    )


@pytest.mark.parametrize("params", [{}, {"n_neighbors": 5}])
def test_rows_chunks_and_workers_do_not_interact(params):
    fitted = given(**params).fit(X, y)
    together = fitted.predict(TARGETS, return_std=True)
    assert_allclose(
        np.hstack([fitted.predict([row], True) for row in TARGETS]), together
    )
    with config_context(working_memory=0.01):
        assert_allclose(fitted.set_params(n_jobs=2).predict(TARGETS, True), together)


def test_each_variable_has_its_own_transform():
    mean, std = given().fit(X, y).predict(TARGETS, return_std=True)

    def bent(rows):
        return np.column_stack([rows[:, :3], np.exp(rows[:, 3]) - 10])

    model = given(transform=["log", None, "log"], transform_offset=[0, 0, 10])
    found = model.fit(bent(X), np.exp(y)).predict(bent(TARGETS))
    assert_allclose(found, np.exp(mean + std**2 / 2))
    assert_allclose(given(transform="log").fit(X, np.exp(y)).predict(TARGETS), found)


def test_uncorrelated_secondaries_change_nothing():
    sills, nugget = SILLS * np.eye(3), NUGGET * np.eye(3)
    fitted = given(sills=sills, nugget=nugget).fit(X, y)
    model = fitted.covariance_.replace(k1__variance=0.5, k2__variance=0.6)
    known = ~np.isnan(y)
    alone = KrigingRegressor(model, nugget=0.1).fit(SITES[known], y[known])
    assert_allclose(fitted.predict(TARGETS, True), alone.predict(TARGETS[:, :2], True))


def test_the_offset_is_what_the_weights_leave_to_the_means():
    far = [[9, 9, np.nan, np.nan]]
    alone = given(max_distance=0.1).fit(X, y + 10)
    assert alone.kriging_weights(far).offset == pytest.approx(alone.trend_coef_[0, 0])
    found = given(kind="simple", means=[1, 2, 3]).fit(X, y).kriging_weights(TARGETS[:1])
    totals = found.weights.sum(axis=0) + found.target_weights
    assert found.offset == pytest.approx(1 - totals @ [1, 2, 3])


@pytest.mark.long
def test_draws_among_more_sites_than_a_dense_matrix_takes():
    rng = np.random.default_rng(0)
    rows = np.column_stack([rng.uniform(size=(5400, 2)), rng.normal(size=(5400, 2))])
    rows[:100, 2:] = rows[200:, 3] = np.nan
    fitted = given(max_distance=0.5, n_neighbors=60)
    fitted.fit(rows, np.where(np.arange(5400) < 100, rng.normal(size=5400), np.nan))
    targets = np.column_stack([rng.uniform(size=(600, 2)), np.full((600, 2), np.nan)])
    ratios = (
        fitted.sample_y(targets, 1000, 0).std(axis=1) / fitted.predict(targets, True)[1]
    )
    assert ratios.mean() == pytest.approx(1, abs=0.02)
    assert_allclose(ratios, 1, atol=0.12)
