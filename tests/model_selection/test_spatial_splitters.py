"""Spatial splitters against distances that are worked out by brute force."""

import pickle
from itertools import islice

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist, pdist
from sklearn import config_context
from sklearn.dummy import DummyRegressor
from sklearn.metrics.pairwise import haversine_distances
from sklearn.model_selection import GridSearchCV, cross_val_predict

from skspatial_models.model_selection import (
    BufferedLeaveOneOut,
    ForwardTimeSplit,
    SpatialBlockKFold,
    cvmspe,
)
from tests.support import field, memory_under

SITES, Y = field(60)
SPATIAL = pytest.mark.parametrize("kind", [SpatialBlockKFold, BufferedLeaveOneOut])
GRID = np.indices((12, 12)).reshape(2, -1).T


def folds(cv, X, order=None):
    """Each fold's rows, by their places before `X` was put in this order."""
    order = np.arange(len(X)) if order is None else order
    return [[sorted(order[rows]) for rows in split] for split in cv.split(X)]


def chords(degrees):
    return 2 * 6371.0088 * np.sin(haversine_distances(np.radians(degrees[:, ::-1])) / 2)


def region(name, n_rows=300):
    u, v = np.random.default_rng(0).uniform(-1, 1, (2, n_rows))
    lon, lat = {
        "date line": (180 + 6 * u, 50 + 4 * v),
        "pole": (180 + 180 * u, 90 - 6 * np.sqrt(np.abs(v))),
        "globe": (180 + 180 * u, np.degrees(np.arcsin(v))),
    }[name]
    return np.column_stack([lon, lat])


@given(
    st.lists(
        st.tuples(*[st.integers(0, 30)] * 2), min_size=12, max_size=50, unique=True
    ),
    st.integers(2, 5),
    st.sampled_from([None, 1, 2]),
    st.sampled_from([0, 1]),
    st.sampled_from([1e-6, 0.1, 3e4]),
)
def test_blocks_on_any_grid(sites, n_splits, size, buffer, unit):
    X = np.array(sites + sites[:3])
    cells = (X - X.min(axis=0)) // (size or 1)
    cv = SpatialBlockKFold(n_splits, block_size=size, buffer=buffer)
    plain = SpatialBlockKFold(n_splits, block_size=size)
    if len(np.unique(cells, axis=0)) < n_splits:
        with pytest.raises(ValueError, match="too few for"):
            folds(plain, X)
        return
    tests = [test for _, test in folds(plain, X)]
    assert sorted(np.concatenate(tests)) == list(range(len(X)))
    assert all(cdist(cells[t], np.delete(cells, t, 0)).min() > 0 for t in tests)
    expected = [
        [list(np.flatnonzero(cdist(X, X[t]).min(1) > buffer)), t] for t in tests
    ]
    if not all(train for train, _ in expected):
        with pytest.raises(ValueError, match="no training rows"):
            next(cv.split(X))
        return
    assert folds(cv, X) == expected
    order = np.random.default_rng(0).permutation(len(X))
    cv = SpatialBlockKFold(
        n_splits, block_size=size and size * unit, buffer=buffer * unit
    )
    assert folds(cv, (X[order] + 1e6) * unit, order) == expected


@given(st.lists(st.integers(0, 12), min_size=2, max_size=15), st.integers(0, 6))
def test_leaving_out_on_any_line(places, buffer):
    X = np.array([*places, 13])[:, None]
    far = cdist(X, X) > buffer
    cv = BufferedLeaveOneOut(0.1 * buffer)
    if far.any(axis=1).all():
        assert folds(cv, 0.1 * X) == [
            [list(np.flatnonzero(f)), [i]] for i, f in enumerate(far)
        ]
    else:
        with pytest.raises(ValueError, match=f"row {far.any(axis=1).argmin()}\\."):
            next(cv.split(0.1 * X))


@pytest.mark.parametrize("n_dims", [1, 2, 3])
def test_default_blocks_are_balanced_and_compact_on_clustered_sites(n_dims):
    X = np.random.default_rng(0).uniform(size=(2000, n_dims))
    X[:1600] *= 0.01
    for train, test in SpatialBlockKFold(coords=range(n_dims)).split(X):
        assert len(test) == 400
        own = np.sort(cdist(X[test], X[test]))[:, 1]
        assert np.mean(own < cdist(X[test], X[train]).min(axis=1)) > 0.8


def test_blocks_of_unequal_counts_are_dealt_evenly():
    X = np.repeat(np.arange(6), [1, 2, 3, 4, 5, 6])[:, None]
    assert [len(t) for _, t in SpatialBlockKFold(3, block_size=1).split(X)] == [7, 7, 7]


def test_almost_repeated_sites_stay_together():
    X = np.vstack([SITES[:7], SITES[:7] + 1e-10])
    for cv in (SpatialBlockKFold(2), BufferedLeaveOneOut(0)):
        assert all(cdist(X[a], X[b]).min() > 1e-3 for a, b in cv.split(X))


def test_the_default_buffer_and_a_sample_of_rows():
    ring = folds(BufferedLeaveOneOut(), GRID)[5 * 12 + 5][0]
    assert ring == list(np.flatnonzero(np.abs(GRID - 5).max(axis=1) > 1))
    cv, order = BufferedLeaveOneOut(max_splits=7), np.arange(144)[::-1]
    assert len(folds(cv, GRID)) == cv.get_n_splits(GRID) == 7
    assert sorted(folds(cv, GRID[order] / 7, order)) == sorted(folds(cv, GRID))


