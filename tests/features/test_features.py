import geopandas
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

from skspatial_models import KrigingFeatures, KrigingRegressor
from skspatial_models.covariance import Exponential
from skspatial_models.exceptions import CoordinateWarning
from skspatial_models.features._estimator import folds_of_places
from tests.support import field, memory_under, ordinary_kriging, rms, waves

X, Y = field(60)
NEW = ["kriged_mean", "kriged_std", "nearest_distance"]
TRUE_MODEL = KrigingRegressor(Exponential(1, 0.3), nugget=0.05)


def held(**params):
    return KrigingFeatures(TRUE_MODEL, **params)


def textbook(sites, y, targets):
    mean, covariance = ordinary_kriging(sites, y, targets)
    return np.c_[mean, np.diag(covariance) ** 0.5, cdist(targets, sites).min(axis=1)]


def test_transform_is_kriging_from_all_rows():
    targets = field(9, seed=1)[0]
    expected = np.c_[targets, textbook(X, Y, targets)]
    fitted = held()
    fitted.fit_transform(X, Y)
    assert_allclose(fitted.transform(targets), expected)


def test_with_a_fold_for_each_site_it_is_leave_one_out():
    sites, y = X[:12], Y[:12]
    expected = [
        textbook(np.delete(sites, row, 0), np.delete(y, row), sites[[row]])[0]
        for row in range(12)
    ]
    assert_allclose(held(cv=12).fit_transform(sites, y)[:, 2:], expected)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("change", [0.5, 1e3])
def test_no_feature_moves_with_its_own_value_or_a_replicates(change):
    sites, y = np.r_[X, X[:1], X[:1] + 1e-4], np.r_[Y, Y[0] + 0.1, Y[0] - 0.1]
    model = KrigingFeatures(KrigingRegressor("exponential", anisotropy=False), cv=2)
    before = model.fit_transform(sites, y)
    after = model.fit_transform(sites, y + change * (np.arange(62) == 0))
    assert_array_equal(after[[0, 60, 61]], before[[0, 60, 61]])
    assert np.mean(after[:, 2] != before[:, 2]) > 0.4


@settings(max_examples=25)
@given(st.integers(1, 20), st.sampled_from([0, 1e-9, 1e-5]), st.integers(0, 99))
def test_folds_keep_replicates_together_in_any_order(count, wobble, seed):
    rng, site = np.random.default_rng(seed), np.arange(60).repeat(count)
    points = X[site] + wobble * rng.uniform(size=(len(site), 2))

    def fold_of_rows(order):
        fold = np.empty(len(site), int)
        for number, each in enumerate(folds_of_places(points[order], 5)):
            fold[order[each.tested]] = number
        return fold

    fold = fold_of_rows(np.arange(len(site)))
    assert not np.ptp(fold.reshape(60, count), axis=1).any()
    assert np.bincount(fold).min() >= 10 * count
    assert_array_equal(fold_of_rows(rng.permutation(len(site))), fold)


def test_trees_cannot_recover_y_under_a_weak_field():
    """From leave-one-out means, which fall as y rises, their error would be near 0."""
    rng = np.random.default_rng(0)
    sites, noise = rng.uniform(size=(300, 2)), rng.normal(size=300)
    weak = KrigingRegressor(Exponential(1e-4, 0.3), nugget=1)
    features = KrigingFeatures(weak).fit_transform(sites, noise)[:, [2]]
    trees = HistGradientBoostingRegressor(max_iter=30).fit(features[::2], noise[::2])
    assert rms(trees.predict(features[1::2]) - noise[1::2]) > 0.9


