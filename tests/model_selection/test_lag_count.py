import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from skspatial_models import Variogram
from skspatial_models.covariance import Exponential
from skspatial_models.datasets import make_gaussian_field
from skspatial_models.model_selection import lag_count_study

SITES = np.indices((12, 12)).reshape(2, -1).T * 40.0
TRUTH = Exponential(100, 60)


@pytest.mark.filterwarnings("ignore:.*pure nugget")
@pytest.mark.parametrize("binning", ["equal_width", "equal_count"])
@pytest.mark.parametrize("fit_nugget", [False, True])
def test_the_errors_are_those_of_variogram_fits_to_the_same_draws(binning, fit_nugget):
    params = {"max_lag": 250, "binning": binning}
    study = lag_count_study(
        SITES,
        TRUTH,
        [6, 15],
        fit_nugget=fit_nugget,
        integration_limit=500,
        n_draws=3,
        random_state=0,
        **params,
    )
    _, fields = make_gaussian_field(
        sites=SITES, covariance=TRUTH, n_draws=3, random_state=0
    )

    def squared_error(y, n_lags):
        nugget = None if fit_nugget else 0
        fit = Variogram(n_lags, covariance="exponential", nugget=nugget, **params).fit(
            SITES, y
        )

        def gap(r):
            return (
                fit.nugget_
                + fit.covariance_.semivariance(r)
                - 100 * (1 - np.exp(-r / 60))
            )

        return quad(lambda r: (2 * gap(r)) ** 2, 0, 500)[0]

    expected = [[squared_error(y, n_lags) for n_lags in (6, 15)] for y in fields.T]
    assert_allclose(study.squared_errors, expected, rtol=1e-5)
    assert_allclose(study.rmise, np.sqrt(np.mean(expected, axis=0)), rtol=1e-5)


@pytest.mark.long
def test_monte_carlo_errors_agree_with_a_bootstrap():
    study = lag_count_study(
        SITES, TRUTH, [5, 12], max_lag=400, n_draws=200, random_state=0
    )
    picks = np.random.default_rng(0).integers(200, size=(3000, 200))
    rmise = np.sqrt(study.squared_errors[picks].mean(axis=1))
    assert_allclose(study.rmise_error, rmise.std(axis=0), rtol=0.1)
    best = list(study.n_lags).index(study.best_n_lags)
    assert study.rmise[best] == study.rmise.min()
    assert_allclose(study.difference_error, (rmise - rmise[:, [best]]).std(axis=0), 0.1)


def test_workers_change_nothing():
    studies = [
        lag_count_study(SITES, TRUTH, [8], n_draws=6, random_state=0, n_jobs=n)
        for n in (1, 2)
    ]
    assert_allclose(studies[0].squared_errors, studies[1].squared_errors, rtol=1e-9)


def test_the_truth_must_be_complete():
    with pytest.raises(ValueError, match="has no length_scale"):
        lag_count_study(SITES, Exponential(1))
