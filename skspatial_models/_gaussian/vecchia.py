"""The Vecchia (1988) likelihood, with its gradient and information in one pass."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._numerics.linalg import cholesky, last_row_of_inverse, solve_lower, transpose
from .._numerics.parallel import Workers
from .._typing import Array
from ..covariance._kernel import AnyKernel, Parameter
from .conditioning_sets import ConditioningSets, SetsInBatches
from .likelihood import Likelihood, LikelihoodTerms, TrendEstimate
from .observations import Neighbourhoods, Observations

# In log-likelihood units, times the rows per sampled term. Subsampling the terms moves
# the optimum by a hundred times as much.
_TOLERANCE = 1e-2


class VecchiaLikelihood(Likelihood):
    """Takes time linear in the rows. The curvature is the expected information."""

    def __init__(
        self,
        data: Observations,
        restricted: bool,
        sets: ConditioningSets | SetsInBatches,
        workers: Workers,
    ) -> None:
        super().__init__(data, restricted)
        self._sets, self._workers = sets, workers
        self.tolerance = _TOLERANCE * len(data) / len(sets)

    def _whitener(self, kernel: AnyKernel) -> Callable[[Array], Array]:
        parts = [sets.operator(kernel, self.data, self._workers) for sets in self._sets]
        return lambda rows: np.vstack([operator @ rows.T for operator in parts]).T

    def _terms(
        self, kernel: AnyKernel, parameters: Sequence[Parameter]
    ) -> LikelihoodTerms:
        job = partial(_sum_terms, kernel, parameters, self.data)
        parts = []
        for sets in self._sets:
            parts += self._workers.map(job, sets.chunks(self._workers), "Likelihood")
        sums = sum(parts[1:], start=parts[0])
        precision = sums.gram[:-1, :-1]
        coef = np.linalg.solve(precision, sums.gram[:-1, -1])
        contrast = np.append(-coef, 1.0)
        d_log_det = sums.d_log_det
        if self.restricted:
            products = np.linalg.inv(precision) * sums.d_gram[:, :-1, :-1]
            d_log_det = d_log_det + np.sum(products, (1, 2))
        return LikelihoodTerms(
            log_det=sums.log_det,
            quadratic=float(contrast @ sums.gram @ contrast),
            trend=TrendEstimate(coef, np.linalg.cholesky(precision)),
            jitter=sums.jitter,
            d_log_det=d_log_det,
            d_quadratic=sums.d_gram @ contrast @ contrast,
            information=sums.information,
        )


@dataclass(frozen=True, eq=False)
class _Sums:
    """Totals over terms; `gram` is [F y]'K⁻¹[F y]."""

    log_det: float
    gram: Array
    d_log_det: Array
    d_gram: Array
    information: Array
    jitter: float

    def __add__(self, other: "_Sums") -> "_Sums":
        totals = {
            name: total + getattr(other, name) for name, total in vars(self).items()
        }
        return replace(_Sums(**totals), jitter=max(self.jitter, other.jitter))


def _sum_terms(
    kernel: AnyKernel,
    parameters: Sequence[Parameter],
    data: Observations,
    chunk: ConditioningSets,
) -> _Sums:
    """Sum the terms, each the density of a block's last row given its other rows.

    With L the block's factor, w the last row of L⁻¹ and D a derivative of the block,
    the single vector L⁻¹Dw gives every derivative and the information.
    """
    blocks, weights = Neighbourhoods.of(data, chunk.index), chunk.weights
    rows = blocks.members
    covariance, d_products = blocks.with_derivatives(kernel)
    factor, jitter = cholesky(covariance)
    vectors = [transpose(rows.design), rows.values[:, None]]
    if parameters:
        vectors.append(d_products(parameters, last_row_of_inverse(factor)[:, 0]))
    solved = solve_lower(factor, np.concatenate(vectors, axis=1))
    white, shifts = np.split(solved, [rows.design.shape[-1] + 1], axis=1)
    innovations, last_shift = white[..., -1], shifts[..., -1]
    weighted = weights[:, None] * innovations

    moved = shifts @ transpose(white) - last_shift[..., None] * innovations[:, None] / 2
    half_d_gram = -np.einsum("bjp,bq->jpq", moved, weighted)
    scaled = shifts * np.sqrt(weights)[:, None, None]
    information = np.tensordot(scaled, scaled, ((0, 2), (0, 2)))
    return _Sums(
        log_det=2 * float(weights @ np.log(factor[:, -1, -1])),
        gram=weighted.T @ innovations,
        d_log_det=weights @ last_shift,
        d_gram=half_d_gram + transpose(half_d_gram),
        information=information - (weights * last_shift.T) @ last_shift / 2,
        jitter=jitter,
    )
