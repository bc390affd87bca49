"""A bounded trust-region search that uses the curvature a fit already knows.

Likelihoods supply their information matrix and least squares their Gauss-Newton
matrix, so a fit takes about ten evaluations where a quasi-Newton method takes fifty.
"""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from .._typing import Array, Mask

_MAX_ITERATIONS = 200
_MAX_RADIUS = 2.0
_MIN_RADIUS = 1e-5
_MEMORY = 3
_NEARBY = 1.0
_NO_CURVATURE = 1e-30
# One step leaves at least this share of a vanishing quantity.
_DEEPEST_CUT = 1e-3
# Where rounding or a kink stops the search, a promised gain this small is no loss.
_NEGLIGIBLE_GAIN = 0.05


@dataclass(frozen=True, eq=False)
class Point:
    """An objective, on the scale of a negative log-likelihood, near one position."""

    position: Array
    value: float
    gradient: Array
    curvature: Array


@dataclass(frozen=True, eq=False)
class Optimum:
    position: Array
    value: float
    converged: bool
    n_iter: int


def minimise(
    objective: Callable[[Array], Point],
    start: Array,
    bounds: tuple[Array, Array],
    vanishing: Mask,
    tolerance: float,
) -> Optimum:
    """Descend until the local quadratic promises less than `tolerance`.

    The objective may report a better position than the one it was asked about,
    which is how a scale with a closed-form optimum is profiled out.

    A `vanishing` coordinate is the log of something whose optimum may be zero. Its
    steps are planned as relative changes, which reach zero and return from it at
    once, where steps in the log would crawl.
    """
    point = objective(np.clip(start, *bounds))
    recent: deque[Point] = deque(maxlen=_MEMORY)
    radius, n_iter = _MAX_RADIUS, 0
    while n_iter < _MAX_ITERATIONS:
        n_iter += 1
        influence = np.sqrt(np.maximum(np.diag(point.curvature), _NO_CURVATURE))
        unit = np.where(vanishing, np.maximum(1.0, 1 / influence), 1.0)
        curvature = _corrected_curvature(point, recent, vanishing, unit)
        down, up = (_step_to(limit, point, vanishing) for limit in bounds)
        down, up = np.minimum(down, 0.0), np.maximum(up, 0.0)
        down[vanishing] = np.maximum(down[vanishing], _DEEPEST_CUT - 1)
        step, promised = _best_step(point.gradient, curvature, down, up)
        if promised < tolerance or radius < _MIN_RADIUS:
            break
        gain = promised
        if np.abs(step / unit).max() > radius:
            down, up = np.maximum(down, -radius * unit), np.minimum(up, radius * unit)
            step, gain = _best_step(point.gradient, curvature, down, up)
        trial = objective(
            point.position + np.log1p(step, out=step.copy(), where=vanishing)
        )
        achieved = point.value - trial.value
        if achieved > 0.5 * gain:
            radius = min(2 * radius, _MAX_RADIUS)
        elif not achieved > 0.1 * gain:
            radius = min(radius, np.abs(step / unit).max()) / 3
        if achieved > 0:
            point, trial = trial, point
        recent.append(trial)
    converged = promised < max(tolerance, _NEGLIGIBLE_GAIN)
    return Optimum(point.position, point.value, converged, n_iter)


def _step_to(position: Array, point: Point, vanishing: Mask) -> Array:
    step = position - point.position
    return np.expm1(step, out=step, where=vanishing)


def _best_step(
    gradient: Array, curvature: Array, down: Array, up: Array
) -> tuple[Array, float]:
    """The minimum of the quadratic within a box, and how far it lies below zero."""
    # Unit diagonals keep a parameter whose influence has nearly vanished in play.
    scale = np.sqrt(np.maximum(np.diag(curvature), _NO_CURVATURE))
    eigenvalues, vectors = np.linalg.eigh(curvature / np.outer(scale, scale))
    roots = np.sqrt(np.maximum(eigenvalues, 1e-10))
    matrix = roots[:, None] * vectors.T
    target = -(vectors.T @ (gradient / scale)) / roots
    scaled = vectors @ (target / roots)
    if np.any(scaled < down * scale) or np.any(scaled > up * scale):
        box = (down * scale, up * scale)
        scaled = lsq_linear(matrix, target, box, method="bvls", tol=1e-14).x
    moved = matrix @ scaled
    return np.clip(scaled / scale, down, up), float(moved @ (target - moved / 2))


def _corrected_curvature(
    point: Point, recent: Iterable[Point], vanishing: Mask, unit: Array
) -> Array:
    """Make the curvature agree with the gradients seen nearby, by BFGS updates.

    The information of a model that fits badly differs from the true curvature, and
    uncorrected scoring then creeps or zigzags.
    """
    curvature = point.curvature
    for other in recent:
        step = _step_to(other.position, point, vanishing)
        growth = np.exp((other.position - point.position) * vanishing)
        change = other.gradient / growth - point.gradient
        expected = curvature @ step
        seen, assumed = step @ change, step @ expected
        if (
            np.abs(step / unit).max() < _NEARBY
            and 0.02 * assumed < seen < 1e3 * assumed
        ):
            added, removed = np.outer(change, change), np.outer(expected, expected)
            curvature = curvature + added / seen - removed / assumed
    return curvature
