"""The arguments of the simulators, against the fields that they describe."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skspatial_models import table_to_raster
from skspatial_models.datasets import (
    make_chi_square_field,
    make_gaussian_field,
    make_sar_lattice,
    make_space_time_field,
)


def test_a_burn_in_gives_the_first_cell_the_stationary_variance():
    def variance_of_first_cell(burn_in):
        rng = np.random.default_rng(0)
        params = {"ar_coef": [[0, 0.8]], "burn_in": burn_in, "random_state": rng}
        return np.var([make_sar_lattice((1, 1), **params)[1] for _ in range(500)])

    assert variance_of_first_cell(0) == pytest.approx(1, rel=0.2)
    assert variance_of_first_cell(20) == pytest.approx(1 / (1 - 0.8**2), rel=0.2)


def test_a_lattice_is_summed_along_each_axis_as_often_as_asked():
    plain, summed = (
        table_to_raster(*make_sar_lattice((6, 5), difference=orders, random_state=0))
        for orders in [(0, 0), (2, 1)]
    )
    assert_allclose(summed, plain.cumsum(axis=0).cumsum(axis=0).cumsum(axis=1))


def test_a_record_has_its_mean_and_lacks_its_share_of_rows():
    X, y = make_space_time_field(
        4, 5, mean=7, missing_fraction=0.3, n_draws=2000, random_state=0
    )
    assert len(np.unique(X, axis=0)) == len(y) == 14
    assert_allclose(y.mean(axis=1), 7, atol=0.1)


def test_chi_square_sites_fill_the_cube_asked_for():
    X, _ = make_chi_square_field(200, n_features=3, side=5, random_state=0)
    assert_allclose([X.min(axis=0), X.max(axis=0)], [[0] * 3, [5] * 3], atol=0.2)


def test_an_unbounded_field_averages_the_mean():
    _, y = make_gaussian_field(
        30, covariance="power", mean=7, n_draws=3, random_state=0
    )
    assert_allclose(y.mean(axis=0), 7)
