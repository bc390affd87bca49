"""Estimation: optima, recovery of simulated truth, and calibration."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import boxcox
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from skspatial_models import KrigingRegressor, Variogram
from skspatial_models._numerics import optimise
from skspatial_models.covariance import Exponential, Linear, Matern, Power, Spherical
from skspatial_models.datasets import make_gaussian_field
from tests.support import exponential, field, log_likelihood, ones


@pytest.mark.parametrize("method", ["reml", "ml"])
@pytest.mark.parametrize("noise", [0, 0.02])
def test_the_optimum_is_that_of_a_plain_search(method, noise):
    X, y = field(80, seed=4, nugget=0.2)

    def cost(logs):
        variance, scale, nugget = np.exp(logs)
        K = exponential(X, X, variance, scale) + (nugget + noise) * np.eye(80)
        return -log_likelihood(K, ones(X), y, method == "reml")

    plain = minimize(cost, np.log([1, 0.3, 0.2]), method="Nelder-Mead")
    fitted = KrigingRegressor("exponential", method=method, anisotropy=False)
    fitted.fit(X, y, noise_variance=noise)
    found = fitted.covariance_.variance, fitted.covariance_.length_scale, fitted.nugget_
    assert_allclose(found, np.exp(plain.x), rtol=5e-3)
    assert fitted.log_likelihood_ == pytest.approx(-plain.fun, abs=1e-5)
    assert fitted.aic_ == pytest.approx(8 + 2 * plain.fun, abs=1e-4)
    assert fitted.converged_
    assert 1 < fitted.n_iter_ < 20


def test_the_likelihood_is_in_the_units_of_y():
    X, z = field()
    model = KrigingRegressor("exponential", method="ml")
    on_logs = model.fit(X, z).log_likelihood_
    on_values = model.set_params(transform="log").fit(X, np.exp(z)).log_likelihood_
    assert on_values == pytest.approx(on_logs - z.sum())


@pytest.mark.parametrize(
    ("method", "weights"), [("wls", "cressie"), ("ols", "uniform")]
)
def test_least_squares_is_the_variograms_fit(meuse, method, weights):
    fitted = KrigingRegressor("spherical", method=method, anisotropy=False).fit(*meuse)
    variogram = Variogram(18, covariance="spherical", weights=weights).fit(*meuse)
    assert fitted.nugget_ == pytest.approx(variogram.nugget_)
    assert fitted.covariance_.get_params() == pytest.approx(
        variogram.covariance_.get_params()
    )
    fitted.fit(*meuse, noise_variance=0.01)
    assert fitted.nugget_ == pytest.approx(variogram.nugget_ - 0.01, abs=1e-4)


@pytest.mark.parametrize("nu", [0.5, 2.5])
def test_the_defaults_find_smoothness_and_anisotropy(nu):
    truth = Matern(nu, variance=1, length_scale=0.12, angle=120, ratio=0.35)
    X, y = make_gaussian_field(700, covariance=truth, nugget=0.01, random_state=1)
    found = KrigingRegressor().fit(X, y).covariance_
    assert found.nu == nu
    assert found.angle == pytest.approx(120, abs=5)
    assert found.ratio == pytest.approx(0.35, abs=0.07)


@pytest.mark.long
def test_the_defaults_seldom_invent_anisotropy():
    X, fields = make_gaussian_field(150, nugget=0.1, n_draws=20, random_state=0)
    ratios = [KrigingRegressor().fit(X, y).covariance_.ratio for y in fields.T]
    assert ratios.count(None) >= 14
    assert np.mean([ratio or 1 for ratio in ratios]) > 0.85


def test_only_an_automatic_anisotropy_is_shrunk(meuse):
    auto, asked = (
        KrigingRegressor("exponential", anisotropy=choice).fit(*meuse)
        for choice in ("auto", True)
    )
    assert asked.covariance_.ratio < auto.covariance_.ratio < 1
    assert asked.log_likelihood_ > auto.log_likelihood_


@pytest.mark.parametrize("method", ["reml", "wls"])
def test_a_scale_for_each_of_three_axes(method):
    truth = Exponential(1, (0.3, 0.3, 0.06))
    X, y = make_gaussian_field(800, n_features=3, covariance=truth, random_state=0)
    model = KrigingRegressor("exponential", method=method, nugget=0, coords=[0, 1, 2])
    east, north, up = model.fit(X, y).covariance_.length_scale
    assert min(east, north) > 2 * up
    if method == "reml":
        assert_allclose([east / up, north / up], 5, rtol=0.25)


@pytest.mark.parametrize(
    ("truth", "name"), [(Matern(1.0, length_scale=0.1), "nu"), (Power(1.4), "exponent")]
)
@pytest.mark.long
def test_shapes_are_recovered(truth, name):
    X, y = make_gaussian_field(400, covariance=truth, random_state=0)
    fitted = KrigingRegressor(type(truth)(), nugget=0, anisotropy=False).fit(X, y)
    assert getattr(fitted.covariance_, name) == pytest.approx(
        getattr(truth, name), abs=0.2
    )


@pytest.mark.parametrize("power", [0, 0.5, 1])
def test_the_box_cox_power_is_more_likely_than_its_neighbours(power):
    X, z = make_gaussian_field(150, mean=4, random_state=0)
    y = np.abs(z) ** (1 / power) if power else np.exp(z)
    model = KrigingRegressor("exponential", method="ml", anisotropy=False)
    found = clone(model).set_params(transform="boxcox").fit(X, y).transform_power_

    def log_likelihood_at(power):
        jacobian = (power - 1) * np.log(y).sum()
        return model.fit(X, boxcox(y, power)).log_likelihood_ + jacobian

    rivals = [other for other in (found - 0.1, found + 0.1) if other >= 0]
    assert log_likelihood_at(found) > max(map(log_likelihood_at, rivals))


@pytest.mark.parametrize("transform", ["log", "sqrt", "boxcox", "yeojohnson"])
def test_transforms_do_not_depend_on_the_unit_of_y(meuse, transform):
    X, y = meuse[0], np.exp(meuse[1])
    model = KrigingRegressor("exponential", transform=transform)
    answers = [
        np.array(model.fit(X, unit * y).predict(X[:9] + 30, True)) / unit
        for unit in (1, 1e-9)
    ]
    assert_allclose(*answers, rtol=1e-4)


def test_given_numbers_are_held(meuse):
    def fitted(covariance, **params):
        return KrigingRegressor(covariance, **params).fit(*meuse)

    model = fitted(Spherical(length_scale=900), nugget=0)
    assert model.covariance_ == Spherical(model.covariance_.variance, 900)
    assert model.nugget_ == 0
    assert fitted(Spherical(0.59, 900)).covariance_ == Spherical(0.59, 900)
    turned = fitted(Exponential(angle=30)).covariance_
    assert (turned.angle, turned.ratio < 0.8) == (30, True)
    forced = fitted(Spherical(0.59, 900), anisotropy=True).covariance_
    assert (forced.variance, forced.length_scale, forced.ratio < 1) == (0.59, 900, True)


def test_an_unbounded_model_has_one_slope_however_it_is_written(meuse):
    models = Linear(), Linear(variance=50), Linear(length_scale=1)
    fits = [
        KrigingRegressor(m, anisotropy=False).fit(*meuse).covariance_ for m in models
    ]
    slopes = [fit.variance / fit.length_scale for fit in fits]
    assert_allclose(slopes, slopes[0], rtol=1e-3)


def test_nested_structures_fit_no_worse_than_one(meuse):
    single, nested = (
        KrigingRegressor(covariance, anisotropy=False).fit(*meuse).log_likelihood_
        for covariance in (Matern(2.5), Matern(2.5) + Exponential())
    )
    assert nested >= single - 1e-4


def test_a_nugget_can_end_at_exactly_zero():
    X, y = make_gaussian_field(200, covariance=Matern(1.5), random_state=0)
    assert KrigingRegressor("exponential").fit(X, y).nugget_ == 0


def test_noise_becomes_a_pure_nugget():
    rng = np.random.default_rng(0)
    X, y = rng.uniform(size=(200, 2)), rng.normal(size=200)
    with pytest.warns(UserWarning, match="pure nugget"):
        fitted = KrigingRegressor().fit(X, y)
    mean, std = fitted.predict(X[:3], return_std=True)
    assert_allclose(mean, y.mean())
    for_estimation = (199 + 2) / (199 - 2)  # The nugget and the family.
    assert_allclose(std, y.std(ddof=1) * np.sqrt((1 + 1 / 200) * for_estimation))


def test_a_search_cut_short_says_what_to_try(meuse, monkeypatch):
    monkeypatch.setattr(optimise, "_MAX_ITERATIONS", 1)
    with pytest.warns(ConvergenceWarning, match="Try a simpler"):
        assert not KrigingRegressor("exponential").fit(*meuse).converged_


@pytest.mark.parametrize(
    ("truth", "params"),
    [
        (Exponential(1, 0.2), {}),
        (Matern(1.5, length_scale=0.3, angle=40, ratio=0.4), {}),
        (Spherical(1, 0.4), {"transform": "log"}),
        (Exponential(1, 0.2), {"covariance": "exponential", "n_lags": 18}),
        (Exponential(1, 0.2), {"n_neighbors": 16}),
    ],
)
def test_intervals_cover_about_their_share_in_one_draw(truth, params):
    X, y = make_gaussian_field(650, covariance=truth, nugget=0.1, random_state=0)
    y = np.exp(y) if "transform" in params else y
    fitted = KrigingRegressor(**params).fit(X[:150], y[:150])
    lower, upper = fitted.predict_interval(X[150:]).T
    assert 0.88 <= np.mean((lower < y[150:]) & (y[150:] < upper)) <= 0.99


@pytest.mark.filterwarnings("ignore:.*pure nugget")
@pytest.mark.parametrize("covariance", ["linear", "power"])
def test_an_unbounded_fit_converges_as_its_slope_vanishes(covariance):
    for X, y, _ in np.random.default_rng(0).normal(size=(6, 3, 60, 2)):
        assert KrigingRegressor(covariance).fit(X, y[:, 0]).converged_


def test_the_automatic_range_stays_near_the_survey(meuse):
    auto, named = (
        KrigingRegressor(covariance, trend="linear").fit(*meuse)
        for covariance in ("auto", "exponential")
    )
    assert auto.covariance_.length_scale < 4000 < named.covariance_.length_scale


def test_least_squares_sees_the_vertical_scale_of_boreholes():
    holes = np.repeat(np.random.default_rng(0).uniform(0, 1000, (40, 2)), 20, axis=0)
    sites = np.column_stack([holes, np.tile(np.arange(20), 40)])
    truth = Exponential(1, (300, 300, 3))
    X, fields = make_gaussian_field(
        sites=sites, covariance=truth, nugget=0.05, n_draws=5, random_state=0
    )
    model = KrigingRegressor("exponential", method="wls", coords=[0, 1, 2])
    found = np.median(
        [model.fit(X, y).covariance_.length_scale for y in fields.T], axis=0
    )
    assert np.all(np.abs(np.log(found / truth.length_scale)) < np.log(2))
