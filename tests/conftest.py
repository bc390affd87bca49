import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import settings

from skspatial_models.datasets import load_meuse

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _no_windows():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.fixture
def meuse():
    """Sites and log zinc."""
    X, y = load_meuse(return_X_y=True)
    return X, np.log(y)
