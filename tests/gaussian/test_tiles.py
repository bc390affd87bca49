"""Targets that share a neighbourhood, against kriging from all rows."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial import cKDTree
from sklearn import config_context

from skspatial_models._gaussian.conditioning_sets import ConditioningSets, VecchiaBudget
from skspatial_models._gaussian.local_kriging import LocalPosterior
from skspatial_models._gaussian.neighbours import NeighbourSearch
from skspatial_models._gaussian.observations import Observations, Targets
from skspatial_models._gaussian.process import GaussianProcess
from skspatial_models._gaussian.tiled_kriging import Tiling
from skspatial_models._gaussian.vecchia import Vecchia
from skspatial_models._numerics.parallel import SERIAL, Workers
from skspatial_models.covariance import Exponential
from skspatial_models.covariance._kernel import Kernel
from tests.support import exponential, field, ones, ordinary_kriging, rms

MODEL = Exponential(1, 0.3)
X, Y = field(900)
CELLS = np.reshape(np.meshgrid(*[np.linspace(0.4, 0.6, 36)] * 2), (2, -1)).T


def fitted(X=X, y=Y):
    data = Observations.of(Targets(X, np.arange(len(X)), ones(X)), y)
    sets = ConditioningSets.choose(X, data.design, VecchiaBudget(30), SERIAL)
    return GaussianProcess(data, Vecchia(sets)).condition(Kernel(MODEL, 0.05)).posterior


def predict(posterior, points, workers=SERIAL, mean_only=False, first_sample=10**6):
    targets = Targets(points, first_sample + np.arange(len(points)), ones(points))
    mean, variance = posterior.marginals(targets, workers, mean_only)
    return mean, np.sqrt(variance)


def test_a_map_is_close_to_that_from_all_rows():
    mean, covariance = ordinary_kriging(X, Y, CELLS)
    std = np.sqrt(np.diag(covariance))
    found = predict(fitted(), CELLS)
    assert rms(found[0] - mean) < 0.02 * std.mean()
    assert_allclose(found[1], std, rtol=2e-3)
    assert_allclose(predict(fitted(), CELLS, mean_only=True)[0], found[0], atol=1e-10)


def test_the_cells_of_a_map_share_a_few_systems(monkeypatch):
    model, factorised, pose = fitted(), [], LocalPosterior._pose_stacked

    def counting(self, groups, neighbours):
        factorised.append(len(neighbours))
        return pose(self, groups, neighbours)

    monkeypatch.setattr(LocalPosterior, "_pose_stacked", counting)
    predict(model, CELLS)
    assert 0 < sum(factorised) < len(CELLS) / 20


def test_a_prediction_does_not_depend_on_the_other_targets():
    targets, model = np.vstack([CELLS, [[-3, 0.5], [1.2, 1.1], [40, -70]]]), fitted()
    together = np.array(predict(model, targets))
    for row in (0, 700, -3, -2, -1):
        alone = np.ravel(predict(model, targets[[row]]))
        assert_allclose(alone, together[:, row], atol=1e-10)
    with config_context(working_memory=8):
        in_parts = predict(model, targets[::-1], Workers(2))
    assert_allclose(in_parts, together[:, ::-1], atol=1e-10)


def test_every_site_is_reproduced_where_the_density_varies_widely():
    sites = np.vstack([X[:600], 0.5 + X[600:] / 100])
    mean, std = predict(fitted(sites), sites, first_sample=0)
    assert_allclose(mean, Y, atol=1e-9)
    assert not std.any()


def test_a_tile_on_a_track_sees_the_other_tracks():
    along, rng = np.linspace(0, 1, 400), np.random.default_rng(0)
    sites = np.column_stack([np.tile(along, 3), np.repeat([0.35, 0.5, 0.65], 400)])
    K = exponential(sites, sites) + 0.05 * np.eye(1200)
    y, targets = np.linalg.cholesky(K) @ rng.normal(size=1200), CELLS[::5]
    mean, covariance = ordinary_kriging(sites, y, targets)
    found = predict(fitted(sites, y), targets)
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
