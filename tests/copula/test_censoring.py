"""Values tied at the bottom of `y`, against brute force and simulated truth."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats

from skspatial_models import ChiSquareCopulaRegressor
from skspatial_models._fitting.parameter_space import DataScales
from skspatial_models._inputs.screening import find_limit
from skspatial_models._numerics.parallel import Workers
from skspatial_models.copula import ChiSquareCopula
from skspatial_models.copula._dependence import CopulaSpace
from skspatial_models.copula._likelihood import (
    PairwiseLikelihood,
    Ranks,
    close_pairs,
    pseudo_observations,
)
from skspatial_models.copula._margin import kaplan_meier_sample
from skspatial_models.copula._mean import gehan_slopes
from skspatial_models.copula._settings import Settings
from skspatial_models.covariance import Exponential
from skspatial_models.datasets import make_chi_square_field
from tests.support import exponential

LINK, NUGGET = Exponential(1, 0.3), 0.1
X, FIELD = make_chi_square_field(80, covariance=LINK, nugget=NUGGET, random_state=3)
RAIN = np.maximum(FIELD - np.median(FIELD), 0)
TARGETS = np.random.default_rng(1).uniform(size=(6, 2))
TAILS = pytest.mark.parametrize(
    ("a", "tail"), [(0, "upper"), (1, "upper"), (1, "lower"), (np.inf, "upper")]
)


def held(a, nugget=NUGGET, **params):
    return ChiSquareCopulaRegressor(LINK, noncentrality=a, nugget=nugget, **params)


def with_a_covariate(count, seed=0, limit=2.0):
    """Three times a covariate, plus a skewed field, under a detection limit."""
    sites, field = make_chi_square_field(
        count, covariance=Exponential(1, 0.05), noncentrality=1, random_state=seed
    )
    covariate = np.random.default_rng(seed).normal(size=count)
    return np.column_stack([sites, covariate]), np.maximum(field + 3 * covariate, limit)


@TAILS
def test_the_likelihood_of_censored_pairs_is_the_copulas_cdf(a, tail):
    sites, values = X[:12], RAIN[:12]
    u, dry = stats.rankdata(values, "max") / 13, values == 0
    correlations, expected = (1 - NUGGET) * exponential(sites, sites), 0.0
    for i, j in itertools.combinations(range(12), 2):
        copula, pair = ChiSquareCopula(correlations[i, j], a), u[[i, j]]
        if not dry[[i, j]].any():
            expected += copula.logpdf(pair if tail == "upper" else 1 - pair)
            continue
        low = np.where(dry[[i, j]], 0, pair - 1e-6)
        high = np.where(dry[[i, j]], pair, pair + 1e-6)
        if tail == "lower":
            low, high = 1 - high, 1 - low
        corners = list(itertools.product(*zip(low, high, strict=True)))
        expected += np.log(copula.cdf(corners) @ [1, -1, -1, 1] / np.prod(high - low))
    fitted = held(a, tail=tail, pair_fraction=1).fit(sites, values)
    assert 3 <= dry.sum() <= 9
    assert fitted.log_likelihood_ == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("reflected", [False, True])
@pytest.mark.parametrize("a", [None, np.inf])
def test_the_censored_gradient_against_finite_differences(reflected, a):
    levels, limits = pseudo_observations(FIELD), np.linspace(0.2, 0.8, 80)
    rows = (levels < limits) != reflected
    ranks = Ranks(np.where(rows, limits, levels), rows, limits, reflected)
    likelihood = PairwiseLikelihood(X, ranks, close_pairs(X, 0.1), Workers())
    settings = Settings.read(ChiSquareCopulaRegressor(noncentrality=a).get_params())
    space = CopulaSpace(settings, DataScales.of(X, np.ones(1)), len(X))
    position = np.array([-1.0, -2.0, 0.6])[: len(space.parameters)]
    expected = optimize.approx_fprime(
        position, lambda x: likelihood.evaluate(space.kernel(x), (), False).value, 1e-7
    )
    found = likelihood.evaluate(space.kernel(position), space.parameters, False)
    assert_allclose(found.gradient, expected, rtol=1e-4, atol=1e-4)


def test_the_margin_is_scipys_kaplan_meier_estimate():
    values, limits = np.random.default_rng(0).normal(size=(2, 50))
    seen, censored = np.maximum(values, limits), values < limits
    sample = kaplan_meier_sample(seen, censored)
    law = stats.ecdf(stats.CensoredData.right_censored(-seen, censored))
    exact = np.sort(seen[~censored])
    at_most = 50 * law.sf.evaluate(-exact - 1e-12)
    above = np.arange(1, 51) >= at_most[0]
    assert_allclose(sample[above], np.interp(range(1, 51), at_most, exact)[above])


def test_the_slopes_minimise_gehans_loss():
    table, values = with_a_covariate(150)
    design, censored = table[:, 1:], values == 2

    def loss(slopes):
        residuals = values - design @ slopes
        return np.maximum(residuals[~censored, None] - residuals, 0).mean()

    best = optimize.minimize(loss, [0, 1], method="Nelder-Mead")
    assert loss(gehan_slopes(design, values, censored)) < 1.001 * best.fun


def test_the_trend_and_the_dependence_are_those_under_the_limit():
    table, values = with_a_covariate(1000)
    fitted = ChiSquareCopulaRegressor(noncentrality=1, pair_fraction=0.01)
    fitted.fit(table, values)
    assert np.polyfit(table[:, 2], values, 1)[0] < 1.8
    assert fitted.trend_coef_[1] == pytest.approx(3, abs=0.2)
    assert fitted.covariance_.length_scale == pytest.approx(0.05, rel=0.35)
    assert f"{np.sum(values == 2)} rows censored at 2" in fitted.summary()


def test_the_power_is_that_of_the_values_under_the_limit():
    rng = np.random.default_rng(0)
    table = rng.uniform(size=(1500, 3))
    values = np.maximum(2 + 2 * table[:, 2] + rng.normal(size=1500), 2.5) ** 2
    model = held(np.inf, transform="boxcox", pair_fraction=0.001).fit(table, values)
    assert stats.boxcox(values)[1] < 0
    assert model.transform_power_ == pytest.approx(0.5, abs=0.15)


def by_rejection(sites, values, targets, a, tail):
    """Draws at the targets given the wet rows, of which those that are dry too."""
    rng, count, size = np.random.default_rng(0), len(sites), 150_000
    shift, wet = min(a, 20), np.flatnonzero(values > 0)
    u = stats.rankdata(values, "max") / (count + 1)
    law, flip = stats.foldnorm(shift), tail == "lower"
    roots = law.ppf(1 - u if flip else u)
    every = np.vstack([sites, targets])
    K = (1 - NUGGET) * exponential(every, every) + NUGGET * np.eye(len(every))
    signs = np.array(list(itertools.product((1, -1), repeat=len(wet))))
    known = signs * roots[wet] - shift
    chances = stats.multivariate_normal(cov=K[np.ix_(wet, wet)]).pdf(known)
    known = known[rng.choice(len(known), size, p=chances / chances.sum())]
    Z = rng.multivariate_normal(np.zeros(len(K)), K, size)
    Z += (known - Z[:, wet]) @ np.linalg.solve(K[np.ix_(wet, wet)], K[wet])
    is_below = (np.abs(Z[:, :count] + shift) < roots) != flip
    levels = law.cdf(np.abs(Z[is_below[:, values == 0].all(axis=1), count:] + shift))
    return np.quantile(values, 1 - levels if flip else levels, method="weibull")


@TAILS
def test_the_joint_predictor_against_rejection_sampling(a, tail):
    sites, field = X[21:28], FIELD[21:28]
    values = np.maximum(field - np.sort(field)[2], 0)
    targets = np.vstack([TARGETS[:2], sites[values == 0][:2] + 0.02, TARGETS[0] + 0.04])
    true = by_rejection(sites, values, targets, a, tail)
    assert len(true) > 10_000
    fitted = held(a, tail=tail).fit(sites, values)
    for threshold in (0, values.max() / 2):
        found = fitted.predict_exceedance(targets, threshold)
        assert_allclose(found, np.mean(true > threshold, axis=0), atol=0.015)
    found = fitted.predict(targets, return_std=True)
    assert_allclose(found, [true.mean(0), true.std(0)], atol=0.04 * true.std())
    draws = fitted.sample_y(targets, 5000, random_state=0)
    assert_allclose(np.mean(draws == 0, axis=1), np.mean(true == 0, axis=0), atol=0.03)
    assert_allclose(np.corrcoef(draws), np.corrcoef(true.T), atol=0.1)


@pytest.mark.parametrize("predictor", ["joint", "pairwise"])
@pytest.mark.parametrize("transform", [None, "log"])
def test_every_answer_has_the_same_mass_at_the_limit(predictor, transform):
    table, values = with_a_covariate(100, limit=2.3)
    fitted = held(1, predictor=predictor, transform=transform).fit(table, values)
    targets, levels = table[:8] + 0.03, (np.arange(200) + 0.5) / 200
    quantiles = fitted.predict_quantiles(targets, levels)
    draws = fitted.sample_y(targets, 4000, random_state=0)
    mass = 1 - fitted.predict_exceedance(targets, 2.3)
    assert quantiles.min() == draws.min() == 2.3
    assert np.ptp(mass) > 0.5
    assert_allclose(np.mean(quantiles == 2.3, axis=1), mass, atol=0.005)
    assert_allclose(np.mean(draws == 2.3, axis=1), mass, atol=0.03)
    assert_allclose(fitted.predict(targets), quantiles.mean(axis=1), rtol=0.02)
    assert_array_equal(fitted.predict_exceedance(targets, 2.29), 1)


@pytest.mark.parametrize("predictor", ["joint", "pairwise"])
def test_leave_one_out_is_conditioning_on_the_others(predictor):
    sites, values = X[:20], RAIN[:20]
    fitted = held(0.7, predictor=predictor).fit(sites, values)
    expected = [
        fitted.condition(np.delete(sites, row, 0), np.delete(values, row)).predict(
            sites[[row]], return_std=True
        )
        for row in range(20)
    ]
    assert_allclose(fitted.loo_predict(True), np.hstack(expected), rtol=1e-7)


def test_condition_keeps_the_limit_unless_a_value_is_below_it():
    table, values = with_a_covariate(100)
    fitted, low = held(1).fit(table, values), [[0.5, 0.5, -9]]
    detected = values > 2
    assert fitted.condition(table[detected], values[detected]).predict(low) == 2
    values[0] = 1
    assert fitted.condition(table, values).predict(low) < 1


def rounded_ph(seed):
    """To one decimal, with three readings tied at the lowest."""
    rng = np.random.default_rng(seed)
    while True:
        sites = rng.uniform(0, 3, (45, 2))
        values = (7 + 0.25 * sites[:, 0] + rng.normal(0, 0.15, 45)).round(1)
        if np.sum(values == values.min()) == 3:
            return sites, values


def test_rounding_is_told_from_a_pile_at_a_limit():
    for seed in range(40):
        values = rounded_ph(seed)[1]
        assert find_limit(values) is None
        assert find_limit(np.log(values)) is None
        many = np.random.default_rng(seed).lognormal(0, 1, 200)
        assert find_limit(np.maximum(many.round(1), 0.5)) == 0.5
        assert find_limit(np.maximum(many, np.sort(many)[9])) == np.sort(many)[9]


@pytest.mark.parametrize("limit", ["auto", None, "lowest"])
def test_a_trend_goes_on_under_the_lowest_reading_unless_that_is_a_limit(limit):
    sites, values = rounded_ph(0)
    given = values.min() if limit == "lowest" else limit
    fitted = held(1, trend="linear", detection_limit=given).fit(sites, values)
    low = fitted.predict_interval([[-1, 1]])[0, 0]
    assert (low == values.min()) if limit == "lowest" else (low < values.min() - 0.2)
    assert fitted.detection_limit_ == (given if limit == "lowest" else None)


def test_no_limit_leaves_a_pile_uncensored():
    table, values = with_a_covariate(100, limit=2.3)
    fits = [held(1, detection_limit=d).fit(table, values) for d in ("auto", None)]
    assert [fit.detection_limit_ for fit in fits] == [2.3, None]
    assert fits[1].predict_quantiles(table + 0.03, 0.01).min() < 2.3


@pytest.mark.parametrize("entered", [0.0, 1.15])
def test_values_under_a_given_limit_may_be_entered_as_anything(entered):
    table, values = with_a_covariate(100, limit=2.3)
    coded, targets = np.where(values == 2.3, entered, values), table[:8] + 0.03
    expected = held(1, transform="log").fit(table, values).predict(targets)
    fitted = held(1, transform="log", detection_limit=2.3).fit(table, coded)
    assert_allclose(fitted.predict(targets), expected)
    assert_allclose(fitted.condition(table, coded).predict(targets), expected)


def test_a_limit_under_every_value_only_bounds_the_predictions():
    table, values = with_a_covariate(100, limit=-np.inf)
    limit = values.min() - 0.1
    fitted = ChiSquareCopulaRegressor(detection_limit=limit).fit(table, values)
    assert fitted.predict_quantiles([[0.5, 0.5, -9]], 0.5) == limit


@pytest.mark.parametrize("limit", ["lowest", np.nan, 1e9])
def test_an_impossible_limit_is_refused(limit):
    with pytest.raises(ValueError, match="detection_limit"):
        held(1, detection_limit=limit).fit(X, RAIN)


def test_two_ties_are_no_limit():
    table, values = with_a_covariate(100, limit=-np.inf)
    values = np.maximum(values, np.sort(values)[1])
    assert held(1).fit(table, values).predict([[0.5, 0.5, -9]]) < values.min()


@pytest.mark.long
def test_the_bootstrap_censors_its_fields():
    model = ChiSquareCopulaRegressor(noncentrality=np.inf, nugget=NUGGET)
    scarce = np.maximum(FIELD, np.quantile(FIELD, 0.8))
    whole, cut = (
        model.fit(X, values).bootstrap(25, random_state=0).length_scale
        for values in (FIELD, scarce)
    )
    errors = [np.log(found.replicates / found.estimate) for found in (whole, cut)]
    assert errors[1].std() > 1.3 * errors[0].std()
    assert np.median(errors[1]) == pytest.approx(np.median(errors[0]), abs=0.4)
    assert np.isfinite(model.aic_)


@settings(max_examples=12)
@given(
    st.integers(0, 1000),
    st.sampled_from([0, 1, np.inf]),
    st.sampled_from([0, 0.3]),
    st.integers(3, 19),
)
def test_censored_predictions_stay_in_order_above_the_limit(seed, a, nugget, n_tied):
    rng = np.random.default_rng(seed)
    table, values = rng.uniform(size=(20, 3)), special.exp10(rng.normal(size=20))
    values = np.maximum(values, np.sort(values)[n_tied - 1])
    fitted = ChiSquareCopulaRegressor(LINK, noncentrality=a, nugget=nugget)
    targets = table[:4] + 10.0 ** rng.integers(-12, 1, size=(4, 1))
    quantiles = fitted.fit(table, values).predict_quantiles(targets, [0.01, 0.5, 0.99])
    assert np.all(np.diff(quantiles) >= -1e-9 * values.max())
    assert quantiles.min() >= values.min()
    assert fitted.predict(targets).min() >= values.min() * (1 - 1e-12)
