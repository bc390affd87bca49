"""Polynomials in two lag operators, acting on the last two axes with zeros outside."""

import numpy as np
from scipy.signal import lfilter

from .._typing import Array

_ANGLES = 512
_VARIANCE_LAGS = 1024


def polynomial_of(ar_coef: Array) -> Array:
    """1 − Σ α[k, l] B₁ᵏ B₂ˡ."""
    polynomial = -ar_coef
    polynomial[0, 0] = 1.0
    return polynomial


def ar_coef_of(polynomial: Array) -> Array:
    ar_coef = 0.0 - polynomial
    ar_coef[0, 0] = 0.0
    return ar_coef


def convolve(polynomial: Array, values: Array) -> Array:
    height, width = values.shape[-2:]
    result = polynomial[0, 0] * values
    for (down, across), weight in np.ndenumerate(polynomial[:height, :width]):
        if weight and (down or across):
            earlier = values[..., : height - down, : width - across]
            result[..., down:, across:] += weight * earlier
    return result


def deconvolve(polynomial: Array, values: Array) -> Array:
    """The inverse of `convolve`, one row after another."""
    result = np.empty_like(values)
    for row in range(values.shape[-2]):
        source = values[..., row : row + 1, :].copy()
        for down in range(1, min(len(polynomial), row + 1)):
            source -= convolve(polynomial[down, None], result[..., row - down, None, :])
        result[..., row, :] = lfilter([1.0], polynomial[0], source[..., 0, :])
    return result


def differenced(values: Array, orders: tuple[int, int]) -> Array:
    """Shorter by the orders."""
    return np.diff(np.diff(values, orders[0], axis=-2), orders[1], axis=-1)


def integrated(values: Array, orders: tuple[int, int]) -> Array:
    for axis in (-2,) * orders[0] + (-1,) * orders[1]:
        values = np.cumsum(values, axis=axis)
    return values


def is_stationary(polynomial: Array) -> bool:
    """Whether it has no zero in the closed unit bidisc.

    It is enough to look along z₂ = 1, and at every z₁ on the unit circle.
    """
    on_circle = np.fft.rfft(polynomial, _ANGLES, axis=0)
    return _is_stable(polynomial.sum(axis=1)[None]) and _is_stable(on_circle)


def _is_stable(rows: np.ndarray) -> bool:
    """The Schur-Cohn test that no row has a zero in the closed unit disc."""
    while rows.shape[1] > 1:
        if not np.all(np.abs(rows[:, -1]) < np.abs(rows[:, 0])):
            return False
        reflection = rows[:, -1:] / rows[:, :1].conj()
        rows = (rows - reflection * rows[:, ::-1].conj())[:, :-1]
    return True


def stationary_variance(polynomial: Array) -> float:
    """For innovations of variance one."""
    spectrum = np.fft.fft2(polynomial * _half_turns(polynomial), (_VARIANCE_LAGS,) * 2)
    return float(np.mean(1 / np.abs(spectrum) ** 2))


def _half_turns(polynomial: Array) -> Array:
    """Moves the frequencies off zero, where a nearly unit root has a narrow spike."""
    return np.exp(
        -1j * np.pi * np.indices(polynomial.shape).sum(axis=0) / _VARIANCE_LAGS
    )
