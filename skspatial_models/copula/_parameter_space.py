"""The numbers of a chi-square field that a fit may vary."""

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

# The likelihood is level in a beyond this.
PRACTICALLY_GAUSSIAN = 3.0
# The likelihood is even in a, so the search stops short of where its slope vanishes.
NEARLY_CENTRAL = 1e-3
NUGGET_RANGE = (1e-9, 0.99)


def _flattened(noncentrality: float) -> float:
    return 1 / (1 + noncentrality**2)


_STARTS = {
    NUGGET: (math.log(0.02), math.log(0.3)),
    NONCENTRALITY: (_flattened(0.7), _flattened(2.0)),
}


def copula_parameters(
    link: Covariance, nugget: float | None, noncentrality: float | None
) -> tuple[Parameter, ...]:
    held = {NUGGET: nugget, NONCENTRALITY: noncentrality}
    own = [parameter for parameter, value in held.items() if value is None]
    return (*free_parameters(_anchored(link), 0.0), *own)


def _anchored(link: Covariance) -> Covariance:
    """Only the ratios of the variances count, so the first is held."""
    first = next(name for name in link.get_params() if name.endswith("variance"))
    return link if link.get_params()[first] is not None else link.replace(**{first: 1})


class CopulaSpace:
    """The link's own coordinates, then the log nugget and 1 / (1 + a²)."""

    scale_direction = None

    def __init__(
        self,
        link: Covariance,
        nugget: float | None,
        noncentrality: float | None,
        scales: DataScales,
        least_nugget: float = 0.0,
    ) -> None:
        self._least_nugget = least_nugget
        self._nugget, self._noncentrality = nugget, noncentrality
        self._links = CovarianceSpace(_anchored(link), 0.0, scales)
        self.parameters = copula_parameters(link, nugget, noncentrality)
        self._n_link = len(self._links.parameters)
        self._own = self.parameters[self._n_link :]
        self.anisotropic = self._links.anisotropic
        self.n_descents = max(self._links.n_descents, 2)

    def kernel(self, position: Array) -> CopulaKernel:
        link = self._links.kernel(position[: self._n_link]).model
        own = dict(zip(self._own, position[self._n_link :], strict=True))
        nugget, noncentrality = self._nugget, self._noncentrality
        if nugget is None:
            nugget = math.exp(own[NUGGET])
        if noncentrality is None:
            noncentrality = math.sqrt(1 / own[NONCENTRALITY] - 1)
        return CopulaKernel(with_unit_sill(link), nugget, noncentrality)

    def bounds(self) -> tuple[Array, Array]:
        limits = {
            NUGGET: np.log(np.maximum(NUGGET_RANGE, self._least_nugget)),
            NONCENTRALITY: np.array(
                [_flattened(PRACTICALLY_GAUSSIAN), _flattened(NEARLY_CENTRAL)]
            ),
        }
        own = np.reshape([limits[parameter] for parameter in self._own], (-1, 2))
        lower, upper = np.hstack([self._links.bounds(), own.T])
        return lower, upper

    def starts(self, near: CopulaKernel | None = None) -> list[Array]:
        own = list(itertools.product(*(_STARTS[p] for p in self._own)))
        return [np.append(link, rest) for link in self._links.starts() for rest in own]

    def restart(self, kernel: CopulaKernel) -> Array:
        shares = [part._given("variance") for part in kernel.model.structures]
        link = kernel.model._with_variances(np.divide(shares, shares[0] or 1).tolist())
        own = {
            NUGGET: math.log(kernel.nugget or 1e-4),
            NONCENTRALITY: _flattened(kernel.noncentrality),
        }
        position = self._links.restart(Kernel(link, 0.0))
        return np.append(position, [own[parameter] for parameter in self._own])

    def pull_back(self, point: Point) -> Point:
        """The likelihood's derivatives are in this space's coordinates already."""
        return point

    def escape(self, point: Point) -> Array | None:
        return self._links.escape(point)

    def limit_of(self, kernel: CopulaKernel) -> CopulaKernel | None:
        near = self._nugget is None and not self._least_nugget and kernel.nugget < 1e-3
        return replace(kernel, nugget=0.0) if near else None
