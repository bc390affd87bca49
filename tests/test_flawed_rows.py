"""Copied rows, gross values and misplaced sites, in each method for scattered sites."""

import pickle
import warnings
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skspatial_models import (
    ChiSquareCopulaRegressor,
    CoKrigingRegressor,
    KrigingRegressor,
)
from skspatial_models._inputs.screening import (
    find_originals,
    gross_values,
    remote_sites,
)
from skspatial_models.covariance import Exponential
from skspatial_models.exceptions import MisspecificationWarning, OutlierWarning
from tests.support import field, log_likelihood, ones, ordinary_kriging, rms, waves

SITES, VALUES = field(220)
X, Y, TARGETS = SITES[:120], 10 + VALUES[:120], SITES[120:]
ROWS = np.arange(120)
METHODS = [KrigingRegressor, CoKrigingRegressor, ChiSquareCopulaRegressor]
each_method = pytest.mark.parametrize("method", METHODS)


def table(method, sites):
    """For co-kriging, with a secondary variable that depends on the site alone."""
    if method is not CoKrigingRegressor:
        return sites
    nearest = np.linalg.norm(sites[:, None] - SITES, axis=2).argmin(axis=1)
    return np.column_stack([sites, (VALUES + field(220, seed=1)[1])[nearest]])


@cache
def fitted_without(method, row=None):
    return method().fit(table(method, X[row != ROWS]), Y[row != ROWS])


@each_method
def test_copies_with_rounded_coordinates_change_nothing(method):
    sites = np.vstack([X, X[:15].round(4)])
    fitted = method().fit(table(method, sites), np.append(Y, Y[:15]))
    targets, clean = table(method, TARGETS), fitted_without(method)
    assert_allclose(fitted.predict(targets), clean.predict(targets), atol=0.01)
    assert "Merged as copies of others: 15 rows" in fitted.summary()
    left_out = fitted.loo_predict()  # A copy does not give its original away.
    assert_array_equal(left_out[120:], left_out[:15])
    assert_allclose(left_out[:120], clean.loo_predict(), atol=0.01)


@each_method
def test_a_gross_value_is_named_and_kept_from_the_estimate(method):
    with pytest.warns(OutlierWarning, match=r"y for a gross error in row 7\b"):
        fitted = method().fit(table(method, X), np.where(ROWS == 7, 10 * Y, Y))
    clean = fitted_without(method, 7)
    assert fitted.covariance_ == clean.covariance_
    far = np.linalg.norm(TARGETS - X[7], axis=1) > 0.5
    targets, truth = table(method, TARGETS[far]), 10 + VALUES[120:][far]
    errors = [rms(model.predict(targets) - truth) for model in (fitted, clean)]
    assert errors[0] < 1.25 * errors[1]
    assert "as gross: row 7" in pickle.loads(pickle.dumps(fitted)).summary()


@each_method
def test_a_remote_site_is_named_and_kept_from_the_estimate(method):
    columns = table(method, X).copy()
    columns[3, :2] = -900
    with pytest.warns(OutlierWarning, match=r"coordinates in row 3\b"):
        fitted = method().fit(columns, Y)
    lags, clean = [0, 0.1, 0.4], fitted_without(method, 3).covariance_
    assert_allclose(fitted.covariance_.covariance(lags), clean.covariance(lags), 1e-4)
    assert "as remote: row 3" in fitted.summary()


def test_a_gross_secondary_value_is_named_by_its_column():
    columns = table(CoKrigingRegressor, X)
    columns[11, 2] = 500
    with pytest.warns(OutlierWarning, match="column 'x2' for a gross error in row 11"):
        CoKrigingRegressor().fit(columns, Y)


def test_the_likelihood_is_of_all_the_rows_that_predict():
    y = np.where(ROWS == 7, 10 * Y, Y)
    with pytest.warns(OutlierWarning):
        fitted = KrigingRegressor("exponential", anisotropy=False).fit(X, y)
    K = fitted.covariance_.covariance(np.linalg.norm(X[:, None] - X, axis=2))
    K += fitted.nugget_ * np.eye(len(X))
    assert_allclose(fitted.log_likelihood_, log_likelihood(K, ones(X), y, True))


def test_a_model_given_in_full_takes_every_row_as_it_is():
    sites = np.vstack([X, X[:15].round(4), [[-900, -900]]])
    y = np.concatenate([Y, Y[:15], [100]])
    fitted = KrigingRegressor(Exponential(1, 0.3), nugget=0.05).fit(sites, y)
    assert_allclose(fitted.predict(TARGETS), ordinary_kriging(sites, y, TARGETS)[0])


@pytest.mark.parametrize("method", METHODS[:2])
def test_a_smooth_model_that_chases_noise_is_reported(method):
    sites, truth, y = waves(200)
    columns, nugget = sites, 0
    if method is CoKrigingRegressor:
        columns, nugget = np.column_stack([sites, truth]), np.zeros((2, 2))
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        method("gaussian", nugget=nugget, n_lags=12).fit(columns, y)
    said = [str(w.message) for w in caught if w.category is MisspecificationWarning]
    assert any("leave-one-out errors" in message for message in said)


def test_a_smooth_model_of_values_without_noise_is_not():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        KrigingRegressor("gaussian", nugget=0).fit(X, np.sin(3 * X).sum(axis=1))
    assert MisspecificationWarning not in [w.category for w in caught]


@pytest.mark.parametrize("skew", [np.asarray, np.exp, lambda z: np.maximum(z, 0) ** 3])
def test_hot_spots_of_skewed_fields_are_seldom_called_errors(skew):
    alarms = 0
    for seed in range(60):
        sites, z = field(150, seed)
        alarms += gross_values(sites, skew(z), sites[:, :0], 0 * z).size > 0
        assert not remote_sites(sites).size
    assert alarms <= 1


def test_replicates_and_common_zeros_are_no_copies():
    rng, sites = np.random.default_rng(0), np.repeat(X, 2, axis=0)
    replicates = np.repeat(Y, 2) + rng.normal(0, 0.3, 240)
    for y in (replicates, np.maximum(replicates, np.median(Y))):
        assert_array_equal(find_originals(sites, y[:, None], True), np.arange(240))


@given(st.permutations(range(135)), st.floats(1e-3, 1e3))
def test_the_same_rows_are_copies_in_any_order_and_unit(order, unit):
    source = np.append(ROWS, ROWS[:15])[order]
    sites = np.vstack([X, X[:15].round(4)])[order]
    originals = find_originals(unit * sites, unit * Y[source, None], True)
    assert_array_equal(source[originals], source)
    assert len(set(originals)) == 120
