"""The `ChiSquareCopulaRegressor` estimator."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from .. import _validation as checks
from .._base.regressor import SpatialRegressor
from .._base.summary import Line
from .._distributions.predictive import PredictiveDistribution
from .._distributions.transforms import make_transform
from .._inputs.columns import Inputs
from .._inputs.tables import read_column
from .._inputs.training_data import TrainingData
from .._inputs.trend import check_rows_for_trend
from .._typing import Array, Columns, Seed
from ..covariance import Covariance
from ..covariance._families import changed_covariance
from ._fit import CopulaFitter, rows_to_fit
from ._mean import TransformAndTrend
from ._predictor import CopulaPredictor
from ._settings import Settings
from ._summary import summary_lines


class ChiSquareCopulaRegressor(SpatialRegressor):
    """Interpolation of skewed fields whose highs cluster more than their lows.

    The ranks of `y` are modelled as those of (Z + a)² for a Gaussian field Z, and its
    margin is the empirical one, so that without a trend no prediction leaves the range
    of the data. Whatever you give is held, and the rest is estimated.

    Parameters
    ----------
    covariance : str or Covariance, default="exponential"
        The link: the correlation function of Z. Any bounded model from
        `skspatial_models.covariance` will do, with its variance left out or 1.
    noncentrality : float, optional
        The number a. The tails differ most at 0, and ``numpy.inf`` is the Gaussian
        copula.
    nugget : float, optional
        The share of the variance of Z that belongs to each sample alone. Under a link
        smoother than the exponential, its estimate is at least 1 / n_samples.
    pair_fraction : float, default=0.1
        The likelihood runs over this closest fraction of all pairs of sites. Past
        200,000 pairs, each site keeps only some of its partners.
    predictor : {"joint", "pairwise"}, default="joint"
        Condition on the neighbours together, or average the laws given one neighbour
        at a time. The latter is the published predictor, and oversmooths.
    n_neighbors : "auto", int or None, default="auto"
        Predict from this many nearest rows; None is all. ``"auto"`` is 16, or 32 for
        the Gaussian copula. The pairwise predictor uses only those within the
        effective range, by default up to 256.
    trend : {"constant", "linear", "quadratic"}, default="constant"
        A polynomial of the coordinates. Other columns of `X` add linear terms. It is
        removed by least squares before the values are ranked.
    tail : {"upper", "lower"}, default="upper"
        The tail that is the more dependent.
    transform : {None, "log", "sqrt", "boxcox", "yeojohnson"}, default=None
        The scale on which the trend is removed and the margin interpolated. With a
        trend, ``"log"`` or ``"sqrt"`` keeps predictions above ``-transform_offset``.
        scikit-learn reserves the attribute, so read this with `get_params`.
    transform_offset : float, default=0.0
        Added to `y` before ``"log"``, ``"sqrt"`` or ``"boxcox"``.
    coords : sequence of int or str, optional
        One to three coordinate columns; by default the first two.
    metric : {"euclidean", "geographic"}, default="euclidean"
        ``"geographic"`` takes longitude then latitude, and measures chords in km.
    n_jobs : int, optional
        The number of joblib workers. Results do not depend on it.
    verbose : int, default=0
        Whether to show progress bars, if tqdm is installed.

    Attributes
    ----------
    noncentrality_ : float
        An estimate of 3 or more would be noise, and is reported as ``numpy.inf``.
    practically_gaussian_ : bool
        Whether `noncentrality_` is 3 or more, or is an estimate that gains under 1 in
        log-likelihood over the Gaussian copula. False is no test: compare `aic_`.
    covariance_ : Covariance
        The link with all its numbers, and a sill of 1. Two samples of Z have the
        correlation ``(1 - nugget_) * covariance_.covariance(distance)``.
    nugget_ : float
    effective_range_ : float
        The distance at which Kendall's tau falls to 0.2, along the major axis.
    trend_coef_ : ndarray
        The coefficients of 1, x, y, xy, x², y² as far as `trend` goes, then of the
        covariates, on the scale of the transform.
    transform_power_ : float or None
        The estimated power of a Box-Cox or Yeo-Johnson transform.
    jitter_ : float
        What was added to the diagonal of the correlations to keep them invertible.
    log_likelihood_ : float
        The pairwise log-likelihood of the ranks, which is 0 under independence.
    aic_ : float
        The composite-likelihood counterpart of the AIC.
    converged_ : bool
    n_iter_ : int
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if `X` has column names.

    Examples
    --------
    >>> from skspatial_models import ChiSquareCopulaRegressor
    >>> from skspatial_models.datasets import load_meuse
    >>> X, y = load_meuse(return_X_y=True)
    >>> model = ChiSquareCopulaRegressor().fit(X, y)
    >>> model.predict_interval([[179_500, 331_000]], coverage=0.9).round(-1)
    array([[160., 800.]])
    """

    _criterion: float | None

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
        transform_offset: float = 0.0,
        coords: Columns = None,
        metric: str = "euclidean",
        n_jobs: int | None = None,
        verbose: int = 0,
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
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: ArrayLike, y: ArrayLike) -> ChiSquareCopulaRegressor:
        """Estimate what was left out, and condition on the observations.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Coordinates and any covariates.
        y : array-like of shape (n_samples,)
            The values.

        Returns
        -------
        self : ChiSquareCopulaRegressor
        """
        with self._all_or_nothing():
            params = self.get_params(deep=False)
            settings = Settings.read(params)
            inputs = self._learn_inputs(X)
            values = read_column(y, len(inputs))
            roles, degree = self._roles, settings.degree
            settings.check(roles, len(values))
            transform = make_transform(
                params["transform"], self.transform_offset, values
            )
            training, positions = TrainingData.read(inputs, values, None)
            rows = rows_to_fit(training, settings)
            n_parameters = len(settings.parameters) + hasattr(transform, "power")
            check_rows_for_trend(len(rows), len(training), roles, degree, n_parameters)
            scale = TransformAndTrend.learn(
                rows.inputs, rows.y, roles, degree, transform
            )
            fitter = CopulaFitter.of(rows, scale, settings, self._workers)
            fitter.check_ranks()
            fit = fitter.fit()
            fit.warn_unless_converged()
            self._store(
                CopulaPredictor.given(training, positions, scale, fit.kernel, settings)
            )
            self.noncentrality_ = fit.kernel.noncentrality
            self.practically_gaussian_ = fit.practically_gaussian
            self.covariance_ = fit.kernel.model
            self.nugget_ = fit.kernel.nugget
            self.effective_range_ = fit.kernel.effective_range
            self.trend_coef_ = scale.user_coef
            self.transform_power_ = getattr(scale.transform, "power", None)
            self.log_likelihood_ = -fit.value
            self.converged_, self.n_iter_ = fit.converged, fit.n_iter
        return self

    @property
    def aic_(self) -> float:
        """The composite-likelihood criterion, −2 `log_likelihood_` + 2 tr(H⁻¹J).

        Its penalty comes from 50 simulated fields, the same in every run, and is
        computed when first asked for. Lower is better among models with the same data,
        trend and `pair_fraction`.
        """
        check_is_fitted(self)
        if self._criterion is None:
            penalty = self._training().penalty(self._model.field.kernel)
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
            That of the intervals.
        random_state : int, RandomState, Generator or None, default=None

        Returns
        -------
        errors : Bunch
            By the name of each estimated number, and for ``effective_range``, a Bunch
            of its `estimate`, `bias`, `std`, `interval` and `replicates`. An infinite
            noncentrality counts as 3 in the bias and the deviation. Intervals are
            percentiles; that of the effective range, whose estimate runs short, is
            reflected about the estimate on the log scale.
        """
        check_is_fitted(self)
        if not self._model.field.settings.parameters:
            raise ValueError("There is nothing to bootstrap: every number was given.")
        return self._training().bootstrap(
            self._model.field.kernel,
            checks.check_count("n_resamples", n_resamples, at_least=2),
            checks.check_number("coverage", coverage, above=0, below=1),
            checks.as_generator(random_state),
        )

    def _training(self) -> CopulaFitter:
        model, settings = self._model, self._model.field.settings
        rows = rows_to_fit(model.training, settings)
        return CopulaFitter.of(rows, model.scale, settings, self._workers)

    def _law(self, targets: Inputs, mean_only: bool = False) -> PredictiveDistribution:
        return self._model.law(targets, self._workers)

    def _leave_one_out_law(self) -> PredictiveDistribution:
        return self._model.leave_one_out_law(self._workers)

    def _draw(self, targets: Inputs, n_draws: int, rng: np.random.Generator) -> Array:
        return self._model.draw(targets, n_draws, rng, self._workers)

    def _observe(self, inputs: Inputs, y: ArrayLike, **fit_params: Any) -> None:
        checks.refuse_given(dict.fromkeys(fit_params, True), "on a copula")
        scale, field = self._model.scale, self._model.field
        values = read_column(y, len(inputs))
        scale.transform.check(values)
        field.settings.check(self._roles, len(values))
        field.kernel.model._check_coordinates(self._roles)
        training, positions = TrainingData.read(inputs, values, None)
        kernel = replace(field.kernel, jitter=0.0)
        self._store(
            CopulaPredictor.given(training, positions, scale, kernel, field.settings)
        )
        self.log_likelihood_ = self._training().log_likelihood(kernel)

    def _store(self, model: CopulaPredictor) -> None:
        self._model, self._criterion = model, None
        self.jitter_ = model.field.kernel.jitter

    def _training_sites(self) -> Array:
        return self._model.training.inputs.coordinates

    def _training_values(self) -> Array:
        return self._model.training.y[self._model.positions]

    def _summary_lines(self) -> Iterable[Line]:
        return summary_lines(self)

    def _changed_covariance(self, changes: dict[str, Any]) -> Covariance:
        return changed_covariance(self.covariance, changes)
