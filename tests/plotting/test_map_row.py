"""A row of maps at several times."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skspatial_models import HalfSpectralGP, KrigingRegressor
from skspatial_models.datasets import make_space_time_field
from skspatial_models.plotting import MapDisplay
from tests.plotting.test_map import coloured_cells
from tests.spacetime.cases import GNEITING
from tests.support import field

X, y = make_space_time_field(6, 10, random_state=0)
y = y + 10 + X[:, 2]
TIMES = [1, 5, 8.5]
MODEL = HalfSpectralGP(GNEITING).fit(X, y)


def row(estimator=MODEL, **kwargs):
    return MapDisplay.from_estimator(estimator, times=TIMES, resolution=5, **kwargs)


@pytest.mark.parametrize("kind", ["mean", "std"])
def test_each_map_has_its_time_and_all_share_one_scale(kind):
    display, seen = row(sites=True).plot(kind=kind), []
    for time, image in zip(TIMES, display.images_, strict=True):
        display.image_ = image
        centres, values = coloured_cells(display)
        expected = MODEL.predict(np.insert(centres, 2, time, axis=1), return_std=True)
        assert_allclose(values, expected[kind == "std"])
        seen += list(values)
    assert {image.get_clim() for image in display.images_} == {(min(seen), max(seen))}
    assert [ax.get_title() for ax in display.axes_] == ["Time 1", "Time 5", "Time 8.5"]
    assert sum(len(ax.child_axes) for ax in display.axes_) == 1


def test_the_users_limits_and_norm_apply_to_every_map():
    display = row(vmin=2, norm="log")
    assert {i.get_clim() for i in display.images_} == {(2, display.mean.max())}
    assert {type(i.norm).__name__[:3] for i in display.images_} == {"Log"}
    assert {i.get_clim() for i in row(threshold=14).images_} == {(0, 1)}


@pytest.mark.parametrize("spell", [str, pd.Timestamp, np.datetime64])
def test_dates_replace_the_time_of_given_targets(spell):
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(X[:, 2], unit="D")
    frame = pd.DataFrame({"east": X[:, 0], "north": X[:, 1], "date": dates})
    days, (_, axes) = ["2020-01-02", "2020-01-06"], plt.subplots(2)
    model = HalfSpectralGP(GNEITING).fit(frame, y)
    display = MapDisplay.from_estimator(
        model, frame[:6], times=list(map(spell, days)), ax=axes
    )
    assert_allclose(display.mean, y.reshape(10, 6)[[1, 5]])
    assert [ax.get_title() for ax in axes] == days


def test_through_a_pipeline():
    pipeline = make_pipeline(FunctionTransformer(), HalfSpectralGP(GNEITING)).fit(X, y)
    assert_allclose(row(pipeline).mean, row().mean)


def test_refusals():
    with pytest.raises(ValueError, match="with a time column"):
        row(KrigingRegressor().fit(*field()))
    with pytest.raises(ValueError, match="not in both"):
        row(others={2: 0})
    with pytest.raises(ValueError, match="ax must hold 3"):
        row(ax=plt.subplots(2)[1])
    with pytest.raises(ValueError, match="at least one time"):
        MapDisplay.from_estimator(MODEL, times=3)
