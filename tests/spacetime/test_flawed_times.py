"""Times far from all the others, and dates written as digits."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skspatial_models import HalfSpectralGP
from skspatial_models._inputs.screening import remote_times
from skspatial_models._inputs.times import warn_of_digits
from skspatial_models.datasets import make_space_time_field
from skspatial_models.exceptions import CoordinateWarning, OutlierWarning
from skspatial_models.model_selection import ForwardTimeSplit
from skspatial_models.plotting import MeanDeviationDisplay, SpaceTimeVariogramDisplay
from skspatial_models.spacetime import SeparableExponential, space_time_variogram
from tests.spacetime.cases import matrix

ROWS, y = make_space_time_field(5, 24, random_state=0)
TICKS = np.unique(ROWS[:, 2], return_inverse=True)[1]
SECONDS = 1.7e9 + 60 * TICKS
KEPT = np.arange(120) != 1
GIVEN = SeparableExponential(variance=1, a=0.01, b=0.2, nugget=0.1)
NAMED = r"time in row 1\b.*screen=False"


def at(times, sites=ROWS[:, :2]):
    return pd.DataFrame(sites, columns=["x", "y"]).assign(t=times)


def quick(**arguments):
    return HalfSpectralGP(SeparableExponential(b=0.2, nugget=0.1), **arguments)


@cache
def clean():
    return quick().fit(at(SECONDS)[KEPT], y[KEPT])


@pytest.mark.parametrize("far", [0, 2.5e11])
def test_a_far_time_is_named_and_the_fit_follows_the_others(far):
    with pytest.warns(OutlierWarning, match=NAMED):
        fitted = quick().fit(at(np.where(KEPT, SECONDS, far)), y)
    assert fitted.time_step_ == 60
    assert fitted.model_ == clean().model_
    targets = at(SECONDS + 20)
    assert_allclose(fitted.predict(targets, True), clean().predict(targets, True))
    assert len(fitted.loo_predict()) == 120
    shown = map(SpaceTimeVariogramDisplay.from_estimator, (fitted, clean()))
    assert_allclose(*(display.semivariance for display in shown))


def test_the_variogram_leaves_out_a_far_date():
    dates, far = (pd.to_datetime(t, unit="s") for t in (SECONDS, KEPT * SECONDS))
    with pytest.warns(OutlierWarning, match=NAMED):
        found = space_time_variogram(at(far), y)
    expected = space_time_variogram(at(dates)[KEPT], y[KEPT])
    assert_allclose(found.semivariance, expected.semivariance)


@pytest.mark.parametrize(
    ("times", "screen"),
    [(KEPT * SECONDS, False), (SECONDS + 1e9 * (TICKS >= 12), "auto")],
    ids=["unscreened", "two campaigns"],
)
@pytest.mark.parametrize("scattered", [False, True])
def test_a_long_wait_does_not_collapse_the_time_axis(times, screen, scattered):
    rng = np.random.default_rng(0)
    X = at(times + scattered * rng.uniform(0, 60, 120))
    X[["x", "y"]] += scattered * rng.uniform(0, 1, (120, 2))
    model = HalfSpectralGP(GIVEN, station_effects=False, screen=screen).fit(X, y)
    assert 59 < model.time_step_ < 400
    rows, targets = X.to_numpy(), at(SECONDS + 20).to_numpy()[:10] + 0.5
    weights = np.linalg.solve(matrix(GIVEN, rows, rows), y - model.trend_coef_)
    expected = model.trend_coef_ + matrix(GIVEN, targets, rows) @ weights
    assert_allclose(
        model.predict(pd.DataFrame(targets, columns=X.columns)), expected, atol=1e-7
    )


def test_a_far_time_does_not_shuffle_the_neighbours_of_scattered_rows():
    X = np.random.default_rng(0).uniform(0, [10, 10, 1000], (120, 3))
    model = HalfSpectralGP(GIVEN, n_neighbors=10).fit(X[KEPT], y[KEPT])
    found = model.condition(np.where(KEPT[:, None], X, [5, 5, 1e13]), y)
    assert_allclose(found.predict(X + 0.1), model.predict(X + 0.1))


@given(st.integers(20, 200), st.integers(1, 30), st.floats(1e-3, 1e5), st.booleans())
def test_one_whole_time_is_remote_and_a_second_campaign_is_not(
    count, width, step, late
):
    ticks = np.repeat(np.arange(count), width)
    wait = (1 if late else -1) * 1e4 * count
    found = remote_times(step * (ticks + wait * (ticks == 3)))
    assert_array_equal(found, np.flatnonzero(ticks == 3))
    assert not remote_times(step * (ticks + wait * (ticks < count / 10))).size


def test_one_clock_that_ran_on_after_a_reset_is_remote_in_a_short_record():
    times = 1.7e9 + 60 * np.tile(np.arange(10), 30)
    times[7:10] = 0, 60, 120
    assert_array_equal(remote_times(times), [7, 8, 9])


@pytest.mark.parametrize("far", [0, 2.5e11])
@pytest.mark.parametrize("period", [None, 120])
def test_the_folds_follow_the_other_times(far, period):
    X, rows = at(np.where(KEPT, SECONDS, far)), np.flatnonzero(KEPT)
    with pytest.warns(OutlierWarning, match=NAMED):
        found = list(ForwardTimeSplit(3, period=period).split(X))
    expected = ForwardTimeSplit(3, period=period).split(X[KEPT])
    for fold, (train, test) in zip(found, expected, strict=True):
        assert_array_equal(fold[0], rows[train])
        assert_array_equal(fold[1], rows[test])
    *_, last = ForwardTimeSplit(3, period=period, screen=False).split(X)
    assert 1 in np.concatenate(last)


@pytest.mark.parametrize(
    ("form", "step"),
    [
        ("%Y%m%d", "1D"),
        ("%Y%m", "MS"),
        ("%Y%m%d%H", "5h"),
        ("%Y%m%d%H%M", "10min"),
        ("%Y%m%d%H%M%S", "10s"),
        ("%Y%j", "1D"),
        ("%d%m%Y", "1D"),
        ("%m%d%Y", "1D"),
        ("%y%m%d", "1D"),
    ],
)
@pytest.mark.parametrize("kind", [int, float, str])
def test_the_warning_about_digits_gives_code_that_reads_them(form, step, kind):
    dates = pd.date_range("2020-12-20", periods=24, freq=step)[TICKS]
    column = pd.Series([kind(text) for text in dates.strftime(form)])
    with pytest.warns(CoordinateWarning, match="'t' of X looks like dates") as caught:
        space_time_variogram(at(column), y, screen=False)
    code = str(caught[0].message).partition("pass ")[2].rstrip(".")
    assert list(eval(code, {"pandas": pd, "column": column})) == list(dates)


@pytest.mark.parametrize(
    "call",
    [
        lambda X: HalfSpectralGP(GIVEN).fit(X, y),
        lambda X: MeanDeviationDisplay.from_data(X, y),
        lambda X: list(ForwardTimeSplit(gap=1).split(X)),
        lambda X: list(ForwardTimeSplit(period=2).split(X.to_numpy())),
    ],
)
def test_whatever_measures_time_warns_of_digits(call):
    with pytest.warns(CoordinateWarning, match="format='%Y%m%d'"):
        call(at(20201201 + TICKS))


def test_counters_and_unix_times_are_not_taken_for_digits():
    rng = np.random.default_rng(0)
    starts = [0, 1, 1990, 100_001, 200_001, 2_000_001, 20_000_000, 2_459_000]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for start in [*starts, *rng.integers(0, 2.2e9, 100)]:
            for step in 1, 60, 3600, 86400:
                for unit in 1, 1000:
                    warn_of_digits(unit * (start + step * np.arange(12.0)), "t")
