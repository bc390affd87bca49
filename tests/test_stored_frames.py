"""A saved estimator holds no object of a frame library, and loses nothing by that."""

import datetime as dt
import io
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from polars.testing import assert_frame_equal as assert_same_polars
from sklearn.base import BaseEstimator, RegressorMixin, clone

from skspatial_models import KrigingRegressor, SpatialEnsembleRegressor
from skspatial_models._inputs.stored_frames import rebuilt, stored
from tests.estimators import each_estimator
from tests.support import GIS_PACKAGES_MAY_WARN, field

FRAME_LIBRARIES = {"pandas", "geopandas", "polars", "pyarrow", "shapely", "pyproj"}


def reloaded(item):
    class WithoutFrameLibraries(pickle.Unpickler):
        def find_class(self, module, name):
            assert module.partition(".")[0] not in FRAME_LIBRARIES, (module, name)
            return super().find_class(module, name)

    return WithoutFrameLibraries(io.BytesIO(pickle.dumps(item))).load()


DAYS = pd.date_range("2024-10-26", periods=3, tz="Europe/Paris")
INDEXES = {
    "plain": pd.RangeIndex(3),
    "labels": pd.Index(["b", "a", "b"], name="well"),
    "dates": pd.DatetimeIndex(DAYS.tolist()),
    "levels": pd.MultiIndex.from_arrays([[1, 1, 2], list("xyx")], names=["a", None]),
}


@pytest.mark.parametrize("index", INDEXES)
def test_every_type_of_pandas_comes_back(index):
    frame = pd.DataFrame(
        {
            "single": np.array([1.5, np.nan, 2], "float32"),
            7: [1, 2, 3],
            "text": ["a", None, "c"],
            "string": pd.array(["a", None, "c"], "string"),
            "nullable": pd.array([2**60 + 1, None, 3], "Int64"),
            "flag": pd.array([True, None, False], "boolean"),
            "arrow": pd.array([1.5, None, 3], "float64[pyarrow]"),
            "ordered": pd.Categorical(["lo", None, "hi"], ["lo", "mid", "hi"], True),
            "binned": pd.cut([1, 5, 9], [0, 4, 10]),
            "naive": DAYS.tz_localize(None),
            "zoned": DAYS,
            "period": pd.PeriodIndex(["2024-01", None, "2024-03"], freq="M"),
            "duration": pd.to_timedelta([1, None, 3], unit="h"),
        }
    ).set_axis(INDEXES[index])
    pd.testing.assert_frame_equal(rebuilt(reloaded(stored(frame))), frame)


@GIS_PACKAGES_MAY_WARN
def test_geometries_come_back_with_their_crs():
    geopandas = pytest.importorskip("geopandas")
    points = geopandas.points_from_xy([1, 2], [3, 4], crs=32631)
    frame = geopandas.GeoDataFrame({"zinc": [5, 6], "site": points}, geometry="site")
    found = rebuilt(reloaded(stored(frame)))
    assert (found.crs, found.active_geometry_name) == (frame.crs, "site")
    assert found.equals(frame)


def test_every_type_of_polars_comes_back():
    noon = dt.datetime(2024, 10, 26, 12)
    frame = pl.DataFrame(
        [
            pl.Series("single", [1.5, np.nan, 2], pl.Float32),
            pl.Series("gappy", [1.5, None, np.nan]),
            pl.Series("whole", [2**60 + 1, None, 3], pl.UInt64),
            pl.Series("flag", [True, None, False]),
            pl.Series("text", ["a", None, "c"]),
            pl.Series("category", ["a", None, "c"], pl.Categorical),
            pl.Series("enum", ["lo", None, "hi"], pl.Enum(["lo", "mid", "hi"])),
            pl.Series("day", [noon.date(), None, noon.date()]),
            pl.Series("zoned", [noon] * 3).dt.replace_time_zone("Europe/Paris"),
            pl.Series("fine", [1, None, 10**18 + 1]).cast(pl.Datetime("ns")),
            pl.Series("duration", [dt.timedelta(hours=1), None, None]),
            pl.Series("money", [Decimal("1.25"), None, None], pl.Decimal(9, 2)),
            pl.Series("list", [[1, 2], None, [3]]),
        ]
    )
    found = rebuilt(reloaded(stored(frame)))
    assert_same_polars(found, frame, categorical_as_str=True)


def survey(library):
    sites, y = field(50)
    soil = ["clay", "sand"] * 25
    return library.DataFrame({"x": sites[:, 0], "y": sites[:, 1], "soil": soil}), y


@each_estimator(timeless=True)
@pytest.mark.filterwarnings("ignore:The fit is not stationary")
@pytest.mark.parametrize("library", [pd, pl])
def test_no_estimator_keeps_its_frame(subject, library):
    X, y = survey(library)
    assert reloaded(subject.make().fit(X, y)).summary()


class BySoil(RegressorMixin, BaseEstimator):
    """It needs a frame of the library that it was made for."""

    def __init__(self, library):
        self.library = library

    def fit(self, X, y):
        assert type(X).__module__.startswith(self.library)
        self.means_ = {
            s: y[np.asarray(X["soil"]) == s].mean() for s in ("clay", "sand")
        }
        return self

    def predict(self, X):
        return np.array([self.means_[soil] for soil in X["soil"]])


@pytest.mark.parametrize("library", [pd, pl])
def test_a_saved_ensemble_refits_its_members_on_the_same_frame(library):
    X, y = survey(library)
    y = y + 3 * (np.arange(50) % 2)
    members = [("kriging", KrigingRegressor()), ("soil", BySoil(library.__name__))]
    model = SpatialEnsembleRegressor(members).fit(X, y)
    assert_array_equal(reloaded(model).loo_predict(True), model.loo_predict(True))
    alone = reloaded(clone(model).set_params(estimators=members[1:]).fit(X, y))
    # Each soil's mean, from nine tenths of its rows.
    assert abs(alone.loo_predict() - alone.predict(X)).max() < 0.5
    assert not np.allclose(alone.loo_predict(), alone.predict(X))
