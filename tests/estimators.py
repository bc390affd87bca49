"""The estimators that the shared suites run on. A new one joins with one line."""

from dataclasses import dataclass

import numpy as np
import pytest
from sklearn.base import BaseEstimator, clone, is_classifier, is_regressor

from skspatial_models import (
    ChiSquareCopulaRegressor,
    CoKrigingRegressor,
    CountKrigingRegressor,
    GompertzStressStrength,
    HalfSpectralGP,
    KrigingClassifier,
    KrigingFeatures,
    KrigingRegressor,
    LocallyCalibratedRegressor,
    SARPredictor,
    SpatialEnsembleClassifier,
    SpatialEnsembleRegressor,
    Variogram,
)

ESTIMATORS = {
    "kriging": KrigingRegressor(),
    "kriging-wls": KrigingRegressor("exponential", n_lags=10),
    "kriging-local": KrigingRegressor("exponential", n_neighbors=12),
    "cokriging": CoKrigingRegressor(),
    "copula": ChiSquareCopulaRegressor(),
    "lattice": SARPredictor(cell_size=0.05),
    "lattice-auto": SARPredictor("auto", cell_size=0.05),
    # With two columns it sees one coordinate and a time.
    "spacetime": HalfSpectralGP("separable_exponential"),
    "calibrated": LocallyCalibratedRegressor(),
    "ensemble": SpatialEnsembleRegressor(random_state=0),
    "features": KrigingFeatures(),
    "variogram": Variogram(n_lags=8),
}
WITHOUT_SITES = {"reliability": GompertzStressStrength(common_scale=False)}
# tests/test_discrete_targets.py has the rest of the input suite for these.
DISCRETE = {
    "classes": KrigingClassifier(),
    "classes-ensemble": SpatialEnsembleClassifier(random_state=0),
    "counts": CountKrigingRegressor(),
}


@dataclass(frozen=True)
class Subject:
    prototype: BaseEstimator

    def make(self, **params):
        return clone(self.prototype).set_params(**params)

    def suited(self, X, y, targets):
        """The data as they are; with classes or counts; or measured in two groups."""
        if self.prototype in DISCRETE.values():
            n_values = 2 if is_classifier(self.prototype) else 12
            return X, 1.0 * (np.argsort(np.argsort(y)) * n_values // len(y)), targets
        if not self.takes_labels:
            return X, y, targets
        return X[:, -1:] ** 0.5, 1.0 * (y > np.median(y)), targets[:, -1:] ** 0.5

    def drift(self, *columns):
        """The arguments that make these columns covariates, if any are needed."""
        named = "covariates" in self.prototype.get_params()
        return {"covariates": columns} if named else {}

    @property
    def allows_gaps(self):
        """Whether NaN in y means "not measured"."""
        return isinstance(self.prototype, CoKrigingRegressor)

    @property
    def takes_labels(self):
        """Whether y names each row's group."""
        return isinstance(self.prototype, GompertzStressStrength)

    @property
    def uses_ranks(self):
        """Whether the covariance is a correlation, and the margin the data's own."""
        return isinstance(self.prototype, ChiSquareCopulaRegressor)

    @property
    def is_wrapper(self):
        """Whether it builds on other estimators, and has no likelihood of its own."""
        wrappers = LocallyCalibratedRegressor, SpatialEnsembleRegressor
        return isinstance(self.prototype, wrappers)

    @property
    def is_lattice(self):
        return isinstance(self.prototype, SARPredictor)

    def for_units(self, unit):
        """The arguments that must follow if the coordinates are multiplied."""
        side = self.prototype.get_params().get("cell_size")
        return {"cell_size": unit * side} if side else {}

    def only_known(self, **params):
        """Those of some arguments that this estimator has."""
        return {k: v for k, v in params.items() if k in self.prototype.get_params()}

    def answer(self, X, y, targets, **params):
        return answer_of(self.make(**params).fit(X, y), targets)


def answer_of(fitted, targets):
    """A location and a spread in the units of y, for comparing two fits."""
    if isinstance(fitted, GompertzStressStrength):
        return np.append(fitted.predict(targets), fitted.reliability_interval())
    if is_classifier(fitted):
        return fitted.predict_proba(targets).T
    if is_regressor(fitted):
        return np.array(fitted.predict(targets, return_std=True))
    if isinstance(fitted, KrigingFeatures):
        return np.asarray(fitted.transform(targets))[:, -3:-1].T.astype(float)
    spread = np.sqrt(fitted.semivariance_)
    return np.array([np.full_like(spread, np.nan), spread])


def each_estimator(*arguments, regressors_only=False, timeless=False, covariates=False):
    """Run a test on every estimator that has these constructor arguments.

    `timeless` tests need two coordinates or replicates. tests/spacetime has their like.
    Tests of `covariates` leave out the transformer, which does not read them.
    """
    chosen = [
        pytest.param(Subject(estimator), id=name)
        for name, estimator in ESTIMATORS.items()
        if set(arguments) <= set(estimator.get_params())
        and (is_regressor(estimator) or not regressors_only)
        # A calibration's neighbours are those whose errors it averages.
        and not ("n_neighbors" in arguments and name == "calibrated")
        and not (covariates and name == "features")
        and not (timeless and "time" in estimator.get_params())
    ]
    assert chosen, f"No estimator takes {arguments}."
    return pytest.mark.parametrize("subject", chosen)


def each_estimator_with_sites_or_none():
    """For tests that take their data through `Subject.suited`."""
    everyone = ESTIMATORS | DISCRETE | WITHOUT_SITES
    return pytest.mark.parametrize(
        "subject", list(map(Subject, everyone.values())), ids=list(everyone)
    )


def each_regressor(*arguments, timeless=False):
    return each_estimator(*arguments, regressors_only=True, timeless=timeless)
