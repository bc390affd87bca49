"""Rasters in, and georeferenced maps out."""

import pickle

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray
import shapely
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import make_column_transformer
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skspatial_models import (
    CoKrigingRegressor,
    HalfSpectralGP,
    KrigingRegressor,
    SARPredictor,
    fill_gaps,
    predict_grid,
    raster_to_table,
)
from skspatial_models.covariance import Exponential
from skspatial_models.datasets import load_volcano, make_space_time_field
from skspatial_models.exceptions import (
    CoordinateWarning,
    DegenerateDataWarning,
    OutlierWarning,
)
from skspatial_models.plotting import MapDisplay
from tests.support import GIS_PACKAGES_MAY_WARN, field

pytestmark = GIS_PACKAGES_MAY_WARN

UTM, CORNER = 32631, np.array([5e5, 4e6])
UNIT_SITES, Y = field(50)
SITES = CORNER + 1000 * UNIT_SITES
EAST, NORTH = CORNER[0] + np.arange(50, 1000, 100), CORNER[1] + np.arange(940, 0, -120)
HEIGHTS = load_volcano().raster[:24, :20]
HOLE = np.zeros(HEIGHTS.shape, dtype=bool)
HOLE[5:8, 9:13] = True


def points(sites, **columns):
    geometry = geopandas.points_from_xy(*np.transpose(sites), crs=UTM)
    return geopandas.GeoDataFrame(columns, geometry=geometry)


def kriging(**params):
    return KrigingRegressor(Exponential(1, 300), nugget=0.05, **params)


def slope(x, y):
    return np.sin((x - CORNER[0]) / 200) + (y - CORNER[1]) / 500


def raster(values, x=EAST, y=NORTH, **attrs):
    return xr.DataArray(values, {"y": y, "x": x}, attrs=attrs).rio.write_crs(UTM)


def volcano(values, **attrs):
    return raster(values, 5e5 + 10 * np.arange(20), 4e6 - 10 * np.arange(24), **attrs)


MODEL = kriging().fit(points(SITES), Y)
SLOPE = raster(slope(*np.meshgrid(EAST, NORTH)))
WITH_SLOPE = kriging().fit(points(SITES, slope=slope(*SITES.T)), Y)


