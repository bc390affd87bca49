"""What every classifier shares: reading labels, and the predictive interface."""

from __future__ import annotations

from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from .._inputs.tables import indexable, read_labels, take_rows
from .._inputs.training_data import FitData, read_weights
from .._typing import Array
from .._validation import silenced, warn
from ..exceptions import DegenerateDataWarning
from .estimator import SpatialEstimator

_Classifier = TypeVar("_Classifier", bound="SpatialClassifier")


class SpatialClassifier(ClassifierMixin, SpatialEstimator):
    """A subclass writes `fit`, which ends in `_store`."""

    @property
    def _most_levels(self) -> float:
        return 0  # The models take the codes.

    def _read_y(self, y: Any, n_rows: int) -> Array:
        self.classes_, codes = read_labels(y, n_rows)
        if self.classes_.dtype.kind == "f":
            check_classification_targets(self.classes_)
        return 1.0 * codes

    def _read_classes(self, X: Any, y: Any, sample_weight: Any) -> FitData:
        """With the weights scaled to a mean of one."""
        table = self._learn_table(X, sample_weight)
        if (weights := read_weights(sample_weight, len(table))) is not None:
            weights = weights / weights[weights > 0].mean()
        return self._parse_training_data(table, X, y, None, weights)

    def _store(self: _Classifier, predictor: Any, X: Any, data: FitData) -> _Classifier:
        """Rows of weight zero are not kept, so `loo_predict_proba` needs theirs now."""
        self._fitted, self._weightless = predictor, None
        if len(self.classes_) == 1:
            message = f"y has one class, {self.classes_[0]}, which is always predicted."
            warn(message, DegenerateDataWarning)
        if data.user_rows is not None and len(data.y) < len(X := indexable(X)):
            rows = np.setdiff1d(np.arange(len(X)), data.user_rows)
            places = rows - np.arange(len(rows))
            with silenced():
                self._weightless = places, self.predict_proba(take_rows(X, rows))
        return self

    @property
    def _predictor(self) -> Any:
        check_is_fitted(self)
        return self._fitted

    def predict_proba(self, X: ArrayLike) -> Array:
        """Predict the probability of each class at each row.

        Parameters
        ----------
        X : array-like of shape (n_targets, n_features)
            The targets, with the columns given to `fit`.

        Returns
        -------
        probabilities : ndarray of shape (n_targets, n_classes)
            In the order of `classes_`. With several classes, none is 0 or 1.
        """
        return self._predictor.probabilities(self._targets(X), self._workers)

    def predict_log_proba(self, X: ArrayLike) -> Array:
        """Predict the logarithms of `predict_proba`.

        Parameters
        ----------
        X : array-like of shape (n_targets, n_features)

        Returns
        -------
        logarithms : ndarray of shape (n_targets, n_classes)
        """
        return np.log(self.predict_proba(X))

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Predict the likeliest class at each row.

        Parameters
        ----------
        X : array-like of shape (n_targets, n_features)

        Returns
        -------
        labels : ndarray of shape (n_targets,)
        """
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]

    def loo_predict_proba(self) -> Array:
        """Predict the probabilities at each training row from the others.

        A regression on covariates, or an ensemble, is refitted without a tenth of the
        sites at a time. The covariance and the weights stay as fitted on all rows.

        Returns
        -------
        probabilities : ndarray of shape (n_samples, n_classes)
        """
        found = self._predictor.leave_one_out(self._workers)
        return np.insert(found, *self._weightless, 0) if self._weightless else found
