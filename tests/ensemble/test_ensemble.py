"""The ensemble, against simulated truth and its members."""

from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from skspatial_models import (
    KrigingRegressor,
    LocallyCalibratedRegressor,
    SpatialEnsembleRegressor,
    predict_grid,
)
from skspatial_models.covariance import Exponential
from skspatial_models.metrics import interval_coverage, predictive_scorer
from skspatial_models.model_selection import DistanceMatchedKFold
from skspatial_models.plotting import MapDisplay, ValidationDisplay
from tests.support import field, rms

CRPS = predictive_scorer("neg_crps")
SITES, Z = field(700)
COVARIATE = np.random.default_rng(1).uniform(-2, 2, 700)
TRUE = KrigingRegressor(Exponential(1, 0.3), nugget=0.05)
SURVEYS = {
    "gaussian": (SITES, Z),
    "catch": (SITES, np.maximum(np.exp(1.2 * (Z - Z.mean())) - 0.7, 0)),
    "nonlinear": (np.column_stack([SITES, COVARIATE]), Z + 3 * np.abs(COVARIATE)),
}


@cache
def fitted(survey, seed=0):
    X, y = SURVEYS[survey]
    return SpatialEnsembleRegressor(random_state=seed).fit(X[:250], y[:250])


def ratios_to_kriging(survey):
    X, y = (part[250:] for part in SURVEYS[survey])
    models = fitted(survey), fitted(survey).named_estimators_.kriging.estimator_
    assert 0.9 < interval_coverage(y, models[0].predict_interval(X)) < 0.99
    return np.divide(*([rms(m.predict(X) - y), -CRPS(m, X, y)] for m in models))


def test_a_gaussian_field_loses_little():
    assert ratios_to_kriging("gaussian").max() < 1.02
    assert fitted("gaussian").member_names_ == [
        "kriging",
        "forest",
        "forest_on_kriging",
    ]


@pytest.mark.long
def test_the_forests_find_a_nonlinear_covariate():
    assert ratios_to_kriging("nonlinear").max() < 0.6
    assert fitted("nonlinear").mean_weights_[0] < 0.2


def test_a_catch_with_zeros_has_a_mass_there_and_nothing_below():
    assert ratios_to_kriging("catch")[1] < 0.9
    model, X, y = fitted("catch"), SITES[250:], SURVEYS["catch"][1][250:]
    assert len(model.member_names_) == 4
    targets = np.vstack([X, [[9, 9]]])
    quantiles = model.predict_quantiles(targets, np.linspace(1e-9, 1 - 1e-9, 99))
    assert quantiles.min() == 0
    assert np.all(np.diff(quantiles) >= 0)
    assert model.predict(targets).min() >= 0
    assert model.sample_y(X[:20], 50, random_state=0).min() == 0
    any_catch = model.predict_exceedance(X, 0)
    assert any_catch[y == 0].mean() + 0.2 < any_catch[y > 0].mean()
    assert any_catch.mean() < 0.8  # 0.87 from the averaged quantiles alone.
    assert_array_equal(model.predict_exceedance(X, -1e-9), 1)


def test_the_weights_are_shares_and_the_summary_scores_each_member():
    model = fitted("catch")
    for kind in ("mean", "quantile", "gap_mean", "gap_quantile"):
        weights = getattr(model, f"{kind}_weights_")
        assert weights.min() >= 0
        assert weights.sum() == pytest.approx(1)
    first_words = [line.split()[0] for line in model.summary().splitlines()]
    assert all(first_words.count(name) == 2 for name in model.member_names_)


def test_the_seed_moves_the_forests_and_workers_do_not():
    X, y = (part[:60] for part in SURVEYS["catch"])
    first, parallel, other = (
        SpatialEnsembleRegressor(**params).fit(X, y).predict(X + 0.01)
        for params in (
            {"random_state": 0},
            {"random_state": 0, "n_jobs": 2},
            {"random_state": 1},
        )
    )
    assert_allclose(parallel, first)
    assert rms(other - first) > 1e-3


@pytest.mark.long
def test_leave_one_out_errs_as_new_rows_do():
    model, (X, y) = fitted("nonlinear"), SURVEYS["nonlinear"]
    new = rms(model.predict(X[250:]) - y[250:])
    assert rms(model.loo_predict() - y[:250]) == pytest.approx(new, rel=0.2)
    assert rms(model.predict(X[:250]) - y[:250]) < 0.7 * new


def test_draws_are_dependent_and_have_the_ensembles_margins():
    model, targets = fitted("gaussian"), [[1.1, 0.5], [1.11, 0.5], [-0.1, 0.5]]
    draws = model.sample_y(targets, 3000, random_state=0)
    assert np.corrcoef(draws)[0, 1] > 0.7 > 0.2 > abs(np.corrcoef(draws)[0, 2])
    upper = model.predict_quantiles(targets, 0.8)
    assert_allclose(np.mean(draws < upper, axis=1), 0.8, atol=0.03)


def test_it_is_mapped_and_drawn():
    model = fitted("gaussian")
    grid = predict_grid(model, resolution=8)
    assert grid.mean.shape == (8, 8)
    assert MapDisplay.from_estimator(model, resolution=8).figure_.axes
    assert ValidationDisplay.from_estimator(model).figure_.axes


