import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from skspatial_models.covariance import Exponential, Gaussian
from skspatial_models.datasets import load_jura, load_meuse, make_gaussian_field
from tests.support import assert_same_covariance, exponential


def test_meuse():
    meuse = load_meuse()
    assert (meuse.data.shape, meuse.grid.shape, meuse.frame) == (
        (155, 2),
        (3103, 2),
        None,
    )
    assert_array_equal([*meuse.data[0], meuse.target[0]], [181072, 333611, 1022])
    assert "Rikken" in meuse.DESCR
    assert "GPL" in meuse.DESCR
    assert np.isnan(load_meuse(target="om").target).sum() == 2
    assert load_meuse(covariates=["elev"]).grid is None


def test_meuse_as_frames():
    X, y = load_meuse(return_X_y=True, as_frame=True, target="lead", covariates="dist")
    assert (list(X.columns), y.name, y[0]) == (["x", "y", "dist"], "lead", 299)
    assert load_meuse(as_frame=True).frame.shape == (155, 9)
    with pytest.raises(ValueError, match="covariates must be"):
        load_meuse(covariates="zinc")


def test_draws_have_the_mean_and_the_covariance_asked_for():
    X, y = make_gaussian_field(
        12,
        side=5,
        covariance=Exponential(2),
        nugget=0.5,
        mean=7,
        n_draws=20_000,
        random_state=0,
    )
    assert 2.5 < X.max() < 5
    assert_allclose(y.mean(axis=1), 7, atol=0.05)
    assert_same_covariance(y, exponential(X, X, 2, 0.5) + 0.5 * np.eye(12))


@pytest.mark.parametrize(
    ("layout", "model"),
    [
        ({"grid_shape": (60, 90)}, Exponential(2, 0.2, angle=30, ratio=0.3)),
        ({"grid_shape": (6000,)}, Gaussian(2, 0.5)),
        ({"grid_shape": (18, 18, 18)}, Exponential(2, (0.1, 0.05, 0.08))),
        ({"n_samples": 5200}, Exponential(2, 0.2, angle=30, ratio=0.3)),
        ({"n_samples": 5200}, Gaussian(2, 0.1)),
    ],
)
@pytest.mark.long
def test_large_layouts(layout, model):
    X, y = make_gaussian_field(covariance=model, n_draws=601, random_state=0, **layout)
    close = np.argsort(np.linalg.norm(X - X[0], axis=1))
    rows = np.concatenate([close[:60:3], close[60::500]])
    assert_same_covariance(y[rows], model(X[rows]))


def test_a_grid_reshapes_to_a_raster():
    X, y = make_gaussian_field(grid_shape=(3, 5), side=8, random_state=0)
    assert y.shape == (15,)
    assert_array_equal(X.reshape(3, 5, 2)[2, 1], [4, 2])


def test_seeds_and_ignored_arguments():
    first, again, other = (make_gaussian_field(random_state=s)[1] for s in (0, 0, 1))
    assert_array_equal(first, again)
    assert not np.allclose(first, other)
    with pytest.raises(ValueError, match="n_samples has no effect"):
        make_gaussian_field(10, grid_shape=(3, 3))
    with pytest.raises(ValueError, match="side has no effect"):
        make_gaussian_field(sites=[[0.0]], side=2)


def test_jura():
    jura = load_jura()
    assert_array_equal(
        [*jura.data[0], jura.target[0]], [2.386, 3.077, 21.32, 92.56, 1.74]
    )
    assert (len(jura.train), jura.train.sum()) == (359, 259)
    assert "Goovaerts" in jura.DESCR
    X, y = load_jura(return_X_y=True, as_frame=True, target="Zn")
    assert (list(X.columns), y.name) == (["Xloc", "Yloc", "Ni"], "Zn")


def test_meuse_classes_are_on_the_grid_too():
    meuse = load_meuse(as_frame=True, covariates=["soil", "dist", "ffreq"])
    assert meuse.data.ffreq.value_counts().to_dict() == {1: 84, 2: 48, 3: 23}
    assert meuse.data.soil.value_counts().to_dict() == {1: 97, 2: 46, 3: 12}
    assert meuse.grid.dtypes.equals(meuse.data.dtypes)
    assert meuse.grid.soil.dtype == "category"
    assert_array_equal(
        load_meuse(covariates=["soil", "dist", "ffreq"]).grid, meuse.grid
    )
    assert load_meuse(covariates="lime").grid is None


def test_jura_classes_are_on_the_grid_too():
    jura = load_jura(secondaries="Ni", covariates=["Rock", "Landuse"])
    assert jura.data[0].tolist() == [2.386, 3.077, 21.32, "Sequanian", "Meadow"]
    assert jura.grid.shape == (5957, 5)
    assert np.isnan(jura.grid[0, 2])
    nearest = cdist(*(t[:, :2].astype(float) for t in (jura.data, jura.grid))).argmin(1)
    assert np.mean(jura.grid[nearest, 3] == jura.data[:, 3]) > 0.8
    frames = load_jura(as_frame=True, covariates="Rock")
    assert frames.grid.dtypes.equals(frames.data.dtypes)
    assert load_jura(as_frame=True).frame.shape == (359, 9)
    with pytest.raises(ValueError, match="covariates must be"):
        load_jura(covariates="Ni")
