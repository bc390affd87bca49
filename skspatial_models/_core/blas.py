"""BLAS, called so that threads keep out of each other's way.

SciPy's Python wrappers hold the interpreter lock, so workers would take turns at the
triangular solve that is nine tenths of exact kriging. Its Cython interface has the same
routine, and ctypes calls that with the lock released.
"""

import ctypes
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
from scipy import LowLevelCallable
from scipy.linalg import blas, cython_blas
from threadpoolctl import ThreadpoolController

from .types import Array

_SMALLEST_THREADED_MATRIX = 1500
_OWNER = threading.Lock()
# Under this many multiplications, the call through ctypes costs more than it frees.
_WORTHWHILE = 10**6
_SIGNATURE = "void (char *, char *, char *, char *, int *, int *, "


@contextmanager
def blas_threads_for(matrix_size: int = 0) -> Iterator[None]:
    """Hold BLAS to one thread, unless the matrices are large enough for more.

    The limit is global to the process, so the first thread to ask owns it and others
    share it. If each set and restored its own, it could be left lowered for good.
    """
    if matrix_size >= _SMALLEST_THREADED_MATRIX or not _OWNER.acquire(blocking=False):
        yield
        return
    try:
        with _thread_pools().limit(limits=1, user_api="blas"):
            yield
    finally:
        _OWNER.release()


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def multiply_rows(rows: Array, matrix: Array) -> Array:
    """By SciPy's BLAS: NumPy's has other threads, which would spin against these."""
    return blas.dgemm(1.0, matrix.T, rows.T).T


def solve_rows(factor: Array, rows: Array, transposed: bool) -> Array:
    """Apply L⁻¹, or its transpose, to each row of a matrix."""
    # BLAS sees the transposes: an upper factor, and a right-hand side in each column.
    routine = _unlocked_solver()
    if routine is None or factor.size * len(rows) < _WORTHWHILE:
        return blas.dtrsm(1.0, factor.T, rows.T, trans_a=not transposed).T
    factor = np.ascontiguousarray(factor, dtype=np.float64)
    solved = np.array(rows, dtype=np.float64, order="C")
    if factor.shape != (solved.shape[1],) * 2:
        raise ValueError(f"A factor of {factor.shape} cannot solve {solved.shape}.")
    count, size = (ctypes.byref(ctypes.c_int(n)) for n in solved.shape)
    one, turn = ctypes.byref(ctypes.c_double(1.0)), b"N" if transposed else b"T"
    matrices = factor.ctypes.data, size, solved.ctypes.data, size
    routine(b"L", b"U", turn, b"N", size, count, one, *matrices)
    return solved


@cache
def _unlocked_solver() -> Callable[..., None] | None:
    """None if this SciPy was built with other integers than we pass."""
    exported = LowLevelCallable.from_cython(cython_blas, "dtrsm")
    if not exported.signature.startswith(_SIGNATURE):
        return None
    unwrap = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    address = unwrap(exported.function, exported.signature.encode())
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 11)(address)
