"""Grids, maps and calibration plots, against the estimators' own predictions."""

import numpy as np
import pandas as pd
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skspatial_models import (
    CountKrigingRegressor,
    KrigingClassifier,
    SpatialEnsembleClassifier,
    SpatialEnsembleRegressor,
    predict_grid,
)
from skspatial_models.model_selection import DistanceMatchedKFold
from skspatial_models.plotting import MapDisplay, ValidationDisplay
from tests.support import GIS_PACKAGES_MAY_WARN

RNG = np.random.default_rng(0)
SITES = RNG.uniform(0, 1, (600, 2))
BAND = np.digitize(SITES @ [1, 0.4] + RNG.normal(0, 0.15, 600), [0.5, 0.9])
SOILS = np.array(["sand", "clay / silt", "peat"])[BAND]
PEOPLE = RNG.integers(1, 40, 600)
CASES = RNG.poisson(PEOPLE * 0.04 * np.exp(np.sin(5 * SITES[:, 0])))
TOWNS = pd.DataFrame({"people": PEOPLE, "x": SITES[:, 0], "y": SITES[:, 1]})
TRIANGLE = [[0, 0], [1, 0], [0, 1]]
GRID = {"bounds": (0, 1, 0, 1), "resolution": (7, 5)}
NODES = np.dstack(np.meshgrid(np.linspace(0, 1, 7), np.linspace(0, 1, 5)))
NODES = NODES.reshape(-1, 2)


@pytest.fixture(scope="module")
def soil():
    return KrigingClassifier().fit(SITES[:200], SOILS[:200])


@pytest.fixture(scope="module")
def disease():
    model = CountKrigingRegressor(exposure="people", coords=["x", "y"])
    return model.fit(TOWNS[:200], CASES[:200])


def test_a_grid_of_classes_holds_the_predictions_within_the_mask(soil):
    grid = predict_grid(soil, mask=TRIANGLE, **GRID)
    inside = ~grid.likeliest.mask.ravel()
    assert_array_equal(inside, NODES.sum(axis=1) <= 1)
    assert_array_equal(grid.likeliest.compressed(), soil.predict(NODES[inside]))
    codes, shares = grid.class_index.ravel(), grid.probability.reshape(3, -1).T
    assert_array_equal(
        grid.classes[codes[inside].astype(int)], grid.likeliest.compressed()
    )
    assert_allclose(shares[inside], soil.predict_proba(NODES[inside]))
    assert np.isnan(shares[~inside]).all()
    assert np.isnan(codes[~inside]).all()
    by_grid, by_table = (DistanceMatchedKFold(t) for t in (grid, NODES[inside]))
    assert_array_equal(next(by_grid.split(SITES))[1], next(by_table.split(SITES))[1])


