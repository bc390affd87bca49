"""Maximum likelihood, its intervals, and the diagnostics."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skspatial_models import GompertzStressStrength
from skspatial_models.datasets import load_carbon_fibres
from tests.reliability.plain import (
    QUIET,
    derivatives,
    draw,
    log_likelihood,
    parameters_of,
    reliability,
)

REFERENCE = json.loads(
    (
        Path(__file__).parents[1] / "reference" / "gompertz_carbon_fibres.json"
    ).read_text()
)
FIBRES = load_carbon_fibres()
SAMPLES = FIBRES.strength, FIBRES.stress
SYSTEMS = {"R_1_1": (1, 1), "R_1_3": (1, 3), "R_2_4": (2, 4)}
SCALES = pytest.mark.parametrize("common", [True, False])


def test_the_fibres_under_a_common_scale():
    with pytest.warns(UserWarning, match=r"reject a common scale \(p = 0.0037\)"):
        fitted = GompertzStressStrength().fit(FIBRES.data, FIBRES.target)
    found = {
        "alpha": fitted.strength_shape_,
        "beta": fitted.stress_shape_,
        "lam": fitted.stress_scale_,
        "log_likelihood": fitted.log_likelihood_,
        "equal_scale_lr": fitted.equal_scales_test_.statistic,
        "equal_scale_p": fitted.equal_scales_test_.pvalue,
    } | {name: fitted.reliability(*sizes) for name, sizes in SYSTEMS.items()}
    assert found == pytest.approx(REFERENCE["common_scale"], rel=1e-6)
    assert fitted.aic_ == 6 - 2 * fitted.log_likelihood_


def test_the_fibres_under_separate_scales():
    fitted = GompertzStressStrength(common_scale=False).fit_samples(*SAMPLES)
    found = {name: fitted.reliability(*sizes) for name, sizes in SYSTEMS.items()}
    assert found == pytest.approx(REFERENCE["separate_scales"], rel=1e-6)
    tests = fitted.goodness_of_fit(199, random_state=0)
    for group, name, published in [
        ("strength", "20mm", 0.7043),
        ("stress", "10mm", 0.1754),
    ]:
        own = {
            "shape": getattr(fitted, f"{group}_shape_"),
            "scale": getattr(fitted, f"{group}_scale_"),
            "log_likelihood": getattr(fitted, f"{group}_distribution_")
            .logpdf(FIBRES[group])
            .sum(),
            "ks_statistic": tests[group].statistic,
        }
        assert own == pytest.approx(REFERENCE[name], rel=1e-6)
        assert round(tests[group].pvalue, 4) == published
    assert tests.stress.bootstrap_pvalue < 0.05 < tests.strength.bootstrap_pvalue < 0.5


@QUIET
@SCALES
def test_errors_and_the_interval_are_those_of_the_full_information(common):
    fitted = GompertzStressStrength(2, 4, common_scale=common).fit_samples(*SAMPLES)
    theta = parameters_of(fitted)
    _, hessian = derivatives(lambda t: log_likelihood(t, *SAMPLES), theta)
    covariance = np.linalg.inv(-hessian)
    names = ["strength_shape", "stress_shape", "strength_scale", "stress_scale"]
    found = [fitted.standard_errors_[name] for name in names[: len(theta)]]
    assert_allclose(found, np.sqrt(np.diag(covariance)), rtol=1e-3)
    slopes, _ = derivatives(lambda t: reliability(t, 2, 4), theta)
    R = fitted.reliability_
    half = 1.6448536 * np.sqrt(slopes @ covariance @ slopes) / (R * (1 - R))
    expected = stats.logistic.cdf(stats.logistic.ppf(R) + np.array([-half, half]))
    assert_allclose(fitted.reliability_interval(0.9), expected, rtol=1e-4)


@QUIET
@SCALES
def test_a_hundred_samples_of_ten(common):
    rng, model = (
        np.random.default_rng(0),
        GompertzStressStrength(1, 3, common_scale=common),
    )
    at_limit = 0
    for _ in range(100):
        truth = [*10 ** rng.uniform(-4, 1, 2), 10 ** rng.uniform(-1, 1)]
        samples = draw(truth, 10, rng)
        model.fit_samples(*samples)
        at_limit += model.strength_scale_ == 0
        assert model.converged_
        assert 0 <= model.reliability_ <= 1
        assert model.log_likelihood_ >= log_likelihood(truth, *samples)
    assert at_limit > 0  # The hardest case was among them.


@QUIET
@SCALES
@pytest.mark.parametrize("method", ["mle", "lindley", "bayes"])
@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_units_change_nothing(common, method, unit):
    model = GompertzStressStrength(2, 4, method, common)
    found = []
    for factor in (1, unit):
        model.fit_samples(*(factor * sample for sample in SAMPLES))
        interval = model.reliability_interval(kind="auto" if common else "asymptotic")
        found.append([model.reliability_, *interval, factor * model.stress_scale_])
    assert_allclose(*found, rtol=1e-7)


@SCALES
def test_the_exponential_limit(common):
    rng = np.random.default_rng(0)
    strength, stress = rng.weibull(0.8, 60), 0.5 * rng.weibull(0.8, 50)
    with pytest.warns(UserWarning, match="limit of 0, the exponential distribution"):
        fitted = GompertzStressStrength(common_scale=common).fit_samples(
            strength, stress
        )
    assert (fitted.strength_scale_, fitted.stress_scale_) == (0, 0)
    assert fitted.strength_distribution_.mean() == pytest.approx(strength.mean())
    assert fitted.reliability_ == pytest.approx(
        strength.mean() / (strength.mean() + stress.mean())
    )
    low, high = fitted.reliability_interval()
    assert fitted.reliability_ - 0.15 < low < fitted.reliability_ < high < 0.9


@QUIET
@SCALES
@pytest.mark.parametrize("method", ["mle", "lindley", "bayes"])
def test_exponential_data(common, method):
    rng, model = (
        np.random.default_rng(0),
        GompertzStressStrength(method=method, common_scale=common),
    )
    found = [
        model.fit_samples(*rng.exponential([[3], [1]], (2, 200))).reliability_
        for _ in range(15)
    ]
    assert np.mean(found) == pytest.approx(0.75, abs=0.02)


@QUIET
@SCALES
@pytest.mark.parametrize("method", ["mle", "bayes"])
def test_values_so_bunched_that_the_shape_underflows(common, method):
    rng = np.random.default_rng(0)
    strength, stress = -rng.gumbel([[-1], [0]], 1, (2, 40))
    model = GompertzStressStrength(2, 3, method, common)
    expected = model.fit_samples(strength + 60, stress + 60).reliability_
    model.fit_samples(strength + 1e6, stress + 1e6)
    assert model.reliability_ == pytest.approx(expected, abs=1e-6)
    assert model.strength_distribution_.median() == pytest.approx(1e6 + 0.6, abs=0.5)


@QUIET
@SCALES
@pytest.mark.long
def test_the_three_intervals_agree_in_large_samples(common):
    samples = draw((0.05, 0.2, 2), 400, np.random.default_rng(0))
    fitted = GompertzStressStrength(2, 4, common_scale=common).fit_samples(*samples)
    asymptotic = fitted.reliability_interval(0.8)
    for params in (
        {"kind": "credible"},
        {"kind": "bootstrap", "n_resamples": 399, "random_state": 0},
    ):
        found = fitted.reliability_interval(0.8, **params)
        assert_allclose(found, asymptotic, atol=0.1 * np.ptp(asymptotic))


def test_a_tiny_failure_probability_and_survival_at_each_level():
    strength, stress = draw((1e-5, 1, 2), 300, np.random.default_rng(0))
    fitted = GompertzStressStrength(1, 4).fit_samples(strength, stress)
    ratio = fitted.stress_shape_ / fitted.strength_shape_
    assert fitted.reliability_ == 1
    assert fitted.failure_probability_ == pytest.approx(
        24 / np.prod(ratio + np.arange(1, 5)), rel=1e-12, abs=0
    )
    assert fitted.failure_probability(1, 1) == pytest.approx(1 / (1 + ratio))
    low, high = fitted.failure_probability_interval()
    assert 0 < low < fitted.failure_probability_ < high < 1e-15
    assert_allclose(
        1 - fitted.failure_probability_interval(k=1)[::-1],
        fitted.reliability_interval(k=1),
    )
    levels = np.array([0, 5, 6, 7, 1e300])
    with np.errstate(over="ignore"):
        expected = stats.binom.sf(0, 4, fitted.strength_distribution_.sf(levels))
    assert_allclose(fitted.predict(levels), expected)
    assert fitted.predict(1e308) == 0


def test_one_small_sample_under_separate_scales():
    model = GompertzStressStrength(common_scale=False)
    model.fit_samples(FIBRES.strength, FIBRES.stress[::8])
    with pytest.warns(UserWarning, match=r"only 8 values.*pivotal"):
        model.reliability_interval(kind="asymptotic")
    with pytest.warns(UserWarning, match="only 8 values"):
        model.reliability_interval(0.9999)  # Beyond the reach of the pivotal draws.
    pivotal = model.reliability_interval(kind="pivotal")
    assert_allclose(model.reliability_interval(), pivotal)
