"""A quicker choice of covariance, for values that each say little: classes or counts.

They cannot show what an exact likelihood or a second structure would add.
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

_EXACT_ROWS = 400  # Past this, Vecchia's likelihood is the quicker.


class CoarsePlan(SolverPlan):
    def multiscale(
        self, data: Observations, budget: VecchiaBudget, points: Array
    ) -> GaussianProcess:
        if self.n_rows <= _EXACT_ROWS:
            return super().multiscale(data, budget, points)
        sets = multiscale_sets(points, data, budget, self.workers)
        solver = Vecchia(sets, self.workers.for_steps)
        return GaussianProcess(data, solver, self.settings.restricted)


class CoarseSelection(KrigingSelection):
    def choose(self, near: Kernel | None = None) -> KernelFit[Kernel]:
        """Under "auto", the roughest model with any anisotropy."""
        if not self._settings.automatic:
            return super().choose()
        rough = self._settings.models[0]
        return self._try_anisotropy(rough, self.first(rough, near))
