"""The empirical variogram and the model curve of each kind of estimator."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._inputs.columns import locate_columns
from .._inputs.trend import TREND_DEGREES
from .._typing import Array
from .._validation import silenced
from ..cokriging import CoKrigingRegressor
from ..covariance import Covariance
from ..kriging import KrigingRegressor
from ..variogram import Variogram
from ..variogram._empirical import lag_means
from ..variogram._lags import Lags
from ..variogram._pairs import Block, Pairs

_CURVE_POINTS = 200


@dataclass(frozen=True, eq=False)
class NestedModel:
    """A nugget plus a weighted sum of structures."""

    covariance: Covariance
    nugget: Any
    weights: Any = 1.0

    def curves(self, variogram: Variogram) -> tuple[Array, Array]:
        """Distances, and a curve at those for each direction of the variogram."""
        directions, edges = variogram.directions_, variogram.lag_edges_
        if directions is None and self.covariance._has_anisotropy:
            # Each lag has its own mix of directions, especially in a narrow region.
            points, lags = variogram._points, Lags(edges)
            pairs = Pairs(points, np.empty((0, len(points))), lags.reach)
            found = lag_means(pairs, lags, self._pair_semivariances, variogram._workers)
            curve = np.append(self.nugget, found.semivariance)
            return np.append(0, found.distance), curve[None]
        distances = np.linspace(0, edges[-1], _CURVE_POINTS)
        structures = self.covariance.structures
        azimuths = [None] if directions is None else np.unique(directions).tolist()
        curves = [
            self._sum([part.semivariance(distances, azimuth) for part in structures])
            for azimuth in azimuths
        ]
        return distances, np.array(curves)

    def _pair_semivariances(self, block: Block) -> tuple[Array, None]:
        axes, parts = range(block.pairs.points.shape[1]), []
        offsets = np.column_stack([block.offset(axis) for axis in axes])
        for part in self.covariance.structures:
            scaled = np.linalg.norm(part._standardise(offsets), axis=1)
            drop = part._bounded - part._correlation(scaled)
            parts.append(part._given("variance") * drop)
        return self._sum(parts), None

    def _sum(self, parts: list[Array]) -> Array:
        return self.nugget + np.broadcast_to(self.weights, len(parts)) @ np.array(parts)


class Comparison(NamedTuple):
    """An empirical variogram, the model to draw over it, and the y-axis label."""

    variogram: Variogram
    model: NestedModel | None
    label: str


def from_variogram(variogram: Variogram) -> Comparison:
    fitted, is_cross = variogram.covariance_, len(variogram._residuals) > 1
    model = None if fitted is None else NestedModel(fitted, variogram.nugget_)
    label = "Cross-semivariance" if is_cross else "Semivariance"
    return Comparison(variogram, model, label)


def from_kriging(regressor: KrigingRegressor, lags: dict[str, Any]) -> Comparison:
    predictor = regressor._result.predictor
    training, transform = predictor.training, predictor.mean_model.transform
    values = transform.forward(training.y) - training.inputs.baseline
    variogram = _empirical(regressor, lags, values)
    # Known measurement errors add to the empirical nugget, but are not in nugget_.
    nugget = regressor.nugget_ + training.noise.mean()
    label = "Semivariance"
    if not transform.is_identity:
        label += f" after {type(transform).__name__.lower()} transform"
    return Comparison(variogram, NestedModel(regressor.covariance_, nugget), label)


def from_cokriging(
    regressor: CoKrigingRegressor, lags: dict[str, Any], variables: Any
) -> Comparison:
    predictor, roles = regressor._result.predictor, regressor._roles
    names = ["y", *(roles.names[column] for column in roles.secondaries)]
    asked = np.ravel(np.array(0 if variables is None else variables, object)).tolist()
    if not 1 <= len(asked) <= 2:
        raise ValueError(f"variables must be one or two; got {variables!r}.")
    chosen = dict.fromkeys(
        locate_columns("variables", each, names, len(names))[0] for each in asked
    )
    transforms, (i, j) = predictor.mean_model.transforms, (min(chosen), max(chosen))
    columns = [transforms[v].forward(predictor.training.table[:, v]) for v in chosen]
    sills, nugget = regressor.sills_[:, i, j], regressor.nugget_[i, j]
    label = " and ".join(names[v] for v in chosen)
    label = f"Semivariance of {label}" if i == j else f"Cross-semivariance of {label}"
    if not all(transforms[v].is_identity for v in chosen):
        label += ",\ntransformed"
    curve = NestedModel(regressor.covariance_, nugget, sills)
    return Comparison(_empirical(regressor, lags, *columns), curve, label)


def _empirical(regressor: Any, lags: dict[str, Any], *columns: Array) -> Variogram:
    inputs = regressor._result.predictor.training.inputs
    settings = regressor._result.settings
    if isinstance(regressor, CoKrigingRegressor):
        settings = settings.shared
    trends = {degree: name for name, degree in TREND_DEGREES.items()}
    variogram = Variogram(
        covariance=None,
        trend=trends[settings.degree or 0],
        coords=range(inputs.coordinates.shape[1]),
        metric=regressor._roles.metric,
        n_jobs=regressor.n_jobs,
        **{"n_lags": settings.n_lags, "max_lag": settings.max_lag} | lags,
    )
    rows = ~np.isnan(columns[0])
    table = np.hstack([inputs.coordinates, inputs.covariates])[rows]
    with silenced():  # The regressor has already warned about these data.
        return variogram.fit(table, *(column[rows] for column in columns))
