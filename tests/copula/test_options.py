"""The bootstrap's intervals, and what is taken out of `y` before it is ranked."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skspatial_models import ChiSquareCopulaRegressor
from skspatial_models.covariance import Exponential
from skspatial_models.datasets import make_chi_square_field

LINK = Exponential(1, 0.25)
X, y = make_chi_square_field(80, covariance=LINK, random_state=3)


def held(**params):
    return ChiSquareCopulaRegressor(LINK, noncentrality=1, nugget=0.05, **params)


@pytest.mark.parametrize(("coverage", "ranks"), [(0.4, [3, 7]), (0.8, [1, 9])])
def test_bootstrap_intervals_are_percentiles_reflected_for_the_range(coverage, ranks):
    fitted = ChiSquareCopulaRegressor(noncentrality=1, nugget=0).fit(X, y)
    errors = fitted.bootstrap(11, coverage=coverage, random_state=0)
    scale, reach = errors.length_scale, errors.effective_range
    assert_allclose(scale.interval, np.sort(scale.replicates)[ranks])
    overshoots = np.sort(reach.replicates)[ranks] / fitted.effective_range_
    assert_allclose(reach.interval, fitted.effective_range_ / overshoots[::-1])


@pytest.mark.parametrize(
    ("transform", "forward", "back"),
    [("log", np.log, np.exp), ("sqrt", np.sqrt, np.square)],
)
def test_a_quadratic_trend_is_removed_on_the_scale_of_the_transform(
    transform, forward, back
):
    def design(sites):
        return np.column_stack([np.ones(len(sites)), sites, sites.prod(1), sites**2])

    values, targets = y + 9 * X[:, 0] ** 2, X[:5] + 0.03
    latent = forward(values + 2)
    coef = np.linalg.lstsq(design(X), latent, rcond=None)[0]
    plain = held().fit(X, latent - design(X) @ coef)
    quantiles = plain.predict_quantiles(targets, [0.2, 0.7])
    fitted = held(trend="quadratic", transform=transform, transform_offset=2)
    assert_allclose(fitted.fit(X, values).trend_coef_, coef)
    assert_allclose(
        fitted.predict_quantiles(targets, [0.2, 0.7]),
        back(quantiles + (design(targets) @ coef)[:, None]) - 2,
    )


def test_the_powers_are_those_that_scipy_finds():
    box_cox, yeo_johnson = (
        held(transform=name).fit(X, y**0.5).transform_power_
        for name in ("boxcox", "yeojohnson")
    )
    assert box_cox == pytest.approx(stats.boxcox(y**0.5)[1], abs=1e-4)
    standard = stats.zscore(y**0.5)
    assert yeo_johnson == pytest.approx(stats.yeojohnson(standard)[1], abs=1e-4)
