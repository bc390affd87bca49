"""What `covariance="auto"` does on many rows, on tracks and on few rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

from skspatial_models import CoKrigingRegressor, KrigingRegressor
from skspatial_models.covariance import Exponential, Matern
from skspatial_models.datasets import load_meuse, make_gaussian_field
from skspatial_models.metrics import interval_coverage
from tests.support import field, flight_lines, log_likelihood, ones, rms


def fit_beside_the_truth(truth, nugget, n_rows):
    """The default fit, and its error over that of the true model."""
    X, y = make_gaussian_field(
        n_rows + 800, covariance=truth, nugget=nugget, random_state=1
    )
    fitted, ideal = (
        model.fit(X[:n_rows], y[:n_rows])
        for model in (KrigingRegressor(), KrigingRegressor(truth, nugget=nugget))
    )
    errors = [rms(m.predict(X[n_rows:]) - y[n_rows:]) for m in (fitted, ideal)]
    return fitted, errors[0] / errors[1]


@pytest.mark.parametrize(
    ("nu", "n_rows"), [(0.5, 1200), pytest.param(2.5, 3100, marks=pytest.mark.long)]
)
def test_a_fit_at_every_scale_predicts_like_the_true_model(nu, n_rows):
    truth = Matern(nu, variance=1, length_scale=0.12, angle=120, ratio=0.35)
    fitted, excess = fit_beside_the_truth(truth, 0.01, n_rows)
    assert excess < 1.02
    found = max(fitted.covariance_.structures, key=lambda part: part.variance)
    assert found.angle == pytest.approx(120, abs=5)
    assert found.ratio == pytest.approx(0.35, abs=0.07)


def test_many_rows_reveal_two_scales_each_with_its_own_anisotropy():
    truth = Matern(2.5, variance=1, length_scale=0.06, angle=60, ratio=0.4)
    fitted, excess = fit_beside_the_truth(truth + Exponential(6, 0.6), 0.0, 1500)
    short, long = fitted.covariance_.structures
    assert excess < 1.02
    assert short.angle == pytest.approx(60, abs=10)
    assert short.ratio < 0.6 < long.ratio
    assert long.length_scale > 3 * short.length_scale


@pytest.mark.parametrize("bearing", [90, 30])
def test_an_error_along_tracks_is_not_taken_for_the_field(bearing):
    X, y, targets, truth = flight_lines(bearing)
    fitted = KrigingRegressor().fit(X, y)
    known = Matern(1.5, variance=1, length_scale=15)
    ideal = KrigingRegressor(known, nugget=0.05).fit(X, y)
    assert rms(fitted.predict(targets) - truth) < 1.1 * rms(
        ideal.predict(targets) - truth
    )
    assert interval_coverage(truth, fitted.predict_interval(targets)) > 0.9
    _, error = fitted.covariance_.structures
    assert error.angle == pytest.approx(bearing)
    assert error.variance == pytest.approx(0.01, abs=0.006)
    assert error.length_scale < 10.5  # The lines' spacing.


def test_co_kriging_finds_the_error_along_tracks_too():
    X, y, targets, truth = flight_lines(90)
    secondary = y + 0.3 * np.random.default_rng(0).normal(size=len(y))
    secondary[np.arange(len(y)) % 5 > 0] = np.nan
    fitted = CoKrigingRegressor().fit(np.column_stack([X, secondary]), y)
    intervals = fitted.predict_interval(np.column_stack([targets, truth * np.nan]))
    assert interval_coverage(truth, intervals) > 0.9
    assert fitted.covariance_.structures[1].angle == pytest.approx(90)


def test_a_sum_is_tried_on_few_rows_too():
    truth = Matern(2.5, variance=4, length_scale=0.3) + Exponential(0.3, 0.02)
    fitted, excess = fit_beside_the_truth(truth, 0.0, 400)
    assert len(fitted.covariance_.structures) == 2
    assert excess < 1.03


def test_a_wide_gap_is_filled_from_its_own_region():
    """Spikes hide the regional level from the likelihood; a hedge keeps it."""
    rng, X = np.random.default_rng(0), np.argwhere(np.ones((80, 80))) / 80
    level = 0.4 * np.sign(X[:, 0] - 0.5)
    spikes = ndimage.gaussian_filter(rng.standard_t(2, (80, 80)), 1).ravel()
    y, hole = level + spikes / spikes.std(), np.hypot(*(X - [0.8, 0.5]).T) < 0.12
    fitted = KrigingRegressor().fit(X[~hole], y[~hole])
    *estimated, hedge = fitted.covariance_.structures
    assert 0.08 < hedge.length_scale < 0.2
    unhedged = KrigingRegressor(sum(estimated[1:], estimated[0]), nugget=fitted.nugget_)
    errors = [
        rms(model.predict(X[hole]) - level[hole])
        for model in (fitted, unhedged.fit(X[~hole], y[~hole]))
    ]
    assert errors[0] < errors[1]


def test_variances_allow_for_their_estimation_and_the_likelihood_is_theirs():
    X, y = field(30, nugget=0.3)
    fitted = KrigingRegressor(anisotropy=False).fit(X, y)
    shape, nugget = fitted.covariance_, fitted.nugget_
    K = shape.covariance(np.linalg.norm(X[:, None] - X, axis=2)) + nugget * np.eye(30)
    assert_allclose(fitted.log_likelihood_, log_likelihood(K, ones(X), y, True))
    factors = np.linspace(0.5, 1.2, 141)
    likeliest = max(factors, key=lambda c: log_likelihood(c * K, ones(X), y, True))
    assert 1 / likeliest == pytest.approx((29 + 4) / (29 - 4), rel=0.01)


def test_anisotropy_is_tried_again_at_the_smoothness_that_wins():
    """At ν = 3/2, where the search starts, the Meuse's log zinc seems isotropic."""
    X, y = load_meuse(return_X_y=True)
    chosen = KrigingRegressor(transform="log").fit(X, y).covariance_
    assert chosen.nu == 0.5
    assert chosen.ratio < 0.7
    assert 15 < chosen.angle < 50  # The river runs north-north-east.
