"""`trend_penalty` and random effects, against dense algebra and simulated truth."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge

from skspatial_models import KrigingRegressor, LocallyCalibratedRegressor
from skspatial_models._gaussian import effects
from skspatial_models.covariance import Exponential
from tests.support import (
    bordered_kriging,
    exponential,
    field,
    log_likelihood,
    memory_under,
    ones,
    rms,
    waves,
)

GIVEN = {"covariance": Exponential(1, 0.3), "nugget": 0.05}
SITES, FIELD = field(80)
RNG = np.random.default_rng(0)
COVARIATES = RNG.normal(size=(80, 100)) * RNG.uniform(1, 1e3, 100)
X = np.column_stack([SITES, COVARIATES])
STANDARD = (COVARIATES - COVARIATES[:60].mean(axis=0)) / COVARIATES[:60].std(axis=0)
y = FIELD + STANDARD @ RNG.normal(0, 0.1, 100)


def textbook(extra, values, n_rows=60):
    """Ordinary kriging of the other rows, with a further term in the covariance."""
    K = exponential(SITES, SITES) + 0.05 * np.eye(80) + extra
    known, new, F = slice(n_rows), slice(n_rows, None), ones(SITES)
    mean, errors = bordered_kriging(
        K[known, known], F[known], values[known], K[known, new], F[new], K[new, new]
    )
    return (
        mean,
        np.sqrt(np.diag(errors)),
        log_likelihood(K[known, known], F[known], values[known], True),
    )


@given(st.floats(0.1, 1e4))
def test_a_penalty_is_a_linear_term_of_the_covariance(penalty):
    model = KrigingRegressor(**GIVEN, trend_penalty=penalty).fit(X[:60], y[:60])
    *moments, value = textbook(y[:60].var() / penalty * STANDARD @ STANDARD.T, y)
    assert_allclose(
        model.predict(X[60:], return_std=True), moments, rtol=1e-6, atol=1e-8
    )
    assert model.log_likelihood_ == pytest.approx(value)
    assert model.trend_penalty_ == pytest.approx(penalty)


def test_auto_finds_the_likeliest_penalty_in_any_units():
    model = KrigingRegressor(**GIVEN, trend_penalty="auto").fit(X[:60], y[:60])
    grid = np.geomspace(10, 1e4, 40)
    best = max(textbook(y[:60].var() / p * STANDARD @ STANDARD.T, y)[2] for p in grid)
    assert model.log_likelihood_ > best - 0.05
    model = KrigingRegressor(trend_penalty="auto")
    expected = model.fit(X[:60], y[:60]).predict(X[60:])
    found = model.fit(1e4 * X[:60], 1e-6 * y[:60] + 1).predict(1e4 * X[60:])
    assert_allclose(1e6 * (found - 1), expected, atol=1e-4)


def test_a_robust_slope_stops_at_three_deviations():
    table, values = np.column_stack([SITES, STANDARD[:, 0]]), FIELD + 5 * STANDARD[:, 0]
    far = [[0.5, 0.5, 4], [0.5, 0.5, 40]]
    for penalty, rise in ("auto", 180), ("robust", 0):
        model = KrigingRegressor(**GIVEN, trend_penalty=penalty).fit(table, values)
        assert np.diff(model.predict(far))[0] == pytest.approx(rise, rel=0.05)


@pytest.mark.parametrize(
    "params",
    [
        {"trend_penalty": -1},
        {"trend_penalty": "big"},
        {"trend_penalty": 1, "mean": 0},
        {"trend_penalty": 1, "trend": Ridge()},
    ],
)
def test_a_penalty_that_cannot_apply_is_refused(params):
    with pytest.raises(ValueError, match="trend_penalty"):
        KrigingRegressor(**params).fit(SITES, FIELD)


def coded(sites, code):
    return pd.DataFrame(sites, columns=["x", "y"]).assign(zone=pd.Categorical(code))


@pytest.mark.filterwarnings("ignore:.*unseen at fit")
@pytest.mark.parametrize("most_dense", [0, 2**23])
def test_random_effects_agree_with_a_term_that_levels_share(most_dense, monkeypatch):
    monkeypatch.setattr(effects, "_MOST_DENSE_FLOATS", most_dense)
    code = np.r_[np.random.default_rng(2).integers(0, 20, 79), 99]
    table, values = (
        coded(SITES, code),
        FIELD + np.random.default_rng(1).normal(size=100)[code],
    )
    model = KrigingRegressor(**GIVEN, trend_penalty=2).fit(table[:60], values[:60])
    shared = values[:60].var() / 2 * (code[:, None] == code)
    mean, std, value = textbook(shared, values)
    found = model.predict(table[60:], return_std=True)
    assert_allclose(found[0], mean, atol=0.03)
    # The deviation leaves out the errors of the neighbours' levels.
    assert_allclose(found[1], std, rtol=0.25)
    assert np.median(found[1] / std) == pytest.approx(1, abs=0.07)
    assert model.log_likelihood_ == pytest.approx(value, abs=4)
    if most_dense:
        K = (exponential(SITES, SITES) + 0.05 * np.eye(80) + shared + 1e4)[:60, :60]
        inverse = np.linalg.inv(K)
        errors = inverse @ values[:60] / np.diag(inverse)
        expected = values[:60] - errors, np.diag(inverse) ** -0.5
        assert_allclose(model.loo_predict(return_std=True), expected, atol=0.05)
    # The coefficients are contrasts with the first level, as without a penalty.
    levels = np.unique(code[:60])
    at_one_site = model.predict(coded(np.zeros((len(levels), 2)), levels))
    assert_allclose(model.trend_coef_[1:], at_one_site[1:] - at_one_site[0])


@pytest.mark.filterwarnings("ignore:.*unseen at fit")
def test_by_default_many_levels_are_shrunk_with_honest_errors():
    sites, _, values = waves(700)
    rng = np.random.default_rng(1)
    code = rng.integers(0, 150, 700)
    effect = 0.5 * rng.normal(size=150)
    table, values = coded(sites, code), values + effect[code]
    model = LocallyCalibratedRegressor().fit(table[:400], values[:400])
    kriging = model.estimator_
    assert kriging._result.priors[1] == pytest.approx(effect.var(), rel=0.3)
    assert len(kriging.trend_coef_) == len(set(code[:400]))
    assert "variance of the effects of" in kriging.summary()
    for fitted in kriging, model:
        mean, std = fitted.predict(table[400:], return_std=True)
        assert rms(mean - values[400:]) < 0.35
        assert rms((mean - values[400:]) / std) == pytest.approx(1, abs=0.15)


def test_zero_is_universal_kriging_with_any_number_of_levels():
    code = np.arange(80) % 25
    model = KrigingRegressor(trend_penalty=0).fit(coded(SITES, code), FIELD + code % 3)
    dummies = np.column_stack([SITES, np.eye(25)[code, 1:]])
    assert_allclose(
        model.trend_coef_,
        KrigingRegressor().fit(dummies, FIELD + code % 3).trend_coef_,
        atol=1e-6,
    )


@pytest.mark.long
def test_ten_thousand_levels_take_little_memory():
    sites, truth, values = waves(101_000)
    rng = np.random.default_rng(1)
    code, effect = np.arange(101_000) % 10_000, rng.normal(size=10_000)
    table = coded(sites, code)
    with memory_under(600):
        model = KrigingRegressor().fit(table[1000:], (values + effect[code])[1000:])
    assert rms(model.predict(table[:1000]) - (truth + effect[code])[:1000]) < 0.06


def test_a_rare_level_with_a_large_effect_is_no_gross_error():
    code = np.r_[[99] * 3, np.arange(77) % 25]
    model = KrigingRegressor().fit(coded(SITES, code), FIELD + 30 * (code == 99))
    assert model.predict(coded(SITES[-5:], [99] * 5)).min() > 25


def test_a_column_that_was_constant_adds_no_variance():
    model = KrigingRegressor(**GIVEN, trend_penalty="auto")
    model.fit(np.column_stack([X[:, :5], np.zeros(80)]), y)
    near, far = (model.predict([[*X[0, :5], z]], return_std=True) for z in (0, 2000))
    assert_allclose(far, near)


@pytest.mark.filterwarnings("ignore:.*unseen at fit")
@pytest.mark.parametrize("most_dense", [0, 2**23])
def test_several_factors_leave_honest_deviations(most_dense, monkeypatch):
    monkeypatch.setattr(effects, "_MOST_DENSE_FLOATS", most_dense)
    (sites, _, values), rng = waves(900), np.random.default_rng(1)
    codes = rng.integers(0, 50, (900, 4))
    values = values + rng.normal(size=(50, 4))[codes, np.arange(4)].sum(axis=1)
    table = (
        pd.DataFrame(codes)
        .add_prefix("f")
        .astype("category")
        .assign(x=sites[:, 0], y=sites[:, 1])
    )
    model = KrigingRegressor(coords=["x", "y"]).fit(table[:300], values[:300])
    mean, std = model.predict(table[300:], return_std=True)
    assert rms((mean - values[300:]) / std) == pytest.approx(1, abs=0.2)
    assert rms(model.loo_predict() - values[:300]) == pytest.approx(
        rms(mean - values[300:]), rel=0.2
    )
