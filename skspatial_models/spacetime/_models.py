"""The named models: in closed form (Gneiting, 2002), or from a temporal spectrum."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from .._typing import Array
from .._validation import no_effect
from ..covariance import Matern
from ._base import NOT_NEGATIVE, POSITIVE, AlongTime, HalfSpectralModel
from ._inversion import Inversion, Shape, find_spikes, inversion_of

_NEGLIGIBLE_EXPONENT = 25.0  # A correlation below exp(−this) is treated as zero.
_SPATIAL_LIMITS = {"alpha": POSITIVE, "nu": {"above": -0.5, "at_most": 40.0}}


@dataclass(frozen=True, repr=False, kw_only=True)
class _ExponentialInTime(HalfSpectralModel):
    a: float | None = None
    b: float | None = None

    _limits: ClassVar = {"a": POSITIVE, "b": POSITIVE}

    @abstractmethod
    def _height_and_rate(self, distance: Array) -> tuple[Array, Array | float]:
        """The correlation is height × exp(−rate × |lag|)."""

    def _along_time(self, distance: Array, exactly: bool) -> AlongTime:
        height, rate = self._height_and_rate(distance)
        return lambda lag: height * np.exp(-rate * lag)

    def _half_spectrum(self, distance: Array, frequency: Array) -> Array:
        height, rate = self._height_and_rate(distance)
        return height * (2 * rate / (rate**2 + frequency**2))

    def _decorrelation_lag(self, distance: float) -> float:
        _, rate = self._height_and_rate(np.array(distance))
        return _NEGLIGIBLE_EXPONENT / float(rate)


@dataclass(frozen=True, repr=False, kw_only=True)
class SeparableExponential(_ExponentialInTime):
    """K = variance × exp(−a|t| − b|s|).

    Parameters
    ----------
    a, b : float, optional
        The rates of decay in time and in space.
    variance, nugget, delay, phase_step
        As in `HalfSpectralModel`.

    Examples
    --------
    >>> from skspatial_models.spacetime import SeparableExponential
    >>> SeparableExponential(variance=2, a=1, b=0.5).covariance([0, 2], 1).round(3)
    array([0.736, 0.271])
    """

    def _height_and_rate(self, distance: Array) -> tuple[Array, float]:
        return np.exp(-self._given("b") * distance), self._given("a")

    def _in_space(self, wavenumber: Array, frequency: Array, n_dims: int) -> Array:
        return _matern_spectrum(0.5, self._given("b"), wavenumber, n_dims)


@dataclass(frozen=True, repr=False, kw_only=True)
class SeparableGaussian(_ExponentialInTime):
    """K = variance × exp(−a|t| − b|s|²).

    Parameters
    ----------
    a, b : float, optional
        The rates of decay in time and in squared distance.
    variance, nugget, delay, phase_step
        As in `HalfSpectralModel`.

    Examples
    --------
    >>> from skspatial_models.spacetime import SeparableGaussian
    >>> SeparableGaussian(variance=1, a=1, b=0.5).half_spectrum([0, 2], 1).round(3)
    array([1.   , 0.135])
    """

    def _height_and_rate(self, distance: Array) -> tuple[Array, float]:
        return np.exp(-self._given("b") * distance**2), self._given("a")

    def _in_space(self, wavenumber: Array, frequency: Array, n_dims: int) -> Array:
        b = self._given("b")
        return (math.pi / b) ** (n_dims / 2) * np.exp(-(wavenumber**2) / (4 * b))


@dataclass(frozen=True, repr=False, kw_only=True)
class Gneiting(_ExponentialInTime):
    """K = (variance / ψ) exp(−a|t| / ψ^(β/2)), with ψ = (b|s|)^α + 1.

    Parameters
    ----------
    a, b : float, optional
        The rate of decay in time at one site, and the inverse scale in space.
    alpha : float in (0, 2], optional
        The smoothness in space.
    beta : float in [0, min(2, 2 / alpha)], optional
        The interaction. At 0 the model is separable.
    variance, nugget, delay, phase_step
        As in `HalfSpectralModel`.

    Examples
    --------
    >>> from skspatial_models.spacetime import Gneiting
    >>> model = Gneiting(variance=1, a=1, b=1, alpha=1, beta=1)
    >>> model.covariance(3, [0, 2]).round(3)
    array([0.25 , 0.092])
    """

    alpha: float | None = None
    beta: float | None = None

    _limits: ClassVar = _ExponentialInTime._limits | {
        "alpha": POSITIVE | {"at_most": 2.0},
        "beta": NOT_NEGATIVE | {"at_most": 2.0},
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.alpha and self.beta and self.alpha * self.beta > 2 + 1e-12:
            raise ValueError(
                f"beta must be at most 2 / alpha = {2 / self.alpha:g}, or the model is "
                f"not positive definite; got {self.beta!r}."
            )

    def _height_and_rate(self, distance: Array) -> tuple[Array, Array]:
        height = 1 / ((self._given("b") * distance) ** self._given("alpha") + 1)
        return height, self._given("a") * height ** (self._given("beta") / 2)


@dataclass(frozen=True, repr=False, kw_only=True)
class _FromSpectrum(HalfSpectralModel):
    """Horrell and Stein's (2017) form, for any temporal spectrum with a power tail."""

    alpha: float | None = None
    nu: float | None = None

    @property
    @abstractmethod
    def _shape_and_rate(self) -> tuple[Shape, float]:
        """The temporal spectrum is the shape at ω / rate."""

    @property
    def _inversion(self) -> tuple[Inversion, float]:
        (shape, rate), nu = self._shape_and_rate, self._given("nu")
        reach, spikes = 40 + 3 * nu, getattr(shape, "spikes", ())
        return inversion_of(_MaternForm(shape, nu), reach, spikes), rate

    def _along_time(self, distance: Array, exactly: bool) -> AlongTime:
        (inversion, rate), scaled = self._inversion, self._given("alpha") * distance
        exactly = exactly or inversion.rings
        correlation = inversion.exactly if exactly else inversion.tabulated
        return lambda lag: correlation(scaled, rate * lag)

    def _half_spectrum(self, distance: Array, frequency: Array) -> Array:
        inversion, rate = self._inversion
        scaled = self._given("alpha") * distance
        found = inversion.half_spectrum(scaled, frequency / rate)
        return found / (inversion.area * rate)

    def _decorrelation_lag(self, distance: float) -> float:
        inversion, rate = self._inversion
        return inversion.longest_lag / rate

    def _in_space(self, wavenumber: Array, frequency: Array, n_dims: int) -> Array:
        (shape, rate), nu = self._shape_and_rate, self._given("nu")
        delta = _MaternForm(shape, nu).spatial_rate(frequency / rate)
        decay = self._given("alpha") * delta
        return _matern_spectrum(nu + 0.5, decay, wavenumber, n_dims)


