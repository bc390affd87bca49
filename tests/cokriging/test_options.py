"""Least squares without weights, and the two likelihoods."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skspatial_models import CoKrigingRegressor, Variogram
from skspatial_models.covariance import Exponential
from tests.cokriging.support import as_X_y, covariance, simulate
from tests.support import log_likelihood

STRUCTURE = Exponential(length_scale=0.3)
SILL = np.array([[1.0, -0.7], [-0.7, 3.0]])
PAIR = {"sills": [SILL], "scales": [0.3]}


def test_ols_is_an_unweighted_regression_of_each_semivariogram():
    sites, table = simulate(200, missing=0, nugget=SILL / 2, **PAIR)
    lags = {"n_lags": 8, "max_lag": 0.4}
    fitted = CoKrigingRegressor(STRUCTURE, method="ols", **lags)
    fitted.fit(*as_X_y(sites, table))
    # Both matrices come out positive definite, so the entries do not bind each other.
    for i, j in np.ndindex(2, 2):
        curve = Variogram(**lags, covariance=None).fit(sites, table[:, i], table[:, j])
        line = np.polyfit(1 - np.exp(-curve.lags_ / 0.3), curve.semivariance_, 1)
        assert_allclose([fitted.sills_[0, i, j], fitted.nugget_[i, j]], line, rtol=1e-3)


@pytest.mark.parametrize(("method", "lost"), [("auto", 1), ("reml", 1), ("ml", 0)])
def test_only_the_restricted_likelihood_gives_up_a_row_for_the_means(method, lost):
    nugget = np.zeros((2, 2))
    sites, table = simulate(40, seed=1, missing=0, nugget=nugget, **PAIR)
    fitted = CoKrigingRegressor(STRUCTURE, nugget=0, method=method)
    fitted.fit(*as_X_y(sites, table))
    # With one structure and no gaps, the sills are generalised mean squares.
    precision = np.linalg.inv(STRUCTURE.replace(variance=1)(sites))
    centred = table - precision.sum(axis=0) @ table / precision.sum()
    expected = centred.T @ precision @ centred / (40 - lost)
    assert_allclose(fitted.sills_[0], expected, rtol=2e-3)
    K, F = covariance(sites, [expected], nugget, [0.3]), np.tile(np.eye(2), (40, 1))
    assert fitted.log_likelihood_ == pytest.approx(
        log_likelihood(K, F, table.ravel(), restricted=lost), abs=1e-3
    )
