"""Rasters mean what the CF conventions and GDAL say."""

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import rioxarray
import shapely
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.transform import Affine, rowcol
from scipy.ndimage import gaussian_filter
from sklearn.impute import SimpleImputer
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.pipeline import make_pipeline

from skspatial_models import (
    KrigingRegressor,
    SARPredictor,
    SpatialEnsembleRegressor,
    fill_gaps,
    predict_grid,
    raster_to_table,
)
from skspatial_models._inputs.tables import indexable
from skspatial_models.covariance import Exponential
from skspatial_models.exceptions import CoordinateWarning, DegenerateDataWarning
from skspatial_models.plotting import MapDisplay
from tests.support import GIS_PACKAGES_MAY_WARN, field, memory_under, rms

pytestmark = GIS_PACKAGES_MAY_WARN

UNIT_SITES, Y = field(20)
EAST, NORTH = 5e5 + 30.0 * np.arange(16), 6e6 - 30.0 * np.arange(12)
SITES = [EAST[0], NORTH[-1]] + 300 * UNIT_SITES
DEGREES = [-8, 42] + 15 * UNIT_SITES
NEAREST = KNeighborsRegressor(1)


def smooth(shape, width=3, seed=0):
    """Periodic, of variance 1, with a noise of 0.03."""
    rng = np.random.default_rng(seed)
    values = gaussian_filter(rng.normal(size=shape), width, mode="wrap")
    return (values - values.mean()) / values.std() + rng.normal(0, 0.03, shape)


def raster(values, x=EAST, y=NORTH, **attrs):
    return xr.DataArray(values, {"y": y, "x": x}, attrs=attrs)


def in_degrees(values, lon, lat):
    image = raster(values, lon, lat)
    image.x.attrs["units"], image.y.attrs["units"] = "degrees_east", "degree_N"
    return image.rename(x="i", y="j")


def kriging(**params):
    return KrigingRegressor(Exponential(1, 300), nugget=0.05, **params)


def on_points(crs, sites=SITES, **params):
    points = geopandas.points_from_xy(*sites.T, crs=crs)
    return kriging(**params).fit(geopandas.GeoSeries(points), Y)


def echo(sites=SITES, **params):
    """A model whose mean is its covariate, column 2."""
    X = np.column_stack([sites, Y])
    return kriging(**params).fit(X, Y + 1e-7 * UNIT_SITES[:, 0])


IMAGE, ECHO, IN_UTM = raster(smooth((12, 16))), echo(), on_points(32633)
HOLE = np.zeros(IMAGE.shape, dtype=bool)
HOLE[4:7, 6:10] = True
EUROPE = in_degrees(IMAGE.values, np.arange(-10, 22, 2.0), np.arange(60, 36, -2.0))
CUT = EUROPE.assign_coords(i=EUROPE.i.copy(data=EUROPE.i % 360)).sortby("i")
KEPT = np.r_[0:6, 11:16]


def values_of(image):
    return raster_to_table(image, dropna=False)[1].reshape(image.shape[-2:])


@settings(max_examples=16)
@given(
    st.sampled_from(["int8", "uint8", "int16"]),
    st.sampled_from([0.25, -0.01, np.float32(0.02)]),
    st.sampled_from([0.0, np.float32(273.15)]),
    st.booleans(),
    st.booleans(),
)
def test_packed_integers_read_as_xarray_decodes_them(dtype, scale, offset, flip, pair):
    signed = (dtype[0] == "i") != flip
    meant = np.dtype(("int" if signed else "uint") + dtype.rpartition("t")[2])
    top = np.iinfo(meant).max
    numbers = (top - np.arange(192).reshape(12, 16)).astype(meant)
    fill, missing, low, high = (
        (top - np.array([9, 20, 150, 3])).astype(meant).view(dtype)
    )
    limits = {"valid_range": np.array([low, high])} if pair else {"valid_max": high}
    packed = raster(
        numbers.view(dtype), scale_factor=scale, add_offset=offset, **limits
    )
    packed.attrs |= {"_FillValue": fill} if flip else {"missing_value": [fill, missing]}
    packed.attrs |= {"_Unsigned": str(not signed).lower()} if flip else {}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("warnings.warn", lambda *_, **__: None)  # Of two fill values.
        decoded = xr.decode_cf(packed.to_dataset(name="v"))["v"].load()
    valid = (numbers <= top - 3) & ((numbers >= top - 150) | (not pair))
    for image in packed, decoded:
        assert_allclose(values_of(image), decoded.where(valid), rtol=1e-6)