def mixed_frame():
    columns = {
        "soil": pd.Categorical(["clay", "sand", None] * 20),
        "east": X[:, 0],
        "note": [f"plot {row}" for row in range(60)],
        "north": X[:, 1],
        "rooms": pd.array([1, None] * 30, dtype="Int64"),
        "day": np.arange(60).astype("datetime64[D]"),
    }
    return pd.DataFrame(columns, index=np.arange(60) // 2)


@pytest.mark.parametrize("output", ["default", "pandas"])
def test_a_frame_keeps_its_columns_and_its_index(output):
    frame, model = mixed_frame(), held(coords=["east", "north"])
    found = model.set_output(transform=output).fit_transform(frame, Y)
    pd.testing.assert_frame_equal(found.drop(columns=NEW), mixed_frame())
    pd.testing.assert_frame_equal(frame, mixed_frame())
    assert list(found) == list(model.get_feature_names_out()) == [*frame, *NEW]
    assert_allclose(found[NEW], held().fit_transform(X, Y)[:, 2:])
    with pytest.raises(ValueError, match="already has a column 'kriged_mean'"):
        model.fit_transform(found, Y)


def test_other_tables_keep_their_kind():
    expected = held().fit_transform(X, Y)[:, 2:]
    words, model = ["clay", "sand"] * 30, held(coords=[1, 2])
    rows = [[word, *site] for word, site in zip(words, X, strict=True)]
    found = model.fit_transform(rows, Y)
    assert found[:, :3].tolist() == rows
    assert_allclose(found[:, 3:].astype(float), expected)
    table = pl.DataFrame(rows, ["soil", "east", "north"], orient="row")
    found = model.fit_transform(table, Y)
    assert found.drop(NEW).equals(table)
    assert_allclose(found[NEW], expected)
    gappy = np.c_[np.full(60, np.nan), X]
    assert_allclose(model.fit_transform(gappy, Y), np.c_[gappy, expected])
    found = model.fit_transform(pd.DataFrame(gappy), Y)
    assert list(found) == ["x0", "x1", "x2", *NEW]
    gappy[3, 2] = np.nan
    with pytest.raises(ValueError, match=r"Column 2 of X contains NaN.* row 3"):
        model.fit(gappy, Y)


def test_a_wide_sparse_matrix_is_never_made_dense():
    wide = sparse.hstack([X, sparse.eye(60, 100_000)])
    with memory_under(30):  # Dense, it has 46.
        found = held().fit_transform(wide, Y)
    assert (found[:, :-3] != wide).nnz == 0
    assert_allclose(found[:, -3:].toarray(), held().fit_transform(X, Y)[:, 2:])


def test_points_on_the_globe_give_distances_in_km():
    points = geopandas.points_from_xy([179.5, 179.5, -179.5], [1, 2, 0], crs=4326)
    frame = geopandas.GeoDataFrame({"rooms": [1, 2, 3]}, geometry=points)
    found = held(metric="geographic").fit(frame, Y[:3])
    across = frame[2:].set_geometry(geopandas.points_from_xy([179.5], [0], crs=4326))
    found = found.transform(across)
    assert found.geometry.equals(across.geometry)
    assert_allclose(found["nearest_distance"], 111.2, atol=0.1)
    with pytest.warns(CoordinateWarning, match="degrees") as warnings:
        held().fit_transform(frame, Y[:3])
    assert len(warnings) == 1


def test_classes_are_kriged_indicators():
    labels = np.array(["low", "mid", "top"])[
        np.digitize(Y, np.quantile(Y, [0.5, 0.97]))
    ]
    targets, fitted = field(30, seed=1)[0], held().fit(X, labels)
    shares = [
        ordinary_kriging(X, 1.0 * (labels == k), targets)[0] for k in fitted.classes_
    ]
    shares = np.clip(shares, 0, 1)
    found = fitted.transform(targets)[:, 2:5]
    assert_allclose(found, (shares / shares.sum(axis=0)).T, atol=1e-5)
    names = ["kriged_low", "kriged_mid", "kriged_top", "nearest_distance"]
    assert list(fitted.get_feature_names_out()[2:]) == names
    assert "Class top" in fitted.summary()


@pytest.mark.parametrize(
    ("y", "target_type", "first"),
    [
        (1 * (Y > 0), "auto", "mean"),
        ((1 * (Y > 0)).astype(object), "auto", "mean"),
        (1 * (Y > 0), "classes", "0"),
        (pd.Series(1 * (Y > 0), dtype="category"), "auto", "0"),
        (Y > 0, "auto", "False"),
        (pd.Series(Y > 0, dtype="boolean"), "auto", "False"),
        (Y > 0, "continuous", "mean"),
        (pl.Series(np.where(Y > 0, "b", "a")), "auto", "a"),
    ],
)
def test_what_counts_as_classes(y, target_type, first):
    names = held(target_type=target_type).fit(X, y).get_feature_names_out()
    assert names[2] == f"kriged_{first}"


@pytest.mark.parametrize("gap", [None, np.nan, pd.NA])
def test_a_missing_class_is_named(gap):
    labels = np.array(["a", "b", gap] * 20, dtype=object)
    with pytest.raises(ValueError, match=r"^y .*(NaN|NA).* row 2"):
        held().fit(X, labels)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"cv": 1}, "cv must be"),
        ({"target_type": "binary"}, "target_type must be"),
        ({"estimator": Ridge()}, "no regressor of this package: Ridge"),
        ({"estimator": KrigingRegressor(metric="geographic")}, "Set metric itself"),
        ({"estimator": KrigingRegressor(coords=[1, 0])}, "Set coords itself"),
    ],
)
def test_wrong_arguments(params, message):
    with pytest.raises((ValueError, TypeError), match=message):
        KrigingFeatures(**params).fit(X, Y)


def test_workers_change_nothing(capsys):
    expected = held().fit_transform(X, Y)
    fitted = held(n_jobs=2, verbose=1)
    assert_array_equal(fitted.fit_transform(X, Y), expected)
    assert "Folds" in capsys.readouterr().err
    fitted.set_params(verbose=0).transform(X)
    assert not capsys.readouterr().err


@pytest.mark.long
def test_trees_gain_from_the_features_in_bounded_memory():
    sites, truth, y = waves(24_000)
    trees = HistGradientBoostingRegressor(random_state=0)
    alone = trees.fit(sites[4000:], y[4000:]).predict(sites[:4000])
    with memory_under(300):
        both = make_pipeline(KrigingFeatures(), trees).fit(sites[4000:], y[4000:])
    assert (
        rms(both.predict(sites[:4000]) - truth[:4000]) < rms(alone - truth[:4000]) / 2
    )
