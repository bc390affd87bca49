"""The parameter space of a chi-square field: link, nugget and noncentrality."""

import itertools
import math
from dataclasses import replace

import numpy as np

from .._fitting.parameter_space import CovarianceSpace, DataScales, free_parameters
from .._numerics.optimise import Point
from .._typing import Array
from ..covariance import Covariance
from ..covariance._kernel import NUGGET, Kernel, Parameter
from ._kernel import NONCENTRALITY, CopulaKernel, with_unit_sill

# The likelihood is flat in a beyond this.
PRACTICALLY_GAUSSIAN = 3.0
# The likelihood is even in a, so the search stops short of where its slope vanishes.
NEARLY_CENTRAL = 1e-3
NUGGET_RANGE = (1e-9, 0.99)


def _to_coordinate(noncentrality: float) -> float:
    return 1 / (1 + noncentrality**2)


_STARTS = {
    NUGGET: (math.log(0.02), math.log(0.3)),
    NONCENTRALITY: (_to_coordinate(0.7), _to_coordinate(2.0)),
}


def copula_parameters(
    link: Covariance, nugget: float | None, noncentrality: float | None, axes: int = 0
) -> tuple[Parameter, ...]:
    held = {NUGGET: nugget, NONCENTRALITY: noncentrality}
    extra = [parameter for parameter, value in held.items() if value is None]
    return (*free_parameters(_fix_first_variance(link), 0.0, axes), *extra)


def _fix_first_variance(link: Covariance) -> Covariance:
    """Only the ratios of the variances count, so the first is held."""
    first = next(name for name in link.get_params() if name.endswith("variance"))
    return link if link.get_params()[first] is not None else link.replace(**{first: 1})


class CopulaSpace:
    """The link's parameters, then the log nugget and 1 / (1 + a²)."""

    scale_direction = None

    def __init__(
        self,
        link: Covariance,
        nugget: float | None,
        noncentrality: float | None,
        scales: DataScales,
        min_nugget: float = 0.0,
        axes: int = 0,
    ) -> None:
        self._min_nugget = min_nugget
        self._nugget, self._noncentrality = nugget, noncentrality
        self._links = CovarianceSpace(_fix_first_variance(link), 0.0, scales, axes)
        self.parameters = copula_parameters(link, nugget, noncentrality, axes)
        self._n_link = len(self._links.parameters)
        self._extra = self.parameters[self._n_link :]
        self.anisotropic = self._links.anisotropic
        self.n_descents = max(self._links.n_descents, 2)

    def kernel(self, position: Array) -> CopulaKernel:
        link = self._links.kernel(position[: self._n_link]).model
        extra = dict(zip(self._extra, position[self._n_link :], strict=True))
        nugget, noncentrality = self._nugget, self._noncentrality
        if nugget is None:
            nugget = math.exp(extra[NUGGET])
        if noncentrality is None:
            noncentrality = math.sqrt(1 / extra[NONCENTRALITY] - 1)
        return CopulaKernel(with_unit_sill(link), nugget, noncentrality)

    def bounds(self) -> tuple[Array, Array]:
        a_range = _to_coordinate(PRACTICALLY_GAUSSIAN), _to_coordinate(NEARLY_CENTRAL)
        log_nuggets = np.log(np.maximum(NUGGET_RANGE, self._min_nugget))
        limits = {NUGGET: log_nuggets, NONCENTRALITY: np.array(a_range)}
        extra = np.reshape([limits[parameter] for parameter in self._extra], (-1, 2))
        lower, upper = np.hstack([self._links.bounds(), extra.T])
        return lower, upper

    def starts(self, near: CopulaKernel | None = None) -> list[Array]:
        grid = list(itertools.product(*(_STARTS[p] for p in self._extra)))
        return [np.append(link, rest) for link in self._links.starts() for rest in grid]

    def restart(self, kernel: CopulaKernel) -> Array:
        shares = [part._given("variance") for part in kernel.model.structures]
        link = kernel.model._with_variances(np.divide(shares, shares[0] or 1).tolist())
        extra = {
            NUGGET: math.log(kernel.nugget or 1e-4),
            NONCENTRALITY: _to_coordinate(kernel.noncentrality),
        }
        position = self._links.restart(Kernel(link, 0.0))
        return np.append(position, [extra[parameter] for parameter in self._extra])

    def pull_back(self, point: Point) -> Point:
        """The likelihood's derivatives are in this space's coordinates already."""
        return point

    def escape(self, point: Point) -> Array | None:
        return self._links.escape(point)

    def limit_of(self, kernel: CopulaKernel) -> CopulaKernel | None:
        near = self._nugget is None and not self._min_nugget and kernel.nugget < 1e-3
        return replace(kernel, nugget=0.0) if near else None
