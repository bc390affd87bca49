"""The predictive interface of every regressor."""

from __future__ import annotations

import copy
from abc import ABCMeta, abstractmethod
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.utils.validation import check_is_fitted

from .._distributions.predictive import PredictiveDistribution
from .._inputs.columns import Inputs
from .._typing import Array, Seed
from .._validation import as_generator, check_count, check_number
from .estimator import HiddenArgument, SpatialEstimator

_Regressor = TypeVar("_Regressor", bound="SpatialRegressor")


def read_levels(quantiles: ArrayLike) -> Array:
    levels = np.atleast_1d(np.asarray(quantiles, dtype=np.float64))
    if levels.ndim > 1 or not np.all((levels > 0) & (levels < 1)):
        raise ValueError(
            f"quantiles must be levels strictly between 0 and 1; got {quantiles!r}."
        )
    return levels


class SpatialRegressor(RegressorMixin, SpatialEstimator, metaclass=ABCMeta):
    """A method supplies the hooks and inherits every way of predicting."""

    # Lets return_std through a pipeline with metadata routing on, as it is when off.
    __metadata_request__predict: ClassVar = {"return_std": True}

    transform = HiddenArgument()

    @abstractmethod
    def _law(self, targets: Inputs, mean_only: bool = False) -> PredictiveDistribution:
        """The law at each target. With `mean_only`, its spread may be skipped."""

    @abstractmethod
    def _leave_one_out_law(self) -> PredictiveDistribution:
        """The law of each training row given the others."""

    @abstractmethod
    def _draw(self, targets: Inputs, n_draws: int, rng: np.random.Generator) -> Array:
        """Joint conditional draws, one column for each."""

    @abstractmethod
    def _observe(self, inputs: Inputs, y: ArrayLike, **fit_params: Any) -> None:
        """Replace the observations, rebinding fitted state and never mutating it."""

    @abstractmethod
    def _training_sites(self) -> Array:
        """The coordinates of the observations, in any order, to frame a map."""

    @abstractmethod
    def _training_values(self) -> Array:
        """The `y` of the observations, in the order of `loo_predict`."""

    def _targets(self, X: ArrayLike) -> Inputs:
        check_is_fitted(self)
        return self._read_inputs(X)

    def predict(
        self, X: ArrayLike, return_std: bool = False
    ) -> Array | tuple[Array, Array]:
        """Predict a new observation at each row, in the units of `y`.

        Parameters
        ----------
        X : array-like of shape (n_targets, n_features)
            The targets, with the columns given to `fit`.
        return_std : bool, default=False
            Whether to return the standard deviation too.

        Returns
        -------
        mean : ndarray of shape (n_targets,)
        std : ndarray of shape (n_targets,)
            Only with ``return_std=True``. It includes the nugget.
        """
        mean, std = self._law(self._targets(X), mean_only=not return_std).moments()
        return (mean, std) if return_std else mean

    def predict_quantiles(self, X: ArrayLike, quantiles: ArrayLike) -> Array:
        """Predict quantiles of a new observation at each row.

        Parameters
        ----------
        X : array-like of shape (n_targets, n_features)
            The targets.
        quantiles : float or array-like of shape (n_quantiles,)
            Levels strictly between 0 and 1.

        Returns
        -------
        values : ndarray of shape (n_targets, n_quantiles)
        """
        levels = read_levels(quantiles)
        return self._law(self._targets(X)).quantiles(levels)

    def predict_interval(self, X: ArrayLike, coverage: float = 0.95) -> Array:
        """Predict an interval with equal tails for a new observation at each row.

        Parameters
        ----------
        X : array-like of shape (n_targets, n_features)
            The targets.
        coverage : float, default=0.95
            The probability that the interval holds the observation.

        Returns
        -------
        bounds : ndarray of shape (n_targets, 2)
            Lower and upper bounds.
        """
        tail = (1 - check_number("coverage", coverage, above=0, below=1)) / 2
        return self.predict_quantiles(X, [tail, 1 - tail])

    def predict_exceedance(self, X: ArrayLike, threshold: ArrayLike) -> Array:
        """Predict the probability that a new observation lies above a threshold.

        Parameters
        ----------
        X : array-like of shape (n_targets, n_features)
            The targets.
        threshold : float or array-like of shape (n_targets,)
            In the units of `y`.

        Returns
        -------
        probability : ndarray of shape (n_targets,)
        """
        targets = self._targets(X)
        limits = np.asarray(threshold, dtype=np.float64)
        if limits.shape not in ((), (len(targets),)) or np.isnan(limits).any():
            raise ValueError(
                "threshold must be one number, or one for each row of X, and not NaN."
            )
        return self._law(targets).exceedance(np.broadcast_to(limits, len(targets)))

    def sample_y(
        self, X: ArrayLike, n_samples: int = 1, random_state: Seed = None
    ) -> Array:
        """Draw new observations at all rows jointly, given the training data.

        Parameters
        ----------
        X : array-like of shape (n_targets, n_features)
            The targets.
        n_samples : int, default=1
            The number of draws.
        random_state : int, RandomState, Generator or None, default=None
            Pass an integer for the same draws in every call.

        Returns
        -------
        draws : ndarray of shape (n_targets, n_samples)
        """
        n_draws = check_count("n_samples", n_samples)
        return self._draw(self._targets(X), n_draws, as_generator(random_state))

    def loo_predict(self, return_std: bool = False) -> Array | tuple[Array, Array]:
        """Predict each training row from all the others, with no refit.

        The parameters stay as fitted on all rows, so the errors are slightly
        smaller than those on new data.

        Parameters
        ----------
        return_std : bool, default=False
            Whether to return the standard deviation too.

        Returns
        -------
        mean : ndarray of shape (n_samples,)
        std : ndarray of shape (n_samples,)
            Only with ``return_std=True``.
        """
        check_is_fitted(self)
        mean, std = self._leave_one_out_law().moments()
        return (mean, std) if return_std else mean

    def condition(
        self: _Regressor, X: ArrayLike, y: ArrayLike, **fit_params: Any
    ) -> _Regressor:
        """Make a fitted estimator with these parameters and other observations.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Rows that replace the training rows.
        y : array-like of shape (n_samples,)
            Their values.
        **fit_params : dict
            Any further arguments of `fit`, for the new rows.

        Returns
        -------
        estimator : estimator
            A new object; this one is unchanged.
        """
        check_is_fitted(self)
        table = self._read_table(X)
        conditioned = copy.copy(self)
        conditioned._roles = self._roles.adapted_to(table)
        if self._passes_columns_on:
            fit_params["X"] = X
        conditioned._observe(conditioned._roles.parse(table), y, **fit_params)
        return conditioned
