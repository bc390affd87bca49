"""GPBoost."""

import numpy as np
from gpboost import GPModel

from .. import problem as given


def _model(data, **options):
    return GPModel(
        gp_coords=data.X,
        cov_function="exponential",
        num_parallel_threads=given.N_CORES,
        **options,
    )


def _moments(model, data, **options):
    found = model.predict(gp_coords_pred=data.targets, predict_var=True, **options)
    return found["mu"], np.sqrt(found["var"])


def simple(data):
    numbers = np.array([given.NUGGET, given.VARIANCE, given.LENGTH_SCALE])
    return _moments(_model(data), data, y=data.y, cov_pars=numbers)


def likelihood(data):
    model = _model(data)
    model.fit(data.y)
    return [-model.get_current_neg_log_likelihood()]


def fit_and_predict(data):
    def trend(sites):
        return np.column_stack([np.ones(len(sites)), sites - data.X.mean(axis=0)])

    model = _model(data, gp_approx="vecchia", num_neighbors=20)
    model.fit(data.y, X=trend(data.X))
    return _moments(model, data, X_pred=trend(data.targets))
