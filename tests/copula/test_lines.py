"""Dense survey lines, where a target's nearest rows are redundant."""

import pickle
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.spatial.distance import cdist

from skspatial_models import ChiSquareCopulaRegressor, KrigingRegressor
from skspatial_models.covariance import Exponential, Gaussian, Matern
from tests.support import rms

TRUE = Matern(variance=1, length_scale=15, nu=1.5)
ALONG = np.arange(0, 50, 0.4)
PARALLEL = np.column_stack([np.tile(ALONG, 6), np.repeat(np.arange(0, 51, 10), 125)])
DIAGONAL = PARALLEL[:375] * [1, 2] @ np.array([[0.8, 0.6], [-0.6, 0.8]])
DESIGNS = {"parallel": PARALLEL, "crossing": np.vstack([DIAGONAL, DIAGONAL[:, ::-1]])}


@cache
def survey(design="parallel"):
    """Rows with noise that is smoothed along the lines, and targets between them."""
    rng, X = np.random.default_rng(0), DESIGNS[design]
    targets = X[rng.integers(len(X), size=(2, 300))].mean(axis=0)
    targets += rng.uniform(-3, 3, targets.shape)
    sites = np.vstack([X, targets])
    K = TRUE.covariance(cdist(sites, sites))
    values = np.linalg.cholesky(K + 1e-8 * np.eye(len(K))) @ rng.normal(size=len(K))
    noise = np.convolve(rng.normal(0, 0.1, len(X) + 8), np.ones(9) / 3, "valid")
    return X, values[: len(X)] + noise, targets, values[len(X) :]


def held(a=2, scale=20, **params):
    link = Exponential(1, scale)
    return ChiSquareCopulaRegressor(link, noncentrality=a, nugget=0, **params)


@pytest.mark.parametrize("design", DESIGNS)
def test_between_the_lines_it_is_as_good_as_the_true_model(design):
    X, y, targets, truth = survey(design)
    true = KrigingRegressor(TRUE, nugget=0.05).fit(X, y)
    fitted = ChiSquareCopulaRegressor().fit(X, y)
    best = rms(true.predict(targets) - truth)
    assert rms(fitted.predict(targets) - truth) < 1.1 * best
    low, high = fitted.predict_interval(targets).T
    assert np.mean((low < truth) & (truth < high)) > 0.9


def test_draws_follow_the_predictions_and_are_correlated_as_given_all_rows():
    X, y, *_ = survey()
    y = stats.norm.ppf(stats.rankdata(y) / (len(y) + 1))
    X, y = X[X[:, 1] % 20 == 0], y[X[:, 1] % 20 == 0]
    across = np.column_stack([np.full(9, 25.1), np.arange(2, 20, 2)])
    fitted = held(3).fit(X, y)
    draws = fitted.sample_y(across, 4000, random_state=0)
    mean, std = fitted.predict(across, return_std=True)
    assert np.all(np.abs(draws.mean(axis=1) - mean) < 4 * std / np.sqrt(4000))
    exact = KrigingRegressor(Exponential(1, 20), nugget=0, mean=0).fit(X, y)
    expected = np.corrcoef(exact.sample_y(across, 20_000, random_state=0))
    assert_allclose(np.corrcoef(draws), expected, atol=0.1)


def test_the_choice_ignores_other_targets_row_order_and_units():
    X, y, targets, _ = survey()
    # Halfway between rows and between lines, candidates tie.
    steps = np.array([[0.2, 5], [0, 5]])
    targets = np.vstack([targets[:20], *(X[100:400:7] + step for step in steps)])
    fitted = held().fit(X, y)
    expected = fitted.predict(targets)
    assert_allclose([fitted.predict([row])[0] for row in targets[::9]], expected[::9])
    order = np.random.default_rng(0).permutation(len(X))
    moved = held(scale=20 * 3.7).fit(3.7 * X[order] + 1000, y[order])
    assert_allclose(moved.predict(3.7 * targets + 1000), expected, atol=1e-6)


def test_leave_one_out_chooses_as_predict_does():
    X, y, targets, truth = survey()
    X, y = np.vstack([targets[:10], X]), np.append(truth[:10], y)
    fitted = held().fit(X, y)
    left_out = fitted.loo_predict()[:10]
    nearest = held(n_neighbors=16).fit(X, y).loo_predict()[:10]
    expected = [
        fitted.condition(np.delete(X, row, 0), np.delete(y, row)).predict(X[[row]])[0]
        for row in range(10)
    ]
    # The subsamples that offer candidates change with the rows.
    assert rms(left_out - expected) < 0.4 * rms(nearest - expected)


def test_rows_are_still_reproduced_and_a_smooth_link_is_stable():
    X, y, targets, _ = survey()
    assert_allclose(held().fit(X, y).predict(X[::9]), y[::9], atol=1e-8)
    smooth = ChiSquareCopulaRegressor(Gaussian(1, 30), noncentrality=2, nugget=0.002)
    assert np.isfinite(smooth.fit(X, y).predict(np.vstack([targets, [1e6, 0]]))).all()


def test_a_count_and_an_older_file_mean_the_nearest_rows():
    X, y, targets, _ = survey()
    counted, fitted = held(n_neighbors=16).fit(X, y), held().fit(X, y)
    assert "16 nearest rows" in counted.summary()
    expected = counted.predict(targets)
    assert rms(fitted.predict(targets) - expected) > 0.02
    del vars(fitted._result.settings)["may_choose_neighbours"]
    assert_array_equal(pickle.loads(pickle.dumps(fitted)).predict(targets), expected)


@pytest.mark.parametrize("n_dims", [1, 2, 3])
def test_scattered_sites_keep_their_nearest_rows(n_dims):
    rng = np.random.default_rng(0)
    X, y = rng.uniform(0, 50, (200, n_dims)), rng.normal(size=200)
    expected = held(n_neighbors=16).fit(X, y).predict(X + 1)
    assert_array_equal(held().fit(X, y).predict(X + 1), expected)


def test_repeats_do_not_make_scattered_sites_crowded():
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 50, (200, 2))
    X, y = np.vstack([X, X[:80] + 1e-8]), rng.normal(size=280)
    assert "16 nearest rows" in held().set_params(nugget=0.1).fit(X, y).summary()
