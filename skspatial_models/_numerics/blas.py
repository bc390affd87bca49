"""BLAS thread limits, and a triangular solve (dtrsm) that releases the GIL.

SciPy's Python wrappers hold the GIL, which would serialise the solve that takes 90% of
the time of exact kriging. So its Cython interface is called through ctypes.
"""

import ctypes
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
from scipy import LowLevelCallable
from scipy.linalg import blas
from threadpoolctl import ThreadpoolController

from .._typing import Array

_SMALLEST_THREADED_MATRIX = 1500
_THREAD_LIMITS = threading.Lock()
_THIS_THREAD = threading.local()
# Below this many multiplications, the overhead of ctypes outweighs releasing the GIL.
_MIN_CTYPES_WORK = 2 * 10**5
# With 32-bit integers, and SciPy's name for a double.
_DTRSM_SIGNATURE = (
    r"void \((char \*, ){4}(int \*, ){2}(\w+_d \*, ){2}int \*, \w+_d \*, int \*\)"
)


@contextmanager
def blas_threads_for(matrix_size: int = 0) -> Iterator[None]:
    """Hold BLAS to one thread, unless the matrices are large enough for more.

    The limit is per thread in some libraries (MKL) and per process in others. So each
    thread lowers, and later restores, only the limits that it finds above one: a shared
    limit then has one owner, and cannot be left lowered for good.
    """
    already_limited = getattr(_THIS_THREAD, "holds", False)
    if matrix_size >= _SMALLEST_THREADED_MATRIX or already_limited:
        yield
        return
    with _THREAD_LIMITS:
        pools = _blas_pools()
        threaded = [p["filepath"] for p in pools.info() if p["num_threads"] != 1]
        limiter = pools.select(filepath=threaded).limit(limits=1)
    _THIS_THREAD.holds = True
    try:
        yield
    finally:
        _THIS_THREAD.holds = False
        with _THREAD_LIMITS:
            limiter.restore_original_limits()


@cache
def _blas_pools() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def multiply_rows(rows: Array, matrix: Array) -> Array:
    """``rows @ matrix`` by SciPy's BLAS, as NumPy's threads would compete with it."""
    return blas.dgemm(1.0, matrix.T, rows.T).T


def solve_rows(factor: Array, rows: Array, transposed: bool) -> Array:
    """Apply L⁻¹, or its transpose, to each row of a matrix."""
    if factor.size * len(rows) >= _MIN_CTYPES_WORK and (dtrsm := _unlocked_dtrsm()):
        return _solve_unlocked(dtrsm, factor[None], rows[None], transposed)[0]
    # BLAS sees the transposes: an upper factor, and a right-hand side in each column.
    return blas.dtrsm(1.0, factor.T, rows.T, trans_a=not transposed).T


def solve_each(factors: Array, stack: Array, transposed: bool) -> Array:
    """`solve_rows` for each factor and matrix of two stacks."""
    work = factors[0].size * stack.shape[1]
    if work >= _MIN_CTYPES_WORK and (dtrsm := _unlocked_dtrsm()):
        return _solve_unlocked(dtrsm, factors, stack, transposed)
    pairs = zip(factors, stack, strict=True)
    return np.array([solve_rows(factor, rows, transposed) for factor, rows in pairs])


def _solve_unlocked(
    dtrsm: Callable[..., None], factors: Array, stack: Array, transposed: bool
) -> Array:
    factors = np.ascontiguousarray(factors, dtype=np.float64)
    solved = np.array(stack, dtype=np.float64, order="C")
    if factors.shape != (len(solved), solved.shape[2], solved.shape[2]):
        raise ValueError(f"Factors of {factors.shape} cannot solve {solved.shape}.")
    count, size = (ctypes.byref(ctypes.c_int(n)) for n in solved.shape[1:])
    one, trans = ctypes.byref(ctypes.c_double(1.0)), b"N" if transposed else b"T"
    for factor, rows in zip(factors, solved, strict=True):
        matrices = factor.ctypes.data, size, rows.ctypes.data, size
        dtrsm(b"L", b"U", trans, b"N", size, count, one, *matrices)
    return solved


@cache
def _unlocked_dtrsm() -> Callable[..., None] | None:
    """dtrsm through ctypes, or None if this unofficial route fails any check."""
    try:
        from scipy.linalg import cython_blas

        exported = LowLevelCallable.from_cython(cython_blas, "dtrsm")
        if not re.fullmatch(_DTRSM_SIGNATURE, exported.signature):
            return None
        getter = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
        unwrap = getter(("PyCapsule_GetPointer", ctypes.pythonapi))
        address = unwrap(exported.function, exported.signature.encode())
        dtrsm = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 11)(address)
        factor, rows = np.array([[2.0, 0.0], [1.0, 4.0]]), np.arange(6.0).reshape(3, 2)
        solved = _solve_unlocked(dtrsm, factor[None], rows[None], transposed=False)[0]
    except Exception:
        return None
    return dtrsm if np.allclose(solved @ factor.T, rows) else None
