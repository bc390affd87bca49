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


def lag_search(estimator, argument: str, data: Problem, n_jobs: int = N_CORES):
    """A search over 20 lag counts and 10 folds, whose workers have been started."""
    from sklearn.model_selection import GridSearchCV, KFold

    folds, score = KFold(10, shuffle=True, random_state=0), "neg_mean_squared_error"
    grid = {argument: range(6, 26)}
    search = GridSearchCV(estimator, grid, scoring=score, cv=folds, n_jobs=n_jobs)
    search.fit(data.X, data.y)
    return lambda: [np.sqrt(-search.fit(data.X, data.y).best_score_)]
