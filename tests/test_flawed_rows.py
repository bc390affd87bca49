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
    SpatialEnsembleRegressor,
)
from skspatial_models._inputs.screening import (
    find_originals,
    gross_values,
    remote_sites,
)
from skspatial_models.covariance import Exponential
from skspatial_models.datasets import make_space_time_field
from skspatial_models.exceptions import (
    MisspecificationWarning,
    OutlierWarning,
    RepeatedSitesWarning,
)
from tests.estimators import each_estimator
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
    with pytest.warns(RepeatedSitesWarning, match="rows 120, 121.*screen=False"):
        fitted = method().fit(table(method, sites), np.append(Y, Y[:15]))
    targets, clean = table(method, TARGETS), fitted_without(method)
    assert_allclose(fitted.predict(targets), clean.predict(targets), atol=0.01)
    assert "Merged as copies of others: 15 rows" in fitted.summary()
    left_out = fitted.loo_predict()  # A copy does not give its original away.
    assert_array_equal(left_out[120:], left_out[:15])
    assert_allclose(left_out[:120], clean.loo_predict(), atol=0.01)


@pytest.mark.parametrize("sign", [1, -1])
def test_copies_with_rounded_values_are_averaged(sign):
    sites, y = np.vstack([X, X[:30].round(4)]), sign * np.append(Y, Y[:30].round(2))
    with pytest.warns(RepeatedSitesWarning):
        fitted = KrigingRegressor().fit(sites, y)
    assert_allclose(fitted._predictor.observed[:30], (y[:30] + y[120:]) / 2, 1e-12)


@each_method
@pytest.mark.parametrize("factor", [10, -8])
def test_a_gross_value_is_named_and_kept_from_the_estimate(method, factor):
    edge = (max if factor > 0 else min)(np.delete(Y, 7))
    said = rf"y for a gross error in row 7\b.* clipped to {edge:g}.*screen=False"
    with pytest.warns(OutlierWarning, match=said):
        fitted = method().fit(table(method, X), np.where(ROWS == 7, factor * Y, Y))
    clean = fitted_without(method, 7)
    assert fitted.covariance_ == clean.covariance_
    far = np.linalg.norm(TARGETS - X[7], axis=1) > 0.5
    targets, truth = table(method, TARGETS[far]), 10 + VALUES[120:][far]
    errors = [rms(model.predict(targets) - truth) for model in (fitted, clean)]
    assert errors[0] < 1.02 * errors[1]
    assert "as gross: row 7" in pickle.loads(pickle.dumps(fitted)).summary()


@pytest.mark.parametrize("method", METHODS[:2])
@pytest.mark.parametrize("transform", [None, "sqrt"])
def test_a_real_hot_spot_stays_on_the_map_at_its_own_site_alone(method, transform):
    columns, y = table(method, X), np.where(ROWS == 7, 300, Y)
    with pytest.warns(OutlierWarning):
        fitted = method(exact=True, transform=transform).fit(columns, y)
    assert_allclose(fitted.predict(columns), y, 1e-6)
    assert_allclose(fitted.sample_y(columns[7:8], 3), 300, 1e-4)
    assert fitted.predict(columns[7:8], block_size=1e-4) > 290
    assert fitted.loo_predict()[7] < Y.max()
    radius = np.sort(np.linalg.norm(X - X[7], axis=1))[1]
    beyond = TARGETS[np.linalg.norm(TARGETS - X[7], axis=1) > radius]
    assert fitted.predict(table(method, beyond)).max() < Y.max() + 1
    with pytest.warns(OutlierWarning, match="clipped"):
        assert_allclose(fitted.condition(columns, y).predict(columns), y, 1e-6)


@each_estimator("screen")
def test_screening_can_be_turned_off(subject):
    sites, y = (X, Y)
    if "time" in subject.prototype.get_params():
        sites, y = make_space_time_field(6, 20, random_state=0)
    y = np.where(ROWS == 7, 300, y)
    said = {}
    for screen in ("auto", False):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            subject.make(screen=screen).fit(sites, y)
        said[screen] = [str(w.message) for w in caught if w.category is OutlierWarning]
    assert said[False] == []
    assert "screen=False" in said["auto"][0]
    with pytest.raises(ValueError, match='screen must be "auto" or False'):
        subject.make(screen=True).fit(sites, y)


@pytest.mark.filterwarnings("ignore:The data show no clear")
def test_without_screening_every_row_counts_as_it_is():
    sites = np.vstack([X, X[:15].round(4)])
    y = np.append(np.where(ROWS == 77, 300, Y), Y[:15])
    fitted = KrigingRegressor("exponential", screen=False).fit(sites, y)
    given = KrigingRegressor(fitted.covariance_, nugget=fitted.nugget_).fit(sites, y)
    assert_allclose(fitted.predict(TARGETS), given.predict(TARGETS))
    copula = ChiSquareCopulaRegressor(screen=False).fit(sites, y)
    assert copula.predict_quantiles(X[77:78], 0.9999) == 300


def test_an_ensemble_cannot_turn_off_the_screening_of_given_members():
    model = SpatialEnsembleRegressor([("a", KrigingRegressor())], screen=False)
    with pytest.raises(ValueError, match="screen has no effect"):
        model.fit(X, Y)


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
    y = np.minimum(y, np.delete(Y, 7).max())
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
        assert_array_equal(find_originals(sites, y[:, None]), np.arange(240))


@pytest.mark.parametrize("decimals", [1, 2, 3, 12])
@pytest.mark.parametrize("count", [2, 10])
def test_precise_replicates_are_no_copies_however_they_are_rounded(count, decimals):
    noise = max(10.0**-decimals, 0.02)
    for seed in range(20):
        y = np.repeat(Y, count) + np.random.default_rng(seed).normal(
            0, noise, 120 * count
        )
        found = find_originals(np.repeat(X, count, axis=0), y.round(decimals)[:, None])
        assert_array_equal(found, np.arange(len(y)))


@pytest.mark.parametrize("decimals", [1, 12])
def test_depth_profiles_keep_all_their_rows(decimals):
    sites = np.column_stack([np.repeat(1e5 * X[:20], 20, axis=0), np.arange(400) % 20])
    y = (3 * np.repeat(Y[:20], 20) - 0.01 * sites[:, 2]).round(decimals)
    assert_array_equal(find_originals(sites, y[:, None]), np.arange(400))


@given(st.permutations(range(135)), st.floats(1e-3, 1e3))
def test_the_same_rows_are_copies_in_any_order_and_unit(order, unit):
    source = np.append(ROWS, ROWS[:15])[order]
    sites = np.vstack([X, X[:15].round(4)])[order]
    originals = find_originals(unit * sites, unit * Y[source, None])
    assert_array_equal(source[originals], source)
    assert len(set(originals)) == 120
