"""Awkward input that only several variables can bring."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import UndefinedMetricWarning

from skspatial_models import CoKrigingRegressor, KrigingRegressor
from skspatial_models.covariance import Exponential
from skspatial_models.exceptions import MisspecificationWarning
from tests.cokriging.support import NUGGET, SILLS, as_X_y, given, simulate
from tests.support import waves

SITES, TABLE = simulate(90, missing=0.2)
X, y = as_X_y(SITES, TABLE)
TARGETS = as_X_y(*simulate(10, seed=1))[0]
NAMES = ["east", "north", "lead", "zinc"]
METHODS = pytest.mark.parametrize("method", ["reml", "wls"])


def answer(X, y, targets, **params):
    return np.array(CoKrigingRegressor(**params).fit(X, y).predict(targets, True))


@METHODS
def test_units_and_row_order_change_nothing(method):
    units, zeros = np.array([1e5, 1e5, 1e6, 1e-9]), np.array([5e6, 0, 1e9, 0])
    order = np.random.default_rng(0).permutation(90)
    moved = answer(
        (X * units + zeros)[order],
        1e-6 * y[order],
        TARGETS * units + zeros,
        method=method,
    )
    assert_allclose(1e6 * moved, answer(X, y, TARGETS, method=method), atol=1e-4)


def test_frames_with_their_own_missing_markers():
    expected = given().fit(X, y).predict(TARGETS)
    for convert in (
        lambda rows: pd.DataFrame(rows, columns=NAMES).astype("Float64"),
        lambda rows: pl.DataFrame(rows, NAMES).fill_nan(None),
    ):
        table, targets = (
            convert(rows)[["lead", "east", "zinc", "north"]] for rows in (X, TARGETS)
        )
        fitted = given(coords=["east", "north"]).fit(
            table, pd.Series(y, dtype="Float64")
        )
        assert_allclose(fitted.predict(targets), expected)
        assert_array_equal(
            pickle.loads(pickle.dumps(fitted)).predict(targets), fitted.predict(targets)
        )


@METHODS
@pytest.mark.parametrize("params", [{}, {"n_neighbors": 8}])
def test_perfectly_correlated_variables(method, params):
    sites, table = simulate(100, missing=0)
    truth = table[:, 0]
    rows = np.column_stack([sites, 5 - 3 * truth, 2 * truth])
    model = CoKrigingRegressor(method=method, **params)
    mean, std = model.fit(
        rows[:90], np.where(np.arange(90) < 60, truth[:90], np.nan)
    ).predict(rows[60:], True)
    assert np.all(np.isfinite(std))
    assert np.sqrt(np.mean((mean - truth[60:]) ** 2)) < (
        0.01 if method == "reml" else 0.25
    )
    assert np.all(np.isfinite(model.sample_y(rows[90:], 2, random_state=0)))


def test_a_singular_given_model_predicts_with_a_jitter():
    sites, table = simulate(50, missing=0)
    rows = np.column_stack([sites, 2 * table[:, 0]])
    model = CoKrigingRegressor(Exponential(1, 0.3), sills=[[1, 2], [2, 4]], nugget=0)
    with pytest.warns(UserWarning, match="jitter"):
        model.fit(rows[:40], table[:40, 0])
    assert_allclose(model.predict(rows[40:]), table[40:, 0], atol=1e-4)


@pytest.mark.parametrize(
    ("value", "message"), [(7.0, "is constant"), (np.nan, "has values at 0 site")]
)
def test_a_secondary_that_says_nothing(value, message):
    dull = pd.DataFrame(X, columns=NAMES).assign(zinc=value)
    with pytest.warns(UserWarning, match=f"'zinc' of X {message}"):
        found = answer(dull, y, pd.DataFrame(TARGETS, columns=NAMES))
    assert_allclose(found, answer(X[:, :3], y, TARGETS[:, :3]), atol=1e-6)


def test_constant_y_among_varying_secondaries():
    with pytest.warns(UserWarning, match="y is constant"):
        assert_allclose(answer(X, 0 * y + 3, TARGETS), [[3] * 10, [0] * 10], atol=1e-12)


def test_no_spatial_structure_is_a_regression():
    rng = np.random.default_rng(0)
    rows = np.column_stack([rng.uniform(size=(300, 2)), rng.normal(size=300)])
    values = 2 * rows[:, 2] + rng.normal(size=300)
    with pytest.warns(UserWarning, match="pure nugget"):
        mean, std = answer(rows, values, [[0.5, 0.5, 1.0]])
    assert mean[0] == pytest.approx(
        np.polyval(np.polyfit(rows[:, 2], values, 1), 1), 1e-3
    )
    assert std[0] == pytest.approx(1, abs=0.1)


def test_an_unrelated_secondary_leaves_plain_kriging():
    rows = np.column_stack([SITES, np.random.default_rng(0).normal(size=90)])
    known = ~np.isnan(y)
    plain = KrigingRegressor().fit(SITES[known], y[known]).predict(TARGETS[:, :2], True)
    assert_allclose(answer(rows, y, TARGETS[:, :3]), plain, atol=1e-6)


def test_repeats_are_averaged_for_each_variable():
    more = (
        np.vstack([X, X[:20] + np.array([0, 0, 0.4, np.nan])]),
        np.append(y, y[:20] + 0.2),
    )
    with pytest.warns(UserWarning, match="averaged"):
        fitted = given(nugget=0).fit(*more)
    repeated = np.arange(90) < 20
    averaged = given(nugget=0).fit(
        X + np.outer(repeated, [0, 0, 0.2, 0]), y + 0.1 * repeated
    )
    assert_allclose(fitted.predict(TARGETS, True), averaged.predict(TARGETS, True))
    found = fitted.kriging_weights(TARGETS[:1])
    total = np.nansum(found.weights * np.column_stack([more[1], more[0][:, 2:]]))
    total += np.nansum(found.target_weights[1:] * TARGETS[0, 2:])
    assert total == pytest.approx(fitted.predict(TARGETS[:1])[0])


def test_equal_means_warns_when_they_plainly_differ():
    given(kind="equal_means").fit(X, y)
    for model in (given(kind="equal_means"), CoKrigingRegressor(kind="equal_means")):
        with pytest.warns(UserWarning, match="plainly"):
            model.fit(X + np.array([0, 0, 20, 0]), y)


def test_a_variable_with_nobody_in_the_radius():
    far = [[9, 9, np.nan, np.nan], [9, 9, 1.0, np.nan]]
    assert_allclose(
        given(max_distance=0.1).fit(X, y).predict(far, True),
        given().fit(X, y).predict(far, True),
    )


def test_cells_are_named():
    table = pd.DataFrame(X, columns=NAMES)
    with pytest.raises(ValueError, match=r"'zinc' of X contains infinity"):
        given().fit(table.assign(zinc=np.inf), y)
    with pytest.raises(ValueError, match=r"'zinc' of X is -.*transform_offset"):
        given(transform=[None, None, "log"]).fit(table, y)
    fitted = given(transform=[None, None, "log"]).fit(
        table.assign(zinc=np.exp(X[:, 3])), y
    )
    with pytest.raises(ValueError, match=r"'zinc' of X is -.*transform_offset"):
        fitted.predict(table)
    with pytest.raises(ValueError, match=r"Got 2 samples.*values in y"):
        CoKrigingRegressor().fit(table, [1, 2] + [np.nan] * 88)


@pytest.mark.long
def test_a_noise_free_secondary_is_not_read_to_its_last_digits():
    for seed in range(4):
        rng = np.random.default_rng(seed)
        sites, waves = rng.uniform(size=(300, 2)), 5 * rng.normal(size=(2, 200))
        height = np.cos(sites @ waves + rng.uniform(0, 6.3, 200)).sum(axis=1) / 10
        values = height + 0.3 * rng.normal(size=300)
        fitted = CoKrigingRegressor().fit(
            np.column_stack([sites, height])[:100], values[:100]
        )
        rounded = np.column_stack([sites, height.round(1)])[100:]
        assert np.std(fitted.predict(rounded) - values[100:]) < 0.4


@pytest.mark.filterwarnings("ignore:.*pure nugget")
@pytest.mark.long
def test_constant_variables_do_not_pin_the_mean():
    simple = answer(X, 0 * y + 2, TARGETS, kind="simple", means=[0, 0, 0])
    assert_allclose(simple[0], 2, atol=0.1)
    rows, far = np.column_stack([X, np.full(90, 5)]), [[9, 9, np.nan, np.nan, 5]]
    with pytest.warns(UserWarning, match="is constant"):
        found = answer(rows, y, far, kind="equal_means")
    assert_allclose(found, answer(X, y, [far[0][:4]], kind="equal_means"))


def test_a_fold_without_y_does_not_spoil_a_search():
    fitted = given().fit(X, y)
    with pytest.warns(UndefinedMetricWarning, match="Shuffle"):
        assert fitted.score(X, np.nan * y) == 0


INDEFINITE = [[1, 2, 0], [2, 1, 0], [0, 0, 1]]


@pytest.mark.parametrize(
    ("params", "message"),
    [
        (
            {"sills": [SILLS[0], INDEFINITE]},
            r"sills\[1\] is not positive semi-definite",
        ),
        ({"nugget": INDEFINITE}, "nugget is not positive semi-definite"),
        ({"nugget": np.diag([1e12, -1e-12, 1])}, "nugget is not positive"),
        ({"nugget": np.tril(NUGGET)}, "nugget is not symmetric"),
        ({"nugget": 0.1}, "nugget must be a finite 3 by 3"),
        ({"nugget": np.eye(2)}, "nugget must be a finite 3 by 3"),
        ({"sills": SILLS[0]}, "1 matrices for 2"),
        ({"covariance": "auto"}, "sills needs a covariance"),
        ({"covariance": Exponential(2), "sills": None}, "give it in sills"),
        ({"covariance": "linear", "sills": None}, "unbounded"),
        ({"kind": "simple"}, "means must list"),
        (
            {"kind": "simple", "means": [0, 0, 0], "trend": "linear"},
            "trend has no effect",
        ),
        ({"means": [0, 0, 0]}, "means has no effect"),
        ({"n_lags": 9}, "n_lags has no effect"),
        ({"kind": "equal_means", "transform": "yeojohnson"}, "one scale"),
        ({"kind": "universal"}, "kind must be"),
        ({"transform": ["log"]}, "transform must list"),
        ({"transform_offset": [0, 1, 0]}, "transform_offset has no effect"),
        ({"covariates": 0}, "names a coordinate"),
    ],
)
def test_refusals(params, message):
    with pytest.raises(ValueError, match=message):
        given(**params).fit(X, y)


def test_least_squares_leaves_a_nugget_for_the_differences_at_repeated_sites():
    rng = np.random.default_rng(0)
    sites, truth, _ = waves(70)
    sites, truth = np.tile(sites, (2, 1)), np.tile(truth, 2)
    y, other = truth + rng.normal(0, 0.05, (2, 140))
    model = CoKrigingRegressor("spherical", method="ols")
    model.fit(np.column_stack([sites, other]), y)
    assert np.linalg.eigvalsh(model.nugget_)[0] > 0.6 * 0.05**2


def test_labels_in_y_are_pointed_to_the_classifiers():
    is_high = y > np.nanmedian(y)
    with pytest.raises(ValueError, match="For classes, use KrigingClassifier"):
        given().fit(X, np.where(is_high, "high", "low"))
    flags = np.where(np.isnan(y), np.nan, is_high.astype(object))
    with pytest.warns(MisspecificationWarning, match="y holds labels"):
        given().fit(X, flags)