@pytest.mark.parametrize("opening", [{}, {"masked": True}, {"mask_and_scale": True}])
def test_each_band_of_a_geotiff_has_its_own_scale(tmp_path, opening):
    stored = np.where(HOLE, 900, 100 * IMAGE).astype("int16")
    transform = IMAGE.rio.transform()
    profile = {"width": 16, "height": 12, "count": 2, "transform": transform}
    with rasterio.open(tmp_path / "v.tif", "w", dtype="int16", **profile) as file:
        file.write(np.array([stored, stored]))
        file.scales, file.offsets = (0.1, 0.01), (5, 0)
        file.update_tags(valid_range="-500, 500")
    with pytest.warns(UserWarning, match="differ across bands"):
        opened = rioxarray.open_rasterio(tmp_path / "v.tif", **opening)
    with opened:
        both, second = fill_gaps(opened, NEAREST), opened.sel(band=2).load()
    expected = np.where(HOLE, np.nan, stored / 100)
    assert_allclose(
        both.values[:, ~HOLE], expected[~HOLE] * [[10], [1]] + [[5], [0]], atol=1e-5
    )
    found = predict_grid(ECHO, like=IMAGE, others={2: second}).mean
    assert_allclose(found, expected, atol=1e-5)


def test_relabelled_bands_never_get_the_scale_of_another():
    stack = xr.concat([IMAGE.round()] * 2, "band").assign_attrs(scales=(0.1, 0.01))
    for labels in [0, 1], ["red", "green"], [490, 560]:
        decoded = stack.assign_coords(band=labels)
        with pytest.raises(ValueError, match="need the coordinate band"):
            fill_gaps(decoded)
        decoded.encoding, decoded.attrs = decoded.attrs, {}
        assert_array_equal(fill_gaps(decoded), stack)


@pytest.mark.parametrize("by_opening", [False, True])
def test_bands_as_variables_are_unpacked_and_read_back_whole(tmp_path, by_opening):
    stored = np.where(HOLE, 0, 15_000 + 100 * IMAGE).astype("uint16")
    packed = raster(stored, _FillValue=0, scale_factor=0.02, valid_range="7500, 65535")
    packed.rio.to_raster(tmp_path / "v.tif")
    with rioxarray.open_rasterio(tmp_path / "v.tif", band_as_variable=by_opening) as v:
        bands = v.load() if by_opening else v.load().to_dataset("band")
    bands = bands.rename(dict.fromkeys(bands.data_vars, "c"))
    table = pd.DataFrame(np.c_[SITES, 300 + Y], columns=["x", "y", "c"])
    model = kriging().fit(table, table.c + 1e-7 * UNIT_SITES[:, 0])
    expected = np.where(HOLE, np.nan, 0.02 * stored)
    assert_allclose(predict_grid(model, like=bands).mean, expected, 1e-6)
    fill_gaps(bands, NEAREST).rio.to_raster(tmp_path / "filled.tif")
    with rioxarray.open_rasterio(tmp_path / "filled.tif") as filled:
        assert_allclose(values_of(filled)[~HOLE], expected[~HOLE])
    assert "valid_range" in bands.attrs


@pytest.mark.parametrize("ends", [np.array([185.16, 331.16]), np.int16([0, -6])])
def test_a_range_with_fractions_is_unpacked_and_a_reversed_one_disregarded(ends):
    stored = (1000 * IMAGE.values).astype("int16")
    packed = raster(stored, scale_factor=0.01, add_offset=280, valid_range=ends)
    assert_allclose(values_of(packed), 280 + stored / 100)


