"""The bounded phase in the time domain.

exp(−iz sin x) = Σ Jₙ(z) exp(−inx), so it mixes copies of a covariance that are
delayed by whole steps, with Bessel functions as their weights.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import special

from .._core.types import Array

_NEGLIGIBLE_WEIGHT = 1e-14
# In steps of delay. Past it, what correlation is left is scattered too thinly to count.
_FARTHEST = 200.0
# Miller's recurrence holds every order at once.
_MOST_ORDERS_HELD = 40


def check_delay(steps: float) -> None:
    if steps > _FARTHEST:
        raise ValueError(
            f"The delay between some sites is over {_FARTHEST:g} times phase_step. "
            "Leave phase_step out, for advection."
        )


def with_bounded_phase(
    along_time: Callable[[Array], Array], z: Array, lag: Array, step: float
) -> Array:
    """The correlation at these lags, for delays of `z` steps."""
    near = np.abs(z) <= _FARTHEST
    correlation = np.zeros(np.broadcast_shapes(z.shape, lag.shape))
    for order, weight in bessel_weights(z * near):
        correlation += weight * along_time(np.abs(lag - order * step))
    return correlation * near


def last_order(largest: float) -> int:
    """Past this, every weight for arguments up to `largest` is negligible."""
    largest = min(largest, _FARTHEST)
    orders = np.arange(int(largest), int(2 * largest) + 30)
    small = np.abs(special.jv(orders + 1, largest)) < _NEGLIGIBLE_WEIGHT
    return int(orders[np.argmax(small)])


def bessel_weights(z: Array) -> Iterator[tuple[int, Array]]:
    """Each n with Jₙ(z), by Miller's recurrence, many times as fast as SciPy's."""
    last = last_order(float(np.abs(z).max(initial=0.0)))
    if last > _MOST_ORDERS_HELD:
        yield from ((order, special.jv(order, z)) for order in range(-last, last + 1))
        return
    ratios = [np.zeros_like(z)]
    for order in range(last + 2, 0, -1):
        rest = 2 * order - z * ratios[-1]
        ratios.append(z / np.where(rest == 0, 1e-100, rest))
    weights = np.cumprod([np.ones_like(z), *ratios[:0:-1]], axis=0)
    weights /= 2 * weights[::2].sum(axis=0) - 1  # J₀ + 2J₂ + 2J₄ + … = 1.
    yield 0, weights[0]
    for order in range(1, last + 1):
        yield order, weights[order]
        yield -order, (-1) ** order * weights[order]
