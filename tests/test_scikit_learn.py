"""Life among scikit-learn's own tools."""

import pickle
from contextlib import nullcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.base import clone
from sklearn.feature_selection import SequentialFeatureSelector
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils import get_tags
from sklearn.utils.estimator_checks import parametrize_with_checks

from skspatial_models import (
    ChiSquareCopulaRegressor,
    CoKrigingRegressor,
    CountKrigingRegressor,
    HalfSpectralGP,
    KrigingClassifier,
    KrigingFeatures,
    KrigingRegressor,
    LocallyCalibratedRegressor,
    SARPredictor,
    SpatialEnsembleClassifier,
    SpatialEnsembleRegressor,
    Variogram,
)
from skspatial_models.covariance import Exponential, Spherical
from tests.support import field

FOLDS = KFold(4, shuffle=True, random_state=0)
ROUTING = pytest.mark.parametrize("routing", [False, True])
NO_STRUCTURE_NEEDED = pytest.mark.filterwarnings("ignore:.*no clear spatial structure")


def expected_failures(estimator):
    # The input suite pickles every estimator, and tests/test_tables.py does with gaps.
    failures = {"check_estimators_pickle": "It puts NaN into the coordinates too."}
    if isinstance(estimator, KrigingFeatures):
        # tests/features holds both methods to textbook kriging instead.
        names = "check_transformer_general", "check_transformer_data_not_an_array"
        failures |= dict.fromkeys(names, "fit_transform holds each row out, by design.")
    # tests/test_weights.py shows the equivalence under a given covariance.
    reason = "Repeated rows inform the nugget, and there are too few rows for a fit."
    for kind in "dense", "sparse":
        failures[f"check_sample_weight_equivalence_on_{kind}_data"] = reason
    if isinstance(estimator, KrigingRegressor) and estimator.get_params()["transform"]:
        names = "check_sample_weights_shape", "check_sample_weights_not_overwritten"
        failures |= dict.fromkeys(names, "Its four sites cannot fit a power as well.")
    return failures


DEFAULTS = [
    KrigingRegressor(),
    CoKrigingRegressor(),
    ChiSquareCopulaRegressor(),
    SARPredictor(cell_size=0.3),
    SARPredictor("auto", cell_size=0.3),
    HalfSpectralGP(),
    LocallyCalibratedRegressor(),
    SpatialEnsembleRegressor(),
    CountKrigingRegressor(),
    KrigingClassifier(),
    SpatialEnsembleClassifier(),
    Variogram(),
    KrigingFeatures(KrigingRegressor("exponential"), cv=2),
]
VARIANTS = [
    KrigingFeatures(),
    KrigingRegressor("spherical", n_neighbors=30, transform="yeojohnson"),
    KrigingRegressor("exponential", trend=Ridge(), trend_cv=3),
    ChiSquareCopulaRegressor(predictor="pairwise", tail="lower"),
    SARPredictor((1, 0), cell_size=0.1, transform="yeojohnson"),
    HalfSpectralGP("separable_gaussian", method="wls"),
]
# These fit ten columns of noise, several times over.
WIDE_CHECKS = {
    "check_dtype_object",
    "check_regressor_data_not_an_array",
    "check_regressors_int",
    "check_regressors_train",
}
REPEATED_CHECKS = {
    "check_estimator_sparse_array",
    "check_estimator_sparse_matrix",
    "check_regressor_data_not_an_array",
    "check_sample_weight_equivalence_on_dense_data",
    "check_sample_weight_equivalence_on_sparse_data",
}
# The checks fit noise, repeated sites and constant columns, all of which warn.
ANY_WARNING = pytest.mark.filterwarnings("ignore::UserWarning")


def with_a_shorter_search(estimator, check):
    estimator = clone(estimator)
    names = {"anisotropy", "estimator__anisotropy"} & set(estimator.get_params())
    estimator.set_params(**dict.fromkeys(names, False))
    is_wide = getattr(check, "func", check).__name__ in WIDE_CHECKS
    if is_wide and isinstance(estimator, CoKrigingRegressor):
        estimator.set_params(covariates=tuple(range(3, 10)))  # One secondary of eight.
    if is_wide and isinstance(estimator, SpatialEnsembleRegressor):
        members = [("kriging", KrigingRegressor(anisotropy=False)), ("line", Ridge())]
        estimator.set_params(estimators=members)
    return estimator


@ANY_WARNING
@parametrize_with_checks(DEFAULTS, expected_failed_checks=expected_failures)
def test_estimator_checks(estimator, check):
    name = getattr(check, "func", check).__name__
    is_variant = (
        getattr(check, "keywords", {}).get("readonly_memmap") and "train" in name
    )
    if (name in REPEATED_CHECKS or is_variant) and not isinstance(estimator, Variogram):
        pytest.skip("It fits many times over. The long tests run it.")
    check(with_a_shorter_search(estimator, check))


@pytest.mark.long
@ANY_WARNING
@parametrize_with_checks(DEFAULTS + VARIANTS, expected_failed_checks=expected_failures)
def test_estimator_checks_in_full(estimator, check):
    check(estimator)


@pytest.fixture
def gappy():
    """Sites, a full column, a column with NaN, and y."""
    X, y = field(50)
    others = y[:, None] + np.random.default_rng(0).normal(0, 0.4, (50, 2))
    others[::4, 1] = np.nan
    return np.hstack([X, others]), y