@pytest.mark.parametrize(
    ("code", "attrs"), [(9.96921e36, {}), (-5, {"fill_value": -5})]
)
def test_the_gaps_that_gdal_and_rioxarray_know_are_gaps(code, attrs):
    coded = IMAGE.where(~HOLE, code).astype("float32").assign_attrs(attrs)
    assert_array_equal(np.isnan(values_of(coded)), HOLE)


@pytest.mark.filterwarnings("ignore:The data show no clear spatial structure")
@pytest.mark.parametrize(
    "model",
    [
        kriging(),
        kriging(trend_penalty="auto"),
        pytest.param(SpatialEnsembleRegressor(), marks=pytest.mark.long),
    ],
)
def test_a_model_that_takes_gaps_still_maps_none(model):
    table = pd.DataFrame(SITES, columns=["x", "y"])
    table["c"], table["use"] = np.r_[np.nan, Y[1:]], ["a", "b", "a", None] * 5
    model.fit(table, Y + UNIT_SITES[:, 0])
    gappy, whole = IMAGE.where(~HOLE), {"c": 0, "use": "a"}
    for others in (
        {"c": gappy},
        {"c": gappy.values},
        {"c": gappy.drop_vars(["x", "y"])},
        {"c": lambda x, y: gappy.values},
        {"c": np.ma.masked_equal(gappy.fillna(-9999).values, -9999)},
        *(
            {"use": raster(np.where(HOLE, np.array(gap, object), "b"))}
            for gap in (np.nan, None, pd.NA)
        ),
    ):
        grid = predict_grid(model, like=IMAGE, others=whole | others)
        assert_array_equal(np.isnan([grid.mean, grid.std]), [HOLE, HOLE])


def test_a_pipeline_may_fill_the_gaps_of_an_array():
    model = make_pipeline(SimpleImputer(), kriging())
    model.fit(np.c_[SITES, Y], Y + UNIT_SITES[:, 0])
    grid = predict_grid(model, like=IMAGE, others={2: IMAGE.where(~HOLE).values})
    assert np.isfinite(grid.mean).all()


def test_a_table_in_the_order_of_a_raster_draws_a_warning():
    square = raster(IMAGE.values, EAST - EAST[0], NORTH - NORTH[-1])
    table = square.to_dataframe("v").reset_index()[::5]
    model = kriging().fit(table[["y", "x"]], table.v)
    with pytest.warns(CoordinateWarning, match=r"Pass coords=\('x', 'y'\)"):
        predict_grid(model, like=square)
    assert rms(predict_grid(model, like=square, coords=("x", "y")).mean - square) < 0.4


def test_axes_named_as_in_the_examples_of_cf_are_read_by_place():
    flipped = IMAGE[::-1].rename(x="xc", y="yc")
    found = predict_grid(ECHO, like=IMAGE, others={2: flipped}).mean
    assert_allclose(found, IMAGE, atol=1e-5)


def test_a_packed_column_or_covariate_without_coordinates_is_unpacked():
    packed = xr.DataArray((100 * Y).astype("int16"), attrs={"scale_factor": 0.01})
    found, expected = (kriging().fit(SITES, y) for y in (packed, packed.values / 100))
    assert_allclose(found.predict(SITES + 5), expected.predict(SITES + 5))
    bare = xr.DataArray(np.full((12, 16), 7), attrs={"scale_factor": 0.1})
    assert_allclose(predict_grid(ECHO, like=IMAGE, others={2: bare}).mean, 0.7, 1e-5)


def test_the_members_of_an_ensemble_get_unpacked_columns():
    X = xr.DataArray((1e4 * UNIT_SITES).astype("int16"), attrs={"scale_factor": 1e-4})
    assert_allclose(indexable(X), UNIT_SITES, atol=1e-4)


def test_a_range_in_the_type_of_the_scale_is_unpacked():
    ends, scale = np.float32([150, 400]), np.float32(0.01)
    packed = raster(np.where(HOLE, 0, -20_000).astype("int16"), valid_range=ends)
    packed.attrs |= {"scale_factor": scale, "add_offset": np.float32(480)}
    assert_allclose(values_of(packed), np.where(HOLE, np.nan, 280), 1e-6)


