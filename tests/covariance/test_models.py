import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.gaussian_process import kernels

from skspatial_models.covariance import (
    Exponential,
    Gaussian,
    Linear,
    Matern,
    Power,
    Spherical,
    Wave,
)
from skspatial_models.covariance._kernel import Kernel
from skspatial_models.covariance._support import distinct_samples

SITES = np.random.default_rng(0).uniform(size=(25, 3))
BOUNDED = [Exponential(), Gaussian(), Spherical(), Wave(), Matern(0.2), Matern(2.5)]


@pytest.mark.parametrize("nu", [0.3, 0.5, 1, 1.5, 2.5, 7.2, np.inf])
@pytest.mark.parametrize("scale", [0.4, (0.2, 0.5, 1.0)])
def test_matern_is_scikit_learns(nu, scale):
    ours = Matern(nu, variance=2, length_scale=scale)
    assert_allclose(ours(SITES), 2 * kernels.Matern(scale, nu=nu)(SITES), atol=1e-12)


def test_formulas():
    h = np.array([0.5, 1.0, 3.0, 9.0])
    t = h / 2
    assert_allclose(Exponential(3, 2).covariance(h), 3 * np.exp(-t))
    assert_allclose(Gaussian(3, 2).covariance(h), 3 * np.exp(-(t**2) / 2))
    assert_allclose(
        Spherical(3, 2).covariance(h), 3 * (1 - 1.5 * t + t**3 / 2) * (t < 1)
    )
    assert_allclose(Wave(3, 2).covariance(h), 3 * np.sin(t) / t)
    nested = Linear(3, 2) + Power(1.5, variance=1, length_scale=2)
    assert_allclose(nested.semivariance(h), 3 * t + t**1.5)
    assert nested.sill == nested.practical_range == np.inf


def test_matern_at_extreme_distances():
    smooth = Matern(50, variance=1, length_scale=1)
    assert_allclose(smooth.covariance([0, 1e-30, 1e-7, 1e12]), [1, 1, 1, 0], atol=1e-10)


def test_the_angle_runs_clockwise_from_north():
    model = Exponential(1, 10, angle=30, ratio=0.25)
    along, across = [0.5, 0.75**0.5], [0.75**0.5, -0.5]
    assert_allclose(model([[0, 0]], [along, across]), [np.exp([-0.1, -0.4])])
    assert model.covariance(1, direction=120) == pytest.approx(np.exp(-0.4))
    assert_allclose(
        Exponential(1, (2.5, 10), angle=30)(SITES[:, :2]), model(SITES[:, :2])
    )


def test_tilt_angles_are_listed_only_when_given():
    flat = Exponential(1, (2, 3, 4))
    assert list(flat.get_params()) == ["variance", "length_scale", "angle", "ratio"]
    assert flat.replace(dip=10).get_params() == flat.get_params() | {"dip": 10}
    nested = flat + flat
    tilted = nested.replace(k2__plunge=5)
    assert tilted.get_params() == nested.get_params() | {"k2__plunge": 5}


@pytest.mark.parametrize(
    "family", [*BOUNDED, Exponential(1, 1) + Spherical()], ids=repr
)
def test_practical_range(family):
    free = [key for key, value in family.get_params().items() if value is None]
    model = family.replace(**{k: 40 for k in free if k.endswith(("variance", "scale"))})
    before = np.linspace(0, model.practical_range, 50)
    assert model.semivariance(before[-1]) == pytest.approx(0.95 * model.sill)
    assert np.all(model.semivariance(before[:-1]) < 0.95 * model.sill)


@given(
    st.sampled_from([*BOUNDED, Linear(), Power(0.1), Power(1.95)]),
    st.floats(0.01, 10),
    st.floats(-360, 360),
    st.floats(0.05, 1),
)
def test_kernels_are_positive_semidefinite(family, scale, angle, ratio):
    model = family.replace(variance=1, length_scale=scale, angle=angle, ratio=ratio)
    sites = distinct_samples(SITES)
    eigenvalues = np.linalg.eigvalsh(
        Kernel(model, 0).made_definite_on(SITES)(sites, sites)
    )
    assert eigenvalues[0] > -1e-12 * eigenvalues[-1]


def test_models_are_immutable_values():
    model = Spherical(1, 900)
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.variance = 2
    assert model == Spherical(1.0, 900.0) != Exponential(1, 900)
    assert len({model, Spherical(1, 900), model + model, model + model}) == 2
    assert (model + Wave()) + Linear() == model + (Wave() + Linear())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Exponential(-1), "variance"),
        (lambda: Exponential(1, 0), "length_scale"),
        (lambda: Exponential(1, "9"), "length_scale"),
        (lambda: Exponential(1, np.nan), "length_scale"),
        (lambda: Exponential(1, (1, 2), ratio=0.5), "no ratio"),
        (lambda: Exponential(ratio=2), "ratio"),
        (lambda: Matern(0), "nu"),
        (lambda: Power(2), "exponent"),
        (lambda: Exponential(1).semivariance(1), "no length_scale"),
        (lambda: Exponential(1, 1, ratio=0.5)(SITES), "no angle"),
        (lambda: Exponential(1, (1, 2))(SITES), "2 length scales"),
        (lambda: Linear(1, 1).covariance(1), "unbounded"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ValueError, match=message):
        make()
