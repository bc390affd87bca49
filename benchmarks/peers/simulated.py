"""The simulated surveys."""

import numpy as np

from skspatial_models.datasets import make_gaussian_field

from .problem import NUGGET, Problem
from .sides.ours import MODEL


def simulate(n_sites: int, n_targets: int) -> tuple[Problem, np.ndarray]:
    """Uniform sites and targets in the unit square, and the truth at the targets."""
    X, y = make_gaussian_field(
        n_sites + n_targets, covariance=MODEL, nugget=NUGGET, random_state=0
    )
    return Problem(X[:n_sites], y[:n_sites], X[n_sites:]), y[n_sites:]
