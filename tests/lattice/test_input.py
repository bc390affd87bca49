"""Coordinates that are, or are not, a lattice; and the helpers for rasters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skspatial_models import SARPredictor, raster_to_table, table_to_raster
from skspatial_models.datasets import load_meuse, load_volcano, make_sar_lattice
from tests.lattice.dense import cells_of
from tests.support import memory_under

X, y = make_sar_lattice((16, 14), missing_fraction=0.2, random_state=0)
TARGETS = cells_of((18, 15))
EXPECTED = SARPredictor().fit(X, y).predict(TARGETS, return_std=True)
PLACINGS = {
    "metres": lambda cells: [5e5, 6e6] + cells * [30, 12.5],
    "summed tenths": lambda cells: np.cumsum(np.full(20, 0.1))[cells],
    "float32 degrees": lambda cells: (120 + cells / 120).astype(np.float32),
    "rounded degrees": lambda cells: np.round(50 + cells / 120, 4),
    "tiny": lambda cells: 1e-12 * cells,
}


@pytest.mark.parametrize("placing", PLACINGS)
def test_any_even_spacing_in_any_order(placing):
    place, order = PLACINGS[placing], np.random.default_rng(0).permutation(len(y))
    fitted = SARPredictor().fit(place(X)[order], y[order])
    assert_allclose(fitted.predict(place(TARGETS), True), EXPECTED, atol=1e-9)
    assert_allclose(
        fitted.cell_size_, np.diff(place(TARGETS[[0, 16]]), axis=0)[0], 0.01
    )
    assert_allclose(fitted.loo_predict(), SARPredictor().fit(X, y).loo_predict()[order])


def test_across_the_date_line():
    def degrees(cells, lowest):
        return np.column_stack(
            [(175 + cells[:, 0] - lowest) % 360 + lowest, cells[:, 1]]
        )

    fitted = SARPredictor(metric="geographic").fit(degrees(X, -180), y)
    assert_allclose(fitted.predict(degrees(TARGETS, 0), True), EXPECTED, atol=1e-9)


def test_a_missing_meridian_of_a_global_raster_is_inside_it():
    cells, values = make_sar_lattice((72, 20), random_state=0)
    degrees, gap = 5.0 * cells - [180, 50], cells[:, 0] == 36
    flat = SARPredictor().fit(cells[~gap], values[~gap]).predict(cells[gap])
    globe = SARPredictor(metric="geographic").fit(degrees[~gap], values[~gap])
    assert_allclose(globe.predict(degrees[gap]), flat)


@pytest.mark.filterwarnings("ignore:The fit is not stationary")
def test_another_site_in_a_cell_is_uncertain_without_replicates():
    sites, zinc = load_meuse(return_X_y=True)
    fitted = SARPredictor(cell_size=40).fit(sites, zinc)
    assert 20 < fitted.predict(sites[:1] + 1, return_std=True)[1] < np.std(zinc)


@pytest.mark.parametrize("side", [2, 3])
def test_cell_size_coarsens_a_raster_in_whole_blocks(side):
    heights = load_volcano().raster[:84, :60]
    blocks = heights.reshape(84 // side, side, -1, side).mean(axis=(1, 3))
    cells, values = raster_to_table(heights)
    fitted = SARPredictor(difference=(1, 1), cell_size=10 * side).fit(
        10 * cells, values
    )
    assert_allclose(fitted.predict(10 * cells), blocks[tuple(cells.T // side)])


@pytest.mark.parametrize(
    ("sites", "message"),
    [
        (np.random.default_rng(0).uniform(size=(len(y), 2)), "cell_size"),
        (X + 0.3 * (np.arange(len(y)) == 7)[:, None], "cell_size"),
        (X**1.02, "cell_size"),
        (np.vstack([X[:-1], X[3]]), r"Rows 3 and 178 .* same cell.* cell_size"),
        (np.vstack([X[:-1], [10**6, 10**6]]), r"GiB.* too sparse.* cell_size"),
        (np.resize(load_meuse().data, X.shape), "too sparse.* cell_size"),
        (X[:, :1], "two coords; got 1 feature"),
    ],
)
def test_what_is_no_lattice_is_refused_before_allocating(sites, message):
    with memory_under(5), pytest.raises(ValueError, match=message):
        SARPredictor().fit(sites, y)


@pytest.mark.parametrize("side", [1e-3, 1e-300])
def test_a_cell_size_that_is_far_too_small(side):
    with memory_under(5), pytest.raises(ValueError, match=r"too sparse.* cell_size"):
        SARPredictor(cell_size=side).fit(X, y)


def test_too_many_gaps_for_the_memory():
    sites, values = make_sar_lattice(
        (1400, 1400), missing_fraction=0.98, random_state=0
    )
    with (
        memory_under(250),
        pytest.raises(ValueError, match=r"needs .* GiB.* cell_size"),
    ):
        SARPredictor().fit(sites, values)


def test_a_target_between_cells():
    with pytest.raises(ValueError, match=r"Row 1 of X, at \(2.5, 3\).* cell_size"):
        SARPredictor().fit(X, y).predict([[2, 3], [2.5, 3]])
    snapped = SARPredictor(cell_size=1).fit(X, y).predict(TARGETS + 0.4, True)
    assert_allclose(snapped, EXPECTED)


def test_conditioning_on_another_tile():
    fitted = SARPredictor().fit(X, y)
    elsewhere = fitted.condition(X - 10**6, y)
    assert_allclose(elsewhere.predict(TARGETS - 10**6, True), EXPECTED, atol=1e-12)
    assert_array_equal(fitted.predict(TARGETS, True), EXPECTED)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"order": 1}, "order must be two integers"),
        ({"order": (1, -1)}, "order must be an integer"),
        ({"difference": (1, 1, 1)}, "difference must be two"),
        ({"difference": (16, 0)}, "leaves nothing"),
        ({"trend": "cubic"}, "trend must be one of"),
        ({"cell_size": 0}, "cell_size must be"),
        ({"cell_size": [1, 2, 3]}, "cell_size must be one number, or two"),
        ({"method": "em"}, "method must be"),
        ({"ar_coef": [0.5, 0.5]}, "ar_coef must be a matrix"),
        ({"ar_coef": [[1, 0.5]]}, "zero at"),
        ({"ar_coef": [[0, 0.5]], "order": (2, 1)}, "ar_coef has the order"),
        ({"ar_coef": [[0, 0.5]], "method": "cls"}, "method has no effect"),
        ({"sigma2": 0}, "sigma2"),
    ],
)
def test_wrong_arguments(params, message):
    with pytest.raises(ValueError, match=message):
        SARPredictor(**params).fit(X, y)


def test_rasters_there_and_back():
    raster = np.array([[np.nan, np.nan, np.nan], [1, np.nan, np.nan], [2, 3, np.nan]])
    cells, values = raster_to_table(raster)
    assert_array_equal(raster[tuple(cells.T)], [1, 2, 3])
    assert_array_equal(table_to_raster(cells, values, raster.shape), raster)
    assert_array_equal(table_to_raster(*raster_to_table(raster, dropna=False)), raster)
    masked = np.ma.masked_equal(np.nan_to_num(raster, nan=-9999).astype(int), -9999)
    assert_array_equal(raster_to_table(masked)[0], cells)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: raster_to_table([1, 2]), "two dimensions"),
        (lambda: table_to_raster([[0.5, 1]], [1]), "whole numbers"),
        (lambda: table_to_raster([[-1, 1]], [1]), "whole numbers"),
        (lambda: table_to_raster([[0, 1], [0, 1]], [1, 2]), "more than once"),
        (lambda: table_to_raster([[0, 3]], [1], (2, 2)), r"need \(1, 4\)"),
        (lambda: table_to_raster([[5e5, 6e6]], [1]), "rows and columns"),
        (lambda: make_sar_lattice((900, 900), ar_coef=[[0, 3]]), "overflow"),
    ],
)
def test_wrong_rasters(call, message):
    with pytest.raises(ValueError, match=message):
        call()
