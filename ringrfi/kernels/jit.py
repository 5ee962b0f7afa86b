"""Compiles kernels with numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from ringrfi.kernels.cache import KernelCache
from ringrfi.kernels.compiler import Borrower, Compiler

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls."""
    dispatcher = numba.njit(pipeline_class=Compiler, **_OPTIONS)(function)
    dispatcher._cache = KernelCache(function)
    return cast(Function, dispatcher)


def allocating(function: Function) -> Function:
    """Compile a function that only kernels call, and that makes arrays."""
    return _callee(function, _nrt=True)


def routine(function: Function) -> Function:
    """Compile one that only borrows its arrays, and so must not return one.

    It counts no references to them, which numba would do by atomic operations in inner loops.
    """
    return _callee(function, _nrt=False, pipeline_class=Borrower)


def inlined(function: Function) -> Function:
    """Compile a small routine into its callers. It may take and return vectors."""
    return _callee(function, _nrt=False, pipeline_class=Borrower, forceinline=True)


def _callee(function: Function, **options: Any) -> Function:
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS, **options)(function))
