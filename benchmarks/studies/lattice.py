"""The lattice model over many simulated rasters: bias and calibration."""

import numpy as np
import pytest
from scipy import stats

from skspatial_models import SARPredictor
from skspatial_models.datasets import make_sar_lattice
from tests.lattice.dense import AR_11
from tests.lattice.test_fit import UNSTATIONARY


@pytest.mark.parametrize(
    ("method", "burn_in", "difference"),
    [
        ("ml", 0, (0, 0)),
        ("ml", 0, (1, 1)),
        ("cls", 50, (0, 0)),
        ("yule_walker", 50, (0, 0)),
    ],
)
@UNSTATIONARY
def test_recovery_and_calibration_with_a_third_missing(method, burn_in, difference):
    found, scores = [], []
    for seed in range(25):
        X, y = make_sar_lattice(
            (45, 45),
            ar_coef=AR_11,
            sigma2=2,
            mean=3,
            difference=difference,
            burn_in=burn_in,
            random_state=seed,
        )
        gap = np.random.default_rng(seed).uniform(size=len(y)) < 0.3
        fitted = SARPredictor(difference=difference, method=method).fit(
            X[~gap], y[~gap]
        )
        found.append([*fitted.ar_coef_.ravel()[1:], fitted.sigma2_])
        mean, std = fitted.predict(X[gap], return_std=True)
        scores.append((y[gap] - mean) / std)
    bias = np.mean(found, axis=0) - [*AR_11.ravel()[1:], 2]
    assert np.all(np.abs(bias) < 3.5 * stats.sem(found))
    assert np.mean(np.abs(np.concatenate(scores)) < 1.96) == pytest.approx(
        0.95, abs=0.01
    )