@GIS_PACKAGES_MAY_WARN
@pytest.mark.parametrize(
    ("labels", "words"),
    [
        (["a/b", "c d", "é"], ["a_b", "c_d", "é"]),
        (["a b", "a/b", "c"], ["0_a_b", "1_a_b", "2_c"]),
        ([-1, 5, 30], ["-1", "5", "30"]),
        ([False, True, True], ["False", "True"]),
    ],
)
def test_classes_of_any_type_reach_a_geotiff(labels, words, tmp_path):
    model = KrigingClassifier().fit(SITES[:80], np.array(labels)[BAND[:80]])
    dataset = predict_grid(model, **GRID).to_xarray(crs=28992)
    assert dataset.class_index.flag_meanings.split() == words
    dataset.rio.to_raster(tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as file:
        assert file.descriptions == (
            "class_index",
            *(f"probability_{w}" for w in words),
        )
        cells = np.array(list(file.sample(NODES)))
    assert_array_equal(model.classes_[cells[:, 0].astype(int)], model.predict(NODES))
    assert_allclose(cells[:, 1:], model.predict_proba(NODES))


@pytest.mark.parametrize("X", [None, NODES, SITES], ids=["grid", "cells", "points"])
@pytest.mark.parametrize("style", [{}, {"cmap": "Set1"}])
def test_the_legend_has_the_colour_of_each_place(soil, X, style):
    display = MapDisplay.from_estimator(soil, X, **style, **GRID if X is None else {})
    legend = display.legend_
    colours = {
        text.get_text(): patch.get_facecolor()
        for text, patch in zip(legend.get_texts(), legend.get_patches(), strict=True)
    }
    assert len(set(colours.values())) == 3
    expected = [colours[c] for c in soil.predict(NODES if X is None else X)]
    assert_allclose(
        display.image_.to_rgba(display.image_.get_array().ravel()), expected
    )
    assert display.colorbar_ is None
    assert display.plot(label="Soil").legend_.get_title().get_text() == "Soil"
    assert display.plot(colorbar=False).ax_.get_legend() is None


def test_the_probability_of_one_class_or_of_the_likeliest(soil):
    shares = soil.predict_proba(NODES)
    display = MapDisplay.from_estimator(soil, class_of_interest="peat", **GRID)
    assert_allclose(display.image_.get_array().ravel(), shares[:, 1])
    assert display.colorbar_.ax.get_ylabel() == "Probability of peat"
    assert display.image_.get_clim() == (0, 1)
    drawn = display.plot(kind="probability").image_.get_array()
    assert_allclose(drawn.ravel(), shares.max(axis=1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": 0.5}, "threshold has no effect"),
        ({"kind": "std"}, "given no std"),
        ({"class_of_interest": "rock"}, "must be one of"),
        ({"class_of_interest": "peat", "kind": "class"}, "has no effect"),
    ],
)
def test_what_a_map_of_classes_refuses(soil, options, message):
    with pytest.raises(ValueError, match=message):
        MapDisplay.from_estimator(soil, **GRID, **options)


def test_a_grid_of_counts_is_of_the_rate_and_needs_no_exposure(disease):
    grid = predict_grid(disease, threshold=0.05, **GRID)
    nodes = pd.DataFrame(NODES, columns=["x", "y"])
    rate, std = disease.predict_rate(nodes, return_std=True)
    assert_allclose([grid.mean.ravel(), grid.std.ravel()], [rate, std])
    above = disease.predict_rate_exceedance(nodes, 0.05)
    assert_allclose(grid.exceedance.ravel(), above)
    assert_allclose(
        predict_grid(disease, others={"people": 50}, **GRID).mean, grid.mean
    )
    nobody = grid.to_xarray()["mean"].sortby("y").rename("people") * np.nan
    assert_allclose(predict_grid(disease, like=nobody).mean, grid.mean)
    for X in (nodes, nodes.assign(people=9)[list(TOWNS)]):
        display = MapDisplay.from_estimator(disease, X)
        assert_allclose(display.image_.get_array().ravel(), grid.mean.ravel())
        assert display.colorbar_.ax.get_ylabel() == "Rate"


def test_maps_through_pipelines():
    model = make_pipeline(StandardScaler(), KrigingClassifier())
    grid = predict_grid(model.fit(SITES[:80], SOILS[:80]), **GRID)
    assert_allclose(grid.probability.reshape(3, -1).T, model.predict_proba(NODES))
    step = make_column_transformer(
        (StandardScaler(), ["x", "y"]), remainder="passthrough"
    )
    model = make_pipeline(
        step.set_output(transform="pandas"), CountKrigingRegressor(exposure=2)
    )
    grid = predict_grid(model.fit(TOWNS[:80], CASES[:80]), **GRID)
    nodes = pd.DataFrame(np.insert(NODES, 0, 10, axis=1), columns=TOWNS.columns)
    assert_allclose(10 * grid.mean.ravel(), model.predict(nodes))


@pytest.mark.long
def test_the_ensembles_are_mapped_and_validated():
    model = SpatialEnsembleClassifier().fit(SITES[:100], SOILS[:100])
    grid = predict_grid(model, **GRID)
    assert_array_equal(grid.likeliest.ravel(), model.predict(NODES))
    display = ValidationDisplay.from_estimator(model)
    assert_array_equal(model.classes_[display.observed.argmax(axis=1)], SOILS[:100])
    X = np.column_stack([SITES, PEOPLE])
    model = SpatialEnsembleRegressor(exposure=2).fit(X[:100], CASES[:100])
    rates = model.predict_rate(np.insert(NODES, 2, 7, axis=1))
    assert_allclose(MapDisplay.from_estimator(model, **GRID).mean.ravel(), rates)
    assert ValidationDisplay.from_estimator(model).ax_.get_ylabel() == "Density"


@pytest.mark.parametrize("held_out", [False, True])
def test_reliability_curves_are_the_frequencies_in_bins(soil, held_out):
    y, shares, given = SOILS[:200], soil.loo_predict_proba(), ()
    if held_out:
        y, shares = SOILS[400:], soil.predict_proba(SITES[400:])
        given = SITES[390:], pd.Series([None] * 10 + list(y), dtype="category")
    display = ValidationDisplay.from_estimator(soil, *given, lw=3)
    for curve, label, share in zip(
        display.points_, soil.classes_, shares.T, strict=True
    ):
        table = pd.DataFrame({"predicted": share, "seen": y == label})
        bins = table.groupby(share // 0.2)
        assert_allclose(curve.get_xydata(), bins.mean()[bins.size() >= 5])
        assert (curve.get_label(), curve.get_linewidth()) == (label, 3)
    brier = np.sum((pd.get_dummies(y).to_numpy() - shares) ** 2) / 200
    assert display.ax_.get_title() == f"Brier score {brier:.3f}"


def test_a_bin_of_under_five_rows_is_left_out():
    share = np.repeat([0.1, 0.5, 0.9], [5, 4, 5])
    seen, shares = np.eye(2)[[0] * 8 + [1] * 6], np.column_stack([1 - share, share])
    (curve,) = ValidationDisplay(seen, shares, classes=["a", "b"]).plot().points_
    assert_allclose(curve.get_xydata(), [[0.1, 0], [0.9, 1]])


def test_two_classes_have_one_curve_of_the_rows_with_weight():
    y, weights = BAND[:80] > 0, np.arange(80) % 4
    model = KrigingClassifier().fit(SITES[:80], y, sample_weight=weights)
    display = ValidationDisplay.from_estimator(model)
    assert_array_equal(display.observed[:, 1], y[weights > 0])
    assert_allclose(display.predicted, model.loo_predict_proba()[weights > 0])
    (curve,) = display.points_
    assert curve.get_label() == "True"


def test_what_a_reliability_curve_refuses(soil):
    with pytest.raises(ValueError, match="none of the classes"):
        ValidationDisplay.from_estimator(soil, SITES, BAND)
    with pytest.raises(ValueError, match="noise_variance has no effect"):
        ValidationDisplay.from_estimator(soil, SITES, SOILS, noise_variance=1)
    with pytest.raises(ValueError, match="kind must be one of 'predictions';"):
        ValidationDisplay.from_estimator(soil, kind="errors")


def test_the_pit_of_counts_is_spread_over_each_step(disease):
    X, y = TOWNS[200:], CASES[200:]
    display = ValidationDisplay.from_estimator(disease, X, y)
    pit = special.ndtr(display.normal_scores)
    low, high = (1 - disease.predict_exceedance(X, y + d) for d in (-0.5, 0.5))
    assert stats.kstest((pit - low) / (high - low), "uniform").pvalue > 0.5
    assert stats.kstest(pit, "uniform").pvalue > 0.01
    assert stats.kstest(high, "uniform").pvalue < 1e-6  # Without the randomisation.
    heights, edges, _ = display.points_.get_data()
    assert_allclose(heights * np.diff(edges) * 400, np.histogram(pit, edges)[0])
    assert ValidationDisplay.from_estimator(disease).ax_.get_ylabel() == "Density"
    scatter = ValidationDisplay.from_estimator(disease, kind="predictions").points_
    assert_allclose(scatter.get_offsets().T, [disease.loo_predict(), CASES[:200]])
