"""The checks that the tests run on less data."""

import pytest

from tests.estimators import ESTIMATORS, Subject
from tests.spacetime.test_fit import check_forecasts_of_the_irish_wind
from tests.test_input_sizes import (
    FEWER_ROWS,
    FEWER_TARGETS,
    check_many_rows,
    check_many_targets,
)


@pytest.mark.parametrize("estimator", FEWER_TARGETS, ids=repr)
def test_a_million_targets(estimator):
    check_many_targets(Subject(estimator), 10**6)


@pytest.mark.parametrize("estimator", [*FEWER_ROWS, ESTIMATORS["calibrated"]], ids=repr)
def test_hundreds_of_thousands_of_rows(estimator):
    check_many_rows(Subject(estimator), 200_000, mebibytes=400)


def test_symmetric_forecasts_of_the_irish_wind():
    check_forecasts_of_the_irish_wind(asymmetric=False, highest=0.480)
