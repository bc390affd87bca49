"""The checks that the tests run on less data, or with a shorter search."""

import pytest
from sklearn.utils.estimator_checks import estimator_checks_generator

from tests.estimators import ESTIMATORS, Subject
from tests.spacetime.test_fit import check_forecasts_of_the_irish_wind
from tests.test_input_sizes import (
    FEWER_ROWS,
    FEWER_TARGETS,
    check_many_rows,
    check_many_targets,
)
from tests.test_scikit_learn import KRIGING, is_wide


@pytest.mark.parametrize("estimator", FEWER_TARGETS, ids=repr)
def test_a_million_targets(estimator):
    check_many_targets(Subject(estimator), 10**6)


@pytest.mark.parametrize("estimator", [*FEWER_ROWS, ESTIMATORS["calibrated"]], ids=repr)
def test_hundreds_of_thousands_of_rows(estimator):
    check_many_rows(Subject(estimator), 200_000, mebibytes=400)


def test_symmetric_forecasts_of_the_irish_wind():
    check_forecasts_of_the_irish_wind(asymmetric=False, highest=0.480)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("estimator", KRIGING, ids=repr)
def test_scikit_learns_checks_on_ten_columns(estimator):
    checks = [
        pair for pair in estimator_checks_generator(estimator) if is_wide(pair[1])
    ]
    assert checks
    for instance, check in checks:
        check(instance)
