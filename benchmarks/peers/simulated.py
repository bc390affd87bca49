"""The simulated surveys."""

import numpy as np
from scipy.ndimage import map_coordinates

from skspatial_models.datasets import make_gaussian_field

from .problem import LENGTH_SCALE, NUGGET, Problem
from .sides.ours import MODEL

_SIDE = 4096


def simulate(n_sites: int, n_targets: int) -> tuple[Problem, np.ndarray]:
    """Uniform sites and targets in the unit square, and the truth at the targets."""
    X, y = make_gaussian_field(
        n_sites + n_targets, covariance=MODEL, nugget=NUGGET, random_state=0
    )
    return Problem(X[:n_sites], y[:n_sites], X[n_sites:]), y[n_sites:]


def simulate_many(n_sites: int, n_targets: int) -> tuple[Problem, np.ndarray]:
    """As `simulate`, for millions: a periodic field on a fine grid, interpolated."""
    rng, frequency = (
        np.random.default_rng(0),
        2 * np.pi * np.fft.fftfreq(_SIDE, 1 / _SIDE),
    )
    squared = frequency[:, None] ** 2 + frequency[: _SIDE // 2 + 1] ** 2
    amplitude = (1 + LENGTH_SCALE**2 * squared) ** -0.75
    grid = np.fft.irfft2(amplitude * np.fft.rfft2(rng.normal(size=(_SIDE, _SIDE))))
    X = rng.uniform(size=(n_sites + n_targets, 2))
    y = map_coordinates(grid / grid.std(), _SIDE * X.T, order=1, mode="grid-wrap")
    y += rng.normal(0, np.sqrt(NUGGET), len(y))
    return Problem(X[:n_sites], y[:n_sites], X[n_sites:]), y[n_sites:]
