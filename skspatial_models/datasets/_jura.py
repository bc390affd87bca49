"""The Jura survey."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from ._bundled import read_columns, read_text, select

_TRAINING_ROWS = 259


def load_jura(
    *,
    return_X_y: bool = False,
    as_frame: bool = False,
    target: str = "Cd",
    secondaries: str | Sequence[str] | None = None,
) -> Any:
    """Load 359 samples of seven heavy metals from the Swiss Jura.

    Parameters
    ----------
    return_X_y : bool, default=False
        Whether to return only ``(data, target)``.
    as_frame : bool, default=False
        Whether to return pandas objects instead of arrays.
    target : str, default="Cd"
        One of ``"Cd"``, ``"Co"``, ``"Cr"``, ``"Cu"``, ``"Ni"``, ``"Pb"`` and ``"Zn"``.
    secondaries : str or sequence of str, optional
        Any others of these, to follow the two coordinates in `data`. By default
        nickel and zinc, but for the target.

    Returns
    -------
    jura : Bunch or tuple
        `data` has shape (359, 2 + n_secondaries) and `target` shape (359,). `train` is
        True for the 259 customary training rows, which come first. `frame` has every
        column, with ``as_frame=True``. `feature_names`, `target_names` and `DESCR`,
        which gives the source and its licence, complete it.

    Examples
    --------
    >>> from skspatial_models.datasets import load_jura
    >>> jura = load_jura()
    >>> jura.feature_names, jura.data[jura.train].shape
    (['Xloc', 'Yloc', 'Ni', 'Zn'], (259, 4))
    """
    samples = read_columns("jura.csv")
    del samples["split"]
    if secondaries is None:
        secondaries = [name for name in ("Ni", "Zn") if name != target]
    jura = select(samples, target, "secondaries", secondaries, as_frame)
    if return_X_y:
        return jura.data, jura.target
    train = np.arange(len(jura.target)) < _TRAINING_ROWS
    return Bunch(**jura, train=train, DESCR=read_text("jura.txt"))
