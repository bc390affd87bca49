"""The Irish wind record."""

from typing import Any

import numpy as np
from sklearn.utils import Bunch

from ._bundled import as_table, read_text


def load_irish_wind(*, return_X_y: bool = False, as_frame: bool = False) -> Any:
    """Load 18 years of daily wind speeds at 12 stations, one row for each.

    Parameters
    ----------
    return_X_y : bool, default=False
        Whether to return only ``(data, target)``.
    as_frame : bool, default=False
        Whether to return pandas objects instead of arrays.

    Returns
    -------
    wind : Bunch or tuple
        `data` has shape (78888, 3): longitude, latitude, and the day counted from 1970,
        which in a frame is a date. `target` is the speed in knots. `station` has each
        row's code, such as ``"DUB"``, and `date` its date. `frame` has every column,
        with ``as_frame=True``. `feature_names`, `target_names` and `DESCR`, which gives
        the source and its licence, complete it.

    Examples
    --------
    >>> from skspatial_models.datasets import load_irish_wind
    >>> wind = load_irish_wind()
    >>> wind.data.shape, str(wind.station[0]), str(wind.date[-1])
    ((78888, 3), 'RPT', '1978-12-31')
    """
    header, *days = (
        line.split(",") for line in read_text("irish_wind.csv").splitlines()
    )
    _, *stations = (
        line.split(",") for line in read_text("irish_wind_stations.csv").splitlines()
    )
    places, codes = {code: place for code, _, *place in stations}, header[1:]
    lon, lat = np.tile(
        np.array([places[code] for code in codes], dtype=float).T, len(days)
    )
    date = np.repeat(
        np.array([day[0] for day in days], dtype="datetime64[D]"), len(codes)
    )
    columns: dict[str, Any] = {
        "lon": lon,
        "lat": lat,
        "date": date,
        "station": np.tile(codes, len(days)),
        "speed": np.array([day[1:] for day in days], dtype=float).ravel(),
    }
    frame = as_table(columns, list(columns), as_frame) if as_frame else None
    features = ["lon", "lat", "date" if as_frame else "day"]
    data = as_table(columns | {"day": date.astype(float)}, features, as_frame)
    target = columns["speed"] if frame is None else frame["speed"]
    if return_X_y:
        return data, target
    return Bunch(
        data=data,
        target=target,
        frame=frame,
        station=columns["station"],
        date=date,
        feature_names=features,
        target_names=["speed"],
        DESCR=read_text("irish_wind.txt"),
    )
