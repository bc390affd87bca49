"""Distance-matched folds against distances that are worked out by brute force."""

import pickle
from unittest import mock

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from sklearn import config_context
from sklearn.base import clone
from sklearn.metrics.pairwise import haversine_distances
from sklearn.model_selection import GridSearchCV, KFold, cross_val_predict
from sklearn.neighbors import KNeighborsRegressor

from skspatial_models import KrigingRegressor, predict_grid
from skspatial_models.covariance import Exponential
from skspatial_models.exceptions import CoordinateWarning
from skspatial_models.model_selection import (
    DistanceMatchedKFold,
    SpatialBlockKFold,
    _matched,
)
from tests.support import memory_under


def clustered(n_rows, n_clusters, spread=0.01, seed=0):
    rng = np.random.default_rng(seed)
    centres = rng.uniform(size=(n_clusters, 2))
    return rng.normal(centres[np.arange(n_rows) % n_clusters], spread)


def fold_of_rows(cv, X):
    fold = np.full(len(X), -1)
    for k, (train, test) in enumerate(cv.split(X)):
        assert sorted([*train, *test]) == list(range(len(X)))
        assert np.all(fold[test] == -1)
        fold[test] = k
    assert set(fold) == set(range(cv.get_n_splits()))
    return fold


def matched(targets, X, **options):
    return fold_of_rows(DistanceMatchedKFold(targets, **options), X).tolist()


def mismatch(fold, X, targets, distances=cdist):
    """The area between the quantile functions, over the targets' mean distance."""
    apart = np.where(np.equal.outer(fold, fold), np.inf, distances(X, X))
    found, wanted = apart.min(axis=1), distances(targets, X).min(axis=1)
    levels = np.linspace(0, 1, 500)
    gaps = np.quantile(found, levels) - np.quantile(wanted, levels)
    return np.abs(gaps).mean() / wanted.mean()


SITES = clustered(60, 12)
CELLS = np.indices((15, 15)).reshape(2, -1).T / 14
EXPECTED = matched(CELLS, SITES)


