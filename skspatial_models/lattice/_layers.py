"""The values and trend terms as a stack of lattices, and the choice of their power."""

import math

import numpy as np

from .._distributions.transforms import PowerTransform, Transform
from .._inputs.trend import leaves_no_variation
from .._numerics.parallel import Workers
from .._typing import Array, Mask
from ._coefficients import Estimation
from ._raster import Raster
from ._settings import Settings
from ._stencils import Regression, solve_normal_equations

_STENCILS_PER_TERM = 5


class Layers:
    """Lattices of the values less their least-squares trend, then of its terms."""

    def __init__(self, raster: Raster, design: Array) -> None:
        self._raster = raster
        terms, self.observed = raster.means(design)
        self.values = np.concatenate([np.empty_like(terms[:1]), terms])

    def take(self, latent: Array) -> Array:
        """Store the OLS residuals in the first layer, and return the coefficients."""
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

    def refit_covariates(self, is_covariate: Mask, settings: Settings) -> Array:
        """Remove the covariates' GLS effect from the first layer; return the change.

        The polynomial keeps to least squares: beside a unit root, GLS hardly sees it.
        """
        change = np.zeros(len(is_covariate))
        if not is_covariate.any():
            return change
        estimation = Estimation(self.values, self.observed, settings)
        regression = estimation.regression(with_edges=False)
        if regression.count < _STENCILS_PER_TERM * (
            settings.n_parameters + len(change)
        ):
            return change
        weights = regression.layer_weights(regression.least_squares()[0].ravel())
        change[is_covariate] = -weights[1:][is_covariate]
        flat = self.values.reshape(len(self.values), -1)
        polynomial, left = flat[1:][~is_covariate], flat[0] - change @ flat[1:]
        gram = polynomial @ polynomial.T
        change[~is_covariate] = solve_normal_equations(gram, polynomial @ left)
        flat[0] -= change @ flat[1:]
        return change


def best_power(
    transform: PowerTransform,
    y: Array,
    layers: Layers,
    settings: Settings,
    workers: Workers,
) -> Transform:
    """Maximise the likelihood of the complete stencils; if few, assume independence."""
    count = int(layers.observed.sum())

    def regress() -> Regression:
        return Estimation(layers.values, layers.observed, settings).regression()

    n_stencils = regress().count

    def log_likelihood(latent: Array) -> float:
        workers.tick()
        layers.take(latent)
        variance = np.sum(layers.values[0] ** 2)
        if n_stencils >= _STENCILS_PER_TERM * (
            settings.n_parameters + len(layers.values)
        ):
            regression = regress()
            variance = regression.variance(regression.least_squares()[0])
        return -count / 2 * math.log(variance or 1e-300)

    return transform.most_likely(y, log_likelihood, count / len(y))
