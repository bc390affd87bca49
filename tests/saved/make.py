"""Saves fitted estimators in the current format: python -m tests.saved.make

Between them they hold every class that can be part of fitted state. Run it with the
oldest supported NumPy, since that cannot read the pickles of the newest.
"""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from sklearn.base import BaseEstimator, RegressorMixin, is_classifier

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
from skspatial_models._base.estimator import FORMAT_VERSION
from skspatial_models._inputs.stored_frames import rebuilt, stored
from skspatial_models.covariance import Gaussian, Power, Spherical, Wave
from skspatial_models.datasets import make_sar_lattice, make_space_time_field
from skspatial_models.spacetime import HalfSpectral, HorrellStein, MaternTime
from tests.support import field, waves


def answers(estimator, X, y):
    """Everything that a saved estimator must go on saying."""
    if isinstance(estimator, Variogram):
        model = estimator.covariance_.semivariance(estimator.lags_)
        return [estimator.semivariance_, model, estimator.surface(1).semivariance]
    if isinstance(estimator, GompertzStressStrength):
        interval = estimator.reliability_interval()
        return [estimator.reliability(2, 5), interval, estimator.predict(X[:5])]
    if isinstance(estimator, KrigingFeatures):
        return [estimator.transform(X[:5] + 0.01)]
    X = rebuilt(X)
    if hasattr(X, "columns"):
        targets = X[:5].assign(east=X.east[:5] + 0.01)
    else:
        targets = X[:5] if X.dtype == object else X[:5] + 0.01
    if isinstance(estimator, KrigingClassifier):
        return [estimator.predict_proba(targets), estimator.loo_predict_proba()]
    if is_classifier(estimator):
        return [estimator.predict_proba(targets)]
    if "kriged_boosting" in getattr(estimator, "member_names_", ()):
        # The other methods boost anew, and scikit-learn's releases do that differently.
        return list(estimator.predict(targets, return_std=True))
    return [
        *estimator.predict(targets, return_std=True),
        *estimator.loo_predict(return_std=True),
        estimator.condition(X[5:], y[5:]).predict(X[:5]),
    ]


def spectrum(frequency):
    return 1 / (1 + frequency**2)


def correlation(x, power):
    return np.exp(-(x**power))


class Average(RegressorMixin, BaseEstimator):
    """scikit-learn's own regressors are not promised to load in its later releases."""

    def fit(self, X, y):
        self.ratio_ = np.mean(y) / np.mean(np.asarray(X)[:, -1])
        return self

    def predict(self, X):
        return self.ratio_ * np.asarray(X)[:, -1]


def at_scattered_sites():
    sites, z = field(40, seed=2)
    y, both = np.exp(z / 2), np.column_stack([sites, 5 + z + field(40, seed=3)[1] / 2])
    cases = [
        (Variogram(5), sites),
        (KrigingRegressor(), sites),
        (KrigingRegressor(Spherical() + Gaussian(), transform="log", exact=True), both),
        (KrigingRegressor(Power(), n_neighbors=8, transform="boxcox"), sites),
        (KrigingRegressor("linear", metric="geographic", transform="sqrt"), sites),
        (KrigingRegressor(Wave(), n_lags=8, transform="yeojohnson"), sites),
        (KrigingRegressor(trend=Average(), transform="log"), both),
        (CoKrigingRegressor(transform="log"), both),
        (CoKrigingRegressor("exponential", n_neighbors=8, trend="linear"), both),
        (KrigingRegressor(Spherical(dip=20), coords=[0, 1, 2]), both),
        (ChiSquareCopulaRegressor(noncentrality=1), sites),
        (ChiSquareCopulaRegressor(predictor="pairwise", trend="linear"), sites),
        (LocallyCalibratedRegressor(), sites),
        (SpatialEnsembleRegressor(random_state=0), sites),
        (SpatialEnsembleRegressor([("a", KrigingRegressor()), ("b", Average())]), both),
    ]
    X, _, dense = waves(3100)
    X[:5, 0] = 1.2  # The targets of `answers` then need distant neighbours.
    large = KrigingRegressor(Spherical(1, 0.3), nugget=0.01), X, dense
    labelled = np.column_stack([shapely.points(sites), ["clay", "sand"] * 20])
    shares = KrigingRegressor(transform="logit"), labelled, y / (1 + y)
    spiked = KrigingRegressor(), sites, np.where(np.arange(40) == 2, 500, y)
    frame = stored(pd.DataFrame(both, columns=["east", "north", "height"]))
    cases.append((SpatialEnsembleRegressor([("b", Average())]), frame))
    cases.append((LocallyCalibratedRegressor(Average()), both))
    features = [(KrigingFeatures(), both, values) for values in (y, y > 1)]
    return [*((model, X, y) for model, X in cases), large, shares, spiked, *features]


