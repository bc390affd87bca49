"""GSTools."""

import gstools
import numpy as np

from .. import problem as given

gstools.config.NUM_THREADS = given.N_CORES


def variogram(data):
    edges = np.linspace(0, given.MAX_LAG, given.N_LAGS + 1)
    return gstools.vario_estimate(data.X.T, data.y, edges)[1]


def ordinary(data):
    model = gstools.Exponential(
        dim=2, var=given.VARIANCE, len_scale=given.LENGTH_SCALE, nugget=given.NUGGET
    )
    kriging = gstools.krige.Ordinary(model, data.X.T, data.y, pseudo_inv=False)
    mean, variance = kriging(data.targets.T)
    return mean, np.sqrt(variance)