def test_a_geotiff_opens_in_the_right_place(tmp_path):
    grid = predict_grid(MODEL, resolution=(12, 9), threshold=0)
    pickle.loads(pickle.dumps(grid)).to_xarray().rio.to_raster(tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as file:
        assert file.crs.to_epsg() == UTM
        assert file.descriptions == ("mean", "std", "exceedance")
        assert file.transform.e < 0 < file.transform.a
        assert_allclose(np.array(file.bounds)[[0, 2, 1, 3]], grid.extent, rtol=1e-12)
        places = [file.xy(row, column) for row, column in [(0, 0), (2, 7), (8, 11)]]
        found = np.transpose(list(file.sample(places)))
    assert_allclose(found[:2], MODEL.predict(points(places), return_std=True))


def test_a_crs_is_assumed_for_degrees_and_may_be_given_for_the_rest():
    degrees = kriging(metric="geographic").fit(UNIT_SITES, Y)
    assert predict_grid(degrees, resolution=4).to_xarray().rio.crs.to_epsg() == 4326
    grid = predict_grid(kriging().fit(SITES, Y), resolution=4)
    assert grid.to_xarray().rio.crs is None
    assert grid.to_xarray(UTM).rio.crs.to_epsg() == UTM
    with pytest.raises(ValueError, match="reproject"):
        predict_grid(MODEL, resolution=4).to_xarray(4326)


@settings(max_examples=12)
@given(st.sampled_from([1, -1]), st.sampled_from([1, -1]), st.booleans())
def test_like_supplies_the_cells_and_the_covariates(across, down, transposed):
    like = xr.Dataset({"slope": SLOPE[::down, ::across]}).rename(x="lon", y="lat")
    grid = predict_grid(WITH_SLOPE, like=like.transpose() if transposed else like)
    x, y = (v.ravel() for v in np.meshgrid(like.lon, like.lat))
    expected = WITH_SLOPE.predict(points(np.transpose([x, y]), slope=slope(x, y)))
    assert_allclose(grid.mean.ravel(), expected)
    found = grid.to_xarray()
    xr.align(found, like, join="exact")
    assert_array_equal(found["mean"], grid.mean)


def test_cells_without_a_covariate_are_left_empty(tmp_path):
    coded = SLOPE.where(SLOPE.x > EAST[0], -9999).rio.write_nodata(-9999)
    coded.rio.to_raster(tmp_path / "slope.tif")
    with rioxarray.open_rasterio(tmp_path / "slope.tif") as opened:
        grid = predict_grid(WITH_SLOPE, like=opened.rename("slope"))
    assert np.isnan(grid.std[:, 0]).all()
    whole = predict_grid(WITH_SLOPE, like=SLOPE, others={"slope": slope})
    assert_allclose(grid.mean[:, 1:], whole.mean[:, 1:])


def test_a_raster_in_others_is_read_at_the_nodes():
    bounds = EAST[0] + 20, EAST[-1] + 120, NORTH[-1] - 30, NORTH[0] - 30
    options = {"bounds": bounds, "resolution": (11, 8)}
    found = predict_grid(WITH_SLOPE, others={"slope": SLOPE}, **options)
    cells = {"slope": lambda x, y: slope(x - 20, y + 30)}
    expected = predict_grid(WITH_SLOPE, others=cells, **options)
    assert_allclose(found.mean[:, :-1], expected.mean[:, :-1])
    assert np.isnan(found.mean[:, -1]).all()


def test_a_missing_secondary_or_a_coded_factor_leaves_no_hole():
    table = points(SITES, slope=Y + slope(*SITES.T))
    model = CoKrigingRegressor("exponential").fit(table, Y)
    gappy = SLOPE.where(SLOPE.x > EAST[0]).to_dataset(name="slope")
    found, alone = (predict_grid(model, like=like) for like in (gappy, SLOPE))
    assert_allclose(found.std[:, 0], alone.std[:, 0])
    assert np.all(found.std[:, 1:] < alone.std[:, 1:])
    codes = np.arange(50) % 3
    model = kriging().fit(points(SITES, use=pd.Categorical(codes)), Y + 5 * codes)
    like = raster(np.full(SLOPE.shape, 2, dtype="uint8")).rename("use")
    expected = predict_grid(model, like=SLOPE, others={"use": 2})
    assert_array_equal(predict_grid(model, like=like).mean, expected.mean)
    assert expected.mean.mean() == pytest.approx(10, abs=1)


def test_points_are_traced_through_a_pipeline_and_over_time():
    scale = make_column_transformer(
        (StandardScaler(), ["slope"]), remainder="passthrough"
    ).set_output(transform="pandas")
    table = points(SITES, slope=slope(*SITES.T))
    found, expected = (
        predict_grid(model, resolution=5, others={"slope": slope})
        for model in (make_pipeline(scale, kriging()).fit(table, Y), WITH_SLOPE)
    )
    assert_allclose(found.mean, expected.mean)
    X, y = make_space_time_field(6, 12, random_state=0)
    model, maps = HalfSpectralGP("separable_exponential"), []
    for table in (points(X[:, :2], t=X[:, 2]), X):
        model.fit(table, y)
        for targets in (None, table[X[:, 2] == X[0, 2]]):
            maps.append(MapDisplay.from_estimator(model, targets, times=[2, 5]).mean)
    assert_allclose(maps[0], maps[2])
    assert_allclose(maps[1], maps[3])


TRIANGLE = CORNER + np.array([[0, 0], [1005, 0], [0, 1005]])
MASKS = {
    "polygon": shapely.Polygon(TRIANGLE),
    "vertices": TRIANGLE.tolist(),
    "geojson": shapely.Polygon(TRIANGLE).__geo_interface__,
    "frame": geopandas.GeoDataFrame(
        geometry=[
            shapely.Polygon([*TRIANGLE[:2], TRIANGLE[1:].mean(axis=0)]),
            shapely.Polygon([*TRIANGLE[::2], TRIANGLE[1:].mean(axis=0)]),
        ],
        crs=UTM,
    ),
}


@pytest.mark.parametrize("mask", MASKS.values(), ids=MASKS)
def test_a_mask_empties_the_nodes_outside_it(mask):
    whole = predict_grid(MODEL, like=SLOPE)
    inside = (EAST - CORNER[0]) + (NORTH - CORNER[1])[:, None] <= 1005
    expected = np.where(inside, whole.std, np.nan)
    assert_allclose(predict_grid(MODEL, like=SLOPE, mask=mask).std, expected)
    drawn = MapDisplay.from_estimator(MODEL, like=SLOPE, mask=mask)
    assert_allclose(drawn.std, expected)


def test_a_mask_follows_a_grid_across_the_date_line():
    model = kriging(metric="geographic").fit(UNIT_SITES * 20 + [170, 0], Y)
    grid = predict_grid(model, resolution=9, mask=shapely.box(-180, -5, -160, 30))
    assert_array_equal(np.isnan(grid.mean[0]), grid.x < 180)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"like": SLOPE.rio.write_crs(32632)}, "CRS of like.*reproject"),
        ({"like": SLOPE, "resolution": 5}, "resolution has no effect with like"),
        ({"like": SLOPE.values}, "like must be an xarray object"),
        ({"like": SLOPE, "others": {}}, "needs the column.*'slope'"),
        ({"mask": MASKS["frame"].to_crs(4326)}, "CRS of mask.*to_crs"),
        ({"mask": shapely.box(0, 0, 1, 1)}, "covers no node"),
        ({"others": {"slope": SLOPE.rio.write_crs(32632)}}, "CRS of The raster"),
        ({"others": {"slope": SLOPE.expand_dims(band=2)}}, "2 layers along 'band'"),
        ({"others": {"slope": SLOPE * np.nan}}, "no value at any node"),
    ],
)
def test_a_grid_that_would_be_misplaced_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        predict_grid(WITH_SLOPE, **{"others": {"slope": 0}} | arguments)


