"""Type aliases used across the package."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Columns: TypeAlias = int | str | Sequence[int] | Sequence[str] | None
Seed: TypeAlias = int | np.random.RandomState | np.random.Generator | None
