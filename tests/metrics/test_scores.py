import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from sklearn.metrics import mean_pinball_loss

from skspatial_models.metrics import (
    crps_normal,
    crps_quantiles,
    interval_coverage,
    interval_score,
)

Y = np.array([0.3, -2.0, 4.0, 1.0])
BOUNDS = np.array([[0, 1], [-1, 1], [0, 2], [1, 1]])


@pytest.mark.parametrize("y", [-9, 0.4, 1, 5])
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_the_normal_crps_is_its_defining_integral(y, unit):
    below = integrate.quad(lambda t: stats.norm.cdf(t, 1, 2) ** 2, -30, y)[0]
    above = integrate.quad(lambda t: stats.norm.sf(t, 1, 2) ** 2, y, 30)[0]
    assert crps_normal([y * unit], unit, 2 * unit) / unit == pytest.approx(
        below + above
    )


@pytest.mark.parametrize("std", [0, 1e-320])
def test_a_sure_prediction_scores_its_absolute_error(std):
    assert crps_normal(Y, 1, std) == pytest.approx(np.abs(Y - 1).mean())


@given(st.lists(st.floats(-9, 9), min_size=1, max_size=12), st.floats(-12, 12))
def test_sorted_draws_give_the_energy_form(draws, y):
    x, levels = np.sort(draws), (np.arange(len(draws)) + 0.5) / len(draws)
    expected = np.abs(x - y).mean() - np.abs(x - x[:, None]).mean() / 2
    assert crps_quantiles([y], [x], levels) == pytest.approx(expected, abs=1e-12)


def test_uneven_levels():
    levels = np.linspace(0.01, 0.999, 400) ** 2
    found = crps_quantiles(Y, np.tile(stats.norm.ppf(levels), (4, 1)), levels)
    assert found == pytest.approx(crps_normal(Y, 0, 1), rel=1e-4)


def test_intervals():
    low = mean_pinball_loss(Y, BOUNDS[:, 0], alpha=0.1)
    high = mean_pinball_loss(Y, BOUNDS[:, 1], alpha=0.9)
    assert interval_score(Y, BOUNDS, 0.8) == pytest.approx(10 * (low + high))
    assert interval_coverage(pd.Series(Y, [3, 2, 1, 0]), pd.DataFrame(BOUNDS)) == 0.5


@pytest.mark.parametrize(
    "score",
    [
        lambda y, b, **w: crps_normal(y, b[:, 0], b[:, 1], **w),
        lambda y, b, **w: crps_quantiles(y, b, [0.2, 0.7], **w),
        lambda y, b, **w: interval_score(y, b, 0.9, **w),
        interval_coverage,
    ],
)
def test_weights_repeat_rows_and_nan_skips_them(score):
    rows, gappy = [0, 1, 1, 1], np.where(Y == 4, np.nan, Y)
    found = score(gappy, BOUNDS, sample_weight=[1, 3, 5, 0])
    assert found == pytest.approx(score(Y[rows], BOUNDS[rows]))
    with pytest.raises(ValueError, match="No row has"):
        score(Y * np.nan, BOUNDS)
    with pytest.raises(ValueError, match="sample_weight is negative at row 1"):
        score(Y, BOUNDS, sample_weight=Y)
    with pytest.raises(ValueError, match="has 3"):
        score(Y[1:], BOUNDS)


@pytest.mark.parametrize(
    ("score", "arguments", "message"),
    [
        (crps_normal, (0, Y), "std is negative at row 1"),
        (crps_normal, (np.nan, 1), "mean contains NaN"),
        (crps_quantiles, (BOUNDS, [0.9, 0.1]), "increasing"),
        (crps_quantiles, (BOUNDS, [10, 90]), "between 0 and 1"),
        (crps_quantiles, (BOUNDS, [0.5]), r"shape \(n_samples, 1\)"),
        (interval_score, (BOUNDS, 95), "coverage must be"),
        (interval_coverage, (BOUNDS.T,), r"shape \(n_samples, 2\)"),
        (interval_coverage, (BOUNDS[:, ::-1],), "above the upper at row 0"),
        (interval_coverage, (BOUNDS * np.nan,), "Column 0 of intervals contains NaN"),
    ],
)
def test_refusals(score, arguments, message):
    with pytest.raises(ValueError, match=message):
        score(Y, *arguments)