@settings(max_examples=15)
@given(
    st.lists(
        st.tuples(*[st.integers(0, 12)] * 2), min_size=5, max_size=30, unique=True
    ),
    st.integers(2, 5),
    st.integers(0, 20),
    st.sampled_from([1e-6, 0.1, 3e4]),
)
def test_folds_on_any_grid(sites, n_splits, n_repeats, unit):
    X = np.array(sites + sites[:1] * n_repeats)
    targets = np.vstack([18 * CELLS[::4] - 3, X[:1], X[:1], X[:1], X[:1]])
    fold = np.array(matched(targets, X, n_splits=n_splits))
    assert np.all(fold[len(sites) :] == fold[0])
    if not n_repeats:
        assert np.bincount(fold).max() <= 1.5 * np.ceil(len(X) / n_splits)
        assert np.bincount(fold).min() >= 0.5 * (len(X) // n_splits)
    order = np.random.default_rng(0).permutation(len(X))
    moved = ((table + 1e4) * unit for table in (targets[::-1], X[order]))
    assert matched(*moved, n_splits=n_splits) == fold[order].tolist()


def matched_as_if_large(targets, X):
    """With Ward's method on 20 Voronoi cells, and such cells as the finer groups."""
    with mock.patch.object(_matched, "_MAX_WARD_SITES", 20):
        return matched(targets, X)


@pytest.mark.parametrize("matched", [matched, matched_as_if_large])
def test_the_folds_follow_the_targets(matched):
    X = clustered(300, 30)
    rivals = [
        fold_of_rows(cv, X)
        for cv in (KFold(shuffle=True, random_state=0), SpatialBlockKFold())
    ]
    near = X + np.random.default_rng(1).normal(0, 0.02, X.shape)
    found = mismatch(matched(near, X), X, near)
    assert found < 0.7 * min(mismatch(fold, X, near) for fold in rivals)
    assert mismatch(matched(CELLS, X), X, CELLS) < 0.25 < mismatch(rivals[0], X, CELLS)


def test_an_even_survey_gets_folds_like_random_ones():
    X = np.random.default_rng(0).uniform(size=(300, 2))
    assert mismatch(matched(CELLS, X), X, CELLS) < 0.15


def test_a_cluster_too_large_for_a_fold_is_cut_and_the_others_are_not():
    X = np.vstack([clustered(90, 1, 1e-4), clustered(60, 6, 1e-2, seed=1)])
    fold = np.array(matched(CELLS, X))
    assert np.bincount(fold).max() <= 45
    assert not np.ptp(fold[90:].reshape(10, 6), axis=0).any()


def test_six_clusters_are_not_dealt_whole_into_five_folds():
    sizes = np.bincount(matched(3 * CELLS - 1, clustered(60, 6)))
    assert 6 <= sizes.min() <= sizes.max() <= 18


def test_a_site_counts_as_often_as_it_has_rows():
    # Close pairs make up a sixth of the sites, but half of the rows.
    pairs = np.add.outer([0, 11, 22, 33], [0, 0.01]).ravel()
    X = np.append(np.repeat(pairs, 5), np.setdiff1d(range(44), pairs))[:, None]
    targets = [[-0.01]] + [[-1]] * 5
    fold = matched(targets, X)
    apart = np.where(np.equal.outer(fold, fold), np.inf, cdist(X, X))
    # Parting every pair would match the targets by sites, and give 1/2 here.
    assert np.mean(apart.min(axis=1) < 0.1) < 1 / 3


def test_almost_repeated_sites_stay_together_even_if_they_are_the_targets():
    fold = matched(SITES, np.vstack([SITES, SITES + 1e-10]))
    assert fold[:60] == fold[60:]


def test_around_the_pole():
    def degrees(square):
        east, north = (square - 0.5).T
        lon = np.degrees(np.arctan2(north, east))
        return np.column_stack([lon, 90 - 10 * np.hypot(east, north)])

    def arcs(a, b):
        return haversine_distances(np.radians(a[:, ::-1]), np.radians(b[:, ::-1]))

    X, targets = degrees(SITES), degrees(CELLS)
    fold = matched(targets, X, metric="geographic")
    assert mismatch(fold, X, targets, arcs) == pytest.approx(
        mismatch(EXPECTED, SITES, CELLS), abs=0.1
    )
    assert fold != matched(targets, X)
    assert fold == matched(targets, X % 360, metric="geographic")


def test_every_form_of_table():
    def columns(points):
        return {"note": ["a"] * len(points), "v": points[:, 1], "u": points[:, 0]}

    X, cells = pd.DataFrame(columns(SITES)), pd.DataFrame(columns(CELLS))
    polars = pl.DataFrame(columns(CELLS))
    for targets in (cells, cells[["v", "u"]], polars, cells.to_numpy(), CELLS.tolist()):
        assert matched(targets, X, coords=["u", "v"]) == EXPECTED
    for targets in (cells, CELLS):
        assert matched(targets, X.to_numpy(), coords=[-1, 1]) == EXPECTED


def test_a_predicted_grid_stands_for_its_nodes():
    model = KrigingRegressor(Exponential(1, 0.3), nugget=0.1).fit(SITES, SITES[:, 0])
    grid = predict_grid(model, bounds=(0, 1, 0.8, 1), resolution=(9, 4))
    assert matched(grid, SITES) == matched(
        [(x, y) for x in grid.x for y in grid.y], SITES
    )
    assert "<grid of 9 by 4 nodes>" in repr(DistanceMatchedKFold(grid))
    with pytest.raises(ValueError, match="two axes, but X has 1"):
        matched(grid, SITES[:, :1])


@pytest.mark.parametrize(
    "seed", [1, None, np.random.RandomState(0), np.random.default_rng(0)]
)
def test_any_seed_gives_the_same_folds_every_time(seed):
    cv = DistanceMatchedKFold(SITES, random_state=seed)
    first = fold_of_rows(cv, SITES).tolist()
    assert first != matched(SITES, SITES)
    for same in (cv, clone(cv, safe=False), pickle.loads(pickle.dumps(cv))):
        assert fold_of_rows(same, SITES).tolist() == first


@pytest.mark.parametrize(
    ("targets", "options", "error", "message"),
    [
        (5, {}, TypeError, "targets must be a table of the places.*got int"),
        ({"x": [0], "y": [0]}, {}, TypeError, "got dict"),
        (CELLS[0], {}, ValueError, "targets must be a table with rows"),
        (CELLS[:0], {}, ValueError, "targets must be a table with rows"),
        (np.ones((4, 3)), {}, ValueError, "all 2 column.* got 3"),
        (pd.DataFrame(CELLS, columns=["u", "w"]), {}, ValueError, r"\['u', 'v'\]"),
        ([[0, 0], [0, np.nan]], {}, ValueError, "1 of targets contains NaN.* row 1"),
        ([[0, 95]], {"metric": "geographic"}, ValueError, "In targets: Latitude 95"),
        (CELLS, {"metric": "city"}, ValueError, "metric must be"),
        (CELLS, {"n_splits": 1}, ValueError, "n_splits must be"),
        (CELLS, {"n_splits": 61}, ValueError, "Got 60 samples.* distinct sites"),
        (CELLS, {"random_state": "a"}, ValueError, "seed"),
    ],
)
def test_bad_input(targets, options, error, message):
    with pytest.raises(error, match=message):
        matched(targets, pd.DataFrame(SITES, columns=["u", "v"]), **options)


def test_targets_in_another_coordinate_system():
    with pytest.warns(CoordinateWarning, match="same coordinate system"):
        matched(CELLS + 5, SITES)


def test_in_a_nested_search():
    y, cv = SITES.sum(axis=1), DistanceMatchedKFold(CELLS)
    search = GridSearchCV(KNeighborsRegressor(), {"n_neighbors": [1]}, cv=cv)
    with config_context(enable_metadata_routing=True):
        found = cross_val_predict(search, SITES, y, cv=cv, params={})
    apart = np.where(np.equal.outer(EXPECTED, EXPECTED), np.inf, cdist(SITES, SITES))
    assert_allclose(found, y[apart.argmin(axis=1)])
    assert repr(cv) == (
        "DistanceMatchedKFold(targets=<table of shape (225, 2)>, n_splits=5, "
        "coords=None, metric='euclidean', random_state=0)"
    )


def test_many_rows():
    X = clustered(6000, 40, 0.002)
    targets = np.random.default_rng(1).uniform(size=(50_000, 2))
    with memory_under(50):
        train, test = next(DistanceMatchedKFold(targets).split(X))
    assert 600 <= len(test) <= 1800
    assert np.median(cdist(X[test[::11]], X[train]).min(axis=1)) > 0.03
