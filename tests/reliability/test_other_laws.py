"""Reliability at given distributions, with none assumed, and the warning of misfit."""

import itertools
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from skspatial_models import GompertzStressStrength
from skspatial_models.exceptions import MisspecificationWarning
from skspatial_models.reliability import system_reliability
from tests.reliability.plain import QUIET, draw


@pytest.mark.parametrize(
    ("alpha", "beta", "expected"),
    [(3, 1.5, [0.5429, 0.3905]), (1.5, 1.5, [0.75, 0.6]), (1.5, 2.5, [0.8685, 0.7525])],
)
def test_the_published_table(alpha, beta, expected):
    laws = stats.gompertz(alpha), stats.gompertz(beta)
    found = [system_reliability(*laws, s, k) for s, k in [(1, 3), (2, 4)]]
    assert found == pytest.approx(expected, abs=5e-5)


def test_normal_distributions_of_any_relative_width():
    strength, stress = stats.norm(1e3, 1), stats.norm

    @given(st.floats(-5, 5), st.floats(-5, 5))
    def check(score, log_width):
        width = 10**log_width
        found = system_reliability(
            strength, stress(1e3 - score * np.hypot(1, width), width)
        )
        assert found == pytest.approx(stats.norm.cdf(score), abs=1e-10)

    check()


def test_kinks_steps_and_many_components():
    assert system_reliability(stats.uniform(1, 2), stats.triang(0.5, 0, 2)) == (
        pytest.approx(11 / 12, abs=1e-10)
    )
    same = stats.cauchy()  # Every rank of the stress is then equally likely.
    assert system_reliability(same, same, 200, 999) == pytest.approx(0.8, abs=1e-10)
    counts, stress = np.arange(99), stats.poisson(7)
    for strength in stats.poisson(9), stats.norm(9, 2):
        expected = stress.pmf(counts) @ stats.binom.sf(1, 3, strength.sf(counts))
        found = system_reliability(strength, stress, 2, 3)
        assert found == pytest.approx(expected, abs=1e-10)


def test_wrong_distributions():
    with pytest.raises(TypeError, match="strength must be a frozen SciPy"):
        system_reliability([1, 2], stats.norm())
    for wrong in stats.norm(0, -1), stats.norm([0, 1]):
        with pytest.raises(ValueError, match="stress must be one distribution"):
            system_reliability(stats.norm(), wrong)


@QUIET
@given(st.integers(0, 999), st.integers(1, 3))
def test_the_empirical_reliability_counts_every_system(seed, s):
    strength, stress = draw((0.1, 0.2, 1), 6, np.random.default_rng(seed))
    systems = np.array(list(itertools.product(strength, repeat=3)))
    expected = np.mean((systems[..., None] > stress).sum(axis=1) >= s)
    fitted = GompertzStressStrength(s, 3).fit_samples(strength, stress)
    assert fitted.empirical_reliability_ == pytest.approx(expected)


@QUIET
@pytest.mark.parametrize("limit", [np.inf, 60])
@pytest.mark.parametrize("group", ["strength", "stress"])
def test_a_heavy_tail_draws_a_warning_with_the_empirical_estimate(group, limit):
    rng = np.random.default_rng(0)
    samples = [rng.lognormal(3, 2.5, 200), draw((0.01, 0.01, 0.1), 200, rng)[0]]
    samples = np.array(samples[:: 1 if group == "strength" else -1])
    model = GompertzStressStrength(common_scale=False)
    with pytest.warns(MisspecificationWarning) as caught:
        model.fit_samples(*np.minimum(samples, limit), *(samples < limit))
    message = str(caught[0].message)
    assert f"does not fit the {group}, " in message
    assert f"{model.empirical_reliability_:.3g}" in message
    share = np.mean(samples[0][:, None] > samples[1])
    assert model.empirical_reliability_ == pytest.approx(share)


@pytest.mark.parametrize("size", [12, 100, 3000])
def test_gompertz_samples_draw_none_though_censored_rounded_or_of_two_scales(size):
    rng, model = np.random.default_rng(0), GompertzStressStrength()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(20):
            samples = np.array(draw((0.05, 0.5, 2, 0.5), size, rng))
            limits = rng.uniform(1, 3, samples.shape)
            model.fit_samples(*np.maximum(samples.round(1), 0.05))
            model.fit_samples(*np.minimum(samples, limits), *(samples < limits))
    assert not [w for w in caught if "does not fit" in str(w.message)]
