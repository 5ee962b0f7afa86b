import os
import subprocess
import sys

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from numba import njit

from ringrfi import Reason, SettingsError, Stripe
from ringrfi.base.band import Axes
from ringrfi.formats.sigproc.filterbank import open_filterbank
from ringrfi.kernels.noise import noise_table
from ringrfi.simulate.sky import Sky
from ringrfi.stripe.paper.fences import quartiles
from ringrfi.stripe.paper.running_median import running_median

SAMPLE_TIME = 1.31072e-3


def clean(block, **settings):
    out = np.empty(block.shape, np.uint8)
    return out, Stripe(block.shape[1], **{"seed": 5, **settings}).clean(block, out)


def noise_block(shape, mean=100, sigma=10, dtype=np.uint8, seed=0):
    values = np.random.default_rng(seed).normal(mean, sigma, shape)
    if np.dtype(dtype).kind == "f":
        return values.astype(dtype)
    return values.round().clip(np.iinfo(dtype).min, np.iinfo(dtype).max).astype(dtype)


def fill_noise(shape):
    """The noise that seed 5 draws, read off the output for a blank block."""
    counts = noise_table(-(-shape[1] // 64) * 64).sigma_counts
    out, _ = clean(np.zeros(shape, np.uint8), output_mean=127.5, output_sigma=counts)
    return (out - 127.5) / counts


def assert_matches_reference(block, omega=0.5, fill="noise", **settings):
    out, report = clean(block, omega=omega, fill=fill, **settings)
    noise = fill_noise(block.shape) * (fill == "noise")
    half = round(omega / SAMPLE_TIME) // 2
    wanted = reference.stripe(block, noise, half, **settings)
    np.testing.assert_array_equal(report.spectrum_mask, wanted.patched)
    sure = ~wanted.tied
    np.testing.assert_array_equal(report.channel_mask[sure], wanted.flagged[sure])
    for row, test in enumerate([Reason.SKEWNESS, Reason.KURTOSIS, Reason.AUTOCORRELATION]):
        found = report.channel_reasons & test != 0
        np.testing.assert_array_equal(found[sure], wanted.outside[row, sure])
    if (report.channel_mask != wanted.flagged).any():
        wanted = reference.stripe(block, noise, half, flagged=report.channel_mask, **settings)
    assert np.abs(out - wanted.out.round()).max() <= 1
    return out, report, wanted


@pytest.fixture(scope="module")
def sky_block():
    block = Sky(Axes(4096, SAMPLE_TIME, 500, -200 / 4096), 800, seed=3).block(0)
    block[[0, 300, 301, 303, 799]] = 0
    return block


def test_full_size_block_matches_reference(sky_block):
    out, report, wanted = assert_matches_reference(sky_block)
    assert 0.1 < report.channel_mask.mean() < 0.2
    assert abs((out - wanted.out).mean()) < 0.01
    assert out.mean() == pytest.approx(64, abs=0.02)
    assert out.std() == pytest.approx(3, abs=0.03)


def test_leaving_the_fill_out_of_the_baseline_moves_no_sample_by_more_than_a_count(sky_block):
    out, _ = clean(sky_block)
    literal = reference.stripe(
        sky_block, fill_noise(sky_block.shape), 190, fill_joins_baseline=True
    )
    assert np.abs(out - literal.out.round())[:, ~literal.flagged].max() <= 1


@pytest.mark.parametrize(
    "settings",
    [
        {"patch": False},
        {"skewness_kurtosis": False},
        {"baseline": False},
        {"fill": "mean"},
        {"kappa": 0.0},
        {"omega": 1e-4},
        {"omega": 30.0},
        {"output_mean": 128.0, "output_sigma": 20.0},
        {"output_mean": 2.0, "output_sigma": 100.0},
    ],
    ids=str,
)
def test_each_setting_matches_reference(sky_block, settings):
    assert_matches_reference(sky_block[:, 2700:3000], **settings)


@pytest.mark.parametrize(
    ("dtype", "mean", "sigma"),
    [
        (np.uint8, 200, 1),
        (np.uint8, 254, 0.6),
        (np.uint8, 128, 150),
        (np.uint8, 1.5, 1),
        (np.int8, 0, 10),
        (np.int8, -127, 1),
        (np.uint16, 60000, 2),
        (np.int16, -5, 3000),
        (np.float32, 1e6, 1),
        (np.float32, 0, 1e-20),
        (np.float32, 0, 1e25),
        (np.float64, 1e12, 1),
    ],
)
def test_types_and_levels_match_reference(dtype, mean, sigma):
    block = noise_block((2300, 70), mean, sigma, dtype)
    block[500:510] = 0
    assert_matches_reference(block)


def test_sums_do_not_overflow_at_full_scale():
    block = np.where(np.random.default_rng(0).random((3000, 8300)) < 0.01, 255, 0).astype(np.uint8)
    assert_matches_reference(block[:, :70])
    assert_matches_reference(255 - block[:40])
    ramp = np.linspace(200, 255, 3000)[:, None]
    assert_matches_reference((ramp - noise_block((3000, 64), 5, 2)).astype(np.uint8))


def test_a_nearly_constant_channel_that_is_kept_matches_reference():
    block = noise_block((800, 64))
    block[:, 3], block[77, 3], block[400] = 9, 10, 0
    _, report, _ = assert_matches_reference(block, skewness_kurtosis=False)
    assert not report.channel_mask.any()


@given(
    spectra=st.integers(1, 90),
    channels=st.integers(1, 140),
    dtype=st.sampled_from([np.uint8, np.int8, np.uint16, np.float32]),
    flat=st.lists(st.integers(0, 89), max_size=5),
    half=st.integers(0, 20),
    fill=st.sampled_from(["noise", "mean"]),
    seed=st.integers(0, 1000),
)
def test_odd_shapes_match_reference(spectra, channels, dtype, flat, half, fill, seed):
    block = noise_block((spectra, channels), 60, 12, dtype, seed)
    block[[t for t in flat if t < spectra]] = 7
    assert_matches_reference(block, omega=(2 * half + 1) * SAMPLE_TIME, fill=fill)


def test_parkes_matches_reference(data):
    parkes = open_filterbank(data / "parkes_8bit_1.fil")
    _, report, _ = assert_matches_reference(parkes.read(0, parkes.samples))
    assert np.count_nonzero(report.channel_reasons & Reason.KURTOSIS) in range(60, 69)
    assert np.count_nonzero(report.channel_reasons & Reason.AUTOCORRELATION) in range(56, 65)


def test_pure_noise_is_left_alone():
    reports = [clean(noise_block((800, 4096), seed=seed))[1] for seed in range(4)]
    assert np.mean([report.channel_mask for report in reports]) < 0.001
    assert not any(report.spectrum_mask.any() for report in reports)


@given(st.lists(st.integers(-5, 5), min_size=1, max_size=80), st.integers(0, 100))
def test_running_median_matches_numpy(values, half):
    series, out = np.array(values, float), np.empty(len(values))
    _call_running_median(series, half, out)
    np.testing.assert_array_equal(out, reference.running_median(series, half))


@given(st.lists(st.floats(-(2.0**40), 2.0**40, width=32), min_size=1, max_size=64))
def test_quartiles_match_numpy(values):
    padded, reasons = np.zeros(64, np.float32), np.full(64, Reason.ZAPPED, np.uint8)
    padded[: len(values)], reasons[: len(values)] = values, 0
    found = _call_quartiles(padded, reasons, len(values), np.empty(64, np.int32))
    np.testing.assert_allclose(found, np.percentile(values, [25, 75]), rtol=1e-12)


@njit
def _call_running_median(series, half, out):
    running_median(series, half, out)


@njit
def _call_quartiles(values, reasons, count, keys):
    return quartiles(values, reasons, count, keys)


def test_each_reason_is_reported():
    block = noise_block((400, 64), dtype=np.float32)
    block[:, 1], block[:, 2], block[:, 3] = 5, np.nan, -np.inf
    _, report = clean(block, first_mhz=100, channel_mhz=1, zap_mhz=[(112.2, 109.7)])
    wanted = np.zeros(64, np.uint8)
    wanted[1], wanted[2:4], wanted[10:13] = Reason.CONSTANT, Reason.NON_FINITE, Reason.ZAPPED
    np.testing.assert_array_equal(report.channel_reasons, wanted)
    assert report.flagged_fraction == 6 / 64
    assert_matches_reference(block)


def test_zapped_channels_have_no_say_in_the_quartiles():
    block = noise_block((400, 100))
    block[::9, :60] = block[::9, 80] = 250
    _, report = clean(block, first_mhz=0, channel_mhz=1, zap_mhz=[(0, 59)])
    assert np.flatnonzero(report.channel_mask).tolist() == [*range(60), 80]


@pytest.mark.parametrize(
    ("block", "settings", "words"),
    [
        (np.zeros((200, 96), np.uint8), {}, "constant or saturated"),
        (np.full((200, 96), 255, np.uint8), {"patch": False}, "constant or saturated"),
        (np.tile(np.arange(96, dtype=np.int8), (200, 1)), {}, "constant or saturated"),
        (np.full((200, 96), np.nan), {}, "NaN or infinite"),
        (noise_block((200, 96)), {"zap_mhz": [(0, 9999)]}, "every channel is flagged"),
    ],
)
def test_useless_blocks_give_noise_and_a_warning(block, settings, words):
    out, report = clean(block, **settings)
    assert words in report.warning
    assert report.flagged_fraction == 1
    assert (out.mean(), out.std()) == pytest.approx((64, 3), abs=0.1)


def test_no_state_is_carried_between_blocks():
    stripe, block = Stripe(96, seed=5), noise_block((200, 96))
    block[50] = 0
    out = np.empty_like(block)
    for earlier in (np.full((200, 96), 255, np.uint8), np.full((200, 96), np.nan), block[:7]):
        stripe.clean(earlier, out[: len(earlier)])
        assert stripe.clean(block, out, index=0).warning is None
        np.testing.assert_array_equal(out, clean(block)[0])


@pytest.mark.parametrize("channels", [128, 100])
def test_memory_layout_changes_nothing(channels):
    block = noise_block((50, channels))
    block[20] = 0
    wanted, stripe = clean(block)[0], Stripe(channels, seed=5)
    buffer = np.empty(block.size + 64, np.uint8)
    outs = [buffer[i : i + block.size].reshape(block.shape) for i in (0, 1, 16)]
    for out in [*outs, np.empty(block.shape, np.uint8, order="F")]:
        stripe.clean(np.asfortranarray(block), out, index=0)
        np.testing.assert_array_equal(out, wanted)
    stripe.clean(block, block, index=0)
    np.testing.assert_array_equal(block, wanted)


def test_a_processor_without_avx2_gives_the_same_bytes(sky_block, tmp_path):
    np.save(tmp_path / "block.npy", sky_block)
    program = (
        "import numpy, ringrfi; x = numpy.load('block.npy'); "
        "ringrfi.Stripe(seed=5).clean(x, x); numpy.save('out.npy', x)"
    )
    generic = os.environ | {"NUMBA_CPU_NAME": "generic"}
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=generic, check=True)
    difference = np.load(tmp_path / "out.npy").astype(int) - clean(sky_block)[0]
    # Only a fused multiply-add can round differently.
    assert np.abs(difference).max() <= 1
    assert np.mean(difference != 0) < 1e-3


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"kapa": 3}, "kapa: unknown key; the nearest valid one is 'kappa'"),
        ({"kappa": -1}, "kappa: should be greater than or equal to 0"),
        ({"omega": float("nan")}, "omega: should be a finite number"),
        ({"preset": "papr"}, "the nearest valid value is 'paper'"),
        ({"channels": 0}, "channels: should be greater than 0"),
        ({"channel_mhz": 0}, "channel_mhz: should not be 0"),
        ({"zap_mhz": [360, 380]}, r"zap_mhz\[0\]: should be a list"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(SettingsError, match=message):
        Stripe(**settings)


@pytest.mark.parametrize(
    ("block", "out"),
    [
        (np.zeros((4, 9), np.uint8), np.zeros((4, 9), np.uint8)),
        (np.zeros((0, 8), np.uint8), np.zeros((0, 8), np.uint8)),
        (np.zeros((4, 8), np.uint8), np.zeros((3, 8), np.uint8)),
        (np.zeros((4, 8), np.uint8), np.zeros((4, 8), np.int8)),
        (np.zeros((4, 8), complex), np.zeros((4, 8), np.uint8)),
        (np.zeros((4, 8), np.uint8), np.frombuffer(bytes(32), np.uint8).reshape(4, 8)),
    ],
)
def test_arrays_that_do_not_fit_are_refused(block, out):
    with pytest.raises(SettingsError, match="should"):
        Stripe(8).clean(block, out)
