"""The compiler takes short cuts, which must not change what a kernel does."""

import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest
from numba.core.caching import NullCache
from numba.core.errors import TypingError
from numba.core.registry import CPUDispatcher
from numpy.testing import assert_array_equal

from ringrfi.base.arrays import read_only
from ringrfi.kernels.jit import allocating, kernel, routine
from ringrfi.kernels.vector import unrolled


def tail(values):
    return values[1:]


def whole(values):
    return values


def with_length(values):
    return values, len(values)


def caller(callee):
    return kernel(lambda values: len(callee(values)))


@pytest.mark.parametrize("function", [tail, whole, with_length])
def test_only_an_allocating_routine_may_return_an_array(function, monkeypatch):
    """A routine counts no references, so an array that it returned would be freed twice."""
    monkeypatch.setattr("ringrfi.kernels.jit.KernelCache", lambda _: NullCache())
    values = np.arange(5)
    assert caller(allocating(function))(values) == len(function(values))
    with pytest.raises(TypingError, match="array"):
        caller(routine(function))(values)


class Parts(NamedTuple):
    table: np.ndarray
    steps: np.ndarray


@allocating
def doubled(values):
    return values + values


def walk(parts, out):
    """It has each thing that is lowered by a short way, and some that are not."""
    table, count = parts.table, 0
    for step in parts.steps:
        for k in range(-7 * step, 5 * step, 2 * step):
            out[count], count = k, count + 1
    for k in unrolled(3):
        row = doubled(table[k]) if k else table[-1]
        table[-k, np.uint8(k)] = row[-2] ** 2 + 0.75
        for place, value in enumerate(row[::2]):
            out[-1 - place] += value * table.shape[1] + table[k, -k]
            out[-4 - place] += min(value, k + 0.5) + max(np.int8(-1), value - len(row), -3) * max(
                k, 1
            )
    return row


def test_a_kernel_does_as_python_does_and_frees_what_it_made(monkeypatch):
    monkeypatch.setattr("ringrfi.kernels.jit.KernelCache", lambda _: NullCache())
    given, wanted = (
        (Parts(np.arange(20, dtype=np.int16).reshape(4, 5), np.array([1, -3])), np.zeros(20))
        for _ in range(2)
    )
    references = sys.getrefcount(given[0].table)
    row = kernel(walk)(*given)
    monkeypatch.setitem(globals(), "unrolled", range)
    monkeypatch.setitem(globals(), "doubled", doubled.py_func)
    assert_array_equal(row, walk(*wanted))
    assert_array_equal(given[0].table, wanted[0].table)
    assert_array_equal(given[1], wanted[1])
    references_left = sys.getrefcount(given[0].table)
    assert (references_left, row.base.refcount) == (references, 1)


def test_a_kernels_arrays_are_as_numpys_and_start_on_a_cache_line(monkeypatch):
    monkeypatch.setattr("ringrfi.kernels.jit.KernelCache", lambda _: NullCache())

    def make(size):
        np.empty(size + 3, np.float32).fill(7)  # the next may get its memory
        return np.zeros(size), np.zeros((2, np.int16(size), 3), np.bool_), np.empty(size, np.int16)

    compiled = kernel(make)
    for size in range(1, 40):
        found = compiled(size)
        for array, wanted in zip(found, make(size), strict=True):
            assert (array.dtype, array.shape, array.strides) == (
                wanted.dtype,
                wanted.shape,
                wanted.strides,
            )
            assert (array.ctypes.data % 64, array.base.refcount) == (0, 1)
        assert not found[0].any()
        assert not found[1].any()
    with pytest.raises(ValueError, match="negative"):
        compiled(-1)


def test_a_compiled_form_takes_only_the_types_that_it_was_made_for(monkeypatch):
    monkeypatch.setattr("ringrfi.kernels.jit.KernelCache", lambda _: NullCache())
    second = kernel(lambda pair: pair[0].size + pair[1])
    values = np.arange(6, dtype=np.int16)
    assert second((values, 2)) == 8
    monkeypatch.setattr(CPUDispatcher, "__call__", lambda *_: "the slow way")
    assert second((values[1:], -2)) == 3
    arrays = (values[::2], values.reshape(2, 3), read_only(values), values.view(np.uint16))
    arrays += (values.astype(">i2"), values.view(np.uint8)[1:-1].view(np.int16), [1], None)
    others = [(values, 2.5), (values, True), (values, 2, 2), (values,), [values, 2], values]
    for pair in others + [(array, 2) for array in arrays]:
        assert second(pair) == "the slow way"


def test_a_programs_own_code_never_gets_a_kernels_copy_of_a_routine(monkeypatch):
    """LLVM takes unused arguments out of that copy."""
    monkeypatch.setattr("ringrfi.kernels.jit.KernelCache", lambda _: NullCache())

    @routine
    def too_long_to_inline(unused, values, scale):
        for k in unrolled(64):
            values[k] = np.sin(values[k]) * scale

    def twice(values):
        too_long_to_inline(1.0, values, values[0])
        too_long_to_inline(1.0, values, values[1])

    ours, theirs = np.linspace(2, 3, 64), np.linspace(2, 3, 64)
    kernel(twice)(ours)
    numba.njit(twice)(theirs)
    assert_array_equal(ours, theirs)
