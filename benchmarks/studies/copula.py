"""The copula over many simulated fields: recovery, model choice and the bootstrap."""

import numpy as np
import pytest
from scipy import stats
from sklearn.base import clone

from skspatial_models import ChiSquareCopulaRegressor
from skspatial_models.covariance import Exponential
from skspatial_models.datasets import load_meuse, make_chi_square_field
from tests.copula.test_fit import X, y


@pytest.mark.parametrize("a", [0.5, 1.5])
def test_the_parameters_are_recovered(a):
    sites, fields = make_chi_square_field(
        grid_shape=(100, 100),
        covariance=Exponential(1, 0.03),
        noncentrality=a,
        nugget=0.1,
        n_draws=3,
        random_state=0,
    )
    fits = [ChiSquareCopulaRegressor().fit(sites, field) for field in fields.T]
    found = [(f.covariance_.length_scale, f.noncentrality_, f.nugget_) for f in fits]
    errors = np.mean(found, axis=0) - [0.03, a, 0.1]
    assert np.all(np.abs(errors) < [0.004, 0.2, 0.04])


def test_a_level_likelihood_is_reported_as_gaussian():
    sites, fields = make_chi_square_field(
        500, noncentrality=0.3, n_draws=6, random_state=0
    )
    right, wrong = (
        [ChiSquareCopulaRegressor(tail=tail).fit(sites, field) for field in fields.T]
        for tail in ("upper", "lower")
    )
    assert not any(fitted.practically_gaussian_ for fitted in right)
    assert np.mean([fitted.practically_gaussian_ for fitted in wrong]) > 0.5
    assert not any(3 <= fitted.noncentrality_ < np.inf for fitted in wrong)
    assert np.isfinite([fitted.aic_ for fitted in right + wrong]).all()
    zinc = ChiSquareCopulaRegressor().fit(*load_meuse(return_X_y=True))
    assert zinc.practically_gaussian_


def test_the_bootstrap_matches_the_spread_over_new_fields():
    model = ChiSquareCopulaRegressor(noncentrality=1, nugget=0)
    fitted = clone(model).fit(X, y)
    errors = fitted.bootstrap(150, coverage=0.8, random_state=0)
    assert list(errors) == ["length_scale", "effective_range"]
    _, fields = make_chi_square_field(
        sites=X, covariance=fitted.covariance_, n_draws=150, random_state=1
    )
    fresh = [model.fit(X, field).covariance_.length_scale for field in fields.T]
    found, truth = errors.length_scale, fitted.covariance_.length_scale
    assert stats.ks_2samp(found.replicates, fresh).pvalue > 0.01
    assert found.estimate == truth
    assert found.bias == pytest.approx(found.replicates.mean() - truth)
    assert found.std == pytest.approx(np.std(fresh), rel=0.25)
    assert found.interval[0] < truth < found.interval[1]
