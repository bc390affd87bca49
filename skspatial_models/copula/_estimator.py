"""The `ChiSquareCopulaRegressor` estimator."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from .. import _validation as checks
from .._base.regressor import SpatialRegressor
from .._base.summary import Line
from .._inputs.screening import screen
from .._inputs.training_data import FitData
from .._numerics.parallel import Workers
from .._typing import Array, Columns, Seed
from ..covariance import Covariance
from ..kriging._fit import warn_of_estimate
from ._fit import CopulaFit, aic_penalty, bootstrap, choose_parameters, condition_on
from ._settings import Settings
from ._summary import summary_lines

# Beyond this, `summary` does not start the simulation behind the AIC.
_MOST_ROWS_FOR_AIC = 1000


class ChiSquareCopulaRegressor(SpatialRegressor[CopulaFit]):
    """Interpolation of skewed fields whose highs cluster more than their lows.

    The ranks of `y` are modelled as those of (Z + a)² for a Gaussian field Z, and its
    margin is the empirical one, so that without a trend no prediction leaves the range
    of the data. Parameters that you give are fixed, and the rest are estimated.

    Parameters
    ----------
    covariance : str or Covariance, default="exponential"
        The link: the correlation function of Z. Any bounded model from
        `skspatial_models.covariance` will do, with its variance left out or 1.
        ``"auto"`` chooses the Matérn link, nugget and noncentrality that best predict
        held-out rows, and may make covariates further axes of the link.
    noncentrality : float, optional
        The parameter a. The tails differ most at 0, and ``numpy.inf`` is the Gaussian
        copula.
    nugget : float, optional
        The share of the variance of Z that is spatially uncorrelated. Under a link
        smoother than the exponential, its estimate is at least 1 / n_samples.
    pair_fraction : float, default=0.1
        The likelihood runs over this closest fraction of all pairs of sites. Past
        200,000 pairs, each site keeps only some of its partners.
    predictor : {"joint", "pairwise"}, default="joint"
        Condition on the neighbours together, or average the distributions given one
        neighbour at a time. The latter is the published predictor, and oversmooths.
    n_neighbors : "auto", int or None, default="auto"
        Predict from this many nearest rows; None is all. ``"auto"`` is 16, or 32 for
        the Gaussian copula, and on dense lines or clusters takes the most informative
        rows instead of the nearest. The pairwise predictor uses only the nearest within
        the effective range, by default up to 256.
    trend : {"constant", "linear", "quadratic"}, default="constant"
        A polynomial of the coordinates. Other columns of `X` add linear terms. It is
        removed before the values are ranked: by least squares, generalised as in
        kriging past three covariates; or if some values are censored, by Gehan's rank
        regression.
    tail : {"upper", "lower"}, default="upper"
        The tail that is the more dependent.
    transform, transform_offset, coords, metric, screen, n_jobs, verbose
        As in `KrigingRegressor`. The trend is removed and the margin interpolated on
        the scale of the transform. With a trend, ``"log"`` or ``"sqrt"`` keeps
        predictions above ``-transform_offset``.
    anisotropy : "auto" or bool, default="auto"
        Whether to fit an angle and a ratio, or in three dimensions a scale for each
        axis. ``"auto"`` tries that only under ``covariance="auto"``.
    detection_limit : "auto", float or None, default="auto"
        Values of `y` at or below it are censored: known only to be no higher.
        Predictions then have a probability of being exactly the limit, and are never
        below it. ``"auto"`` takes the lowest value if more rows share it than rounding
        explains, as with zeros. None censors nothing.

    Attributes
    ----------
    noncentrality_ : float
        An estimate of 3 or more would be noise, and is reported as ``numpy.inf``.
    practically_gaussian_ : bool
        Whether `noncentrality_` is 3 or more, or is an estimate that gains under 1 in
        log-likelihood over the Gaussian copula. False is no test: compare `aic_`.
    covariance_ : Covariance
        The fitted link, with a sill of 1. Two samples of Z have the correlation
        ``(1 - nugget_) * covariance_.covariance(distance)``, at equal covariates.
    covariate_scales_ : ndarray
        For each covariate, the link's length scale along its ranks, which span 1.
        It is infinite unless ``covariance="auto"`` made the covariate an axis.
    nugget_ : float
    effective_range_ : float
        The distance at which Kendall's tau falls to 0.2, along the major axis.
    trend_coef_, transform_power_, transform_offset_, jitter_
        As in `KrigingRegressor`.
    detection_limit_ : float or None
    log_likelihood_ : float
        The pairwise log-likelihood of the ranks, which is 0 under independence.
        ``covariance="auto"`` need not maximise it.
    aic_ : float
        The composite-likelihood counterpart of the AIC.
    converged_, n_iter_, n_features_in_, feature_names_in_
        As in `KrigingRegressor`.

    Examples
    --------
    >>> from skspatial_models import ChiSquareCopulaRegressor
    >>> from skspatial_models.datasets import load_meuse
    >>> X, y = load_meuse(return_X_y=True)
    >>> model = ChiSquareCopulaRegressor().fit(X, y)
    >>> model.predict_interval([[179_500, 331_000]], coverage=0.9).round(-1)
    array([[160., 800.]])
    """

    def __init__(
        self,
        covariance: str | Covariance = "exponential",
        *,
        noncentrality: float | None = None,
        nugget: float | None = None,
        pair_fraction: float = 0.1,
        predictor: str = "joint",
        n_neighbors: int | str | None = "auto",
        trend: str = "constant",
        tail: str = "upper",
        transform: str | None = None,
        transform_offset: float | str = 0.0,
        coords: Columns = None,
        metric: str = "euclidean",
        screen: str | bool = "auto",
        n_jobs: int | None = None,
        verbose: int = 0,
        anisotropy: str | bool = "auto",
        detection_limit: str | float | None = "auto",
    ) -> None:
        self.covariance = covariance
        self.noncentrality = noncentrality
        self.nugget = nugget
        self.pair_fraction = pair_fraction
        self.predictor = predictor
        self.n_neighbors = n_neighbors
        self.trend = trend
        self.tail = tail
        self.transform = transform
        self.transform_offset = transform_offset
        self.coords = coords
        self.metric = metric
        self.screen = screen
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.anisotropy = anisotropy
        self.detection_limit = detection_limit

    def fit(self, X: ArrayLike, y: ArrayLike) -> ChiSquareCopulaRegressor:
        """Estimate the free parameters, and condition on the observations.

        Parameters
        ----------
        X, y
            As in `KrigingRegressor.fit`.

        Returns
        -------
        self : ChiSquareCopulaRegressor
        """
        with self._fitting() as workers:
            data = self._read_training_data(X, y)
            settings = Settings.read(dict(vars(self)))
            transform = self._make_transform(data)
            data = self._screen(data, transform, settings.screening)
            settings.check_against(data)
            rows = data.without_outliers
            mean_model, estimate = choose_parameters(rows, transform, settings, workers)
            warn_of_estimate(estimate, data.y)
            predictor = condition_on(data, mean_model, estimate.kernel, settings)
            value = -estimate.value
            if data.has_outliers:  # The estimate's value is without them.
                value = predictor.log_likelihood(workers)
            result = CopulaFit(
                roles=data.roles,
                settings=settings,
                screening=data.screening,
                predictor=predictor,
                log_likelihood=value,
                n_parameters=estimate.n_parameters,
                converged=estimate.converged,
                n_iter=estimate.n_iter,
                practically_gaussian=estimate.practically_gaussian,
                by_held_out_score=estimate.by_held_out_score,
            )
            return self._store(result)

    def _read_y(self, y: Any, n_rows: int) -> Array:
        """Values under a given limit are all alike, however they were entered."""
        values, limit = super()._read_y(y, n_rows), self.detection_limit
        if isinstance(limit, Real) and values.max() <= limit:
            raise ValueError(f"No value of y is above detection_limit={limit}.")
        return np.fmax(values, float(limit)) if isinstance(limit, Real) else values

    def _condition(self, data: FitData, workers: Workers) -> CopulaFit:
        old = self._result
        mean_model, kernel = old.predictor.mean_model, old.predictor.field.kernel
        data = screen(data, mean_model.transform, old.screening, to_estimate=False)
        data.warn_of_screening()
        old.settings.check_against(data)
        kernel.model._check_geometry(data.roles.geometry)
        predictor = condition_on(data, mean_model, kernel, old.settings)
        value = predictor.log_likelihood(workers)
        new = replace(old, roles=data.roles, screening=data.screening)
        return replace(new, predictor=predictor, log_likelihood=value)

    def _publish(self, result: CopulaFit) -> None:
        super()._publish(result)
        kernel = result.predictor.field.kernel
        self.covariance_, self.nugget_ = kernel.model, kernel.nugget
        unused = [np.inf] * len(result.roles.covariates)
        self.covariate_scales_ = np.array(kernel.covariate_scales or unused)
        self.noncentrality_ = kernel.noncentrality
        self.practically_gaussian_ = result.practically_gaussian
        self.effective_range_ = kernel.effective_range
        self.trend_coef_ = result.predictor.mean_model.user_coef
        self.detection_limit_ = result.predictor.mean_model.limit
        self._criterion: float | None = None

    def _summary_lines(self) -> Iterable[Line]:
        is_quick = len(self._result.predictor.training) <= _MOST_ROWS_FOR_AIC
        return summary_lines(self._result, self.aic_ if is_quick else self._criterion)

    @property
    def aic_(self) -> float:
        """The composite-likelihood criterion, −2 `log_likelihood_` + 2 tr(H⁻¹J).

        Its penalty comes from 50 simulated fields, the same in every run, and is
        computed when first asked for. Lower is better among models with the same data,
        trend and `pair_fraction`.
        """
        check_is_fitted(self)
        if self._criterion is None:
            penalty = aic_penalty(self._result, self._workers)
            self._criterion = 2 * (penalty - self.log_likelihood_)
        return self._criterion

    def __dir__(self) -> list[str]:
        # A notebook's display reads every fitted attribute, and must not simulate.
        ready = getattr(self, "_criterion", None) is not None
        names = [name for name in object.__dir__(self) if ready or name != "aic_"]
        return [name for name in names if hasattr(self, name)]

    def bootstrap(
        self,
        n_resamples: int = 100,
        *,
        coverage: float = 0.95,
        random_state: Seed = None,
    ) -> Bunch:
        """Measure the errors of the estimates, by refitting simulated fields.

        Parameters
        ----------
        n_resamples : int, default=100
            How many fields to draw from the fitted copula at the training sites.
        coverage : float, default=0.95
            The nominal coverage of the intervals.
        random_state : int, RandomState, Generator or None, default=None

        Returns
        -------
        errors : Bunch
            For each estimated parameter by name, and for ``effective_range``, a Bunch
            of its `estimate`, `bias`, `std`, `interval` and `replicates`. An infinite
            noncentrality counts as 3 in the bias and the deviation. Intervals are
            percentiles; that of the effective range, which is biased low, is reflected
            about the estimate on the log scale. One of several scales is named with its
            position, as in ``covariate_scale_0``.
        """
        check_is_fitted(self)
        if not self._result.settings.parameters:
            raise ValueError("There is nothing to bootstrap: no parameter is free.")
        count = checks.check_count("n_resamples", n_resamples, at_least=2)
        coverage = checks.check_number("coverage", coverage, above=0, below=1)
        return bootstrap(self._result, count, coverage, random_state, self._workers)
