"""Proportions under the logit, and zeros under a logarithm, in every regressor."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats
from sklearn.metrics import r2_score

from skspatial_models import (
    KrigingRegressor,
    LocallyCalibratedRegressor,
    SpatialEnsembleRegressor,
)
from skspatial_models._distributions.transforms import sound_offset
from skspatial_models.covariance import Exponential
from skspatial_models.datasets import load_meuse
from skspatial_models.exceptions import MisspecificationWarning
from tests.estimators import each_regressor
from tests.support import field

SITES, VALUES = field(130)
X, TARGETS = SITES[:90], SITES[90:]
LATENT = VALUES[:90] - VALUES[:90].mean()
SHARES, RAIN = special.expit(2 * LATENT), 8 * np.maximum(LATENT + 0.25, 0) ** 1.5


@each_regressor("transform")
def test_the_logit_is_the_model_of_the_log_odds(subject):
    found = subject.make(transform="logit").fit(X, SHARES)
    quantiles = found.predict_quantiles(TARGETS, [0.01, 0.5, 0.99])
    assert np.all((quantiles > 0) & (quantiles < 1))
    assert_array_equal(found.predict_exceedance(TARGETS[:2], [-0.1, 1]), [1, 0])
    plain = subject.make().fit(X, 2 * LATENT)
    expected = special.expit(plain.predict_quantiles(TARGETS, [0.01, 0.5, 0.99]))
    assert_allclose(quantiles, expected, atol=1e-3)


@pytest.mark.parametrize("offset", [0, 0.05])
def test_moments_under_the_logit_are_integrals(offset):
    model = KrigingRegressor(Exponential(4, 0.3), nugget=0.2)
    odds = np.log((SHARES + offset) / (1 - SHARES + offset))
    latent = stats.norm(*np.ravel(model.fit(X, odds).predict(TARGETS[:1], True)))
    model.set_params(transform="logit", transform_offset=offset).fit(X, SHARES)

    def moment(power):
        def integrand(z):
            share = np.clip(special.expit(z) * (1 + 2 * offset) - offset, 0, 1)
            return share**power * latent.pdf(z)

        return integrate.quad(integrand, *latent.interval(1 - 1e-12))[0]

    expected = moment(1), np.sqrt(moment(2) - moment(1) ** 2)
    assert_allclose(np.ravel(model.predict(TARGETS[:1], True)), expected, rtol=2e-3)
    block = model.predict(TARGETS[:1], True, block_size=1e-6)
    assert block[0] == pytest.approx(expected[0], rel=2e-3)
    assert 0.5 * expected[1] < block[1] < expected[1]


def test_the_logit_refuses_percentages_and_asks_for_an_offset_at_the_bounds():
    model = KrigingRegressor(transform="logit")
    with pytest.raises(ValueError, match="Divide percentages by 100"):
        model.fit(X, 100 * SHARES)
    with pytest.raises(ValueError, match="transform_offset"):
        model.fit(X, SHARES.round(1))
    model.set_params(transform_offset="auto").fit(X, SHARES.round(1))
    assert model.predict(TARGETS).mean() == pytest.approx(SHARES.mean(), abs=0.1)


@each_regressor("transform_offset")
def test_a_tiny_offset_is_named_and_a_sound_one_is_found(subject):
    model = subject.make(transform="log", transform_offset="auto").fit(X, RAIN)
    assert model.predict(TARGETS).mean() == pytest.approx(RAIN.mean(), rel=0.4)
    offset = np.ravel(model.transform_offset_)[0]
    with pytest.warns(MisspecificationWarning, match=f"zeros.*offset={offset:.2g},"):
        model.set_params(transform_offset=1e-6).fit(X, RAIN)


@given(st.floats(1e-9, 1e9))
def test_the_offset_follows_the_units_and_is_zero_if_none_is_needed(unit):
    expected = unit * sound_offset("log", RAIN)
    assert sound_offset("log", unit * RAIN) == pytest.approx(expected)
    assert sound_offset("log", unit * np.exp(3 * LATENT)) == 0


@pytest.mark.parametrize(
    "model", [LocallyCalibratedRegressor(), SpatialEnsembleRegressor(random_state=0)]
)
def test_at_a_pile_the_mean_the_quantiles_and_the_draws_are_of_one_law(model):
    showers = 10 * np.maximum(LATENT - np.quantile(LATENT, 0.75), 0)
    mean, std = model.fit(X, showers).predict(TARGETS, return_std=True)
    assert_allclose(model.predict(TARGETS), mean)
    quantiles = model.predict_quantiles(TARGETS, np.arange(0.0005, 1, 0.001))
    assert_allclose(quantiles.mean(axis=1), mean, atol=0.02 * std.max())
    draws = model.sample_y(TARGETS, 1000, 0)
    assert np.all(np.abs(draws.mean(axis=1) - mean) < 0.15 * std + 1e-9)
    assert model.score(TARGETS, 2 * mean) == pytest.approx(r2_score(2 * mean, mean))


def test_beyond_a_skewed_survey_deviations_are_of_the_size_of_the_data():
    sites, zinc = load_meuse(return_X_y=True)
    model = SpatialEnsembleRegressor(random_state=0).fit(sites, zinc)
    corners = [[178_600, 333_600], [181_400, 329_700], [170_000, 330_000]]
    _, std = model.predict(corners, return_std=True)
    assert np.all((std > zinc.std()) & (std < 1.5 * zinc.max()))
