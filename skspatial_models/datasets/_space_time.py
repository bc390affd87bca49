"""Simulated records of station networks."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .. import _validation as checks
from .._inputs.tables import read_column, read_sites
from .._typing import Array, Seed
from ..spacetime import Gneiting, HalfSpectralModel
from ..spacetime._clock import Clock
from ..spacetime._kernel import SpaceTimeKernel
from ..spacetime._parameter_space import free_parameters
from ..spacetime._settings import as_model
from ..spacetime._simulation import draw_record


def make_space_time_field(
    stations: int | ArrayLike = 20,
    times: int | ArrayLike = 90,
    *,
    model: str | HalfSpectralModel = "gneiting",
    mean: float = 0.0,
    missing_fraction: float = 0.0,
    n_draws: int | None = None,
    random_state: Seed = None,
) -> tuple[Array, Array]:
    """Simulate a Gaussian field at each of some stations and times.

    Draws are exact up to 5,000 rows, and beyond that for evenly spaced times. Otherwise
    the rows are simulated one after another, each given its 40 nearest predecessors.

    Parameters
    ----------
    stations : int or array-like of shape (n_stations, n_coords), default=20
        Their number, for random sites in a square of side 10, or their coordinates.
    times : int or array-like of shape (n_times,), default=90
        Their number, for 0, 1, 2 and so on, or the times themselves.
    model : str or HalfSpectralModel, default="gneiting"
        Numbers that are left out are 0 for the nugget, 1 for the variance, Gneiting's
        `alpha` and `beta1`, 2 for `beta2`, and 0.5 for all others.
    mean : float, default=0.0
    missing_fraction : float, default=0.0
        The share of the rows to leave out, at random.
    n_draws : int, optional
        Simulate this many independent fields at the same rows.
    random_state : int, RandomState, Generator or None, default=None
        Pass an integer for the same rows and values in every call.

    Returns
    -------
    X : ndarray of shape (n_rows, n_coords + 1)
        Coordinates and time, in order of time and then of station.
    y : ndarray of shape (n_rows,), or (n_rows, n_draws) if `n_draws` is given

    Examples
    --------
    >>> from skspatial_models.datasets import make_space_time_field
    >>> from skspatial_models.spacetime import Gneiting
    >>> X, y = make_space_time_field(10, 60, model=Gneiting(a=0.2), random_state=0)
    >>> X.shape, y.shape
    ((600, 3), (600,))
    """
    rng = checks.as_generator(random_state)
    count = 1 if n_draws is None else checks.check_count("n_draws", n_draws)
    share = checks.check_number(
        "missing_fraction", missing_fraction, at_least=0, below=1
    )
    mean = checks.check_number("mean", mean)
    if np.ndim(stations) == 0:
        stations = rng.uniform(0, 10, (checks.check_count("stations", stations), 2))
    if np.ndim(times) == 0:
        times = np.arange(checks.check_count("times", times))
    sites, instants = (
        read_sites(stations),
        np.sort(read_column(times, np.size(times), "times")),
    )
    complete = _completed(as_model(model))
    if complete.delay is not None and len(complete.delay) != sites.shape[1]:
        raise ValueError("delay needs one number for each coordinate of the stations.")

    clock = Clock.learn(instants, np.zeros(len(instants), dtype=np.intp), 0)
    kernel = SpaceTimeKernel(complete, clock.step)
    field = mean + draw_record(
        kernel, sites, clock.steps(instants), count, rng
    ).reshape(-1, count)
    X = np.column_stack(
        [np.tile(sites, (len(instants), 1)), np.repeat(instants, len(sites))]
    )
    kept = np.sort(rng.permutation(len(X))[round(share * len(X)) :])
    return X[kept], field[kept, 0] if n_draws is None else field[kept]


def _completed(model: HalfSpectralModel) -> HalfSpectralModel:
    defaults = {"nugget": 0.0, "variance": 1.0, "beta1": 1.0, "beta2": 2.0}
    if isinstance(model, Gneiting):
        defaults["alpha"] = 1.0
    return model.replace(
        **{p.name: defaults.get(p.name, 0.5) for p in free_parameters(model, 0)}
    )