@pytest.mark.parametrize(
    ("name", "km"), [("date line", 150), ("pole", 200), ("globe", 2500)]
)
def test_on_the_globe(name, km):
    X, options = region(name), {"metric": "geographic"}
    apart, order = chords(X), np.random.default_rng(1).permutation(len(X))
    western = np.where(X > 180, X - 360, X)[order]
    for cv in (
        SpatialBlockKFold(buffer=km / 4, **options),
        SpatialBlockKFold(block_size=km, buffer=km / 4, **options),
        BufferedLeaveOneOut(km / 4, max_splits=9, **options),
    ):
        found = folds(cv, X)
        for train, test in found:
            assert train == list(np.flatnonzero(apart[test].min(axis=0) > km / 4))
        assert sorted(folds(cv, western, order)) == sorted(found)


@pytest.mark.parametrize(
    ("name", "km"), [("date line", 200), ("pole", 300), ("globe", 4000)]
)
def test_blocks_on_the_globe_have_their_size_in_km(name, km):
    X = region(name, 1500)
    with pytest.raises(ValueError, match="too few") as refusal:
        folds(SpatialBlockKFold(999, block_size=km, metric="geographic"), X)
    count = int(str(refusal.value).split(" in ")[1].split()[0])
    cv = SpatialBlockKFold(count, block_size=km, metric="geographic")
    diagonals = [chords(X[test]).max() / km for _, test in cv.split(X)]
    assert np.median(diagonals) > 0.9
    assert max(diagonals) < 1.6


def test_a_global_grid_has_no_centre_yet_one_answer():
    X = np.array(
        [(lon, lat) for lon in range(0, 360, 30) for lat in range(-90, 91, 30)]
    )
    cv, order = SpatialBlockKFold(metric="geographic"), np.arange(len(X))[::-1]
    assert folds(cv, np.where(X > 179, X - 360, X)[order], order) == folds(cv, X)


@SPATIAL
def test_every_form_of_table_and_foreign_columns(kind):
    days = np.datetime64("2020-01-01") + np.arange(60).astype("m8[D]")
    data = {
        "note": ["a"] * 60,
        "v": SITES[:, 1],
        "on": days,
        "u": SITES[:, 0],
        "z": Y * np.nan,
    }
    frame = pd.DataFrame(data, index=np.arange(60)[::-1]).astype({"u": "Float64"})
    expected = folds(kind(), SITES)
    for X in (frame, pl.DataFrame(data)):
        assert folds(kind(coords=["u", "v"]), X) == expected
    for X in (frame, frame.to_numpy(), frame.to_numpy().tolist()):
        assert folds(kind(coords=[-2, 1]), X) == expected
    with pytest.raises(ValueError, match="Column 'note' of X must be numeric"):
        folds(kind(), frame)
    with pytest.raises(ValueError, match="Column 'on' of X must be numeric"):
        folds(kind(coords="on"), pl.DataFrame(data))
    with pytest.raises(ValueError, match="Column 4 of X contains NaN, first at row 0"):
        folds(kind(coords=[1, 4]), frame.to_numpy())


@SPATIAL
def test_doubtful_coordinates(kind):
    with pytest.warns(UserWarning, match="look like degrees"):
        folds(kind(), pd.DataFrame(SITES, columns=["lon", "lat"]))
    with pytest.raises(ValueError, match="swapped"):
        folds(kind(metric="geographic"), 100 * SITES)
    with pytest.raises(ValueError, match=r"Got 1 sample.* distinct sites"):
        folds(kind(), np.ones((9, 2)))
    with pytest.raises(ValueError, match="must be a table"):
        folds(kind(), Y)
    with pytest.raises(ValueError, match="buffer must be"):
        kind(buffer=-1)
    with pytest.raises(ValueError, match="no training rows"):
        next(kind(buffer=pdist(SITES).max()).split(SITES))


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(
    "cv",
    [
        SpatialBlockKFold(3, buffer=0.1),
        BufferedLeaveOneOut(0.2),
        ForwardTimeSplit(2, gap=0.1),
    ],
    ids=lambda cv: type(cv).__name__,
)
def test_in_scikit_learn(cv, routing):
    X, y, model = SITES[:20], Y[:20], DummyRegressor()
    copy = pickle.loads(pickle.dumps(cv))
    assert folds(eval(repr(copy)), X) == folds(cv, X)
    errors = [y[test] - y[train].mean() for train, test in cv.split(X)]
    with config_context(enable_metadata_routing=routing):
        search = GridSearchCV(model, {}, cv=cv, scoring="neg_mean_squared_error")
        assert_allclose(
            -search.fit(X, y).best_score_, np.mean([e @ e / len(e) for e in errors])
        )
        assert_allclose(cvmspe(model, X, y, cv), np.mean(np.concatenate(errors) ** 2))
        if not isinstance(cv, ForwardTimeSplit):  # It never tests its first period.
            left = y - cross_val_predict(model, X, y, cv=cv, params={})
            assert_allclose(np.sort(left), np.sort(np.concatenate(errors)))


def test_many_rows():
    X = np.random.default_rng(0).uniform(size=(200_000, 2))
    with memory_under(100):
        sizes = [len(test) for _, test in SpatialBlockKFold(buffer=0.01).split(X)]
        kept = [len(a) for a, _ in islice(BufferedLeaveOneOut().split(X), 20)]
    assert sizes == [40_000] * 5
    assert 6 < len(X) - np.mean(kept) < 12
