"""The `SARPredictor` estimator."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._base.diagnostics import warn_of_no_variation
from .._base.regressor import SpatialRegressor
from .._base.summary import Line
from .._distributions.transforms import PowerTransform
from .._inputs.screening import screen
from .._inputs.training_data import FitData
from .._numerics.blas import blas_threads_for
from .._numerics.parallel import Workers
from .._typing import Array, Columns
from .._validation import check_option, no_effect
from ._combined_field import CombinedField
from ._fit import LatticeFit, condition_on, estimate_field, place_rows, result_of
from ._least_squares import Layers
from ._mean import Surface
from ._operator import ar_coef_of, is_stationary
from ._settings import DEFAULT_ORDER, Settings
from ._summary import summary_lines


class SARPredictor(SpatialRegressor[LatticeFit]):
    """Unilateral autoregression on a raster, to fill its gaps.

    With Y the values less their trend, and zero outside the lattice,
    ``Y[i, j] = sum(ar_coef_[k, l] * Y[i - k, j - l]) + noise``. This is the
    quarter-plane model, not the weights-matrix SAR of econometrics. The two coordinates
    must be evenly spaced; rows may come in any order, and any cells may be missing.

    Parameters
    ----------
    order : "auto" or (int, int), default=(1, 1)
        The largest lag along each coordinate. ``"auto"`` fills gaps best: it chooses
        the order by held-out cells, combines the fits from the four corners of the
        raster, and scales the deviations to the errors in held-out holes. It takes no
        `difference`, `method`, `ar_coef` or `sigma2`.
    trend : {"constant", "linear", "bilinear", "quadratic"}, default="constant"
        A polynomial of row and column. Other columns of `X` add linear terms.
    difference : (int, int), default=(0, 0)
        How often to difference along each coordinate. The differences, less their
        mean, then follow the model.
    cell_size : float or (float, float), optional
        Average the rows within cells of this size. Without it, sites off a lattice and
        repeated cells are refused.
    method : {"auto", "ml", "cls", "yule_walker"}, default="auto"
        The exact likelihood of the observed cells, conditional least squares, or the
        Yule-Walker equations. ``"auto"`` is ``"ml"``, except that on a large raster
        with gaps it takes the coefficients from the cells whose lags were all observed.
    ar_coef : array-like, optional
        Fixed coefficients, laid out as `ar_coef_`. Their shape sets the order.
    sigma2 : float, optional
        A fixed variance of the noise.
    coords : sequence of int or str, optional
        The two coordinate columns; by default the first two.
    metric : {"euclidean", "geographic"}, default="euclidean"
        ``"geographic"`` takes longitude then latitude, and lets the lattice cross the
        date line. Cells and `cell_size` stay in degrees.
    screen : "auto" or False, default="auto"
        Whether to keep gross values and remote sites from the estimate, with a
        warning. False takes every row as it is.
    transform, transform_offset, n_jobs, verbose
        As in `KrigingRegressor`. The workers are used for prediction.

    Attributes
    ----------
    order_ : (int, int)
    ar_coef_ : ndarray of shape (order_[0] + 1, order_[1] + 1)
        By lag, with a zero at [0, 0].
    corner_coefs_ : ndarray of shape (4, order_[0] + 1, order_[1] + 1) or None
        Under ``order="auto"``: `ar_coef_`, and its like for the raster with the first,
        the second and both coordinates reversed. `sigma2_`, `stationary_`,
        `log_likelihood_` and `aic_` are those of the first corner alone.
    sigma2_ : float
        The variance of the noise, on the scale of the transform.
    trend_coef_ : ndarray
        The coefficients of 1, i, j, ij, i², j² as far as `trend` goes, then of the
        covariates. The row i and the column j count from 1 at the lowest coordinates.
    drift_ : float
        Under differencing, the mean of the differences, unless the trend has a term for
        it; otherwise 0.
    stationary_ : bool
        Whether `ar_coef_` is that of a stationary field.
    cell_size_ : ndarray of shape (2,)
        The step of the lattice along each coordinate.
    within_cell_variance_ : float
        The variance of rows about the mean of their cell, under `cell_size`. If
        scattered sites hardly share any cells, it is approximated from `sigma2_`.
    method_ : {"ml", "stencils", "cls", "yule_walker", "corners"}
        ``"stencils"`` is the shortcut of ``method="auto"``, and ``"corners"`` the fit
        of ``order="auto"``.
    jitter_ : float
        What was added to the precision of the gaps, relative to its diagonal.
    log_likelihood_, aic_ : float
        Of the observed cells, in the units of `y`. They are not comparable between
        values of `difference` or of `cell_size`.
    transform_power_, transform_offset_
        As in `KrigingRegressor`.
    converged_, n_iter_, n_features_in_, feature_names_in_
        As in `KrigingRegressor`.

    Examples
    --------
    >>> import numpy as np
    >>> from skspatial_models import SARPredictor, raster_to_table
    >>> from skspatial_models.datasets import load_volcano
    >>> heights = load_volcano().raster
    >>> heights[40:43, 20:23] = np.nan
    >>> model = SARPredictor(order=(2, 1)).fit(*raster_to_table(heights))
    >>> mean, std = model.predict([[41, 21]], return_std=True)
    >>> mean.round(), std.round(1)
    (array([161.]), array([1.]))
    """

    def __init__(
        self,
        order: str | Sequence[int] = DEFAULT_ORDER,
        trend: str = "constant",
        difference: Sequence[int] = (0, 0),
        cell_size: float | Sequence[float] | None = None,
        *,
        method: str = "auto",
        ar_coef: ArrayLike | None = None,
        sigma2: float | None = None,
        transform: str | None = None,
        transform_offset: float | str = 0.0,
        coords: Columns = None,
        metric: str = "euclidean",
        screen: str | bool = "auto",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.order = order
        self.trend = trend
        self.difference = difference
        self.cell_size = cell_size
        self.method = method
        self.ar_coef = ar_coef
        self.sigma2 = sigma2
        self.transform = transform
        self.transform_offset = transform_offset
        self.coords = coords
        self.metric = metric
        self.screen = screen
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: ArrayLike, y: ArrayLike) -> SARPredictor:
        """Estimate the free parameters, and condition on the observations.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Two coordinates, and any covariates.
        y : array-like of shape (n_samples,)
            The values.

        Returns
        -------
        self : SARPredictor
        """
        with self._fitting() as workers, blas_threads_for():
            data = self._read_training_data(X, y)
            settings = Settings.read(dict(vars(self)))
            transform = self._make_transform(data)
            data = self._screen(data, transform, settings.screening)

            rows = place_rows(data.without_outliers, settings, transform)
            surface = Surface.learn(rows.inputs, data.roles, settings)
            layers = Layers(rows, surface, transform)
            if not layers.has_variation:
                warn_of_no_variation(rows.data.y)
            elif isinstance(transform, PowerTransform):
                layers.choose_power(transform, settings, workers)

            estimate = estimate_field(layers, settings, workers)
            result = result_of(layers, estimate, settings)
            if data.has_outliers:
                del rows, layers, estimate  # Frees memory for the next factorisation.
                result = condition_on(data, result, workers)
            return self._store(result)

    def _condition(self, data: FitData, workers: Workers) -> LatticeFit:
        old = self._result
        data = screen(data, old.predictor.transform, old.screening, to_estimate=False)
        data.warn_of_screening()
        return condition_on(data, old, workers)

    def _summary_lines(self) -> Iterable[Line]:
        return summary_lines(self._result)

    def loo_predict(
        self, return_std: bool = False, *, predictor: str = "conditional"
    ) -> Array | tuple[Array, Array]:
        """Predict each training row from all the others, with no refit.

        The parameters stay as fitted on all rows, so the errors are slightly
        smaller than those on new data.

        Parameters
        ----------
        return_std : bool, default=False
            Whether to return the standard deviation too.
        predictor : {"conditional", "published"}, default="conditional"
            The conditional mean, or Mojiri and Waghei's predictor, which under
            `difference` is another and less accurate one. Where that has no formula, on
            the border lost to differencing and beside gaps, the first is used.

        Returns
        -------
        mean : ndarray of shape (n_samples,)
        std : ndarray of shape (n_samples,)
            Only with ``return_std=True``.
        """
        check_option("predictor", predictor, ("conditional", "published"))
        if predictor == "conditional":
            return super().loo_predict(return_std)
        check_is_fitted(self)
        if self._result.settings.automatic:
            raise no_effect('predictor="published"', 'with order="auto"')
        found = self._result.predictor.leave_one_out(self._workers, published=True)
        mean, std = found.moments()
        return (mean, std) if return_std else mean

    def _publish(self, result: LatticeFit) -> None:
        super()._publish(result)
        mean_model, field = result.predictor.mean_model, result.predictor.field
        self.ar_coef_ = ar_coef_of(field.operator.polynomial)
        self.order_, self.corner_coefs_ = result.settings.order, None
        if isinstance(field, CombinedField):
            self.corner_coefs_ = ar_coef_of(field.corners.polynomials)
        self.stationary_ = is_stationary(field.operator.polynomial)
        self.sigma2_ = field.sigma2
        self.trend_coef_, self.drift_ = mean_model.surface.user_coef(mean_model.coef)
        self.cell_size_ = mean_model.lattice.step.copy()
        self.within_cell_variance_ = result.predictor.within_cells.variance
        self.method_, self.aic_ = result.method, result.aic