@pytest.mark.parametrize(
    "attrs",
    [
        {"scale_factor": 1e-4},
        {"scales": (0.1, 0.01)},
        {"valid_range": np.uint8([0, 250])},
        {"valid_min": 7500},
    ],
)
def test_attributes_that_outlived_the_packing_are_ignored(attrs):
    with pytest.warns(DegenerateDataWarning, match="holds fractions"):
        filled = fill_gaps(IMAGE.where(~HOLE).assign_attrs(attrs), NEAREST)
    assert_array_equal(filled.values[~HOLE], IMAGE.values[~HOLE])
    assert not filled.attrs


@pytest.mark.parametrize("decode", [False, True])
def test_a_filled_file_reads_back_whole_in_gdal(tmp_path, decode):
    stored = np.where(HOLE, 0, 15_000 + 300 * IMAGE).astype("int16")
    ends, scale = np.int16([stored[~HOLE].min(), stored.max()]), np.float32(1e-4)
    packed = raster(stored, _FillValue=0, scale_factor=scale, valid_range=ends)
    packed = packed.rio.write_crs(32633).rio.write_coordinate_system()
    packed.rename("v").to_netcdf(tmp_path / "packed.nc", engine="scipy")
    options = {"mask_and_scale": decode, "decode_coords": "all"}
    source = xr.load_dataset(tmp_path / "packed.nc", **options)
    filled, std = fill_gaps(source, return_std=True)
    assert_allclose(filled.v.values[~HOLE], 1e-4 * stored[~HOLE], 1e-6)
    assert_allclose(filled.v.valid_range, 1e-4 * ends, 1e-5)
    for result in filled, std:
        result.to_netcdf(tmp_path / "filled.nc", engine="scipy")
        result.rio.to_raster(tmp_path / "filled.tif")
        for name in "filled.nc", "filled.tif":
            with rasterio.open(tmp_path / name) as file:
                cells = file.read(1, masked=True) * file.scales[0] + file.offsets[0]
            assert_allclose(cells.filled(-1), result.v)


def test_bounds_say_by_hand_what_a_valid_range_does():
    distance = np.hypot(*(np.indices((24, 24)) - 11.5))
    gappy = np.where(distance > 7, np.clip(200 - 15 * distance, 0, None), np.nan)
    assert fill_gaps(gappy).max() > 110
    coded = np.nan_to_num(gappy, nan=250)
    found = fill_gaps(coded, bounds=(None, 100))
    assert_array_equal(found, np.minimum(fill_gaps(gappy), 100))
    assert_array_equal(fill_gaps(xr.DataArray(coded, attrs={"valid_max": 100})), found)
    tenths = np.float32([[0, 0.1], [0, 0]])
    assert_array_equal(fill_gaps(tenths, NEAREST, bounds=(0, 0.1)), tenths)
    with pytest.raises(ValueError, match="bounds must be"):
        fill_gaps(gappy, bounds=(100, 0))


@pytest.mark.parametrize("flags", [{"flag_values": [1, 4]}, {"flag_masks": [1, 4]}])
def test_classes_are_not_interpolated(flags):
    codes = np.where(HOLE, 0, np.where(IMAGE.x < EAST[8], 1, 4)).astype("uint8")
    dataset = xr.Dataset(
        {"v": IMAGE.where(~HOLE), "use": raster(codes, _FillValue=0, **flags)}
    )
    with pytest.warns(DegenerateDataWarning, match="use holds flags"):
        found = fill_gaps(dataset, NEAREST)
    assert found.use.identical(dataset.use)
    assert found.v.notnull().all()
    classes = fill_gaps(dataset.use, KNeighborsClassifier(1))
    assert set(classes.values.ravel()) == {1, 4}
    assert classes.attrs == flags


def test_flags_among_measurements_are_gaps():
    coded = IMAGE.where(~HOLE, 251).assign_attrs(flag_values=[251, 254])
    assert_array_equal(values_of(coded), IMAGE.where(~HOLE))


