"""Right-censored samples, against SciPy's likelihood and its Kaplan-Meier curve."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from sklearn.model_selection import StratifiedKFold, cross_val_score

from skspatial_models import GompertzStressStrength
from skspatial_models.reliability._samples import draw_limits
from tests.reliability.plain import (
    arguments,
    derivatives,
    draw,
    parameters_of,
    reliability,
    slopes,
)
from tests.reliability.test_fit import SCALES

TRUTH = 0.1, 0.25, 1.5


def censored(size, seed=0):
    """Strengths from a test that stops at 2, and stresses withdrawn at random."""
    rng = np.random.default_rng(seed)
    samples, limits = draw(TRUTH, size, rng), (2.0, rng.uniform(0.5, 3, size))
    return [*map(np.minimum, samples, limits), *map(np.less_equal, samples, limits)]


DATA = censored(40)
TABLE = pd.DataFrame({"failed": np.append(*DATA[2:]), "load": np.append(*DATA[:2])})
LABELS = np.arange(80) < 40


def fit(data=DATA, **params):
    return GompertzStressStrength(2, 4, **params).fit_samples(*data)


def log_likelihood(theta, data=DATA):
    return sum(
        stats.gompertz.logpdf(x[event], **own).sum()
        + stats.gompertz.logsf(x[~event], **own).sum()
        for x, event, own in zip(data[:2], data[2:], arguments(theta), strict=True)
    )


@SCALES
def test_the_fit_is_the_direct_maximum_with_its_information(common):
    fitted = fit(common_scale=common)
    theta = parameters_of(fitted)
    start = np.log([*TRUTH, TRUTH[-1]][: len(theta)])
    best = optimize.minimize(lambda x: -log_likelihood(np.exp(x)), start)
    assert_allclose(theta, np.exp(best.x), rtol=1e-4)
    assert fitted.log_likelihood_ == pytest.approx(-best.fun, abs=1e-7)
    covariance = np.linalg.inv(-derivatives(log_likelihood, theta)[1])
    errors = fitted.standard_errors_
    found = errors.strength_shape, errors.stress_shape, errors.strength_scale
    assert_allclose(found, np.sqrt(np.diag(covariance))[:3], rtol=1e-4)
    gradient = slopes(lambda t: reliability(t, 2, 4), theta)
    expected = np.sqrt(gradient @ covariance @ gradient)
    assert fitted.reliability_std_ == pytest.approx(expected, rel=1e-4)


def test_the_posterior_against_a_grid_over_all_three_parameters():
    axes = np.linspace(-6, 0.5, 70), np.linspace(-5, 1, 70), np.linspace(0.02, 4, 70)
    *log_shapes, scale = np.meshgrid(*axes, indexing="ij", sparse=True)
    log_density = 0.0
    for log_shape, x, event in zip(log_shapes, DATA[:2], DATA[2:], strict=True):
        exposure = np.expm1(scale[..., None] * x).sum(axis=-1) / scale
        log_density = log_density + event.sum() * log_shape + scale * x[event].sum()
        log_density -= np.exp(log_shape) * exposure
    weights, ratio = special.softmax(log_density), np.exp(log_shapes[1] - log_shapes[0])
    R = 1 - 24 / ((2 + ratio) * (3 + ratio) * (4 + ratio))
    mean, fitted = np.sum(weights * R), fit(method="bayes")
    assert fitted.reliability_ == pytest.approx(mean, abs=1e-5)
    deviation = np.sqrt(np.sum(weights * (R - mean) ** 2))
    assert fitted.reliability_std_ == pytest.approx(deviation, rel=1e-3)


@SCALES
def test_lindley_is_far_nearer_to_the_posterior_mean_than_the_mle(common):
    mle, lindley, exact = (
        fit(censored(400), method=method, common_scale=common).reliability_
        for method in ("mle", "lindley", "bayes")
    )
    assert abs(lindley - exact) < 0.02 * abs(mle - exact)


@pytest.mark.long
def test_the_posterior_deviation_under_separate_scales_nears_the_standard_error():
    mle, bayes = (
        fit(censored(400), method=method, common_scale=False).reliability_std_
        for method in ("mle", "bayes")
    )
    assert bayes == pytest.approx(mle, rel=0.02)


@pytest.mark.parametrize(
    "kind", ["pivotal", "credible", pytest.param("bootstrap", marks=pytest.mark.long)]
)
def test_every_interval_nears_the_asymptotic_one(kind):
    fitted = fit(censored(300))
    found = fitted.reliability_interval(0.8, kind=kind, random_state=0)
    expected = fitted.reliability_interval(0.8)
    assert_allclose(found, expected, atol=0.2 * fitted.reliability_std_)


@pytest.mark.long
def test_few_failures_under_separate_scales_get_the_pivotal_interval():
    samples = draw(TRUTH, 25, np.random.default_rng(0))
    limits = [np.sort(x)[19] for x in samples]
    data = [*map(np.minimum, samples, limits), *map(np.less_equal, samples, limits)]
    fitted = fit(data, common_scale=False)
    pivotal = fitted.reliability_interval(kind="pivotal")
    assert_allclose(fitted.reliability_interval(), pivotal)
    with pytest.warns(UserWarning, match="only 20 values"):
        fitted.reliability_interval(kind="asymptotic")


def test_a_bootstrap_censors_as_the_data_were():
    values, rng = np.arange(1.0, 6), np.random.default_rng(0)
    event = np.array([1, 0, 1, 0, 1], dtype=bool)
    limits = np.array([draw_limits(values, event, rng) for _ in range(2000)])
    assert (limits[:, [1, 3, 4]] == [2, 4, np.inf]).all()
    # The limit 2 takes one of four at risk, and 4 takes one of two.
    shares = (limits[:, [0, 2], None] == [2, 4, np.inf]).mean(axis=0)
    assert_allclose(shares, [[1 / 4, 3 / 8, 3 / 8], [0, 1 / 2, 1 / 2]], atol=0.03)
    estimate = fit()._inference.estimate
    again = estimate.samples[0].redrawn(estimate.distributions[0], rng)
    assert set(again.values[~again.event]) == {2.0} == {again.values.max()}


def test_the_distance_is_to_the_kaplan_meier_curve():
    fitted = fit()
    tests = fitted.goodness_of_fit(99, 0)
    x = np.append(DATA[0], DATA[0] - 1e-12)
    curve = stats.ecdf(stats.CensoredData.right_censored(DATA[0], ~DATA[2])).cdf
    gaps = np.abs(curve.evaluate(x) - fitted.strength_distribution_.cdf(x))
    assert tests.strength.statistic == pytest.approx(gaps.max())
    assert min(test.bootstrap_pvalue for test in tests.values()) > 0.05


def test_the_empirical_reliability_recovers_the_truth_through_censoring():
    data, truth = censored(20_000), reliability(TRUTH, 2, 4)
    assert fit(data).empirical_reliability_ == pytest.approx(truth, abs=0.015)


def test_pairs_of_unknown_order_count_half():
    model = GompertzStressStrength()
    model.fit_samples([2, 4, 5, 5], [1, 3, 5, 5], [1, 1, 0, 0], [1, 1, 0, 0])
    assert model.empirical_reliability_ == pytest.approx((4 + 3 + 4 / 2) / 16)


@pytest.mark.parametrize(
    ("X", "event"),
    [(TABLE, "failed"), (TABLE, 0), (TABLE.to_numpy(float)[:, ::-1], -1)],
)
def test_an_event_column(X, event):
    model, expected = GompertzStressStrength(2, 4, event=event), fit()
    fitted = pickle.loads(pickle.dumps(model.fit(X, LABELS)))
    assert fitted.summary() == expected.summary()
    assert f"Right-censored: {np.sum(~DATA[2])} of strength" in fitted.summary()
    assert fitted.score(X, LABELS) == pytest.approx(expected.log_likelihood_ / 80)
    for levels in (X, TABLE["load"], TABLE["load"].tolist()):
        assert_allclose(fitted.predict(levels), expected.predict(np.append(*DATA[:2])))
    folds = StratifiedKFold(2, shuffle=True, random_state=0)
    assert np.isfinite(cross_val_score(model, X, LABELS, cv=folds)).all()


@pytest.mark.parametrize(
    ("X", "event", "message"),
    [
        (TABLE, None, "named by event"),
        (TABLE, "dead", "event names 'dead'"),
        (TABLE, "load", r"1 \(observed\) or 0 \(censored\), but is .* at row 0"),
        (TABLE[["load"]], 0, "one of two columns"),
        (TABLE.assign(failed=LABELS), 0, "at least 2 are needed of uncensored stress"),
        (TABLE.assign(failed=TABLE["load"] == 2), 0, "Every uncensored strength is 2"),
    ],
)
def test_wrong_events(X, event, message):
    with pytest.raises(ValueError, match=message):
        GompertzStressStrength(event=event).fit(X, LABELS)


def test_events_of_the_wrong_length_are_named():
    with pytest.raises(ValueError, match="stress has 40 rows but stress_event has 39"):
        fit([*DATA[:3], DATA[3][1:]])
