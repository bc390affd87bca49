"""The folded normal distribution of the root R = |Z + a| of a chi-square variable.

A level is a value of the CDF. The shift is the noncentrality a, made finite.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .._typing import Array

# Stands in for an infinite a: in double precision the copula is then Gaussian.
GAUSSIAN_SHIFT = 50.0
OPEN_LEVELS = (np.finfo(float).tiny, 1 - np.finfo(float).epsneg)
_LOG_SQRT_2PI = math.log(2 * math.pi) / 2
# Under this the first guess at a root is exact, and the level lost in rounding.
_TINY_ROOT = 1e-5
_MAX_NEWTON_STEPS = 30


def shift_of(noncentrality: float) -> float:
    return min(noncentrality, GAUSSIAN_SHIFT)


def normal_density(z: Array) -> Array:
    return np.exp(-(z**2) / 2 - _LOG_SQRT_2PI)


def level_of(root: Array, shift: Array | float) -> Array:
    """P(R ≤ root)."""
    return special.ndtr(root - shift) - special.ndtr(-root - shift)


def log_density(root: Array, shift: Array | float) -> Array:
    both = np.log1p(np.exp(-2 * shift * root))
    return both - (root - shift) ** 2 / 2 - _LOG_SQRT_2PI


def root_at(level: Array, shift: Array | float) -> Array:
    """The inverse of `level_of`, for levels from 0 to 1 and shifts of at least 0."""
    level, shift = np.broadcast_arrays(level, np.maximum(shift, 1e-100))
    with np.errstate(divide="ignore"):
        # Two lower bounds: the level is under Φ(r − a), and under 2φ(a) sinh(ar)/a.
        log_sinh = np.log(level) + np.log(shift / 2) + shift**2 / 2 + _LOG_SQRT_2PI
    small = np.logaddexp(log_sinh, np.logaddexp(2 * log_sinh, 0) / 2) / shift
    root = np.array(np.maximum(small, shift + special.ndtri(level)))
    rough = (root > _TINY_ROOT) & (level < 1)
    root[rough] = _newton_refine(root[rough], level[rough], shift[rough])
    return root


def _newton_refine(root: Array, level: Array, shift: Array) -> Array:
    """The log level is concave, so Newton's steps from below never overshoot."""
    wanted = np.log(level)
    for _ in range(_MAX_NEWTON_STEPS):
        near, far = special.log_ndtr(root - shift), special.log_ndtr(-root - shift)
        reached = near + np.log1p(-np.exp(far - near))
        step = (wanted - reached) * np.exp(reached - log_density(root, shift))
        root = root + step
        if np.all(np.abs(step) < 1e-9 * root):
            break
    return root


@dataclass(frozen=True, eq=False)
class Branches:
    """Z = ±root − a along the first axis, and their probabilities given the root.

    The Gaussian copula has the first branch alone.
    """

    latent: Array
    log_probability: Array

    @classmethod
    def of(cls, root: Array, shift: float) -> "Branches":
        signed = np.array([root] if shift >= GAUSSIAN_SHIFT else [root, -root])
        return cls(signed - shift, special.log_expit(2 * shift * signed))

    def __getitem__(self, rows: Any) -> "Branches":
        return Branches(self.latent[:, rows], self.log_probability[:, rows])

    def slopes(self, shift: float) -> "Branches":
        """The derivatives of both fields in a, at a fixed level."""
        other = np.exp(self.log_probability[::-1])
        latent = -2 * other
        log_odds = 2 * (self.latent + shift) + 2 * shift * (1 + latent)
        return Branches(latent, other * log_odds)
