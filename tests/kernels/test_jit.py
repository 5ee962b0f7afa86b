"""A routine counts no references, so an array that it returned would be freed twice."""

import numpy as np
import pytest
from numba.core.caching import NullCache
from numba.core.errors import TypingError

from ringrfi.kernels.jit import allocating, kernel, routine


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
    monkeypatch.setattr("ringrfi.kernels.jit.KernelCache", lambda _: NullCache())
    values = np.arange(5)
    assert caller(allocating(function))(values) == len(function(values))
    with pytest.raises(TypingError, match="array"):
        caller(routine(function))(values)
