"""What is common to posteriors that predict each target from a few rows."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._core.types import Array, Indices
from .._core.work import Workers
from ..covariance._kernel import KernelT
from .gls import AnyProblem
from .posterior import Posterior
from .rows import Targets


@dataclass(frozen=True, eq=False)
class NearbyPosterior(Posterior[KernelT]):
    @abstractmethod
    def _neighbours(self, groups: Targets, own: Indices | None = None) -> Indices:
        """Padded with -1. Groups that are rows of the data do not get their `own`."""

    @abstractmethod
    def _pose_among(self, groups: Targets, index: Indices) -> AnyProblem: ...

    def pose(self, groups: Targets) -> AnyProblem:
        return self._pose_among(groups, self._neighbours(groups))

    def _rows_used(self, targets: Targets) -> Indices:
        used = np.zeros(len(self.data) + 1, dtype=bool)
        for part in self._plan(targets, Workers(), group=1):
            used[self._neighbours(targets[part, None])] = True
        return np.flatnonzero(used[:-1])

    def leave_one_out(self, rows: Indices, workers: Workers) -> tuple[Array, Array]:
        job = partial(self._left_out, rows)
        mean, variance = self.map_chunks(job, self.data[rows], workers).T
        return mean, variance

    def _left_out(self, rows: Indices, part: Indices) -> Array:
        groups = self.data[rows[part, None]]
        problem = self._pose_among(groups, self._neighbours(groups, rows[part]))
        mean, variance = self.moments(problem, groups)
        return np.column_stack([mean, variance[:, 0]])