@dataclass(frozen=True, repr=False, kw_only=True)
class HorrellStein(_FromSpectrum):
    """H = f(ω) M(α|s| δ(ω)), so that fast changes are also local ones.

    M is the Matérn function of order ν + ½, and δ = (f / max f)^(−1/(2ν+1)). By default
    f ∝ 1 / ((β₁² − ω²)² + β₂² ω²), the spectrum of a continuous AR(2) process.

    Parameters
    ----------
    alpha : float, optional
        The inverse range in space, at the frequency where f peaks.
    nu : float, optional
        The smoothness in space, above −½ and at most 40.
    beta1, beta2 : float, optional
        The natural frequency and the damping. Under ``beta2 = 2 * beta1`` the process
        oscillates.
    temporal_spectrum : callable, optional
        Instead, your own f, up to a factor. It takes an array of angular frequencies of
        at least 0, and must be bounded and fall like a power. To pickle the model,
        define it at the top level of a module.
    variance, nugget, delay, phase_step
        As in `HalfSpectralModel`.

    Examples
    --------
    >>> from skspatial_models.spacetime import HorrellStein
    >>> model = HorrellStein(variance=1, alpha=1, nu=0.5, beta1=1, beta2=2)
    >>> model.covariance(0, [0, 1, 2]).round(3)
    array([1.   , 0.736, 0.406])
    """

    beta1: float | None = None
    beta2: float | None = None
    temporal_spectrum: Callable[[Array], Array] | None = None

    _limits: ClassVar = _SPATIAL_LIMITS | {"beta1": POSITIVE, "beta2": POSITIVE}

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.temporal_spectrum is not None:
            if (self.beta1, self.beta2) != (None, None):
                raise no_effect("beta1 or beta2", "with a temporal_spectrum")
            _ = self._shape_and_rate

    @cached_property
    def _shape_and_rate(self) -> tuple[Shape, float]:
        if self.temporal_spectrum is not None:
            shape = _Custom.of(self.temporal_spectrum)
            return shape, shape.rate
        rate = self._given("beta1")
        # Rounding lets models that differ only in their time scale share one table.
        return _Autoregressive(float(f"{self._given('beta2') / rate:.13g}")), rate


