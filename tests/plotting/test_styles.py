"""The user's style wins over ours, and a picture is that of the fit."""

from copy import deepcopy
from functools import partial

import numpy as np
import pytest
from matplotlib.colors import Normalize, to_rgb
from matplotlib.figure import Figure
from matplotlib.markers import MarkerStyle
from matplotlib.ticker import FixedLocator

from skspatial_models import (
    ChiSquareCopulaRegressor,
    CoKrigingRegressor,
    HalfSpectralGP,
    KrigingRegressor,
    SARPredictor,
    Variogram,
    plotting,
    predict_grid,
)
from skspatial_models.datasets import make_space_time_field

RED, BLUE = to_rgb("red"), to_rgb("#0072B2")
RNG = np.random.default_rng(0)
SITES = RNG.uniform(0, 5, (40, 2))
VALUES = np.exp(np.sin(SITES).sum(axis=1) + RNG.normal(0, 0.2, 40))
AXIS = np.linspace(0.1, 0.9, 6)
TABLE = np.outer(AXIS, AXIS)

VALIDATION = plotting.ValidationDisplay(AXIS, AXIS**2, normal_scores=AXIS)
COPULA = plotting.CopulaDensityDisplay(AXIS, TABLE)
DRAW = {
    "pairs": plotting.HScatterDisplay(AXIS, AXIS**2).plot,
    "predictions": VALIDATION.plot,
    "errors": partial(VALIDATION.plot, kind="errors"),
    "coverage": partial(VALIDATION.plot, kind="coverage"),
    "dots": plotting.MapDisplay(*SITES[:6].T, AXIS, exceedance=AXIS).plot,
    "cells": plotting.MapDisplay(AXIS, AXIS, TABLE, exceedance=TABLE).plot,
    "surface": plotting.VariogramSurfaceDisplay(AXIS, AXIS, TABLE, TABLE + 9).plot,
    "variogram": plotting.VariogramDisplay(
        AXIS, AXIS, AXIS + 40, model_lags=AXIS, model_semivariance=AXIS
    ).plot,
    "ranks": COPULA.plot,
    "normal": partial(COPULA.plot, scale="normal"),
    "covariance": plotting.SpaceTimeCovarianceDisplay(AXIS, AXIS, TABLE).plot,
}
SCATTERS = ["pairs", "dots"]
MAPS = ["dots", "cells"]
IMAGES = [*MAPS, "surface"]
LINES = ["coverage", "variogram"]
CONTOURS = ["ranks", "normal", "covariance"]


def is_all(colours, colour):
    return len(colours) > 0 and np.allclose(colours[:, :3], colour)


def has_edge(artist):
    return min(artist.get_linewidth()) > 0 and artist.get_edgecolor()[:, 3].any()


def is_hollow(artist):
    return has_edge(artist) and not artist.get_facecolor()[:, 3].any()


def has_red_face(artist):
    return is_all(artist.get_facecolor(), RED)


def has_red_edge(artist):
    return has_edge(artist) and is_all(artist.get_edgecolor(), RED)


def has_mapped_edge(artist):
    return is_all(artist.get_edgecolor(), artist.cmap(AXIS)[:, :3])


def each(names, value):
    return [{name: value} for name in names.split()]


