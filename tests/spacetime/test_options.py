"""Each method reaches the optimum of its own criterion, over the pairs asked for."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from scipy.spatial.distance import pdist

from skspatial_models import HalfSpectralGP
from skspatial_models.datasets import make_space_time_field
from skspatial_models.spacetime import (
    Gneiting,
    HorrellStein,
    MaternTime,
    SeparableExponential,
    SeparableGaussian,
    space_time_variogram,
)
from tests.spacetime.cases import GNEITING

TRUTH = SeparableExponential(a=0.6, b=0.2, variance=1.5, nugget=0)


def record(n_stations, n_times, missing=0.1):
    return make_space_time_field(
        n_stations, n_times, model=TRUTH, missing_fraction=missing, random_state=0
    )


def near_pairs(X, max_lag, max_time_lag):
    """The later rows and the earlier ones."""
    near = (pdist(X[:, :2]) <= max_lag) & (pdist(X[:, 2:]) <= max_time_lag)
    return np.array(np.triu_indices(len(X), 1))[::-1, near]


def correlation(offsets, a, b, delay=(0, 0)):
    s, t = offsets[..., :2], offsets[..., 2]
    return np.exp(-a * np.abs(t - s @ delay) - b * np.linalg.norm(s, axis=-1))


def assert_minimises(cost, X, y, delay=None, **params):
    best = optimize.minimize(lambda logs: cost(*np.exp(logs)), np.log([0.6, 0.2, 1.5]))
    model = SeparableExponential(nugget=0, delay=delay)
    found = HalfSpectralGP(model, station_effects=False, **params).fit(X, y).model_
    assert_allclose([found.a, found.b, found.variance], np.exp(best.x), rtol=1e-3)


@pytest.mark.parametrize("delay", [None, (0.05, -0.03)])
def test_least_squares_minimises_cressies_criterion(delay):
    X, y = record(8, 30)
    later, earlier = near_pairs(X, 7, 3)
    offsets = X[later] - X[earlier]
    distance = np.linalg.norm(offsets[:, :2], axis=1)
    classes = [offsets[:, 2], np.ceil(3.9999999 * distance / distance.max())]
    if delay:  # Pairs along the drift must not be averaged with those against it.
        classes += list((offsets[:, :2].T > 0) & (offsets[:, 2] > 0))
    lag = np.unique(classes, axis=1, return_inverse=True)[1].ravel()
    counts = np.bincount(lag)
    seen = np.bincount(lag, (y[later] - y[earlier]) ** 2 / 2) / counts

    def cost(a, b, variance):
        each = variance * (1 - correlation(offsets, a, b, delay or (0, 0)))
        return counts @ (seen / (np.bincount(lag, each) / counts) - 1) ** 2

    lags = {"n_lags": 4, "max_lag": 7, "max_time_lag": 3}
    assert_minimises(cost, X, y, delay, method="wls", **lags)


@pytest.mark.parametrize("limits", [{}, {"max_lag": 6, "max_time_lag": 1}])
def test_the_composite_fit_maximises_the_likelihood_of_the_near_pairs(limits):
    X, y = record(20, 25)
    a_fifth = np.hypot(*np.ptp(X[:, :2], axis=0)) / 5
    later, earlier = near_pairs(X, *(limits.values() or (a_fifth, 2)))
    z = y - y.mean()

    def cost(a, b, variance):
        rho = correlation(X[later] - X[earlier], a, b)
        first = stats.norm.logpdf(z[earlier], 0, np.sqrt(variance))
        spread = np.sqrt(variance * (1 - rho**2))
        return -np.sum(first + stats.norm.logpdf(z[later], rho * z[earlier], spread))

    assert_minimises(cost, X, y, method="composite", **limits)


@pytest.mark.parametrize("missing", [0, 0.1])
def test_ml_maximises_the_gaussian_likelihood(missing):
    X, y = record(6, 12, missing)

    def cost(a, b, variance):
        K = variance * correlation(X[:, None] - X, a, b)
        return -stats.multivariate_normal(cov=K).logpdf(y - y.mean())

    assert_minimises(cost, X, y, method="ml")


@pytest.mark.parametrize(
    ("name", "family"),
    [
        ("separable_exponential", SeparableExponential),
        ("separable_gaussian", SeparableGaussian),
        ("gneiting", Gneiting),
        ("horrell_stein", HorrellStein),
        ("matern_time", MaternTime),
    ],
)
def test_each_name_stands_for_its_model(name, family):
    assert type(HalfSpectralGP(name).set_params(model__nugget=0).model) is family


@pytest.mark.parametrize(
    ("asymmetric", "phase_step"), [(True, 2), ("bounded", 2), ("advection", None)]
)
def test_only_a_bounded_phase_takes_the_step_of_the_record(asymmetric, phase_step):
    X, y = record(6, 2 * np.arange(20))
    fitted = HalfSpectralGP(TRUTH, "whittle", asymmetric).fit(X, y)
    assert fitted.model_.phase_step == phase_step


@pytest.mark.parametrize(
    ("choice", "n_times", "has_levels"),
    [(True, 9, True), ("auto", 9, False), ("auto", 10, True), (False, 10, False)],
)
def test_stations_get_levels_on_request_or_from_ten_rows(choice, n_times, has_levels):
    X, field = record(6, n_times, missing=0)
    levels = np.linspace(-20, 20, 6)
    fitted = HalfSpectralGP(TRUTH, station_effects=choice)
    fitted.fit(X, field + np.tile(levels, n_times))
    long_after = X[:6] + np.array([0, 0, 1e4])
    assert_allclose(fitted.predict(long_after), has_levels * levels, atol=2)


def test_a_smooth_season_damps_each_harmonic_as_a_cubic_spline_does():
    X, y = record(3, 40, missing=0)
    orders = np.arange(1, 9)
    angles = 2 * np.pi * np.outer(orders, X[:, 2]) / 20
    fourier = 2 * np.column_stack([np.cos(angles) @ y, np.sin(angles) @ y]) / len(y)
    harmonics, smooth = (
        HalfSpectralGP(
            TRUTH, seasonal_period=20, season=kind, n_harmonics=2, station_effects=False
        ).fit(X, y)
        for kind in ("harmonics", "smooth")
    )
    assert_allclose(harmonics.seasonal_coef_[0], fourier[:2])
    # The gain is a half between the last harmonic asked for and the next.
    gain = 1 / (1 + (orders / 2.5) ** 4)
    assert_allclose(smooth.seasonal_coef_[0], gain[:, None] * fourier)


def test_the_box_cox_power_is_the_one_that_scipy_finds():
    X, field = record(5, 20)
    y = (5 + field) ** 2
    model = HalfSpectralGP(GNEITING, station_effects=False, transform="boxcox")
    assert model.fit(X, y).transform_power_ == pytest.approx(
        stats.boxcox(y)[1], abs=1e-4
    )


def test_the_variogram_on_the_globe_measures_chords_up_to_max_lag():
    X = [[longitude, 0, day] for day in range(2) for longitude in (0, 60, 180)]
    found = space_time_variogram(
        X, [0, 1, 5, 0, 3, 9], n_lags=1, max_lag=7000, metric="geographic"
    )
    # A chord of 60 degrees is as long as the radius, and the others are too long.
    assert_allclose(found.distance[:, 1], 6371.0088)
    assert_array_equal(found.counts, [[0, 2], [3, 2]])
