"""Local calibration, against simulated truth."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skspatial_models import (
    ChiSquareCopulaRegressor,
    CoKrigingRegressor,
    HalfSpectralGP,
    KrigingRegressor,
    LocallyCalibratedRegressor,
    SARPredictor,
    predict_grid,
)
from skspatial_models.covariance import Exponential, Matern
from skspatial_models.datasets import make_gaussian_field, make_space_time_field
from skspatial_models.metrics import interval_coverage, predictive_scorer
from skspatial_models.plotting import ValidationDisplay, VariogramDisplay
from tests.support import field, rms

CRPS = predictive_scorer("neg_crps")
PLAIN = KrigingRegressor("exponential", anisotropy=False)


@cache
def rough_in_the_east():
    """A raster of 36 by 36, in random order, five times as noisy in one half."""
    rng = np.random.default_rng(0)
    X = rng.permutation(np.argwhere(np.ones((36, 36)))) / 36
    noise = np.where(X[:, 0] < 0.5, 0.1, 0.5) * rng.normal(size=len(X))
    return X, np.sin(7 * X[:, 1]) + np.cos(5 * X[:, 0]) + noise


@cache
def calibrated(**params):
    X, y = rough_in_the_east()
    return LocallyCalibratedRegressor(PLAIN, **params).fit(X[:600], y[:600])


@pytest.mark.parametrize(
    "estimator",
    [
        PLAIN,
        KrigingRegressor("exponential", n_neighbors=20, anisotropy=False),
        KrigingRegressor("exponential", trend=Ridge(), trend_cv=2, anisotropy=False),
        CoKrigingRegressor("exponential", anisotropy=False),
        ChiSquareCopulaRegressor(noncentrality=3, n_neighbors=6),
        SARPredictor(),
    ],
    ids=["exact", "local", "regression", "cokriging", "copula", "lattice"],
)
def test_the_spread_follows_the_place_and_the_mean_stays(estimator):
    X, y = rough_in_the_east()
    split = 900 if isinstance(estimator, SARPredictor) else 400
    if isinstance(estimator, CoKrigingRegressor):  # Some rows have only a secondary.
        X = np.column_stack(
            [X, np.sin(7 * X[:, 1]) + 0.2 * np.cos(999 * X.sum(axis=1))]
        )
        y = np.where(np.arange(len(y)) < 50, np.nan, y)
    model = LocallyCalibratedRegressor(estimator).fit(X[:split], y[:split])
    X, y = X[900:], y[900:]
    mean, std = model.predict(X, return_std=True)
    assert_allclose(mean, model.estimator_.predict(X))
    assert_allclose(model.predict(X), mean)
    west, east = X[:, 0] < 0.4, X[:, 0] > 0.6
    assert std[east].mean() > 1.8 * std[west].mean()
    intervals = model.predict_interval(X, 0.9)
    assert interval_coverage(y[east], intervals[east]) > 0.82
    assert -CRPS(model, X, y) < -0.98 * CRPS(model.estimator_, X, y)


def test_a_stationary_field_is_left_almost_as_it_was():
    X, y = field(700)
    model = LocallyCalibratedRegressor(PLAIN).fit(X[:400], y[:400])
    found, plain = (m.predict(X[400:], True)[1] for m in (model, model.estimator_))
    assert_allclose(found, plain, rtol=0.05)
    assert "the same everywhere" in " ".join(model.summary().split())


def test_a_model_too_smooth_is_widened_where_it_fails():
    """Its deviations are far too small beside the data, and right in a wide gap."""
    X, y = make_gaussian_field(1500, covariance=Exponential(1, 0.1), random_state=0)
    in_hole = np.linalg.norm(X % 0.5 - 0.25, axis=1) < 0.09
    scattered = ~in_hole & (np.arange(1500) < 300)
    train = ~in_hole & ~scattered
    smooth = KrigingRegressor(Matern(1.5, variance=1, length_scale=0.1), nugget=1e-4)
    model = LocallyCalibratedRegressor(smooth).fit(X[train], y[train])
    factors = []
    for rows in (scattered, in_hole):
        assert 0.9 <= interval_coverage(y[rows], model.predict_interval(X[rows])) < 0.99
        found, plain = (m.predict(X[rows], True)[1] for m in (model, model.estimator_))
        factors.append(np.median(found / plain))
    assert factors[0] > 1.3 * factors[1]


def test_near_copies_do_not_flatter_the_errors():
    given = KrigingRegressor(Exponential(1, 0.3), nugget=0.3)  # It merges no copies.
    coverages = []
    for X, y in (field(500, seed, nugget=0.3) for seed in range(4)):
        sites, values = np.vstack([X[:200], X[:200] + 1e-4]), np.tile(y[:200], 2)
        model = LocallyCalibratedRegressor(given).fit(sites, values)
        coverages.append(interval_coverage(y[200:], model.predict_interval(X[200:])))
    assert np.mean(coverages) > 0.92  # 0.80 if a copy stays while its original is out.


def test_the_shape_is_that_of_the_errors():
    X, z = field(800, nugget=0)
    y = 0.5 * z + np.random.default_rng(0).exponential(size=800)
    model = LocallyCalibratedRegressor(PLAIN).fit(X, y)
    low, median, high = model.predict_quantiles(X[:50] + 0.01, [0.05, 0.5, 0.95]).T
    assert np.median((high - median) / (median - low)) > 1.7  # 3.6 for the noise alone.


def test_known_noise_is_not_added_to_the_spread():
    X, truth = field(400, nugget=0)
    y = truth + np.random.default_rng(0).normal(0, 0.7, 400)
    given = KrigingRegressor(Exponential(1, 0.3), nugget=0)
    model = LocallyCalibratedRegressor(given).fit(X[:300], y[:300], noise_variance=0.49)
    found, plain = (m.predict(X[300:], True)[1] for m in (model, model.estimator_))
    assert np.median(found / plain) == pytest.approx(1, abs=0.1)
    with pytest.raises(ValueError, match="noise_variance has no effect"):
        LocallyCalibratedRegressor(SARPredictor()).fit(X, y, noise_variance=1)


def test_more_neighbours_blur_the_boundary():
    line = np.column_stack([np.repeat([0.3, 0.7], 30), np.tile(np.arange(30) / 30, 2)])
    few, many = (calibrated(n_neighbors=k).predict(line, True)[1] for k in (20, 10**6))
    assert few[30:].mean() / few[:30].mean() > 2 > many[30:].mean() / many[:30].mean()


def test_draws_have_the_calibrated_margins_and_the_models_dependence():
    model, targets = calibrated(), [[0.2, 0.5], [0.8, 0.5], [1.2, 0.5], [1.21, 0.5]]
    draws = model.sample_y(targets, 4000, random_state=0)
    quantiles = model.predict_quantiles(targets, [0.1, 0.5, 0.9])
    below = np.mean(draws[:, None] < quantiles[..., None], axis=2)
    assert_allclose(below, np.tile([0.1, 0.5, 0.9], (4, 1)), atol=0.03)
    plain = model.estimator_.sample_y(targets, 4000, random_state=0)
    assert_array_equal(stats.rankdata(draws, axis=1), stats.rankdata(plain, axis=1))


def test_leave_one_out_does_not_see_a_rows_own_error():
    X, y = rough_in_the_east()
    mean, std = calibrated().loo_predict(return_std=True)
    assert_allclose(mean, calibrated().estimator_.loo_predict())
    z = (y[:600] - mean) / std
    assert rms(z[X[:600, 0] < 0.4]) == pytest.approx(1, abs=0.25)
    assert rms(z[X[:600, 0] > 0.6]) == pytest.approx(1, abs=0.25)


def test_condition_follows_the_new_rows_errors():
    X, y = rough_in_the_east()
    mirrored = calibrated().condition(X[:600] * [-1, 1] + [1, 0], y[:600])
    west, east = mirrored.predict([[0.2, 0.5], [0.8, 0.5]], return_std=True)[1]
    assert west > 1.5 * east


@pytest.fixture(scope="module")
def stormy_network():
    """Ten stations, with spells of 30 days that are four times as variable."""
    X, y = make_space_time_field(10, 360, random_state=0)
    stormy = X[:, 2] // 30 % 2 == 1
    y, past = y * np.where(stormy, 4, 1), X[:, 2] < 240
    model = LocallyCalibratedRegressor(HalfSpectralGP("separable_exponential"))
    return model.fit(X[past], y[past]), X, y, ~past, stormy


@pytest.mark.long
def test_forecasts_widen_in_a_stormy_spell(stormy_network):
    fitted, X, y, future, stormy = stormy_network
    model = fitted.condition(X, y)
    for horizon in (1, 3):
        mean, std = model.predict(X[future], True, horizon=horizon)
        assert_allclose(mean, model.estimator_.predict(X[future], horizon=horizon))
        assert std[stormy[future]].mean() > 1.8 * std[~stormy[future]].mean()
        intervals = model.predict_interval(X[future], horizon=horizon)
        assert 0.92 < interval_coverage(y[future], intervals) < 0.98
    again = pickle.loads(pickle.dumps(model)).predict(X[future], True, horizon=3)
    assert_array_equal(again[1], std)


def test_a_forecast_sees_nothing_after_its_origin(stormy_network):
    fitted, X, y, _, _ = stormy_network
    day, changed = X[X[:, 2] == 300], np.where(X[:, 2] > 298, 50 * y + 9, y)
    first, second = (
        fitted.condition(X, values).predict_quantiles(day, [0.1, 0.9], horizon=2)
        for values in (y, changed)
    )
    assert_allclose(first, second)


def test_a_horizon_needs_a_time():
    with pytest.raises(ValueError, match="horizon has no effect"):
        calibrated().predict([[0, 0]], horizon=1)


def test_the_default_estimators_arguments_can_be_searched():
    sites, y = field(60)
    table = pd.DataFrame({"lat": 50 + sites[:, 1], "lon": sites[:, 0]})
    model = LocallyCalibratedRegressor()
    assert model.get_params()["estimator__metric"] == "euclidean"
    model.set_params(estimator__metric="geographic", estimator__coords=["lon", "lat"])
    name = "locallycalibratedregressor__estimator__covariance"
    search = GridSearchCV(
        make_pipeline(FunctionTransformer(), model),
        {name: [Exponential(1, 30), Exponential(1, 0.01)]},
        scoring=CRPS,
        cv=2,
    ).fit(table, y)
    assert search.best_index_ == 0
    assert list(search.best_estimator_[-1].feature_names_in_) == ["lat", "lon"]


def test_it_is_mapped_and_drawn_as_its_estimator_is():
    X, y = rough_in_the_east()
    model = LocallyCalibratedRegressor(SARPredictor()).fit(X[:900], y[:900])
    assert predict_grid(model).mean.shape == (36, 36)
    assert VariogramDisplay.from_estimator(calibrated()).ax_.lines
    assert ValidationDisplay.from_estimator(calibrated()).figure_.axes


@pytest.mark.parametrize("estimator", [Ridge, "kriging", calibrated])
def test_only_a_regressor_is_wrapped(estimator):
    with pytest.raises(TypeError, match="estimator must be a regressor"):
        LocallyCalibratedRegressor(estimator).fit(*field())


def test_too_few_rows_are_left_uncalibrated():
    X, y = field(8)
    given = KrigingRegressor(Exponential(1, 0.3), nugget=0.05)
    model = LocallyCalibratedRegressor(given).fit(X, y)
    found, plain = (m.predict(X + 0.1, True) for m in (model, model.estimator_))
    assert_allclose(found, plain, rtol=1e-3)
    assert "too few rows" in model.summary()


@pytest.mark.parametrize("seed", range(4))
def test_many_samples_at_few_sites_calibrate_further_samples_there(seed):
    rng, (sites, levels) = np.random.default_rng(seed), field(8, seed)
    X = np.tile(sites, (60, 1))
    y = 3 * np.tile(levels, 60) + rng.normal(size=480)
    given = KrigingRegressor(Exponential(1, 0.3), nugget=1)  # Its sill is far too low.
    std = (
        LocallyCalibratedRegressor(given).fit(X[:240], y[:240]).predict(sites, True)[1]
    )
    assert_allclose(std, 1, atol=0.3)


def test_masked_values_are_missing_ones():
    X, y = field(70)
    X = np.column_stack([X, y + field(70, seed=1)[1]])
    X[:9, 2], y[60:] = -9999, -9999
    masked = [np.ma.masked_equal(part, -9999) for part in (X, y)]
    model = LocallyCalibratedRegressor(CoKrigingRegressor("exponential"))
    found, expected = (
        model.fit(*data).predict(data[0], return_std=True)
        for data in (masked, [part.filled(np.nan) for part in masked])
    )
    assert_array_equal(found, expected)
