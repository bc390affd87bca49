"""skspatial_models."""

from functools import partial

from skspatial_models import KrigingRegressor, Variogram
from skspatial_models.covariance import Exponential

from .. import problem as given

MODEL = Exponential(given.VARIANCE, given.LENGTH_SCALE)


def _held(**settings):
    return KrigingRegressor(MODEL, nugget=given.NUGGET, **settings)


def variogram(data, **settings):
    lags = Variogram(given.N_LAGS, given.MAX_LAG, covariance=None, **settings)
    return lags.fit(data.X, data.y).semivariance_


def local(data, **settings):
    return ordinary(data, n_neighbors=given.N_NEIGHBORS, **settings)


def simple(data, **settings):
    return ordinary(data, mean=0, **settings)


def ordinary(data, **settings):
    return _held(**settings).fit(data.X, data.y).predict(data.targets, True)


def likelihood(data, **settings):
    model = KrigingRegressor(
        "exponential", method="ml", anisotropy=False, mean=0, **settings
    )
    return [model.fit(data.X, data.y).log_likelihood_]


def leave_one_out(data, **settings):
    return _held(**settings).fit(data.X, data.y).loo_predict(True)


def fit_and_predict(data, **settings):
    return KrigingRegressor(**settings).fit(data.X, data.y).predict(data.targets, True)


def prepare_map(data, return_std=True, **settings):
    model = KrigingRegressor(**settings).fit(data.X, data.y)
    return partial(model.predict, data.targets, return_std)


def prepare_search(data, n_jobs, **settings):
    model = KrigingRegressor("spherical", **settings)
    return given.lag_search(model, "n_lags", data, n_jobs)
