"""What every regressor promises about its predictions."""

from functools import cache

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.exceptions import NotFittedError

from tests.estimators import answer_of, each_estimator, each_regressor
from tests.support import field

X, latent = field(90)
y = np.exp(latent / 2)
TARGETS = np.random.default_rng(1).uniform(size=(12, 2))
TRANSFORMS = pytest.mark.parametrize(
    "transform", [None, "log", "sqrt", "boxcox", "yeojohnson"]
)


@cache
def shared_fit(subject, **params):
    """For the tests that only read it."""
    return subject.make(**params).fit(X, y)


@each_regressor("transform")
@TRANSFORMS
def test_all_methods_describe_one_law(subject, transform):
    fitted = shared_fit(subject, transform=transform)
    mean, std = fitted.predict(TARGETS, return_std=True)
    assert_array_equal(fitted.predict(TARGETS), mean)
    quantiles = fitted.predict_quantiles(TARGETS, [0.1, 0.5, 0.9])
    assert_allclose(fitted.predict_interval(TARGETS, 0.8), quantiles[:, [0, 2]])
    assert_allclose(fitted.predict_exceedance(TARGETS, quantiles[:, 2]), 0.1)
    draws = fitted.sample_y(TARGETS, 20_000, random_state=0)
    assert np.all(np.abs(draws.mean(axis=1) - mean) < 4 * std / np.sqrt(20_000))
    assert_allclose(draws.std(axis=1), std, rtol=0.04)
    assert_allclose(np.mean(draws < quantiles[:, :1], axis=1), 0.1, atol=0.01)


@each_regressor("transform")
@TRANSFORMS
def test_leave_one_out_is_conditioning_on_the_others(subject, transform):
    fitted = shared_fit(subject, transform=transform)
    mean, std = fitted.loo_predict(return_std=True)
    assert_array_equal(fitted.loo_predict(), mean)
    for row in (0, 17, 89):
        others = fitted.condition(np.delete(X, row, axis=0), np.delete(y, row))
        assert_allclose(others.predict(X[[row]], True), [mean[[row]], std[[row]]])


@each_regressor()
def test_condition_makes_a_new_estimator_with_the_same_parameters(subject):
    # A wrapper bounds a skewed amount at zero, which does not move with the data.
    values = latent if subject.is_wrapper else y
    fitted = subject.make().fit(X, values)
    before = answer_of(fitted, TARGETS)
    other = fitted.condition(X, values + 10)
    for name in {"covariance_", "nugget_", "ar_coef_", "sigma2_", "model_"} & set(
        vars(fitted)
    ):
        assert np.all(getattr(other, name) == getattr(fitted, name))
    rise, change_of_spread = answer_of(other, TARGETS) - before
    assert_allclose(change_of_spread, 0, atol=1e-9)
    if subject.is_lattice or hasattr(fitted, "model_"):  # Their means are parameters.
        assert 5 < np.median(rise) < 11
    else:
        assert_allclose(rise, 10)
    assert_array_equal(answer_of(fitted, TARGETS), before)


@each_regressor()
def test_results_depend_on_neither_chunks_nor_workers_nor_other_rows(subject):
    fitted = subject.make().fit(X, y)

    def everything():
        draws = fitted.sample_y(TARGETS, 2, random_state=0)
        parts = answer_of(fitted, TARGETS), fitted.loo_predict(True), draws
        return np.concatenate([np.ravel(part) for part in parts])

    expected = everything()
    alone = [answer_of(fitted, [target]) for target in TARGETS]
    assert_allclose(np.hstack(alone), answer_of(fitted, TARGETS), atol=1e-12)
    fitted.set_params(n_jobs=2)
    for backend in ("threading", "loky"):
        with config_context(working_memory=0.05), parallel_config(backend):
            assert_allclose(everything(), expected, atol=1e-12)


@each_regressor()
def test_seeds(subject):
    fitted = shared_fit(subject)
    for seed in (int, np.random.RandomState, np.random.default_rng):
        draws = [fitted.sample_y(TARGETS, 3, seed(number)) for number in (1, 1, 2)]
        assert draws[0].shape == (12, 3)
        assert_array_equal(draws[0], draws[1])
        assert not np.allclose(draws[0], draws[2])


@each_estimator("verbose")
def test_a_progress_bar_only_on_request(subject, capsys):
    subject.answer(X, y, TARGETS)
    assert capsys.readouterr() == ("", "")
    subject.answer(X, y, TARGETS, verbose=1)
    assert "100%" in capsys.readouterr().err


@each_regressor()
@pytest.mark.parametrize(
    ("method", "argument", "wrong"),
    [
        ("predict_quantiles", "quantiles", [5, 95]),
        ("predict_quantiles", "quantiles", [np.nan]),
        ("predict_interval", "coverage", 95),
        ("predict_exceedance", "threshold", [1, 2]),
        ("predict_exceedance", "threshold", np.nan),
        ("sample_y", "n_samples", 0),
    ],
)
def test_wrong_arguments(subject, method, argument, wrong):
    with pytest.raises(ValueError, match=argument):
        getattr(shared_fit(subject), method)(TARGETS, wrong)


@each_regressor()
def test_unfitted(subject):
    model = subject.make()
    for call in (
        model.loo_predict,
        lambda: model.predict_interval(X),
        lambda: model.predict_exceedance(X, 1),
        lambda: model.sample_y(X),
        lambda: model.condition(X, y),
    ):
        with pytest.raises(NotFittedError):
            call()
