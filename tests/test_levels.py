"""Levels and trend terms that few rows, or none, determine, in every regressor."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skspatial_models import (
    ChiSquareCopulaRegressor,
    CoKrigingRegressor,
    HalfSpectralGP,
    KrigingRegressor,
    LocallyCalibratedRegressor,
    SARPredictor,
    SpatialEnsembleRegressor,
)
from skspatial_models._gaussian.conditioning_sets import _spanning_rows
from skspatial_models.covariance import Exponential
from skspatial_models.datasets import make_sar_lattice, make_space_time_field
from tests.support import field, rms, waves

pytestmark = pytest.mark.filterwarnings("ignore:.*unseen at fit", "ignore:Dropped red")

EFFECTS = {"a": -4.0, "b": 0.0, "c": 1.0, "d": 5.0}
GIVEN = {"covariance": Exponential(1, 0.3), "nugget": 0.05}
REGRESSORS = {
    "kriging": (KrigingRegressor("exponential"), field(100)),
    "local": (KrigingRegressor("exponential", n_neighbors=20), field(100)),
    "cokriging": (CoKrigingRegressor("exponential"), field(100)),
    "copula": (ChiSquareCopulaRegressor(noncentrality=np.inf), field(100)),
    "calibrated": (LocallyCalibratedRegressor(KrigingRegressor(**GIVEN)), field(100)),
    "lattice": (SARPredictor(), make_sar_lattice((10, 10), random_state=0)),
    "spacetime": (
        HalfSpectralGP("separable_exponential"),
        make_space_time_field(5, 20, random_state=0),
    ),
}


def with_factor(X, y):
    """The first row has a level of its own, whose effect is 20."""
    use = ["rare", *np.random.default_rng(0).choice(list(EFFECTS), len(y) - 1)]
    table = pd.DataFrame(X).add_prefix("axis").assign(use=use)
    return table, y + table.use.map(EFFECTS | {"rare": 20.0}).to_numpy()


@pytest.mark.parametrize("name", REGRESSORS)
def test_a_level_left_out_or_unseen_has_the_mean_and_variance_of_the_effects(name):
    model, data = REGRESSORS[name]
    X, y = with_factor(*data)
    left_out = np.array(model.fit(X, y).loo_predict(return_std=True))[:, 0]
    refit = np.ravel(model.fit(X[1:], y[1:]).predict(X[:1], return_std=True))
    assert_allclose(left_out, refit, atol=0.3)
    known = model.predict(X[:1].assign(use="b"))[0]
    assert refit[0] - known == pytest.approx(X.use.map(EFFECTS).mean(), abs=0.4)
    assert refit[1] == pytest.approx(np.std([*EFFECTS.values()], ddof=1), rel=0.2)


@pytest.mark.parametrize("level", ["rare", "A first level"])
def test_under_a_given_covariance_leaving_a_level_out_is_a_refit(level):
    X, y = with_factor(*field(60))
    X, model = X.replace("rare", level), KrigingRegressor(**GIVEN)
    left_out = np.array(model.fit(X, y).loo_predict(return_std=True))[:, :1]
    without = model.condition(X[1:], y[1:]).predict(X[:1], return_std=True)
    refit = model.fit(X[1:], y[1:]).predict(X[:1], return_std=True)
    assert_allclose([left_out, without], [refit, refit], rtol=1e-7)


@pytest.mark.parametrize("term", ["dummy", "reference", "slope"])
def test_leaving_out_the_row_that_determines_a_number_is_a_refit(term):
    X, y = field(40)
    first, half = np.arange(40) == 0, np.arange(40) % 2
    columns = {"dummy": [first], "reference": [half, (1 - half) * ~first], "slope": []}
    X = np.column_stack([X, *columns[term]])
    if term == "slope":
        X[1:, 1] = 0.0
    model, y = KrigingRegressor(**GIVEN, trend="linear"), 1e-3 * y
    left_out = np.array(model.fit(X, y).loo_predict(return_std=True))[:, :1]
    assert_allclose(left_out, model.fit(X[1:], y[1:]).predict(X[:1], True), rtol=1e-6)


def test_draws_and_blocks_share_the_effect_of_one_unseen_level():
    X, y = with_factor(*field(60))
    model = KrigingRegressor(**GIVEN).fit(X[1:], y[1:])
    targets = X[1:4].assign(use=["new", "new", "other"])
    draws, (_, std) = model.sample_y(targets, 2000, 0), model.predict(targets, True)
    assert_allclose(draws.std(axis=1), std, rtol=0.05)
    assert_allclose(np.corrcoef(draws)[0], [1, 1, 0], atol=0.06)
    assert_allclose(model.predict(targets, True, block_size=0.01)[1], std, rtol=0.01)


def test_rare_levels_leave_the_weights_of_an_ensemble_alone():
    X, y = field(90)
    table = pd.DataFrame(1e-3 * X, columns=["x", "y"])
    rare = table.assign(use=["p", "q", "r", *["usual"] * 87])
    model = SpatialEnsembleRegressor(random_state=0)
    plain, found = (model.fit(T, 1e-3 * y).quantile_weights_ for T in (table, rare))
    assert_allclose(found, plain, atol=0.15)


def test_the_rows_that_a_sample_keeps_determine_every_level():
    code = np.r_[[30] * 200, 29:-1:-1]
    design = np.column_stack([np.ones(230), np.eye(31)[code, 1:]])
    rows = _spanning_rows(design)
    assert np.linalg.matrix_rank(design[rows]) == 31
    assert len(rows) < 40


@pytest.mark.long
def test_a_large_table_whose_first_level_has_one_row_is_fitted():
    X, truth, y = waves(8400)
    make = [*(f"rare {i}" for i in range(20)), *["usual"] * 8380]
    X = pd.DataFrame(X, columns=["x", "y"]).assign(make=make)
    model = KrigingRegressor("matern").fit(X[:8000], y[:8000])
    assert rms(model.predict(X[8000:]) - truth[8000:]) < 0.05


def test_the_copula_with_many_idle_covariates_does_as_well_as_kriging():
    sites, _, values = waves(500)
    X = np.column_stack([sites, np.random.default_rng(1).normal(size=(500, 40))])
    y = values + X[:, 2:5].sum(axis=1)
    copula = ChiSquareCopulaRegressor(noncentrality=np.inf).fit(X[:200], y[:200])
    kriged = KrigingRegressor(anisotropy=False).fit(X[:200], y[:200]).predict(X[200:])
    mean, std = copula.predict(X[200:], return_std=True)
    assert rms(mean - y[200:]) < 1.1 * rms(kriged - y[200:])
    assert rms((mean - y[200:]) / std) == pytest.approx(1, abs=0.12)
    central = X[200:][np.abs(values[200:]) < 0.1]  # The margin ends in point masses.
    low = copula.predict_quantiles(central, 0.1)[:, 0]
    assert_allclose(copula.predict_exceedance(central, low), 0.9, atol=1e-3)
    assert_allclose(copula.sample_y(X[-5:], 2000, 0).std(axis=1), std[-5:], rtol=0.08)


def test_a_small_lattice_with_many_idle_covariates_fits_them_by_gls():
    rng, sites = np.random.default_rng(0), np.indices((24, 24)).reshape(2, -1).T
    X = np.column_stack([sites, rng.normal(size=(576, 50))])
    y = 2 * np.sin(sites / 4).prod(axis=1) + X[:, 2] + rng.normal(0, 0.1, 576)
    held = rng.random(576) < 0.2
    model = SARPredictor("auto").fit(X[~held], y[~held])
    assert rms(model.predict(X[held]) - y[held]) < 0.2
