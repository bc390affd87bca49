"""The input suite, part one: containers, types, units and broken cells."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import DataConversionWarning, NotFittedError
from sklearn.utils.validation import check_is_fitted
from threadpoolctl import threadpool_info, threadpool_limits

from tests.estimators import (
    answer_of,
    each_estimator,
    each_estimator_with_sites_or_none,
    each_regressor,
)
from tests.support import field

X, y = field(90)
TARGETS = np.random.default_rng(1).uniform(size=(20, 2))
NAMES = ["east", "north"]


def frame(values, names=NAMES):
    return pd.DataFrame(values, columns=names[-values.shape[1] :])


def read_only(values):
    values = values.copy()
    values.flags.writeable = False
    return values


def as_pandas(values, dtype="float64"):
    index = np.random.default_rng(values.ndim).permutation(len(values))
    table = frame(values) if values.ndim == 2 else pd.Series(values)
    return table.astype(dtype).set_axis(index)


def as_polars(values):
    return (
        pl.DataFrame(values, NAMES[-values.shape[1] :], orient="row")
        if values.ndim == 2
        else pl.Series(values)
    )


FORMS = {
    "integers": lambda values: values.astype(int),
    "int16": lambda values: values.astype(np.int16),
    "float32": lambda values: values.astype(np.float32),
    "read-only": read_only,
    "fortran": np.asfortranarray,
    "lists": np.ndarray.tolist,
    "objects": lambda values: values.astype(object),
    "shuffled index": as_pandas,
    "nullable floats": lambda values: as_pandas(values, "Float64"),
    "nullable integers": lambda values: as_pandas(values, "Int64"),
    "polars": as_polars,
}


def in_whole_numbers(subject):
    data = subject.suited(*(1000 * values for values in (X, y, TARGETS)))
    return list(map(np.round, data))


@cache
def float64_answer(subject):
    answer = subject.answer(*in_whole_numbers(subject), **subject.for_units(1000))
    return read_only(answer)


@each_estimator_with_sites_or_none()
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_float64_answer(subject, form):
    data = map(FORMS[form], in_whole_numbers(subject))
    answer = subject.answer(*data, **subject.for_units(1000))
    assert_allclose(answer, float64_answer(subject), 1e-12)


@cache
def plain_answer(subject):
    return read_only(subject.answer(*subject.suited(X, y, TARGETS)))


@each_estimator_with_sites_or_none()
@pytest.mark.parametrize("column", [np.vstack, pd.DataFrame])
def test_y_as_one_column(subject, column):
    rows, values, targets = subject.suited(X, y, TARGETS)
    with pytest.warns(DataConversionWarning):
        answer = subject.answer(rows, column(values), targets)
    assert_array_equal(answer, plain_answer(subject))


@cache
def answer_in_plain_units(subject, trend):
    return read_only(subject.answer(*field(150, seed=2), TARGETS, trend=trend))


@each_estimator("trend")
@pytest.mark.parametrize("trend", ["constant", "quadratic"])
@pytest.mark.parametrize(
    ("x_unit", "x_zero", "y_unit", "y_zero"),
    [
        (1e6, 5e6, 1, 0),
        (100, 7e6, 1, 0),
        (1e-6, 0, 1, 0),
        (1, 0, 1e9, 0),
        (1, 0, 1e-9, 0),
        (1, 0, 1, 1e9),
    ],
)
def test_units_change_nothing(subject, trend, x_unit, x_zero, y_unit, y_zero):
    X, y = field(150, seed=2)
    moved = x_zero + x_unit * X, y_zero + y_unit * y, x_zero + x_unit * TARGETS
    answer = subject.answer(*moved, trend=trend, **subject.for_units(x_unit))
    answer = (answer - [[y_zero], [0]]) / y_unit
    assert_allclose(answer, answer_in_plain_units(subject, trend), atol=1e-5)


@each_estimator()
@pytest.mark.filterwarnings("ignore:The fit is not stationary")
def test_units_do_not_break_ties_on_a_grid(subject):
    grid = np.indices((13, 13)).reshape(2, -1).T.astype(float)
    values = np.sin(grid[:, 0] / 2) + np.cos(grid[:, 1] / 3) + 0.3 * field(169)[1]
    targets = grid[::7] + 0.5
    data = 0.1 * grid + 31.7, values, 0.1 * targets + 31.7
    moved = subject.answer(*data, **subject.for_units(2))
    expected = subject.answer(grid, values, targets, **subject.for_units(20))
    assert_allclose(moved, expected, atol=1e-5)


@each_estimator("coords")
def test_coords_by_name_or_position(subject):
    extra = np.random.default_rng(0).normal(size=len(X))
    plain = np.column_stack([X, extra])
    mixed = frame(plain, [*NAMES, "extra"])[["extra", *NAMES]]
    expected = subject.answer(plain, y, plain[:9])
    assert_allclose(subject.answer(mixed, y, mixed[:9], coords=NAMES), expected)
    assert_allclose(subject.answer(mixed, y, mixed[:9], coords=(1, -1)), expected)


@each_estimator("coords")
@pytest.mark.parametrize(
    ("coords", "message"),
    [
        (["east", "up"], "names 'up'"),
        ([0, 5], "holds 5"),
        ([0, "east"], "twice"),
        ([], "one to three"),
    ],
)
def test_wrong_coords(subject, coords, message):
    with pytest.raises(ValueError, match=message):
        subject.make(coords=coords).fit(frame(X), y)


@each_regressor()
@pytest.mark.parametrize("table", [frame, as_polars])
def test_columns_in_another_order(subject, table):
    fitted = subject.make().fit(table(X), y)
    with pytest.raises(ValueError, match="feature names should match"):
        fitted.predict(table(TARGETS)[NAMES[::-1]])


BROKEN = [
    ("0,25", "'0,25'"),
    ("<0.2", "'<0.2'"),
    (np.nan, "NaN"),
    (np.inf, "infinity"),
    (None, "NaN"),
    (pd.NA, "<NA>"),
]


def with_cell(values, cell):
    broken = values.astype(object)
    broken.reshape(len(values), -1)[[7, 12], -1] = cell
    return broken


@each_estimator_with_sites_or_none()
@pytest.mark.parametrize(("cell", "shown"), BROKEN)
def test_a_broken_cell_is_named(subject, cell, shown):
    rows, values, _ = subject.suited(X, y, TARGETS)
    broken, last = with_cell(rows, cell), rows.shape[1] - 1
    if cell is pd.NA:  # In a frame or among labels, it is a gap like any other.
        shown = "(<NA>|NaN)"
    with pytest.raises(ValueError, match=f"'north' of X .*{shown}.* row 7"):
        subject.make().fit(frame(broken), values)
    with pytest.raises(ValueError, match=f"Column {last} of X .*{shown}.* row 7"):
        subject.make().fit(broken, values)
    if shown != "NaN" or not subject.allows_gaps:
        named = f"label {cell!r} in y" if subject.takes_labels else f"^y .*{shown}"
        with pytest.raises(ValueError, match=f"{named}.* row 7"):
            subject.make().fit(rows, with_cell(values, cell))


@each_regressor()
def test_a_broken_target_is_named(subject):
    with pytest.raises(ValueError, match=r"Column 1 .*NaN.* row 7"):
        subject.make().fit(X, y).predict(with_cell(TARGETS, np.nan))


@each_estimator()
def test_other_ways_to_break_a_column(subject):
    text = pl.DataFrame({"east": X[:, 0], "north": ["0.5"] * 89 + ["n.d."]})
    with pytest.raises(ValueError, match=r"'north'.*'n\.d\.' at row 89"):
        subject.make().fit(text, y)
    with pytest.raises(ValueError, match=r"NaN, first at row 3\b"):
        subject.make().fit(np.ma.masked_equal(X, X[3, 0]), y)
    nullable = frame(X).astype("Float64").set_axis(np.arange(90) + 100).shift(-1)
    with pytest.raises(ValueError, match=r"row 89 \(index 189\)"):
        subject.make().fit(nullable, y)


@each_estimator(timeless=True, covariates=True)
def test_dates_are_no_covariate(subject):
    days = np.arange(90).astype("datetime64[D]")
    for dated in (frame(X).assign(day=days), as_polars(X).with_columns(day=days)):
        with pytest.raises(ValueError, match="'day' of X must be numeric"):
            subject.make().fit(dated, y)


@each_estimator_with_sites_or_none()
def test_a_failed_fit_changes_nothing(subject):
    rows, values, targets = subject.suited(X, y, TARGETS)
    estimator = subject.make()
    with pytest.raises(ValueError, match=r"inf.* row 7"):
        estimator.fit(rows, with_cell(values, np.inf))
    with pytest.raises(NotFittedError):
        check_is_fitted(estimator)
    before = answer_of(estimator.fit(rows, values), targets)
    with pytest.raises(ValueError, match="1 sample"):
        estimator.fit(np.ones((1, 1 if subject.takes_labels else 3)), [1.0])
    assert_array_equal(answer_of(estimator, targets), before)


@each_estimator_with_sites_or_none()
def test_the_callers_arrays_are_neither_changed_nor_kept(subject):
    rows, values, targets = subject.suited(X, y, TARGETS)
    mine = rows.copy(), values.copy(), targets.copy()
    fitted = subject.make().fit(*mine[:2])
    before = answer_of(fitted, mine[2])
    for array, original in zip(mine, (rows, values, targets), strict=True):
        assert_array_equal(array, original)
        array[:] = 0
    assert_array_equal(answer_of(copy.deepcopy(fitted), targets), before)


@each_estimator_with_sites_or_none()
def test_copies_give_identical_results(subject, tmp_path):
    rows, values, targets = subject.suited(X, y, TARGETS)
    fitted = subject.make().fit(rows, values)
    expected = answer_of(fitted, targets)
    joblib.dump(fitted, tmp_path / "model")
    copies = [
        clone(fitted).fit(rows, values),
        pickle.loads(pickle.dumps(fitted)),
        joblib.load(tmp_path / "model"),
        joblib.load(tmp_path / "model", mmap_mode="r"),
    ]
    for other in copies:
        assert_array_equal(answer_of(other, targets), expected)


@each_estimator_with_sites_or_none()
def test_processes_and_threads_give_identical_results(subject):
    rows, values, targets = subject.suited(X, y, TARGETS)
    fitted = subject.make().fit(rows, values)
    with threadpool_limits(2), ThreadPoolExecutor(4) as pool:
        threads_before = threadpool_info()
        answers = list(pool.map(answer_of, [fitted] * 16, [targets] * 16))
        assert threadpool_info() == threads_before
    job = joblib.delayed(answer_of)(fitted, targets)
    for answer in answers + joblib.Parallel(2)([job, job]):
        assert_array_equal(answer, answer_of(fitted, targets))
