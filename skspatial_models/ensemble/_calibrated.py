"""The `LocallyCalibratedRegressor` estimator."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.metrics import r2_score
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from .._base.forecaster import Forecaster
from .._base.regressor import SpatialRegressor
from .._base.summary import Line
from .._inputs.columns import Inputs
from .._inputs.holdouts import Holdout
from .._inputs.screening import is_screened
from .._inputs.tables import indexable, read_measured, read_numbers
from .._inputs.training_data import read_noise_table
from .._numerics.parallel import Workers
from .._validation import check_count, no_effect
from ..kriging import KrigingRegressor
from ._calibrated_fit import (
    HeldOutPredictions,
    condition_calibration,
    fit_calibration,
    summary_lines,
)
from ._wrapped import Rows


class LocallyCalibratedRegressor(Forecaster[Any]):
    """A spatial regressor's mean, with a spread that fits each place.

    A stationary model gives a smelter and a forest the same deviation. This one
    multiplies the regressor's by a factor that follows the size of its errors nearby,
    the distance from the data and the predicted level, and takes the shape of the
    distribution from the errors too. Both are learnt from rows held out singly and in
    holes of many sizes. Where the errors show no pattern, little changes. The mean
    differs from the regressor's only where `y` has a lower bound, such as zero.

    Parameters
    ----------
    estimator : regressor, optional
        A `KrigingRegressor`, `CoKrigingRegressor`, `ChiSquareCopulaRegressor`,
        `SARPredictor` or `HalfSpectralGP`; by default ``KrigingRegressor()``. It sets
        `coords` and `metric`. Its arguments are ``estimator__metric`` and so on.
    n_neighbors : "auto" or int, default="auto"
        The number of nearest sites whose errors are averaged. ``"auto"`` blends
        weighted averages of 3, 10 and 32.
    screen : "auto" or False, default="auto"
        False turns off the screening of rows in `estimator`.
    n_jobs : int, optional
        The number of joblib workers; by default that of `estimator`. Results do not
        depend on it.
    verbose : int, default=0
        Whether to show progress bars, if tqdm is installed.

    Attributes
    ----------
    estimator_ : regressor
        A fitted copy of `estimator`.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if `X` has column names.

    See Also
    --------
    SpatialEnsembleRegressor : Improves the mean as well.

    Examples
    --------
    >>> from skspatial_models import LocallyCalibratedRegressor
    >>> from skspatial_models.datasets import load_meuse
    >>> X, y = load_meuse(return_X_y=True)
    >>> model = LocallyCalibratedRegressor().fit(X, y)
    >>> _, std = model.predict([[180_100, 332_200], [180_200, 331_400]], True)
    >>> bool(std[0] > 2 * std[1])  # The river bank varies more than the plain.
    True
    """

    __metadata_request__fit: ClassVar = {"noise_variance": True}
    _is_wrapper = True

    def __init__(
        self,
        estimator: SpatialRegressor | None = None,
        *,
        n_neighbors: int | str = "auto",
        screen: str | bool = "auto",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.n_neighbors = n_neighbors
        self.screen = screen
        self.n_jobs = n_jobs
        self.verbose = verbose

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Get the constructor's arguments.

        Parameters
        ----------
        deep : bool, default=True
            Whether to add those of `estimator`, even if it is the default one.

        Returns
        -------
        params : dict
        """
        params = super().get_params(deep)
        if deep and self.estimator is None:
            inner = self._template.get_params()
            params |= {f"estimator__{name}": value for name, value in inner.items()}
        return params

    def set_params(self, **params: Any) -> LocallyCalibratedRegressor:
        """Set the constructor's arguments.

        Parameters
        ----------
        **params : dict
            New values. A nested one, such as ``estimator__metric``, changes the
            default estimator if none was given.

        Returns
        -------
        self : estimator
        """
        nested = any(name.startswith("estimator__") for name in params)
        if nested and params.get("estimator", self.estimator) is None:
            own = {k: params.get(k, vars(self)[k]) for k in ("n_jobs", "verbose")}
            params["estimator"] = KrigingRegressor(**own)
        return super().set_params(**params)

    @property
    def _template(self) -> Any:
        if self.estimator is None:
            return KrigingRegressor(n_jobs=self.n_jobs, verbose=self.verbose)
        return self.estimator

    @property
    def _workers(self) -> Workers:
        inner = getattr(self.estimator, "n_jobs", None)
        return Workers(inner if self.n_jobs is None else self.n_jobs, self.verbose)

    def fit(
        self, X: ArrayLike, y: ArrayLike, noise_variance: ArrayLike | None = None
    ) -> LocallyCalibratedRegressor:
        """Fit the estimator, and calibrate it on its held-out errors.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            As for `estimator`.
        y : array-like of shape (n_samples,)
            The values.
        noise_variance : float or array-like of shape (n_samples,), optional
            Known error variances, for a `KrigingRegressor`.

        Returns
        -------
        self : LocallyCalibratedRegressor
        """
        with self._all_or_nothing():
            template = self._template
            self._check_arguments(template)
            regressor = clone(template)
            if not is_screened(self.screen):
                regressor.set_params(screen=False)
            regressor.fit(X, y, **_noise_argument(template, noise_variance))
            self._calibrate(regressor, _read_rows(regressor, X, y, noise_variance))
        return self

    def _check_arguments(self, template: Any) -> None:
        if not isinstance(template, SpatialRegressor) or template._is_wrapper:
            raise TypeError(
                "estimator must be a KrigingRegressor, CoKrigingRegressor, "
                "ChiSquareCopulaRegressor, SARPredictor or HalfSpectralGP; got "
                f"{type(template).__name__}. In a pipeline, wrap the last step."
            )
        if not (isinstance(self.n_neighbors, str) and self.n_neighbors == "auto"):
            check_count("n_neighbors", self.n_neighbors)

    def _calibrate(
        self,
        regressor: SpatialRegressor,
        rows: Rows,
        rounds: list[Holdout] | None = None,
    ) -> HeldOutPredictions:
        """For a regressor fitted to `rows`. An ensemble shares its `rounds`."""
        count = None if isinstance(self.n_neighbors, str) else int(self.n_neighbors)
        self._result, held_out = fit_calibration(
            regressor, rows, count, self._workers, rounds
        )
        self._adopt(regressor)
        return held_out

    def condition(
        self, X: ArrayLike, y: ArrayLike, **fit_params: Any
    ) -> LocallyCalibratedRegressor:
        """Make a fitted estimator with these parameters and other observations.

        The law of the errors is kept, and the local errors are those of the new rows.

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
        estimator : LocallyCalibratedRegressor
            A new object; this one is unchanged.
        """
        regressor, new = self._inner.condition(X, y, **fit_params), copy.copy(self)
        rows = _read_rows(regressor, X, y, fit_params.get("noise_variance"))
        new._result = condition_calibration(
            self._result, regressor, rows, self._workers
        )
        new._adopt(regressor)
        return new

    def _adopt(self, regressor: SpatialRegressor) -> None:
        self.estimator_, self._roles = regressor, regressor._roles
        self.n_features_in_ = regressor.n_features_in_

    @property
    def feature_names_in_(self) -> Any:
        """Those of `estimator_`, if it has any."""
        return self.estimator_.feature_names_in_

    @property
    def _inner(self) -> SpatialRegressor:
        check_is_fitted(self)
        return self.estimator_

    def _targets(self, X: ArrayLike) -> Inputs:
        return self._inner._targets(X)

    def _summary_lines(self) -> Iterable[Line]:
        return summary_lines(self._result)

    def score(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> float:
        """Compute R² over the rows that have `y`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)
        sample_weight : array-like of shape (n_samples,), optional

        Returns
        -------
        score : float
        """
        check_is_fitted(self)
        if self._result.predictor.calibrator.margin.lowest > -np.inf:
            mean = np.asarray(self.predict(X))
            rows, values, weights = read_measured(y, len(mean), sample_weight)
            if len(values) > 1:
                return float(r2_score(values, mean[rows], sample_weight=weights))
        return self._inner.score(X, y, sample_weight)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        if isinstance(self.estimator, SpatialRegressor):
            inner = get_tags(self.estimator)
            tags.input_tags = inner.input_tags
            tags.regressor_tags = inner.regressor_tags
        return tags


def _noise_argument(regressor: SpatialRegressor, noise: Any) -> dict[str, Any]:
    if noise is None:
        return {}
    if "noise_variance" not in inspect.signature(regressor.fit).parameters:
        raise no_effect("noise_variance", f"on {type(regressor).__name__}")
    return {"noise_variance": noise}


def _read_rows(regressor: SpatialRegressor, X: Any, y: Any, noise: Any) -> Rows:
    """Arguments that the regressor's own `fit` has checked."""
    X = indexable(X)
    if getattr(y, "ndim", None) != 1:  # A column has had its warning.
        y = np.asarray(indexable(y)).ravel()
    values = regressor._read_y(y, len(X))
    if np.ndim(noise) == 2 and np.shape(noise)[1] > 1:
        noise = read_numbers(noise, allow_nan=True)
    elif noise is not None:
        noise = read_noise_table(noise, values[:, None])[:, 0]
    return Rows(X, values, noise)
