"""The symmetric half-spectrum f(ω) C(s δ(ω)) of the user's functions, without units."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from .._typing import Array
from ._spectral_models import _Custom
from ._user_functions import Bound

_GRID = np.geomspace(1e-12, 1e12, 481)
# A Matérn function written with K_ν is 0 × ∞ at both ends, outside this range.
_FINITE = 1e-3, 1e3
_NEGLIGIBLE = 1e-10
_MAX_REACH = 1e7


@dataclass(frozen=True)
class GeneralForm:
    """Distances are in units of `length`, and frequencies of `shape.rate`."""

    shape: _Custom
    C: Bound
    delta: Bound
    at_zero: float
    """C(0)."""
    length: float = 1.0
    """About where the correlation in space has halved."""
    reach: float = _MAX_REACH

    def __call__(self, distance: Array, frequency: Array) -> Array:
        rate = np.minimum(self.delta(self.shape.rate * frequency), 1e150)
        x = self.length * distance * rate
        in_space = self.C(x) / self.at_zero
        if not (finite := np.isfinite(in_space)).all():
            if np.any(~finite & (x > _FINITE[0]) & (x < _FINITE[1])):
                raise self.C.refusal("C must be finite")
            in_space = np.where(finite, in_space, x < 1)
        return self.shape(frequency) * in_space


@lru_cache(maxsize=64)
def general_form(f: Bound, C: Bound, delta: Bound) -> GeneralForm:
    """Check the functions, and find their scales."""
    try:
        shape = _Custom.of(f, "f")
    except ValueError as error:
        raise f.refusal(str(error).rstrip(".")) from error
    if not np.all(delta(_GRID) >= 0):
        raise delta.refusal("delta must be at least 0 at every frequency")
    values = C(np.append([0.0, 1e-100, 1e-30], _GRID))
    at_zero, *others = *values[np.isfinite(values)], 0.0
    if not 0 < np.abs(others).max(initial=0.0) <= at_zero * (1 + 1e-9):
        raise C.refusal("C must be a correlation function, which is largest at 0")
    form = GeneralForm(shape, C, delta, float(at_zero))
    # An envelope of K(s, 0), by a coarse sum over log frequency.
    frequencies, distances = _GRID[::5], np.append(0.0, _GRID[::3])
    envelope = np.abs(form(distances[:, None], frequencies)) @ frequencies
    envelope /= envelope[0]
    halved = int(np.argmax(envelope <= (1 + envelope[-1]) / 2))
    length = float(distances[max(halved, 1)])
    last = np.flatnonzero(np.abs(envelope - envelope[-1]) > _NEGLIGIBLE).max(initial=0)
    reach = np.clip(distances[last + 1] / length, 1.0, _MAX_REACH)
    return replace(form, length=length, reach=float(reach))
