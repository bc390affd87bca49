import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skspatial_models import KrigingRegressor
from skspatial_models.covariance import Exponential
from skspatial_models.datasets import load_meuse
from skspatial_models.plotting import MapDisplay


@pytest.fixture
def model(meuse):
    return KrigingRegressor(Exponential(0.6, 400), nugget=0.05).fit(*meuse)


def coloured_cells(display):
    """The centres and values of the cells that were drawn."""
    corners = np.asarray(display.image_.get_coordinates())
    centres = ((corners[:-1, :-1] + corners[1:, 1:]) / 2).reshape(-1, 2)
    values = display.image_.get_array().ravel()
    return centres[~np.ma.getmaskarray(values)], values.compressed()


@pytest.mark.parametrize("targets", [None, load_meuse().grid], ids=["grid", "outline"])
def test_each_cell_has_the_prediction_at_its_centre(model, targets):
    size = {"resolution": 12} if targets is None else {}
    display = MapDisplay.from_estimator(model, targets, threshold=6, **size)
    centres, chance = coloured_cells(display)
    assert len(centres) == (12 * 9 if targets is None else 3103)
    assert_allclose(chance, model.predict_exceedance(centres, 6))
    assert display.image_.get_clim() == (0, 1)
    for kind, values in zip(["mean", "std"], model.predict(centres, True), strict=True):
        assert_allclose(coloured_cells(display.plot(kind=kind))[1], values)
    assert display.ax_.get_aspect() == 1
    assert display.colorbar_.ax.get_ylabel() == "Standard deviation"


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_scattered_targets_are_points_on_named_axes(model, meuse, frame):
    X, y = meuse
    table = frame({"north": X[:, 1], "east": X[:, 0]})
    model.set_params(coords=["east", "north"]).fit(table, y)
    display = MapDisplay.from_estimator(
        model, table[:20], sites=True, cmap="gray", lw=1
    )
    assert_allclose(display.image_.get_offsets(), X[:20])
    assert_allclose(display.image_.get_array(), model.predict(table[:20]))
    assert set(map(tuple, display.sites_.get_offsets().tolist())) == set(map(tuple, X))
    assert (display.ax_.get_xlabel(), display.ax_.get_ylabel()) == ("east", "north")


def test_degrees_keep_their_shape_and_their_side_of_the_date_line(model):
    X = [[179, 59], [-179, 61], [179.5, 60]]
    model.set_params(metric="geographic").fit(X, [1, 2, 3])
    for arguments in ({"resolution": 5}, {"X": X}):
        display = MapDisplay.from_estimator(model, sites=True, **arguments)
        assert display.ax_.get_aspect() == pytest.approx(2)
        assert sorted(display.sites_.get_offsets()[:, 0]) == [179, 179.5, 181]
        assert np.ptp(display.ax_.get_xlim()) < 4


def test_metres_that_a_pipeline_turns_into_degrees_stay_metres(model, meuse):
    X, y = meuse
    degrees = FunctionTransformer(lambda metres: metres / 1e5)
    pipeline = make_pipeline(degrees, model.set_params(metric="geographic")).fit(X, y)
    display = MapDisplay.from_estimator(pipeline, X)
    assert_allclose(display.image_.get_offsets(), X)
    assert display.ax_.get_aspect() == 1


def test_targets_that_hide_each_other_warn():
    with pytest.warns(UserWarning, match="share a place"):
        MapDisplay([0, 0, 1], [0, 0, 1], [1, 2, 3]).plot()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kind": "exceedance"}, "needs a threshold"),
        ({"kind": "variance"}, "kind must be"),
        ({"X": [[0, 0]], "resolution": 5}, "resolution has no effect with X"),
        ({"sites": [1, 2]}, "two columns"),
    ],
)
def test_bad_arguments(model, arguments, message):
    with pytest.raises(ValueError, match=message):
        MapDisplay.from_estimator(model, **arguments)
