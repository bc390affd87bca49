"""`covariance="auto"` and `anisotropy`, against simulated truth and brute force."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.spatial.distance import cdist
from sklearn.base import clone

from skspatial_models import ChiSquareCopulaRegressor
from skspatial_models._gaussian.observations import RowCovariance
from skspatial_models.copula._covariance_selection import HeldOutScore
from skspatial_models.copula._kernel import CopulaKernel
from skspatial_models.copula._likelihood import Ranks
from skspatial_models.copula._settings import Settings
from skspatial_models.covariance import Exponential, Matern
from skspatial_models.covariance._support import distinct_samples
from skspatial_models.datasets import make_chi_square_field
from skspatial_models.metrics import crps_quantiles

LEVELS = (np.arange(20) + 0.5) / 20
STRETCHED = Matern(1.5, variance=1, length_scale=0.5, angle=60, ratio=0.25)


def simulated(count, link, seed=0, **params):
    return make_chi_square_field(
        count,
        covariance=link,
        noncentrality=2,
        nugget=0.01,
        margin=stats.gamma(4),
        random_state=seed,
        **params,
    )


def crps(fitted, X, y):
    return crps_quantiles(y, fitted.predict_quantiles(X, LEVELS), LEVELS)


@cache
def catch_survey():
    """Catches peak at a middling depth, and ignore the last column."""
    sites, field = simulated(300, Exponential(1, 0.3))
    depth, idle = np.random.default_rng(0).uniform(-1, 1, (2, 300))
    table = np.column_stack([sites, depth, idle])
    catch = np.maximum(field - 12 * depth**2, 0)
    model = ChiSquareCopulaRegressor("auto", anisotropy=False)
    return model.fit(table[:120], catch[:120]), table, catch


def test_anisotropy_is_fitted_on_request_and_not_by_default():
    X, y = simulated(200, STRETCHED)
    model = ChiSquareCopulaRegressor(Matern(1.5), noncentrality=2)
    assert model.fit(X, y).covariance_.ratio is None
    link = model.set_params(anisotropy=True).fit(X, y).covariance_
    assert link.angle == pytest.approx(60, abs=10)
    assert link.ratio == pytest.approx(0.25, rel=0.5)
    assert {"angle", "ratio"} < set(model.bootstrap(2, random_state=0))


def test_auto_finds_a_smooth_and_stretched_link():
    X, y = simulated(400, STRETCHED)
    model = ChiSquareCopulaRegressor("auto", noncentrality=2).fit(X[:200], y[:200])
    assert model.covariance_.nu > 0.5
    assert model.covariance_.angle == pytest.approx(60, abs=10)
    assert model.noncentrality_ == 2
    plain = ChiSquareCopulaRegressor(noncentrality=2).fit(X[:200], y[:200])
    assert crps(model, X[200:], y[200:]) < 0.85 * crps(plain, X[200:], y[200:])
    assert "Matern (chosen from the data)" in model.summary()


@pytest.mark.long
def test_auto_obeys_anisotropy_and_the_nugget():
    X, y = simulated(200, STRETCHED)
    model = ChiSquareCopulaRegressor("auto", anisotropy=False, nugget=0).fit(X, y)
    link = model.covariance_
    assert (link.ratio, link.nu, model.nugget_) == (None, 0.5, 0)
    model.set_params(anisotropy=True).fit(*simulated(100, Exponential(1, 0.2)))
    assert model.covariance_.ratio < 1


@pytest.mark.long
def test_auto_keeps_the_pairwise_fit_if_nothing_predicts_better():
    X, y = simulated(80, Exponential(1, 0.2))
    auto, plain = (
        ChiSquareCopulaRegressor(link).fit(X, y) for link in ("auto", "exponential")
    )
    assert_allclose(auto.predict(X + 0.01), plain.predict(X + 0.01))
    assert "closest 10% of pairs" in auto.summary()


def test_auto_learns_a_curved_effect_of_a_covariate():
    model, table, catch = catch_survey()
    depth, idle = model.covariate_scales_
    assert idle > 5 * depth
    plain = ChiSquareCopulaRegressor().fit(table[:120], catch[:120])
    assert_array_equal(plain.covariate_scales_, np.inf)
    rest = table[120:], catch[120:]
    assert crps(model, *rest) < 0.7 * crps(plain, *rest)
    assert "along its ranks" in model.summary()
    assert "CRPS of held-out rows" in model.summary()


def test_every_answer_uses_the_covariates_axes():
    model, table, catch = catch_survey()
    mean, std = model.predict(table[120:130], return_std=True)
    draws = model.sample_y(table[120:130], 2000, random_state=0)
    assert np.all(np.abs(draws.mean(axis=1) - mean) < 0.1 * std + 0.01)
    again = model.condition(table[:120], catch[:120])
    assert_allclose(again.predict(table[120:130]), mean)
    assert again.log_likelihood_ == pytest.approx(model.log_likelihood_)
    row = int(np.argsort(catch[:120])[90])
    others = model.condition(
        np.delete(table[:120], row, 0), np.delete(catch[:120], row)
    )
    assert model.loo_predict()[row] == pytest.approx(
        others.predict(table[[row]])[0], 0.02
    )


@pytest.mark.long
def test_the_errors_of_an_automatic_fit():
    model, *_ = catch_survey()
    found = model.bootstrap(8, random_state=0).covariate_scale_0
    assert found.estimate == model.covariate_scales_[0]
    assert np.median(found.replicates) == pytest.approx(found.estimate, rel=0.6)
    assert found.std > 0
    assert model.aic_ > -2 * model.log_likelihood_ + 8


@pytest.mark.long
def test_auto_ignores_units_and_the_order_of_rows():
    model, table, catch = catch_survey()
    moved = table * [1e3, 1e3, -5, 1] + 1e4
    other = ChiSquareCopulaRegressor("auto", anisotropy=False)
    other.fit(moved[119::-1], 7 * catch[119::-1])
    assert_allclose(other.predict(moved) / 7, model.predict(table), atol=1e-3)


@pytest.mark.long
def test_a_redundant_covariate_is_no_axis():
    model, table, catch = catch_survey()
    wider = np.column_stack([table, 2 * table[:, 2]])
    with pytest.warns(UserWarning, match="dropped|Dropped"):
        other = clone(model).fit(wider[:120], catch[:120])
    assert_allclose(other.predict(wider), model.predict(table), atol=1e-6)


@pytest.mark.long
def test_auto_scales_a_third_axis_in_other_units():
    sites = np.random.default_rng(0).uniform(size=(300, 3))
    _, y = simulated(None, Matern(1.5, variance=1, length_scale=0.5), sites=sites)
    model = ChiSquareCopulaRegressor("auto", coords=[0, 1, 2])
    east, north, up = model.fit(sites * [1, 1, 0.01], y).covariance_.length_scale
    assert_allclose([north / east, 100 * up / east], 1, rtol=0.5)
    assert "length_scale_2" in model.bootstrap(2, random_state=0)


def test_a_covariate_is_one_more_axis_of_the_link():
    points = np.random.default_rng(0).uniform(size=(9, 4))
    link = Matern(0.5, variance=1, length_scale=0.5, angle=90, ratio=0.2)
    kernel = CopulaKernel(link, 0.1, 1.0, (0.7, np.inf))
    sites, scaled = distinct_samples(points), points[:, :3] / [0.5, 0.1, 0.7]
    expected = 0.9 * np.exp(-cdist(scaled, scaled)) + 0.1 * np.eye(9)
    assert_allclose(RowCovariance(kernel)(sites, sites), expected)
    settings = Settings.read(ChiSquareCopulaRegressor("auto").get_params())
    parameters = settings.parameters_of(kernel)
    points[:, 2] = 0  # Then the link's own derivatives are those in space.
    found = kernel.derivatives(sites, sites, parameters).matrices
    flat = distinct_samples(points[:, :2])
    exact = replace(kernel, covariate_scales=()).derivatives(flat, flat, parameters[1:])
    assert_allclose(found, [0 * expected, *exact.matrices], atol=1e-5)


@pytest.mark.parametrize(("tail", "dry"), [("upper", 0), ("lower", 0.4)])
def test_the_score_is_the_crps_of_refits(tail, dry):
    X, y = simulated(60, Exponential(1, 0.3))
    y = np.maximum(y, np.quantile(y, dry))
    model = ChiSquareCopulaRegressor(
        Exponential(1, 0.3), noncentrality=1, nugget=0.1, n_neighbors=10, tail=tail
    ).fit(X, y)
    ends, expected = np.quantile(y, [2 / 60, 58 / 60], method="weibull"), 0.0
    for row in range(0, 60, 2):
        others = model.condition(np.delete(X, row, 0), np.delete(y, row))
        quantiles = others.predict_quantiles(X[[row]], LEVELS).clip(*ends)
        expected += crps_quantiles(y[[row]].clip(*ends), quantiles, LEVELS)
    levels, margin, flip = stats.rankdata(y, "max") / 61, np.sort(y), tail == "lower"
    if flip:
        levels, margin = 1 - levels, margin[::-1]
    limits = np.full(60, levels[y.argmin()])
    ranks = Ranks(levels, y == y.min(), limits, flip)
    score = HeldOutScore(ranks if dry else Ranks.uncensored(levels), margin)
    kernel = CopulaKernel(model.covariance_, 0.1, 1.0)
    errors = score.errors(kernel, X, score.neighbours(kernel, X))
    found = np.ptp(ends) * np.sum(errors[score.targets % 2 == 0] ** 2)
    assert found == pytest.approx(expected, rel=0.1)
