"""Regression kriging, against its textbook steps and simulated truth."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    LeaveOneOut,
    ShuffleSplit,
    cross_val_predict,
    cross_val_score,
)
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from skspatial_models import CoKrigingRegressor, KrigingRegressor, predict_grid
from skspatial_models._inputs.tables import names_are_hidden
from skspatial_models.covariance import Exponential
from skspatial_models.exceptions import MisspecificationWarning
from skspatial_models.metrics import interval_coverage
from skspatial_models.plotting import VariogramDisplay
from tests.support import assert_same_covariance, exponential, field, ordinary_kriging

FOLDS = KFold(4, shuffle=True, random_state=0)


def survey(n_rows=80, seed=0):
    """A field, plus a covariate's effect that no line can follow."""
    sites, z = field(n_rows, seed)
    covariate = np.random.default_rng(seed + 100).uniform(-2, 2, n_rows)
    return np.column_stack([sites, covariate]), z + 2 * np.abs(covariate)


def clusters(rng, count=20, size=10, spread=0.015):
    offsets = spread * rng.normal(size=(count, size, 2))
    return np.vstack(rng.random((count, 1, 2)) + offsets)


def smooth_survey(rng, sites, n_targets=300):
    """Rows at `sites`, then rows all over the square, with three smooth covariates."""
    n_sites, sites = len(sites), np.vstack([sites, rng.random((n_targets, 2))])
    waves = sites @ rng.normal(0, 5, (3, 2, 100)) + rng.uniform(0, 7, (3, 1, 100))
    a, b, c = np.cos(waves).sum(axis=2) / np.sqrt(50)
    prior = exponential(sites, sites) + 0.1 * np.eye(len(sites))
    z = np.linalg.cholesky(prior) @ rng.normal(size=len(sites))
    X, y = np.column_stack([sites, a, b, c]), z + 2 * np.abs(a) + np.sin(2 * b)
    return (X[:n_sites], y[:n_sites]), (X[n_sites:], y[n_sites:])


def clustered_survey(seed=0):
    rng = np.random.default_rng(seed)
    return smooth_survey(rng, clusters(rng))


def held(**params):
    params = {
        "trend": KNeighborsRegressor(3),
        "trend_cv": FOLDS,
        "nugget": 0.05,
    } | params
    return KrigingRegressor(Exponential(1, 0.3), **params)


def out_of_fold(X, y, cv=FOLDS):
    return cross_val_predict(KNeighborsRegressor(3), X[:, 2:], y, cv=cv)


def without_field(X, y, cv=FOLDS):
    """The values less the residual that the other rows predict for each."""
    sites, residuals = X[:, :2], y - out_of_fold(X, y, cv)
    kriged = np.ravel(
        [
            ordinary_kriging(sites[others], residuals[others], sites[row])[0]
            for others, row in LeaveOneOut().split(X)
        ]
    )
    return y - kriged + kriged.mean()


def by_hand(X, y, targets):
    cleaned = without_field(X, y)
    residuals = y - out_of_fold(X, cleaned)
    mean, errors = ordinary_kriging(X[:, :2], residuals, targets[:, :2])
    learner = KNeighborsRegressor(3).fit(X[:, 2:], cleaned)
    return learner.predict(targets[:, 2:]) + mean, errors


def test_the_prediction_is_the_trend_plus_the_kriged_out_of_fold_residual():
    (X, y), targets = survey(), survey(6, 1)[0]
    mean, errors = by_hand(X, y, targets)
    model = held().fit(X, y)
    assert_allclose(model.predict(targets, True), [mean, np.sqrt(np.diag(errors))])
    assert_allclose(model.predict(targets, block_size=1e-9), mean, atol=1e-6)
    draws = model.sample_y(targets, 4000, random_state=0)
    assert_allclose(draws.mean(axis=1), mean, atol=0.05)
    assert_same_covariance(draws, errors)
    assert not hasattr(model.trend, "n_features_in_")


def test_the_regressor_works_on_the_scale_of_the_transform():
    (X, y), targets = survey(), survey(6, 1)[0]
    mean, errors = by_hand(X, y, targets)
    model = held(transform="log").fit(X, np.exp(y))
    assert_allclose(model.predict(targets), np.exp(mean + np.diag(errors) / 2))


