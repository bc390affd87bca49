"""A user's spectrum with a narrow Gaussian peak, whose transform is known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import jv

from skspatial_models import HalfSpectralGP
from skspatial_models.spacetime import HalfSpectral, HorrellStein

WEEKLY = 2 * np.pi / 7


def spectrum(w, centre=WEEKLY, width=2e-4, share=1.0):
    peak = np.sqrt(np.pi) / width * np.exp(-(((w - centre) / width) ** 2))
    return 1 / (0.25 + w * w) + share * peak


def in_time(t, centre=WEEKLY, width=2e-4, share=1.0):
    cycle = np.exp(-((width * t / 2) ** 2)) * np.cos(centre * t)
    return np.exp(-np.abs(t) / 2) + share * cycle


def separable(f, **others):
    return HalfSpectral(f, lambda x: np.exp(-x), lambda w: 1, **others)


@settings(max_examples=20)
@given(st.floats(-3, 1.5), st.floats(-5, -1), st.floats(-4, 1))
def test_a_peak_of_any_place_width_and_size(log_centre, log_width, log_share):
    peak = 10**log_centre, 10 ** (log_centre + log_width), 10**log_share
    lags = np.array([0, 1, 7, 1 / peak[1]])
    found = separable(lambda w: spectrum(w, *peak)).covariance(0, lags)
    assert_allclose(found, in_time(lags, *peak), atol=1e-7)


def test_horrell_and_stein_scale_by_the_top_of_the_peak():
    model = HorrellStein(variance=2, alpha=1, nu=0, temporal_spectrum=spectrum)
    assert_allclose(model.covariance(0, [3, 7]), in_time(np.array([3, 7])), atol=1e-7)
    here, there = model.half_spectrum([0, 1], WEEKLY)
    assert there / here == pytest.approx(np.exp(-1), rel=1e-6)


def test_a_phase_moves_the_peak_too():
    peak = 900.0, 0.01, 0.05  # Far in the tail, where a phase would have faded.
    model = separable(lambda w: spectrum(w, *peak), theta=np.sin, delay=(0.5, 0))
    expected = sum(jv(n, 0.5) * in_time(2.0 - n, *peak) for n in range(-9, 10)) / np.e
    assert model.covariance(1, 2) == pytest.approx(expected, abs=4e-4)  # As documented.


@pytest.mark.parametrize(
    "model",
    [
        separable(spectrum, variance=2, nugget=0),
        HorrellStein(variance=2, alpha=1, nu=0, nugget=0, temporal_spectrum=spectrum),
    ],
)
def test_a_forecast_carries_the_cycle_on(model):
    t, later = np.arange(30.0), np.array([40.0, 300.0])
    y = np.cos(WEEKLY * t) + np.random.default_rng(0).normal(size=30)
    fitted = HalfSpectralGP(model).fit(np.column_stack([0 * t, t]), y)
    weights = np.linalg.solve(in_time(t[:, None] - t), y - y.mean())
    expected = y.mean() + in_time(later[:, None] - t) @ weights
    found = fitted.predict(np.column_stack([0 * later, later]))
    assert_allclose(found, expected, atol=1e-6)