def wide_table():
    sites, _, y = waves(110)
    depth, code = np.random.RandomState(0).uniform(-1, 1, 110), np.arange(110) % 7
    X = pd.DataFrame(sites, columns=["east", "north"]).assign(
        depth=np.where(depth > 0.8, np.nan, depth), use=np.array([*"abcdefg"])[code]
    )
    y = y + 4 * np.abs(depth) + code % 2
    models = (
        KrigingRegressor(trend_penalty="auto"),
        SpatialEnsembleRegressor(random_state=0),
    )
    return [(model, stored(X), y) for model in models]


def classes_and_counts():
    _, X, y = wide_table()[0]
    soil = np.array(["clay", "loam", "sand"])[np.digitize(y, [2, 3])]
    sites, z = field(40, seed=2)
    towns = np.column_stack([sites, 20 + np.arange(40)])
    cases = np.round(towns[:, 2] / (1 + np.exp(1 - z)))
    return [
        (KrigingClassifier(), X, soil),
        (SpatialEnsembleClassifier(random_state=0), X, soil),
        (SpatialEnsembleClassifier([("a", KrigingClassifier())]), sites, z > 0),
        (CountKrigingRegressor(exposure=2), towns, cases),
        (SpatialEnsembleRegressor(trials=2, random_state=0), towns, cases),
    ]


def censored_survey():
    sites, z = field(60, seed=2)
    depth = np.random.RandomState(0).uniform(-1, 1, 60)
    catch = np.maximum(z + 2 - 6 * depth**2, 0)
    return ChiSquareCopulaRegressor("auto"), np.column_stack([sites, depth]), catch


def on_a_lattice():
    data = make_sar_lattice((9, 8), missing_fraction=0.2, random_state=0)
    models = SARPredictor(), SARPredictor((1, 0), difference=(0, 1), cell_size=1)
    larger = make_sar_lattice((20, 18), missing_fraction=0.1, random_state=0)
    return [*((model, *data) for model in models), (SARPredictor("auto"), *larger)]


def in_space_and_time():
    data = make_space_time_field(5, 14, missing_fraction=0.1, random_state=0)
    power = {"power": 1}, {"power": (0.1, 2)}
    models = [
        HalfSpectralGP(asymmetric=True, seasonal_period=7, n_harmonics=1),
        HalfSpectralGP("separable_exponential", "whittle", n_neighbors=20),
        HalfSpectralGP("separable_gaussian", "wls"),
        HalfSpectralGP(MaternTime(nu=0.5, kappa=0.7)),
        HalfSpectralGP(HorrellStein(nu=0.5, beta1=1, beta2=3)),
        HalfSpectralGP(HorrellStein(nu=0.5, temporal_spectrum=spectrum)),
        HalfSpectralGP(HalfSpectral(spectrum, correlation, np.cbrt, None, *power)),
        LocallyCalibratedRegressor(HalfSpectralGP("separable_exponential")),
    ]
    X, y = make_space_time_field(8, 40, random_state=0)
    y = y + np.sin(X[:, 2]) * (2 + X[:, 0] / 5) + X[:, 1]
    X[:, :2] += np.random.RandomState(0).normal(0, 1e-3, (len(X), 2))
    full = HalfSpectralGP(white_noise=True, slow_component=True)
    return [*((model, *data) for model in models), (full, X, y)]


def of_stress_and_strength():
    data = np.random.RandomState(0).weibull(3, (40, 1)), np.arange(40) % 2
    models = (
        GompertzStressStrength(),
        GompertzStressStrength(1, 2, "bayes", False, (1, 1)),
    )
    censored = np.column_stack([np.minimum(data[0], 1), data[0] < 1]), data[1]
    stopped = GompertzStressStrength(event=1), *censored
    return [*((model, *data) for model in models), stopped]


def main():
    cases = [
        *at_scattered_sites(),
        censored_survey(),
        *wide_table(),
        *classes_and_counts(),
        *on_a_lattice(),
        *in_space_and_time(),
        *of_stress_and_strength(),
    ]
    saved = [(m.fit(rebuilt(X), y), X, y, answers(m, X, y)) for m, X, y in cases]
    with open(Path(__file__).with_name(f"format-{FORMAT_VERSION}.pkl"), "xb") as file:
        pickle.dump(saved, file, protocol=4)


if __name__ == "__main__":
    from tests.saved import make  # So that what it defines is saved under this name.

    make.main()