def test_an_estimated_power_is_the_one_that_the_regressor_learnt_under():
    X, y = survey()
    model = held(transform="boxcox").fit(X, np.exp(y / 2))
    latent = model._result.predictor.transform.forward(np.exp(y / 2))
    assert_allclose(
        model.trend_estimator_.predict(X[:, 2:]),
        held().fit(X, latent).trend_estimator_.predict(X[:, 2:]),
    )
    assert model.transform_power_ < 0.4


def test_leave_one_out_uses_the_out_of_fold_trend():
    X, y = survey()
    trend = out_of_fold(X, without_field(X, y))
    residual, _ = ordinary_kriging(X[1:, :2], (y - trend)[1:], X[:1, :2])
    assert held().fit(X, y).loo_predict()[0] == pytest.approx(trend[0] + residual[0])


def test_replicates_without_a_nugget_predict_each_other_up_to_the_trend():
    X, y = survey()
    X[1, :2] = X[0, :2]
    with pytest.warns(UserWarning, match="averaged"):
        model = held(nugget=0).fit(X, y)
    trend = model._result.predictor.training.inputs.baseline[
        model._result.predictor.positions
    ]
    assert abs(trend[0] - trend[1]) > 0.1
    assert model.loo_predict()[0] == pytest.approx(trend[0] + y[1] - trend[1])
    average = model._result.predictor.posterior.data.values[
        model._result.predictor.training.site
    ]
    found = (
        average[model._result.predictor.positions[0]]
        + model._result.predictor.mean_model.centre
    )
    assert found == pytest.approx(np.mean((y - trend)[:2]))


def test_condition_refits_the_trend_and_leaves_the_original():
    (X, y), (X2, y2), targets = survey(), survey(50, 2), survey(6, 1)[0]
    model = held().fit(X, y)
    assert_allclose(
        model.condition(X2, y2).predict(targets), by_hand(X2, y2, targets)[0]
    )
    assert_allclose(model.predict(targets), by_hand(X, y, targets)[0])


def test_conditioning_on_the_same_rows_changes_nothing():
    X, y = survey()
    model = KrigingRegressor("exponential", trend=KNeighborsRegressor(3)).fit(X, y, 0.1)
    again = model.condition(X, y, noise_variance=0.1)
    assert_allclose(again.predict(X, True), model.predict(X, True))


def test_a_forest_that_overfits_does_not_shrink_the_intervals():
    X, y = survey(500)
    forest = RandomForestRegressor(5, random_state=0)
    model = KrigingRegressor("exponential", trend=forest, trend_cv=5)
    bounds = model.fit(X[:150], y[:150]).predict_interval(X[150:], 0.9)
    assert interval_coverage(y[150:], bounds) == pytest.approx(0.9, abs=0.07)


def test_intervals_hold_between_clusters_that_smooth_covariates_identify():
    model = KrigingRegressor(
        "exponential", trend=KNeighborsRegressor(), anisotropy=False
    )
    covered = [
        interval_coverage(y, model.fit(*train).predict_interval(X))
        for train, (X, y) in map(clustered_survey, range(8))
    ]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.04)


@pytest.mark.parametrize("metric", ["euclidean", "geographic"])
def test_evenly_spread_sites_get_ten_random_folds(metric):
    X, y = survey()
    X[:, 0], X[:, 1] = 360 * X[:, 0], np.degrees(np.arcsin(2 * X[:, 1] - 1))
    model = held(trend_cv=None, metric=metric)
    default = model.fit(X, y).predict(X, True)
    assert_allclose(model.set_params(trend_cv=10).fit(X, y).predict(X, True), default)


def test_clusters_change_only_the_covariance_and_the_number_of_folds():
    train, (X, _) = clustered_survey()
    default, six = (held(trend_cv=cv).fit(*train).predict(X, True) for cv in (None, 6))
    assert_allclose(default, six)


