"""R itself: the closed form, the integral, and the published values."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from skspatial_models.reliability._system import Gompertz, System


def law(shape, scale):
    return Gompertz(math.log(shape), scale)


def closed(s, k, ratio):
    return System(s, k).log_odds_of_ratio(math.log(ratio))


@pytest.mark.parametrize(
    ("alpha", "beta", "one_of_three", "two_of_four"),
    [(3, 1.5, 0.5429, 0.3905), (1.5, 1.5, 0.75, 0.6), (1.5, 2.5, 0.8685, 0.7525)],
)
def test_the_published_values(alpha, beta, one_of_three, two_of_four):
    found = special.expit([closed(1, 3, beta / alpha), closed(2, 4, beta / alpha)])
    assert found.round(4).tolist() == [one_of_three, two_of_four]


def test_the_published_double_sum_in_exact_arithmetic():
    s, k, ratio = 20, 60, Fraction(5, 3)
    expected = sum(
        math.comb(k, i) * math.comb(k - i, j) * (-1) ** j * ratio / (i + j + ratio)
        for i in range(s, k + 1)
        for j in range(k - i + 1)
    )
    assert special.expit(closed(s, k, ratio)) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize("s", [1, 500, 1000])
@pytest.mark.parametrize("ratio", [Fraction(1, 10**12), Fraction(7, 3), Fraction(9)])
def test_a_thousand_components(s, ratio):
    failure = math.prod(i / (i + ratio) for i in range(s, 1001))
    expected = math.log(float((1 - failure) / failure))
    assert closed(s, 1000, ratio) == pytest.approx(expected, abs=1e-11)
    integral = System(s, 1000).log_odds(law(0.2, 1.3), law(0.2 * ratio, 1.3))
    assert integral == pytest.approx(expected, abs=1e-9)


def logs(low, high):
    return st.floats(math.log(low), math.log(high)).map(math.exp)


SYSTEMS = st.tuples(st.integers(1, 12), st.integers(0, 12)).map(
    lambda n: (n[0], sum(n))
)
SCALES = st.one_of(st.just(0.0), logs(1e-3, 1e3))


@given(SYSTEMS, st.floats(-500, 5), logs(1e-14, 1e4), SCALES)
def test_the_integral_is_the_closed_form_when_the_scales_agree(
    sizes, log_shape, ratio, scale
):
    strength, stress = (
        Gompertz(log_shape, scale),
        Gompertz(log_shape + math.log(ratio), scale),
    )
    expected = closed(*sizes, ratio)
    assert System(*sizes).log_odds(strength, stress) == pytest.approx(
        expected, abs=1e-8
    )


@given(logs(1e-9, 1e3), logs(1e-9, 1e3), SCALES, SCALES)
def test_swapping_the_roles_gives_the_complement(alpha, beta, first, second):
    one, other, single = law(alpha, first), law(beta, second), System(1, 1)
    assert single.log_odds(one, other) == pytest.approx(
        -single.log_odds(other, one), abs=1e-8
    )


@pytest.mark.parametrize(
    ("s", "k", "strength", "stress"),
    [
        (2, 4, (0.008, 2.0), (0.0126, 1.4)),
        (3, 5, (1.0, 0.01), (1e-40, 100)),
        (1, 2, (1e-40, 100), (1.0, 0.01)),
        (1, 3, (3e-5, 1.0), (1.0, 2.0)),  # About 1e-13.
    ],
)
def test_separate_scales_against_quadrature(s, k, strength, stress):
    X, Y = (stats.gompertz(c=a / b, scale=1 / b) for a, b in (strength, stress))

    def failing(x):
        return stats.binom.sf(k - s, k, X.cdf(x)) * Y.pdf(x)

    points = np.sort([*X.ppf([1e-6, 0.01, 0.5, 0.99]), *Y.ppf([1e-6, 0.01, 0.5, 0.99])])
    end = Y.isf(1e-40)
    with np.errstate(over="ignore"):
        expected = integrate.quad(
            failing, 0, end, points=points[points < end], epsabs=0, limit=200
        )[0]
    found = special.expit(-System(s, k).log_odds(law(*strength), law(*stress)))
    assert found == pytest.approx(expected, rel=1e-7, abs=0)