def test_given_members_are_weighted_as_by_least_squares_on_the_folds():
    X, y = SURVEYS["nonlinear"][0], Z + COVARIATE
    members = [
        (
            "place",
            make_pipeline(make_column_transformer(("passthrough", [0, 1])), TRUE),
        ),
        ("line", LinearRegression()),
    ]
    folds = KFold(3)
    model = SpatialEnsembleRegressor(members, cv=folds).fit(X, y)
    first, second = (cross_val_predict(m, X, y, cv=folds) for _, m in members)
    best = (y - second) @ (first - second) / np.sum((first - second) ** 2)
    assert model.mean_weights_[0] == pytest.approx(best, abs=0.03)
    means = [model.named_estimators_[name].predict(X[:5]) for name, _ in members]
    assert_allclose(model.predict(X[:5]), model.mean_weights_ @ means)
    assert model.sample_y(X[:2], 3).shape == (2, 3)


def test_the_folds_decide_the_weights():
    """Kriging wins among the data, and a constant ties with it far from them."""
    members = [
        ("kriging", LocallyCalibratedRegressor(TRUE)),
        ("flat", DummyRegressor()),
    ]
    X, y = SITES[:200], Z[:200]
    far = [(np.flatnonzero(X[:, 0] < 0.3), np.flatnonzero(X[:, 0] > 0.8))]
    near, matched, apart = (
        SpatialEnsembleRegressor(members, cv=cv, random_state=0).fit(X, y)
        for cv in (4, DistanceMatchedKFold(SITES[200:]), far)
    )
    assert min(near.mean_weights_[0], matched.mean_weights_[0]) > 0.85
    assert apart.gap_mean_weights_[0] < 0.75


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_a_given_member_may_read_text_and_takes_its_spread_from_its_errors(frame):
    rng = np.random.default_rng(0)
    soil = rng.choice(["clay", "sand"], 700)
    X = frame({"soil": soil, "east": SITES[:, 0], "north": SITES[:, 1]})
    y = 5 * (soil == "clay") + rng.normal(size=700)
    encoder = make_column_transformer((OneHotEncoder(), ["soil"]))
    member = make_pipeline(encoder, LinearRegression())
    model = SpatialEnsembleRegressor([("soil", member)], coords=["east", "north"])
    mean, std = model.fit(X, y).predict(X[:9], return_std=True)
    assert_allclose([mean, std], [5 * (soil[:9] == "clay"), np.ones(9)], atol=0.15)
    assert rms(model.loo_predict() - y) == pytest.approx(1, abs=0.1)
    assert_allclose(model.condition(X, y + 1).predict(X[:9]), mean + 1)
    with pytest.raises(ValueError, match="spatial member"):
        model.sample_y(X[:2])


def test_members_and_their_arguments_can_be_searched():
    model = SpatialEnsembleRegressor([("kriging", TRUE), ("line", Ridge())])
    grid = {
        "kriging__covariance__length_scale": [1e-4, 0.3],
        "line": [DummyRegressor()],
    }
    search = GridSearchCV(model, grid, cv=2, scoring=CRPS).fit(SITES[:80], Z[:80])
    best = search.best_estimator_.named_estimators_
    assert best.kriging.covariance_.length_scale == 0.3
    assert isinstance(best.line, DummyRegressor)
    assert isinstance(model.estimators[1][1], Ridge)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"estimators": []}, "list of"),
        ({"cv": []}, "at least one split"),
        ({"cv": [(np.arange(40), np.arange(0))]}, "at least one split"),
        ({"estimators": [TRUE]}, "list of"),
        ({"estimators": [("a", TRUE), ("a", Ridge())]}, "distinct names"),
        ({"estimators": [("cv", TRUE)]}, "cannot be named"),
        ({"estimators": [("a", TRUE)], "metric": "geographic"}, "'a' has coords"),
        ({"estimators": [("a", TRUE)], "coords": [0]}, "'a' has coords"),
    ],
)
def test_bad_members_are_refused(params, message):
    model = SpatialEnsembleRegressor(**params)
    with pytest.raises(ValueError, match=message):
        model.fit(SITES[:40], Z[:40])
    assert not hasattr(model, "n_features_in_")


def test_condition_takes_values_below_those_of_the_fit():
    model, y = fitted("catch"), SURVEYS["catch"][1]
    lowered = model.condition(SITES[:250], y[:250] - 5).predict(SITES[250:])
    assert_allclose(lowered + 5, model.predict(SITES[250:]), atol=0.01)


def test_small_folds_do_not_starve_the_forests():
    """On average, since the trees' seed alone moves either error by a tenth."""
    X, y = SURVEYS["nonlinear"]
    small, errors = [(np.arange(250) < 25, np.arange(250) >= 25)], np.zeros(2)
    for seed in range(5):
        model = SpatialEnsembleRegressor(cv=small, random_state=seed)
        models = model.fit(X[:250], y[:250]), fitted("nonlinear", seed)
        errors += [rms(m.predict(X[250:]) - y[250:]) for m in models]
    assert errors[0] < 1.15 * errors[1]


def test_a_member_has_a_spread_even_on_too_few_rows_to_test():
    model = SpatialEnsembleRegressor([("line", Ridge())]).fit(SITES[:9], Z[:9])
    assert model.predict(SITES[9:10], True)[1] == pytest.approx(Z[:9].std(), rel=0.3)
