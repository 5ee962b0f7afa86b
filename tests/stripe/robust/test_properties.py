"""What `robust` promises of any block at all."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from robust_blocks import as_bytes, busy, clean, clean_in_turn, noise, turned_over

from ringrfi import Reason, Stripe
from ringrfi.base.band import Axes
from ringrfi.evaluate import scenes
from ringrfi.stripe.memory import Memories

DTYPES = [np.uint8, np.int8, np.uint16, np.int16, np.int32, np.uint64]
DTYPES += [np.float16, np.float32, np.float64]
SWITCHES = ("patch", "skewness_kurtosis", "baseline", "broadband")
SWITCHES += ("impulses", "keep_bursts", "clip_blips")

# Either side of each size at which the tiles or the sub-bands change.
SPECTRA = st.one_of(st.integers(1, 300), st.sampled_from([1, 2, 15, 16, 17, 127, 128, 257]))
CHANNELS = st.one_of(st.integers(1, 200), st.sampled_from([1, 2, 33, 64, 191, 385, 768, 3073]))
FEW = settings(max_examples=30)


@st.composite
def cases(draw, dtypes=DTYPES):
    """A block with some of everything that can go wrong, its axes, and some settings."""
    spectra, channels, seed = draw(SPECTRA), draw(CHANNELS), draw(st.integers(0, 99))
    axes = scenes.band_axes(draw(st.sampled_from([3, 4, 5, "L"])), channels)
    generator = np.random.default_rng(seed)
    values = 60 + draw(st.sampled_from([5, 1, 100, 0.2, 0])) * noise(spectra, channels, seed)
    for _ in range(draw(st.integers(0, 6))):
        first, channel = generator.integers(values.shape)
        length, width = 2 ** generator.integers(0, 9, 2)
        values[first : first + length, channel : channel + width] += generator.normal(0, 50)
    if draw(st.booleans()):
        arrival = generator.integers(spectra) + axes.delays_s(60) / axes.sample_time
        values += 40 * (np.abs(np.arange(spectra)[:, None] - arrival) < 2)
    values[generator.random(spectra) < draw(st.sampled_from([0, 0, 0.03, 0.4]))] = 0
    keys = dict.fromkeys(draw(st.sets(st.sampled_from(SWITCHES), max_size=2)), False)
    keys["min_dm"] = draw(st.sampled_from([25, 25, 0.1, 1e5]))
    return values.clip(0, 127).astype(draw(st.sampled_from(dtypes))), axes, keys


@FEW
@given(cases())
def test_the_report_is_of_the_samples_that_were_filled(case):
    block, axes, keys = case
    out, report = clean(block, axes, **keys)
    mask = report.sample_mask
    assert (out[mask] == 64).all()
    assert report.flagged_fraction == pytest.approx(mask.mean())
    # Two draws can be equal by chance, but not six.
    filled = [
        clean(block, axes, fill="noise", output_mean=128, output_sigma=30, seed=seed, **keys)
        for seed in range(6)
    ]
    assert_array_equal(np.ptp([each[0] for each in filled], axis=0) > 0, mask)
    assert_array_equal(filled[0][1].sample_mask, mask)


@FEW
@given(cases([np.uint8, np.int8]), st.sampled_from(["mean", "noise"]))
def test_in_place_is_the_same_as_out_of_place(case, fill):
    block, axes, keys = case
    wanted, given_block = clean(block, axes, fill=fill, **keys)[0], block.copy()
    Stripe(**vars(axes), preset="robust", seed=1, fill=fill, **keys).clean(
        given_block, given_block.view(np.uint8)
    )
    assert_array_equal(given_block.view(np.uint8), wanted)


@pytest.mark.parametrize("fill", ["mean", "noise"])
@FEW
@given(cases())
def test_nothing_passes_to_a_block_that_does_not_follow(fill, case):
    block, axes, keys = case
    stripe = Stripe(**vars(axes), preset="robust", seed=1, fill=fill, **keys)
    out = np.empty(block.shape, np.uint8)
    for earlier in (block[::-1], np.roll(block, len(block) // 3, axis=0)):
        stripe.clean(earlier, out)
    report = stripe.clean(block, out, index=0)
    wanted, wanted_report = clean(block, axes, fill=fill, **keys)
    assert_array_equal(out, wanted)
    assert_array_equal(report.sample_mask, wanted_report.sample_mask)


@pytest.mark.parametrize("channels", [256, 1024, 3072])
def test_only_memory_passes_on_from_a_block_that_used_every_step(channels):
    axes = scenes.band_axes(3, channels)
    first, second = as_bytes(busy(axes, 400, 2)), as_bytes(busy(axes, 400, 3)[::-1])
    stripe, out = Stripe(**vars(axes), preset="robust", seed=1), np.empty_like(first)
    blocks = (first, second, as_bytes(noise(400, channels)), first)
    for block in blocks:
        stripe.clean(block, out, index=0)
        assert_array_equal(out, clean(block)[0])
    memories = Memories()
    for index, (block, wanted) in enumerate(zip(blocks, clean_in_turn(blocks), strict=True)):
        stripe = Stripe(**vars(axes), preset="robust", seed=1)
        stripe.memories = memories
        stripe.clean(block, out, index=index)
        assert_array_equal(out, wanted)


@FEW
@given(cases([np.uint8]))
def test_signed_bytes_are_cleaned_as_unsigned_ones_are(case):
    block, axes, keys = case
    signed = (block.astype(int) - 128).astype(np.int8)
    assert_array_equal(clean(signed, axes, **keys)[0], clean(block, axes, **keys)[0])


@FEW
@given(st.integers(32, 300), st.integers(8, 300), st.sampled_from(DTYPES))
def test_noise_of_any_shape_and_type_comes_out_as_it_went_in(spectra, channels, dtype):
    values = noise(spectra, channels, spectra)
    out, report = clean(np.rint(60 + 8 * values).astype(dtype))
    assert report.flagged_fraction < 0.05
    assert out.mean() == pytest.approx(64, abs=0.3)
    assert out.std() == pytest.approx(3, rel=0.1)
    assert np.corrcoef(out.ravel(), values.ravel())[0, 1] > 0.9


@FEW
@given(SPECTRA, CHANNELS, st.sampled_from(DTYPES), st.sampled_from([0, 1, 127]), st.booleans())
def test_a_constant_block_is_all_fill_and_says_so(spectra, channels, dtype, value, patch):
    out, report = clean(np.full((spectra, channels), value, dtype), patch=patch)
    assert (out == 64).all()
    assert "constant or saturated" in report.warning


@FEW
@given(cases([np.float32, np.float64]), st.sampled_from([np.nan, np.inf, -np.inf]), st.data())
def test_what_is_not_finite_is_always_replaced(case, value, data):
    block, axes, keys = case
    t, channel = (data.draw(st.integers(0, size - 1)) for size in block.shape)
    where = data.draw(st.sampled_from([np.s_[t, channel], np.s_[t], np.s_[:, channel], np.s_[:]]))
    block[where] = value
    out, report = clean(block, axes, **keys)
    assert report.sample_mask[where].all()
    assert (out[where] == 64).all()


@pytest.mark.parametrize(
    ("offset", "sigma", "dtype"),
    [(1e9, 1e4, np.float64), (0, 1e-20, np.float32), (0, 1e30, np.float32), (4e4, 900, np.uint16)],
)
def test_wide_input_is_treated_as_bytes_are(offset, sigma, dtype):
    values = noise(400, 512)
    values[300:303, 100:300] += 6
    block = (offset + sigma * values.astype(np.float64)).astype(dtype)
    is_float = block.dtype.kind == "f"
    if is_float:
        block[5:, 7] = np.nan
    out, report = clean(block)
    assert np.flatnonzero(report.channel_reasons & Reason.NON_FINITE).tolist() == [7] * is_float
    assert out[300:303, 100:300].mean() < 65
    # Rounding moves each channel's level, and makes up for it in its neighbours'.
    error = (out - 64.0 - 3 * values)[:290, 8:]
    assert (error - error.mean(axis=0)).std() < 0.45
    assert error.mean(axis=0).std() < 0.55
    assert error.reshape(290, -1, 63).mean(axis=(0, 2)).std() < 0.05


@pytest.mark.parametrize("rail", [0, 255])
def test_a_stretch_at_the_end_of_the_scale_leaves_nothing(rail):
    block = as_bytes(noise(400, 512), 128)
    block[100:170, 60:260] = rail
    out, _ = clean(block)
    assert out[100:170, 60:260].mean() == pytest.approx(64, abs=0.3)
    assert np.abs(out - 64.0).max() < 6 * 3


@pytest.mark.parametrize("channels", [512, 4096])
def test_rising_and_falling_bands_are_cleaned_alike(channels):
    axes = scenes.band_axes(3, channels)
    keys, apart = {"skewness_kurtosis": False}, []  # a channel on the limit would outweigh all else
    for seed in range(2, 7):
        block = as_bytes(busy(axes, 400, seed))
        falling, report = clean(block, axes, **keys)
        rising, other = clean(block[:, ::-1], turned_over(axes), **keys)
        masks = report.sample_mask != other.sample_mask[:, ::-1]
        apart.append([masks.mean(), np.mean(np.abs(falling.astype(int) - rising[:, ::-1]) > 1)])
    # The cheap medians depend on the order of their values, so the two are not the very same.
    assert (np.median(apart, axis=0) < (0.005, 0.02)).all()
    # The bursts make the difference: the wrong way up, they are cleaned away.
    assert np.sum(clean(block[:, ::-1], axes, **keys)[0] > 76) < 0.5 * np.sum(rising > 76)


def test_a_band_without_frequencies_is_refused():
    with pytest.raises(ValueError, match="band above 0 MHz"):
        clean(np.zeros((4, 4), np.uint8), Axes(4, 1e-3, 0, 1))
