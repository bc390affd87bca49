"""`order="auto"`, against dense algebra, simulated truth and the volcano."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, stats

from skspatial_models import SARPredictor, raster_to_table, table_to_raster
from skspatial_models.datasets import load_volcano, make_sar_lattice
from skspatial_models.exceptions import NoStructureWarning
from skspatial_models.lattice._combined_field import UNSCALED, measured_variances
from tests.lattice.dense import AR_11, AR_21, AR_22, cells_of, operator


def simulated(shape, ar_coef=AR_11, seed=0):
    return table_to_raster(*make_sar_lattice(shape, ar_coef=ar_coef, random_state=seed))


def blobs(shape, share, width, seed=0):
    noise = ndimage.gaussian_filter(
        np.random.default_rng(seed).normal(size=shape), width
    )
    return noise > np.quantile(noise, 1 - share)


def fit(raster, hidden=False, **params):
    model = SARPredictor(params.pop("order", "auto"), **params)
    return model.fit(*raster_to_table(np.where(hidden, np.nan, raster)))


def with_unscaled_deviations(model):
    predictor = model._predictor
    field = replace(predictor.field, deviations=UNSCALED, measures_gaps=False)
    return model._store(
        replace(model._result, predictor=replace(predictor, field=field))
    )


def errors_of(model, raster, hidden):
    mean, std = model.predict(np.argwhere(hidden), return_std=True)
    return raster[hidden] - mean, std


def rms(values):
    return np.sqrt(np.mean(values**2))


def dense_precision(model, shape):
    """The mean over the corners, of the stencils that lie inside the lattice."""
    corners, total, edges, spectrum = model._predictor.field.corners, 0.0, 0.0, 0.0
    inside = np.all(cells_of(shape) >= model.order_, axis=1)
    flips = (), (0,), (1,), (0, 1)
    for axes, coef, variance in zip(
        flips, model.corner_coefs_, corners.variances, strict=True
    ):
        order = np.flip(np.arange(inside.size).reshape(shape), axes).ravel()
        B = operator(coef, shape)[inside][:, order]
        total += B.T @ B / variance / 4
        edges += ~inside[order] / 4
        polynomial = np.flip(np.eye(1, coef.size).reshape(coef.shape) - coef, axes)
        spectrum += np.abs(np.fft.fft2(polynomial, (32, 32))) ** 2 / variance / 4
    return total + np.diag(corners.ridge / model.sigma2_ + edges * spectrum.min())


@settings(max_examples=8)
@given(st.integers(0, 99), st.sampled_from([(24, 20), (1, 150), (7, 6), (60, 2)]))
def test_gaps_and_leave_one_out_are_those_of_the_mean_precision(seed, shape):
    raster = simulated(shape, AR_22, seed) + 5 * np.indices(shape).sum(0) / max(shape)
    hidden = blobs(shape, 0.12, 1, seed)
    hidden[0, 0] = hidden[-1, -1] = False
    model = with_unscaled_deviations(fit(raster, hidden))
    Q, gap = dense_precision(model, shape), hidden.ravel()
    z = raster.ravel() - model.trend_coef_[0]
    covariance = np.linalg.inv(Q[gap][:, gap])
    errors, std = errors_of(model, raster, hidden)
    assert_allclose(errors, z[gap] + covariance @ Q[gap][:, ~gap] @ z[~gap], atol=1e-7)
    assert_allclose(std**2, np.diag(covariance), rtol=1e-7)
    P = Q[~gap][:, ~gap] - Q[~gap][:, gap] @ covariance @ Q[gap][:, ~gap]
    mean, std = model.loo_predict(return_std=True)
    assert_allclose(raster[~hidden] - mean, P @ z[~gap] / np.diag(P), atol=1e-7)
    assert_allclose(std**-2, np.diag(P), rtol=1e-6)


@pytest.mark.parametrize(("ar_coef", "order"), [(AR_11, (1, 1)), (AR_21, (2, 1))])
def test_a_separable_models_order_is_found(ar_coef, order):
    polynomial = np.eye(1, ar_coef.size).reshape(ar_coef.shape) - ar_coef
    truth = -np.outer(polynomial[:, 0], polynomial[0])
    truth[0, 0] = 0
    model = fit(simulated((120, 100), truth))
    assert model.order_ == order
    assert_allclose(model.corner_coefs_, [truth] * 4, atol=0.03)
    assert_array_equal(model.ar_coef_, model.corner_coefs_[0])
    assert model.sigma2_ == pytest.approx(1, rel=0.05)


def test_each_corner_is_the_first_of_a_reversed_raster():
    raster = simulated((40, 30), AR_22)
    hidden = blobs(raster.shape, 0.05, 1)
    model = fit(raster, hidden)
    filled = table_to_raster(cells_of((40, 30)), model.predict(cells_of((40, 30))))
    for coef, axes in zip(model.corner_coefs_[1:], [0, 1, (0, 1)], strict=True):
        other = fit(np.flip(raster, axes), np.flip(hidden, axes))
        assert_allclose(other.ar_coef_, coef, atol=1e-9)
        assert_allclose(
            other.predict(cells_of((40, 30))), np.flip(filled, axes).ravel()
        )


def test_the_likelihood_is_that_of_the_first_corner():
    raster, hidden = simulated((30, 30)), blobs((30, 30), 0.1, 1)
    model = fit(raster, hidden)
    inverse = np.linalg.inv(operator(model.ar_coef_, raster.shape))[~hidden.ravel()]
    K, z = inverse @ inverse.T, raster[~hidden] - model.trend_coef_[0]
    K *= z @ np.linalg.solve(K, z) / len(z)
    expected = stats.multivariate_normal(cov=K).logpdf(z)
    assert model.aic_ == pytest.approx(2 * (model.ar_coef_.size + 1 - expected))
    plain = fit(raster, hidden, order=(2, 1))
    assert (plain.order_, plain.corner_coefs_) == ((2, 1), None)
    same = model.condition(*raster_to_table(np.where(hidden, np.nan, raster)))
    assert same.log_likelihood_ == pytest.approx(model.log_likelihood_)


@pytest.mark.filterwarnings("ignore::skspatial_models.exceptions.SpatialModelWarning")
def test_gaps_on_the_first_edges_of_a_clip_are_filled_as_well_as_any():
    clip, hidden = load_volcano().raster[20:65, 10:55], np.zeros((45, 45), dtype=bool)
    hidden[:3, 10:20] = hidden[25:35, :3] = True
    errors, std = errors_of(fit(clip, hidden), clip, hidden)
    plain, _ = errors_of(fit(clip, hidden, order=(1, 1)), clip, hidden)
    assert rms(errors) < 0.6 * rms(plain)
    assert np.mean(np.abs(errors) < 1.96 * std) > 0.85


def test_deviations_are_right_on_a_stationary_field():
    raster, hidden = simulated((150, 150)), blobs((150, 150), 0.1, 2)
    errors, std = errors_of(fit(raster, hidden), raster, hidden)
    assert rms(errors / std) == pytest.approx(1, abs=0.1)


def test_deviations_follow_the_roughness():
    rough = np.indices((120, 120))[1] >= 60
    raster = simulated((120, 120)) * np.where(rough, 5, 1)
    hidden = blobs(raster.shape, 0.1, 1.5)
    model = fit(raster, hidden)
    errors, std = errors_of(model, raster, hidden)
    for side in rough[hidden], ~rough[hidden]:
        assert rms((errors / std)[side]) == pytest.approx(1, abs=0.25)
    assert "held-out holes" in model.summary()


def test_deviations_are_corrected_where_the_model_is_wrong_at_long_range():
    rng = np.random.default_rng(0)
    smooth = ndimage.gaussian_filter(rng.normal(size=(200, 200)), 5)
    raster = smooth / smooth.std() + 0.02 * rng.normal(size=smooth.shape)
    hidden = blobs(raster.shape, 0.1, 5, seed=1)
    errors, std = errors_of(fit(raster, hidden), raster, hidden)
    assert 0.7 < rms(errors / std) < 1.15


def test_intervals_are_right_in_holes_far_wider_than_the_model_reaches():
    scores = []
    for seed in range(4):
        noise = np.random.default_rng(seed).normal(size=(3, 130, 130))
        layers = list(map(ndimage.gaussian_filter, noise, (1.5, 5, 15)))
        raster = sum(w * z / z.std() for w, z in zip((1, 2, 4), layers, strict=True))
        hidden = np.pad(np.ones((60, 60), dtype=bool), 35)
        scores.append(np.divide(*errors_of(fit(raster, hidden), raster, hidden)))
    assert 0.9 < np.mean(np.abs(scores) < 1.96) < 0.98


def test_sparse_cells_without_triples_keep_the_models_own_variance():
    observed = np.zeros((40, 40), dtype=bool)
    observed[::7, ::7] = True
    assert_array_equal(measured_variances(simulated((40, 40)), observed)[0], 1)


def test_draws_and_saved_copies_have_the_predicted_moments():
    raster = simulated((40, 40)) * np.linspace(1, 6, 40)
    hidden = blobs(raster.shape, 0.1, 2)
    model = fit(raster, hidden)
    targets = np.vstack([np.argwhere(hidden)[::9], [[-3, 5], [45, 45], [0, 0]]])
    mean, std = model.predict(targets, return_std=True)
    draws = model.sample_y(targets, 3000, random_state=0)
    assert np.all(np.abs(draws.mean(axis=1) - mean) <= 0.07 * std + 1e-9)
    assert_allclose(draws.std(axis=1), std, rtol=0.06, atol=1e-9)
    assert_allclose(
        pickle.loads(pickle.dumps(model)).predict(targets, True), (mean, std)
    )


def test_far_beyond_a_smooth_raster_nothing_diverges():
    heights = load_volcano().raster
    mean, std = fit(heights).predict([[300, 30], [-200, -200], [40, 1e6]], True)
    assert np.all(np.abs(mean - heights.mean()) < 3 * heights.std())
    assert np.all(std < 5 * heights.std())


def test_a_covariate_is_estimated_from_local_contrasts():
    heights = load_volcano().raster
    local = np.random.default_rng(0).normal(size=heights.shape)
    X, y = raster_to_table(heights + 2 * (covariate := local + heights / 50))
    model = SARPredictor("auto").fit(np.column_stack([X, covariate.ravel()]), y)
    assert model.trend_coef_[1] == pytest.approx(2, abs=0.05)


def test_with_few_complete_stencils_the_likelihood_takes_over():
    raster = simulated((50, 50))
    hidden = np.random.default_rng(0).uniform(size=raster.shape) < 0.75
    model, plain = fit(raster, hidden), fit(raster, hidden, order=(1, 1))
    assert_allclose(model.ar_coef_, plain.ar_coef_, atol=0.01)
    errors = [rms(errors_of(m, raster, hidden)[0]) for m in (model, plain)]
    assert errors[0] < 1.03 * errors[1]


def test_noise_draws_a_warning():
    with pytest.warns(NoStructureWarning):
        assert fit(np.random.default_rng(0).normal(size=(30, 30))).order_ == (1, 1)


@pytest.mark.parametrize(
    "params",
    [{"difference": (1, 0)}, {"method": "cls"}, {"sigma2": 1}, {"ar_coef": AR_11}],
    ids=lambda params: next(iter(params)),
)
def test_what_it_cannot_honour_is_refused(params):
    with pytest.raises(ValueError, match=next(iter(params))):
        fit(simulated((9, 9)), **params)
