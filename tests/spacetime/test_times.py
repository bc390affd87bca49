"""Spellings of time, and stations or values that would bend a fit."""

import datetime

import cftime
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skspatial_models import HalfSpectralGP
from skspatial_models.datasets import make_space_time_field
from skspatial_models.exceptions import CoordinateWarning, OutlierWarning
from skspatial_models.model_selection import ForwardTimeSplit
from skspatial_models.spacetime import space_time_variogram

NUMBERS, Y = make_space_time_field(5, 16, random_state=0)
TABLE = pd.DataFrame(NUMBERS, columns=["x", "y", "t"])
DAYS = pd.Timestamp("2021-01-20") + pd.to_timedelta(TABLE.t, unit="D")


def fitted(X, y=Y):
    return HalfSpectralGP("separable_exponential").fit(X, y)


def dated(times):
    return TABLE.assign(t=times)


def in_calendar(kind):
    return dated([kind(day.year, day.month, day.day) for day in DAYS])


SPELLINGS = {
    "iso date": dated(DAYS.dt.strftime("%Y-%m-%d")),
    "iso with a zone": dated(DAYS.dt.strftime("%Y-%m-%dT05:30:00+05:30")),
    "iso as a category": dated(DAYS.dt.strftime("%Y-%m-%d").astype("category")),
    "period": dated(DAYS.dt.to_period("D")),
    "cftime": in_calendar(cftime.DatetimeNoLeap),
    "arrow dtype": dated(DAYS.astype("timestamp[s][pyarrow]")),
    "arrow table": pa.table({**dated(DAYS.dt.date)}),
    "polars date": pl.from_pandas(dated(DAYS)).cast({"t": pl.Date}),
    "polars zoned": pl.from_pandas(dated(DAYS.dt.tz_localize("Asia/Tokyo"))),
    "polars text": pl.from_pandas(dated(DAYS.astype(str))),
}
EXPECTED = fitted(TABLE).predict(TABLE + np.array([0.1, 0, 0]))


@pytest.mark.parametrize("X", SPELLINGS.values(), ids=SPELLINGS)
def test_every_spelling_of_time_gives_the_same_answer(X):
    model = fitted(X)
    assert_allclose(model.loo_predict(), fitted(TABLE).loo_predict(), rtol=1e-6)
    assert "days" in model.summary()
    for found, expected in zip(
        *map(ForwardTimeSplit(2).split, (X, TABLE)), strict=True
    ):
        assert_array_equal(found[1], expected[1])
    found, expected = (space_time_variogram(table, Y) for table in (X, TABLE))
    assert_allclose(found.semivariance, expected.semivariance)


@pytest.mark.parametrize("name", ["iso date", "period"])
def test_the_spelling_may_change_after_fit(name):
    targets = SPELLINGS[name].assign(x=TABLE.x + 0.1)
    assert_allclose(fitted(dated(DAYS)).predict(targets), EXPECTED, rtol=1e-6)


@pytest.mark.parametrize("pattern", ["%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d-%b-%Y"])
def test_other_date_text_is_refused(pattern):
    with pytest.raises(ValueError, match="order of day and month is unknown"):
        fitted(dated(DAYS.dt.strftime(pattern)))


def test_naive_times_after_zoned_ones_are_utc_with_a_warning():
    zone = datetime.timezone(datetime.timedelta(hours=10))
    model = fitted(dated(DAYS.dt.tz_localize("UTC").dt.tz_convert(zone)))
    with pytest.warns(CoordinateWarning, match="Naive times are read as UTC"):
        found = model.predict(dated(DAYS).assign(x=TABLE.x + 0.1))
    assert_allclose(found, EXPECTED, rtol=1e-6)


def test_numbers_or_another_calendar_after_dates_are_refused():
    model = fitted(dated(DAYS))
    with pytest.raises(ValueError, match="dates"):
        model.predict(TABLE)
    with pytest.raises(ValueError, match="noleap calendar"):
        model.predict(SPELLINGS["cftime"])


@pytest.mark.parametrize("start", ["2024-03-22", "2024-10-18"])
def test_local_days_are_whole_across_a_change_of_clock(start):
    local = pd.date_range(start, periods=17, tz="Europe/Paris")[TABLE.t.astype(int)]
    for n_splits in range(2, 5):
        splitter = ForwardTimeSplit(n_splits, gap=2)
        for pair in zip(*map(splitter.split, (dated(local), TABLE)), strict=True):
            assert_array_equal(*map(np.concatenate, pair))


def test_a_misplaced_station_and_a_gross_value_are_kept_from_the_estimate():
    X, y = make_space_time_field(22, 10, random_state=0)
    lost, typed = X[:, 0] == X[0, 0], np.arange(len(y)) == 30
    with pytest.warns(OutlierWarning, match="coordinates in rows 0, "):
        found = fitted(X - np.outer(lost, [1e4, 0, 0]), y)
    assert repr(found.model_) == repr(fitted(X[~lost], y[~lost]).model_)
    with pytest.warns(OutlierWarning, match="gross error in row 30:"):
        found = fitted(X, y + 100 * typed)
    assert repr(found.model_) == repr(fitted(X[~typed], y[~typed]).model_)
    assert len(found.loo_predict()) == len(y)
