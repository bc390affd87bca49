"""scikit-learn's Gaussian process, whose mean is zero."""

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

from .. import problem as given


def simple(data):
    # Its quickest form: the variance is one, and the nugget is added afterwards.
    kernel = Matern(given.LENGTH_SCALE, nu=0.5)
    model = GaussianProcessRegressor(kernel, alpha=given.NUGGET, optimizer=None)
    mean, std = model.fit(data.X, data.y).predict(data.targets, return_std=True)
    return mean, np.sqrt(std**2 + given.NUGGET)


def likelihood(data):
    model = GaussianProcessRegressor(ConstantKernel() * Matern(nu=0.5) + WhiteKernel())
    return [model.fit(data.X, data.y).log_marginal_likelihood_value_]