@settings(max_examples=12)
@given(st.sampled_from([30, -30]), st.sampled_from([30, -30]), st.integers(0, 9))
def test_a_node_gets_the_cell_that_gdal_gives_unless_that_was_skipped(
    across, down, seed
):
    transform = Affine(across, 0, 5e5, 0, down, 6e6)
    x, y = 5e5 + across * np.arange(0.5, 16), 6e6 + down * np.arange(0.5, 12)
    kept = np.r_[0:2, 2 + np.flatnonzero(np.random.default_rng(seed).random(14) < 0.6)]
    # Centres, edges and corners, from beyond one end to beyond the other.
    like = raster(
        np.zeros((28, 36)),
        5e5 + across * np.arange(-1, 17, 0.5),
        6e6 + down * np.arange(-1, 13, 0.5),
    )
    others = {2: raster(IMAGE.values, x, y).isel(x=kept)}
    found = predict_grid(ECHO, like=like, others=others).mean.ravel()
    rows, columns = np.array(
        rowcol(
            transform,
            *(
                v.ravel() + 1e-3 * np.sign(s)
                for v, s in zip(
                    np.meshgrid(like.x, like.y), (across, down), strict=True
                )
            ),
        )
    )
    held = np.isin(rows, range(12)) & np.isin(columns, kept)
    assert_allclose(
        found, np.where(held, IMAGE.values[rows % 12, columns % 16], np.nan), atol=1e-5
    )


def test_an_uneven_axis_has_no_cracks_and_is_kriged():
    x = EAST[0] + np.cumsum(np.tile([10, 14, 23, 17], 4))
    image = raster(IMAGE.values, x)
    like = raster(np.zeros((12, 50)), np.linspace(x[0], x[-1], 50))
    found = predict_grid(ECHO, like=like, others={2: image}).mean
    assert_allclose(found, image.sel(x=like.x, method="nearest"), atol=1e-5)
    plane = 0.01 * IMAGE.values + (image.x - x[0]).values / 10
    filled = fill_gaps(raster(plane, x).where(image.x != x[6]))
    assert rms((filled.values - plane)[:, 6]) < 0.03


@pytest.mark.parametrize("metric", ["geographic", "euclidean"])
def test_a_cut_across_greenwich_gives_the_same_map(metric):
    model = echo(DEGREES, metric=metric)
    found = predict_grid(model, like=EUROPE, others={2: CUT}).mean
    assert_allclose(found, EUROPE, atol=1e-5)
    options = {"others": {2: 0}, "mask": shapely.box(-7, 40, 9, 55)}
    found, expected = (
        predict_grid(model, like=like, **options).std for like in (CUT, EUROPE)
    )
    assert_allclose(np.roll(found, 5, axis=1), expected)


@pytest.mark.parametrize("estimator", [None, kriging()])
def test_gaps_are_filled_across_greenwich_and_not_across_a_strip(estimator):
    def at_greenwich(image):
        return image.where((abs(image.j - 48) > 3) | (image.i != 0))

    found, expected = (fill_gaps(at_greenwich(v), estimator) for v in (CUT, EUROPE))
    assert_allclose(np.roll(found, 5, axis=1), expected)
    fields = IMAGE.where(~np.roll(HOLE, -2, axis=1)).isel(x=KEPT)
    expected = fill_gaps(fields.reindex(x=EAST), estimator).isel(x=KEPT)
    assert_allclose(fill_gaps(fields, estimator), expected)


def test_an_axis_that_jumps_is_drawn_in_place_and_named_where_it_cannot_be():
    fields = IMAGE.isel(x=KEPT)
    drawn = MapDisplay.from_estimator(ECHO, like=fields, others={2: IMAGE}).image_
    cells = drawn.get_array().filled(np.nan).reshape(IMAGE.shape)  # Flat before 3.8.
    assert_allclose(cells, fields.reindex(x=EAST), atol=1e-5)
    assert_allclose(drawn.get_coordinates()[0, :-1, 0], EAST - 15)
    drawn = MapDisplay(CUT.i, CUT.j, CUT, geographic=True).plot().image_
    assert_array_equal(drawn.get_array().reshape(EUROPE.shape), EUROPE)
    with pytest.warns(CoordinateWarning, match="GeoTIFF would misplace"):
        predict_grid(IN_UTM, like=fields).to_xarray()
    with pytest.warns(CoordinateWarning, match="georeferenced=True"):
        raster_to_table(CUT)


