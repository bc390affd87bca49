"""The paper's predictor under differencing, against its equation in dense matrices."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skspatial_models import SARPredictor
from skspatial_models.datasets import load_volcano, make_sar_lattice
from tests.lattice import dense

SHAPE = 9, 8


@pytest.mark.filterwarnings("ignore::skspatial_models.exceptions.SpatialModelWarning")
@settings(max_examples=15)
@given(
    st.sampled_from([dense.AR_11, dense.AR_21, dense.AR_02]),
    st.sampled_from([(0, 0), (1, 0), (1, 1), (1, 2)]),
    st.sampled_from([[], [30], [12, 61]]),
)
def test_it_solves_one_row_of_the_differences(ar_coef, difference, gaps):
    cells, z = dense.cells_of(SHAPE), np.random.default_rng(0).normal(size=72).cumsum()
    kept = ~np.isin(np.arange(72), gaps)
    fitted = SARPredictor(difference=difference, ar_coef=ar_coef)
    fitted.fit(cells[kept], z[kept])
    inner = np.all(cells >= difference, axis=1)
    D = dense.filter_matrix(dense.difference_weights(difference), SHAPE)[inner]
    B = dense.operator(ar_coef, tuple(np.subtract(SHAPE, difference)))
    rows = np.zeros((72, 72))
    rows[inner] = B.T @ B @ D
    defined = inner.copy()
    defined[inner] = ~(np.abs(B.T) @ np.abs(B) @ np.abs(D))[:, gaps].any(axis=1)
    weights = rows[defined] / np.diag(rows)[defined, None]
    mean, covariance = dense.prior_of(fitted, SHAPE)
    expected = np.array(fitted.loo_predict(return_std=True))
    expected[0, defined[kept]] = z[defined] - weights @ (z - mean)
    expected[1, defined[kept]] = np.sqrt(np.diag(weights @ covariance @ weights.T))
    assert_allclose(fitted.loo_predict(True, predictor="published"), expected)


def test_its_error_on_the_volcano():
    X, y = load_volcano(return_X_y=True)
    fitted = SARPredictor((2, 1), difference=(1, 1)).fit(X, y)
    errors = np.abs(fitted.loo_predict(predictor="published") - y).reshape(87, 61)
    assert errors[3:-3, 2:-2].mean() == pytest.approx(1.08, abs=0.005)


def test_wrong_predictors():
    fitted = SARPredictor("auto").fit(*make_sar_lattice((8, 8), random_state=0))
    with pytest.raises(ValueError, match="predictor must be"):
        fitted.loo_predict(predictor="paper")
    with pytest.raises(ValueError, match='no effect with order="auto"'):
        fitted.loo_predict(predictor="published")