@NO_STRUCTURE_NEEDED
@pytest.mark.parametrize(
    ("model", "allowed"),
    [
        (CoKrigingRegressor("exponential"), True),
        (KrigingRegressor(trend=DecisionTreeRegressor(max_depth=1), trend_cv=2), True),
        (KrigingRegressor(trend=Ridge()), False),
        (KrigingRegressor(), True),
        (ChiSquareCopulaRegressor(), True),
    ],
)
def test_the_tag_says_whether_nan_is_accepted(gappy, model, allowed):
    assert get_tags(model).input_tags.allow_nan == allowed
    with nullcontext() if allowed else pytest.raises(ValueError, match="NaN"):
        fitted = clone(model).fit(*gappy)
        loaded = pickle.loads(pickle.dumps(fitted))
        assert_allclose(loaded.predict(gappy[0]), fitted.predict(gappy[0]))


@NO_STRUCTURE_NEEDED
def test_feature_selection_takes_secondaries_with_gaps(gappy):
    model = CoKrigingRegressor("exponential", anisotropy=False)
    selector = SequentialFeatureSelector(
        model, n_features_to_select=3, direction="backward", cv=2
    )
    assert selector.fit_transform(*gappy).shape == (50, 3)


def test_lag_counts_give_different_scores_in_parallel(meuse):
    grid = {"n_lags": [10, 14, 18, 24]}
    scores = [
        GridSearchCV(KrigingRegressor("exponential"), grid, cv=FOLDS, n_jobs=n_jobs)
        .fit(*meuse)
        .cv_results_["mean_test_score"]
        for n_jobs in (2, 1)
    ]
    assert np.diff(np.sort(scores[0])).min() > 1e-6
    by_likelihood = cross_val_score(KrigingRegressor(), *meuse, cv=FOLDS).mean()
    assert_allclose(scores[0], by_likelihood, atol=0.05)
    assert_allclose(*scores)


@pytest.mark.parametrize("covariance", ["spherical", Spherical()])
def test_a_grid_reaches_into_the_covariance(meuse, covariance):
    pipeline = make_pipeline(FunctionTransformer(), KrigingRegressor(covariance))
    grid = {"krigingregressor__covariance__length_scale": [250, 900]}
    search = GridSearchCV(pipeline, grid, cv=FOLDS).fit(*meuse)
    assert search.best_estimator_[-1].covariance_.length_scale == 900
    assert pipeline[-1].covariance == covariance


def test_nested_parameters_never_change_the_users_model():
    mine = Exponential(1) + Spherical()
    model = KrigingRegressor().set_params(covariance__k2__variance=3, covariance=mine)
    assert model.get_params()["covariance__k2__variance"] == 3
    assert mine == Exponential(1) + Spherical()
    with pytest.raises(ValueError, match="needs one covariance family"):
        KrigingRegressor().set_params(covariance__variance=1)
    with pytest.raises(ValueError, match="Invalid parameter 'range'"):
        KrigingRegressor("wave").set_params(covariance__range=1)


@ROUTING
def test_arguments_pass_through_a_pipeline(meuse, routing):
    X, y = meuse
    noise = np.linspace(0, 0.1, len(y))
    alone = KrigingRegressor().fit(X / 1000, y, noise_variance=noise)
    pipeline = make_pipeline(
        FunctionTransformer(lambda X: X / 1000), KrigingRegressor()
    )
    name = "noise_variance" if routing else "krigingregressor__noise_variance"
    with config_context(enable_metadata_routing=routing):
        pipeline.fit(X, y, **{name: noise})
        for params in ({"return_std": True}, {"return_std": True, "block_size": 0.1}):
            expected = alone.predict(X[:5] / 1000, **params)
            assert_allclose(pipeline.predict(X[:5], **params), expected)


@ROUTING
def test_cross_val_score_slices_the_noise(meuse, routing):
    X, y = meuse
    noise = np.linspace(0, 0.1, len(y))
    model = KrigingRegressor("exponential")
    with config_context(enable_metadata_routing=routing):
        scores = cross_val_score(
            model, X, y, cv=FOLDS, params={"noise_variance": noise}
        )
    train, test = next(FOLDS.split(X))
    model.fit(X[train], y[train], noise_variance=noise[train])
    assert scores[0] == pytest.approx(model.score(X[test], y[test]))


def test_the_transform_argument_does_not_make_a_transformer(meuse):
    model = KrigingRegressor(transform="log")
    pipeline = make_pipeline(StandardScaler(), model).set_output(transform="pandas")
    assert pipeline.fit(*meuse).score(*meuse) > 0.7
    assert not hasattr(pipeline, "transform")
    assert clone(model).get_params()["transform"] == "log"
    assert repr(model) == "KrigingRegressor(transform='log')"
    assert "log" in model._repr_html_()


class ExponentialKriging(KrigingRegressor):
    def __init__(self, nugget=None, **others):
        super().__init__("exponential", nugget=nugget, **others)


def test_a_subclass_may_have_its_own_arguments():
    X = np.random.default_rng(0).uniform(size=(40, 2))
    y = np.sin(5 * X[:, 0])
    model = clone(ExponentialKriging(nugget=0.01))
    assert model.get_params() == {"nugget": 0.01}
    plain = KrigingRegressor("exponential", nugget=0.01)
    assert model.fit(X, y).covariance_ == plain.fit(X, y).covariance_
