"""Separable and Gneiting (2002) models, in closed form and exponential in time."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._typing import Array
from ._base import AlongTime, HalfSpectralModel
from ._inversion import matern_spectrum

# A correlation below exp(−this) is treated as zero.
_NEGLIGIBLE_EXPONENT = 25.0


def _lorentzian(rate: Array | float, frequency: Array) -> Array:
    return 2 * rate / (rate**2 + frequency**2)


@dataclass(frozen=True, repr=False, kw_only=True)
class _ExponentialInTime(HalfSpectralModel):
    a: float | None = None
    b: float | None = None

    _limits: ClassVar = {"a": {"above": 0.0}, "b": {"above": 0.0}}

    @abstractmethod
    def _height_and_rate(self, distance: Array) -> tuple[Array, Array | float]:
        """The correlation is height × exp(−rate × |lag|)."""

    def _along_time(self, distance: Array, exactly: bool) -> AlongTime:
        height, rate = self._height_and_rate(distance)
        return lambda lag: height * np.exp(-rate * lag)

    def _half_spectrum(self, distance: Array, frequency: Array) -> Array:
        height, rate = self._height_and_rate(distance)
        return height * _lorentzian(rate, frequency)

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

    def _spectrum(self, wavenumber: Array, frequency: Array, n_dims: int) -> Array:
        in_space = matern_spectrum(0.5, self._given("b"), wavenumber, n_dims)
        return in_space * _lorentzian(self._given("a"), frequency)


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

    def _spectrum(self, wavenumber: Array, frequency: Array, n_dims: int) -> Array:
        b = self._given("b")
        in_space = (math.pi / b) ** (n_dims / 2) * np.exp(-(wavenumber**2) / (4 * b))
        return in_space * _lorentzian(self._given("a"), frequency)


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
        "alpha": {"above": 0.0, "at_most": 2.0},
        "beta": {"at_least": 0.0, "at_most": 2.0},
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
