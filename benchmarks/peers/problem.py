"""What every contender is given."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

# The simulated fields are exponential. gstat.R holds the same numbers.
VARIANCE, LENGTH_SCALE, NUGGET = 1.0, 0.1, 0.1
N_LAGS, MAX_LAG, N_NEIGHBORS = 18, 0.5, 32
N_CORES = 2


@dataclass(frozen=True)
class Problem:
    X: np.ndarray
    y: np.ndarray
    targets: np.ndarray

    def save(self, folder: Path) -> None:
        """As bare doubles in column order, which R reads too."""
        np.column_stack([self.X, self.y]).T.tofile(folder / "train.bin")
        self.targets.T.tofile(folder / "targets.bin")

    @classmethod
    def load(cls, folder: Path) -> "Problem":
        train = np.fromfile(folder / "train.bin").reshape(3, -1).T
        targets = np.fromfile(folder / "targets.bin").reshape(2, -1).T
        return cls(train[:, :2].copy(), train[:, 2].copy(), targets.copy())
