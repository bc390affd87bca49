"""The two methods of moments."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist

from skspatial_models import SARPredictor
from skspatial_models.datasets import make_sar_lattice
from tests.lattice.dense import AR_21, cells_of

X, y = make_sar_lattice(
    (22, 18), ar_coef=AR_21, mean=7, missing_fraction=0.1, burn_in=30, random_state=0
)


@pytest.mark.parametrize("order", [(1, 1), (2, 1)])
def test_yule_walker_solves_the_equations_of_the_autocovariances(order):
    halves = pdist(y[:, None]) ** 2 / 2
    first, second = np.triu_indices(len(y), 1)
    offsets = X[second] - X[first]

    def autocovariance(lag):
        apart = (offsets == lag).all(axis=1) | (offsets == -lag).all(axis=1)
        return y.var() - (halves[apart].mean() if lag.any() else 0)

    lags = cells_of(np.add(order, 1))[1:]
    expected = np.linalg.solve(
        [[autocovariance(a - b) for b in lags] for a in lags],
        [autocovariance(lag) for lag in lags],
    )
    fitted = SARPredictor(order, method="yule_walker").fit(X, y)
    assert_allclose(fitted.ar_coef_.ravel()[1:], expected)


@pytest.mark.parametrize("method", ["cls", "yule_walker"])
def test_the_methods_of_moments_hold_a_given_variance(method):
    assert SARPredictor(method=method, sigma2=3).fit(X, y).sigma2_ == 3
