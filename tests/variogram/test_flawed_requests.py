"""Gross values, directions with a dip, and more lags than memory holds."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist

from skspatial_models import (
    CoKrigingRegressor,
    HalfSpectralGP,
    KrigingRegressor,
    Variogram,
    cross_covariance,
)
from skspatial_models.covariance import Exponential
from skspatial_models.datasets import make_space_time_field
from skspatial_models.exceptions import OutlierWarning
from skspatial_models.model_selection import lag_count_study
from skspatial_models.plotting import HScatterDisplay, VariogramDisplay
from skspatial_models.spacetime import SeparableExponential, space_time_variogram
from tests.support import field, memory_under

X, y = field(80)
OTHER = y + field(80, seed=1)[1]
KEPT = np.arange(80) != 7
TYPED = np.where(KEPT, y, 300)
NETWORK = make_space_time_field(6, 20, random_state=0)
TRUTH = Exponential(1, 0.3)


@pytest.mark.parametrize("estimator", ["matheron", "cressie", "dowd"])
def test_a_gross_value_is_named_and_left_out(estimator):
    make = partial(Variogram, 6, estimator=estimator, covariance="exponential")
    with pytest.warns(OutlierWarning, match=r"y .* row 7\b.*left out.*screen=False"):
        found = make().fit(X, TYPED)
    clean = make().fit(X[KEPT], y[KEPT])
    assert_allclose(found.semivariance_, clean.semivariance_)
    assert found.covariance_ == clean.covariance_


def test_without_screening_it_counts():
    found = Variogram(1, 2, covariance=None, screen=False).fit(X, TYPED)
    assert_allclose(found.semivariance_, np.mean(pdist(TYPED[:, None]) ** 2) / 2)
    assert_allclose(
        cross_covariance(X, TYPED, TYPED, screen=False).same_sample, TYPED.var()
    )


@pytest.mark.parametrize(("order", "name"), [(1, "y"), (-1, "column 'secondary'")])
@pytest.mark.parametrize(
    "estimate",
    [
        lambda *data: Variogram().fit(*data).semivariance_,
        lambda *data: cross_covariance(*data).covariance,
    ],
)
def test_either_of_two_variables_is_screened_by_the_users_rows(estimate, order, name):
    both = np.array([TYPED, np.where(np.arange(80) < 3, np.nan, OTHER)])[::order]
    with pytest.warns(OutlierWarning, match=rf"Check {name} .* row 7\b"):
        found = estimate(X, *both)
    assert_allclose(found, estimate(X[KEPT], *both[:, KEPT]))


def test_a_remote_site_does_not_set_the_lags_of_a_cross_covariance():
    with pytest.warns(OutlierWarning, match=r"coordinates in row 7\b"):
        found = cross_covariance(np.where(KEPT[:, None], X, -900), y, OTHER)
    assert_allclose(found.lags, cross_covariance(X[KEPT], y[KEPT], OTHER[KEPT]).lags)


def test_the_space_time_variogram_leaves_out_a_gross_value():
    (rows, values), kept = NETWORK, np.arange(120) != 7
    with pytest.warns(OutlierWarning, match=r"gross error in row 7\b"):
        found = space_time_variogram(rows, np.where(kept, values, 300))
    clean = space_time_variogram(rows[kept], values[kept])
    assert_allclose(found.semivariance, clean.semivariance)
    whole = space_time_variogram(rows, np.where(kept, values, 300), screen=False)
    assert np.nanmax(whole.semivariance) > 100


def test_a_display_keeps_the_rows_that_its_regressor_kept():
    fitted = KrigingRegressor(TRUTH, nugget=0.1).fit(X, TYPED)
    whole = Variogram(covariance=None, screen=False).fit(X, TYPED)
    shown = VariogramDisplay.from_estimator(fitted)
    assert_allclose(shown.semivariance, whole.semivariance_)


@pytest.mark.parametrize("pairs", [[(60, -30)], np.array([[60, -30]]), [0, (60, -30)]])
@pytest.mark.parametrize(
    "call",
    [
        lambda d: Variogram(direction=d).fit(X, y),
        lambda d: VariogramDisplay.from_estimator(
            KrigingRegressor(TRUTH, nugget=0.1).fit(X, y), direction=d
        ),
        lambda d: HScatterDisplay.from_data(X, y, direction=d),
        lambda d: TRUTH.covariance(1, d),
        lambda d: SeparableExponential(variance=1, a=1, b=1).covariance(1, 0, d),
        lambda d: SeparableExponential(variance=1, a=1, b=1).half_spectrum(1, 0, d),
    ],
)
def test_a_direction_with_a_dip_is_refused(call, pairs):
    with pytest.raises(ValueError, match=r"^direction (takes azimuths|must be)"):
        call(pairs)


def test_a_variogram_says_what_it_takes_instead_of_a_dip():
    with pytest.raises(ValueError, match="azimuths alone"):
        Variogram(direction=[(60, -30)]).fit(X, y)


HUGE = 10**9
MANY_STATIONS = np.column_stack([np.tile(X, (2000, 1)), np.arange(160_000) // 80])
TOO_LARGE = [
    ("n_lags", lambda: Variogram(HUGE).fit(X, y)),
    ("n_lags", lambda: Variogram(HUGE, binning="equal_count").fit(X, y)),
    ("n_lags", lambda: Variogram(10**5, estimator="dowd").fit(X, y)),
    ("directions", lambda: Variogram(10**5, direction=range(360)).fit(X, y)),
    ("n_lags", lambda: cross_covariance(X, y, y, n_lags=HUGE)),
    ("n_lags", lambda: KrigingRegressor(n_lags=HUGE).fit(X, y)),
    ("n_lags", lambda: CoKrigingRegressor(n_lags=HUGE).fit(np.c_[X, OTHER], y)),
    ("n_lags", lambda: lag_count_study(X, TRUTH, [10, HUGE])),
    ("n_lags", lambda: lag_count_study(X, TRUTH, range(10**5, 10**5 + 2000))),
    ("n_lags", lambda: space_time_variogram(*NETWORK, n_lags=HUGE)),
    ("n_lags", lambda: HalfSpectralGP(method="wls", n_lags=HUGE).fit(*NETWORK)),
    ("n_cells", lambda: Variogram(covariance=None).fit(X, y).surface(10**5)),
    (
        "max_time_lag",
        lambda: space_time_variogram(
            MANY_STATIONS, np.tile(y, 2000), max_time_lag=2000, screen=False
        ),
    ),
    (
        "n_lags or max_time_lag",
        lambda: space_time_variogram(
            MANY_STATIONS[::40], np.tile(y, 50), n_lags=10**5, max_time_lag=2000
        ),
    ),
]


@pytest.mark.parametrize(("argument", "call"), TOO_LARGE)
def test_a_request_past_memory_is_refused_before_allocating(argument, call):
    with memory_under(50), pytest.raises(ValueError, match="GiB of memory") as error:
        call()
    assert argument in str(error.value)


def test_the_limits_lie_above_what_users_bring():
    fine = Variogram(10_000, 2, covariance=None).fit(X, y)
    assert fine.pair_counts_.sum() == 80 * 79 / 2
    assert fine.surface(200).semivariance.shape == (401, 401)
    Variogram(100, estimator="dowd", direction=[0, 45, 90, 135], covariance=None).fit(
        X, y
    )
