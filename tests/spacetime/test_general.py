"""`HalfSpectral`, against QUADPACK and the built-in models that it can spell."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special

from skspatial_models import HalfSpectralGP
from skspatial_models.covariance._support import distinct_samples
from skspatial_models.datasets import make_space_time_field
from skspatial_models.spacetime import HalfSpectral, MaternTime, SeparableExponential
from skspatial_models.spacetime._kernel import SpaceTimeKernel

S, T = np.array([[0], [0.4], [3], [-7]]), np.array([-2, 0, 0.3, 1, 6])
TRUTH = SeparableExponential(a=0.5, b=0.2, variance=2, nugget=0.1)
DATA = make_space_time_field(6, 40, model=TRUTH, random_state=0)


def lorentzian(w, a, power=1):
    return power * 2 * a / (a**2 + w**2)


def exponential(x):
    return np.exp(-x)


def spherical(x):
    return np.where(x < 1, 1 - 1.5 * x + 0.5 * x**3, 0)


def constant(w, b):
    return b


def rising(w, a, b, *, exponent=0.25):
    return b * (1 + (w / a) ** 2) ** exponent


def separable(theta=None, **arguments):
    arguments.setdefault("start", {"a": 0.5, "b": 0.2})
    return HalfSpectral(lorentzian, exponential, constant, theta, **arguments)


@pytest.mark.parametrize("unit", [1e-5, 1, 1e5])
def test_it_spells_the_separable_model_in_any_units(unit):
    model = separable(start={"a": 0.5 / unit}, params={"b": 0.2 * unit, "power": 2})
    model = model.replace(nugget=0.1)
    expected = TRUTH.covariance(S, T)
    assert_allclose(model.covariance(S / unit, T * unit), expected, atol=1e-8)
    assert_allclose(model._between(S[..., None] / unit, T * unit), expected, atol=1e-7)
    spectrum = model.replace(variance=6).half_spectrum(S / unit, T / unit)
    assert_allclose(spectrum, 3 * unit * TRUTH.half_spectrum(S, T))


def test_it_spells_the_matern_model_though_c_is_undefined_at_zero():
    def matern(x, nu):
        return x ** (nu + 0.5) * special.kv(nu + 0.5, x)

    values = {"a": 2, "b": 0.3, "nu": 1.5, "exponent": 0.25}
    model = HalfSpectral(lorentzian, matern, rising, params=values, variance=1)
    same = MaternTime(variance=1, alpha=0.3, nu=1.5, beta=2, kappa=0.5)
    assert_allclose(model.covariance(S, T), same.covariance(S, T), atol=1e-8)


@pytest.mark.parametrize(
    ("theta", "step", "error"), [(lambda w: 3 * w, None, 1e-8), (np.sin, 1, 4e-4)]
)
def test_it_spells_both_built_in_phases(theta, step, error):
    model = separable(theta, delay=(0.3 if step else 0.1,))
    same = TRUTH.replace(variance=1, nugget=0, delay=(0.3,), phase_step=step)
    assert_allclose(model.covariance(S, T), same.covariance(S, T), atol=error)


@pytest.mark.parametrize("C", [exponential, spherical])
def test_any_other_phase_against_quadrature(C):
    values = {"a": 0.5, "b": 0.1}
    model = HalfSpectral(lorentzian, C, rising, np.arctan, values, delay=(0.4, 0))

    def integrand(w, s, t):
        symmetric = lorentzian(w, 0.5) * C(abs(s) * rising(w, **values))
        return symmetric * np.cos(w * t - np.arctan(w) * 0.4 * s) / np.pi

    for s, t in (6, 1), (6, -1), (-7, 0):
        expected = integrate.quad(integrand, 0, 300, (s, t), limit=300, points=[1, 2])[
            0
        ]
        found = model._between(np.array([[s, 0.0]]), np.array([t]))
        assert found == pytest.approx(expected, abs=2e-7)


def test_a_slow_phase_lengthens_the_memory():
    model = separable(lambda w: np.arctan(50 * w), delay=(0.3,))
    longest = model._longest_lag(5)
    assert abs(model.covariance(5, model._decorrelation_lag(5))) > 1e-4
    assert abs(model.covariance(5, longest)) < 1e-6


@settings(max_examples=8)
@given(
    st.sampled_from([exponential, spherical, lambda x: np.exp(-(x**2))]),
    st.sampled_from([np.sin, np.tanh, np.sqrt]),
    st.sampled_from([0, 0.5]),
    st.integers(0, 999),
)
def test_it_is_positive_definite(C, theta, exponent, seed):
    rng, values = (
        np.random.default_rng(seed),
        {"a": 0.7, "b": 0.3, "exponent": exponent},
    )
    model = HalfSpectral(lorentzian, C, rising, theta, values, delay=rng.random(2))
    stations, times = rng.uniform(0, 3, (6, 2)), np.cumsum(rng.exponential(1, 5))
    X = np.column_stack([np.tile(stations, (5, 1)), np.repeat(times, 6)])
    K = SpaceTimeKernel(model, 1.0)(distinct_samples(X), distinct_samples(X))
    assert_allclose(K, K.T, atol=1e-12)
    assert np.linalg.eigvalsh(K)[0] > -1e-6


@pytest.mark.parametrize(
    ("method", "more"),
    [
        ("whittle", {}),
        ("whittle", {"power": 20}),  # It takes the place of the variance.
        pytest.param("ml", {}, marks=pytest.mark.long),
        pytest.param("composite", {}, marks=pytest.mark.long),
        pytest.param("wls", {}, marks=pytest.mark.long),
    ],
)
def test_its_fit_is_that_of_the_same_model_built_in(method, more):
    model = separable(start={"a": 1, "b": 0.5, **more})
    fitted = pickle.loads(pickle.dumps(HalfSpectralGP(model, method).fit(*DATA)))
    same = HalfSpectralGP("separable_exponential", method).fit(*DATA)
    expected = {"a": same.model_.a, "b": same.model_.b}
    expected |= dict.fromkeys(more, same.model_.variance)
    assert fitted.model_.params == pytest.approx(expected, rel=1e-3)
    n_parameters = [each.aic_ / 2 + each.log_likelihood_ for each in (fitted, same)]
    assert n_parameters[0] == pytest.approx(n_parameters[1])
    found = {name: fitted.model_.params[name] for name in "ab"}
    held = TRUTH.replace(
        variance=fitted.model_.variance, nugget=fitted.nugget_, **found
    )
    at_same_values = HalfSpectralGP(held, method).fit(*DATA).log_likelihood_
    assert fitted.log_likelihood_ == pytest.approx(at_same_values, abs=1e-2)
    targets = DATA[0][-3:] + 0.5
    assert_allclose(fitted.predict(targets, True), same.predict(targets, True), 1e-3)


def test_bounds_and_held_keywords():
    model = separable(start={"a": 2}, bounds={"a": (1.5, None)}, params={"b": 0.7})
    fitted = HalfSpectralGP(model, "whittle").fit(*DATA)
    assert fitted.model_.params == pytest.approx({"a": 1.5, "b": 0.7})
    rows = [line.split()[:3] for line in fitted.summary().splitlines()]
    assert ["a", "1.5", "estimated"] in rows
    assert ["b", "0.7", "held"] in rows


@pytest.mark.long
@pytest.mark.parametrize(
    ("delay", "speed"),
    [
        ((-0.15, 0.1), {}),
        ((-0.2,), {"v": 0.1}),
        ((-0.15, 0.1), {"v": 0}),
        ((0.1, -0.1, -0.1), {"v": 0.1}),
    ],
)
def test_a_phase_is_fitted_with_or_without_a_speed_of_its_own(delay, speed):
    stations = np.random.default_rng(0).uniform(0, 10, (8, len(delay)))
    truth = TRUTH.replace(delay=delay, phase_step=1)
    data = make_space_time_field(stations, 80, model=truth, random_state=0)
    shared = {"method": "whittle", "coords": range(len(delay))}
    model = separable(lambda w, v=1: v * np.sin(w), start={"a": 1, "b": 1, **speed})
    fitted = HalfSpectralGP(model, **shared).fit(*data)
    same = HalfSpectralGP("separable_exponential", asymmetric=True, **shared).fit(*data)
    assert fitted.log_likelihood_ == pytest.approx(same.log_likelihood_, abs=0.05)
    found = np.multiply(fitted.model_.delay, fitted.model_.params.get("v", 1))
    assert_allclose(found, same.model_.delay, atol=1e-3)
    assert (np.linalg.norm(fitted.model_.delay) == pytest.approx(1)) == bool(speed)


def fit_with(model, **arguments):
    return HalfSpectralGP(model, **arguments).fit(*DATA)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: separable(start={"a": 1}), "delta needs 'b'"),
        (lambda: separable(params={"c": 1}), "has a keyword 'c'"),
        (lambda: separable(params={"a": 1}), "both start and params"),
        (lambda: separable(start=[1, 2]), "start must be a dict"),
        (lambda: separable(start={"a": "x", "b": 1}), r"start\['a'\] must"),
        (lambda: separable(bounds={"c": (0, 1)}), "not in start"),
        (lambda: separable(bounds={"a": (1, 2)}), "holds the start"),
        (lambda: separable(bounds={"a": 1}), r"\(low, high\)"),
        (lambda: separable(start={"a": -1, "b": 1}), "f must give.*fails at a=-1"),
        (lambda: separable(start={"a": 1, "b": -1}), "delta must be at least 0"),
        (lambda: separable().replace(C=np.tanh), "C must be a correlation"),
        (lambda: separable(2), "theta must be callable"),
        (lambda: separable(np.exp), "theta must be finite"),
        (lambda: separable(np.sin).covariance(1, 1), "has no delay"),
        (lambda: fit_with(separable(np.sin), asymmetric="advection"), "contradicts"),
    ],
)
def test_what_is_not_allowed(call, message):
    with pytest.raises(ValueError, match=message):
        call()
