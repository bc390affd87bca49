"""Every warning has a class that says its kind, and points at the user's line."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_equal

from skspatial_models import (
    GompertzStressStrength,
    KrigingRegressor,
    SARPredictor,
    Variogram,
    exceptions,
)
from skspatial_models.covariance import Exponential, Gaussian
from skspatial_models.datasets import load_carbon_fibres
from skspatial_models.model_selection import (
    BufferedLeaveOneOut,
    DistanceMatchedKFold,
    ForwardTimeSplit,
    SpatialBlockKFold,
)
from tests.support import field

X, Y = field(60)
GIVEN = KrigingRegressor(Exponential(1, 0.3), nugget=0)
CAUSES = {
    "ApproximationWarning": lambda: GIVEN.fit(X, Y).predict(X[:1], block_size=50),
    "CoordinateWarning": lambda: GIVEN.fit(pd.DataFrame(X, columns=["lon", "lat"]), Y),
    "DegenerateDataWarning": lambda: Variogram().fit(X, 0 * Y),
    "IgnoredArgumentWarning": lambda: next(SpatialBlockKFold().split(X, groups=Y > 0)),
    "MisspecificationWarning": lambda: GompertzStressStrength().fit(
        *load_carbon_fibres(return_X_y=True)
    ),
    "NoStructureWarning": lambda: KrigingRegressor().fit(
        X, np.random.default_rng(0).normal(size=60)
    ),
    "NumericalWarning": lambda: KrigingRegressor(Gaussian(1, 5), nugget=0).fit(
        X, X.sum(axis=1)
    ),
    "OutlierWarning": lambda: KrigingRegressor().fit(X, Y + 100 * (Y.max() == Y)),
    "RepeatedSitesWarning": lambda: GIVEN.fit(np.vstack([X, X[:1]]), np.append(Y, 0)),
}


def test_a_lattice_points_at_the_users_line_too():
    cells = np.argwhere(np.ones((5, 5)))
    with pytest.warns(exceptions.DegenerateDataWarning) as caught:
        SARPredictor().fit(cells, np.ones(25))
    assert {w.filename for w in caught} == {__file__}


@pytest.mark.parametrize(
    "name", sorted({*exceptions.__all__} - {"SpatialModelWarning"})
)
def test_each_kind_has_its_cause_and_can_be_filtered_alone(name):
    kind = getattr(exceptions, name)
    assert issubclass(kind, exceptions.SpatialModelWarning)
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        CAUSES[name]()
    assert {(w.category, w.filename) for w in caught} == {(kind, __file__)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", kind)
        CAUSES[name]()


@pytest.mark.parametrize(
    "cv",
    [
        SpatialBlockKFold(),
        BufferedLeaveOneOut(),
        ForwardTimeSplit(),
        DistanceMatchedKFold(X),
    ],
    ids=repr,
)
def test_splitters_warn_of_groups_and_go_on(cv):
    with pytest.warns(UserWarning, match=f"ignored by {type(cv).__name__}"):
        splits = list(cv.split(X, Y, groups=Y > 0))
    assert_equal(splits, list(cv.split(X)))