WIDTHS = each("lw linewidth linewidths", 3)
HOLLOW = each("fc facecolor facecolors c", "none")
RULES = [
    (SCATTERS, each("c color fc facecolor facecolors", "red"), has_red_face),
    (SCATTERS, each("ec edgecolor edgecolors", "red"), has_red_edge),
    (SCATTERS, WIDTHS, lambda a: has_edge(a) and a.get_linewidth()[0] == 3),
    (["predictions", "errors"], [{"facecolors": "none", "linewidth": 3}], is_hollow),
    (["pairs"], HOLLOW, lambda a: is_hollow(a) and is_all(a.get_edgecolor(), BLUE)),
    (["dots"], HOLLOW, lambda a: is_hollow(a) and has_mapped_edge(a)),
    (
        SCATTERS,
        [{"fc": "none", "ec": "red"}, {"facecolors": "none", "color": "red"}],
        lambda a: is_hollow(a) and has_red_edge(a),
    ),
    (SCATTERS, [{"marker": "x"}, {"marker": "x", "fc": "none"}], has_edge),
    (SCATTERS, [{"marker": MarkerStyle("o", "none")}], is_hollow),
    (
        SCATTERS,
        each("ls linestyle linestyles", "--"),
        lambda a: has_edge(a) and a.get_linestyle()[0][1] is not None,
    ),
    (SCATTERS, each("s sizes", [77]), lambda a: a.get_sizes()[0] == 77),
    (["pairs"], [{"color": (1, 0, 0, 0.5)}], lambda a: a.get_facecolor()[0, 3] == 0.5),
    (
        ["predictions", "dots"],
        [{"c": np.arange(6), "cmap": "gray"}],
        lambda a: a.get_array()[-1] == 5 and a.cmap.name == "gray",
    ),
    (["pairs", *LINES], [{"label": "Mine"}], lambda a: a.get_label() == "Mine"),
    (["cells", "surface"], WIDTHS, lambda a: a.get_linewidth()[0] == 3),
    (["cells", "surface"], each("ec edgecolors", "red"), has_red_edge),
    (IMAGES + CONTOURS, [{"cmap": "gray"}], lambda a: a.cmap.name == "gray"),
    (
        IMAGES + CONTOURS,
        [{"norm": Normalize(0.2, 3)}, {"vmin": 0.2, "vmax": 3}],
        lambda a: a.get_clim() == (0.2, 3) and a.cmap.N == 256,
    ),
    (MAPS, [{"clim": (0.2, 3)}], lambda a: a.get_clim() == (0.2, 3)),
    (MAPS, [{"norm": "log"}], lambda a: a.norm.vmin > 0),
    (MAPS, [{"norm": None}], lambda a: a.get_clim() == (0, 1)),
    (CONTOURS, [{"colors": "red"}], lambda a: is_all(a.to_rgba(a.cvalues), RED)),
    (
        CONTOURS,
        [{"levels": [0, 0.01, 1]}, {"locator": FixedLocator([0, 0.01, 1])}],
        lambda a: 0.01 in a.levels,
    ),
    (LINES, each("c color", "red"), lambda a: a.get_color() == "red"),
    (LINES, each("lw linewidth", 3), lambda a: a.get_linewidth() == 3),
    (LINES, each("ls linestyle", ":"), lambda a: a.get_linestyle() == ":"),
    (
        LINES,
        [{"marker": "s", "ms": 9, "mfc": "none"}],
        lambda a: (a.get_marker(), a.get_ms(), a.get_mfc()) == ("s", 9, "none"),
    ),
]


@pytest.mark.parametrize(
    ("name", "style", "holds"),
    [
        pytest.param(name, style, holds, id=f"{name}-{'-'.join(style)}")
        for names, styles, holds in RULES
        for name in names
        for style in styles
    ],
)
def test_a_style_takes_effect(name, style, holds):
    display = DRAW[name](Figure().add_axes((0, 0, 1, 1)), **deepcopy(style))
    if name in CONTOURS:
        artist = display.contours_
    elif name in LINES:
        artist = display.points_ if name == "coverage" else display.lines_[0]
    else:
        artist = display.image_ if name in IMAGES else display.points_
        artist.update_scalarmappable()  # As drawing would.
    assert holds(artist)


def test_a_map_in_one_colour_has_no_colour_bar():
    assert DRAW["dots"](Figure().subplots(), color="red").colorbar_ is None


def shown(display):
    data = {k: v for k, v in vars(display).items() if not k.endswith("_")}
    return data | {"xlabel": display.ax_.get_xlabel()}


LAGS = {"n_lags": 4, "max_lag": 2, "trend": "linear"}


@pytest.mark.parametrize(
    ("estimator", "data", "changes", "displays"),
    [
        (Variogram(covariance=None), (SITES, VALUES), {}, "Variogram VariogramSurface"),
        (
            KrigingRegressor("exponential", transform="log"),
            (SITES, VALUES),
            LAGS | {"transform": None},
            "Variogram VariogramSurface Map",
        ),
        (CoKrigingRegressor("exponential"), (SITES, VALUES), LAGS, "Variogram"),
        (
            ChiSquareCopulaRegressor("exponential", noncentrality=1),
            (SITES, VALUES),
            {"tail": "lower"},
            "CopulaDensity",
        ),
        (
            HalfSpectralGP(),
            make_space_time_field(6, 40, random_state=0),
            {},
            "SpaceTimeVariogram SpaceTimeCovariance",
        ),
    ],
    ids=["variogram", "kriging", "cokriging", "copula", "spacetime"],
)
def test_set_params_changes_no_picture(estimator, data, changes, displays):
    def draw(name):
        display = getattr(plotting, f"{name}Display")
        distance = [1] if name == "CopulaDensity" else []
        return shown(display.from_estimator(fitted, *distance, ax=Figure().subplots()))

    fitted = estimator.fit(*data)
    before = [draw(name) for name in displays.split()]
    fitted.set_params(metric="geographic", **changes)
    np.testing.assert_equal([draw(name) for name in displays.split()], before)


@pytest.mark.filterwarnings("ignore:The data show no clear spatial structure")
def test_set_params_does_not_free_a_grid_from_its_lattice():
    cells = np.argwhere(np.ones((8, 5)))
    fitted = SARPredictor().fit(cells, VALUES).set_params(cell_size=1)
    with pytest.raises(ValueError, match="without cell_size"):
        predict_grid(fitted, resolution=4)
