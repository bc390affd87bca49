"""Every solver against dense algebra, for every kind of row that the core takes.

With all rows as neighbours the approximations are exact. The formulas here build the
whole covariance matrix entry by entry, and share no code with the package.
"""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skspatial_models._gaussian.conditioning_sets import (
    ConditioningSets,
    SetsInBatches,
    VecchiaBudget,
)
from skspatial_models._gaussian.dense import Dense
from skspatial_models._gaussian.local_kriging import LocalPosterior
from skspatial_models._gaussian.observations import Observations, Targets
from skspatial_models._gaussian.process import GaussianProcess
from skspatial_models._gaussian.vecchia import Vecchia
from skspatial_models._numerics.parallel import SERIAL
from skspatial_models.cokriging._kernel import LMCKernel
from skspatial_models.covariance import Exponential
from skspatial_models.covariance._kernel import NUGGET, Kernel, Parameter
from tests.support import (
    assert_same_covariance,
    bordered_kriging,
    exponential,
    log_likelihood,
)

N_ROWS, N_TARGETS = 24, 5
SILLS, NUGGETS = (
    np.array([[1.3, 0.7], [0.7, 0.9]]),
    np.array([[0.2, 0.05], [0.05, 0.1]]),
)
KINDS = {
    "plain": (),
    "no trend": ("simple",),
    "known noise": ("noise",),
    "weights": ("weights",),
    "shrunken trend": ("shrunk",),
    "areas from points": ("area targets",),
    "points from areas": ("areas",),
    "four axes": ("time",),
    "two variables": ("variables", "weights", "noise"),
    "all at once": ("noise", "weights", "shrunk", "areas", "area targets", "time"),
}


def all_earlier_rows(data):
    budget = VecchiaBudget(len(data))
    return ConditioningSets.choose(data.points, data.design, budget, SERIAL)


SOLVERS = {
    "dense": lambda data: Dense(),
    "vecchia": lambda data: Vecchia(all_earlier_rows(data), tiled=False),
    "vecchia in tiles": lambda data: Vecchia(all_earlier_rows(data)),
    "vecchia in batches": lambda data: Vecchia(
        SetsInBatches(data.points, len(data), SERIAL), corrects_trend=False
    ),
}
each_kind = pytest.mark.parametrize("kind", KINDS)
each_solver = pytest.mark.parametrize("solver", SOLVERS)
# Under a prior, a moving neighbourhood is not kriging from all rows: see the last test.
each_prediction = pytest.mark.parametrize(
    ("solver", "kind"),
    [
        *product(SOLVERS, KINDS),
        *(("moving", kind) for kind in KINDS if "shrunk" not in KINDS[kind]),
    ],
)


def make_rows(rng, count, first_sample, features, are_areas):
    points = rng.uniform(size=(count, 4 if "time" in features else 2))
    samples, more = first_sample + np.arange(count), {}
    design = np.column_stack([np.ones(count), rng.normal(size=(count, 2))])
    if "variables" in features:  # Some samples have both.
        samples = first_sample + 2 * np.arange(count) // 3
        points, more["variable"] = points[samples - first_sample], np.arange(count) % 2
    if "weights" in features:
        more["nugget_scale"] = rng.uniform(0.2, 3, count)[samples - first_sample]
    if are_areas:
        more["nodes"] = points[:, None] + rng.normal(
            0, 0.1, (count, 3, points.shape[1])
        )
        weights = rng.uniform(size=(count, 3))
        weights[::2, -1] = 0.0
        more["weights"] = weights / weights.sum(axis=1, keepdims=True)
    return Targets(points, samples, design[:, : 3 * ("simple" not in features)], **more)


@cache
def problem(kind, seed=0):
    rng, features = np.random.default_rng(seed), KINDS[kind]
    rows = make_rows(rng, N_ROWS, 0, features, "areas" in features)
    noise = rng.uniform(0, 0.3, N_ROWS) * ("noise" in features)
    data = Observations.of(rows, 2 + rng.normal(size=N_ROWS), noise)
    if "shrunk" in features:
        data = replace(data, prior_precision=(0.0, 4.0, 0.5))
    targets = make_rows(rng, N_TARGETS, N_ROWS, features, "area targets" in features)
    if "variables" in features:
        return LMCKernel(Exponential(1, 0.3), SILLS[None], NUGGETS), data, targets
    return Kernel(Exponential(SILLS[0, 0], 0.3), NUGGETS[0, 0]), data, targets


