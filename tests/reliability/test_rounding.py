"""Tests of fit keep their level, and their power, on rounded values."""

import numpy as np
import pytest
from scipy import stats

from skspatial_models import GompertzStressStrength
from tests.reliability.plain import QUIET, draw

pytestmark = QUIET
BURRS = 2, 2, 9  # Values up to about 0.35.


def rounded(values, step=0.02):
    return step * np.maximum(np.round(np.divide(values, step)), 1)


def two_figures(values):
    return np.vectorize(lambda x: float(f"{x:.2g}"))(values)


def share_rejected(make_samples, count):
    """At the 10% level."""
    rng, model, found = np.random.default_rng(0), GompertzStressStrength(), []
    for _ in range(count):
        tests = model.fit_samples(*make_samples(rng)).goodness_of_fit(9, rng)
        found += [test.bootstrap_pvalue <= 0.1 for test in tests.values()]
    return np.mean(found)


def censored(rng):
    values = np.array(draw(BURRS, 200, rng))
    return *rounded(np.minimum(values, 0.22)), *(values <= 0.22)


@pytest.mark.parametrize(
    "make_samples",
    [
        lambda rng: rounded(draw(BURRS, 50, rng)),
        lambda rng: 25.4 * rounded(draw(BURRS, 500, rng)),
        lambda rng: two_figures(draw(BURRS, 200, rng)),
        censored,
    ],
)
def test_the_true_law_is_rejected_as_often_as_the_level_says(make_samples):
    assert 0.03 < share_rejected(make_samples, 70) < 0.17  # 2.7 standard errors.


@pytest.mark.filterwarnings("ignore:A Gompertz distribution does not")
def test_a_wrong_law_is_still_rejected():
    assert share_rejected(lambda r: rounded(r.lognormal(-2, 0.45, (2, 50))), 25) > 0.8


def test_the_distance_is_taken_at_the_edges_of_the_cells():
    x, other = rounded(draw(BURRS, 5000, np.random.default_rng(0)), 0.05)
    fitted = GompertzStressStrength().fit_samples(x, other)
    edges = 0.05 * np.arange(1.5, 20)
    gaps = np.mean(x[:, None] < edges, 0) - fitted.strength_distribution_.cdf(edges)
    test = fitted.goodness_of_fit(1).strength
    assert test.statistic == pytest.approx(np.abs(gaps).max())
    assert test.pvalue == pytest.approx(stats.kstwobign.sf(5000**0.5 * test.statistic))
