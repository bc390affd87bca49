"""The displays of copulas, and of stress and strength."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skspatial_models import ChiSquareCopulaRegressor, GompertzStressStrength
from skspatial_models.copula import ChiSquareCopula
from skspatial_models.covariance import Exponential
from skspatial_models.datasets import load_carbon_fibres
from skspatial_models.plotting import CopulaDensityDisplay, StressStrengthDisplay


def test_normal_scores_of_the_gaussian_copula_have_normal_contours():
    display = CopulaDensityDisplay.from_copula(
        ChiSquareCopula(0.6, np.inf), scale="normal", levels=[0.05, 9]
    )
    outline = np.vstack(display.contours_.allsegs[0])
    normal = stats.multivariate_normal(cov=[[1, 0.6], [0.6, 1]])
    assert_allclose(normal.pdf(outline), 0.05, rtol=0.01)


def test_the_first_variable_runs_across():
    copula = ChiSquareCopula(0.8, [0, 2])
    display = CopulaDensityDisplay.from_copula(
        copula, levels=[1.5, 1e9], extend="neither"
    )
    outline = np.vstack(display.contours_.allsegs[0])
    inside = outline[np.all(np.abs(outline - 0.5) < 0.49, axis=1)]
    assert len(inside) > 20
    assert_allclose(copula.pdf(inside), 1.5, rtol=0.01)


@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_the_fitted_copula_at_a_distance(meuse, tail):
    model = ChiSquareCopulaRegressor(
        Exponential(length_scale=400), noncentrality=0.5, nugget=0.1, tail=tail
    ).fit(*meuse)
    display = CopulaDensityDisplay.from_estimator(model, 100)
    point = display.levels[[100, 90]]
    copula = ChiSquareCopula(0.9 * np.exp(-0.25), 0.5)
    expected = copula.pdf(point if tail == "upper" else 1 - point)
    assert display.density[90, 100] == pytest.approx(expected)


def test_stress_and_strength_over_their_samples():
    fibres = load_carbon_fibres(as_frame=True)
    model = GompertzStressStrength(common_scale=False).fit(fibres.data, fibres.target)
    for number, name in enumerate(["strength", "stress"]):
        shape, scale = (getattr(model, f"{name}_{n}_") for n in ("shape", "scale"))
        display = StressStrengthDisplay.from_estimator(model)
        x, density = display.lines_[number].get_data()
        survival = np.exp(-shape / scale * np.expm1(scale * x))
        assert_allclose(density, shape * np.exp(scale * x) * survival)
        heights, edges, _ = display.samples_[number].get_data()
        counts = np.histogram(fibres[name], edges)[0]
        assert_allclose(heights * np.diff(edges), counts / len(fibres[name]))

        display.plot(kind="cdf")
        assert_allclose(display.lines_[number].get_ydata(), 1 - survival)
        heights, edges, _ = display.samples_[number].get_data()
        assert heights[np.searchsorted(edges, 2.5) - 1] == pytest.approx(
            np.mean(fibres[name] < 2.5)
        )
    assert display.ax_.get_xlabel() == "strength_gpa"


def test_a_censored_sample_is_drawn_by_kaplan_meier():
    fibres = load_carbon_fibres()
    limits = np.random.default_rng(0).uniform(2, 3, len(fibres.strength))
    values, event = np.minimum(fibres.strength, limits), fibres.strength <= limits
    model = GompertzStressStrength(common_scale=False)
    model.fit_samples(values, fibres.stress, event)
    curve = stats.ecdf(stats.CensoredData.right_censored(values, ~event)).cdf
    display = StressStrengthDisplay.from_estimator(model, kind="cdf")
    heights, edges, _ = display.samples_[0].get_data()
    assert_allclose(heights[edges.searchsorted(2.7) - 1], curve.evaluate(2.7))
    assert edges[-1] == values.max()
    heights, edges, _ = display.plot().samples_[0].get_data()
    assert_allclose(np.cumsum(heights * np.diff(edges)), curve.evaluate(edges[1:]))


def test_a_high_reliability_is_not_rounded_to_one():
    sample = load_carbon_fibres().strength
    model = GompertzStressStrength().fit_samples(sample + 4, sample)
    title = StressStrengthDisplay.from_estimator(model).ax_.get_title()
    shown = float(title.rpartition("1 − ")[2])
    assert shown == pytest.approx(model.failure_probability_, rel=0.05)
