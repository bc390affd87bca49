"""Tables of quantiles, against the laws that they hold."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose
from scipy import stats

from skspatial_models._distributions.predictive import (
    LEVELS,
    SCORES,
    Table,
    TabulatedDistribution,
)
from skspatial_models._numerics.parallel import SERIAL


def tabulated(mean, quantiles):
    table = Table(np.array([mean]), quantiles[None])
    return TabulatedDistribution(table.__getitem__, 1, SERIAL)


def test_a_lognormal_law():
    law, levels = stats.lognorm(0.6), np.array([0.001, 0.3, 0.975])
    found = tabulated(law.mean(), law.ppf(LEVELS))
    assert_allclose(found.moments()[1], law.std(), rtol=0.005)
    assert_allclose(found.quantiles(levels)[0], law.ppf(levels), rtol=0.005)
    assert_allclose(found.exceedance(np.array([2.0])), law.sf(2), rtol=0.005)


def test_a_mass_at_zero():
    found = tabulated(0.4, np.maximum(SCORES, 0))
    assert_allclose(found.exceedance(np.zeros(1)), 0.5, atol=1e-9)
    assert_allclose(found.exceedance(np.array([-1e-9])), 1)
    assert_allclose(
        found.normal_scores(np.zeros((1, 1)), np.full((1, 1), 0.4)), stats.norm.ppf(0.2)
    )


@given(arrays(float, len(SCORES), elements=st.floats(-1e6, 1e6, allow_subnormal=False)))
def test_quantiles_never_cross(values):
    levels = np.sort(np.append(LEVELS, np.linspace(1e-12, 1 - 1e-12, 200)))
    assert np.all(np.diff(tabulated(0, np.sort(values)).quantiles(levels)) >= 0)
