"""A trust-region minimiser with box bounds: Fisher scoring or Gauss-Newton.

The objective supplies its information or Gauss-Newton matrix as the curvature, so a fit
takes about ten evaluations where a quasi-Newton method takes fifty.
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
_BFGS_MEMORY = 3
_BFGS_MAX_STEP = 1.0
_MIN_CURVATURE = 1e-30
# One step multiplies a `vanishing` quantity by no less than this.
_MIN_SHRINK_FACTOR = 1e-3
# A search stalled by rounding or a kink has converged if it predicts a smaller gain.
_NEGLIGIBLE_GAIN = 0.05


@dataclass(frozen=True, eq=False)
class Point:
    """A local quadratic model of an objective scaled as a negative log-likelihood."""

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
    """Iterate until the quadratic model predicts a gain below `tolerance`.

    The objective may return a better position than the one it was given, which is how a
    scale with a closed-form optimum is profiled out.

    A `vanishing` coordinate is the log of a quantity whose optimum may be zero, such as
    the nugget. Its steps are relative changes, which approach zero and leave it much
    faster than steps in the log.
    """
    point = objective(np.clip(start, *bounds))
    recent: deque[Point] = deque(maxlen=_BFGS_MEMORY)
    radius, n_iter = _MAX_RADIUS, 0
    while n_iter < _MAX_ITERATIONS:
        n_iter += 1
        sensitivity = np.sqrt(np.maximum(np.diag(point.curvature), _MIN_CURVATURE))
        unit = np.where(vanishing, np.maximum(1.0, 1 / sensitivity), 1.0)
        curvature = _corrected_curvature(point, recent, vanishing, unit)
        down, up = (_step_to(limit, point, vanishing) for limit in bounds)
        down, up = np.minimum(down, 0.0), np.maximum(up, 0.0)
        down[vanishing] = np.maximum(down[vanishing], _MIN_SHRINK_FACTOR - 1)
        step, predicted = _best_step(point.gradient, curvature, down, up)
        if predicted < tolerance or radius < _MIN_RADIUS:
            break
        gain = predicted
        if np.abs(step / unit).max() > radius:
            down, up = np.maximum(down, -radius * unit), np.minimum(up, radius * unit)
            step, gain = _best_step(point.gradient, curvature, down, up)
        move = np.log1p(step, out=step.copy(), where=vanishing)
        trial = objective(point.position + move)
        achieved = point.value - trial.value
        if achieved > 0.5 * gain:
            radius = min(2 * radius, _MAX_RADIUS)
        elif not achieved > 0.1 * gain:
            radius = min(radius, np.abs(step / unit).max()) / 3
        if achieved > 0:
            point, trial = trial, point
        recent.append(trial)
    converged = predicted < max(tolerance, _NEGLIGIBLE_GAIN)
    return Optimum(point.position, point.value, converged, n_iter)


def _step_to(position: Array, point: Point, vanishing: Mask) -> Array:
    step = position - point.position
    return np.expm1(step, out=step, where=vanishing)


def _best_step(
    gradient: Array, curvature: Array, down: Array, up: Array
) -> tuple[Array, float]:
    """The step that minimises the quadratic within a box, and its predicted gain."""
    # Scale to a unit diagonal, so that a parameter with tiny curvature still moves.
    scale = np.sqrt(np.maximum(np.diag(curvature), _MIN_CURVATURE))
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
    """Make the curvature agree with the gradients observed nearby, by BFGS updates.

    Under a misspecified model the information differs from the Hessian, and plain
    Fisher scoring converges slowly or oscillates.
    """
    curvature = point.curvature
    for other in recent:
        step = _step_to(other.position, point, vanishing)
        growth = np.exp((other.position - point.position) * vanishing)
        change = other.gradient / growth - point.gradient
        expected = curvature @ step
        observed, assumed = step @ change, step @ expected
        nearby = np.abs(step / unit).max() < _BFGS_MAX_STEP
        if nearby and 0.02 * assumed < observed < 1e3 * assumed:
            added, removed = np.outer(change, change), np.outer(expected, expected)
            curvature = curvature + added / observed - removed / assumed
    return curvature
