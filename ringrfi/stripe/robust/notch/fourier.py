"""The Fourier transforms of 16 real series at once, one in each lane.

They are padded to a power of two, and turned by a quarter of its lowest rate. The negative rates
then fall midway between the positive ones, so there are at least two bins to a cycle a block.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32

from ringrfi.base.arrays import Array, aligned_zeros
from ringrfi.kernels.jit import routine
from ringrfi.kernels.simd import gather, load, store
from ringrfi.stripe.robust.vectors import zeros

PLAIN, TAPERED = range(2)


class Fourier(NamedTuple):
    points: Array  # float32 [point, real or imaginary, series]. Unit noise has a power of 1
    places: Array  # int64 [bin]: where it starts in those. An odd bin holds its conjugate
    windows: Array  # complex64 [window, time]
    turns: Array  # complex64: those of a pass over `size` points start at `size / 2`
    bins_a_cycle: float  # bin m has the rate of m + 1/2 of them


def new_fourier(times: int) -> Fourier:
    bits = (times - 1).bit_length()
    count, place = 1 << bits, np.arange(times)
    bins = np.arange(count)
    rates = np.where(bins % 2, count - (bins + 1) // 2, bins // 2)
    places = sum((rates >> bit & 1) << bits - 1 - bit for bit in range(bits))
    windows = np.array([np.ones(times), np.sin(np.pi * (place + 0.5) / times) ** 2])
    windows = windows / np.linalg.norm(windows, axis=1)[:, None]
    turns = [np.arange(1 << bit) / (1 << bit) for bit in range(bits)]
    return Fourier(
        aligned_zeros((count + 1, 2, 16), float32),  # a neighbour's lanes may be read past the end
        32 * np.asarray(places),
        (windows * np.exp(-0.5j * np.pi * place / count)).astype(np.complex64),
        np.exp(-1j * np.pi * np.concatenate([[0], *turns])).astype(np.complex64),
        2 * count / times,
    )


@routine
def transform(rows: Array, first: int, window: int, fourier: Fourier) -> None:
    """Of 16 rows. Each half is finished before the next, so that most passes stay in the cache."""
    points, count, times = fourier.points, len(fourier.places), rows.shape[1]
    for t in range(times):
        value, turn = gather(rows, first * times + t, times), fourier.windows[window, t]
        store(points, 32 * t, value * turn.real)
        store(points, 32 * t + 16, value * turn.imag)
    for at in range(32 * times, 32 * count, 16):
        store(points, at, zeros())
    for start in range(0, count, 2):
        half = (start & -start if start else count) >> 1
        while half:
            for k in range(half):
                one, turn = 32 * (start + k), fourier.turns[np.uintp(half + k)]
                other = one + 32 * half
                a, b = load(points, one, 16), load(points, one + 16, 16)
                c, d = load(points, other, 16), load(points, other + 16, 16)
                store(points, one, a + c)
                store(points, one + 16, b + d)
                store(points, other, (a - c) * turn.real - (b - d) * turn.imag)
                store(points, other + 16, (a - c) * turn.imag + (b - d) * turn.real)
            half >>= 1
