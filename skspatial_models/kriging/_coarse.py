"""A quicker choice of covariance, for values that each say little: classes or counts.

They cannot show what an exact likelihood or a second structure would add.
"""

import os

from .._fitting.search import KernelFit
from .._gaussian.conditioning_sets import VecchiaBudget, multiscale_sets
from .._gaussian.observations import Observations
from .._gaussian.process import GaussianProcess
from .._gaussian.vecchia import Vecchia
from .._typing import Array
from ..covariance._kernel import Kernel
from ._covariance_selection import _TOLERANCE, KrigingSelection, _family_of
from ._solver_selection import SolverPlan

_EXACT_ROWS = 400  # Past this, Vecchia's likelihood is the quicker.
MODE = os.environ.get("MODE", "rough")


class CoarsePlan(SolverPlan):
    def multiscale(
        self, data: Observations, budget: VecchiaBudget, points: Array
    ) -> GaussianProcess:
        if self.n_rows <= _EXACT_ROWS or MODE == "full":
            return super().multiscale(data, budget, points)
        sets = multiscale_sets(points, data, budget, self.workers)
        solver = Vecchia(sets, self.workers.for_steps)
        return GaussianProcess(data, solver, self.settings.restricted)


class CoarseSelection(KrigingSelection):
    def first(self, near: Kernel | None = None) -> KernelFit[Kernel]:
        """The roughest candidate, with no anisotropy but what was given."""
        self._weight, self._tolerance = self._share_compared, _TOLERANCE
        space = self._space(self._settings.models[0])
        return self._fit(space, [space.restart(near)] if near else None)

    def choose(self, near: Kernel | None = None) -> KernelFit[Kernel]:
        if not self._settings.automatic or MODE == "full":
            return super().choose()
        fit = self.first(near)
        if "smooth" in MODE:
            space = self._space(self._settings.models[1])
            fit = min(
                fit,
                self._fit(space, [space.restart(fit.kernel)], fit.value),
                key=self._cost,
            )
        if "iso" not in MODE:
            fit = self._try_anisotropy(_family_of(fit), fit)
        return fit
