"""Shrinking the cross terms of an LMC where the likelihood does not support them.

Scaling cross terms towards zero keeps a matrix positive semi-definite.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ._kernel import LMCKernel

NegLogLikelihood: TypeAlias = Callable[[LMCKernel], float]

_SHRINKAGE_FACTORS = (0.0, 0.2, 0.4, 0.6, 0.75, 0.9)
# The limit of a regression slope between variables of unit variance.
_MAX_SLOPE = 2.0


def shrink_cross_sills(kernel: LMCKernel, objective: NegLogLikelihood) -> LMCKernel:
    """Scale the cross sills by the most likely of `_SHRINKAGE_FACTORS`.

    Least squares often fits a perfect correlation to a noisy cross-covariance.
    """
    is_diagonal = np.eye(kernel.n_variables, dtype=bool)
    options = (
        replace(kernel, sills=kernel.sills * np.where(is_diagonal, 1.0, factor))
        for factor in _SHRINKAGE_FACTORS
    )
    return min(options, key=objective)


def limit_slopes(
    kernel: LMCKernel, free: list[bool], objective: NegLogLikelihood
) -> LMCKernel:
    """Flatten a steep regression of the primary on the secondaries in any matrix.

    A secondary with almost none of a structure, as a noise-free one has no nugget,
    could otherwise predict the primary from its rounding error. A slope of
    `excess` times the limit stays only if it gains log(excess)² in log-likelihood.
    `free` says which matrices may change: the nugget, then the sills.
    """
    for which in np.flatnonzero(free):
        matrices = np.array([kernel.nugget, *kernel.sills])
        matrix = matrices[which]
        ridge = 1e-12 * np.eye(len(matrix) - 1)
        slopes = np.linalg.solve(matrix[1:, 1:] + ridge, matrix[1:, 0])
        excess = np.abs(slopes).max(initial=0.0) / _MAX_SLOPE
        if excess > 1:
            matrix[0, 1:] /= excess
            matrix[1:, 0] /= excess
            limited = replace(kernel, nugget=matrices[0], sills=matrices[1:])
            if objective(limited) - objective(kernel) < math.log(excess) ** 2:
                kernel = limited
    return kernel
