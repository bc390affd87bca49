"""The exact likelihood of the observed cells, with the trend and σ² profiled out."""

import math
from dataclasses import dataclass

import numpy as np

from .._numerics.parallel import SERIAL, Workers
from .._typing import Array, Indices, Mask
from ._gaps import Gaps, GapSolver
from ._operator import Operator
from ._stencils import solve_normal_equations


@dataclass(frozen=True, eq=False)
class Profile:
    """The GLS trend and σ² that maximise the likelihood for one operator."""

    operator: Operator
    solver: GapSolver
    coef: Array
    residuals: Array
    """With the gaps filled."""
    innovations: Array
    white_trend: Array
    sigma2: float
    log_likelihood: float


class Likelihood:
    """Integrating out the gaps leaves |B ŷ|², and the determinant of their precision.

    `layers` are `y` and then each trend term, as lattices.
    """

    def __init__(
        self, layers: Array, observed: Mask, like: Operator, workers: Workers = SERIAL
    ) -> None:
        self._workers = workers
        self._layers, self._gaps = layers, Gaps(observed, like.reach)
        self.count = int(observed.sum())
        self.n_border = observed.size - like.inner(observed).size
        self.n_observed_border = self.count - int(like.inner(observed).sum())

    def profile(self, operator: Operator, sigma2: float | None) -> Profile:
        self._workers.tick()
        solver = GapSolver(self._gaps, operator)
        filled = solver.fill(self._layers)
        white = operator.apply(filled).reshape(len(filled), -1)
        gram = white @ white.T
        coef = solve_normal_equations(gram[1:, 1:], gram[1:, 0])
        mix = np.append(1.0, -coef)
        innovations = mix @ white
        squares = float(innovations @ innovations)
        if sigma2 is None:
            sigma2 = squares / self.count
        log_likelihood = math.inf
        if sigma2:
            deviance = self.count * math.log(2 * math.pi * sigma2) + squares / sigma2
            jacobian = self.n_border * math.log(operator.border_weight)
            log_likelihood = jacobian - (deviance + solver.factor.log_det) / 2
        residuals = np.tensordot(mix, filled, 1)
        return Profile(
            operator,
            solver,
            coef,
            residuals,
            innovations,
            white[1:],
            sigma2,
            log_likelihood,
        )

    def without_border(self, found: Profile) -> float:
        """The log-likelihood of the differences; exact if the border has no gaps."""
        if not (self.n_border and found.sigma2):
            return found.log_likelihood
        steps = found.innovations.reshape(found.residuals.shape).copy()
        found.operator.inner(steps)[...] = 0.0
        variance = found.sigma2 / found.operator.border_weight**2
        deviance = self.n_observed_border * math.log(2 * math.pi * variance)
        deviance += float(np.sum(steps**2)) / found.sigma2
        return found.log_likelihood + deviance / 2

    def slopes(self, found: Profile, lags: Indices) -> tuple[Array, Array]:
        """The gradient and Gauss-Newton Hessian of the negative log-likelihood.

        The coordinates are those of `Operator.derivatives`.
        """
        derivatives = found.operator.derivatives(lags)
        changes = np.array([d.apply(found.residuals).ravel() for d in derivatives])
        gradient = changes @ found.innovations / found.sigma2
        gradient += found.solver.log_det_gradient(derivatives)
        trend, shared = found.white_trend, changes @ found.white_trend.T
        gram = trend @ trend.T
        absorbed = [solve_normal_equations(gram, row) for row in shared]
        curvature = changes @ changes.T - shared @ np.transpose(absorbed)
        curvature /= found.sigma2
        if self.n_border:
            gradient[-1] -= self.n_border
            curvature[-1, -1] += self.n_observed_border + 1
        return gradient, curvature
