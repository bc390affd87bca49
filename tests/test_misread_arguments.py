"""Columns that were probably meant otherwise, and arguments in the wrong place."""

import pickle
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold
from sklearn.neighbors import KNeighborsRegressor

from skspatial_models import (
    CoKrigingRegressor,
    KrigingRegressor,
    LocallyCalibratedRegressor,
    SpatialEnsembleRegressor,
)
from skspatial_models.covariance import Exponential
from skspatial_models.exceptions import CoordinateWarning, MisspecificationWarning
from skspatial_models.model_selection import SpatialBlockKFold
from tests.estimators import each_estimator, each_regressor
from tests.support import field

X, y = field(60)
WIDE = np.column_stack([X, np.random.default_rng(1).uniform(size=(60, 2))])
GIVEN = {"covariance": Exponential(1, 0.3), "nugget": 0.05}


@each_estimator("coords", timeless=True)
def test_coordinates_that_are_not_first_are_named(subject):
    table = pd.DataFrame(WIDE, columns=["area", "age", "lon", "lat"])
    # Warnings are errors here, so this one ends the fit.
    with pytest.raises(CoordinateWarning, match=r"coords=\['lon', 'lat'\]"):
        subject.make().fit(table, y)


@pytest.mark.parametrize(
    ("names", "pair"),
    [
        ("id x y depth_m", "'x', 'y'"),
        ("a b remainder__Easting remainder__Northing", "'remainder__Easting'"),
        ("a b utm_y utm_x", "'utm_x', 'utm_y'"),
        ("x y lon lat", None),
        ("u v wind_x wind_y", None),
        ("row column latitude age", None),
    ],
)
def test_only_a_pair_of_names_for_places_draws_the_warning(names, pair):
    table = pd.DataFrame(WIDE, columns=names.split())
    KrigingRegressor(**GIVEN, coords=[0, 1]).fit(table, y)
    for job in (
        KrigingRegressor(**GIVEN).fit,
        lambda *a: [*SpatialBlockKFold().split(*a)],
    ):
        with pytest.warns(CoordinateWarning, match=pair) if pair else nullcontext():
            job(table, y)


def test_sloping_holes_are_named_and_a_terrain_is_not():
    depth = np.tile(np.arange(10) * 0.04, 6)
    holes = np.repeat(X[:6], 10, axis=0) + np.outer(depth, [0.5, 0.2])
    model = KrigingRegressor(**GIVEN)
    with pytest.warns(CoordinateWarning, match=r"coords=\['x', 'y', 'z'\]"):
        model.fit(pd.DataFrame(holes, columns=["x", "y"]).assign(z=-depth), y)
    for sites, z in (X, 3000 * WIDE[:, 2]), (X, X[:, 0]), (holes, 0.1 * depth):
        model.fit(pd.DataFrame(sites, columns=["x", "y"]).assign(z=z), y)


def test_a_boolean_secondary_is_named():
    table = pd.DataFrame(X, columns=["x", "y"]).assign(flooded=WIDE[:, 2] > 0.5)
    with pytest.raises(MisspecificationWarning, match=r"covariates=\['flooded'\]"):
        CoKrigingRegressor().fit(table, y)
    CoKrigingRegressor("exponential", covariates=["flooded"]).fit(table, y)


@each_regressor()
def test_an_unknown_argument_is_refused_in_the_name_of_the_estimator(subject):
    model = subject.make()
    for method in "predict", "predict_interval", "sample_y", "loo_predict":
        with pytest.raises(TypeError, match=rf"^{type(model).__name__}\.{method}\("):
            getattr(model, method)(unknown=1)


def test_condition_uses_the_folds_of_the_fit():
    folds = KFold(3, shuffle=True, random_state=0)
    model = KrigingRegressor(**GIVEN, trend=KNeighborsRegressor(), trend_cv=folds)
    expected = model.fit(WIDE, y).predict(WIDE[:5])
    model.set_params(trend_cv=7)
    assert_allclose(model.condition(WIDE, y).predict(WIDE[:5]), expected)


def test_a_generator_of_folds_is_saved_as_a_list():
    kriging = KrigingRegressor(
        **GIVEN, trend=LinearRegression(), trend_cv=KFold(3).split(X)
    )
    stack = SpatialEnsembleRegressor([("a", LinearRegression())], cv=KFold(3).split(X))
    for model in kriging, stack:
        loaded = pickle.loads(pickle.dumps(model.fit(X, y)))
        assert_allclose(loaded.condition(X, y).predict(X), model.predict(X))
        assert_allclose(loaded.fit(X, y).predict(X), model.predict(X))


def test_a_calibration_and_its_estimator_keep_their_workers():
    model = LocallyCalibratedRegressor(n_jobs=2).set_params(estimator__nugget=0.1)
    assert model.get_params()["estimator__n_jobs"] == 2
    assert LocallyCalibratedRegressor(KrigingRegressor(n_jobs=2))._workers.n_jobs == 2
