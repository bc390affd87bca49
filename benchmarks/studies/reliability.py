"""The stress-strength model over many simulated samples: convergence and coverage."""

import numpy as np
import pytest

from skspatial_models import GompertzStressStrength
from tests.reliability.plain import QUIET, draw, log_likelihood, reliability
from tests.reliability.test_bayes import (
    LARGE_SYSTEM,
    SMALL_SYSTEM,
    check_the_posterior_against_sampling,
)
from tests.reliability.test_fit import SCALES


@QUIET
@SCALES
def test_a_thousand_samples_of_ten(common):
    rng, model = (
        np.random.default_rng(0),
        GompertzStressStrength(1, 3, common_scale=common),
    )
    at_limit = 0
    for _ in range(1000):
        truth = [*10 ** rng.uniform(-4, 1, 2), 10 ** rng.uniform(-1, 1)]
        samples = draw(truth, 10, rng)
        model.fit_samples(*samples)
        at_limit += model.strength_scale_ == 0
        assert model.converged_
        assert 0 <= model.reliability_ <= 1
        assert model.log_likelihood_ >= log_likelihood(truth, *samples)
    assert at_limit > 0  # The hardest case was among them.


@QUIET
@pytest.mark.parametrize("truth", [(1.5, 2.5, 1), (0.05, 0.5, 2)])
def test_the_default_interval_covers(truth):
    rng, model = np.random.default_rng(0), GompertzStressStrength(1, 3)
    ends = np.array(
        [
            model.fit_samples(*draw(truth, 30, rng)).reliability_interval()
            for _ in range(1000)
        ]
    )
    R = reliability(truth, 1, 3)
    assert 0.93 <= np.mean((ends[:, 0] <= R) & (ends[:, 1] >= R)) <= 0.97


@QUIET
def test_bootstrap_p_values_are_uniform_and_textbook_ones_are_not():
    rng, model = np.random.default_rng(0), GompertzStressStrength()
    tests = [
        model.fit_samples(*draw((0.1, 0.2, 1), 25, rng)).goodness_of_fit(19, rng).stress
        for _ in range(150)
    ]
    assert np.mean([test.bootstrap_pvalue <= 0.2 for test in tests]) == pytest.approx(
        0.2, abs=0.08
    )
    assert np.mean([test.pvalue <= 0.2 for test in tests]) < 0.08


@QUIET
@pytest.mark.parametrize(
    ("common", "system"), [(False, SMALL_SYSTEM), (True, LARGE_SYSTEM)]
)
def test_the_posterior_against_sampling(common, system):
    check_the_posterior_against_sampling(common, *system)
