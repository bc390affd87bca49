"""Stations whose logged position wobbles are fixed; moving sensors are not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skspatial_models import HalfSpectralGP
from skspatial_models.datasets import make_space_time_field
from tests.spacetime.cases import GNEITING

X, y = make_space_time_field(12, 40, model=GNEITING, random_state=0)
STATION = np.arange(len(y)) % 12
NOISE = np.random.default_rng(0).normal(size=X.shape) * [1, 1, 0]
WOBBLES = {
    "every fix": 2e-3 * NOISE,
    "rounded fixes": np.round(NOISE) * 1e-4,
    "one station": 2e-3 * NOISE * (STATION == 3)[:, None],
    "a slow drift": 3e-4 * NOISE.reshape(40, 12, 3).cumsum(axis=0).reshape(-1, 3),
    "unequal receivers": NOISE * np.geomspace(1e-5, 5e-3, 12)[STATION, None],
}


def fit(rows, values=y, **params):
    return HalfSpectralGP(GNEITING, **params).fit(rows, values)


@pytest.mark.parametrize("wobble", WOBBLES.values(), ids=WOBBLES)
def test_the_answers_are_those_of_fixed_stations(wobble):
    clean, found = fit(X), fit(X + wobble)
    assert len(found.stations_) == 12
    assert "wobble" in found.summary()
    assert "wobble" not in clean.summary()
    assert_allclose(found.loo_predict(), clean.loo_predict(), atol=0.02)
    later = X[-12:] + np.array([0, 0, 1])
    assert_allclose(found.predict(later + wobble[:12]), clean.predict(later), atol=0.02)


def test_new_rows_join_their_stations():
    rows = X + WOBBLES["every fix"]
    rolling = fit(rows[:-24], y[:-24]).condition(rows[-24:], y[-24:])
    assert len(rolling.stations_) == 12
    assert_allclose(rolling.predict(X[-12:]), y[-12:])


def test_in_degrees_across_the_date_line():
    rows = X + WOBBLES["every fix"] + [180 - X[0, 0], 0, 0]
    rows[:, 0] = (rows[:, 0] + 180) % 360 - 180
    assert len(fit(rows, metric="geographic").stations_) == 12


def test_close_stations_that_report_together_stay_apart():
    rows = X + WOBBLES["every fix"] * (STATION > 2)[:, None]
    rows[STATION < 3, :2] = X[0, :2] + 2e-3 * STATION[STATION < 3, None]
    assert len(fit(rows).stations_) == 12


def test_a_survey_of_small_plots_keeps_its_positions():
    rows = X + WOBBLES["every fix"]
    assert len(fit(rows, y / 10 + NOISE[:, 0]).stations_) > 400


def test_scattered_rows_stay_scattered():
    assert len(fit(X + NOISE).stations_) == len(y)
