"""The bounded phase in the time domain.

exp(−iz sin x) = Σ Jₙ(z) exp(−inx), so it mixes copies of a covariance that are
delayed by whole steps, with Bessel functions as their weights.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from scipy import special

from .._typing import Array

_NEGLIGIBLE_WEIGHT = 1e-14
# In steps. Past it, the correlation is spread over so many lags that it is dropped.
_MAX_DELAY = 200.0
# Miller's recurrence keeps every order in memory at once.
_MAX_RECURRENCE_ORDER = 40


def check_delay(steps: float) -> None:
    if steps > _MAX_DELAY:
        raise ValueError(
            f"The delay between some sites is over {_MAX_DELAY:g} times phase_step. "
            "Leave phase_step out, for advection."
        )


def with_bounded_phase(
    along_time: Callable[[Array], Array], z: Array, lag: Array, step: float
) -> Array:
    """The correlation at these lags, for delays of `z` steps."""
    near = np.abs(z) <= _MAX_DELAY
    correlation = np.zeros(np.broadcast_shapes(z.shape, lag.shape))
    for order, weight in bessel_weights(z * near):
        correlation += weight * along_time(np.abs(lag - order * step))
    return correlation * near


def last_order(largest: float) -> int:
    """The order past which Jₙ(z) is negligible for all z up to `largest`."""
    largest = min(largest, _MAX_DELAY)
    orders = np.arange(int(largest), int(2 * largest) + 30)
    small = np.abs(special.jv(orders + 1, largest)) < _NEGLIGIBLE_WEIGHT
    return int(orders[np.argmax(small)])


def bessel_weights(z: Array) -> Iterator[tuple[int, Array]]:
    """Each n, of either sign, with Jₙ(z)."""
    last = last_order(float(np.abs(z).max(initial=0.0)))
    weights = _by_recurrence if last <= _MAX_RECURRENCE_ORDER else _one_by_one
    for order, weight in enumerate(weights(z, last)):
        yield order, weight
        if order:
            yield -order, (-1) ** order * weight


def _by_recurrence(z: Array, last: int) -> Iterable[Array]:
    """Miller's backward recurrence, which is many times as fast as `special.jv`."""
    ratios = [np.zeros_like(z)]
    for order in range(last + 2, 0, -1):
        rest = 2 * order - z * ratios[-1]
        ratios.append(z / np.where(rest == 0, 1e-100, rest))
    weights = np.cumprod([np.ones_like(z), *ratios[:0:-1]], axis=0)
    return weights[: last + 1] / (2 * weights[::2].sum(axis=0) - 1)  # Σ J₂ₙ = 1.


def _one_by_one(z: Array, last: int) -> Iterable[Array]:
    distinct, which = np.unique(z.ravel(), return_inverse=True)
    return (special.jv(n, distinct)[which].reshape(z.shape) for n in range(last + 1))
