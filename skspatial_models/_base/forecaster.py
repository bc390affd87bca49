"""The predictive interface of a regressor that can forecast with a `horizon`."""

from __future__ import annotations

import copy
from typing import Any, ClassVar

from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._distributions.predictive import PredictiveDistribution
from .._inputs.columns import Inputs
from .._inputs.times import ZONED, check_duration
from .._typing import Array
from .._validation import no_effect
from .regressor import ResultT, SpatialRegressor


class Forecaster(SpatialRegressor[ResultT]):
    """Its predictor's `distribution` takes the horizon as a last argument."""

    __metadata_request__predict: ClassVar = {"return_std": True, "horizon": True}
    _horizon: float | None = None

    def predict(
        self, X: ArrayLike, return_std: bool = False, *, horizon: Any = None
    ) -> Array | tuple[Array, Array]:
        """Predict an observation at each row.

        Parameters
        ----------
        X : array-like of shape (n_targets, n_features)
            The targets, with the columns given to `fit`.
        return_std : bool, default=False
            Whether to return the standard deviation too.
        horizon : float or duration, optional
            Use only observations at least this long before each target. After
            `condition` on a whole record, that is a rolling forecast, with the mean and
            the station effects as they were estimated.

        Returns
        -------
        mean : ndarray of shape (n_targets,)
            In the units of `y`: the true mean, not the back-transformed one.
        std : ndarray of shape (n_targets,)
            Only with ``return_std=True``.
        """
        return SpatialRegressor.predict(self._ahead(horizon), X, return_std)

    def predict_quantiles(
        self, X: ArrayLike, quantiles: ArrayLike, *, horizon: Any = None
    ) -> Array:
        """Predict quantiles of an observation at each row.

        Parameters
        ----------
        X : array-like of shape (n_targets, n_features)
        quantiles : float or array-like of shape (n_quantiles,)
            Levels strictly between 0 and 1.
        horizon : float or duration, optional
            As in `predict`.

        Returns
        -------
        values : ndarray of shape (n_targets, n_quantiles)
        """
        return SpatialRegressor.predict_quantiles(self._ahead(horizon), X, quantiles)

    def predict_interval(
        self, X: ArrayLike, coverage: float = 0.95, *, horizon: Any = None
    ) -> Array:
        """Predict an interval with equal tails at each row.

        Parameters
        ----------
        X : array-like of shape (n_targets, n_features)
        coverage : float, default=0.95
            The probability that the interval holds the observation.
        horizon : float or duration, optional
            As in `predict`.

        Returns
        -------
        bounds : ndarray of shape (n_targets, 2)
        """
        return SpatialRegressor.predict_interval(self._ahead(horizon), X, coverage)

    def predict_exceedance(
        self, X: ArrayLike, threshold: ArrayLike, *, horizon: Any = None
    ) -> Array:
        """Predict the probability of lying above a threshold at each row.

        Parameters
        ----------
        X : array-like of shape (n_targets, n_features)
        threshold : float or array-like of shape (n_targets,)
            In the units of `y`.
        horizon : float or duration, optional
            As in `predict`.

        Returns
        -------
        probability : ndarray of shape (n_targets,)
        """
        return SpatialRegressor.predict_exceedance(self._ahead(horizon), X, threshold)

    def _ahead(self, horizon: Any) -> Forecaster:
        """A shallow copy that predicts from rows at least `horizon` before a target."""
        if horizon is None:
            return self
        check_is_fitted(self)
        if self._roles.time is None:
            raise no_effect("horizon", "on data without a time")
        view = copy.copy(self)
        view._horizon = check_duration("horizon", horizon, at_least=0)
        is_daily = self._roles.clock == ZONED and vars(self._inner)["time_step_"] > 0.9
        if is_daily and view._horizon >= 1:  # A local day may have 23 hours.
            view._horizon -= 1 / 24
        return view

    def _distribution(
        self, targets: Inputs, mean_only: bool = False
    ) -> PredictiveDistribution:
        predictor: Any = self._predictor
        return predictor.distribution(targets, self._workers, mean_only, self._horizon)
