"""Known error variances and block means, against systems written out in full."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

from skspatial_models import (
    CoKrigingRegressor,
    KrigingRegressor,
    LocallyCalibratedRegressor,
)
from skspatial_models.covariance import Exponential
from skspatial_models.exceptions import RepeatedSitesWarning
from tests.cokriging.support import (
    NUGGET,
    as_X_y,
    covariance,
    given,
    simulate,
    with_target,
)
from tests.support import bordered_kriging, field

SITES, TABLE = simulate(25)
NOISE = np.random.default_rng(1).uniform(0, 1, TABLE.shape) + 0 * TABLE
ROWS = np.array(
    [[0.4, 0.6, np.nan, np.nan], [0.7, 0.2, 1.5, np.nan], [0.2, 0.3, -1, 2]]
)


def of_primary(sites, table, rows, noise=0.0, nugget=NUGGET):
    """Means and error covariance of the primary in these rows, given the table."""
    K, F = covariance(sites, nugget=nugget), np.tile(np.eye(3), (len(sites), 1))
    seen, wanted = ~np.isnan(table.ravel()), 3 * np.arange(len(sites))[rows]
    errors = np.broadcast_to(noise, table.shape).ravel()[seen]
    known = K[seen][:, seen] + np.diag(errors), F[seen], table.ravel()[seen]
    return bordered_kriging(*known, K[seen][:, wanted], F[wanted], K[wanted][:, wanted])


@pytest.mark.parametrize("n_neighbors", [None, 24])
@pytest.mark.parametrize(
    ("argument", "noise"),
    [
        (NOISE, NOISE),
        (NOISE[:, 0], NOISE * [1, 0, 0]),
        (0.3, np.tile([0.3, 0, 0], (25, 1))),
    ],
)
def test_known_errors_are_added_to_the_diagonal(argument, noise, n_neighbors):
    model = given(n_neighbors=n_neighbors).fit(*as_X_y(SITES, TABLE), argument)
    for row, *found in zip(ROWS, *model.predict(ROWS, return_std=True), strict=True):
        padded = np.vstack([noise, np.zeros(3)])
        mean, variance = of_primary(*with_target(SITES, TABLE, row), [-1], padded)
        assert_allclose(found, [mean[0], np.sqrt(variance[0, 0])], atol=1e-9)
    assert "with known error variances" in model.summary()


def test_a_training_row_does_not_bring_its_noisy_secondaries_twice():
    X, y = as_X_y(SITES, TABLE)
    rows, model = np.flatnonzero(np.isnan(y)), given().fit(X, y, NOISE)
    mean, variance = of_primary(SITES, TABLE, rows, NOISE)
    expected = mean, np.sqrt(np.diag(variance))
    assert_allclose(model.predict(X[rows], return_std=True), expected, atol=1e-9)


def test_known_errors_are_in_the_likelihood_and_in_condition():
    model = given(kind="simple", means=[0, 0, 0]).fit(*as_X_y(SITES, TABLE))
    seen = ~np.isnan(TABLE.ravel())
    K = covariance(SITES)[seen][:, seen] + np.diag(NOISE.ravel()[seen])
    found = model.condition(*as_X_y(SITES, TABLE), noise_variance=NOISE).log_likelihood_
    assert found == pytest.approx(
        multivariate_normal(cov=K).logpdf(TABLE.ravel()[seen])
    )


def test_repeats_without_a_nugget_are_weighted_by_their_precision():
    sites, table = np.vstack([SITES, SITES[:6]]), np.vstack([TABLE, TABLE[:6] + 1])
    noise = np.vstack([NOISE, 3 * NOISE[:6]])
    padded, none = np.vstack([noise, np.zeros(3)]), 0 * NUGGET
    mean, _ = of_primary(*with_target(sites, table, ROWS[0]), [-1], padded, none)
    assert_allclose(
        given(nugget=0).fit(*as_X_y(sites, table), noise).predict(ROWS[:1]), mean
    )
    with pytest.warns(RepeatedSitesWarning):
        model = given(nugget=0, exact=True).fit(*as_X_y(sites, table), noise)
    assert_allclose(model.predict(ROWS[:1]), mean)
    assert_allclose(np.nansum(model.kriging_weights(ROWS[:1]).weights * table), mean)


@pytest.mark.parametrize("method", ["reml", "wls"])
def test_known_errors_are_not_taken_for_the_nugget(method):
    (sites, z), rng = field(120, nugget=1e-3), np.random.default_rng(0)
    table = np.column_stack([z, 5 * (z + field(120, seed=1)[1] / 10)])
    noise = np.tile([0.5, 8.0], (120, 1))
    X, y = as_X_y(sites, table + rng.normal(0, np.sqrt(noise)))
    model = CoKrigingRegressor("exponential", method=method, anisotropy=False)
    blind, told = (np.diag(model.fit(X, y, given).nugget_) for given in (None, noise))
    assert np.all(blind > noise[0] / 2)
    assert np.all(told < noise[0] / 2)


def test_a_calibration_passes_known_errors_on():
    sites, table = simulate(60)
    X, y, noise = *as_X_y(sites, table), 0.5 + 0 * table
    calibrated = LocallyCalibratedRegressor(given()).fit(X, y, noise)
    assert_allclose(calibrated.predict(ROWS), given().fit(X, y, noise).predict(ROWS))


@pytest.mark.parametrize(
    ("noise", "message"),
    [(-NOISE, "negative"), (NOISE[:, :2], "each variable"), (TABLE * np.nan, "NaN")],
)
def test_impossible_known_errors_are_refused(noise, message):
    with pytest.raises(ValueError, match=message):
        given().fit(*as_X_y(SITES, TABLE), noise)


@pytest.mark.parametrize("n_neighbors", [None, 24])
def test_a_block_is_the_average_of_many_points(n_neighbors):
    model = given(n_neighbors=n_neighbors).fit(*as_X_y(SITES, TABLE))
    steps = (np.arange(20) + 0.5) / 20 - 0.5
    offsets = np.reshape(np.meshgrid(0.2 * steps, 0.1 * steps), (2, -1)).T
    blocks = model.predict(ROWS, return_std=True, block_size=(0.2, 0.1))
    for row, *found in zip(ROWS, *blocks, strict=True):
        sites, table = with_target(SITES, TABLE, row)
        sites = np.vstack([sites, row[:2] + offsets])
        table = np.vstack([table, np.full((400, 3), np.nan)])
        mean, errors = of_primary(sites, table, slice(26, None))
        expected = mean.mean(), np.sqrt(errors.mean() - NUGGET[0, 0] / 400)
        assert_allclose(found, expected, atol=5e-3)


def test_with_unrelated_secondaries_blocks_under_a_transform_are_those_of_kriging():
    sites, z = field(30)
    X, y = np.column_stack([sites, field(30, seed=1)[1]]), np.exp(2 * z)
    sills, nugget = [np.diag([4.0, 1.0])], np.diag([0.2, 0.1])
    joint = CoKrigingRegressor(
        Exponential(length_scale=0.3), sills=sills, nugget=nugget, transform="log"
    )
    alone = KrigingRegressor(Exponential(4, 0.3), nugget=0.2, transform="log")
    found = joint.fit(X, y).predict(ROWS[:, :3], True, block_size=0.05)
    assert_allclose(
        found, alone.fit(sites, y).predict(ROWS[:, :2], True, block_size=0.05)
    )