def test_groups_ignore_row_order_and_units_and_survive_conditioning():
    rng = np.random.default_rng(0)
    plots = np.indices((4, 4)).reshape(2, -1, 1).T / 4  # On grids, distances tie.
    sites = np.vstack(plots + np.indices((3, 3)).reshape(2, 1, -1).T / 100)
    (X, y), (targets, _) = smooth_survey(rng, sites, 20)
    model = KrigingRegressor(
        "exponential", trend=KNeighborsRegressor(), anisotropy=False
    )
    expected = model.fit(X, y).predict(targets, True)
    assert_allclose(model.condition(X, y).predict(targets, True), expected)
    order, units = rng.permutation(len(y)), [304.8, 304.8, 1, 1, 1]
    model.fit(X[order] * units, y[order])
    assert_allclose(model.predict(targets * units, True), expected, atol=1e-4)


def test_a_category_of_one_cluster_warns_and_falls_back_on_random_folds():
    (X, y), _ = clustered_survey()
    X = np.column_stack([X[:, :2], np.arange(200) // 10])
    model = KrigingRegressor(
        "exponential", trend=make_pipeline(OneHotEncoder(), Ridge())
    )
    with pytest.warns(MisspecificationWarning, match="whole clusters.*unknown categ"):
        found = model.fit(X, y).predict(X, True)
    assert_allclose(found, model.set_params(trend_cv=6).fit(X, y).predict(X, True))
    X[0, 2] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        KrigingRegressor(trend=Ridge()).fit(X, y)


def test_with_no_covariate_the_regressor_fits_a_surface():
    X, y = survey()
    model = held(trend=LinearRegression()).fit(X[:, :2], y)
    repeated = held(trend=LinearRegression()).fit(X[:, [0, 1, 0, 1]], y)
    assert_allclose(model.trend_estimator_.coef_, repeated.trend_estimator_.coef_)


def test_a_frozen_regressor_is_taken_off_as_it_is():
    (X, y), (X2, y2) = survey(), survey(200, 1)
    trend = FrozenEstimator(KNeighborsRegressor(3).fit(X2[:, 2:], y2))
    residuals = y - trend.predict(X[:, 2:])
    mean, _ = ordinary_kriging(X[:, :2], residuals, X2[:5, :2])
    model = held(trend=trend, trend_cv=None).fit(X, y)
    assert_allclose(model.predict(X2[:5]), trend.predict(X2[:5, 2:]) + mean)
    with pytest.raises(ValueError, match="frozen trend cannot predict"):
        model.set_params(transform="yeojohnson").fit(X, y)


class Recognising(Ridge):
    """Predicts 1 for the covariates of a training row, and 0 for any other."""

    def fit(self, X, y):
        self.seen_ = X
        return self

    def predict(self, X):
        return np.isin(X, self.seen_).all(axis=1).astype(float)


@pytest.mark.parametrize("cv", [None, FOLDS])
def test_no_fold_trains_on_a_replicate_of_its_rows(cv):
    X, y = survey()
    model = held(trend=Recognising(), trend_cv=cv).fit(np.vstack([X, X]), np.tile(y, 2))
    assert model.trend_estimator_.predict(X[:, 2:]).all()
    assert not model._result.predictor.training.inputs.baseline.any()


def test_ready_made_splits_serve_their_own_rows_alone():
    X, y = survey()
    model = held(trend_cv=list(FOLDS.split(X))).fit(X, y)
    assert_allclose(model.predict(X), held().fit(X, y).predict(X))
    with pytest.raises(ValueError, match="each of the 50 rows"):
        model.condition(X[:50], y[:50])


def test_default_folds_ignore_row_order():
    X, y = survey()
    X, y = np.vstack([X, X]), np.append(y, y + 0.01)
    model = held(trend=KNeighborsRegressor(1), trend_cv=None)
    order = np.random.default_rng(0).permutation(len(y))
    first = model.fit(X, y).loo_predict()
    assert_allclose(
        model.fit(X[order], y[order]).loo_predict(), first[order], atol=0.02
    )


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_text_columns_reach_the_regressor_by_name(frame):
    X, y = survey()
    soil = np.where(X[:, 2] > 0, "clay", "sand")
    table = frame({"soil": soil.tolist(), "east": X[:, 0], "north": X[:, 1]})
    if names_are_hidden(table):
        pytest.skip("This scikit-learn's ColumnTransformer cannot read this polars.")
    encoded = make_column_transformer((OneHotEncoder(drop="first"), ["soil"]))
    named = held(trend=make_pipeline(encoded, Ridge()), coords=["east", "north"])
    plain = held(trend=Ridge())
    X[:, 2] = soil == "sand"
    assert_allclose(named.fit(table, y).predict(table), plain.fit(X, y).predict(X))
    grid = predict_grid(named, others={"soil": "clay"}, resolution=4)
    assert grid.mean.shape == (4, 4)
    with pytest.raises(ValueError, match="feature names"):
        named.predict(table[["east", "north", "soil"]])
    with pytest.raises(ValueError, match="Column 'soil' of X must be numeric"):
        named.set_params(coords=None).fit(table, y)


def test_a_gap_in_a_covariate_is_the_regressors_to_judge():
    X, y = survey()
    X[3, 2] = np.nan
    booster = HistGradientBoostingRegressor(max_iter=5)
    assert np.isfinite(held(trend=booster).fit(X, y).predict(X)).all()
    with pytest.raises(ValueError, match="NaN"):
        (failed := held(trend=Ridge())).fit(X, y)
    assert not hasattr(failed, "trend_estimator_")
    X[5, 0] = np.nan
    with pytest.raises(ValueError, match=r"Column 0 of X contains NaN.*row 5"):
        held(trend=booster).fit(X, y)


def test_nested_parameters_in_a_grid():
    grid = {"trend__n_neighbors": [3, 30], "covariance__length_scale": [0.3]}
    search = GridSearchCV(held(), grid, cv=3).fit(*survey())
    one_by_one = [
        cross_val_score(held(trend=KNeighborsRegressor(count)), *survey(), cv=3).mean()
        for count in (3, 30)
    ]
    assert_allclose(search.cv_results_["mean_test_score"], one_by_one)
    assert np.ptp(one_by_one) > 0.01


def test_the_summary_and_the_variogram_are_of_the_residuals():
    X, y = survey()
    model = held(trend_cv=LeaveOneOut()).fit(X, y)
    assert model.summary().startswith("Regression kriging")
    assert "KNeighborsRegressor" in model.summary()
    trend = out_of_fold(X, without_field(X, y, LeaveOneOut()), LeaveOneOut())
    plain = KrigingRegressor(Exponential(1, 0.3), nugget=0.05).fit(X[:, :2], y - trend)
    shown = (VariogramDisplay.from_estimator(m).semivariance for m in (model, plain))
    assert_allclose(*shown)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"trend": "linear"}, "trend_cv has no effect"),
        ({"trend": LogisticRegression()}, "instance of a regressor"),
        ({"trend": Ridge}, "instance of a regressor"),
        ({"trend": "forest"}, "or a regressor"),
        ({"trend": FrozenEstimator(Ridge())}, "trend_cv has no effect"),
        ({"mean": 0}, "exclude each other"),
        ({"exact": True}, "cannot honour"),
        ({"trend_cv": 1}, "trend_cv"),
        ({"trend_cv": ShuffleSplit(2)}, "exactly one test fold"),
    ],
)
def test_refusals(params, message):
    with pytest.raises(ValueError, match=message):
        held(**params).fit(*survey())


def test_co_kriging_takes_no_regressor():
    with pytest.raises(ValueError, match="trend must be one of"):
        CoKrigingRegressor(trend=Ridge()).fit(*survey())


def test_any_object_with_fit_and_predict_can_be_the_trend():
    class Plain:
        def fit(self, X, y):
            self.line = LinearRegression().fit(X, y)
            return self

        def predict(self, X):
            return self.line.predict(X)

    sites, y = field(50)
    X = np.column_stack([sites, np.sin(9 * y)])
    plain, usual = (
        KrigingRegressor("exponential", trend=trend).fit(X, y).predict(X)
        for trend in (Plain(), LinearRegression())
    )
    assert_allclose(plain, usual)
