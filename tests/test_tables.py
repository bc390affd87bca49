"""Tables as they come: gaps in covariates, sparse matrices and several targets."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.multioutput import MultiOutputRegressor

from skspatial_models import HalfSpectralGP, KrigingRegressor, SpatialEnsembleRegressor
from skspatial_models.covariance import Exponential
from skspatial_models.datasets import make_space_time_field
from skspatial_models.exceptions import DegenerateDataWarning, OutlierWarning
from tests.estimators import answer_of, each_estimator, each_regressor
from tests.support import field

SITES, FIELD = field(90)
RNG = np.random.default_rng(0)
SLOPE, IS_GAP = RNG.normal(size=90), np.arange(90) % 5 == 0
y = FIELD + np.where(IS_GAP, 1.0, SLOPE)
GAPPY = np.column_stack([SITES, np.where(IS_GAP, np.nan, SLOPE)])
GIVEN = {"covariance": Exponential(1, 0.3), "nugget": 0.05}


def by_hand(table):
    return np.column_stack(
        [np.nan_to_num(table, nan=np.nanmean(table[:, -1])), np.isnan(table[:, -1])]
    )


@each_estimator("coords", "screen", timeless=True)
def test_a_gap_gets_the_mean_and_an_indicator(subject):
    model = pickle.loads(pickle.dumps(subject.make(**subject.drift(2)).fit(GAPPY, y)))
    filled = by_hand(GAPPY)
    expected = subject.answer(filled, y, filled[:10], **subject.drift(2, 3))
    assert_allclose(answer_of(model, GAPPY[:10]), expected, rtol=1e-5)


def test_a_record_in_time_takes_gaps_too():
    X, values = make_space_time_field(6, 15, random_state=0)
    values += y - FIELD
    X, model = (
        np.column_stack([X, GAPPY[:, 2]]),
        HalfSpectralGP("separable_exponential"),
    )
    expected = model.fit(by_hand(X), values).predict(by_hand(X))
    assert_allclose(model.fit(X, values).predict(X), expected, rtol=1e-6)


@pytest.mark.parametrize("form", ["text", "category", "polars", "objects"])
def test_a_gap_in_a_factor_is_a_level(form):
    use = np.where(IS_GAP, None, np.where(SLOPE > 0, "wood", "field"))
    table = pd.DataFrame(SITES, columns=["x", "y"]).assign(use=use)
    model = KrigingRegressor(**GIVEN)
    expected = model.fit(table.fillna("zzz"), y).trend_coef_
    table = {
        "text": table,
        "category": table.astype({"use": "category"}),
        "polars": pl.DataFrame(
            {"x": SITES[:, 0], "y": SITES[:, 1], "use": use.tolist()}
        ),
        "objects": table.fillna(np.nan).to_numpy(),
    }[form]
    assert_allclose(model.fit(table, y).trend_coef_, expected)
    assert "=missing" in model.summary()


def test_a_new_gap_gets_the_mean_with_a_warning():
    model = KrigingRegressor(**GIVEN).fit(np.column_stack([SITES, SLOPE]), y)
    with pytest.warns(DegenerateDataWarning, match="Column 2 of X has gaps"):
        found = model.predict([[0.5, 0.5, np.nan]])
    assert_allclose(found, model.predict([[0.5, 0.5, SLOPE.mean()]]))


def test_a_sparse_table_gives_the_dense_answer():
    table = np.column_stack([SITES, np.eye(3)[np.arange(90) % 3, 1:]])
    for model in KrigingRegressor(), SpatialEnsembleRegressor(random_state=0):
        expected = model.fit(table, FIELD).predict(table[:5])
        model.fit(sparse.csr_matrix(table), FIELD)
        assert_allclose(model.predict(sparse.coo_array(table[:5])), expected)


def test_a_fit_gives_one_warning_of_a_class_with_all_its_columns():
    table = pd.DataFrame(
        np.c_[SITES, np.sin(np.outer(SLOPE, [5, 9, 14]))], columns=[*"xyabc"]
    )
    table.loc[3, "a"] = table.loc[4, "b"] = table.loc[5, "c"] = -9999
    with pytest.warns(OutlierWarning, match="(?s)'a'.*'b'.*'c'") as said:
        KrigingRegressor().fit(table, FIELD)
    assert len(said) == 1
    assert said[0].filename == __file__


@each_regressor()
def test_several_targets_are_refused_with_the_remedy(subject):
    with pytest.raises(ValueError, match="MultiOutputRegressor"):
        subject.make().fit(SITES, np.column_stack([y, FIELD]))


def test_that_remedy_works_with_gaps():
    model = MultiOutputRegressor(KrigingRegressor(**GIVEN)).fit(GAPPY, np.c_[y, -y])
    expected = KrigingRegressor(**GIVEN).fit(GAPPY, y).predict(GAPPY)
    assert_allclose(model.predict(GAPPY), np.c_[expected, -expected])


@pytest.mark.parametrize("dtype", [object, "Float64"])
def test_the_marker_of_pandas_is_a_gap(dtype):
    table = pd.DataFrame(GAPPY, columns=[*"xyc"])
    expected = KrigingRegressor(**GIVEN).fit(table, y).predict(table)
    table["c"] = pd.array(np.where(IS_GAP, pd.NA, SLOPE), dtype)
    assert_allclose(KrigingRegressor(**GIVEN).fit(table, y).predict(table), expected)
