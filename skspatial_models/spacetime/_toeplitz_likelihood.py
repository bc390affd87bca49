"""The exact likelihood of a complete, regular record, by Whittle's (1963) recursion.

The covariance is block Toeplitz, and each time is regressed on all before it. Once the
partial correlations vanish, the last regression serves for the rest of the record.
"""

import math
from collections.abc import Sequence
from typing import cast

import numpy as np

from .._gaussian.process import SEARCH_JITTER
from .._numerics.linalg import diagonal, transpose
from .._numerics.optimise import Evaluation
from .._typing import Array
from ..covariance._kernel import AnyKernel, Parameter
from ._kernel import SpaceTimeKernel
from ._network import Network
from ._whittle_likelihood import WhittleLikelihood

# Stop when the squared partial correlation is below this at several successive lags.
_NEGLIGIBLE, _CONVERGED_LAGS = 1e-15, 3
# A cap on order² × stations³, reached only by a long memory in a large network.
_MAX_WORK = 4e9
_MIN_ORDER = 12
_DIFFERENCE_STEP = 1e-5


class ToeplitzLikelihood:
    """The Hessian is approximated by the information of Whittle's likelihood."""

    def __init__(self, network: Network, residuals: Array) -> None:
        self._values, self._offsets = network.panel(residuals).values, network.offsets
        self._whittle = WhittleLikelihood(network, residuals)
        affordable = math.sqrt(_MAX_WORK / len(network.stations) ** 3)
        self._n_lags = min(len(self._values), max(int(affordable), _MIN_ORDER))
        self.count = len(network)
        self.tolerance = 1e-10 * self.count

    def evaluate(
        self, kernel: AnyKernel, parameters: Sequence[Parameter], rescale: bool = False
    ) -> Evaluation:
        kernel = cast(SpaceTimeKernel, kernel)
        by_lag = kernel.by_lag(self._offsets, np.arange(float(self._n_lags)))
        covariances, changes = kernel.slopes(by_lag, parameters)
        step, jitter = _DIFFERENCE_STEP, SEARCH_JITTER * kernel.sill
        tables = np.array([covariances, *(covariances + step * c for c in changes)])
        tables[..., 0] += jitter * np.eye(len(self._offsets))
        try:
            log_dets, squares = _innovations(tables, self._values)
        except np.linalg.LinAlgError:  # Smoother than rounding error allows.
            return Evaluation(math.inf, np.zeros(len(changes)), np.eye(len(changes)))
        scale = float(squares[0]) / self.count if rescale and squares[0] else 1.0
        constant = self.count * math.log(2 * math.pi * scale)
        values = (log_dets + squares / scale + constant) / 2
        if not parameters:
            return Evaluation(float(values[0]), np.empty(0), np.empty((0, 0)), scale)
        curvature = self._whittle.evaluate(kernel, parameters).curvature
        gradient = (values[1:] - values[0]) / step - step / 2 * np.diag(curvature)
        return Evaluation(float(values[0]), gradient, curvature, scale)


def _innovations(tables: Array, values: Array) -> tuple[Array, Array]:
    """The log determinant and the quadratic form, for each of a stack of models.

    `tables` has Cov(Z_i(t + τ), Z_j(t)) by model, i, j and τ.
    """
    n_models, size, _, n_lags = tables.shape
    # Coefficients run from the earliest time to the latest, as the values do.
    history = tables[..., 1:].transpose(0, 3, 1, 2).reshape(n_models, -1, size)
    forward, backward = np.zeros((2, n_models, size, 0))
    ahead = behind = tables[..., 0]
    log_dets, squares, n_negligible = np.zeros(n_models), np.zeros(n_models), 0
    for order in range(n_lags):
        last = order == n_lags - 1 or n_negligible == _CONVERGED_LAGS
        count = len(values) - order if last else 1
        errors = values[order : order + count].T - _predicted(forward, values, count)
        precision = np.linalg.inv(ahead)
        log_dets += 2 * count * np.log(diagonal(np.linalg.cholesky(ahead))).sum(axis=1)
        squares += np.sum(errors * (precision @ errors), axis=(1, 2))
        if last:
            break
        cross = tables[..., order + 1] - forward @ history[:, : order * size]
        gain, back_gain = cross @ np.linalg.inv(behind), transpose(cross) @ precision
        forward, backward = (
            np.concatenate([gain, forward - gain @ backward], axis=2),
            np.concatenate([backward - back_gain @ forward, back_gain], axis=2),
        )
        ahead, behind = ahead - gain @ transpose(cross), behind - back_gain @ cross
        strength = np.sum(gain * transpose(back_gain), axis=(1, 2)).max()
        n_negligible = n_negligible + 1 if strength < _NEGLIGIBLE else 0
    return log_dets, squares


def _predicted(forward: Array, values: Array, count: int) -> Array:
    """One-step predictions of the next `count` times, by model, station and time."""
    n_models, size, width = forward.shape
    if count == 1:
        return forward @ values.ravel()[:width, None]
    total = np.zeros((n_models, size, count))
    for start in range(width // size):
        coef = forward[..., start * size : (start + 1) * size]
        total += coef @ values[start : start + count].T
    return total
