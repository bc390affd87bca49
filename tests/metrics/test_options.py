"""The scorers of intervals weigh their rows."""

import numpy as np
import pytest
from sklearn.base import BaseEstimator

from skspatial_models.metrics import predictive_scorer


class Uniform(BaseEstimator):
    def predict_quantiles(self, X, quantiles):
        return np.tile(quantiles, (len(X), 1))


@pytest.mark.parametrize(
    ("name", "expected"),
    [("neg_coverage_error", 0.8 - 0.25), ("neg_interval_score", 0.8 + 0.75 * 10 * 0.3)],
)
def test_a_miss_counts_as_often_as_its_weight(name, expected):
    # The interval is (0.1, 0.9), which the second value misses by 0.3.
    scorer = predictive_scorer(name, coverage=0.8)
    found = scorer(Uniform(), [[0], [0]], [0.5, 1.2], sample_weight=[1, 3])
    assert found == pytest.approx(-expected)
