"""Tests 32 bytes of 8-bit or packed 4-bit samples against a range of values, without unpacking.

A 4-bit sample is tested as the top half of a byte, where whatever lies below it cannot matter.
"""

from numpy import int8, int16

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import inlined
from ringrfi.kernels.simd import greater, reinterpret, splat

Range = tuple[Array, Array]


@inlined
def as_range(low: int, high: int, packed: bool) -> Range:
    """The values from low to high, as a shift that takes `low` to -128 and the shifted top."""
    step = 16 if packed else 1
    low, high = max(low * step, -128), min(high * step + step - 1, 127)
    return splat(-128 - low, int8, 32), splat(high - low - 128, int8, 32)


@inlined
def outside(samples: Array, inside: Range) -> Array:
    """-1 in each lane whose sample is outside the range."""
    return greater(samples + inside[0], inside[1])


@inlined
def low_nibbles(samples: Array) -> Array:
    """The low nibbles, moved to the top of their bytes."""
    return reinterpret(reinterpret(samples, int16) << splat(4, int16, 16), int8)
