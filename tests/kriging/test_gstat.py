"""Agreement with gstat on the Meuse survey."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skspatial_models import KrigingRegressor
from skspatial_models.covariance import Exponential, Spherical
from skspatial_models.datasets import load_meuse
from tests.support import reference

CASES = {
    "simple": {"mean": 5.9},
    "ordinary": {},
    "ordinary_exp": {"covariance": Exponential(0.59, 300)},
    "linear_trend": {"trend": "linear"},
    "drift": {},
    "local16": {"n_neighbors": 16},
    "anisotropic": {"covariance": Spherical(0.59, 1200, angle=45, ratio=0.5)},
}


def model(**params):
    return KrigingRegressor(Spherical(0.59, 900), nugget=0.05).set_params(**params)


@pytest.mark.parametrize("case", CASES)
def test_means_and_variances(meuse, case):
    (X, y), gstat = meuse, reference("meuse_kriging")
    targets = np.column_stack([gstat["x"], gstat["y"]])
    if case == "drift":
        X = np.column_stack([X, np.sqrt(load_meuse(target="dist").target)])
        targets = np.column_stack([targets, np.sqrt(gstat["dist"])])
    mean, std = model(**CASES[case]).fit(X, y).predict(targets, return_std=True)
    assert_allclose(mean, gstat[f"{case}_mean"], rtol=0, atol=1e-8)
    assert_allclose(std**2, gstat[f"{case}_var"], rtol=0, atol=1e-8)


@pytest.mark.parametrize("params", [{}, {"max_distance": 1e4}], ids=["exact", "local"])
def test_leave_one_out(meuse, params):
    gstat = reference("meuse_loo")
    mean, std = model(**params).fit(*meuse).loo_predict(return_std=True)
    assert_allclose(mean, gstat["mean"], rtol=0, atol=1e-8)
    assert_allclose(std**2, gstat["var"], rtol=0, atol=1e-8)
