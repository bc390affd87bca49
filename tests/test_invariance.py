"""What must not change a map: the sign of `y`, the rows' order, and one more row."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skspatial_models import (
    CoKrigingRegressor,
    HalfSpectralGP,
    KrigingRegressor,
    SARPredictor,
)
from skspatial_models._numerics.sites import canonical_order, draws_by_site
from skspatial_models.covariance import Matern
from skspatial_models.datasets import (
    make_gaussian_field,
    make_sar_lattice,
    make_space_time_field,
)
from tests.support import field, rms

SEEDS = st.integers(0, 10**6)
GAUSSIAN_MODELS = {
    "kriging": KrigingRegressor,
    "cokriging": CoKrigingRegressor,
    "lattice": lambda: SARPredictor("auto"),
    "spacetime": lambda: HalfSpectralGP("separable_exponential"),
}
each_gaussian_model = pytest.mark.parametrize("name", GAUSSIAN_MODELS)


def flawed_survey(name, seed):
    """With a gross value; at scattered sites, with copies and replicates too."""
    rng = np.random.default_rng(seed)
    if name == "lattice":
        X, y = make_sar_lattice((14, 14), missing_fraction=0.1, random_state=seed)
        targets = np.argwhere(np.ones((14, 14)))
    elif name == "spacetime":
        X, y = make_space_time_field(6, 20, random_state=seed)
        targets = X[::7] + 0.3
    else:
        X, y = field(70, seed)
        X = np.vstack([X, X[:12].round(4), X[12:15]])
        y = np.concatenate([y, y[:12].round(3), y[12:15] + rng.normal(0, 0.3, 3)])
        if name == "cokriging":
            X = np.column_stack([X, np.sin(9 * X.round(2)).sum(axis=1) + y.round(1)])
        targets = X[20:50] + 0.01
    y[40] += 50
    return X, y, targets


def map_of(name, X, y, targets):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return np.array(GAUSSIAN_MODELS[name]().fit(X, y).predict(targets, True))


@each_gaussian_model
@settings(max_examples=3)
@given(SEEDS)
def test_minus_y_gives_minus_the_map(name, seed):
    X, y, targets = flawed_survey(name, seed)
    mirrored = map_of(name, X, -y, targets) * [[-1], [1]]
    assert_allclose(mirrored, map_of(name, X, y, targets), atol=1e-3)


def test_minus_y_leaves_replicates_in_their_order():
    """The tempering of the likelihood depends on which of them comes first."""
    X, y, targets = flawed_survey("kriging", 0)
    mirrored = map_of("kriging", X, -y, targets) * [[-1], [1]]
    assert_allclose(mirrored, map_of("kriging", X, y, targets), atol=1e-9)


@each_gaussian_model
@settings(max_examples=3)
@given(SEEDS)
def test_the_order_of_flawed_rows_changes_nothing(name, seed):
    X, y, targets = flawed_survey(name, seed)
    order = np.random.default_rng(seed).permutation(len(y))
    shuffled = map_of(name, X[order], y[order], targets)
    assert_allclose(shuffled, map_of(name, X, y, targets), atol=1e-6)


@pytest.mark.long
@pytest.mark.parametrize("n_rows", [1000, 2000, 3000])
@settings(max_examples=2)
@given(SEEDS)
def test_one_more_row_hardly_moves_a_map(n_rows, seed):
    """The solvers change after 1,000 and 3,000 rows, and terms are sampled between."""
    truth = Matern(1.5, variance=1, length_scale=0.2)
    truth += Matern(1.5, variance=0.4, length_scale=0.02)
    X, y = make_gaussian_field(
        n_rows + 301, covariance=truth, nugget=0.01, random_state=seed
    )
    fewer, more = (
        KrigingRegressor().fit(X[:n], y[:n]).predict(X[-300:])
        for n in (n_rows, n_rows + 1)
    )
    assert np.median(np.abs(more - fewer)) < 0.01 * rms(more - y[-300:])


@given(SEEDS, st.floats(1e-3, 1e3), st.booleans())
def test_a_site_keeps_its_draws_in_other_units_and_beside_a_new_row(
    seed, unit, on_grid
):
    points = np.random.default_rng(seed).uniform(size=(400, 2))
    points = np.argwhere(np.ones((20, 20))) / 20 if on_grid else points
    points = np.repeat(points[canonical_order(points)], 2, axis=0)
    draws = draws_by_site(points)
    more = draws_by_site(unit * (7 + np.insert(points, 400, [0.5, 0.52], axis=0)))
    assert np.mean(np.delete(more, 400, axis=1) == draws) > 0.99
    assert len(np.unique(draws)) == draws.size
    assert_allclose(np.sort(draws), [np.linspace(0, 1, 800)] * 2, atol=0.08)
    assert abs(np.corrcoef(draws)[0, 1]) < 0.15