def entry(one, other):
    def parts(row):
        scale = 1.0 if row.nugget_scale is None else row.nugget_scale
        if row.nodes is None:
            return row.points[None], np.ones(1), row.variable or 0, scale
        return row.nodes, row.weights, row.variable or 0, scale

    (a, w, i, scale), (b, v, j, _) = parts(one), parts(other)
    nugget = NUGGETS[i, j] * scale * (one.sample == other.sample)
    return SILLS[i, j] * (w @ exponential(a, b) @ v) + nugget


def covariance(a, b, data):
    """A shrunken term is a linear term of the covariance."""
    matrix = np.array(
        [[entry(a[i], b[j]) for j in range(len(b))] for i in range(len(a))]
    )
    for term, precision in enumerate(data.prior_precision):
        if precision:
            matrix += np.outer(a.design[:, term], b.design[:, term]) / precision
    return matrix


def flat_terms(rows, data):
    return rows.design[:, :1] if data.prior_precision else rows.design


def with_noise(data):
    return covariance(data, data, data) + np.diag(data.noise)


def kriged(data, targets):
    cross, prior = covariance(data, targets, data), covariance(targets, targets, data)
    F, f = flat_terms(data, data), flat_terms(targets, data)
    return bordered_kriging(with_noise(data), F, data.values, cross, f, prior)


def posterior_of(solver, kernel, data):
    if solver in SOLVERS:
        return GaussianProcess(data, SOLVERS[solver](data)).condition(kernel).posterior
    found = GaussianProcess(data, Dense()).condition(kernel)
    return LocalPosterior.moving_neighbourhood(found, len(data))


@each_solver
@each_kind
@pytest.mark.parametrize("restricted", [False, True], ids=["ml", "reml"])
def test_the_likelihood(solver, kind, restricted):
    kernel, data, _ = problem(kind)
    F = flat_terms(data, data)
    expected = log_likelihood(with_noise(data), F, data.values, restricted and F.size)
    process = GaussianProcess(data, SOLVERS[solver](data), restricted)
    assert process.condition(kernel).log_likelihood == pytest.approx(
        expected, rel=1e-10
    )
    assert process.evaluate(kernel).value == pytest.approx(-expected, rel=1e-8)


@each_solver
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "two variables"])
@pytest.mark.parametrize("restricted", [False, True], ids=["ml", "reml"])
def test_the_gradient(solver, kind, restricted):
    kernel, data, _ = problem(kind)
    process = GaussianProcess(data, SOLVERS[solver](data), restricted)
    logs = np.log([SILLS[0, 0], 0.3, NUGGETS[0, 0]])

    def value(logs):
        variance, scale, nugget = np.exp(logs)
        return process.evaluate(Kernel(Exponential(variance, scale), nugget)).value

    numeric = [(value(logs + h) - value(logs - h)) / 2e-5 for h in 1e-5 * np.eye(3)]
    parameters = Parameter(0, "variance"), Parameter(0, "length_scale"), NUGGET
    assert_allclose(process.evaluate(kernel, parameters).gradient, numeric, atol=1e-7)


@each_solver
@each_kind
def test_the_likeliest_scale(solver, kind):
    kernel, data, _ = problem(kind)
    found = GaussianProcess(data, SOLVERS[solver](data)).evaluate(kernel, rescale=True)
    if data.noise.any() or data.prior_precision:
        assert found.scale == 1
        return
    K, F = with_noise(data), data.design
    values = [
        log_likelihood(factor * found.scale * K, F, data.values, F.size)
        for factor in (1, 0.99, 1.01)
    ]
    assert found.value == pytest.approx(-values[0])
    assert values[0] == max(values)


