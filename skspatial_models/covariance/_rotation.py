"""The three turns from (east, north, up) to a structure's (across, along, up)."""

import math
from collections.abc import Sequence

import numpy as np

from .._typing import Array

PLANES = {"angle": (0, 1), "dip": (2, 1), "plunge": (0, 2)}
"""The two axes that each angle turns, in the order of GSLIB and gstat."""


def rotation(degrees: Sequence[float], first: int = 0) -> Array:
    """The product of the turns from the one numbered `first`."""
    total = np.eye(3)
    for (i, j), angle in list(zip(PLANES.values(), degrees, strict=True))[first:]:
        turn, radians = np.eye(3), math.radians(angle)
        turn[i, i] = turn[j, j] = math.cos(radians)
        turn[j, i], turn[i, j] = math.sin(radians), -math.sin(radians)
        total = turn @ total
    return total


def spin(degrees: Sequence[float], name: str) -> Array:
    """Ω, such that a turned point v moves by Ω v for each radian of this angle."""
    (i, j), later = PLANES[name], rotation(degrees, list(PLANES).index(name) + 1)
    return np.outer(later[:, j], later[:, i]) - np.outer(later[:, i], later[:, j])
