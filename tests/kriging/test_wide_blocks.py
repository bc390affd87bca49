"""Blocks with more rows than a neighbourhood, against kriging from all rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skspatial_models import CoKrigingRegressor, KrigingRegressor
from skspatial_models._gaussian import local_kriging
from skspatial_models.covariance import Exponential
from skspatial_models.exceptions import ApproximationWarning
from skspatial_models.kriging import _solver_selection

RNG = np.random.default_rng(0)
SITES = RNG.random((600, 2))
TRUTH = np.sin(5 * SITES[:, 0]) + 8 * (SITES[:, 1] - 0.5) ** 2
VALUES = TRUTH + RNG.normal(size=600)
PAIRED = np.where(RNG.random(600) < 0.7, VALUES + RNG.normal(0, 0.5, 600), np.nan)
MODELS = {
    "kriging": (KrigingRegressor(Exponential(1, 0.2), nugget=1), SITES),
    "cokriging": (
        CoKrigingRegressor(
            Exponential(length_scale=0.2),
            sills=[[1, 0.9], [0.9, 1]],
            nugget=[[1, 1], [1, 1.25]],
        ),
        np.column_stack([SITES, PAIRED]),
    ),
}


@pytest.mark.parametrize("n_cells", [300, 150])
@pytest.mark.parametrize("name", MODELS)
def test_a_wide_block_agrees_with_the_exact_one(name, n_cells, monkeypatch):
    model, X = MODELS[name]
    target = np.array([[0.5, 0.5, np.nan]])[:, : X.shape[1]]
    exact = np.ravel(model.fit(X, VALUES).predict(target, True, block_size=1))
    monkeypatch.setattr(_solver_selection, "EXACT_ROWS", 300)
    monkeypatch.setattr(local_kriging, "_MOST_ROWS_IN_BLOCK", 250)
    monkeypatch.setattr(local_kriging, "_CELLS_IN_BLOCK", n_cells)
    assert model.fit(X, VALUES).solver_ == "vecchia"
    mean, std = np.ravel(model.predict(target, True, block_size=1))
    assert_allclose(mean, exact[0], atol=0.6 * exact[1])
    assert exact[1] <= std < (1.1 if n_cells == 300 else 1.4) * exact[1]


def test_a_block_far_wider_than_a_neighbourhood_that_was_set_is_reported():
    model = KrigingRegressor(Exponential(1, 0.2), nugget=1, n_neighbors=10)
    model.fit(SITES, VALUES).predict([[0.5, 0.5]], block_size=0.1)
    with pytest.warns(ApproximationWarning, match="wider than the neighbourhood"):
        model.predict([[0.5, 0.5]], block_size=0.5)
