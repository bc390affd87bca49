"""Weakening fitted links between variables where the data do not bear them out.

Scaling cross terms towards zero keeps a matrix positive semi-definite.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ._kernel import LMCKernel

# A negative log-likelihood.
Misfit: TypeAlias = Callable[[LMCKernel], float]

_TRUST_IN_CROSS_COVARIANCES = (0.0, 0.2, 0.4, 0.6, 0.75, 0.9)
# Between variables of unit variance.
_GENTLE_SLOPE = 2.0


def with_credible_cross_sills(kernel: LMCKernel, misfit: Misfit) -> LMCKernel:
    """Let the likelihood say how much of the cross terms to believe.

    A cross-covariance is noisy, and least squares often takes it for a perfect
    correlation.
    """
    own = np.eye(kernel.n_variables, dtype=bool)
    options = (
        replace(kernel, sills=kernel.sills * np.where(own, 1.0, trust))
        for trust in _TRUST_IN_CROSS_COVARIANCES
    )
    return min(options, key=misfit)


def with_gentle_slopes(
    kernel: LMCKernel, free: list[bool], misfit: Misfit
) -> LMCKernel:
    """Flatten a steep regression of the primary on the secondaries in any matrix.

    A secondary with almost none of a structure, as a noise-free one has no nugget,
    could otherwise explain the primary by its last digits. The steeper the slope, the
    more likelihood it must earn to stay. `free` covers the nugget, then the sills.
    """
    for which in np.flatnonzero(free):
        matrices = np.array([kernel.nugget, *kernel.sills])
        matrix = matrices[which]
        ridge = 1e-12 * np.eye(len(matrix) - 1)
        slopes = np.linalg.solve(matrix[1:, 1:] + ridge, matrix[1:, 0])
        excess = np.abs(slopes).max(initial=0.0) / _GENTLE_SLOPE
        if excess > 1:
            matrix[0, 1:] /= excess
            matrix[1:, 0] /= excess
            gentle = replace(kernel, nugget=matrices[0], sills=matrices[1:])
            if misfit(gentle) - misfit(kernel) < math.log(excess) ** 2:
                kernel = gentle
    return kernel
