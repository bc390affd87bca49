"""The `KrigingRegressor` estimator."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, get_tags

from .._base.regressor import SpatialRegressor
from .._base.summary import Line
from .._distributions.predictive import PredictiveDistribution
from .._distributions.transforms import Transform, make_transform
from .._inputs.columns import Inputs
from .._inputs.tables import read_column
from .._inputs.training_data import TrainingData
from .._numerics.parallel import counting
from .._typing import Array, Columns
from .._validation import silenced
from ..covariance import Covariance
from ..covariance._families import changed_covariance
from . import _regression_trend as regression
from ._blocks import Blocks
from ._fit import Conditioned, Estimate, KrigingFitter
from ._predictor import KrigingPredictor
from ._settings import Settings
from ._summary import summary_lines


class KrigingRegressor(SpatialRegressor):
    """Kriging, with a covariance that fits itself.

    The model is ``g(y) = trend + field + nugget``, where g is the `transform` and the
    field is Gaussian. Whatever you give is held, and the rest is estimated.

    Parameters
    ----------
    covariance : str or Covariance, default="auto"
        A model from `skspatial_models.covariance`, or its lower-case name. ``"auto"``
        chooses among Matérn smoothnesses of 1/2, 3/2 and 5/2 by penalised likelihood.
    nugget : float, optional
        The variance that belongs to each sample alone.
    method : {"auto", "reml", "ml", "wls", "ols"}, default="auto"
        Restricted or full maximum likelihood, or least squares on the variogram with
        Cressie's weights or with none. ``"auto"`` is ``"wls"`` if `n_lags` is set and
        ``"reml"`` if not.
    n_lags : int, optional
        The number of lags of a least-squares fit; 18 if left out.
    max_lag : float, optional
        The end of its last lag; by default a third of the diagonal of the sites.
    anisotropy : "auto" or bool, default="auto"
        Whether to fit an angle and a ratio, or in three dimensions a scale for each
        axis. ``"auto"`` does where the penalised likelihood favours it, unless a
        length scale is given, and shrinks a doubtful ratio towards one.
    trend : {"constant", "linear", "quadratic"} or regressor, default="constant"
        A polynomial of the coordinates, to which other columns of `X` add linear
        terms. Or any scikit-learn regressor, whose out-of-fold residuals are kriged.
        It is given those other columns, or the coordinates if there are none. The
        deviation then covers the regressor's error as well, but only as large as it
        was among the training rows.
    trend_cv : int or splitter, optional
        The folds for those residuals; by default ten, with the sites dealt at random.
    mean : float, optional
        A known mean, on the scale of the transform, for simple kriging.
    n_neighbors : "auto", int or None, default="auto"
        Predict from this many nearest rows, with the trend estimated among them.
        None uses all rows, as ``"auto"`` does up to 3,000. Past that it takes the
        nearest 48, and in a gap some further ones.
    max_distance : float, optional
        Predict only from rows within this distance.
    exact : bool, default=False
        Whether a target on a data site is that same sample, and gets its value. By
        default it is a new sample there, so a nugget smooths the prediction.
    transform : {None, "log", "sqrt", "boxcox", "yeojohnson"}, default=None
        The scale on which the field is Gaussian. Predictions are in the units of `y`.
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
    covariance_ : Covariance
        The model with all its numbers, on the scale of the transform.
    nugget_ : float
    trend_coef_ : ndarray
        The coefficients of 1, x, y, xy, x², y² as far as `trend` goes, then of the
        covariates. A redundant term is left out of the fit. On the globe, x and y are
        km east and north of the sites' centroid.
    trend_estimator_ : regressor or None
        A copy of a regressor given as `trend`, fitted to the transformed values less
        a first estimate of the field. `trend_coef_` is then the mean of its residuals.
    transform_power_ : float or None
        The estimated power of a Box-Cox or Yeo-Johnson transform.
    jitter_ : float
        What was added to the diagonal, relative to the sill, to keep it invertible.
    solver_ : {"exact", "local", "vecchia"}
        All rows at once; local prediction; or local prediction after a Vecchia
        likelihood.
    log_likelihood_ : float
        In the units of `y`. It is the restricted one unless ``method="ml"``. To save
        time it is NaN for a neighbourhood that you set on over 3,000 rows, unless a
        likelihood was maximised.
    aic_ : float
        From `log_likelihood_`. Restricted likelihoods are not comparable between
        trends or sets of covariates: compare those with ``method="ml"``.
    converged_ : bool
    n_iter_ : int
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if `X` has column names.

    Examples
    --------
    >>> from skspatial_models import KrigingRegressor
    >>> from skspatial_models.datasets import load_meuse
    >>> X, y = load_meuse(return_X_y=True)
    >>> model = KrigingRegressor(transform="log").fit(X, y)
    >>> site = [[179_500, 331_000]]
    >>> mean, std = model.predict(site, return_std=True)
    >>> mean.round(-1), std.round(-1)
    (array([370.]), array([150.]))
    >>> model.predict_exceedance(site, threshold=500).round(1)
    array([0.2])
    """

    trend_coef_: Array

    __metadata_request__fit: ClassVar = {"noise_variance": True}
    __metadata_request__predict: ClassVar = {"return_std": True, "block_size": True}

    def __init__(
        self,
        covariance: str | Covariance = "auto",
        *,
        nugget: float | None = None,
        method: str = "auto",
        n_lags: int | None = None,
        max_lag: float | None = None,
        anisotropy: str | bool = "auto",
        trend: str | BaseEstimator = "constant",
        trend_cv: Any = None,
        mean: float | None = None,
        n_neighbors: int | str | None = "auto",
        max_distance: float | None = None,
        exact: bool = False,
        transform: str | None = None,
        transform_offset: float = 0.0,
        coords: Columns = None,
        metric: str = "euclidean",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.covariance = covariance
        self.nugget = nugget
        self.method = method
        self.n_lags = n_lags
        self.max_lag = max_lag
        self.anisotropy = anisotropy
        self.trend = trend
        self.trend_cv = trend_cv
        self.mean = mean
        self.n_neighbors = n_neighbors
        self.max_distance = max_distance
        self.exact = exact
        self.transform = transform
        self.transform_offset = transform_offset
        self.coords = coords
        self.metric = metric
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self, X: ArrayLike, y: ArrayLike, noise_variance: ArrayLike | None = None
    ) -> KrigingRegressor:
        """Estimate what was left out, and condition on the observations.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Coordinates and any covariates.
        y : array-like of shape (n_samples,)
            The values.
        noise_variance : float or array-like of shape (n_samples,), optional
            Known error variances on the scale of the transform, on top of the
            nugget. Predictions are of values without this error.

        Returns
        -------
        self : KrigingRegressor
        """
        with self._all_or_nothing():
            params = self.get_params(deep=False)
            regression.check_arguments(params)
            learns = regression.is_learner(self.trend)
            # Until it is fitted, the argument marks X as the regressor's to read.
            self.trend_estimator_: Any = self.trend if learns else None
            self._settings = Settings.read(
                params | {"trend": "constant"} if learns else params
            )
            inputs = self._learn_inputs(X)
            values = read_column(y, len(inputs))
            transform = make_transform(
                params["transform"], self.transform_offset, values
            )
            self._pilot: Estimate | None = None
            if learns:
                transform = regression.with_settled_power(transform, values)
                inputs = self._regress(X, inputs, values, transform, noise_variance)
            training = self._training(inputs, values, noise_variance)
            self._estimate = self._estimated(training, transform)
            self._store(training.condition(self._estimate))
        return self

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
            in the units of those columns.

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
        targets = self._targets(X)
        posterior = self._model.posterior
        blocks = Blocks.of_size(
            block_size, self._roles, posterior.kernel, posterior.data.points
        )
        mean, std = self._model.block_moments(targets, blocks, self._workers)
        return (mean, std) if return_std else mean

    def _law(self, targets: Inputs, mean_only: bool = False) -> PredictiveDistribution:
        return self._model.law(targets, self._workers, mean_only)

    def _leave_one_out_law(self) -> PredictiveDistribution:
        return self._model.leave_one_out_law(self._workers)

    def _draw(self, targets: Inputs, n_draws: int, rng: np.random.Generator) -> Array:
        return self._model.draw(targets, n_draws, rng, self._workers)

    def _observe(
        self, inputs: Inputs, y: ArrayLike, X: Any = None, **fit_params: Any
    ) -> None:
        values, transform = read_column(y, len(inputs)), self._estimate.transform
        transform.check(values)
        if self._passes_columns_on:
            inputs = self._regress(X, inputs, values, transform, **fit_params)
        training = self._training(inputs, values, **fit_params)
        self._store(training.condition(self._estimate))

    @property
    def _passes_columns_on(self) -> bool:
        return self.trend_estimator_ is not None

    def _estimated(self, training: KrigingFitter, transform: Transform) -> Estimate:
        with counting(self._workers, "Fitting") as tick:
            return training.estimate(transform, tick, self._passes_columns_on)

    def _regress(
        self,
        X: Any,
        inputs: Inputs,
        y: Array,
        transform: Transform,
        noise_variance: Any = None,
    ) -> Inputs:
        """Fit the regressor, and give the rows its out-of-fold predictions."""

        def kriged_residuals(predicted: Array) -> Array:
            rows = regression.with_baseline(inputs, predicted)
            training = self._training(rows, y, noise_variance)
            with silenced():  # The final fit has its say about these data.
                self._pilot = self._pilot or self._estimated(training, transform)
                model = training.condition(self._pilot).model
                return model.leave_one_out_law(self._workers.quiet).mean - predicted

        latent, features = transform.forward(y), regression.features_of(X, self._roles)
        splits = regression.folds(self.trend_cv, X, latent, inputs.points)
        job = regression.Regression(self.trend_estimator_, features, latent, splits)
        job = job.without_field(kriged_residuals(job.out_of_fold(self._workers)))
        self.trend_estimator_ = job.fitted()
        return regression.with_baseline(inputs, job.out_of_fold(self._workers))

    def _targets(self, X: ArrayLike) -> Inputs:
        inputs = super()._targets(X)
        if self.trend_estimator_ is None:
            return inputs
        features = regression.features_of(X, self._roles)
        return regression.with_baseline(inputs, self.trend_estimator_.predict(features))

    def _training(
        self, inputs: Inputs, y: Array, noise_variance: Any = None
    ) -> KrigingFitter:
        training, positions = TrainingData.read(inputs, y, noise_variance)
        return KrigingFitter(
            training, positions, self._roles, self._settings, self._workers
        )

    def _store(self, conditioned: Conditioned[KrigingPredictor]) -> None:
        self._model, fit = conditioned.model, self._estimate.fit
        self.covariance_ = fit.kernel.model
        self.nugget_ = fit.kernel.nugget
        self.transform_power_ = getattr(self._estimate.transform, "power", None)
        self.jitter_ = conditioned.model.posterior.kernel.jitter
        conditioned.report(self, fit)

    def _training_sites(self) -> Array:
        return self._model.training.inputs.coordinates

    def _training_values(self) -> Array:
        return self._model.training.y[self._model.positions]

    def _summary_lines(self) -> Iterable[Line]:
        return summary_lines(self)

    def _changed_covariance(self, changes: dict[str, Any]) -> Covariance:
        return changed_covariance(self.covariance, changes)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        if isinstance(self.trend, BaseEstimator):  # It alone reads the covariates.
            tags.input_tags.allow_nan = get_tags(self.trend).input_tags.allow_nan
        return tags
