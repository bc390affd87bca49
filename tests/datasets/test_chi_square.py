"""Simulated chi-square fields."""

import numpy as np
import pytest
from scipy import stats

from skspatial_models.copula import ChiSquareCopula
from skspatial_models.covariance import Exponential, Gaussian
from skspatial_models.datasets import make_chi_square_field


@pytest.mark.parametrize(
    ("a", "margin", "law"),
    [
        (0.5, None, stats.ncx2(1, 0.25)),
        (1, stats.gamma(2), stats.gamma(2)),
        (np.inf, stats.lognorm(1), stats.lognorm(1)),
    ],
)
def test_the_margin_and_the_dependence(a, margin, law):
    _, y = make_chi_square_field(
        sites=[[0, 0], [0, 1]],
        covariance=Exponential(length_scale=4) + Gaussian(length_scale=3),
        noncentrality=a,
        nugget=0.1,
        margin=margin,
        n_draws=20_000,
        random_state=0,
    )
    assert stats.kstest(y[0], law.cdf).pvalue > 0.01
    tau = ChiSquareCopula(0.45 * (np.exp(-1 / 4) + np.exp(-1 / 18)), a).kendall_tau()
    assert stats.kendalltau(*y)[0] == pytest.approx(tau, abs=0.012)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"noncentrality": np.inf}, "needs a margin"),
        ({"margin": "gamma"}, "margin must be"),
        ({"nugget": 2}, "nugget"),
        ({"covariance": Exponential(3)}, "correlation function"),
    ],
)
def test_wrong_arguments(params, message):
    with pytest.raises(ValueError, match=message):
        make_chi_square_field(**params)
