"""Input of more than a byte a sample. All data are simulated."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from robust_blocks import clean, noise

from ringrfi import Reason, Stripe
from ringrfi.base.arrays import aligned_zeros, read_only
from ringrfi.kernels.noise import noise_table
from ringrfi.stripe.fill import fill_channels
from ringrfi.stripe.paper import wide_kernels, wide_write
from ringrfi.stripe.paper.wide_sums import sum_good_spectra
from ringrfi.stripe.paper.workspace import new_channels, new_spectra
from ringrfi.stripe.wide import WideInput

each_preset = pytest.mark.parametrize("preset", ["paper", "robust"])
each_type = pytest.mark.parametrize("dtype", [np.float32, np.int16, np.uint16])


def counts(spectra, channels, dtype):
    block = np.rint(1000 + 40 * noise(spectra, channels)).astype(dtype)
    block[[0, 30, 31]] = 7
    return block


def unaligned(block):
    return np.frombuffer(b"0" + block.tobytes(), block.dtype, offset=1).reshape(block.shape)


@each_preset
@pytest.mark.parametrize("channels", [128, 70])
def test_neither_the_type_nor_the_layout_changes_the_output(preset, channels):
    block = counts(101, channels, np.float32)
    wanted, _ = clean(block, preset=preset)
    others = [block.astype(each) for each in ("i2", "u2", "f2", ">i2", ">u2", ">f4")]
    others += [np.asfortranarray(block), block.repeat(2, axis=1)[:, ::2], unaligned(block)]
    stripe = Stripe(channels, preset=preset, seed=1, channel_mhz=-200 / channels)
    for other in others:
        assert_array_equal(clean(other, preset=preset)[0], wanted)
    # One filter's copy holds each type in turn.
    first, out = np.empty((2, *block.shape), np.uint8)
    stripe.clean(block, first, index=0)
    for other in others:
        stripe.clean(other, out, index=0)
        assert_array_equal(out, first)


@each_preset
@pytest.mark.parametrize("dtype", [np.float64, np.int64, ">i4"])
def test_an_offset_too_large_for_float32_costs_nothing(preset, dtype):
    block = counts(101, 70, dtype)
    moved = (block + 2_000_000_000).astype(dtype)
    assert_array_equal(clean(moved, preset=preset)[0], clean(block, preset=preset)[0])


@each_preset
def test_a_number_too_large_for_float32_costs_its_channel_and_is_no_hole(preset):
    block = counts(101, 64, np.float64)
    block[50, 9] = 1e100
    report = clean(block, preset=preset)[1]
    assert np.flatnonzero(report.channel_reasons & Reason.NON_FINITE).tolist() == [9]
    assert report.non_finite_samples == 0


def test_a_patch_too_large_for_float32_costs_only_its_channel():
    block = counts(101, 64, np.float32)
    block[40:, 9] = np.resize([3e38, -3e38], 61)
    block[60:90] = 7
    out, report = clean(block, preset="paper")
    assert np.flatnonzero(report.channel_reasons & Reason.NON_FINITE).tolist() == [9]
    assert out.std() == pytest.approx(3, rel=0.05)


@each_preset
@pytest.mark.parametrize("time", [1, 29, 50, 100])
def test_a_hole_is_found_in_any_spectrum_of_any_block(preset, time):
    block, out = counts(101, 64, np.float32), np.empty((101, 64), np.uint8)
    block[time, 63] = np.nan
    stripe = Stripe(64, preset=preset)
    assert [stripe.clean(block, out).non_finite_samples for _ in range(2)] == [1, 1]


@each_type
def test_papers_sums_against_numpy(dtype):
    block, generator = counts(75, 128, dtype), np.random.default_rng(0)
    spectra, channels = new_spectra(np.zeros(75, np.bool_), 128), new_channels(128)
    reasons, patched = np.zeros(128, np.uint8), spectra.patched
    data, rows = sum_good_spectra(block, WideInput(75, 128), True, spectra, channels, reasons)
    times = spectra.times[:rows]
    assert times.tolist() == [0, 1, 2, 28, 29, 30, 31, 32, 33, 74]
    x = np.where(patched[:, None], 0, block - np.float64(block[2]))
    powers = (x, x**2, x**3, x[1:] * x[:-1], x**4)
    assert_array_equal(channels.sums, [each.sum(axis=0) for each in powers])

    spectra.counted[:rows] = patched[times]
    x[patched] = spectra.floats[:rows][patched[times]] = noise(patched.sum(), 128)
    where = (channels.pivot, spectra.floats[:rows], spectra.counted, spectra.times)
    weights, series = generator.random(128), generator.normal(size=75)
    wide_kernels.band_sums(data, *where, patched, weights, band := np.ones(75))
    wide_kernels.take_products(data, *where, series, products := np.ones(128))
    assert_allclose(band, x @ weights, atol=1e-9)
    assert_allclose(products, series @ x, atol=1e-9)


@pytest.mark.parametrize(
    ("dtype", "unit"), [(np.float32, 1), (np.int16, 1), (np.uint16, 1), (np.float32, 2.0**-140)]
)
def test_papers_output_is_that_of_float64(dtype, unit):
    shape, generator = (900, 1088), np.random.default_rng(0)
    block, table = ((1000 + 40 * noise(*shape)).astype(dtype) * unit), noise_table(shape[1])
    terms = generator.uniform([[0.5], [-50], [60]], [[2], [50], [200]], (3, shape[1]))
    baseline = generator.integers(-32767, 32768, shape[0]) / 32768
    replace, patched = generator.random(shape[1]) < 0.03, generator.random(shape[0]) < 0.03
    terms[0, ~replace] /= unit
    pivot, fill, out = np.float32(block[0]), np.empty(shape, np.uint8), aligned_zeros(shape, "u1")
    fill_channels(fill, np.array([[0, shape[1]]]), (127.5, 1.0), table, 7)  # the noise, plus 128
    where = (pivot, patched, terms, baseline, -replace.view(np.int8))
    wide_write.write(read_only(block), *where, table, 7, out)
    x = np.where(replace, fill - 128.0, block - pivot)
    wanted = np.floor(terms[0] * x + np.outer(baseline, terms[1]) + terms[2] + 0.5).clip(0, 255)
    assert_array_equal(out, wanted * ~patched[:, None])
