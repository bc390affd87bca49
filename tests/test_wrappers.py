"""Uncertainty through pipelines, searches and transformed targets."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn import config_context
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import BayesianRidge, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    PowerTransformer,
    QuantileTransformer,
    StandardScaler,
)

from skspatial_models import (
    CoKrigingRegressor,
    HalfSpectralGP,
    KrigingRegressor,
    LocallyCalibratedRegressor,
    SpatialEnsembleRegressor,
    predict_grid,
    predict_interval,
    predict_quantiles,
)
from skspatial_models.covariance import Exponential
from skspatial_models.datasets import make_space_time_field
from skspatial_models.metrics import crps_normal, predictive_scorer
from skspatial_models.model_selection import cross_val_quantiles
from skspatial_models.plotting import ValidationDisplay
from tests.support import field, ordinary_kriging

X, Z = field(60)
Y, TARGETS, LEVELS = np.exp(Z), field(7, seed=1)[0], np.array([0.01, 0.3, 0.9])
MEAN, COVARIANCE = ordinary_kriging(X, Z, TARGETS)
STD = np.diag(COVARIANCE) ** 0.5
NORMAL = stats.norm(MEAN[:, None], STD[:, None])
CRPS = predictive_scorer()


def kriging(**params):
    return KrigingRegressor(Exponential(1, 0.3), nugget=0.05, screen=False, **params)


def behind(model, func=np.log, inverse=np.exp):
    return TransformedTargetRegressor(model, func=func, inverse_func=inverse)


def falling(model):
    return behind(model, lambda y: -np.log(y), lambda z: np.exp(-z))


WRAPPERS = {
    "pipeline": lambda model: make_pipeline("passthrough", model),
    "search": lambda model: GridSearchCV(model, {}, cv=2),
    "negated": lambda model: behind(model, np.negative, np.negative),
    "turned": lambda model: make_pipeline(FunctionTransformer(np.fliplr), model),
}
NESTING = st.lists(st.sampled_from(list(WRAPPERS)), max_size=2)


@settings(max_examples=15)
@given(NESTING, NESTING, st.booleans())
def test_any_nesting_gives_the_lognormal_quantiles(inside, outside, frozen):
    model = kriging()
    for name in inside:
        model = WRAPPERS[name](model)
    model, y = behind(model), Y
    for name in outside:
        model, y = WRAPPERS[name](model), -y if name == "negated" else y
    model.fit(X, y)
    found = predict_quantiles(
        FrozenEstimator(model) if frozen else model, TARGETS, LEVELS
    )
    expected = np.exp(NORMAL.ppf(LEVELS)) if y[0] > 0 else -np.exp(NORMAL.isf(LEVELS))
    assert_allclose(found, expected)


@pytest.mark.parametrize("wrap", [behind, falling])
def test_grids_scores_and_displays_are_those_of_the_inner_logarithm(wrap):
    wrapped, own = wrap(kriging()).fit(X, Y), kriging(transform="log").fit(X, Y)
    for threshold in (-1, 0, 1.5):
        grids = [
            predict_grid(m, resolution=4, threshold=threshold) for m in (wrapped, own)
        ]
        for name in ("mean", "std", "exceedance"):
            assert_allclose(grids[0][name], grids[1][name], 1e-7)
    assert_allclose(predict_interval(wrapped, X, 0.8), own.predict_interval(X, 0.8))
    assert_allclose(CRPS(wrapped, TARGETS, Y[:7]), CRPS(own, TARGETS, Y[:7]))
    for rows in [(), (TARGETS, Y[:7])]:
        displays = [ValidationDisplay.from_estimator(m, *rows) for m in (wrapped, own)]
        for name in ("observed", "predicted", "normal_scores"):
            assert_allclose(*(vars(each)[name] for each in displays), atol=1e-6)
    with pytest.raises(ValueError, match="block's mean"):
        predict_grid(wrapped, predict_params={"block_size": 0.1})


def test_a_square_stops_at_zero():
    roots = np.abs(Z)
    model = behind(kriging(), np.sqrt, np.square).fit(X, roots**2)
    inner = kriging().fit(X, roots)
    expected = inner.predict_quantiles(TARGETS, LEVELS)
    assert expected.min() < -0.1
    found = predict_quantiles(model, TARGETS, LEVELS)
    assert_allclose(found, expected.clip(0) ** 2, atol=1e-12)
    grids = [predict_grid(m, resolution=4, threshold=0) for m in (model, inner)]
    assert_allclose(grids[0].exceedance, grids[1].exceedance, atol=1e-6)


@pytest.mark.parametrize(
    "transformer",
    [
        PowerTransformer(),
        PowerTransformer("box-cox"),
        QuantileTransformer(n_quantiles=20),
        FunctionTransformer(np.reciprocal, np.reciprocal),
    ],
)
def test_inverses_with_poles_and_bounds_give_one_distribution(transformer):
    model = TransformedTargetRegressor(kriging(), transformer=transformer).fit(X, Y)
    levels = (np.arange(400) + 0.5) / 400
    grid = predict_grid(model, resolution=3, threshold=1.0)
    nodes = np.column_stack([axis.ravel() for axis in np.meshgrid(grid.x, grid.y)])
    quantiles = predict_quantiles(model, nodes, levels)
    assert np.all(np.diff(quantiles) >= 0)
    assert_allclose(grid.exceedance.ravel(), np.mean(quantiles > 1, 1), atol=1 / 400)
    assert np.all(np.abs(grid.mean) + grid.std < 10 * Y.max())
    assert -CRPS(model, TARGETS, Y[:7]) < Y.max()


class Uniform(RegressorMixin, BaseEstimator):
    """As another library might write it."""

    def fit(self, X, y):
        self.low_, self.width_ = y.min(), np.ptp(y)
        return self

    def predict(self, X):
        return np.full(len(X), self.low_ + self.width_ / 2)

    def predict_quantiles(self, X, alpha):
        return np.squeeze([self.low_ + self.width_ * alpha] * len(X))


def test_regressors_of_other_libraries():
    model = falling(Uniform()).fit(X, Y)
    expected = np.exp(Z.min() + 0.2 * np.ptp(Z))
    assert_allclose(predict_quantiles(model, TARGETS, 0.2), np.full((7, 1), expected))
    mean, std = BayesianRidge().fit(X, Z).predict(TARGETS, return_std=True)
    model = TransformedTargetRegressor(BayesianRidge(), transformer=StandardScaler())
    found = predict_interval(model.fit(X, Z), TARGETS, 0.9)
    assert_allclose(found.T, stats.norm(mean, std).interval(0.9), 1e-3)
    with pytest.raises(TypeError, match="Ridge has no predictive distribution"):
        predict_interval(behind(Ridge()).fit(X, Y), X)


@pytest.mark.parametrize("wrap", WRAPPERS.values())
def test_an_unfitted_model_says_so(wrap):
    with pytest.raises(NotFittedError):
        predict_interval(wrap(kriging()), X)


@pytest.mark.parametrize("member", [kriging(), Uniform()])
def test_an_ensembles_member_is_in_the_units_of_y(member):
    ensemble = SpatialEnsembleRegressor([("only", falling(member))]).fit(X, Y)
    expected = np.exp(MEAN + STD**2 / 2)
    if isinstance(member, Uniform):
        expected = np.ptp(Y) / np.ptp(Z)
    assert_allclose(ensemble.predict(TARGETS), expected, 0.01)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_horizon_reaches_the_regressor():
    rows, z = make_space_time_field(4, 10, random_state=0)
    model = behind(HalfSpectralGP("separable_exponential")).fit(rows, np.exp(z))
    expected = np.exp(model.regressor_.predict_interval(rows, horizon=2))
    assert_allclose(predict_interval(model, rows, horizon=2), expected)


@pytest.mark.parametrize("routing", [False, True])
def test_cross_validated_quantiles_are_those_of_a_loop(routing):
    groups, noise, cv = np.arange(60) % 7, np.linspace(0, 1, 60), GroupKFold(3)
    expected = np.empty((60, 3))
    for train, test in cv.split(X, groups=groups):
        mean, errors = ordinary_kriging(X[train], Z[train], X[test], noise=noise[train])
        spread = np.outer(np.diag(errors) ** 0.5, stats.norm.ppf(LEVELS))
        expected[test] = np.exp(mean[:, None] + spread)
    options = {"params": {"noise_variance": noise}}
    (options["params"] if routing else options)["groups"] = groups
    model = behind(kriging())
    with config_context(enable_metadata_routing=routing):
        found = cross_val_quantiles(model, X, Y, LEVELS, cv=cv, **options)
    assert_allclose(found, expected)
    assert not hasattr(model, "regressor_")


NOISE = np.linspace(0, 2, 60)


def test_leave_one_out_errors_are_judged_with_their_known_noise():
    expected = []
    for row, others in enumerate(~np.eye(60, dtype=bool)):
        mean, var = ordinary_kriging(
            X[others], Z[others], X[[row]], noise=NOISE[others]
        )
        expected.append((Z[row] - mean[0]) / np.sqrt(var[0, 0] + NOISE[row]))
    for model in (kriging(transform="log"), behind(kriging())):
        display = ValidationDisplay.from_estimator(
            model.fit(X, Y, noise_variance=NOISE)
        )
        assert_allclose(display.normal_scores, expected, atol=1e-5)
    with pytest.raises(ValueError, match="noise_variance has no effect"):
        ValidationDisplay.from_estimator(model, noise_variance=NOISE)


@pytest.mark.parametrize(
    "model", [LocallyCalibratedRegressor(kriging()), CoKrigingRegressor("exponential")]
)
def test_other_regressors_cover_noisy_rows(model):
    sites, z = field(200, seed=3)
    noise = np.resize([0.01, 4.0], 200)
    y = z + np.random.default_rng(0).normal(0, noise**0.5)
    fitted = clone(model).fit(sites, y, noise_variance=noise)
    scores = ValidationDisplay.from_estimator(fitted).normal_scores
    assert_allclose(scores.reshape(-1, 2).std(axis=0), 1, atol=0.2)


def test_held_out_rows_are_judged_with_their_known_noise():
    model, std = kriging().fit(X, Z), np.sqrt(STD**2 + NOISE[-7:])
    rows, noise = (TARGETS, Z[:7]), {"noise_variance": NOISE[-7:]}
    assert_allclose(CRPS(model, *rows, **noise), -crps_normal(Z[:7], MEAN, std))
    display = ValidationDisplay.from_estimator(model, *rows, **noise)
    assert_allclose(display.normal_scores, (Z[:7] - MEAN) / std, atol=1e-5)


def test_routing_hands_the_noise_to_the_scorer():
    train, test = next(KFold(2).split(X))
    fitted = kriging().fit(X[train], Z[train], NOISE[train])
    deaf = predictive_scorer().set_score_request(noise_variance=False)
    options = {"cv": [(train, test)], "params": {"noise_variance": NOISE}}
    for scorer, noise in [(CRPS, NOISE[test]), (deaf, None)]:
        with config_context(enable_metadata_routing=True):
            found = cross_val_score(kriging(), X, Z, scoring=scorer, **options)
        assert_array_equal(found, CRPS(fitted, X[test], Z[test], noise_variance=noise))


def test_a_calibrated_foreign_regressor_names_an_unknown_argument_of_condition():
    fitted = LocallyCalibratedRegressor(Ridge()).fit(*field())
    with pytest.raises(ValueError, match="typo has no effect"):
        fitted.condition(*field(), typo=1)
