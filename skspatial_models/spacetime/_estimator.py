"""The `HalfSpectralGP` estimator."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from .._base.diagnostics import warn_of_jitter
from .._base.forecaster import Forecaster
from .._base.summary import Line
from .._inputs.columns import ColumnRoles, learn_roles_with_time
from .._inputs.frames import as_table
from .._inputs.screening import screen
from .._inputs.tables import read_table
from .._inputs.times import check_same_clock, with_days
from .._inputs.training_data import FitData
from .._numerics.blas import blas_threads_for
from .._numerics.parallel import Workers
from .._typing import Array, Columns
from ._base import HalfSpectralModel
from ._fit import Fitter, SpaceTimeFit, condition_on
from ._network import Record, warn_of_repeats
from ._settings import DEFAULT_HARMONICS, Settings, as_model
from ._summary import summary_lines


class HalfSpectralGP(Forecaster[SpaceTimeFit]):
    """A Gaussian process in space and time, for networks of stations.

    The model is ``g(y) = mean + season + station effect + field``, where g is the
    `transform`. `X` has one row for each observation; any may be missing, and times may
    be irregular. Dates and durations are counted in days. Parameters that you give are
    fixed, and the rest are estimated.

    Parameters
    ----------
    model : str or HalfSpectralModel, default="auto"
        A model from `skspatial_models.spacetime`, or one of the names
        ``"separable_exponential"``, ``"separable_gaussian"``, ``"gneiting"``,
        ``"horrell_stein"`` and ``"matern_time"``. ``"auto"`` is Gneiting's, with what
        real networks need as far as the data show it: white noise, a slow component,
        undeclared cycles, and station levels and seasons that are kriged to new sites.
    method : {"auto", "whittle", "ml", "composite", "wls"}, default="auto"
        Whittle's likelihood, the Gaussian one, the composite likelihood of near pairs,
        or weighted least squares on the variogram. ``"auto"`` is ``"whittle"`` for
        long, regular and mostly complete records, and otherwise ``"ml"``.
    asymmetric : bool, "bounded" or "advection", default=False
        Whether to fit a delay with which patterns travel, and under which phase. True
        is ``"bounded"``.
    time : int or str, optional
        The time column; by default the first after the coordinates.
    seasonal_period : float, duration or sequence of them, optional
        The length of each cycle in the mean, such as 365.25. If left out,
        ``model="auto"`` looks for cycles; ``()`` says that there are none.
    season : {"harmonics", "smooth"}, default="harmonics"
        Sines and cosines, or a periodic smoothing spline of about the same resolution.
    n_harmonics : int, default=3
        The number of harmonics of each period.
    station_effects : "auto" or bool, default="auto"
        Whether each station has a level of its own. ``"auto"`` is True if most rows
        belong to stations with at least 10.
    white_noise : "auto" or bool, default="auto"
        Whether each reading has an independent error. ``"auto"`` decides by BIC under
        ``model="auto"``, and is otherwise False.
    slow_component : "auto" or bool, default="auto"
        Whether to add a separable exponential field that lasts at least four time
        steps. ``"auto"`` is as for `white_noise`.
    nugget : float, optional
        The variance of each station's independent process, relative to the field's.
    n_neighbors : "auto", int or None, default="auto"
        Predict from a window of up to this many rows. None uses all rows, as ``"auto"``
        does up to 2,000; beyond that it uses 80.
    n_lags : int, optional
        The number of distance classes under ``"wls"``; 10 if left out.
    max_lag, max_time_lag : float, optional
        How far apart pairs may be. For ``"wls"`` the defaults are half the diagonal of
        the stations and five time steps; for ``"composite"`` on over 200 rows, a fifth
        and two.
    coords : sequence of int or str, optional
        One to three coordinate columns; by default the first two besides the time, or
        one if `X` has only two columns. The rest are covariates.
    screen : "auto" or False, default="auto"
        Whether to keep gross values, and remote sites and times, from the estimate,
        with a warning. False takes every row as it is.
    transform, transform_offset, metric, n_jobs, verbose
        As in `KrigingRegressor`.

    Attributes
    ----------
    model_ : HalfSpectralModel
        With all its parameters set, on the scale of the transform.
    nugget_ : float
    white_noise_ : float
        Its variance, on the scale of the transform; 0 without it.
    slow_model_ : SeparableExponential or None
    seasonal_period_ : float, tuple of float or None
        As given or detected; in days, for dates.
    method_ : str
        The method used, with ``"auto"`` resolved.
    time_step_ : float
        The step of a regular record, or the typical one of another.
    trend_coef_ : ndarray
        The common mean, then the coefficients of the covariates.
    seasonal_coef_ : ndarray of shape (n_periods, n_terms, 2)
        Coefficients of cos and sin(2πkt / period), for k from 1. Dates count from 1970.
    stations_ : ndarray of shape (n_stations, n_coords)
    station_effects_ : ndarray of shape (n_stations,)
    station_effect_variance_ : float
        What the unknown level adds to the variance at a site far from all stations.
    transform_power_, transform_offset_, jitter_
        As in `KrigingRegressor`.
    log_likelihood_, aic_ : float
        In the units of `y`, given the fitted mean. Under ``"composite"`` and ``"wls"``,
        those of ``"auto"`` at their estimate. Compare them only under one method.
    converged_, n_iter_, n_features_in_, feature_names_in_
        As in `KrigingRegressor`.

    Examples
    --------
    >>> from skspatial_models import HalfSpectralGP
    >>> from skspatial_models.datasets import load_irish_wind
    >>> X, y = load_irish_wind(return_X_y=True)  # longitude, latitude, day; knots
    >>> past = X[:, 2] < 0  # before 1970
    >>> model = HalfSpectralGP(
    ...     seasonal_period=365.25, transform="sqrt", metric="geographic"
    ... )
    >>> model = model.fit(X[past], y[past]).condition(X, y)
    >>> dublin = [[-6.25, 53.43333, 100]]
    >>> model.predict_interval(dublin, horizon=1).round()
    array([[ 2., 17.]])
    """

    _model_argument = "model"

    def __init__(
        self,
        model: str | HalfSpectralModel = "auto",
        method: str = "auto",
        asymmetric: bool | str = False,
        time: int | str | None = None,
        seasonal_period: float | Sequence[float] | None = None,
        *,
        season: str = "harmonics",
        n_harmonics: int = DEFAULT_HARMONICS,
        station_effects: bool | str = "auto",
        white_noise: bool | str = "auto",
        slow_component: bool | str = "auto",
        nugget: float | None = None,
        n_neighbors: int | str | None = "auto",
        n_lags: int | None = None,
        max_lag: float | None = None,
        max_time_lag: float | None = None,
        transform: str | None = None,
        transform_offset: float | str = 0.0,
        coords: Columns = None,
        metric: str = "euclidean",
        screen: str | bool = "auto",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.model = model
        self.method = method
        self.asymmetric = asymmetric
        self.time = time
        self.seasonal_period = seasonal_period
        self.season = season
        self.n_harmonics = n_harmonics
        self.station_effects = station_effects
        self.white_noise = white_noise
        self.slow_component = slow_component
        self.nugget = nugget
        self.n_neighbors = n_neighbors
        self.n_lags = n_lags
        self.max_lag = max_lag
        self.max_time_lag = max_time_lag
        self.transform = transform
        self.transform_offset = transform_offset
        self.coords = coords
        self.metric = metric
        self.screen = screen
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: ArrayLike, y: ArrayLike) -> HalfSpectralGP:
        """Estimate the free parameters, and condition on the observations.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Coordinates, a time, and any covariates.
        y : array-like of shape (n_samples,)
            The values.

        Returns
        -------
        self : HalfSpectralGP
        """
        with self._fitting() as workers:
            data = self._read_training_data(X, y)
            settings = Settings.read(dict(vars(self)))
            transform = self._make_transform(data)
            data = self._screen(data, transform, settings.screening)
            record = Record.read(data.without_outliers)
            warn_of_repeats(record.training)
            fitter = Fitter(record, transform, settings, workers)
            with blas_threads_for(fitter.plan.largest_matrix):
                anomalies = fitter.fit_mean()
                pilot = fitter.fit_pilot(anomalies)
                predictor = fitter.fit_station_effects(pilot.kernel)
                estimate = fitter.refit(pilot, predictor.residuals)
            result = fitter.result(predictor, estimate)
            warn_of_jitter(result.predictor.jitter)
            if data.has_outliers:
                result = condition_on(data, result, workers)
            return self._store(replace(result, screening=data.screening))

    def _condition(self, data: FitData, workers: Workers) -> SpaceTimeFit:
        old = self._result
        data = screen(data, old.predictor.transform, old.screening, to_estimate=False)
        result = condition_on(data, old, workers)
        warn_of_repeats(result.predictor.training)
        warn_of_jitter(result.predictor.jitter)
        return replace(result, screening=data.screening)

    def _summary_lines(self) -> Iterable[Line]:
        return summary_lines(self._result)

    def _publish(self, result: SpaceTimeFit) -> None:
        super()._publish(result)
        predictor, origin = result.predictor, result.roles.geometry.origin
        self.model_, self.nugget_ = result.model, result.model.nugget
        self.white_noise_ = predictor.kernel.white_noise
        self.slow_model_ = predictor.kernel.slow
        self.seasonal_period_ = predictor.mean.season.period
        self.method_, self.aic_ = result.method, result.aic
        self.time_step_ = predictor.network.clock.step
        self.trend_coef_, self.seasonal_coef_ = predictor.mean.user_coef(origin)
        self.stations_ = predictor.sites
        self.station_effects_ = predictor.effects.levels.copy()
        self.station_effect_variance_ = predictor.effects.spread

    def _learn_roles(self, X: Any) -> tuple[ColumnRoles, Array]:
        as_floats = partial(read_table, self, reset=True, allow_nan=True)
        return learn_roles_with_time(X, self.coords, self.time, self.metric, as_floats)

    def _read_table(self, X: Any) -> Array:
        X, clocks = with_days(as_table(X))
        table, roles = super()._read_table(X), self._roles
        if list(clocks) != [roles.time] * roles.has_dates:
            kind = "dates or durations" if roles.has_dates else "numbers"
            raise ValueError(f"The time column held {kind} at fit, and must here too.")
        for clock in clocks.values():
            check_same_clock(roles.clock, clock)
        return table

    def _changed_model(self, changes: dict[str, Any]) -> HalfSpectralModel:
        return as_model(self.model).replace(**changes)
