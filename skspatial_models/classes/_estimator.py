"""The `KrigingClassifier` estimator."""

from __future__ import annotations

from collections.abc import Iterator
from typing import ClassVar

from numpy.typing import ArrayLike

from .._base import descriptions as describe
from .._base.classifier import SpatialClassifier
from .._base.diagnostics import warn_of_jitter
from .._base.summary import Line, Row
from .._typing import Columns
from ..covariance import Covariance
from ..kriging._settings import Settings
from ._fit import fit_classes, rounds_for


class KrigingClassifier(SpatialClassifier):
    """Indicator kriging of two or more classes, with calibrated probabilities.

    Each class's zeros and ones are kriged under one covariance, and the covariates go
    into a logistic regression. A link pools the two. It is fitted by log loss to rows
    held out singly, in holes and in whole clusters.

    Parameters
    ----------
    covariance : str or Covariance, default="auto"
        That of all the indicators added up. ``"auto"`` is exponential, with any
        anisotropy that the data show.
    nugget, anisotropy, n_neighbors, max_distance : optional
        As in `KrigingRegressor`.
    trend : {"constant", "linear", "quadratic"}, default="constant"
        A polynomial of the coordinates, for the logistic regression.
    trend_penalty : "robust", "auto" or float, default="robust"
        The ridge penalty on its standardised slopes and on the effects of levels.
        ``"auto"`` takes it from the held-out rows, and ``"robust"`` also stops a slope
        at three deviations from its column's mean.
    coords, metric, n_jobs, verbose : optional
        As in `KrigingRegressor`.
    screen : "auto" or False, default="auto"
        Whether to keep remote sites from the estimate, with a warning.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
    covariance_ : Covariance
    nugget_, trend_penalty_ : float
    converged_, n_iter_, n_features_in_, feature_names_in_ : object
        As in `KrigingRegressor`.

    See Also
    --------
    SpatialEnsembleClassifier : Slower, and more accurate with covariates.

    Examples
    --------
    >>> from skspatial_models import KrigingClassifier
    >>> from skspatial_models.datasets import load_meuse
    >>> X, zinc = load_meuse(return_X_y=True)
    >>> model = KrigingClassifier().fit(X, zinc > 500)
    >>> model.predict([[179_000, 330_700], [180_000, 330_500]])
    array([ True, False])
    """

    __metadata_request__fit: ClassVar = {"sample_weight": False}

    def __init__(
        self,
        covariance: str | Covariance = "auto",
        *,
        nugget: float | None = None,
        anisotropy: str | bool = "auto",
        trend: str = "constant",
        trend_penalty: float | str | None = "robust",
        n_neighbors: int | str | None = "auto",
        max_distance: float | None = None,
        coords: Columns = None,
        metric: str = "euclidean",
        screen: str | bool = "auto",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.covariance = covariance
        self.nugget = nugget
        self.anisotropy = anisotropy
        self.trend = trend
        self.trend_penalty = trend_penalty
        self.n_neighbors = n_neighbors
        self.max_distance = max_distance
        self.coords = coords
        self.metric = metric
        self.screen = screen
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self, X: ArrayLike, y: ArrayLike, *, sample_weight: ArrayLike | None = None
    ) -> KrigingClassifier:
        """Estimate what was left out, and fit the link.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Coordinates and any covariates.
        y : array-like of shape (n_samples,)
            Labels of any kind.
        sample_weight : array-like of shape (n_samples,), optional
            How much each row counts. Only the ratios matter.

        Returns
        -------
        self : KrigingClassifier
        """
        with self._fitting() as workers:
            data = self._screen_sites(self._read_classes(X, y, sample_weight))
            self._settings = settings = Settings.read(self.get_params())
            settings.check_against(data)
            rounds, count = rounds_for(data.training, data.roles), len(self.classes_)
            predictor, estimate = fit_classes(data, count, settings, rounds, workers)
            inputs, quiet = data.training.inputs, workers.quiet
            turns = workers.track(rounds, len(rounds), "Testing")
            tested = [
                predictor.only(h.kept).kriged(inputs[h.tested], quiet) for h in turns
            ]
            estimate.warn_unless_converged()
            warn_of_jitter(predictor.posterior.jitter)
            kernel = estimate.kernel
            self.covariance_, self.nugget_ = kernel.model, kernel.nugget
            self.converged_, self.n_iter_ = estimate.converged, estimate.n_iter
            self.trend_penalty_ = predictor.logistic.penalty
            return self._store(predictor.linked(tested, rounds), X, data)

    def _summary_lines(self) -> Iterator[Line]:
        predictor, settings = self._predictor, self._settings
        rows = describe.rows_at_sites(predictor.training.site)
        noun = "classes" if len(self.classes_) > 1 else "class"
        yield f"Indicator kriging of {rows}, in {len(self.classes_)} {noun}"
        yield describe.coordinates_line(self._roles)
        given = None if settings.automatic else settings.models[0]
        yield from describe.covariance_lines(self.covariance_, given)
        sill = self.covariance_.sill
        yield from describe.nugget_lines(self.nugget_, settings.nugget, sill)
        if (n_terms := len(predictor.logistic.coef)) > 1:
            source = "estimated" if isinstance(settings.penalty, str) else "held"
            yield f"Logistic regression on {n_terms:,} terms"
            yield Row("penalty", self.trend_penalty_, source)
        yield from predictor.link.summary_lines(["kriging", "regression"])
