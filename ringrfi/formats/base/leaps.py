"""Counts the steps in time that span nearly the whole range of a sample."""

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import kernel

_RUN = 4096


@kernel
def count_leaps(codes: Array, columns: int, limits: Array, stride: int) -> int:
    """`codes` is [time, column], flattened. Steps from or to the very ends do not count.

    `limits`, of the same type, has what to XOR a code with, the highest code and the least leap.
    Only one run of values in every `stride` is looked at.
    """
    narrow = codes.dtype.type  # without it numba widens to 64 bits, and the vectors shrink
    flip, top, least = limits
    count = 0
    for start in range(0, len(codes) - columns, stride * _RUN):
        before, after = codes[start:], codes[start + columns : start + columns + _RUN]
        largest = narrow(0)
        for j in range(len(after)):
            a, b = narrow(before[j] ^ flip), narrow(after[j] ^ flip)
            largest = max(largest, narrow(max(a, b) - min(a, b)))
        if largest >= least:
            found = np.uint16(0)
            for j in range(len(after)):
                a, b = narrow(before[j] ^ flip), narrow(after[j] ^ flip)
                low, high = min(a, b), max(a, b)
                found = np.uint16(
                    found + ((narrow(high - low) >= least) & (low > 0) & (high < top))
                )
            count += int(found)
    return count
