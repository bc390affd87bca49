"""Saves fitted estimators in the current format: python -m tests.saved.make

Between them they hold every class that can be part of fitted state. Run it with the
oldest supported NumPy, since that cannot read the pickles of the newest.
"""

import pickle
from pathlib import Path

import numpy as np

from skspatial_models import CoKrigingRegressor, KrigingRegressor, Variogram
from skspatial_models._core.estimator import FORMAT_VERSION
from skspatial_models.covariance import Gaussian, Power, Spherical, Wave
from tests.support import field


def answers(estimator, X, y):
    """Everything that a saved estimator must go on saying."""
    if isinstance(estimator, Variogram):
        model = estimator.covariance_.semivariance(estimator.lags_)
        return [estimator.semivariance_, model, estimator.surface(1).semivariance]
    return [
        *estimator.predict(X[:5] + 0.01, return_std=True),
        *estimator.loo_predict(return_std=True),
        estimator.condition(X[5:], y[5:]).predict(X[:5]),
    ]


def main():
    sites, z = field(40, seed=2)
    y, both = np.exp(z / 2), np.column_stack([sites, 5 + z + field(40, seed=3)[1] / 2])
    cases = [
        (Variogram(5), sites),
        (KrigingRegressor(), sites),
        (KrigingRegressor(Spherical() + Gaussian(), transform="log", exact=True), both),
        (KrigingRegressor(Power(), n_neighbors=8, transform="boxcox"), sites),
        (KrigingRegressor("linear", metric="geographic", transform="sqrt"), sites),
        (KrigingRegressor(Wave(), n_lags=8, transform="yeojohnson"), sites),
        (CoKrigingRegressor(transform="log"), both),
        (CoKrigingRegressor("exponential", n_neighbors=8, trend="linear"), both),
    ]
    saved = [(model.fit(X, y), X, y, answers(model, X, y)) for model, X in cases]
    with open(Path(__file__).with_name(f"format-{FORMAT_VERSION}.pkl"), "xb") as file:
        pickle.dump(saved, file, protocol=4)


if __name__ == "__main__":
    main()
