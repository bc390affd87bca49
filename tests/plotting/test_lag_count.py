from numpy.testing import assert_allclose
from sklearn.utils import Bunch

from skspatial_models.plotting import LagCountDisplay


def test_the_curve_is_sorted_and_carries_both_errors():
    study = Bunch(
        n_lags=[20, 10], rmise=[5, 7], rmise_error=[2, 3], difference_error=[0, 0.5]
    )
    display = LagCountDisplay.from_study(study)
    assert_allclose(display.line_.get_xydata(), [[10, 7], [20, 5]])
    assert_allclose(display.best_.get_xydata(), [[20, 5]])
    assert_allclose(display.bars_.get_segments()[0], [[10, 6.5], [10, 7.5]])
    corners = set(map(tuple, display.band_.get_paths()[0].vertices))
    assert corners == {(10, 4), (10, 10), (20, 3), (20, 7)}
    assert display.plot(band=False).ax_.get_ylim()[0] > 4
