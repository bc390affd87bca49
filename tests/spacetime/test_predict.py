"""Interpolation and forecasts, against dense Gaussian conditioning."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skspatial_models import HalfSpectralGP
from skspatial_models.datasets import make_space_time_field
from tests.spacetime.cases import GNEITING, MODELS, each_model, matrix
from tests.support import assert_same_covariance

X, y = make_space_time_field(
    5, 14, model=GNEITING, missing_fraction=0.2, random_state=0
)
# Observed; at a station in between, ahead and before; and twice at a new station.
TARGETS = np.array(
    [X[7], [*X[0, :2], 6.5], [*X[1, :2], 15], [*X[2, :2], -2], [4, 4, 8], [4, 4, 9]]
)


def conditional(model, X, residuals, targets):
    cross = matrix(model, X, targets)
    weights = np.linalg.solve(matrix(model, X, X), cross).T
    return weights @ residuals, matrix(model, targets, targets) - weights @ cross


def held(model, X=X, y=y, **params):
    return HalfSpectralGP(model, station_effects=False, **params).fit(X, y)


@each_model
@pytest.mark.parametrize("jog", [0, 0.8])
def test_predictions(model, jog):
    rows = X + [0, 0, jog] * np.random.default_rng(0).uniform(size=X.shape)
    mean, covariance = conditional(model, rows, y - y.mean(), TARGETS)
    found, std = held(model, rows).predict(TARGETS, return_std=True)
    tolerance = 1e-5 if hasattr(model, "nu") else 1e-10
    assert_allclose(
        [found, std**2], [y.mean() + mean, np.diag(covariance)], atol=tolerance
    )


@pytest.mark.parametrize("horizon", [0, 1, 2.5])
@pytest.mark.parametrize("n_neighbors", [None, 55])
def test_a_horizon_hides_the_recent_past(horizon, n_neighbors):
    model = MODELS["bounded"]
    targets = TARGETS[TARGETS[:, 2] < 10]
    found = held(model, n_neighbors=n_neighbors).predict(targets, True, horizon=horizon)
    for target, mean, std in zip(targets, *found, strict=True):
        past = X[:, 2] <= target[2] - horizon
        expected, variance = conditional(
            model, X[past], y[past] - y.mean(), target[None]
        )
        assert_allclose(
            [mean, std**2], [y.mean() + expected[0], variance[0, 0]], atol=1e-9
        )


def test_every_way_of_predicting_takes_a_horizon():
    fitted = held(GNEITING)
    mean, std = fitted.predict(TARGETS, return_std=True, horizon=2)
    assert_allclose(
        fitted.predict_interval(TARGETS, horizon=2)[:, 1], mean + 1.959964 * std
    )
    assert_allclose(fitted.predict_exceedance(TARGETS, mean, horizon=2), 0.5)
    pipeline = make_pipeline(FunctionTransformer(), fitted)
    assert_array_equal(pipeline.fit(X, y).predict(TARGETS, horizon=2), mean)
    assert fitted.predict(TARGETS[:1]) == pytest.approx(y[7])
    with pytest.raises(ValueError, match="horizon"):
        fitted.predict(TARGETS, horizon=-1)


@pytest.mark.parametrize("n_neighbors", [None, 20])
def test_leave_one_out(n_neighbors):
    fitted = held(MODELS["bounded"], n_neighbors=n_neighbors)
    mean, std = fitted.loo_predict(return_std=True)
    for row in (0, 30, len(y) - 1):
        others = fitted.condition(np.delete(X, row, 0), np.delete(y, row))
        assert_allclose(others.predict(X[[row]], True), [mean[[row]], std[[row]]])


@pytest.mark.parametrize("n_neighbors", [None, 55])
def test_draws(n_neighbors):
    model = MODELS["bounded"]
    mean, covariance = conditional(model, X, y - y.mean(), TARGETS[1:])
    draws = held(model, n_neighbors=n_neighbors).sample_y(
        TARGETS, 10_000, random_state=0
    )
    assert_allclose(draws[0], y[7])
    assert_allclose(draws[1:].mean(axis=1), y.mean() + mean, atol=0.05)
    assert_same_covariance(draws[1:], covariance)


@pytest.mark.parametrize("layout", ["network", "staggered", "scattered"])
@pytest.mark.parametrize("horizon", [None, 3])
def test_a_window_is_nearly_as_good_as_all_rows(layout, horizon):
    rng = np.random.default_rng(0)
    rows, values = make_space_time_field(
        50, 24, model=GNEITING, missing_fraction=0.1, random_state=0
    )
    if layout == "staggered":  # Half the stations close as the other half open.
        kept = (np.round(1000 * rows[:, 0]) % 2 == 0) == (rows[:, 2] < 12)
        rows, values = rows[kept], values[kept]
    elif layout == "scattered":
        rows = rng.uniform(size=(600, 3)) * [10, 10, 24]
        values = np.linalg.cholesky(matrix(GNEITING, rows, rows)) @ rng.normal(size=600)
    targets = rows[::20] + np.array([0, 0, 0.5])
    mean, std = held(GNEITING, rows, values).predict(targets, True, horizon=horizon)
    near, wider = held(GNEITING, rows, values, n_neighbors=80).predict(
        targets, True, horizon=horizon
    )
    assert np.sqrt(np.mean(((near - mean) / std) ** 2)) < 0.1
    assert np.all((std - 1e-9 <= wider) & (wider < 1.02 * std))


def test_a_new_station_has_the_common_mean_and_an_unknown_level():
    rows, field = make_space_time_field(30, 200, model=GNEITING, random_state=0)
    levels = np.random.default_rng(0).normal(5, 2, 30)
    values = field + np.tile(levels, 200)
    fitted = HalfSpectralGP().fit(rows, values)
    later = np.array([[*rows[0, :2], 1e4], [1e4, 1e4, 1e4], [1e4, 1e4, 2e4]])
    mean, std = fitted.predict(later, return_std=True)
    assert_allclose(mean[:2], [levels[0], levels.mean()], atol=0.4)
    assert_allclose(std[:2] ** 2, [1.8, 1.8 + np.var(levels, ddof=1)], rtol=0.1)
    draws = fitted.sample_y(later[1:], 2000, random_state=0)
    assert np.cov(draws)[0, 1] == pytest.approx(
        fitted.station_effect_variance_, rel=0.15
    )

    def coverage(model, X, y):
        low, high = model.predict_interval(X[::5]).T
        return np.mean((low <= y[::5]) & (y[::5] <= high))

    scores = cross_val_score(
        fitted, rows, values, groups=rows[:, 0], cv=GroupKFold(3), scoring=coverage
    )
    assert scores.mean() == pytest.approx(0.95, abs=0.04)


def test_conditioning_keeps_known_levels_and_learns_new_ones():
    rows, field = make_space_time_field(12, 300, model=GNEITING, random_state=0)
    values = field + np.tile(np.linspace(-4, 4, 12), 300)
    new = rows[:, 0] == rows[0, 0]
    fitted = HalfSpectralGP().fit(rows[~new], values[~new])
    wider = fitted.condition(rows, values)
    added = wider.stations_[:, 0] == rows[0, 0]
    assert_array_equal(wider.station_effects_[~added], fitted.station_effects_)
    assert wider.station_effects_[added] + wider.trend_coef_[0] == pytest.approx(
        -4, abs=0.4
    )
    assert wider.model_ == fitted.model_


def test_conditioning_on_a_few_rows_forgets_no_station():
    rows, field = make_space_time_field(12, 60, model=GNEITING, random_state=0)
    values = field + np.tile(np.linspace(-4, 4, 12), 60)
    fitted = HalfSpectralGP(method="whittle").fit(rows, values)
    latest = fitted.condition(rows[-5:], values[-5:]).condition(rows[-9:], values[-9:])
    later = rows[:12] + np.array([0, 0, 1e4])
    assert_allclose(latest.predict(later, True), fitted.predict(later, True))


def test_a_short_record_does_not_take_its_period_for_its_level():
    rows, field = make_space_time_field(10, 300, model=GNEITING, random_state=0)
    values = field + 3 * np.sin(rows[:, 2] / 50)
    kept = (np.arange(3000) % 10 > 1) | (np.abs(rows[:, 2] - 80) < 15)
    fitted = HalfSpectralGP().fit(rows[kept], values[kept])
    assert np.abs(fitted.station_effects_).max() < 0.5


def test_the_least_horizon_hides_the_target():
    fitted = held(GNEITING)
    assert_array_equal(fitted.predict(X, horizon=1e-9), fitted.predict(X, horizon=1))