@dataclass(frozen=True, repr=False, kw_only=True)
class MaternTime(_FromSpectrum):
    """The model of `HorrellStein` with f ∝ (β² + ω²)^(−κ−½), a Matérn process in time.

    With ν well under κ it has a dimple: at a long lag, the covariance is highest some
    way from the site itself.

    Parameters
    ----------
    alpha, nu : float, optional
        The inverse range, and the smoothness (above −½), in space.
    beta, kappa : float, optional
        The same in time.
    variance, nugget, delay, phase_step
        As in `HalfSpectralModel`.

    Examples
    --------
    >>> from skspatial_models.spacetime import MaternTime
    >>> model = MaternTime(variance=1, alpha=1, nu=0.5, beta=1, kappa=0.5)
    >>> model.covariance([0, 3, 5], [5, 4, 0]).round(5)
    array([0.00674, 0.00674, 0.00674])
    """

    beta: float | None = None
    kappa: float | None = None

    _limits: ClassVar = _SPATIAL_LIMITS | {"beta": POSITIVE, "kappa": POSITIVE}

    @property
    def _shape_and_rate(self) -> tuple[Shape, float]:
        return _MaternShape(self._given("kappa")), self._given("beta")


@dataclass(frozen=True)
class _MaternForm:
    """H for a temporal spectrum f = `shape`, whose peak is 1."""

    shape: Shape
    nu: float

    def spatial_rate(self, frequency: Array) -> Array:
        """δ(ω), up to 1e150."""
        power = 2 * self.nu + 1
        least = 1e-150 ** min(power, 1)
        return np.maximum(self.shape(frequency), least) ** (-1 / power)

    def __call__(self, distance: Array, frequency: Array) -> Array:
        order, x = self.nu + 0.5, distance * self.spatial_rate(frequency)
        scaled = np.atleast_1d(np.minimum(x, 1e4) / math.sqrt(2 * order))
        in_space = Matern(order)._correlation(scaled).reshape(np.shape(x))
        return self.shape(frequency) * in_space


@dataclass(frozen=True)
class _MaternShape:
    kappa: float

    def __call__(self, frequency: Array) -> Array:
        return (1 + frequency**2) ** -(self.kappa + 0.5)


@dataclass(frozen=True)
class _Autoregressive:
    damping: float

    def __call__(self, frequency: Array) -> Array:
        square = self.damping**2
        lowest = square * (1 - square / 4) if square < 2 else 1.0
        return lowest / ((1 - frequency**2) ** 2 + square * frequency**2)


@dataclass(frozen=True)
class _Custom:
    function: Callable[[Array], Array]
    rate: float
    peak: float
    spikes: tuple[float, ...] = ()
    """The frequencies of narrow peaks, in units of the rate."""

    @classmethod
    def of(cls, function: Shape, name: str = "temporal_spectrum") -> _Custom:
        """Validate and normalise f. The rate is the frequency where ω f(ω) peaks."""
        if not callable(function):
            raise ValueError(f"{name} must be callable; got {function!r}.")
        grid = np.geomspace(1e-12, 1e12, 4001)
        values = cls(function, 1.0, 1.0)(grid)
        if values.shape == grid.shape and np.all(np.isfinite(values) & (values >= 0)):
            top, density = int(np.argmax(values * grid)), values * grid
            levels_off = values[0] <= 1.01 * values[200:].max()
            if levels_off and density[-1] < 0.1 * density[top]:
                coarse = cls(function, float(grid[top]), float(values.max()))
                spikes, height = find_spikes(coarse)
                return replace(coarse, peak=coarse.peak * height, spikes=spikes)
        raise ValueError(
            f"{name} must give a value of at least 0 for each frequency in "
            "an array, be bounded, and fall faster than 1 / frequency."
        )

    def __call__(self, frequency: Array) -> Array:
        with np.errstate(over="ignore", under="ignore"):
            return np.asarray(self.function(self.rate * frequency), float) / self.peak


def _matern_spectrum(order: float, rate: Array | float, k: Array, n_dims: int) -> Array:
    """The Fourier transform of M(rate × |s|), at wavenumbers k."""
    half = n_dims / 2
    gamma_ratio = math.exp(math.lgamma(order + half) - math.lgamma(order))
    peak = (4 * math.pi) ** half * gamma_ratio * rate ** (-2 * half)
    return peak * (1 + (k / rate) ** 2) ** -(order + half)
