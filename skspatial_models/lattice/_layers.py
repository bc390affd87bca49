"""The values and the trend terms as a stack of lattices, on the best scale."""

import math

import numpy as np

from .._distributions.transforms import PowerTransform, Transform
from .._fitting.diagnostics import leaves_no_variation
from .._numerics.parallel import Workers
from .._typing import Array
from ._coefficients import Estimation
from ._raster import Raster
from ._settings import Settings
from ._stencils import solve_normal_equations


class Layers:
    """Lattices of the values less their least-squares trend, then of its terms."""

    def __init__(self, raster: Raster, design: Array) -> None:
        self._raster = raster
        terms, self.observed = raster.means(design)
        self.values = np.concatenate([np.empty_like(terms[:1]), terms])

    def take(self, latent: Array) -> Array:
        """Put these values in the first layer, and return the trend taken out."""
        centre = float(np.median(latent[:: max(1, len(latent) // 1000)]))
        self.values[0] = self._raster.means((latent - centre)[:, None])[0][0]
        flat = self.values.reshape(len(self.values), -1)
        gram, coef = flat[1:] @ flat[1:].T, np.zeros(len(flat) - 1)
        for _ in range(2):  # The second pass removes rounding error.
            step = solve_normal_equations(gram, flat[1:] @ flat[0])
            flat[0] -= step @ flat[1:]
            coef += step
        if leaves_no_variation(self.values[0][self.observed], latent):
            flat[0] = 0.0
        coef[0] += centre
        return coef


def best_power(
    transform: PowerTransform,
    y: Array,
    layers: Layers,
    settings: Settings,
    workers: Workers,
) -> Transform:
    """By the innovations of the complete stencils, or if too few as if independent."""
    count = int(layers.observed.sum())
    stencils = Estimation(layers.values, layers.observed, settings).regression().count

    def log_likelihood(latent: Array) -> float:
        workers.tick()
        layers.take(latent)
        variance = np.sum(layers.values[0] ** 2)
        if stencils >= 5 * (settings.n_parameters + len(layers.values)):
            regression = Estimation(
                layers.values, layers.observed, settings
            ).regression()
            variance = regression.variance(regression.least_squares()[0])
        return -count / 2 * math.log(variance or 1e-300)

    return transform.most_likely(y, log_likelihood, count / len(y))
