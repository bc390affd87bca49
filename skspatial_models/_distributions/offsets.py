"""The offset that lets a logarithm or a logit take zeros."""

import numpy as np

from .._typing import Array
from .._validation import warn
from ..exceptions import MisspecificationWarning

# Of the values above the floor. A smaller offset leaves the floor far below them all.
_QUANTILE = 0.5
_TINY = 0.01
# The share by which the floor must raise the variance of the logarithms to matter.
_INFLATION = 0.25


def sound_offset(transform: str | None, y: Array) -> float:
    """Zero if the values need none."""
    if transform in (None, "yeojohnson") or not y.size:
        return 0.0
    if transform == "logit":
        y = np.clip(np.minimum(y, 1 - y), 0.0, None)
    floor = float(y.min())
    if transform == "sqrt":
        return max(0.0, -floor)
    if floor > 0 and not _has_remote_floor(y):
        return 0.0
    above = y[y > floor] - floor
    return max(0.0, -floor) + (
        float(np.quantile(above, _QUANTILE)) if above.size else 1.0
    )


def warn_of_tiny_offset(transform: str, offset: float, y: Array, label: str) -> None:
    heights = (np.minimum(y, 1 - y) if transform == "logit" else y) + offset
    if y.size and _has_remote_floor(heights) and (offset or np.sum(y == y.min()) > 1):
        warn(
            f"The {np.sum(heights == heights.min()):,} zeros or lowest values of "
            f"{label} lie far below all others on the scale of the transform, which "
            "inflates the variance and biases the mean. Use transform_offset="
            f"{sound_offset(transform, y):.2g}, or 'auto'.",
            MisspecificationWarning,
        )


def _has_remote_floor(heights: Array) -> bool:
    floor = heights.min()
    if len(above := heights[heights > floor]) < 2 or floor > _TINY * np.median(above):
        return False
    logs = np.log(above)
    share = 1 - len(above) / len(heights)
    inflation = share * (1 - share) * (logs.mean() - np.log(floor)) ** 2
    is_apart = np.quantile(logs, 0.05) - np.log(floor) > logs.std()
    return bool(is_apart and inflation > _INFLATION * logs.var())
