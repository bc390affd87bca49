"""Co-kriging over many simulated fields: calibration, and a useless secondary."""

import numpy as np
import pytest

from skspatial_models import CoKrigingRegressor, KrigingRegressor
from skspatial_models.datasets import make_gaussian_field
from tests.cokriging.support import as_X_y, simulate
from tests.cokriging.test_fit import PAIR


@pytest.mark.filterwarnings("ignore:.*pure nugget")
def test_intervals_are_calibrated_and_a_useless_secondary_is_cheap():
    covered, errors = [], []
    for seed in range(20):
        sites, table = simulate(400, seed, missing=0, **PAIR)
        X, truth = as_X_y(sites, table)
        y = np.where(np.arange(200) < 120, truth[:200], np.nan)
        lower, upper = CoKrigingRegressor().fit(X[:200], y).predict_interval(X[200:]).T
        covered.append((lower < truth[200:]) & (truth[200:] < upper))
        X[:, 2] = make_gaussian_field(sites=sites, nugget=0.1, random_state=seed)[1]
        useless = CoKrigingRegressor().fit(X[:200], y).predict(X[200:])
        alone = KrigingRegressor().fit(sites[:120], y[:120]).predict(sites[200:])
        errors.append([useless - truth[200:], alone - truth[200:]])
    assert 0.93 <= np.mean(covered) <= 0.97
    useless, alone = np.sqrt(np.mean(np.square(errors), axis=(0, 2)))
    assert useless < 1.02 * alone
