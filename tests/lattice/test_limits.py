"""Requests that would take minutes or gigabytes are refused at once."""

import numpy as np
import pytest

from skspatial_models import SARPredictor, fill_gaps
from skspatial_models.datasets import make_sar_lattice
from tests.support import memory_under

X, y = make_sar_lattice((30, 30), random_state=0)


@pytest.mark.parametrize(
    ("shape", "order", "message"),
    [
        ((30, 30), (25, 25), "needs 675 cells.* there are 25. Lower order"),
        ((30, 30), (10**6, 10**6), "Got 900 samples"),
        ((200, 200), (60, 60), r"order=\(60, 60\).* GiB.* Lower order"),
    ],
)
def test_an_order_past_the_lattice_or_the_memory(shape, order, message):
    cells, values = make_sar_lattice(shape, random_state=0)
    with memory_under(20), pytest.raises(ValueError, match=message):
        SARPredictor(order).fit(cells, values)


@pytest.mark.parametrize("order", ["auto", (1, 1)])
def test_one_far_cell_is_named(order):
    message = "291 by 291 cells is needed for row 900 of X.* span 900 cells"
    with memory_under(5), pytest.raises(ValueError, match=message):
        SARPredictor(order).fit(np.vstack([X, [290, 290]]), np.append(y, 0))


@pytest.mark.filterwarnings("ignore::skspatial_models.exceptions.SpatialModelWarning")
def test_a_raster_with_one_far_cell_is_still_filled():
    image = np.full((101, 101), np.nan)
    image[:6, :6], image[-1, -1] = y.reshape(30, 30)[:6, :6], 0
    assert np.isfinite(fill_gaps(image)).all()
