"""The truth of a lag study, and the arguments that `cvrmspe` hands on."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.dummy import DummyRegressor
from sklearn.model_selection import LeaveOneGroupOut

from skspatial_models import Variogram
from skspatial_models.covariance import Exponential
from skspatial_models.model_selection import cvrmspe, lag_count_study

SITES = np.random.default_rng(0).uniform(0, 400, (120, 2))
STUDY = {"n_lags": 8, "max_lag": 200, "n_draws": 2}


@pytest.mark.filterwarnings("ignore:.*pure nugget")
def test_a_lag_study_scores_against_the_nugget_and_the_mean_over_directions():
    truth = Exponential(100, 60, angle=0, ratio=0.4)
    rng = np.random.default_rng(1)
    study = lag_count_study(SITES, truth, nugget=20, random_state=rng, **STUDY)
    noise = np.random.default_rng(1).standard_normal((120, 2))
    fields = np.linalg.cholesky(truth(SITES) + 20 * np.eye(120)) @ noise
    r, turn = np.arange(0.05, 200, 0.1), np.radians(np.arange(180))
    stretch = np.hypot(np.cos(turn), np.sin(turn) / 0.4)
    true = 100 * (1 - np.exp(-np.outer(r, stretch) / 60)).mean(axis=1)
    for y, found in zip(fields.T, study.squared_errors[:, 0], strict=True):
        fit = Variogram(8, 200, covariance="exponential", nugget=20).fit(SITES, y)
        gap = fit.covariance_.semivariance(r) - true
        assert found == pytest.approx(200 * np.mean((2 * gap) ** 2), rel=1e-3)


def test_a_lag_study_on_the_globe_is_that_of_the_chords():
    degrees = SITES / 100
    east, north = np.radians(degrees).T
    in_space = 6371.0088 * np.column_stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    )
    truth = Exponential(100, 60)
    globe = lag_count_study(
        degrees, truth, metric="geographic", random_state=0, **STUDY
    )
    chords = lag_count_study(in_space, truth, random_state=0, **STUDY)
    assert_allclose(globe.squared_errors, chords.squared_errors, rtol=1e-3)


def test_the_root_error_takes_the_folds_the_groups_and_the_arguments_of_fit():
    found = cvrmspe(
        DummyRegressor(),
        np.zeros((4, 1)),
        [0, 4, 6, 10],
        LeaveOneGroupOut(),
        groups=[0, 0, 1, 1],
        params={"sample_weight": np.array([1, 3, 3, 1])},
    )
    # The weighted means of the other group are 7 and 3.
    assert found == pytest.approx(np.sqrt((7**2 + 3**2) / 2))
