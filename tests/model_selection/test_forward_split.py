import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.model_selection import TimeSeriesSplit

from skspatial_models import HalfSpectralGP
from skspatial_models.datasets import make_space_time_field
from skspatial_models.model_selection import ForwardTimeSplit, cvmspe

HOURS = np.random.default_rng(0).permutation(np.repeat(np.arange(60), 2))
STAMPS = pd.Timestamp("2021-03-27") + pd.to_timedelta(HOURS, "h")  # Into summer time.


def folds(cv, X):
    return [(list(train), list(test)) for train, test in cv.split(X)]


def column(values):
    return np.array(values)[:, None]


@pytest.mark.parametrize(("period", "gap"), [(None, 0), (None, 2), (3, 1), (1, 0)])
def test_one_row_at_each_time_is_scikit_learns_split(period, gap):
    X = column(range(24))
    expected = folds(TimeSeriesSplit(3, test_size=period, gap=gap), X)
    assert folds(ForwardTimeSplit(3, period=period, gap=gap), X) == expected


@given(
    st.lists(st.integers(0, 40), min_size=8, max_size=40),
    st.integers(1, 3),
    st.integers(1, 8),
    st.integers(0, 4),
    st.sampled_from([1, 0.1, 1 / 24, 1e9]),
)
def test_periods_of_a_given_length(times, n_splits, period, gap, unit):
    t, expected, end = np.array(times), [], 99
    while len(expected) < n_splits and (t < end).any():
        test = (t < end) & (t > t[t < end].max() - period)
        end = t[test].min()
        expected.insert(
            0, (list(np.flatnonzero(t < end - gap)), list(np.flatnonzero(test)))
        )
    cv = ForwardTimeSplit(n_splits, period=period * unit, gap=gap * unit)
    if expected[0][0]:
        assert folds(cv, column((t + 19_000) * unit)) == expected
    else:
        with pytest.raises(ValueError, match=r"no training rows|distinct times"):
            next(cv.split(column(t * unit)))


@given(st.lists(st.integers(1, 30), min_size=5, max_size=30), st.integers(1, 4))
def test_default_periods_are_whole_in_order_and_balanced(counts, n_splits):
    t = np.repeat(np.arange(len(counts)) ** 2, counts)[::-1]
    found = folds(ForwardTimeSplit(n_splits), column(t))
    after = [train for train, _ in found[1:]] + [list(range(len(t)))]
    for (train, test), following in zip(found, after, strict=True):
        assert t[train].max() < t[test].min()
        assert sorted(train + test) == following
        assert abs(len(test) - len(t) / (n_splits + 1)) <= max(counts)


@pytest.mark.parametrize(
    "times",
    [
        STAMPS,
        STAMPS.tz_localize("UTC").tz_convert("Europe/Dublin"),
        STAMPS - STAMPS[0],
        HOURS / 24,
    ],
    ids=["naive", "zoned", "durations", "numbers"],
)
def test_every_form_of_time(times):
    expected = folds(ForwardTimeSplit(3, period=12, gap=5), column(HOURS))
    spans = {"period": np.timedelta64(12, "h"), "gap": pd.Timedelta("5h")}
    cells = [c.to_pytimedelta() if isinstance(c, pd.Timedelta) else c for c in times]
    frame = pd.DataFrame({"name": "a", "x": np.nan, "when": times, "on": STAMPS[0]})
    tables = [frame, pl.DataFrame({"when": cells}), frame.to_numpy().tolist()]
    for X in [*tables, column(times)]:
        assert folds(ForwardTimeSplit(3, **spans), X) == expected
    assert (
        folds(ForwardTimeSplit(3, time="when", **spans), frame.iloc[:, ::-1])
        == expected
    )


def test_dates_and_times_that_differ_by_rounding():
    expected = folds(ForwardTimeSplit(4, gap=2), column(HOURS))
    X = [[datetime.date(2020, 1, 1) + datetime.timedelta(int(n)), 0, 0] for n in HOURS]
    cv = ForwardTimeSplit(4, gap=datetime.timedelta(2), coords=[1, 2])
    assert folds(cv, X) == expected
    rounded = np.where(np.arange(120) % 2, HOURS * 0.1, HOURS / 10)
    assert len(set(rounded)) > 60
    assert folds(ForwardTimeSplit(4, gap=0.2), column(rounded)) == expected


def test_refusals():
    frame = pd.DataFrame({"when": STAMPS, "x": HOURS, "y": HOURS})
    with pytest.raises(ValueError, match="pass time='when'"):
        folds(ForwardTimeSplit(), frame)
    frame.loc[3, "when"] = pd.NaT
    with pytest.raises(ValueError, match="'when' of X contains NaN, first at row 3"):
        folds(ForwardTimeSplit(time=0), frame)
    with pytest.raises(ValueError, match="coords has no effect"):
        ForwardTimeSplit(time=2, coords=[0, 1])
    with pytest.raises(ValueError, match="period must be"):
        ForwardTimeSplit(period="3D")


def test_a_space_time_model_is_judged_on_the_future():
    X, y = make_space_time_field(4, 12, random_state=0)
    model, last = HalfSpectralGP("separable_exponential"), X[:, 2] == X[:, 2].max()
    found = cvmspe(model, X, y, ForwardTimeSplit(1, period=1))
    errors = y[last] - model.fit(X[~last], y[~last]).predict(X[last])
    assert found == pytest.approx(np.mean(errors**2))
