"""Workers follow joblib's and scikit-learn's settings, and hold BLAS to one thread."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose
from scipy.linalg import solve_triangular
from sklearn import config_context, get_config
from sklearn.linear_model import Ridge
from threadpoolctl import threadpool_info, threadpool_limits

from skspatial_models import KrigingRegressor
from skspatial_models._numerics import blas
from skspatial_models._numerics.parallel import Workers
from skspatial_models._validation import silenced, warn
from tests.support import field

DATA = field(150)
CONFIG = {
    "working_memory": 77,
    "transform_output": "pandas",
    "enable_metadata_routing": True,
}


class NeedsConfig(Ridge):
    def fit(self, X, y):
        assert CONFIG.items() <= get_config().items()
        return super().fit(X, y)


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_the_configuration_of_scikit_learn_reaches_the_workers(backend):
    model = KrigingRegressor("exponential", trend=NeedsConfig(), trend_cv=4, n_jobs=2)
    with parallel_config(backend), config_context(**CONFIG):
        assert model.fit(*DATA).score(*DATA) > 0.5


def test_silence_reaches_the_workers_and_the_filters_are_left_alone():
    filters = warnings.filters

    def noisy(_):
        warn("Unheard.", UserWarning)
        return warnings.filters is filters

    with silenced():
        assert all(Workers(2).map(noisy, range(8), ""))


@pytest.mark.parametrize(
    ("n_jobs", "configured", "parallel"),
    [(None, 2, True), (None, None, False), (1, 2, False), (2, 1, True)],
)
def test_no_n_jobs_means_that_of_parallel_config(n_jobs, configured, parallel):
    threads = set()

    class Spy(Ridge):
        def fit(self, X, y):
            threads.add(threading.current_thread())
            return super().fit(X, y)

    with parallel_config(n_jobs=configured):
        KrigingRegressor("exponential", trend=Spy(), n_jobs=n_jobs).fit(*DATA)
    assert (threads != {threading.current_thread()}) == parallel


class PerThreadBlas(threading.local):
    """threadpoolctl's controller of a library whose limit is per thread, as MKL's."""

    n_threads = 4

    def info(self):
        return [{"filepath": "mkl", "num_threads": self.n_threads}]

    def select(self, filepath):
        def limit(limits):
            before = self.n_threads
            self.n_threads = limits if filepath else before
            return SimpleNamespace(
                restore_original_limits=lambda: setattr(self, "n_threads", before)
            )

        return SimpleNamespace(limit=limit)


def test_a_per_thread_limit_is_set_in_each_worker(monkeypatch):
    library = PerThreadBlas()
    monkeypatch.setattr(blas, "_blas_pools", lambda: library)
    assert Workers(2).map(lambda _: library.n_threads, range(8), "") == [1] * 8
    assert library.n_threads == 4


def test_a_shared_limit_is_restored_whichever_thread_leaves_first(request):
    def limits():
        return {p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"}

    def in_a_thread_that_ends(function):
        # threadpoolctl 3.8 lets only the first living thread that asks set the limit.
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(function).result()

    raised = in_a_thread_that_ends(lambda: threadpool_limits(2, "blas"))
    request.addfinalizer(lambda: in_a_thread_that_ends(raised.restore_original_limits))
    with (
        ThreadPoolExecutor(1) as first,
        ThreadPoolExecutor(1) as second,
    ):
        before = limits()
        holds = {first: blas.blas_threads_for(), second: blas.blas_threads_for()}
        for thread, hold in holds.items():
            thread.submit(hold.__enter__).result()
            assert thread.submit(limits).result() == {1}
        for thread, hold in holds.items():
            thread.submit(hold.__exit__, None, None, None).result()
        assert limits() == before


def refuse(*args):
    raise ValueError("No such capsule.")


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"LowLevelCallable": SimpleNamespace(from_cython=refuse)},
        {"_DTRSM_SIGNATURE": r"void \(int64_t \*\)"},
        {"_solve_unlocked": lambda dtrsm, factor, rows, transposed: rows},
    ],
    ids=["as it is", "no capsule", "another signature", "wrong answers"],
)
@pytest.mark.parametrize("transposed", [False, True])
def test_triangular_solves_survive_changes_in_scipy(monkeypatch, change, transposed):
    for name, value in change.items():
        monkeypatch.setattr(blas, name, value)
    monkeypatch.setattr(blas, "_unlocked_dtrsm", blas._unlocked_dtrsm.__wrapped__)
    rng = np.random.default_rng(0)
    factor = np.tril(rng.normal(size=(100, 100))) + 20 * np.eye(100)
    rows = rng.normal(size=(200, 100))
    expected = solve_triangular(factor, rows.T, int(transposed), lower=True).T
    assert_allclose(blas.solve_rows(factor, rows, transposed), expected, atol=1e-13)