def world(values):
    lon = np.arange(values.shape[1]) * 7.5 - 180
    return in_degrees(values, lon, np.arange(55, -60, -10))


@pytest.mark.parametrize("estimator", [None, SARPredictor("auto", metric="geographic")])
def test_a_hole_at_the_date_line_is_filled_as_any_other(estimator):
    gappy = smooth((12, 48))
    gappy[2:10, :3] = gappy[0, :20] = gappy[0, 36:] = np.nan
    found, moved = (fill_gaps(world(np.roll(gappy, k, 1)), estimator) for k in (0, 6))
    assert_allclose(np.roll(found, 6, 1), moved, atol=1e-6)


@pytest.mark.parametrize("n_columns", [48, 49])
def test_a_gap_around_the_globe_closes_on_itself(n_columns):
    gappy = smooth((12, 48))
    gappy[5:8] = np.nan
    model = SARPredictor(ar_coef=[[0, 0.5], [0.499, 0]], sigma2=1)
    thrice = np.tile(gappy, 3)
    found = fill_gaps(world(thrice[:, :n_columns]), model)
    assert_allclose(found, fill_gaps(thrice, model)[:, 48:][:, :n_columns], atol=1e-3)


def test_rounded_longitudes_leave_no_crack_at_the_seam():
    lon = (np.arange(0.5, 700) * 360 / 700).round(2)
    world = in_degrees(np.ones((2, 700)), lon, [40, 50])
    like = in_degrees(np.ones((2, 21)), np.linspace(-0.01, 0.01, 21), [44, 46])
    model = echo(DEGREES, metric="geographic")
    assert_allclose(predict_grid(model, like=like, others={2: world}).mean, 1, 1e-5)


def test_a_nearly_empty_layer_or_variable_is_named_and_left():
    day, cloudy = IMAGE.where(~HOLE), IMAGE.where(np.sort(IMAGE, None)[3] > IMAGE)
    dataset = xr.Dataset({"v": xr.concat([day, cloudy], "time"), "w": IMAGE * np.nan})
    with pytest.warns(DegenerateDataWarning, match=r"2 layer.*: v\[1\], w\."):
        found = fill_gaps(dataset)
    assert_array_equal(found.v, [fill_gaps(day), cloudy])
    with pytest.raises(ValueError, match="Got 3 samples"):
        fill_gaps(cloudy)
    with pytest.raises(ValueError, match="transform_offset"):
        fill_gaps(xr.concat([day + 9, day], "time"), SARPredictor(transform="log"))


@pytest.mark.parametrize(
    "pattern", ["thirds", pytest.param("scattered", marks=pytest.mark.long)]
)
def test_sparse_cells_are_filled_as_by_kriging_with_intervals_that_cover(pattern):
    truth = smooth((36, 36), width=4)
    kept = np.all(np.indices(truth.shape) % 3 == 0, axis=0)
    if pattern == "scattered":
        kept = np.random.default_rng(0).random(truth.shape) < 0.03
    mean, std = fill_gaps(np.where(kept, truth, np.nan), return_std=True)
    kriged = (
        KrigingRegressor()
        .fit(np.argwhere(kept), truth[kept])
        .predict(np.argwhere(~kept))
    )
    assert rms((mean - truth)[~kept]) < 1.05 * rms(kriged - truth[~kept])
    assert np.mean((abs(mean - truth) < 1.96 * std)[~kept]) > 0.9


def test_a_lattice_model_takes_its_step_from_the_array():
    gappy = IMAGE.where(IMAGE.x % 60 != EAST[1] % 60)
    assert rms(fill_gaps(gappy, SARPredictor("auto")) - IMAGE) < 0.2


def mapped(image, name="crs", **mapping):
    return image.assign_coords({name: ((), 0, mapping)}).assign_attrs(grid_mapping=name)


