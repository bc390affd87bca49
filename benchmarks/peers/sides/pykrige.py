"""PyKrige, whose exponential range is three length scales."""

import numpy as np
from pykrige import OrdinaryKriging
from pykrige.rk import Krige

from .. import problem as given


def ordinary(data, **options):
    numbers = {
        "psill": given.VARIANCE,
        "range": 3 * given.LENGTH_SCALE,
        "nugget": given.NUGGET,
    }
    model = OrdinaryKriging(*data.X.T, data.y, "exponential", numbers)
    mean, variance = model.execute("points", *data.targets.T, **options)
    return mean, np.sqrt(variance)


def local(data):
    return ordinary(data, backend="C", n_closest_points=given.N_NEIGHBORS)


def prepare_search(data):
    return given.lag_search(Krige(variogram_model="spherical"), "nlags", data)
