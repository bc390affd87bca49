"""The automatic model, and the lags of the cross-covariance."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist

from skspatial_models import Variogram, cross_covariance
from skspatial_models.covariance import Exponential, Matern, Spherical
from skspatial_models.datasets import make_gaussian_field
from tests.support import field

X, y = field(80)


@pytest.mark.parametrize(
    "family", [Exponential(), Spherical(), Matern(1.5), Matern(2.5)]
)
def test_no_candidate_fits_better_than_the_automatic_model(family):
    truth = family.replace(length_scale=0.1)
    data = make_gaussian_field(600, covariance=truth, random_state=0)
    auto, named = (
        Variogram(max_lag=0.15, covariance=covariance).fit(*data)
        for covariance in ("auto", family)
    )
    assert auto.criterion_ <= named.criterion_ * (1 + 1e-7)


def test_the_cross_covariance_in_lags_of_equal_count():
    found = cross_covariance(X, y, y, n_lags=4, max_lag=2, binning="equal_count")
    quarters = np.sort(pdist(X)).reshape(4, -1)
    assert_allclose(found.lags, quarters.mean(axis=1))


def test_the_cross_covariance_on_the_globe_measures_chords_in_km():
    sites, values = [[0, 0], [90, 0], [0, 90]], [0, 1, 3]
    found = cross_covariance(
        sites, values, values, n_lags=1, max_lag=1e4, metric="geographic"
    )
    assert_allclose(found.lags, 6371.0088 * np.sqrt(2))
