"""The empirical space-time variogram."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Bunch

from .. import _validation as checks
from .._inputs.columns import learn_roles_with_time
from .._inputs.tables import read_column, warn_of_fill_values
from .._inputs.times import check_duration
from .._numerics.parallel import Workers
from .._typing import Columns
from ._network import Network
from ._pairs import PairTable
from ._settings import DEFAULT_N_LAGS
from ._wobble import steadied


def space_time_variogram(
    X: ArrayLike,
    y: ArrayLike,
    *,
    n_lags: int = DEFAULT_N_LAGS,
    max_lag: float | None = None,
    max_time_lag: Any = None,
    coords: Columns = None,
    time: int | str | None = None,
    metric: str = "euclidean",
    verbose: int = 0,
) -> Bunch:
    """Compute half the mean squared difference, by time lag and distance.

    Nothing is taken out of `y` first, so remove any season and station levels.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
        Coordinates and a time, as for `HalfSpectralGP`.
    y : array-like of shape (n_samples,)
    n_lags : int, default=10
        The number of equal distance classes, after one for a distance of zero.
    max_lag : float, optional
        The largest distance; by default about half the diagonal of the stations.
    max_time_lag : float or duration, optional
        The largest time lag; by default five steps. Lags are rounded to whole steps.
    coords, time, metric, verbose
        As in `HalfSpectralGP`.

    Returns
    -------
    variogram : Bunch
        `semivariance`, the mean `distance` and `time_lag`, and `counts`, each with one
        row for each time step and one column for each distance class. Empty classes are
        NaN. If the times are irregular and there are over 200,000 pairs, a fixed sample
        of them is used.

    Examples
    --------
    >>> from skspatial_models.datasets import make_space_time_field
    >>> from skspatial_models.spacetime import space_time_variogram
    >>> X, y = make_space_time_field(random_state=0)
    >>> space_time_variogram(X, y, n_lags=4).semivariance.shape
    (6, 5)
    """
    n_lags = checks.check_count("n_lags", n_lags)
    max_lag = checks.check_optional("max_lag", max_lag, above=0)
    if max_time_lag is not None:
        max_time_lag = check_duration("max_time_lag", max_time_lag, at_least=0)
    roles, table = learn_roles_with_time(X, coords, time, metric)
    if roles.covariates:
        raise ValueError("X must hold only the coordinates and the time.")
    inputs = roles.parse(table)
    warn_of_fill_values(y := read_column(y, len(table)), "y")
    network, training = Network.read(steadied(inputs, y)[0], y, None)
    values, workers = training.averaged().y, Workers(verbose=verbose)
    centred = values - np.median(values)
    pairs = PairTable.of(network, centred, max_lag, max_time_lag, workers=workers)
    if not len(pairs.counts):
        raise ValueError(
            "No two rows are within max_lag and max_time_lag of each other."
        )
    bins, width = pairs.bins(n_lags), n_lags + 1
    size = (bins.max() // width + 1) * width
    counts = np.bincount(bins, pairs.counts, size).reshape(-1, width)
    sums = {
        "semivariance": pairs.squares - pairs.products,
        "distance": pairs.counts * pairs.distances,
        "time_lag": pairs.counts * pairs.lags * network.clock.step,
    }
    filled = np.where(counts > 0, counts, np.nan)
    means = {
        name: np.bincount(bins, total, size).reshape(-1, width) / filled
        for name, total in sums.items()
    }
    return Bunch(**means, counts=np.round(counts).astype(np.int64))
