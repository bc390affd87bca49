"""Calibration and the ensemble where they have nothing to gain, and at full size."""

import subprocess
import sys

import numpy as np
import pytest

from benchmarks.defaults import make_case
from skspatial_models import (
    KrigingRegressor,
    LocallyCalibratedRegressor,
    SpatialEnsembleRegressor,
)
from skspatial_models.metrics import crps_quantiles, interval_coverage

LEVELS = np.arange(0.025, 1, 0.05)


def scores(model, case):
    quantiles = model.fit(case.X, case.y).predict_quantiles(case.targets, LEVELS)
    return (
        np.sqrt(np.mean((model.predict(case.targets) - case.values) ** 2)),
        crps_quantiles(case.values, quantiles, LEVELS),
        interval_coverage(case.values, quantiles[:, [0, -1]]),
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("n_rows", "n_fields"), [(30, 80), (100, 60), (400, 24)])
def test_stationary_gaussian_fields_lose_under_two_percent(n_rows, n_fields):
    rng = np.random.default_rng([17, n_rows])
    cases = [make_case(n_rows, rng) for _ in range(n_fields)]
    models = (
        KrigingRegressor(),
        LocallyCalibratedRegressor(),
        SpatialEnsembleRegressor(random_state=0),
    )
    kriging, *others = np.array([[scores(m, case) for case in cases] for m in models])
    ratios = np.mean(others / kriging, axis=1)[:, :2]
    for model, ratio, found in zip(models[1:], ratios, others, strict=True):
        print(f"\n{n_rows} rows, {model}: RMSE and CRPS over kriging's", ratio.round(3))
        print(f"Coverage {found[:, 2].mean():.1%}")
    assert ratios.max() < 1.02


FULL_SIZE = """
import resource, numpy as np
from skspatial_models import SpatialEnsembleRegressor
from tests.support import waves
X, truth, y = waves(202_000)
model = SpatialEnsembleRegressor(n_jobs=2).fit(X[2000:], np.exp(y[2000:]))
error = np.std(np.log(model.predict(X[:2000])) - truth[:2000])
print(len(model.member_names_), error, resource.getrusage(0).ru_maxrss / 2**20)
"""


def test_the_ensemble_fits_200_000_skewed_rows_in_2_gib():
    """In a process of its own, on Linux, since the trees are not built by NumPy."""
    printed = subprocess.check_output([sys.executable, "-c", FULL_SIZE], text=True)
    n_members, error, gibibytes = map(float, printed.split())
    print(f"\nPeak memory {gibibytes:.2f} GiB")
    assert n_members == 4
    assert error < 0.1  # The deviation of the noise.
    assert gibibytes < 2
