"""The estimator among scikit-learn's tools, and awkward input."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MaxAbsScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from sklearn.utils.validation import check_non_negative

from skspatial_models import GompertzStressStrength
from skspatial_models._inputs.tables import read_table
from skspatial_models.datasets import load_carbon_fibres
from tests.reliability.plain import QUIET, draw

X, y = load_carbon_fibres(return_X_y=True)
X = np.round(1000 * X)
MODEL = GompertzStressStrength(2, 4, common_scale=False)
FITTED = clone(MODEL).fit(X, y)
FOLDS = StratifiedKFold(5, shuffle=True, random_state=0)

_NOT_MEASUREMENTS = (
    "The check's X has several columns or a zero, and its y is not two groups. "
    "It runs on AnyTable instead."
)
CANNOT_APPLY = dict.fromkeys(
    [
        "check_dict_unchanged",
        "check_dont_overwrite_parameters",
        "check_dtype_object",
        "check_estimators_dtypes",
        "check_estimators_fit_returns_self",
        "check_estimators_nan_inf",
        "check_estimators_overwrite_params",
        "check_estimators_pickle",
        "check_f_contiguous_array_estimator",
        "check_fit2d_1feature",
        "check_fit2d_1sample",
        "check_fit2d_predict1d",
        "check_fit_check_is_fitted",
        "check_fit_idempotent",
        "check_fit_score_takes_y",
        "check_methods_sample_order_invariance",
        "check_methods_subset_invariance",
        "check_n_features_in",
        "check_n_features_in_after_fitting",
        "check_pipeline_consistency",
        "check_positive_only_tag_during_fit",
        "check_readonly_memmap_input",
        "check_requires_y_none",
    ],
    _NOT_MEASUREMENTS,
)


class AnyTable(GompertzStressStrength):
    """Makes the checks' data into measurements, once they have been validated."""

    def _read_rows(self, X, reset=False, or_zero=False):
        table = read_table(self, X, reset=reset)
        check_non_negative(table, "AnyTable")
        return 1 + table.sum(axis=1), np.ones(len(table), dtype=bool)

    def fit(self, X, y):
        return super().fit(X, alternating(y))

    def score(self, X, y):
        return super().score(X, alternating(y))


def alternating(y):
    return None if y is None else np.arange(len(np.asarray(y))) % 2


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks(
    [GompertzStressStrength(), AnyTable(), AnyTable(2, 3, "bayes", common_scale=False)],
    expected_failed_checks=lambda model: (
        {} if type(model) is AnyTable else CANNOT_APPLY
    ),
)
def test_estimator_checks(estimator, check):
    check(estimator)


@QUIET
@pytest.mark.parametrize("stress_scale", [1, 3])
def test_a_grid_search_tells_the_models_apart(stress_scale):
    values = np.concatenate(
        draw((0.1, 0.1, 1, stress_scale), 200, np.random.default_rng(0))
    )
    grid = {"common_scale": [True, False], "method": ["mle", "lindley"]}
    search = GridSearchCV(GompertzStressStrength(), grid, cv=FOLDS, error_score="raise")
    search.fit(values[:, None], np.arange(400) < 200)
    assert search.best_params_["common_scale"] == (stress_scale == 1)


def test_the_score_is_the_mean_log_likelihood():
    assert FITTED.score(X, y) == pytest.approx(FITTED.log_likelihood_ / 132)
    train, test = next(FOLDS.split(X, y))
    fitted = clone(MODEL).fit(X[train], y[train])
    each = [
        getattr(fitted, f"{group}_distribution_").logpdf(x)
        for (x,), group in zip(X[test], y[test], strict=True)
    ]
    assert cross_val_score(MODEL, X, y, cv=FOLDS)[0] == pytest.approx(np.mean(each))
    assert np.isfinite(cross_val_score(MODEL, X, y)).all()  # Most folds have one group.


def test_in_a_pipeline():
    pipeline = make_pipeline(MaxAbsScaler(), clone(MODEL)).fit(X, y)
    assert pipeline[-1].reliability_ == pytest.approx(FITTED.reliability_)
    assert_allclose(pipeline.predict(X), FITTED.predict(X), atol=1e-9)


