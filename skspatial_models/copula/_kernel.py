"""The dependence of a chi-square field: its link, nugget and noncentrality."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from .._gaussian.simulation import draw_field
from .._numerics.parallel import Workers
from .._numerics.sites import Sites, distinct_samples
from .._typing import Array
from .._validation import check_number
from ..covariance import Covariance
from ..covariance._kernel import NUGGET, AnyKernel, DenseDerivatives, Parameter, equal
from ._bivariate import correlation_for
from ._folded_normal import shift_of

NONCENTRALITY = Parameter(None, "noncentrality")
_TAU_AT_EFFECTIVE_RANGE = 0.2


@dataclass(frozen=True, eq=False)
class CopulaKernel(AnyKernel):
    """The correlation of Z. The model is the link, whose sill is one."""

    nugget: float
    """A share of the variance of Z."""
    noncentrality: float

    @property
    def shift(self) -> float:
        return shift_of(self.noncentrality)

    @property
    def partial_sills(self) -> Sequence[float]:
        return [(1 - self.nugget) * p._given("variance") for p in self.model.structures]

    def __call__(self, a: Sites, b: Sites) -> Array:
        matrix = self.model._matrix(a.points, b.points)
        matrix *= 1 - self.nugget
        np.copyto(matrix, 1 + self.jitter, where=equal(a.sample, b.sample))
        return matrix

    def derivatives(
        self, a: Sites, b: Sites, parameters: Sequence[Parameter]
    ) -> DenseDerivatives:
        link, matrices = self.model._matrix(a.points, b.points), []
        for number, parameter, matrix in self._structure_derivatives(a, b, parameters):
            if parameter.name == "variance":  # The sill is renormalised to one.
                matrix = matrix - link * self.model.structures[number].sill
            matrices.append((1 - self.nugget) * matrix)
        if NUGGET in parameters:
            matrices.append(-self.nugget * link)
        apart = ~equal(a.sample, b.sample)
        return DenseDerivatives([matrix * apart for matrix in matrices])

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
        latent = draw_field(self, distinct_samples(points), n_draws, rng, workers)
        return np.abs(latent + self.shift)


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