def without_names(crs):
    cf = pyproj.CRS(crs).to_cf()
    return {
        k: v
        for k, v in cf.items()
        if k == "grid_mapping_name" or not isinstance(v, str)
    }


@pytest.mark.parametrize(
    ("crs", "mapping"),
    [
        (3035, {"crs_wkt": pyproj.CRS(3035).to_wkt("WKT1_ESRI")}),
        (25833, without_names(25833)),
        (25833, {"crs_wkt": "+proj=utm +zone=33 +ellps=GRS80 +towgs84=0,0,0"}),
        (32633, {"crs_wkt": pyproj.CRS(32633).to_3d().to_wkt()}),
        (7415, {"crs_wkt": pyproj.CRS(28992).to_wkt()}),
    ],
)
def test_one_crs_may_be_spelt_two_ways(crs, mapping):
    grid = predict_grid(on_points(crs), like=mapped(IMAGE, **mapping))
    assert_allclose(grid.mean, predict_grid(IN_UTM, like=IMAGE).mean)


def test_heights_must_agree_only_where_they_are_a_coordinate():
    sites = np.column_stack([SITES, Y])
    in_feet = geopandas.points_from_xy(*sites.T, crs="EPSG:26918+6360")
    assert np.isfinite(on_points("EPSG:26918+5703").predict(in_feet)).all()
    with pytest.raises(ValueError, match=r"CRS of X is .*ftUS"):
        on_points("EPSG:26918+5703", sites).predict(in_feet)


def test_a_geotiff_in_a_compound_crs_serves_as_like(tmp_path):
    model = on_points(7415)
    grid = predict_grid(model, like=IMAGE)
    grid.to_xarray().rio.to_raster(tmp_path / "map.tif")
    with rioxarray.open_rasterio(tmp_path / "map.tif") as opened:
        assert_allclose(predict_grid(model, like=opened).mean, grid.mean)


@pytest.mark.parametrize("named", ["own", "world: lat lon own: x y"])
def test_the_grid_mapping_is_the_one_that_the_variable_names(named):
    systems = {"world": 4326, "own": 32633}
    mappings = {k: ((), 0, without_names(code)) for k, code in systems.items()}
    like = xr.Dataset(mappings | {"c": IMAGE.assign_attrs(grid_mapping=named)})
    table = geopandas.GeoDataFrame(
        {"c": Y}, geometry=geopandas.points_from_xy(*SITES.T, crs=32633)
    )
    found = predict_grid(
        kriging().fit(table, Y + UNIT_SITES[:, 0]), like=like
    ).to_xarray()
    assert pyproj.Proj(found.rio.crs)(15, 50) == pytest.approx(
        pyproj.Proj(32633)(15, 50)
    )
    with pytest.warns(CoordinateWarning, match="lacks its grid mapping 'own'"):
        predict_grid(IN_UTM, like=like["c"])


POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}
IN_KM = mapped(raster(IMAGE.values, EAST / 1000, NORTH / 1000), **without_names(32633))
IN_KM.x.attrs["units"] = "km"
TURNED = Affine(30, 5, 5e5, 5, -30, 6e6)
COUNTED = raster(IMAGE.values, np.arange(16), np.arange(12))
COUNTED.coords["nav_lon"] = 0.1 * COUNTED.y + COUNTED.x
ON_GLOBE = kriging(metric="geographic").fit(DEGREES, Y)


@pytest.mark.parametrize(
    ("model", "like", "message"),
    [
        (IN_UTM, mapped(IMAGE, **without_names(32634)), "unnamed transverse_mercator"),
        (IN_UTM, mapped(IMAGE, GeoTransform="").assign_attrs(crs=32634), "zone 34N"),
        (IN_UTM, IMAGE.rio.write_crs(25833), "CRS of like is ETRS89"),
        (IN_UTM, mapped(IMAGE, grid_mapping_name="new"), "incomplete or unknown"),
        (IN_UTM, IN_KM, "1000 m for its coordinates, but 1 m for the CRS"),
        (IN_UTM, EUROPE, "degree for its coordinates"),
        (IN_UTM, IMAGE.rio.write_transform(TURNED), "rotated or curvilinear"),
        (ON_GLOBE, COUNTED, "cell for its coordinates"),
        (ON_GLOBE, mapped(EUROPE, **POLE), "rotated degree for the CRS"),
        (ON_GLOBE, EUROPE.rename(i="rlon"), "rotated degree for its coordinates"),
        (ON_GLOBE, mapped(EUROPE, crs_wkt="EPSG:4807"), "grad for the CRS"),
    ],
)
def test_a_raster_is_never_relabelled(model, like, message):
    with pytest.raises(ValueError, match=message):
        predict_grid(model, like=like)


