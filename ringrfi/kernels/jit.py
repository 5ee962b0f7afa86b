"""Compiles kernels with numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.types.misc import unliteral

from ringrfi.kernels.cache import KernelCache
from ringrfi.kernels.compiler import Borrower, Compiler
from ringrfi.kernels.entry import Kernel

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls."""
    dispatcher = numba.njit(pipeline_class=Compiler, **_OPTIONS)(function)
    dispatcher.__class__, dispatcher._cache = Kernel, KernelCache(function)
    return cast(Function, dispatcher)


def allocating(function: Function) -> Function:
    """Compile a function that only kernels call, and that makes arrays."""
    return _once_a_type(_callee(function, _nrt=True, pipeline_class=Compiler))


def routine(function: Function) -> Function:
    """Compile one that only borrows its arrays, and so must not return one.

    It counts no references to them, which numba would do by atomic operations in inner loops.
    """
    return _once_a_type(_callee(function, _nrt=False, pipeline_class=Borrower))


def inlined(function: Function) -> Function:
    """Compile a small routine into its callers. It may take and return vectors."""
    return _callee(function, _nrt=False, pipeline_class=Borrower, forceinline=True)


def _once_a_type(dispatcher: Any) -> Any:
    """numba would compile it again for each constant that it is given. Only `lanes` needs that."""
    names, resolve = dispatcher.py_func.__code__.co_varnames, dispatcher.get_call_template

    def without_constants(arguments: Any, keywords: Any) -> Any:
        named = zip(names, arguments, strict=False)
        return resolve(
            [kind if name == "lanes" else unliteral(kind) for name, kind in named], keywords
        )

    dispatcher.get_call_template = without_constants
    return dispatcher


def _callee(function: Function, **options: Any) -> Function:
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS, **options)(function))
