"""The vector operations against NumPy."""

import numba
import numpy as np
import pytest
from numpy import float32, int8, int16, int32, uint8, uint16
from numpy.testing import assert_array_equal

from ringrfi.kernels import simd
from ringrfi.kernels.simd import load, store

# Not `kernel`, whose cache would not notice an edit to this file.
compiled = numba.njit(error_model="numpy")


def whole_numbers(dtype, count):
    """Two rows, which begin with the pairs of the type's extremes."""
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    values = np.random.default_rng(count).integers(low, high, (2, count), dtype, endpoint=True)
    values[:, :4] = [[low, high, high, 0], [high, low, high, 0]]
    return values


def floats(count):
    """Quarters, so that sums and products are exact."""
    return (np.random.default_rng(count).integers(-99, 99, (2, count)) / 4 + 0.25).astype(float32)


def assert_rows_equal(out, wanted):
    assert len(out) == len(wanted)
    for row, (name, values) in zip(out, wanted.items(), strict=True):
        assert_array_equal(row, values, err_msg=name)


@pytest.mark.parametrize("dtype", [int16, uint16])
def test_integers_wrap_and_compare_by_their_sign(dtype):
    @compiled
    def run(values, out):
        a, b = load(values, 0, 32), load(values, 32, 32)
        arithmetic = (a + b, 5 - a, a * b, a & b, a | b, a ^ b, a << 3, a >> 3)
        choices = (simd.minimum(a, b), simd.maximum(a, 7), simd.select(a < b, a, 9))
        others = (simd.greater(a, b), simd.clamp(a, b >> 8, (b >> 8) + 999), simd.count_bits(a))
        for row, each in enumerate(arithmetic + choices + others):
            store(out, 32 * row, each)

    (a, b), out = (values := whole_numbers(dtype, 32)), np.zeros((14, 32), dtype)
    run(values, out)
    wanted = {"+": a + b, "-": 5 - a, "*": a * b, "&": a & b, "|": a | b, "^": a ^ b}
    wanted |= {"<<": a << 3, ">>": a >> 3, "minimum": np.minimum(a, b), "maximum": a.clip(7)}
    wanted |= {"select": np.where(a < b, a, 9), "greater": (-1 * (a > b)).astype(dtype)}
    wanted["clamp"] = a.clip(b >> 8, (b >> 8) + 999)
    wanted["count_bits"] = np.unpackbits(a.view(uint8)).reshape(32, 16).sum(axis=1)
    assert_rows_equal(out, wanted)


def test_floats():
    @compiled
    def run(values, out):
        a, b = load(values, 0, 16), load(values, 16, 16)
        size = simd.magnitude(a)
        arithmetic = (a + b, a - b, a * 3, a / 3, simd.multiply_add(a, b, a))
        others = (size, simd.square_root(size), simd.round_down(a), simd.with_sign(a, b))
        for row, each in enumerate((*arithmetic, *others, simd.select(a > b, 1, b))):
            store(out, 16 * row, each)
        return simd.total(a), simd.greatest(a), simd.greatest(0 - size)

    (a, b), out = (values := floats(16)), np.zeros((10, 16), float32)
    assert run(values, out) == (a.sum(), a.max(), -np.abs(a).min())
    wanted = {"+": a + b, "-": a - b, "*": a * 3, "/": a / 3, "multiply_add": a * b + a}
    wanted |= {"magnitude": np.abs(a), "square_root": np.sqrt(np.abs(a))}
    wanted |= {"round_down": np.floor(a), "with_sign": np.copysign(a, b)}
    assert_rows_equal(out, wanted | {"select": np.where(a > b, 1, b)})


def test_masks_are_read_by_their_top_bits():
    @compiled
    def run(values):
        mask = load(values, 0, 32)
        return simd.any_lane(mask), simd.count_lanes(mask), simd.lane_bits(mask)

    for lanes in ([], [0], [31], [1, 2, 17, 30], list(range(32))):
        values = np.full(32, 0x7FFF, int16)
        values[lanes] = -0x8000
        assert run(values) == (bool(lanes), len(lanes), sum(1 << lane for lane in lanes))


def test_booleans_are_bytes():
    @compiled
    def run(flags):
        store(flags, 16, 1 - load(flags, 0, 16))

    run(flags := np.arange(32) % 3 == 0)
    assert_array_equal(flags[16:], np.arange(16) % 3 > 0)