def test_a_map_keeps_the_units_of_its_axes():
    with pytest.warns(CoordinateWarning, match="gets no CRS"):
        assert predict_grid(kriging().fit(SITES / 1000, Y), like=IN_KM).crs is None
    with pytest.warns(CoordinateWarning, match="look like degrees"):
        in_grads = on_points(4807, DEGREES)
    assert predict_grid(in_grads, resolution=3).to_xarray().x.units == "grad"
    with pytest.raises(ValueError, match="is in grads"):
        on_points(4807, DEGREES, metric="geographic")
    rotated = on_points(pyproj.CRS.from_cf(POLE), DEGREES, metric="geographic")
    found = predict_grid(rotated, like=mapped(EUROPE, **POLE)).to_xarray()
    assert found.i.standard_name == "grid_longitude"
    assert POLE.items() <= found.spatial_ref.attrs.items()


def test_a_rotated_geotiff_is_filled_but_not_sampled(tmp_path):
    profile = {"width": 16, "height": 12, "count": 1, "transform": TURNED}
    with rasterio.open(tmp_path / "v.tif", "w", dtype="float64", **profile) as file:
        file.write(IMAGE.where(~HOLE), 1)
    with rioxarray.open_rasterio(tmp_path / "v.tif") as opened:
        image = opened.squeeze().load()
    assert_allclose(fill_gaps(image), fill_gaps(IMAGE.where(~HOLE)))
    with pytest.raises(ValueError, match="rotated"):
        predict_grid(ECHO, like=IMAGE, others={2: image})
    with pytest.raises(ValueError, match="rotated"):
        fill_gaps(image, kriging(metric="geographic"))


def test_coords_may_name_a_geometry_that_is_not_the_active_one():
    active, other = (
        geopandas.points_from_xy(*v.T, crs=32633) for v in (SITES[::-1], SITES)
    )
    table = geopandas.GeoDataFrame({"other": other}, geometry=active)
    found = kriging(coords="other").fit(table, Y)
    assert_allclose(found.predict(table), IN_UTM.predict(geopandas.GeoSeries(other)))
    assert_allclose(
        predict_grid(found, like=IMAGE).mean, predict_grid(IN_UTM, like=IMAGE).mean
    )
    with pytest.raises(ValueError, match="more than one column of geometries"):
        kriging(coords=["other", "geometry"]).fit(table, Y)


LATTICE = SARPredictor().fit(*raster_to_table(IMAGE))
WIDE = raster(np.broadcast_to(0.0, (10**5, 10**5)), np.arange(1e5), np.arange(1e5))


@pytest.mark.parametrize(
    ("model", "layout"),
    [
        (IN_UTM, {"resolution": 100_000}),
        (IN_UTM, {"resolution": (10**12, 2)}),
        (IN_UTM, {"like": WIDE}),
        (LATTICE, {"bounds": (0, 1e9, 0, 9)}),
    ],
)
def test_a_grid_past_memory_is_refused_before_allocating(model, layout):
    message = rf"nodes needs [\d,.]+ GiB.*{next(iter(layout))}.*working_memory"
    with memory_under(10), pytest.raises(ValueError, match=message):
        predict_grid(model, **layout)


@pytest.mark.long
def test_a_map_of_5000_by_5000_nodes_is_allowed():
    corner = shapely.box(*SITES.min(axis=0), *SITES.min(axis=0) + 1)
    grid = predict_grid(IN_UTM, resolution=(5000, 5000), mask=corner)
    assert np.isfinite(grid.mean[0, 0])