ORDER = np.random.default_rng(0).permutation(132)
FORMS = {
    "flat": (X[:, 0], y),
    "lists": (X[:, 0].tolist(), y.tolist()),
    "integers": (X.astype(np.int16), (y == "strength").astype(int)),
    "float32": (X.astype(np.float32), y == "strength"),
    "objects": (X.astype(object), y.astype(object)),
    "shuffled": (X[ORDER], y[ORDER]),
    "series": (pd.Series(X[:, 0], ORDER, "Float64"), pd.Series(y, dtype="category")),
    "frame": (
        pd.DataFrame(X, columns=["gpa"]),
        pd.Series(y == "strength", dtype="boolean"),
    ),
    "polars": (pl.DataFrame(X, ["gpa"]), pl.Series(y)),
    "polars series": (pl.Series("gpa", X[:, 0]), pl.Series(y == "strength")),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_answer(form):
    fitted = clone(MODEL).fit(*FORMS[form])
    assert fitted.reliability_ == FITTED.reliability_
    assert fitted.score(*FORMS[form]) == pytest.approx(FITTED.score(X, y))


def test_copies_refits_and_subsets_agree():
    mine = X.copy()
    fitted = clone(MODEL).fit(mine, y)
    assert_array_equal(mine, X)
    mine[:] = 1
    state = dict(vars(fitted))
    for other in (
        fitted,
        pickle.loads(pickle.dumps(fitted)),
        clone(fitted).fit(X, y).fit(X, y),
    ):
        assert_array_equal(other.predict(X[ORDER[:9]]), FITTED.predict(X)[ORDER[:9]])
        assert other.summary() == FITTED.summary()
    assert vars(fitted) == state
    assert fitted.get_params() == MODEL.get_params()
    assert fitted.n_features_in_ == 1


def test_the_summary():
    text = FITTED.summary()
    assert repr(text) == str(text)
    for part in (
        "separate scales",
        "2 out of 4",
        "0.3121",
        "p = 0.0037",
        "95% confidence",
    ):
        assert part in text


def changed(values, cell):
    values = values.astype(object)
    values[7] = cell
    return values


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ((changed(X, 0), y), "X must be positive, but is 0 at row 7"),
        ((changed(X, -2), y), "X must be positive, but is -2 at row 7"),
        ((changed(X, np.nan), y), "NaN, first at row 7"),
        ((changed(X, "<0.2"), y), "'<0.2' at row 7"),
        ((X, changed(y, "Strength")), "Unknown label 'Strength' in y at row 7"),
        ((X, changed(y, pd.NA)), "Unknown label <NA> in y at row 7"),
        ((X, np.arange(132)), "Unknown label 2"),
        ((X[:69], y[:69]), "Got 0 samples, but at least 2 are needed of stress"),
        ((X[68:], y[68:]), "Got 1 sample, but at least 2 are needed of strength"),
        ((np.minimum(X, 1900), y), "Every stress is 1900"),
        ((np.hstack([X, X]), y), "one column"),
        ((X, y[1:]), "132 rows but y has 131"),
        ((X, None), "requires y"),
    ],
)
def test_wrong_data_leave_the_estimator_as_it_was(data, message):
    fitted = clone(MODEL).fit(X, y)
    with pytest.raises(ValueError, match=message):
        fitted.fit(*data)
    assert fitted.summary() == FITTED.summary()


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"s": 3, "k": 2}, "s must be at most k"),
        ({"s": 0}, "s must be an integer"),
        ({"k": 2.5}, "k must be an integer"),
        ({"method": "mcmc"}, "method must be"),
        ({"common_scale": "no"}, "common_scale must be"),
        ({"prior": (1, 1)}, "prior has no effect"),
        ({"method": "bayes", "prior": 1}, "prior must be"),
        ({"method": "bayes", "prior": {"stress_scale": (1, 1)}}, "prior must be"),
        ({"method": "bayes", "prior": [(1, 1)] * 4}, "prior must be"),
        ({"method": "bayes", "prior": (0, 0)}, "shape in the prior of scale"),
        ({"method": "bayes", "prior": (1, -1)}, "rate in the prior"),
        ({"method": "bayes", "prior": {"scale": 2}}, "pair; got 2"),
    ],
)
def test_wrong_arguments(params, message):
    with pytest.raises(ValueError, match=message):
        GompertzStressStrength(**params).fit(X, y)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.reliability(5), "s must be at most k"),
        (lambda m: m.predict([-1]), "at least 0"),
        (lambda m: m.predict([[1, 2]]), "2 features"),
        (lambda m: m.reliability_interval(95), "coverage"),
        (lambda m: m.reliability_interval(kind="exact"), "kind must be"),
        (lambda m: m.reliability_interval(n_resamples=99), "n_resamples has no effect"),
        (lambda m: m.reliability_interval(kind="bootstrap", n_resamples=9), "least 39"),
        (lambda m: m.reliability_interval(0.9999, kind="credible"), "at most 0.999"),
        (lambda m: m.reliability(k=10**5), "k must be at most"),
        (lambda m: m.goodness_of_fit(0), "n_resamples"),
    ],
)
def test_wrong_calls(call, message):
    with pytest.raises(ValueError, match=message):
        call(FITTED)


def test_samples_and_levels_in_any_shape():
    fitted = clone(MODEL).fit_samples(X[:69], pd.DataFrame(X[69:]))
    assert fitted.reliability_ == FITTED.reliability_
    assert fitted.predict(2500) == fitted.predict(range(2500, 2501))


def test_wrong_samples_are_named():
    with pytest.raises(ValueError, match="stress must be positive, but is -1 at row 1"):
        clone(MODEL).fit_samples([1, 2], [1, -1])
    with pytest.raises(ValueError, match=r"Got 0 samples.* of strength"):
        clone(MODEL).fit_samples([], [1, 2])


@pytest.mark.parametrize(
    "name", ["reliability", "reliability_interval", "goodness_of_fit", "summary"]
)
def test_unfitted(name):
    with pytest.raises(NotFittedError):
        getattr(MODEL, name)()
