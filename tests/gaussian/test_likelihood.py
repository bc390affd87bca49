import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from scipy.stats import norm

from skspatial_models._fitting.parameter_space import CovarianceSpace, DataScales
from skspatial_models._fitting.search import Penalised, value_at
from skspatial_models._gaussian.conditioning_sets import (
    ConditioningSets,
    VecchiaBudget,
    multiscale_sets,
    multiscale_weights,
)
from skspatial_models._gaussian.dense import Dense
from skspatial_models._gaussian.observations import Observations
from skspatial_models._gaussian.process import GaussianProcess
from skspatial_models._gaussian.vecchia import Vecchia
from skspatial_models._numerics.knn import earlier_neighbours
from skspatial_models._numerics.parallel import Workers
from skspatial_models._numerics.sites import draws_by_site
from skspatial_models.covariance import (
    Exponential,
    Gaussian,
    Matern,
    Power,
    Spherical,
)
from skspatial_models.covariance._families import _BY_NAME
from skspatial_models.covariance._kernel import Kernel
from tests.support import exponential, field, log_likelihood, ones


def observations(n_rows, n_dims=2):
    X, y = field(n_rows, n_dims=n_dims)
    design = np.hstack([ones(X), X[:, :1]])
    return Observations(X, np.arange(n_rows), design, y, np.linspace(0, 0.1, n_rows))


def dense(data, restricted):
    return GaussianProcess(data, Dense(), restricted)


def vecchia(data, restricted, n_neighbors, max_terms=None):
    terms = ConditioningSets.choose(
        data.points, data.design, VecchiaBudget(n_neighbors, max_terms), Workers()
    )
    return GaussianProcess(data, Vecchia(terms), restricted)


def test_the_restricted_likelihood_of_an_unbounded_model():
    data = observations(40)
    K = np.diag(0.05 + data.noise) - 2 * cdist(data.points, data.points) ** 1.5
    kernel = Kernel(Power(1.5, variance=2, length_scale=1), 0.05)
    found = dense(data, True).condition(kernel).log_likelihood
    assert found == pytest.approx(log_likelihood(K, data.design, data.values, True))


def check_gradient(likelihood, model, axes, wrap=lambda objective: objective):
    data, likelihood = likelihood.data, wrap(likelihood)
    space = CovarianceSpace(model, None, DataScales.of(data.points, data.values), axes)
    starts = space.starts()
    position = starts[len(starts) // 2 + 3 * (len(starts) > 8)] + 0.1

    def value(position):
        return likelihood.evaluate(space.kernel(position), (), False).value

    steps = 1e-5 * np.eye(len(position))
    numeric = [(value(position + h) - value(position - h)) / 2e-5 for h in steps]
    found = likelihood.evaluate(space.kernel(position), space.parameters, False)
    assert_allclose(found.gradient, numeric, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("axes", [0, 2, 3])
@pytest.mark.parametrize(
    "model",
    [
        *_BY_NAME.values(),
        Matern(1.5),
        Matern(2.5),
        Exponential() + Spherical(),
    ],
    ids=repr,
)
def test_gradients_of_every_family(model, axes):
    check_gradient(dense(observations(30, max(axes, 2)), True), model, axes)


@pytest.mark.parametrize("restricted", [False, True])
def test_gradients_in_bands_and_in_sampled_terms(restricted):
    data = observations(300)
    check_gradient(dense(data, restricted), Exponential(), 2)
    check_gradient(vecchia(data, restricted, 8, max_terms=100), Exponential(), 2)


@pytest.mark.parametrize("axes", [2, 3])
def test_gradients_of_the_penalties(axes):
    def penalised(objective):
        return Penalised(objective, shrinks_ratio=True, extent=0.1, weight=0.7)

    likelihood = dense(observations(30, axes), True)
    check_gradient(likelihood, Exponential() + Gaussian(), axes, penalised)


def test_vecchia_with_all_neighbours_has_the_fisher_information():
    data = observations(30)
    space = CovarianceSpace(
        Exponential(), None, DataScales.of(data.points, data.values)
    )
    kernel, distance = (
        Kernel(Exponential(1, 0.3), 0.05),
        cdist(data.points, data.points),
    )
    C = np.exp(-distance / 0.3)
    changes = np.array([C, C * distance / 0.3, 0.05 * np.eye(30)])
    ratios = np.linalg.inv(C + np.diag(0.05 + data.noise)) @ changes
    found = vecchia(data, False, 29).evaluate(kernel, space.parameters, False)
    assert_allclose(found.curvature, np.einsum("iab,jba", ratios, ratios) / 2, 1e-7)


def test_earlier_neighbours_against_brute_force():
    points = np.random.default_rng(0).uniform(size=(400, 2))
    rows = np.arange(400)[::-3]
    for row, found in zip(
        rows, earlier_neighbours(points, rows, 7, Workers()), strict=True
    ):
        expected = np.argsort(cdist(points[[row]], points[:row])[0])[:7]
        assert_array_equal(found[found >= 0], expected)


def test_each_multiscale_term_is_a_conditional_density():
    X, y = field(1100)
    data = Observations(X, np.arange(1100), X[:, :0], y, np.zeros(1100))
    sets = multiscale_sets(X, data, VecchiaBudget(5, 100), Workers())
    assert sets.weights.sum() == pytest.approx(1100)
    K, expected = exponential(X, X) + 0.05 * np.eye(1100), 0.0
    for (*near, row), weight in zip(sets.index, sets.weights, strict=True):
        near = np.setdiff1d(near, [-1])
        slopes = np.linalg.solve(K[np.ix_(near, near)], K[near, row])
        deviation = np.sqrt(K[row, row] - slopes @ K[near, row])
        expected -= weight * norm.logpdf(y[row], slopes @ y[near], deviation)
    likelihood = GaussianProcess(data, Vecchia(sets), False)
    found = value_at(likelihood, Kernel(Exponential(1, 0.3), 0.05))
    assert found == pytest.approx(expected)
    # Though few are sampled, the terms up to the 1,000th weigh the same at any rank.
    rank = np.argsort(np.argsort(draws_by_site(X)[0]))[sets.index[:, -1]]
    totals = np.histogram(rank, [0, 400, 800], weights=sets.weights)[0]
    assert totals[0] == pytest.approx(totals[1], rel=0.15)
    weights = multiscale_weights(16_000)  # And then each fourfold density does.
    assert weights[1000:4000].sum() == pytest.approx(weights[4000:].sum(), rel=1e-3)
