import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist

from skspatial_models import CoKrigingRegressor, KrigingRegressor, Variogram
from skspatial_models.covariance import Exponential
from skspatial_models.datasets import load_meuse
from skspatial_models.plotting import (
    HScatterDisplay,
    VariogramDisplay,
    VariogramSurfaceDisplay,
)

LAGS = {"n_lags": 4, "max_lag": 999}


def gaps(values):
    first, second = np.triu_indices(len(values), 1)
    return values[first] - values[second]


def by_lag(X, of_pairs):
    """The mean distance and the mean of a statistic, in each of the four lags."""
    distance = pdist(X)
    lags = [distance // (999 / 4) == lag for lag in range(4)]
    return [[distance[own].mean(), of_pairs[own].mean()] for own in lags]


def test_points_bars_and_model(meuse):
    X, y = meuse
    variogram = Variogram(**LAGS, covariance=Exponential(0.6, 300), nugget=0.1).fit(
        X, y
    )
    display = VariogramDisplay.from_estimator(variogram)
    assert_allclose(display.points_[0].get_offsets(), by_lag(X, gaps(y) ** 2 / 2))
    counts = np.histogram(pdist(X), 4, (0, 999))[0]
    assert_allclose([bar.get_height() for bar in display.bars_[0]], counts)
    h, curve = display.lines_[0].get_data()
    assert_allclose(curve, 0.7 - 0.6 * np.exp(-h / 300))
    assert display.plot(pair_counts=False).counts_ax_ is None
    (line,) = display.plot(c="red", label="REML").lines_
    assert (line.get_color(), line.get_label()) == ("red", "REML")


def test_sparse_lags_are_hollow():
    display = VariogramDisplay([1, 2], [1, 2], [29, 30]).plot()
    is_white = display.points_[0].get_facecolors().min(axis=1) == 1
    assert is_white.tolist() == [True, False]


def test_kriging_is_compared_on_its_own_scale():
    X, zinc = load_meuse(return_X_y=True, covariates="dist")
    model = KrigingRegressor(Exponential(0.2, 300), nugget=0.05, transform="log")
    display = VariogramDisplay.from_estimator(model.fit(X, zinc, 0.02), **LAGS)
    residuals = np.log(zinc) - np.polyval(np.polyfit(X[:, 2], np.log(zinc), 1), X[:, 2])
    expected = by_lag(X[:, :2], gaps(residuals) ** 2 / 2)
    assert_allclose(display.points_[0].get_offsets(), expected)
    h, curve = display.lines_[0].get_data()
    assert_allclose(curve, 0.27 - 0.2 * np.exp(-h / 300))


def test_an_anisotropic_model_by_direction_and_over_all_pairs(meuse):
    X, y = meuse
    model = KrigingRegressor(Exponential(1, 600, angle=90, ratio=0.25), nugget=0.1)
    display = VariogramDisplay.from_estimator(
        model.fit(X, y), direction=[90, 0], **LAGS
    )
    names = [text.get_text() for text in display.ax_.get_legend().get_texts()]
    assert names == ["0°", "90°"]
    for number, (azimuth, scale) in enumerate([(0, 150), (90, 600)]):
        h, curve = display.lines_[number].get_data()
        assert_allclose(curve, 1.1 - np.exp(-h / scale))
        alone = Variogram(**LAGS, covariance=None, direction=azimuth).fit(X, y)
        assert_allclose(
            display.points_[number].get_offsets()[:, 1], alone.semivariance_
        )
    line = VariogramDisplay.from_estimator(model, **LAGS).lines_[0]
    expected = by_lag(X, 1.1 - np.exp(-pdist(X / [600, 150])))
    assert_allclose(line.get_xydata(), [[0, 0.1], *expected])


def test_direct_and_cross_variograms_of_cokriging():
    X, zinc = load_meuse(return_X_y=True, covariates="elev", as_frame=True)
    y = np.where(np.arange(155) % 3, zinc, np.nan)
    model = CoKrigingRegressor(
        Exponential(length_scale=300),
        sills=[[0.5, -0.3], [-0.3, 0.9]],
        nugget=[[0.1, -0.05], [-0.05, 0.2]],
        transform="log",
    ).fit(X, y)
    sites, elev, rows = X.to_numpy()[:, :2], X["elev"].to_numpy(), ~np.isnan(y)
    primary = gaps(np.log(y[rows]))
    cases = [
        (None, sites[rows], primary**2, 0.5, 0.1),
        ("elev", sites, gaps(elev) ** 2, 0.9, 0.2),
        (("elev", 0), sites[rows], primary * gaps(elev[rows]), -0.3, -0.05),
    ]
    for variables, where, products, sill, nugget in cases:
        display = VariogramDisplay.from_estimator(model, variables=variables, **LAGS)
        assert_allclose(display.points_[0].get_offsets(), by_lag(where, products / 2))
        h, curve = display.lines_[0].get_data()
        assert_allclose(curve, nugget + sill * (1 - np.exp(-h / 300)))
    assert display.ax_.get_ylim()[0] < curve.min()
    assert "Cross-semivariance of elev and y" in display.ax_.get_ylabel()


@pytest.mark.parametrize("argument", ["n_lags", "variables"])
def test_a_fitted_variogram_takes_no_other_lags(meuse, argument):
    variogram = Variogram(covariance=None).fit(*meuse)
    with pytest.raises(ValueError, match=f"{argument} has no effect"):
        VariogramDisplay.from_estimator(variogram, **{argument: 1})


def test_the_surface_has_x_across():
    X = np.argwhere(np.ones((4, 4)))
    variogram = Variogram(covariance=None).fit(X, X[:, 0])
    display = VariogramSurfaceDisplay.from_estimator(
        variogram, n_cells=2, max_lag=2.5, min_pairs=5
    )
    expected = np.tile([2, 0.5, 0, 0.5, 2], (5, 1))
    expected[[0, 0, 4, 4, 2], [0, 4, 0, 4, 2]] = np.nan  # Four pairs, or none.
    assert_allclose(
        display.image_.get_array().filled(np.nan).reshape(5, 5), expected, atol=1e-12
    )


def test_the_surface_of_kriging_is_on_its_own_scale():
    X, zinc = load_meuse(return_X_y=True, as_frame=True)
    model = KrigingRegressor(Exponential(0.6, 300), nugget=0.1, transform="log")
    display = VariogramSurfaceDisplay.from_estimator(model.fit(X, zinc))
    expected = Variogram(covariance=None).fit(X, np.log(zinc)).surface(7)
    assert_allclose(display.semivariance, expected.semivariance)
    assert display.ax_.get_ylabel() == f"Offset in {X.columns[1]}"


@pytest.mark.parametrize(
    ("arguments", "pairs"),
    [
        ({"lag": 1.2}, [(10, 40), (10, 20)]),
        ({"lag": (1.2, 2)}, [(20, 40)]),
        ({"lag": 2, "direction": 90}, [(10, 40)]),
        ({"lag": 1.2, "scale": "ranks"}, [(0.25, 0.75), (0.25, 0.5)]),
        ({"lag": (1.2, 2), "scale": "normal"}, [(0, 0.67449)]),
    ],
)
def test_the_h_scatterplot_draws_each_pair_both_ways(arguments, pairs):
    X, y = [[0, 0], [1, 0], [0, 1], [1, 1]], [10, 40, 20, np.nan]
    drawn = HScatterDisplay.from_data(X, y, **arguments).points_.get_offsets().tolist()
    expected = sorted([*pairs, *(pair[::-1] for pair in pairs)])
    assert_allclose(sorted(drawn), expected, atol=1e-5)


def test_many_pairs_are_thinned_and_stay_in_their_lag():
    x = np.random.default_rng(0).uniform(size=(3000, 1))
    display = HScatterDisplay.from_data(x, x[:, 0], lag=(0.2, 0.3))
    distances = np.abs(display.first - display.second)
    assert 18_000 < len(distances) < 22_000
    assert_allclose([distances.min(), distances.max()], [0.2, 0.3], atol=1e-3)
    with pytest.raises(ValueError, match="No pair of sites"):
        HScatterDisplay.from_data(x, x[:, 0], lag=(2, 3))