def test_lanes_are_rearranged():
    @compiled
    def run(values, out):
        a, b = load(values, 0, 32), load(values, 32, 32)
        pairs = simd.evens_and_odds(a, b) + simd.interleave(a, b) + simd.even_and_odd_fours(a, b)
        joined = simd.join(simd.halves(a)[1], simd.halves(b)[0])
        singles = (joined, simd.slide(a, b, 5), simd.fold(a, b, 1), simd.fold(a, b, 8))
        for row, each in enumerate(pairs + singles):
            store(out, 32 * row, each)

    values, out = whole_numbers(int16, 32), np.zeros((10, 32), int16)
    run(values, out)

    def folded(apart):
        return values.reshape(2, -1, 2, apart).sum(axis=2, dtype=int16).swapaxes(0, 1).ravel()

    both = values.ravel()
    wanted = {"evens": both[::2], "odds": both[1::2]}
    wanted |= {"interleave, low": values.T[:16].ravel(), "interleave, high": values.T[16:].ravel()}
    wanted |= {f"fours {odd}": both.reshape(-1, 2, 4)[:, odd].ravel() for odd in (0, 1)}
    wanted |= {"join": both[16:48], "slide": both[5:37], "fold 1": folded(1), "fold 8": folded(8)}
    assert_rows_equal(out, wanted)


@pytest.mark.parametrize("lanes", [16, 32])
def test_fixed_point(lanes):
    @compiled
    def run(values, out, dots):
        a, b = load(values, 0, lanes), load(values, lanes, lanes)
        store(out, 0, simd.multiply_fractions(a, b))
        store(out, lanes, simd.add_saturating(a, b))
        store(dots, 0, simd.dot_pairs(a, b))

    values = whole_numbers(int16, lanes)
    out, dots, (a, b) = np.zeros_like(values), np.zeros(lanes // 2, int32), values.astype(int)
    run(values, out, dots)
    assert_array_equal(out, [np.floor(a * b / 32768 + 0.5), (a + b).clip(-32768, 32767)])
    assert_array_equal(dots, (a * b).reshape(-1, 2).sum(axis=1))


def test_bytes_are_zipped_to_words_and_come_back_in_order():
    @compiled
    def run(values, offsets, out, words):
        x, zero = load(values, 0, 64), simd.splat(0, uint8, 64)
        low = simd.reinterpret(simd.zip_low(x, zero), int16)
        high = simd.reinterpret(simd.zip_high(x, zero), int16)
        first, second = simd.as_if_zipped(load(offsets, 0, 32), load(offsets, 32, 32))
        store(out, 0, simd.unzip_to_bytes(low + first, high + second))
        y, none = load(offsets, 0, 16), simd.splat(0, int16, 16)
        wide = simd.reinterpret(simd.zip_low(y, none), int32)
        store(words, 0, simd.unzip(wide, simd.reinterpret(simd.zip_high(y, none), int32)))

    values, offsets = whole_numbers(uint8, 64)[0], whole_numbers(int16, 64)[1] // 200
    out, words = np.zeros(64, uint8), np.zeros(16, int32)
    run(values, offsets, out, words)
    assert_array_equal(out, (values + offsets).clip(0, 255))
    assert_array_equal(words, offsets[:16].view(uint16))


@pytest.mark.parametrize(
    ("source", "target"),
    [
        *((int8, int16), (uint8, int16), (int32, int16), (int8, float32), (uint8, float32)),
        *((float32, int32), (float32, np.float64)),
    ],
)
def test_convert(source, target):
    @compiled
    def run(values, out):
        store(out, 0, simd.convert(load(values, 0, 16), target))

    values = (floats(16) if source is float32 else whole_numbers(source, 16))[0]
    run(values, out := np.zeros(16, target))
    assert_array_equal(out, values.astype(target))


def test_memory_is_reached_at_a_stride_and_past_the_cache():
    @compiled
    def run(values, spread, streamed):
        simd.prefetch(values, 1 << 40)
        found = simd.gather(values, 2, 3)
        simd.scatter(spread, 1, 4, found)
        simd.stream(streamed, 16, found, 16)
        simd.fence()

    values = whole_numbers(int32, 64)[0]
    spread, streamed = np.zeros(64, int32), np.zeros(48, int32)
    run(values, spread, streamed)
    assert_array_equal(spread.reshape(16, 4), np.outer(values[2:50:3], [0, 1, 0, 0]))
    assert_array_equal(streamed.reshape(3, 16), np.outer([0, 1, 0], values[2:50:3]))
