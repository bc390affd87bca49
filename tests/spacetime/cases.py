"""Models to test on, and their dense matrices by way of the public formulas."""

import numpy as np
import pytest
from scipy.special import jv

from skspatial_models.spacetime import (
    Gneiting,
    HorrellStein,
    MaternTime,
    SeparableExponential,
    SeparableGaussian,
)

SHARED = {"variance": 1.5, "nugget": 0.2}
GNEITING = Gneiting(a=0.6, b=0.4, alpha=1.0, beta=0.5, **SHARED)
MODELS = {
    "exponential": SeparableExponential(a=0.6, b=0.2, **SHARED),
    "gaussian": SeparableGaussian(a=0.6, b=0.05, **SHARED),
    "gneiting": GNEITING,
    "ar2": HorrellStein(alpha=0.2, nu=0.4, beta1=1.2, beta2=0.9, **SHARED),
    "matern": MaternTime(alpha=0.3, nu=0.3, beta=0.7, kappa=0.8, **SHARED),
    "advection": GNEITING.replace(delay=(0.12, -0.05)),
    "bounded": GNEITING.replace(delay=(0.12, -0.05), phase_step=1),
}
each_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def matrix(model, A, B):
    """For rows of two coordinates and a time."""
    offsets = A[:, None] - B
    distance, lag = np.linalg.norm(offsets[..., :2], axis=-1), offsets[..., 2]
    if model.delay is None:
        return model.covariance(distance, lag)
    plain, shift = (
        model.replace(delay=None, phase_step=None),
        offsets[..., :2] @ model.delay,
    )
    if model.phase_step is None:
        return plain.covariance(distance, lag - shift)
    step = model.phase_step
    return sum(
        jv(n, shift / step) * plain.covariance(distance, lag - n * step)
        for n in range(-22, 23)
    )
