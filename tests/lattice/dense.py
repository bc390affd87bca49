"""The lattice model as dense matrices, written out cell by cell."""

import math

import numpy as np

from skspatial_models import SARPredictor

AR_11 = np.array([[0, 0.7], [0.6, -0.35]])
AR_21 = np.array([[0, 0.6], [0.7, -0.3], [-0.15, 0.05]])
AR_02 = np.array([[0, 0.9, -0.3]])
AR_22 = np.array([[0, 0.5, 0.1], [0.5, -0.2, -0.05], [0.1, -0.05, 0.02]])


def filter_matrix(weights, shape):
    matrix = np.zeros((*shape, *shape))
    for i, j in np.ndindex(shape):
        for (down, across), weight in np.ndenumerate(weights):
            if down <= i and across <= j:
                matrix[i, j, i - down, j - across] = weight
    return matrix.reshape(math.prod(shape), -1)


def difference_weights(orders):
    return np.outer(
        *([(-1) ** k * math.comb(d, k) for k in range(d + 1)] for d in orders)
    )


def operator(ar_coef, shape, difference=(0, 0), border_weight=1.0):
    weights = -np.array(ar_coef, dtype=float)
    weights[0, 0] = 1
    i, j = np.indices(shape).reshape(2, -1)
    inner = (i >= difference[0]) & (j >= difference[1])
    differences = filter_matrix(difference_weights(difference), shape) * inner[:, None]
    walk = filter_matrix(difference_weights(np.maximum(difference, 1)), shape)
    B = filter_matrix(weights, shape) @ differences
    return np.where(inner[:, None], B, border_weight * walk)


def prior_of(fitted: SARPredictor, shape):
    """The mean and covariance of every cell, for a constant or linear trend."""
    weight = fitted._result.predictor.field.operator.border_weight
    inverse = np.linalg.inv(operator(fitted.ar_coef_, shape, fitted.difference, weight))
    i, j = np.indices(shape).reshape(2, -1)
    terms = np.column_stack([np.ones(len(i)), i + 1, j + 1])
    mean = terms[:, : len(fitted.trend_coef_)] @ fitted.trend_coef_
    down, across = fitted.difference
    drift = [
        math.comb(a, down) * math.comb(b, across) for a, b in zip(i, j, strict=True)
    ]
    return mean + fitted.drift_ * np.array(drift), fitted.sigma2_ * inverse @ inverse.T


def conditional(fitted, shape, X, y, targets):
    mean, K = prior_of(fitted, shape)
    known, wanted = (np.ravel_multi_index(np.transpose(c), shape) for c in (X, targets))
    weights = np.linalg.solve(K[np.ix_(known, known)], K[np.ix_(known, wanted)]).T
    covariance = K[np.ix_(wanted, wanted)] - weights @ K[np.ix_(known, wanted)]
    return mean[wanted] + weights @ (y - mean[known]), covariance


def cells_of(shape):
    return np.indices(shape).reshape(2, -1).T
