"""The input suite, part three: more rows than a dense matrix could take."""

import numpy as np
import pytest

from skspatial_models import CoKrigingRegressor, Variogram
from tests.estimators import ESTIMATORS, answer_of, each_estimator, each_regressor
from tests.support import field, memory_under, waves

# The slowest get fewer here, and the full number in benchmarks/studies. Without chunks
# each would still exceed its limit.
FEWER_TARGETS = {
    ESTIMATORS["copula"]: 30_000,
    ESTIMATORS["kriging-local"]: 100_000,
    ESTIMATORS["calibrated"]: 100_000,
    ESTIMATORS["ensemble"]: 30_000,
}
FEWER_ROWS = {ESTIMATORS["copula"]: 30_000, ESTIMATORS["cokriging"]: 6000}


def check_many_targets(subject, n_targets):
    # The copula's targets cost more with each row. All at once they would exceed the
    # limit even so.
    fitted = subject.make().fit(*field(25 if subject.uses_ranks else 90))
    targets = np.random.default_rng(0).uniform(size=(n_targets, 2))
    with memory_under(150):
        mean, std = fitted.predict(targets, return_std=True)
    np.testing.assert_allclose(
        [mean[-5:], std[-5:]], fitted.predict(targets[-5:], True)
    )


def check_many_rows(subject, n_rows, mebibytes):
    X, truth, y = waves(n_rows + 2000)
    with memory_under(mebibytes):
        fitted = subject.make(**subject.for_units(0.1)).fit(X[2000:], y[2000:])
    if not isinstance(fitted, Variogram):
        errors = answer_of(fitted, X[:2000])[0] - truth[:2000]
        assert np.std(errors) < np.std(y - truth)  # Better than measuring there.
    else:
        assert fitted.semivariance_[-1] == pytest.approx(np.var(y), rel=0.3)


@each_regressor()
@pytest.mark.long
def test_up_to_a_million_targets(subject):
    check_many_targets(subject, FEWER_TARGETS.get(subject.prototype, 10**6))


@each_estimator(timeless=True)
@pytest.mark.filterwarnings("ignore:The first row and column")
@pytest.mark.long
def test_up_to_hundreds_of_thousands_of_rows(subject):
    if subject.prototype in (ESTIMATORS["kriging-wls"], ESTIMATORS["kriging-local"]):
        pytest.skip("The promise is for the defaults, and each case takes a minute.")
    if subject.is_wrapper:
        pytest.skip("It repeats kriging's fit. benchmarks/studies has it at full size.")
    if subject.prototype in FEWER_ROWS:
        check_many_rows(subject, FEWER_ROWS[subject.prototype], mebibytes=60)
    else:
        check_many_rows(subject, 200_000, mebibytes=400)


@each_regressor("n_neighbors")
@pytest.mark.parametrize("n_neighbors", [None, 30_000])
def test_a_forced_exact_method_is_refused_before_allocating(subject, n_neighbors):
    X, _, y = waves(50_000)
    message = r"needs [\d.]+ GiB.*n_neighbors.*working_memory"
    with memory_under(50), pytest.raises(ValueError, match=message):
        subject.make(n_neighbors=n_neighbors).fit(X, y)


@each_regressor()
def test_a_result_past_memory_is_refused_before_allocating(subject):
    fitted, many = subject.make().fit(*field(90)), np.full((10**5, 2), 0.5)
    with memory_under(50):
        with pytest.raises(ValueError, match=r"needs 74.5 GiB.*n_samples"):
            fitted.sample_y(many, 10**5)
        with pytest.raises(ValueError, match=r"needs 74.5 GiB.*quantiles"):
            fitted.predict_quantiles(many, np.linspace(0.1, 0.9, 10**5))


def test_thousands_of_secondaries_are_refused_before_allocating():
    X = np.random.default_rng(0).normal(size=(50, 3002))
    with memory_under(50), pytest.raises(ValueError, match=r"3,000 sec.*covariates"):
        CoKrigingRegressor().fit(X, X[:, 0])
