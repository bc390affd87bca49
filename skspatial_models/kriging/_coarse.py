"""A quicker choice of covariance, for values that each say little: classes or counts.

On real surveys, a slower search gains only for a few hundred counts.
"""

from .._fitting.search import KernelFit
from .._gaussian.conditioning_sets import VecchiaBudget, multiscale_sets
from .._gaussian.observations import Observations
from .._gaussian.process import GaussianProcess
from .._gaussian.vecchia import Vecchia
from .._typing import Array
from ..covariance._kernel import Kernel
from ._covariance_selection import KrigingSelection
from ._solver_selection import SolverPlan

FEW_ROWS = 400  # Past this, Vecchia's likelihood is the quicker.


class CoarsePlan(SolverPlan):
    def multiscale(
        self, data: Observations, budget: VecchiaBudget, points: Array
    ) -> GaussianProcess:
        if self.n_rows <= FEW_ROWS:
            return super().multiscale(data, budget, points)
        sets = multiscale_sets(points, data, budget, self.workers)
        solver = Vecchia(sets, self.workers.for_steps)
        return GaussianProcess(data, solver, self.settings.restricted)


class CoarseSelection(KrigingSelection):
    def roughest(self, near: Kernel | None = None) -> KernelFit[Kernel]:
        """Under "auto", the roughest model with any anisotropy."""
        if not self._settings.automatic:
            return self.choose()
        rough = self._settings.models[0]
        return self._try_anisotropy(rough, self.first(rough, near))