def test_bounds_in_the_order_of_geopandas_draw_a_warning():
    with pytest.warns(CoordinateWarning) as caught:
        predict_grid(MODEL, bounds=points(SITES).total_bounds, resolution=4)
    assert "total_bounds[[0, 2, 1, 3]]" in str(caught[0].message)


@pytest.mark.parametrize("attribute", ["_FillValue", "missing_value", "nodata"])
def test_a_table_has_the_places_of_the_cells_that_hold_data(attribute):
    cells = np.where(HOLE, -32768, HEIGHTS).astype("int16")
    image = volcano(cells, **{attribute: -32768}).expand_dims("band")
    X, y = raster_to_table(image)
    assert_array_equal(X, np.argwhere(~HOLE))
    assert_array_equal(y, HEIGHTS[~HOLE])
    places = CORNER + 10 * X[:, ::-1] * [1, -1]
    for layout in (image, image.transpose()):
        found = raster_to_table(layout, georeferenced=True)
        assert_array_equal(np.column_stack(found), np.column_stack([places, y]))
    with pytest.raises(ValueError, match="georeferenced=True, raster must be"):
        raster_to_table(cells, georeferenced=True)


@pytest.fixture(scope="module")
def filled_by_hand():
    model = SARPredictor("auto").fit(np.argwhere(~HOLE), HEIGHTS[~HOLE])
    mean, std = HEIGHTS.copy(), np.zeros(HEIGHTS.shape)
    mean[HOLE], std[HOLE] = model.predict(np.argwhere(HOLE), return_std=True)
    return mean, std


GAPPY = np.where(HOLE, np.nan, HEIGHTS)
RASTERS = {
    "array": GAPPY,
    "float32": GAPPY.astype("float32"),
    "masked": np.ma.array(HEIGHTS.astype("int16"), mask=HOLE),
    "frame": pd.DataFrame(GAPPY),
    "coded": volcano(np.where(HOLE, 0, HEIGHTS).astype("uint8"), _FillValue=0),
}


@pytest.mark.parametrize("gappy", RASTERS.values(), ids=RASTERS)
def test_gaps_are_filled_in_the_same_kind_of_object(gappy, filled_by_hand):
    before, results = gappy.copy(), fill_gaps(gappy, return_std=True)
    for found, expected in zip(results, filled_by_hand, strict=True):
        assert type(found) is type(gappy)
        assert_allclose(found, expected, rtol=1e-6)
    assert not np.ma.is_masked(results[0])
    assert_array_equal(gappy, before)


def test_a_filled_geotiff_keeps_its_place_and_its_decimals(tmp_path, filled_by_hand):
    RASTERS["coded"].rio.to_raster(tmp_path / "gappy.tif")
    with rioxarray.open_rasterio(tmp_path / "gappy.tif", masked=True) as gappy:
        results, transform = fill_gaps(gappy, return_std=True), gappy.rio.transform()
    for found, expected in zip(results, filled_by_hand, strict=True):
        found.rio.to_raster(tmp_path / "filled.tif")
        with rasterio.open(tmp_path / "filled.tif") as file:
            assert (file.crs.to_epsg(), file.transform) == (UTM, transform)
            assert_allclose(file.read(1, masked=True).filled(-1), expected, rtol=1e-6)


def test_each_layer_of_each_variable_is_filled_alone(filled_by_hand):
    layers = [volcano(GAPPY), volcano(GAPPY * np.nan), volcano(HEIGHTS)]
    stack = xr.concat(layers, "time").transpose("x", "time", "y")
    dataset = xr.Dataset({"height": stack, "day": ("time", [1, 2, 3])})
    with pytest.warns(DegenerateDataWarning, match="1 layer.* stay empty"):
        found = fill_gaps(dataset)
    expected = filled_by_hand[0], HEIGHTS * np.nan, HEIGHTS
    assert_allclose(found.height.transpose("time", "y", "x"), expected)
    assert found.height.dims == stack.dims
    assert found.day.equals(dataset.day)


@pytest.mark.parametrize("estimator", [kriging(), KNeighborsRegressor(3)])
def test_another_estimator_gets_the_coordinates(estimator):
    found = fill_gaps(volcano(GAPPY), estimator).values[HOLE]
    assert not hasattr(estimator, "n_features_in_")
    X, y = raster_to_table(volcano(GAPPY), georeferenced=True, dropna=False)
    gaps = np.isnan(y)
    assert_allclose(found, estimator.fit(X[~gaps], y[~gaps]).predict(X[gaps]))


def test_an_undeclared_fill_value_is_named():
    with pytest.warns(OutlierWarning, match="raster is -9999 in 12"):
        fill_gaps(np.where(HOLE, -9999, HEIGHTS))
