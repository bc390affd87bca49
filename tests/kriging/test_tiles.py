"""Targets that share a neighbourhood, against kriging from all rows."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial import cKDTree
from sklearn import config_context

from skspatial_models import KrigingRegressor
from skspatial_models._gaussian.local_kriging import LocalPosterior
from skspatial_models._gaussian.moving_neighbourhood import NeighbourSearch
from skspatial_models._gaussian.tiles import Tiling
from skspatial_models.covariance import Exponential
from skspatial_models.kriging import _solver_selection
from tests.support import exponential, field, ordinary_kriging, rms

MODEL = Exponential(1, 0.3)
X, Y = field(900)
CELLS = np.reshape(np.meshgrid(*[np.linspace(0.4, 0.6, 36)] * 2), (2, -1)).T


@pytest.fixture(autouse=True)
def _local_from_few_rows(monkeypatch):
    monkeypatch.setattr(_solver_selection, "_EXACT_ROWS", 500)


def fitted(X=X, y=Y, **params):
    model = KrigingRegressor(MODEL, nugget=0.05, **params).fit(X, y)
    assert model.solver_ == "vecchia"
    return model


def test_a_map_is_close_to_that_from_all_rows():
    mean, covariance = ordinary_kriging(X, Y, CELLS)
    std = np.sqrt(np.diag(covariance))
    found = fitted().predict(CELLS, return_std=True)
    assert rms(found[0] - mean) < 0.02 * std.mean()
    assert_allclose(found[1], std, rtol=2e-3)
    assert_allclose(fitted().predict(CELLS), found[0], atol=1e-10)


def test_the_cells_of_a_map_share_a_few_systems(monkeypatch):
    model, factorised, pose = fitted(), [], LocalPosterior._pose_stacked

    def counting(self, groups, neighbours):
        factorised.append(len(neighbours))
        return pose(self, groups, neighbours)

    monkeypatch.setattr(LocalPosterior, "_pose_stacked", counting)
    model.predict(CELLS, return_std=True)
    assert 0 < sum(factorised) < len(CELLS) / 20


def test_a_prediction_does_not_depend_on_the_other_targets():
    targets, model = np.vstack([CELLS, [[-3, 0.5], [1.2, 1.1], [40, -70]]]), fitted()
    together = np.array(model.predict(targets, return_std=True))
    for row in (0, 700, -3, -2, -1):
        alone = np.ravel(model.predict(targets[[row]], return_std=True))
        assert_allclose(alone, together[:, row], atol=1e-10)
    with config_context(working_memory=8):
        in_parts = model.set_params(n_jobs=2).predict(targets[::-1], return_std=True)
    assert_allclose(in_parts, together[:, ::-1], atol=1e-10)


def test_every_site_is_reproduced_where_the_density_varies_widely():
    sites = np.vstack([X[:600], 0.5 + X[600:] / 100])
    mean, std = fitted(sites, exact=True).predict(sites, return_std=True)
    assert_allclose(mean, Y, atol=1e-9)
    assert not std.any()


def test_a_tile_on_a_track_sees_the_other_tracks():
    along, rng = np.linspace(0, 1, 400), np.random.default_rng(0)
    sites = np.column_stack([np.tile(along, 3), np.repeat([0.35, 0.5, 0.65], 400)])
    K = exponential(sites, sites) + 0.05 * np.eye(1200)
    y, targets = np.linalg.cholesky(K) @ rng.normal(size=1200), CELLS[::5]
    mean, covariance = ordinary_kriging(sites, y, targets)
    found = fitted(sites, y).predict(targets, return_std=True)
    assert_allclose(found[1], np.sqrt(np.diag(covariance)), rtol=0.02)
    assert rms(found[0] - mean) < 0.1 * found[1].mean()


@given(st.integers(1, 3), st.integers(0, 99), st.sampled_from([1, 3, 6]))
def test_a_tile_lies_well_within_its_neighbourhood(n_dims, seed, clustering):
    rng = np.random.default_rng(seed)
    sites = rng.uniform(size=(300, n_dims)) ** clustering
    targets = np.vstack([sites[:50], rng.uniform(-2, 3, (50, n_dims))])
    search = NeighbourSearch(sites, np.arange(300), 20, None, False)
    centres, tile = Tiling(sites, search).locate(targets)
    radius = cKDTree(sites).query(centres, 20)[0][:, -1]
    off_centre = np.linalg.norm(targets - centres[tile], axis=1)
    assert np.all(off_centre <= 0.56 * radius[tile] + 1e-9)


def test_the_likelihood_is_the_same_in_batches(monkeypatch):
    monkeypatch.setattr(_solver_selection, "_EXACT_SCREENING_ROWS", 500)
    whole = fitted(trend="linear")
    monkeypatch.setattr(_solver_selection, "_BATCHED_ROWS", 500)
    batched = fitted(trend="linear")
    assert batched.log_likelihood_ == pytest.approx(whole.log_likelihood_, rel=1e-9)
    assert_allclose(batched.trend_coef_, whole.trend_coef_)
