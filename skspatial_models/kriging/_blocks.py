"""Block kriging: Gauss-Legendre quadrature over blocks centred on the targets."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._base.regressor import ResultT, SpatialRegressor
from .._gaussian.local_kriging import LocalPosterior
from .._gaussian.posterior import Posterior
from .._inputs.columns import ColumnRoles, Inputs
from .._numerics.geometry import Geometry
from .._numerics.sites import spacing
from .._typing import Array
from .._validation import check_number, warn
from ..exceptions import ApproximationWarning

# Each panel has two Gauss nodes along each axis.
_MIN_PANELS = {1: 16, 2: 4, 3: 3}
_MAX_NODES = 2500


@dataclass(frozen=True, eq=False)
class Blocks:
    """Equally weighted nodes, as offsets in the user's coordinates."""

    offsets: Array
    geometry: Geometry

    @classmethod
    def of_size(
        cls, block_size: Any, roles: ColumnRoles, posterior: Posterior
    ) -> Blocks:
        """Nodes close enough to resolve both the covariance and the spacing of data."""
        kernel, points = posterior.kernel, posterior.data.points
        n_coords, given = len(roles.coords), np.ravel(block_size).tolist()
        sides = [check_number("block_size", side, above=0) for side in given]
        if len(sides) not in (1, n_coords):
            raise ValueError(
                f"block_size needs one side, or one for each of the {n_coords} "
                f"coordinates; got {block_size!r}."
            )
        lengths = np.broadcast_to(sides, n_coords)
        axes = np.eye(n_coords, points.shape[1])
        edges = axes * lengths[:, None] * roles.geometry.unit
        standardise = kernel.leading._standardise
        resolution = min(1.0, spacing(standardise(points), rank=4) or 1.0)
        spans = np.linalg.norm(standardise(edges), axis=1) / resolution
        _warn_if_wider(posterior, float(np.linalg.norm(edges)) / 2)
        panels = _panel_counts(1.5 * spans * any(kernel.partial_sills))
        nodes = [s * _gauss_nodes(n) for s, n in zip(lengths, panels, strict=True)]
        return cls(np.array(list(itertools.product(*nodes))), roles.geometry)

    def __len__(self) -> int:
        return len(self.offsets)

    def around(self, centres: Inputs) -> tuple[Inputs, Array]:
        """The nodes of each block, with its centre's covariates, and their weights."""
        coordinates = centres.coordinates[:, None] + self.offsets
        nodes = centres[np.repeat(np.arange(len(centres))[:, None], len(self), axis=1)]
        weights = self.geometry.area_element(coordinates)
        points = self.geometry.embed(coordinates)
        nodes = replace(nodes, coordinates=coordinates, points=points)
        return nodes, weights / weights.sum(axis=1, keepdims=True)


def _warn_if_wider(posterior: Posterior, radius: float) -> None:
    """A neighbourhood that the user set stays around the centre of a block."""
    if not (isinstance(posterior, LocalPosterior) and posterior.is_moving):
        return
    points = posterior.data.points
    reach = spacing(points, rank=min(posterior.n_neighbors, len(points) - 1))
    if radius > 2 * min(reach or math.inf, posterior.max_distance or math.inf):
        warn(
            "The blocks are much wider than the neighbourhood, so only the rows near "
            "their centres count. Leave out n_neighbors and max_distance, or average "
            "smaller blocks.",
            ApproximationWarning,
        )


def _panel_counts(wanted: Array) -> list[int]:
    fewest, coarsening = _MIN_PANELS[len(wanted)], 1.0
    while True:
        counts = [max(fewest, math.ceil(n / coarsening)) for n in wanted]
        if math.prod(2 * count for count in counts) <= _MAX_NODES:
            break
        coarsening *= 1.05
    if coarsening > 2:
        warn(
            f"block_size is too large for {_MAX_NODES:,} nodes to resolve the "
            "covariance at short range, so the deviation is somewhat overstated.",
            ApproximationWarning,
        )
    return counts


def _gauss_nodes(n_panels: int) -> Array:
    """The nodes of the composite two-point Gauss rule on [-1/2, 1/2]."""
    centres = np.arange(n_panels)[:, None] + 0.5
    return (centres + np.array([-0.5, 0.5]) / math.sqrt(3)).ravel() / n_panels - 0.5


class BlockRegressor(SpatialRegressor[ResultT]):
    """A regressor whose predictor has a `posterior` and `block_moments`."""

    # Under metadata routing, weights are for a scorer unless they are requested.
    __metadata_request__fit: ClassVar = {"noise_variance": True, "sample_weight": False}
    _kriges_trend = True

    def predict(
        self,
        X: ArrayLike,
        return_std: bool = False,
        *,
        block_size: ArrayLike | None = None,
    ) -> Array | tuple[Array, Array]:
        """Predict a new observation at each row, or the mean of a block around it.

        Parameters
        ----------
        X : array-like of shape (n_targets, n_features)
            The targets, with the columns given to `fit`.
        return_std : bool, default=False
            Whether to return the standard deviation too.
        block_size : float or sequence of float, optional
            The side of a block centred on each row, or one side for each coordinate,
            in the units of those columns. In co-kriging, the row's secondary values are
            those of one sample at the centre.

        Returns
        -------
        mean : ndarray of shape (n_targets,)
            In the units of `y`: the true mean, not the back-transformed one.
        std : ndarray of shape (n_targets,)
            Only with ``return_std=True``. It includes the uncertainty of the trend
            and, except for blocks, the nugget.
        """
        if block_size is None:
            return super().predict(X, return_std)
        targets, predictor = self._targets(X), self._result.predictor
        predictor = self._with_levels(predictor)
        blocks = Blocks.of_size(block_size, self._roles, predictor.posterior)
        mean, std = predictor.block_moments(targets, blocks, self._workers)
        return (mean, std) if return_std else mean
