import numpy as np
import pytest
from numpy.testing import assert_allclose

from skspatial_models import HalfSpectralGP
from skspatial_models.plotting import (
    MeanDeviationDisplay,
    SpaceTimeCovarianceDisplay,
    SpaceTimeVariogramDisplay,
)
from skspatial_models.spacetime import SeparableExponential, space_time_variogram

MODEL = SeparableExponential(variance=2, a=0.5, b=0.1, nugget=0.25)
VALUES = np.random.default_rng(0).normal(size=(30, 2))
# Two stations 5 apart, seen every second day.
X = np.array([[3 * s, 4 * s, 2 * t] for t in range(30) for s in (0, 1)])


def test_a_fitted_model_against_its_residuals():
    y = np.exp(VALUES).ravel()
    model = HalfSpectralGP(MODEL, transform="log", station_effects=False).fit(X, y)
    display = SpaceTimeVariogramDisplay.from_estimator(model, max_time_lag=2)
    now, later = (line.get_xydata() for line in display.points_)
    assert_allclose(now, [[5, np.mean(np.diff(VALUES) ** 2) / 2]])
    same, other = VALUES[1:] - VALUES[:-1], VALUES[1:] - VALUES[:-1, ::-1]
    assert_allclose(later, [[0, np.mean(same**2) / 2], [5, np.mean(other**2) / 2]])
    h, curve = display.lines_[1].get_data()
    assert_allclose(curve, 2.5 - np.where(h, 2, 2.5) * np.exp(-1 - 0.1 * h))
    assert display.points_[1].get_label() == "2"


def test_a_delay_is_averaged_over_directions():
    found = space_time_variogram(X, VALUES.ravel(), max_time_lag=2)
    moving = MODEL.replace(delay=(0.2, 0))
    line = SpaceTimeVariogramDisplay.from_variogram(found, moving).lines_[1]
    shifts = np.sin(np.linspace(0, 2 * np.pi, 1000, endpoint=False))
    expected = 2.5 - 2 * np.mean(np.exp(-0.5 * np.abs(2 - shifts) - 0.5))
    assert_allclose(line.get_xydata()[-1], [5, expected])


@pytest.mark.parametrize(("direction", "delay"), [(None, 0.2), (270, -0.2), (0, 0)])
def test_contours_follow_the_covariance(direction, delay):
    display = SpaceTimeCovarianceDisplay.from_model(
        MODEL.replace(delay=(0.2, 0)), direction=direction, levels=[1, 9]
    )
    assert_allclose(display.ax_.get_xlim(), np.log([0.15, 1 / 0.15]) / 0.1, rtol=1e-3)
    assert_allclose(display.ax_.get_ylim(), np.log([0.15, 1 / 0.15]) / 0.5, rtol=1e-3)
    s, t = np.vstack(display.contours_.allsegs[0]).T
    exact = 2 * np.exp(-0.5 * np.abs(t - delay * s) - 0.1 * np.abs(s))
    assert_allclose(exact, 1, atol=0.02)


def test_contours_of_an_estimator_stop_at_its_stations():
    model = HalfSpectralGP(MODEL).fit(X, VALUES.ravel())
    display = SpaceTimeCovarianceDisplay.from_estimator(model, max_time_lag=3)
    assert_allclose(display.ax_.axis(), [-5, 5, -3, 3])


def test_station_deviations_against_their_means():
    rng, counts = np.random.default_rng(0), [400, 900, 30, 600, 1]
    records = [rng.poisson(3**i, count) for i, count in enumerate(counts, start=1)]
    rows = np.array([[t, i, 0, 7] for i, n in enumerate(counts) for t in range(n)])
    order = rng.permutation(len(rows))
    display = MeanDeviationDisplay.from_data(
        rows[order], np.concatenate(records)[order], coords=[1, 2], time=0, s=99
    )
    expected = np.array([[x.mean(), x.std(ddof=1)] for x in records[:-1]])
    assert_allclose(np.sort(display.points_.get_offsets(), axis=0), expected)
    assert display.points_.get_sizes() == [99]
    repeated = np.repeat(np.log(expected), np.subtract(counts[:-1], 1), axis=0)
    assert display.exponent_ == pytest.approx(np.polyfit(*repeated.T, 1)[0])
    mean, std = display.line_.get_data()
    assert_allclose(std, np.sqrt(mean), rtol=0.1)  # As for any Poisson counts.


def test_no_power_is_fitted_where_it_has_no_meaning():
    for mean in [-1, 2, 3], [1, 1, 2]:
        display = MeanDeviationDisplay(mean, [1, 2, 3]).plot()
        assert np.isnan(display.exponent_)
        assert display.line_ is None
    dry = MeanDeviationDisplay([0, 1, 2, 3], [0, 2, 4, 6]).plot()
    assert dry.exponent_ == pytest.approx(1)
    with pytest.raises(ValueError, match="No station has two"):
        MeanDeviationDisplay.from_data(VALUES[:, [0, 1, 1]], VALUES[:, 0])
