"""The dependence of a chi-square field: its link, nugget and noncentrality."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import brentq

from .._gaussian.observations import RowCovariance
from .._gaussian.simulation import draw_field
from .._inputs.columns import Inputs
from .._numerics.geometry import distances
from .._numerics.parallel import Workers
from .._typing import Array
from .._validation import check_number
from ..covariance import Covariance
from ..covariance._kernel import NUGGET, AnyKernel, DenseDerivatives, Parameter
from ..covariance._support import Support, distinct_samples
from ._bivariate import correlation_for
from ._folded_normal import shift_of

NONCENTRALITY = Parameter(None, "noncentrality")
COVARIATE_SCALE = "covariate_scale"
_TAU_AT_EFFECTIVE_RANGE = 0.2
_LEVELS_OF_COVARIATES = np.linspace(0, 1, 101)
_STEP = 1e-6


@dataclass(frozen=True, eq=False)
class CopulaKernel(AnyKernel):
    """The correlation of Z. The model is the link, whose sill is one."""

    nugget: float
    """A share of the variance of Z."""
    noncentrality: float
    covariate_scales: tuple[float, ...] = ()
    """Length scales along the covariates' ranks, which are then the last axes of all
    points. The link then has one structure."""
    covariate_quantiles: Array | None = None

    @property
    def shift(self) -> float:
        return shift_of(self.noncentrality)

    @property
    def partial_sills(self) -> Sequence[float]:
        return [(1 - self.nugget) * p._given("variance") for p in self.model.structures]

    @property
    def sill(self) -> float:
        return 1.0

    @property
    def uncorrelated(self) -> float:
        return self.nugget

    def locate(self, inputs: Inputs) -> Array:
        """The points that this kernel takes."""
        if self.covariate_quantiles is None:
            return inputs.points
        ranks = map(_ranks_among, self.covariate_quantiles.T, inputs.covariates.T)
        return np.column_stack([inputs.points, *ranks])

    def in_space(self, points: Array) -> Array:
        """The isotropic points, without the axes of any covariates."""
        n_axes = points.shape[-1] - len(self.covariate_scales)
        return super().isotropic_points(points[..., :n_axes])

    def isotropic_points(self, points: Array) -> Array:
        mapped = self.in_space(points)
        if not self.covariate_scales:
            return mapped
        ranks = points[..., mapped.shape[-1] :] / self.covariate_scales
        used = np.isfinite(self.covariate_scales)
        return np.concatenate([mapped, ranks[..., used]], axis=-1)

    def link(self, a: Array, b: Array) -> Array:
        if not self.covariate_scales:
            return self.model._matrix(a, b)
        apart = distances(self.isotropic_points(a), self.isotropic_points(b))
        return self.leading._correlation(apart)

    def __call__(self, a: Support, b: Support) -> Array:
        matrix = self.link(a.points, b.points)
        matrix *= 1 - self.nugget
        return matrix

    def derivatives(
        self, a: Support, b: Support, parameters: Sequence[Parameter], shared: Any = 0.0
    ) -> DenseDerivatives:
        if self.covariate_scales:  # Only the AIC needs these.
            here, own = self(a, b), [p for p in parameters if p != NONCENTRALITY]
            return DenseDerivatives([(here - self._less(p)(a, b)) / _STEP for p in own])
        link, matrices = self.link(a.points, b.points), []
        for number, parameter, matrix in self._structure_derivatives(a, b, parameters):
            if parameter.name == "variance":  # The sill is renormalised to one.
                matrix = matrix - link * self.model.structures[number].sill
            matrices.append((1 - self.nugget) * matrix)
        if NUGGET in parameters:
            matrices.append(self.nugget * (shared - link))
        return DenseDerivatives(matrices)

    def _less(self, parameter: Parameter) -> "CopulaKernel":
        """With a small step down in an angle, or in the log of anything else."""
        name, axis, factor = parameter.name, parameter.axis, math.exp(-_STEP)
        if parameter == NUGGET:
            return replace(self, nugget=self.nugget * factor)
        in_link = parameter.structure is not None
        value: Any = self.leading._given(name) if in_link else self.covariate_scales
        if axis is not None:
            value = tuple(v * factor ** (i == axis) for i, v in enumerate(value))
        else:
            value = value - math.degrees(_STEP) if name == "angle" else value * factor
        if in_link:
            return replace(self, model=self.model.replace(**{name: value}))
        return replace(self, covariate_scales=value)

    @property
    def effective_range(self) -> float:
        """Where Kendall's tau first falls to 0.2, along the major axis."""
        wanted = correlation_for(_TAU_AT_EFFECTIVE_RANGE, self.shift, self.shift)

        def excess(distance: Array) -> Array:
            return (1 - self.nugget) * self.model.covariance(distance) - wanted

        # The correlation for that tau is above 0.3, so within the practical range.
        grid = np.linspace(0, self.model.practical_range, 1000)
        past = int(np.argmax(excess(grid) <= 0))
        if not past:
            return 0.0
        return brentq(excess, grid[past - 1], grid[past], xtol=1e-14 * grid[past])

    def draw_roots(
        self, points: Array, n_draws: int, rng: np.random.Generator, workers: Workers
    ) -> Array:
        """Unconditional draws of |Z + a|, one column for each."""
        latent = draw_field(
            RowCovariance(self), distinct_samples(points), n_draws, rng, workers
        )
        return np.abs(latent + self.shift)


def covariate_quantiles(covariates: Array) -> Array | None:
    if not covariates.shape[1]:
        return None
    return np.quantile(covariates, _LEVELS_OF_COVARIATES, axis=0)


def _ranks_among(quantiles: Array, values: Array) -> Array:
    """From 0 to 1, with the average rank for ties."""
    knots, first, counts = np.unique(quantiles, return_index=True, return_counts=True)
    return np.interp(values, knots, (first + (counts - 1) / 2) / (len(quantiles) - 1))


def with_unit_sill(model: Covariance) -> Covariance:
    """Variances that were left out get equal shares."""
    variances = [part.variance for part in model.structures]
    shares = np.array([1.0 if v is None else v for v in variances])
    return model._with_variances((shares / shares.sum()).tolist())


def check_link(model: Covariance) -> Covariance:
    """Refuse a model that cannot be a correlation function."""
    if not model.bounded:
        raise ValueError(
            f"The covariance of a copula must be bounded, and {model!r} is not."
        )
    variances = [part.variance for part in model.structures]
    given = [variance for variance in variances if variance is not None]
    if given and (len(given) < len(variances) or abs(sum(given) - 1) > 1e-6):
        raise ValueError(
            "The covariance of a copula is a correlation function: leave out every "
            f"variance of {model!r}, or give shares that add up to 1."
        )
    return model


def check_noncentrality(value: object) -> float:
    if isinstance(value, float | np.floating) and value == np.inf:
        return np.inf
    try:
        return check_number("noncentrality", value, at_least=0)
    except ValueError:
        raise ValueError(
            f"noncentrality must be at least 0, or numpy.inf; got {value!r}."
        ) from None