@each_solver
@each_kind
def test_the_trend_and_its_precision(solver, kind):
    kernel, data, _ = problem(kind)
    inverse, F = (
        np.linalg.inv(with_noise(replace(data, prior_precision=()))),
        data.design,
    )
    precision = F.T @ inverse @ F + np.diag(
        data.prior_precision or np.zeros(F.shape[1])
    )
    trend = GaussianProcess(data, SOLVERS[solver](data)).condition(kernel).trend
    assert_allclose(trend.factor @ trend.factor.T, precision, atol=1e-9)
    assert_allclose(precision @ trend.coef, F.T @ inverse @ data.values, atol=1e-9)


@each_solver
@each_kind
def test_the_likelihood_as_a_function_of_y(solver, kind):
    kernel, data, _ = problem(kind)
    function = GaussianProcess(data, SOLVERS[solver](data)).as_function_of_y(kernel)
    inverse, F = np.linalg.inv(with_noise(data)), flat_terms(data, data)
    inverse -= inverse @ F @ np.linalg.solve(F.T @ inverse @ F, F.T @ inverse)
    y = data.values**2
    assert function(y) == pytest.approx(
        -(N_ROWS - F.shape[1]) / 2 * np.log(y @ inverse @ y)
    )


@each_prediction
def test_marginal_and_joint_predictions(solver, kind):
    kernel, data, targets = problem(kind)
    posterior, (mean, errors) = (
        posterior_of(solver, kernel, data),
        kriged(data, targets),
    )
    assert_allclose(
        posterior.marginals(targets, SERIAL), [mean, np.diag(errors)], atol=1e-9
    )
    assert_allclose(posterior.marginals(targets, SERIAL, True)[0], mean, atol=1e-9)
    together = posterior.joint(targets[None])
    assert_allclose(together[0][0], mean, atol=1e-9)
    assert_allclose(together[1][0], errors, atol=1e-9)


@each_prediction
def test_leave_one_out(solver, kind):
    kernel, data, _ = problem(kind)
    rows = np.array([0, 1, 7])
    found = posterior_of(solver, kernel, data).leave_one_out(rows, SERIAL)
    refits = [kriged(data[np.arange(N_ROWS) != row], data[[row]]) for row in rows]
    expected = np.transpose([(mean[0], error[0, 0]) for mean, error in refits])
    if solver.startswith("vecchia") and data.design.size:
        # It keeps the trend of all the rows, which the left-out one has a part in.
        trend = GaussianProcess(data, Dense()).condition(kernel).trend
        expected = np.transpose([left_out_under(trend, data, row) for row in rows])
    assert_allclose(found, expected, atol=1e-9)


def left_out_under(trend, data, row):
    K, rest = with_noise(replace(data, prior_precision=())), np.arange(N_ROWS) != row
    weights = np.linalg.solve(K[np.ix_(rest, rest)], K[rest, row])
    missed = data.design[row] - weights @ data.design[rest]
    variance = K[row, row] - data.noise[row] - weights @ K[rest, row]
    variance += np.sum(np.linalg.solve(trend.factor, missed) ** 2)
    return weights @ data.values[rest] + missed @ trend.coef, variance


@each_prediction
def test_draws(solver, kind):
    kernel, data, targets = problem(kind)
    posterior, rng = posterior_of(solver, kernel, data), np.random.default_rng(0)
    draws = posterior.draw_errors(targets, 40_000, rng, SERIAL)
    assert_same_covariance(draws, kriged(data, targets)[1])


@given(st.sampled_from(list(SOLVERS)), st.integers(1, 10**6))
def test_any_rows_with_every_feature(solver, seed):
    kernel, data, targets = problem.__wrapped__("all at once", seed)
    mean, errors = kriged(data, targets)
    found = posterior_of(solver, kernel, data).marginals(targets, SERIAL)
    assert_allclose(found, [mean, np.diag(errors)], atol=1e-8)


def test_a_moving_neighbourhood_keeps_shrunken_slopes():
    kernel, data, targets = problem("shrunken trend")
    found = GaussianProcess(data, Dense()).condition(kernel)
    local = LocalPosterior.moving_neighbourhood(found, N_ROWS).marginals(
        targets, SERIAL
    )
    # From all rows, the local constant is the global one.
    assert_allclose(local[0], kriged(data, targets)[0], atol=1e-9)
