"""What a fit reports when there was nothing to fit."""

import numpy as np
import pytest

from skspatial_models import CoKrigingRegressor, KrigingRegressor
from skspatial_models.exceptions import DegenerateDataWarning
from tests.estimators import each_regressor
from tests.support import field, log_likelihood, ones

X, Y = field(90)
CONSTANT = np.full(90, 3.3)


@each_regressor()
def test_a_constant_y_has_an_unbounded_likelihood(subject):
    if subject.is_wrapper:
        pytest.skip("It has no likelihood.")
    with pytest.warns(DegenerateDataWarning):
        fitted = subject.make().fit(X, CONSTANT)
    assert (fitted.log_likelihood_, fitted.aic_) == (np.inf, -np.inf)
    if not subject.uses_ranks:  # A copula takes its margin from the new values.
        assert fitted.condition(X, CONSTANT).log_likelihood_ == np.inf
        assert fitted.condition(X, Y).log_likelihood_ == -np.inf


def test_so_has_a_constant_primary_but_not_a_constant_secondary():
    model = CoKrigingRegressor("exponential")
    with pytest.warns(DegenerateDataWarning):
        assert model.fit(np.column_stack([X, Y]), CONSTANT).log_likelihood_ == np.inf
    with pytest.warns(DegenerateDataWarning):
        assert np.isfinite(model.fit(np.column_stack([X, CONSTANT]), Y).log_likelihood_)


def test_a_held_nugget_keeps_it_finite():
    with pytest.warns(DegenerateDataWarning):
        model = KrigingRegressor(nugget=0.1).fit(X, CONSTANT)
    expected = log_likelihood(0.1 * np.eye(90), ones(X), CONSTANT, restricted=True)
    assert model.log_likelihood_ == pytest.approx(expected)
