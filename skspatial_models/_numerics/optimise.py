"""A trust-region minimiser with box bounds: Fisher scoring or Gauss-Newton.

The objective supplies its information or Gauss-Newton matrix as the curvature, so a fit
takes about ten evaluations where a quasi-Newton method takes fifty.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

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
_MOST_OVER_PREDICTED = 4.0
# A step is the last if its gain is this many times below the one before, under so many
# tolerances, and within this share of its prediction. The next would be negligible.
_LAST_STEP, _AS_PREDICTED = 10.0, 0.25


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
    to_beat: float = math.inf,
    probe: Callable[[Array], Point] | None = None,
) -> Optimum:
    """Iterate until the quadratic model predicts a gain below `tolerance`.

    It gives up once several times that gain would still leave it above `to_beat`. A
    small step that gains as predicted is the last, and needs only `probe`: the
    objective without its derivatives.

    The objective may return a better position than the one it was given, which is how a
    scale with a closed-form optimum is profiled out.

    A `vanishing` coordinate is the log of a quantity whose optimum may be zero, such as
    the nugget. Its steps are relative changes, which approach zero and leave it much
    faster than steps in the log.
    """
    point = objective(np.clip(start, *bounds))
    recent: deque[Point] = deque(maxlen=_BFGS_MEMORY)
    radius, n_iter, achieved = _MAX_RADIUS, 0, math.inf
    while n_iter < _MAX_ITERATIONS:
        n_iter += 1
        sensitivity = np.sqrt(np.maximum(point.curvature.diagonal(), _MIN_CURVATURE))
        unit = np.where(vanishing, np.maximum(1.0, 1 / sensitivity), 1.0)
        curvature = _corrected_curvature(point, recent, vanishing, unit)
        down, up = (_step_to(limit, point, vanishing) for limit in bounds)
        down, up = np.minimum(down, 0.0), np.maximum(up, 0.0)
        down[vanishing] = np.maximum(down[vanishing], _MIN_SHRINK_FACTOR - 1)
        step, predicted = _best_step(point.gradient, curvature, down, up)
        is_hopeless = point.value - _MOST_OVER_PREDICTED * predicted > to_beat
        if predicted < tolerance or radius < _MIN_RADIUS or is_hopeless:
            break
        gain = predicted
        if np.abs(step / unit).max() > radius:
            down, up = np.maximum(down, -radius * unit), np.minimum(up, radius * unit)
            step, gain = _best_step(point.gradient, curvature, down, up)
        move = np.log1p(step, out=step.copy(), where=vanishing)
        if probe and predicted < min(_LAST_STEP * tolerance, achieved / _LAST_STEP):
            last = probe(point.position + move)
            if abs(point.value - last.value - predicted) < _AS_PREDICTED * predicted:
                return Optimum(last.position, last.value, True, n_iter + 1)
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
    scale = np.sqrt(np.maximum(curvature.diagonal(), _MIN_CURVATURE))
    eigenvalues, vectors = np.linalg.eigh(curvature / scale / scale[:, None])
    floored = np.maximum(eigenvalues, 1e-10)
    matrix, slope = vectors * floored @ vectors.T, gradient / scale
    scaled: Array = -(slope @ vectors / floored) @ vectors.T
    box = down * scale, up * scale
    if (scaled < box[0]).any() or (scaled > box[1]).any():
        scaled = _minimum_in_box(matrix, slope, *box)
    gain = -float(scaled @ (slope + matrix @ scaled / 2))
    return np.minimum(np.maximum(scaled / scale, down), up), gain


def _minimum_in_box(matrix: Array, slope: Array, down: Array, up: Array) -> Array:
    """The active-set method for slope·x + x'·matrix·x / 2, in a box around zero."""
    x, free = np.zeros(len(slope)), np.ones(len(slope), dtype=bool)
    for _ in range(4 * len(slope) + 4):  # Rounding could make it cycle.
        system = np.where(free & free[:, None], matrix, np.diag(~free))
        move = lapack.dgesv(system, -(slope + matrix @ x) * free)[2]
        wall = np.where(move > 0, up, down)
        room = np.divide(wall - x, move, out=np.full(len(x), 2.0), where=move != 0)
        if room[first := room.argmin()] < 1:
            x += room[first] * move
            x[first], free[first] = wall[first], False
            continue
        x += move
        if free.all():
            break
        pull = (slope + matrix @ x) * np.where(x == up, 1, -1) * (~free & (down < up))
        if pull.max() <= 0:
            break
        free[pull.argmax()] = True
    return x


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
            added, removed = change * change[:, None], expected * expected[:, None]
            curvature = curvature + added / observed - removed / assumed
    return curvature


@dataclass(frozen=True, eq=False)
class Evaluation:
    """An objective and its derivatives at `scale` times the kernel it was given."""

    value: float
    gradient: Array
    curvature: Array
    scale: float = 1.0
