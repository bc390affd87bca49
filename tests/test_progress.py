"""With verbose=1 every long job shows one bar for each stage, and otherwise none."""

import sys

import numpy as np
import pytest
import tqdm.auto
from sklearn.base import clone
from sklearn.dummy import DummyRegressor
from sklearn.pipeline import make_pipeline

from skspatial_models import (
    ChiSquareCopulaRegressor,
    CoKrigingRegressor,
    GompertzStressStrength,
    HalfSpectralGP,
    KrigingRegressor,
    SARPredictor,
    Variogram,
    cross_covariance,
)
from skspatial_models.covariance import Exponential
from skspatial_models.datasets import (
    load_carbon_fibres,
    make_sar_lattice,
    make_space_time_field,
)
from skspatial_models.model_selection import cvmspe, cvrmspe, lag_count_study
from skspatial_models.spacetime import space_time_variogram
from tests.support import field

SCATTERED = field(60, seed=2)
LATTICE = make_sar_lattice((9, 8), missing_fraction=0.2, random_state=0)
RECORD = make_space_time_field(5, 14, missing_fraction=0.1, random_state=0)


class Bars(list):
    def take(self):
        """The labels since the last call, of bars that all moved and were closed."""
        assert all(bar.n > 0 and bar.disable for bar in self)
        assert all(bar.n == bar.total for bar in self if bar.total)
        labels, self[:] = [bar.desc for bar in self], []
        return labels


@pytest.fixture
def bars(monkeypatch):
    made = Bars()

    def record(*args, **kwargs):
        made.append(tqdm.tqdm(*args, **kwargs))
        return made[-1]

    monkeypatch.setattr(tqdm.auto, "tqdm", record)
    return made


@pytest.mark.parametrize(
    ("model", "data"),
    [
        (KrigingRegressor(transform="yeojohnson", n_neighbors=20), SCATTERED),
        (
            CoKrigingRegressor(n_neighbors=20),
            (np.column_stack(field(60, seed=2, nugget=0.5)), SCATTERED[1]),
        ),
        (ChiSquareCopulaRegressor(), SCATTERED),
        (SARPredictor(transform="yeojohnson"), LATTICE),
        (SARPredictor(method="cls"), LATTICE),
        (HalfSpectralGP("separable_exponential"), RECORD),
        (HalfSpectralGP("separable_exponential", "wls", n_neighbors=20), RECORD),
    ],
)
@pytest.mark.parametrize("verbose", [0, 1])
def test_regressors(bars, model, data, verbose):
    model, (X, y) = clone(model).set_params(verbose=verbose), data
    model.fit(X, y)
    assert bars.take() == ["Fitting"] * verbose
    for job in (
        lambda: model.predict(X[:3]),
        lambda: model.predict_interval(X[:3]),
        lambda: model.sample_y(X[:3], 2),
        lambda: model.condition(X[2:], y[2:]).loo_predict(),
    ):
        job()
        labels = bars.take()
        assert verbose <= len(labels) <= 2 * verbose


def test_a_search_counts_its_evaluations_and_closes_if_it_fails(bars):
    model = SARPredictor(verbose=1).fit(*LATTICE)
    assert bars.pop().n >= model.n_iter_ > 1
    with pytest.raises(ValueError, match="are needed"):
        model.fit(LATTICE[0][:2], LATTICE[1][:2])
    assert bars.pop().disable


@pytest.mark.parametrize("verbose", [0, 1])
def test_bootstraps_and_studies(bars, verbose):
    X, y = SCATTERED
    copula = ChiSquareCopulaRegressor(noncentrality=1, nugget=0.1).fit(X, y)
    copula.set_params(verbose=verbose).bootstrap(2, random_state=0)
    assert np.isfinite(copula.aic_)
    Variogram(covariance=None, verbose=verbose).fit(X, y)
    lag_count_study(X, Exponential(1, 0.3), [5], n_draws=2, verbose=verbose)
    assert bars.take() == ["Bootstrap", "Scores", "Pairs", "Draws"] * verbose
    model = GompertzStressStrength(common_scale=False)
    model.fit(*load_carbon_fibres(return_X_y=True)).goodness_of_fit(3, verbose=verbose)
    for interval in (model.reliability_interval, model.failure_probability_interval):
        interval(0.5, kind="bootstrap", n_resamples=3, verbose=verbose)
    assert bars.take() == ["Bootstrap"] * 3 * verbose


@pytest.mark.parametrize("verbose", [0, 1])
def test_every_pass_over_pairs(bars, verbose):
    X, y = SCATTERED
    variogram = Variogram(5, None, "dowd", "equal_count", verbose=verbose).fit(X, y)
    assert bars.take() == ["Lags", "Lags", "Pairs", "Medians", "Medians"] * verbose
    variogram.surface()
    cross_covariance(X, y, -y, verbose=verbose)
    space_time_variogram(*RECORD, verbose=verbose)
    space_time_variogram(np.column_stack([X, y]), y, verbose=verbose)  # Irregular.
    assert bars.take() == ["Pairs"] * 4 * verbose


def test_exact_leave_one_out_moves_in_steps(bars):
    model = KrigingRegressor(Exponential(1, 0.3), nugget=0.1).fit(*field(600))
    model.set_params(verbose=1).loo_predict()
    assert bars[0].total > 1
    assert bars.take() == ["Leaving out"]


def test_cross_validation_has_one_bar_for_all_folds(bars):
    model = make_pipeline(KrigingRegressor(Exponential(1, 0.3), nugget=0.1, verbose=1))
    cvrmspe(model, *SCATTERED, cv=3, verbose=1)
    assert bars.take() == ["Folds"]
    assert model[0].verbose == 1
    cvmspe(ChiSquareCopulaRegressor(), *SCATTERED, verbose=1)
    assert bars.take() == ["Fitting", "Predicting"]
    cvmspe(DummyRegressor(), *SCATTERED, cv=3)
    assert not bars


def test_the_bar_of_the_folds_waits_for_the_fits(bars):
    finished = []

    class Spy(DummyRegressor):
        def fit(self, X, y):
            finished.append(bars[0].disable)
            return super().fit(X, y)

    cvmspe(Spy(), *SCATTERED, cv=3, verbose=1)
    assert finished == [False] * 3


def test_without_tqdm_there_is_silence(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    SARPredictor(verbose=1).fit(*LATTICE)
    cvmspe(DummyRegressor(), *SCATTERED, cv=3, verbose=1)
    assert capsys.readouterr() == ("", "")
