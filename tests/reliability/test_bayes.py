"""The exact posterior against sampling, and Lindley's approximation against both."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from skspatial_models import GompertzStressStrength
from skspatial_models.reliability._system import Gompertz, System
from tests.reliability.plain import (
    QUIET,
    arguments,
    derivatives,
    draw,
    log_likelihood,
    parameters_of,
    reliability,
    slopes,
)
from tests.reliability.test_fit import REFERENCE, SAMPLES, SCALES, SYSTEMS

pytestmark = QUIET


def test_the_reference_posterior_means():
    fitted = GompertzStressStrength(method="bayes", prior=(1, 1)).fit_samples(*SAMPLES)
    found = {name: fitted.reliability(*sizes) for name, sizes in SYSTEMS.items()}
    assert found == pytest.approx(
        REFERENCE["posterior_mean_gamma_1_1_priors"], abs=1e-6
    )


def posterior_draws(samples, prior, size, rng):
    """The laws of samples that share a scale, from a fine grid of its density."""
    levels = (np.arange(200_000) + 0.5) / 200_000
    scales = stats.gamma(prior[0], scale=1 / prior[1]).ppf(levels)
    rates = [
        prior[1] + (x * special.exprel(np.outer(scales, x))).sum(axis=1)
        for x in samples
    ]
    logs = sum(
        scales * x.sum() - (len(x) + prior[0]) * np.log(rate)
        for x, rate in zip(samples, rates, strict=True)
    )
    chosen = rng.choice(len(scales), size, p=special.softmax(logs))
    return [
        list(
            map(
                Gompertz,
                np.log(rng.gamma(len(x) + prior[0], 1 / rate[chosen])),
                scales[chosen],
            )
        )
        for x, rate in zip(samples, rates, strict=True)
    ]


SMALL_SYSTEM, LARGE_SYSTEM = (2, 4, (2.5, 1)), (300, 1000, (0.3, 0.2))


def check_the_posterior_against_sampling(common, s, k, prior):
    rng = np.random.default_rng(1)
    samples = draw((0.5, 0.9, 1.2), 9, rng)
    groups = [samples] if common else [[x] for x in samples]
    laws = [own for group in groups for own in posterior_draws(group, prior, 5000, rng)]
    drawn = special.expit(
        [System(s, k).log_odds(*pair) for pair in zip(*laws, strict=True)]
    )
    fitted = GompertzStressStrength(s, k, "bayes", common, prior).fit_samples(*samples)
    assert fitted.reliability_ == pytest.approx(
        drawn.mean(), abs=3.5 * stats.sem(drawn)
    )
    assert fitted.reliability_ + fitted.failure_probability_ == pytest.approx(1)
    ends = fitted.reliability_interval(0.8)
    assert_allclose(np.mean(drawn[:, None] < ends, axis=0), [0.1, 0.9], atol=0.015)


# benchmarks/studies has the other two pairings.
@pytest.mark.parametrize(
    ("common", "system"), [(True, SMALL_SYSTEM), (False, LARGE_SYSTEM)]
)
@pytest.mark.long
def test_the_posterior_against_sampling(common, system):
    check_the_posterior_against_sampling(common, *system)


@SCALES
def test_lindleys_formula_with_numerical_derivatives(common):
    samples = draw((0.5, 0.9, 1.2), 40, np.random.default_rng(0))
    prior = np.array([(2, 1), (1.5, 0.5), (3, 2), (1, 0.7)])[: 4 - common]
    fitted = GompertzStressStrength(2, 4, "lindley", common, prior).fit_samples(
        *samples
    )
    theta = parameters_of(fitted)

    def hessian(t):
        return derivatives(lambda u: log_likelihood(u, *samples), t)[1]

    sigma, third = np.linalg.inv(-hessian(theta)), slopes(hessian, theta)
    first, second = derivatives(lambda t: reliability(t, 2, 4), theta)
    rho = (prior[:, 0] - 1) / theta - prior[:, 1]
    change = np.sum((second + 2 * np.outer(first, rho)) * sigma) / 2
    change += np.einsum("ijk,ij,kl,l", third, sigma, sigma, first) / 2
    assert fitted.reliability_ - reliability(theta, 2, 4) == pytest.approx(
        change, rel=2e-3
    )


@SCALES
@pytest.mark.parametrize("prior", [None, (2, 1)])
def test_lindleys_error_falls_with_the_square_of_the_size(common, prior):
    sizes, errors = np.array([100, 400, 1600]), []
    for size in sizes:
        # Quantiles in place of draws keep the constant of the error steady.
        levels = (np.arange(size) + 0.5) / size
        samples = [
            stats.gompertz.ppf(levels, **own) for own in arguments((0.1, 0.4, 1.5))
        ]
        mle, lindley, exact = (
            GompertzStressStrength(
                1, 3, method, common, None if method == "mle" else prior
            )
            .fit_samples(*samples)
            .reliability_
            for method in ("mle", "lindley", "bayes")
        )
        errors.append([mle - exact, lindley - exact])
    rates = np.polyfit(np.log(sizes), np.log(np.abs(errors)), 1)[0]
    assert_allclose(rates, [-1, -2], atol=0.12)


def test_lindley_outside_the_unit_interval():
    model = GompertzStressStrength(method="lindley", prior={"strength_shape": (1, 1e5)})
    with pytest.warns(UserWarning, match=r"outside \[0, 1\]"):
        model.fit_samples(*SAMPLES)
    assert (model.reliability_, model.failure_probability_) == (0, 1)


def test_lindley_far_from_the_exact_mean():
    with pytest.warns(UserWarning, match="too large here to be trusted"):
        GompertzStressStrength(1, 4, "lindley", False).fit_samples(
            SAMPLES[0] + 8, SAMPLES[1]
        )


def test_lindley_at_the_exponential_limit():
    samples = np.random.default_rng(0).weibull(0.7, (2, 30))
    with pytest.warns(UserWarning, match="exact posterior mean is used"):
        fitted = GompertzStressStrength(method="lindley").fit_samples(*samples)
    assert (
        fitted.reliability_
        == GompertzStressStrength(method="bayes").fit_samples(*samples).reliability_
    )


@SCALES
@pytest.mark.parametrize("size", [2, 5, 60])
def test_swapping_the_roles_gives_the_complement(common, size):
    samples = [sample[::-1][:size] - 0.01 * np.arange(size) for sample in SAMPLES]
    model = GompertzStressStrength(method="bayes", common_scale=common)
    there, back = (
        model.fit_samples(*order).reliability_ for order in (samples, samples[::-1])
    )
    assert there + back == pytest.approx(1, abs=1e-6 if size > 2 else 1e-3)


def test_every_way_to_write_a_prior():
    forms = [
        (2, 3),
        [(2, 3)] * 3,
        dict.fromkeys(["strength_shape", "stress_shape", "scale"], (2, 3)),
    ]
    found = {
        GompertzStressStrength(method="bayes", prior=p)
        .fit_samples(*SAMPLES)
        .reliability_
        for p in forms
    }
    assert len(found) == 1
    strong = {
        "strength_shape": (1e6, 1e8),
        "stress_shape": (3e6, 1e8),
        "scale": (1e6, 1e5),
    }
    fitted = GompertzStressStrength(method="bayes", prior=strong).fit_samples(
        *(x / 50 for x in SAMPLES)
    )
    assert fitted.reliability_ == pytest.approx(0.75, abs=1e-3)
