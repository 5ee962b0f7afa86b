"""Replacement noise: prepared tables, read at places that depend only on a key.

A run of noise is a run of Gaussian values from one random place times a run of signs from
another. The signs keep two runs uncorrelated even where their values overlap.
"""

from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ringrfi.base.arrays import Array, read_only, round_up
from ringrfi.kernels.jit import inlined, kernel
from ringrfi.kernels.simd import load

_LEAST_PLACES = 1 << 16
_SIGMA_COUNTS = 30.0  # the widest that fits 4.25 sigma in a byte


class NoiseTable(NamedTuple):
    """Gaussian bytes and signs. A byte b stands for (b + 0.5) / sigma_counts."""

    values: Array  # int8
    signs: Array  # int8, 0 or -1: XOR with -1 turns b + 0.5 into its negative
    sigma_counts: float
    places: int  # a power of two; a run may start anywhere below it


@cache
def noise_table(run_length: int) -> NoiseTable:
    """The table for runs of up to this many values. It is the same in every process."""
    places = max(_LEAST_PLACES, 1 << (8 * run_length).bit_length())
    size = places + round_up(run_length, 64)
    values = gaussian_levels(size, -0.5, _SIGMA_COUNTS, -128, 127)[shuffled_ranks(size)]
    signs = -(_random_words(2, size) >> np.uint64(63)).astype(np.int8)
    sigma_counts = float(np.sqrt(np.mean((values[:places] + 0.5) ** 2)))
    return NoiseTable(read_only(values), read_only(signs), sigma_counts, places)


@cache
def shuffled_ranks(count: int) -> Array:
    """The numbers below `count`, in a fixed random order."""
    return read_only(np.argsort(_random_words(1, count)))


def gaussian_levels(count: int, mean: float, sigma: float, low: int, high: int) -> Array:
    """Evenly spaced quantiles of a Gaussian, rounded to the integers from low to high."""
    distribution = NormalDist(mean, sigma)
    edges = [round(count * distribution.cdf(level + 0.5)) for level in range(low, high)]
    return np.repeat(np.arange(low, high + 1).astype(np.int8), np.diff([0, *edges, count]))


@inlined
def run_starts(key: int, run: int, places: int) -> tuple[int, int]:
    """Where a numbered run takes its values from, and its signs."""
    word = _scramble(key, run)
    return int(np.int64(word) & (places - 1)), int(np.int64(word >> np.uint64(32)) & (places - 1))


@inlined
def noise_bytes(values: Array, signs: Array, value_at: int, sign_at: int) -> Array:
    """A vector of 32 noise bytes."""
    return load(values, value_at, 32) ^ load(signs, sign_at, 32)


@inlined
def _scramble(key: int, step: int) -> np.uint64:
    """SplitMix64, spelt out so that a seed gives the same bytes under any NumPy."""
    state = np.uint64(key) + np.uint64(step + 1) * np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


def _random_words(key: int, count: int) -> Array:
    words = np.empty(count, np.uint64)
    _fill_words(key, words)
    return words


@kernel
def _fill_words(key: int, words: Array) -> None:
    for step in range(len(words)):
        words[step] = _scramble(key, step)
