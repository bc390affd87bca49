"""The model in SciPy's terms. Parameters are α, β, λ and perhaps η."""

import numpy as np
import pytest
from scipy import stats

QUIET = pytest.mark.filterwarnings(
    "ignore:The data reject", "ignore:The hazard does not"
)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(200)


def arguments(theta):
    return [
        {"c": shape / scale, "scale": 1 / scale}
        for shape, scale in [(theta[0], theta[2]), (theta[1], theta[-1])]
    ]


def draw(theta, size, rng):
    return [
        np.log1p(rng.exponential(size=size) / own["c"]) * own["scale"]
        for own in arguments(theta)
    ]


def log_likelihood(theta, *samples):
    return sum(
        stats.gompertz.logpdf(x, **own).sum()
        for x, own in zip(samples, arguments(theta), strict=True)
    )


def reliability(theta, s, k):
    strength, stress = arguments(theta)
    half = stats.gompertz.isf(1e-16, **stress) / 2
    x = half * (_NODES + 1)
    works = stats.binom.sf(s - 1, k, stats.gompertz.sf(x, **strength))
    return half * _WEIGHTS @ (works * stats.gompertz.pdf(x, **stress))


def parameters_of(fitted):
    theta = [fitted.strength_shape_, fitted.stress_shape_, fitted.strength_scale_]
    return np.array(theta + [fitted.stress_scale_] * (not fitted.common_scale))


def slopes(function, theta):
    steps = np.diag(5e-4 * theta)
    return np.array(
        [(function(theta + h) - function(theta - h)) / (2 * h.sum()) for h in steps]
    )


def derivatives(function, theta):
    return slopes(function, theta), slopes(lambda t: slopes(function, t), theta)
