"""Anisotropy with three angles."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from skspatial_models import CoKrigingRegressor, KrigingRegressor
from skspatial_models.covariance import Exponential, Matern
from skspatial_models.covariance._kernel import Kernel, Parameter
from skspatial_models.covariance._support import Support
from tests.support import field, reference, rms

NAMES = "angle", "dip", "plunge"
SCALES = 0.5, 1.0, 0.1
angles = st.tuples(*[st.floats(-180, 360)] * 3)


def tilted(turns, scales=SCALES, variance=1.0):
    return Exponential(variance, scales, **dict(zip(NAMES, turns, strict=True)))


def covariance(sites, angle, dip, plunge):
    """The axes of a body that is turned clockwise, pitched up, and then rolled."""
    body = Rotation.from_euler("ZXY", [-angle, dip, plunge], degrees=True)
    own = sites @ body.as_matrix() / SCALES
    return np.exp(-cdist(own, own))


def dipping_layers(n_rows, seed=0):
    rng = np.random.default_rng(seed)
    sites = rng.uniform(size=(n_rows, 3))
    K = covariance(sites, 120, -35, 0) + 0.02 * np.eye(n_rows)
    return sites, np.linalg.cholesky(K) @ rng.standard_normal((n_rows, 2))


@pytest.mark.parametrize(
    "turns", [(30, 20, 0), (300, 325, 0), (0, 0, 40), (125, 50, 290)]
)
def test_the_three_angles_are_those_of_gstat(turns):
    """vgm(1, "Exp", 60, 0.1, anis = c(*turns, 0.5, 0.2))"""
    table, name = reference("tilted_kriging"), "_".join(map(str, turns))
    X = np.column_stack([table[axis] for axis in "xyz"])
    model = KrigingRegressor(tilted(turns, (30, 60, 12)), nugget=0.1, coords=[0, 1, 2])
    mean, std = model.fit(X[:40], table["value"][:40]).predict(X[40:], return_std=True)
    assert_allclose(mean, table[f"mean_{name}"][40:], atol=1e-8)
    assert_allclose(std**2, table[f"variance_{name}"][40:], atol=1e-8)


@given(angles)
def test_the_model_is_isotropic_along_turned_axes(turns):
    sites, model = field(6, n_dims=3)[0], tilted(turns)
    assert_allclose(model(sites), covariance(sites, *turns), atol=1e-12)
    east = covariance(np.array([[0, 0, 0], [0.2, 0, 0]]), *turns)[0, 1]
    assert model.covariance(0.2, direction=90) == pytest.approx(east)


@given(angles, st.sampled_from(NAMES))
def test_derivatives_in_the_angles_match_differences(turns, name):
    sites, model, step = (
        Support(field(6, n_dims=3)[0], np.arange(6)),
        tilted(turns),
        1e-4,
    )
    found = Kernel(model, 0.0).derivatives(sites, sites, [Parameter(0, name)])
    up, down = (
        model.replace(**{name: getattr(model, name) + s})(sites.points)
        for s in (step, -step)
    )
    assert_allclose(found.matrices[0], (up - down) / np.radians(2 * step), atol=1e-6)


@pytest.mark.parametrize(
    "model", ["auto", "exponential", Matern(0.5, angle=120, dip=-35)]
)
def test_dipping_layers_are_found(model):
    X, values = dipping_layers(400)
    train, test, y = X[:200], X[200:], values[:, 0]
    fitted = KrigingRegressor(model, coords=[0, 1, 2]).fit(train, y[:200])
    true = KrigingRegressor(tilted((120, -35, 0)), nugget=0.02, coords=[0, 1, 2])
    errors = (
        rms(m.predict(test) - y[200:]) for m in (fitted, true.fit(train, y[:200]))
    )
    assert next(errors) < 1.05 * next(errors)
    assert "dip" in fitted.summary()


@pytest.mark.long
def test_co_kriging_finds_them_too():
    X, values = dipping_layers(110)
    table = np.column_stack([X, values.sum(axis=1)])
    model = CoKrigingRegressor("exponential", coords=[0, 1, 2]).fit(table, values[:, 0])
    found, true = model.covariance_(X), covariance(X, 120, -35, 0)
    assert np.corrcoef(found.ravel(), true.ravel())[0, 1] > 0.95


def test_a_field_without_a_tilt_is_given_none():
    X, y = field(150, n_dims=3)
    assert KrigingRegressor(coords=[0, 1, 2]).fit(X, y).covariance_.dip is None


def test_a_tilt_needs_three_coordinates():
    with pytest.raises(ValueError, match="needs three coordinates"):
        KrigingRegressor(Exponential(dip=10)).fit(*field(30))
