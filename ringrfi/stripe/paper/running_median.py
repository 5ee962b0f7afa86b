"""A running median that sorts once, then walks a pointer over the ranks in its window."""

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import allocating


@allocating
def running_median(series: Array, half_window: int, out: Array) -> None:
    """The median from t - half_window to t + half_window, shrinking at the ends."""
    length = len(series)
    half = min(half_window, length)
    order = _sorting_order(series)
    ranks, present = np.empty(length, np.int64), np.empty(length, np.int64)
    for rank in range(length):
        ranks[order[rank]] = rank
        present[rank] = order[rank] < half
    count, pointer, below = half, 0, 0  # `below` counts the window's ranks under the pointer
    for t in range(length):
        if t + half < length:
            present[ranks[t + half]] = 1
            below += ranks[t + half] < pointer
            count += 1
        if t > half:
            present[ranks[t - half - 1]] = 0
            below -= ranks[t - half - 1] < pointer
            count -= 1
        wanted = (count - 1) // 2
        while below > wanted:
            pointer -= 1
            below -= present[pointer]
        while below < wanted or not present[pointer]:
            below += present[pointer]
            pointer += 1
        upper = pointer
        if count % 2 == 0:
            upper += 1
            while not present[upper]:
                upper += 1
        out[t] = (series[order[pointer]] + series[order[upper]]) / 2


@allocating
def _sorting_order(series: Array) -> Array:
    """A radix sort of the values cut to 32 bits of their range: no branch to mispredict."""
    length = len(series)
    low = high = series[0]
    for value in series:
        low, high = min(low, value), max(high, value)
    scale = (2**32 - 1) / (high - low) if high > low else 0.0
    items, spare = np.empty(length, np.int64), np.empty(length, np.int64)
    for t in range(length):
        items[t] = (t << 32) | np.int64((series[t] - low) * scale)
    places = np.empty(256, np.int64)
    for shift in range(0, 32, 8):
        places.fill(0)
        for item in items:
            places[(item >> shift) & 255] += 1
        taken = 0
        for digit in range(256):
            places[digit], taken = taken, taken + places[digit]
        for item in items:
            spare[places[(item >> shift) & 255]] = item
            places[(item >> shift) & 255] += 1
        items, spare = spare, items
    for t in range(length):
        items[t] >>= 32
    return items
