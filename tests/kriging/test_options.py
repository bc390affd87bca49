"""Transforms by name, and an anisotropy that is refused."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from skspatial_models import KrigingRegressor
from skspatial_models.covariance import Exponential
from tests.support import exponential, field, log_likelihood, ones, ordinary_kriging

X, Z = field()


def test_the_square_root_transform_squares_the_kriged_normal_law():
    targets = X[:5] + 0.03
    mean, covariance = ordinary_kriging(X, Z + 9, targets)
    model = KrigingRegressor(
        Exponential(1, 0.3), nugget=0.05, transform="sqrt", transform_offset=4
    )
    found = model.fit(X, (Z + 9) ** 2 - 4).predict(targets)
    assert_allclose(found, mean**2 + np.diag(covariance) - 4)


def test_the_yeo_johnson_power_maximises_the_likelihood():
    y = np.exp(Z / 3) - 2
    standard, correlation = stats.zscore(y), exponential(X, X)

    def cost(x):
        power, variance = x[0], np.exp(x[1])
        bent = stats.yeojohnson(standard, power)
        jacobian = (power - 1) * np.sign(standard) @ np.log1p(np.abs(standard))
        return -log_likelihood(variance * correlation, ones(X), bent, False) - jacobian

    best = optimize.minimize(cost, [1, 0])
    fitted = KrigingRegressor(
        Exponential(length_scale=0.3), nugget=0, method="ml", transform="yeojohnson"
    ).fit(X, y)
    assert fitted.transform_power_ == pytest.approx(best.x[0], abs=0.01)


def test_a_stretched_field_gets_the_best_isotropic_model_on_request():
    square, y = field(120, nugget=0)
    sites = square * [5, 1]

    def cost(logs):
        K = exponential(sites, sites, *np.exp(logs))
        return -log_likelihood(K, ones(sites), y, True)

    best = optimize.minimize(cost, [0, 0])
    model = KrigingRegressor("exponential", nugget=0, anisotropy=False)
    assert model.fit(sites, y).log_likelihood_ == pytest.approx(-best.fun, abs=1e-4)
    assert model.set_params(anisotropy="auto").fit(sites, y).covariance_.ratio < 1
