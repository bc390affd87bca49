"""How near each splitter comes to the true error of a map, by the kind of survey."""

import numpy as np
import pytest
from scipy.stats import sem
from sklearn.model_selection import KFold

from skspatial_models import KrigingRegressor
from skspatial_models.covariance import Exponential
from skspatial_models.datasets import make_gaussian_field
from skspatial_models.model_selection import (
    DistanceMatchedKFold,
    SpatialBlockKFold,
    cvrmspe,
)

N_SURVEYS, N_ROWS = 150, 196
TRUTH = {"covariance": Exponential(1, 0.2), "nugget": 0.1}


def grid(side):
    return (np.indices((side, side)).reshape(2, -1).T + 0.5) / side


def clusters(rng, count, spread):
    centres = rng.uniform(0.05, 0.95, (count, 2))
    sites = rng.normal(centres[rng.integers(count, size=N_ROWS)], spread)
    return 1 - np.abs(1 - np.abs(sites))  # Reflected into the unit square.


SURVEYS = {
    "grid": lambda rng: grid(14),
    "uniform": lambda rng: rng.uniform(size=(N_ROWS, 2)),
    "loose clusters": lambda rng: clusters(rng, 20, 0.04),
    "tight clusters": lambda rng: clusters(rng, 10, 0.02),
}
# Whether random folds, and blocks, are expected to be clearly worse.
RIVAL_FAILS = {
    "grid": (False, True),
    "uniform": (False, True),
    "loose clusters": (True, False),
    "tight clusters": (True, True),
}


def relative_errors(survey, seed):
    """Of the RMSE that random, block and matched folds estimate, in percent."""
    rng = np.random.default_rng(seed)
    X, cells = SURVEYS[survey](rng), grid(24)
    _, values = make_gaussian_field(
        sites=np.vstack([X, cells]), random_state=rng, **TRUTH
    )
    y, truth = np.split(values, [N_ROWS])
    model = KrigingRegressor(**TRUTH)
    actual = np.sqrt(np.mean((model.fit(X, y).predict(cells) - truth) ** 2))
    splitters = (
        KFold(5, shuffle=True, random_state=seed),
        SpatialBlockKFold(5),
        DistanceMatchedKFold(cells, 5, random_state=seed),
    )
    return [100 * (cvrmspe(model, X, y, cv) / actual - 1) for cv in splitters]


def report(label, values):
    columns = (f"{v.mean():6.1f} ± {sem(v):.1f}" for v in values.T)
    print(f"  {label:20}", *columns)


@pytest.mark.filterwarnings("ignore::skspatial_models.exceptions.SpatialModelWarning")
@pytest.mark.parametrize("survey", SURVEYS)
def test_matched_folds_estimate_the_error_of_the_map(survey):
    errors = np.array([relative_errors(survey, seed) for seed in range(N_SURVEYS)])
    excess = np.abs(errors[:, :2]) - np.abs(errors[:, 2:])
    print(f"\n{survey}: random, block and matched folds, % of the true RMSE")
    report("bias", errors)
    report("absolute error", np.abs(errors))
    report("excess over matched", excess)
    # Each rival fails on some surveys, and on the others matched folds are as good.
    for rival, fails in zip(excess.T, RIVAL_FAILS[survey], strict=True):
        assert rival.mean() > (3 * sem(rival) if fails else -2)
