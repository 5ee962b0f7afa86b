"""Each key of `stripe.filter` does to `robust` what its name says."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from robust_blocks import as_bytes, clean, noise

from ringrfi import Reason
from ringrfi.evaluate import scenes
from ringrfi.simulate.signals import Burst

SHAPE = (800, 512)
AXES = scenes.band_axes(3, SHAPE[1])
TIMES_S = np.arange(SHAPE[0])[:, None] * AXES.sample_time
QUIET = noise(*SHAPE)


def added(where, sigmas):
    signal = np.zeros(SHAPE, np.float32)
    signal[where] = sigmas
    return signal


def burst(dm):
    signal = np.zeros(SHAPE, np.float32)
    Burst(0.2, dm, 4e-3, 300).add_to(signal, 0, AXES)
    return signal


def share_left(signal, **settings):
    """Of a signal's amplitude, less each channel's mean."""
    signal = signal - signal.mean(axis=0)
    with_it, without = (clean(as_bytes(QUIET + each), **settings)[0] for each in (signal, 0))
    return np.sum((with_it - without.astype(float)) / 3 * signal) / np.sum(signal**2)


SIGNALS = {
    "fringes": added(np.s_[400], 4 * np.resize([1, -1], SHAPE[1])),
    "narrow flicker": added(np.s_[300:400, 128:144], 1.5 * np.sign(noise(100, 1, 2))),
    "spark": added(np.s_[400:404], 2),
    "hum": added(np.s_[:], 0.1 * np.sin(2 * np.pi * 100 * TIMES_S)),
    "narrow hum": added(np.s_[:, 128:160], 0.4 * np.sin(2 * np.pi * 23 * TIMES_S)),
    "one pattern": added(np.s_[:], 0.6 * noise(800, 1, 1) * np.cos(np.linspace(0, 60, 512))),
    "drift": added(np.s_[:], 0.5 * TIMES_S),
}


@pytest.mark.parametrize(
    ("signal", "switch", "others"),
    [
        ("fringes", "impulses", {}),
        ("narrow flicker", "impulses", {"clip_blips": False, "skewness_kurtosis": False}),
        ("spark", "broadband", {}),
        ("hum", "broadband", {}),
        ("narrow hum", "broadband", {"impulses": False, "skewness_kurtosis": False}),
        ("one pattern", "broadband", {"impulses": False, "skewness_kurtosis": False}),
        ("drift", "baseline", {}),
    ],
    ids=str,
)
def test_a_switch_decides_whether_its_kind_is_removed(signal, switch, others):
    assert abs(share_left(SIGNALS[signal], **others)) < 0.15
    assert share_left(SIGNALS[signal], **others, **{switch: False}) > 0.75


def test_omega_is_where_the_baseline_ends():
    wave = added(np.s_[:], 0.3 * np.sin(2 * np.pi * TIMES_S / 0.17))
    assert share_left(wave, broadband=False, omega=0.5) > 0.85
    assert share_left(wave, broadband=False, omega=0.02) < 0.15


def test_without_the_baseline_the_notch_leaves_what_is_slower_than_omega():
    wave = added(np.s_[:], 0.05 * np.sin(2 * np.pi * TIMES_S / 0.1))
    assert share_left(wave, baseline=False, omega=0.5) < 0.15
    assert share_left(wave, baseline=False, omega=0.05) > 0.75


def test_keep_bursts_and_min_dm_decide_which_tracks_are_spared():
    assert share_left(burst(25)) > 0.9
    assert share_left(burst(25), keep_bursts=False) < 0.6
    assert share_left(burst(4), min_dm=25) < 0.6
    assert share_left(burst(4)) > 0.9
    assert share_left(burst(4), min_dm=2) > 0.9


def test_patch_replaces_flat_spectra_and_their_neighbours():
    block = as_bytes(QUIET)
    block[100:103] = 0
    out, report = clean(block)
    assert np.flatnonzero(report.spectrum_mask).tolist() == [99, 100, 101, 102, 103]
    assert (out[99:104] == 64).all()
    assert not clean(block, patch=False)[1].spectrum_mask.any()


def test_without_clip_blips_a_blip_costs_its_channel():
    block = as_bytes(QUIET + added(np.s_[400:405, 300], 14))
    assert not clean(block)[1].channel_mask.any()
    report = clean(block, clip_blips=False)[1]
    assert np.flatnonzero(report.channel_mask).tolist() == [300]
    assert not clean(block, clip_blips=False, skewness_kurtosis=False)[1].channel_mask.any()


def test_kappa_sets_how_bad_a_whole_channel_must_be():
    values, slabs = QUIET.copy(), np.resize([1, -1], 50).repeat(16)
    values[:, 100] += 0.25 * slabs  # its columns' means have twice the variance of noise
    values[:, 200] += 0.5 * slabs  # five times
    values[::16, 300] += 12 * (np.arange(50) % 5 < 2)  # two fifths of its columns are bad

    def lost(**settings):
        reasons = clean(as_bytes(values), **settings)[1].channel_reasons
        return {channel: reasons[channel] for channel in (100, 200, 300) if reasons[channel]}

    wanders, often = Reason.AUTOCORRELATION, Reason.KURTOSIS
    assert lost(kappa=1) == {100: wanders, 200: wanders, 300: often | wanders}
    assert lost() == {200: wanders}
    assert lost(kappa=20) == lost(kappa=1, skewness_kurtosis=False) == {}


def test_fill_is_the_mean_unless_it_is_noise():
    block, zap = as_bytes(QUIET), {"zap_mhz": [(400, 420)]}
    (auto, report), (mean, _) = clean(block, **zap), clean(block, fill="mean", **zap)
    zapped = AXES.overlapping((400, 420))
    assert_array_equal(report.channel_reasons == Reason.ZAPPED, zapped)
    assert_array_equal(auto, mean)
    assert (auto[:, zapped] == 64).all()
    noisy = clean(block, fill="noise", **zap)[0]
    assert (auto.std(), noisy.std(), noisy[:, zapped].std()) == pytest.approx((3, 3, 3), rel=0.02)


@pytest.mark.parametrize(("mean", "sigma"), [(128, 20), (10.5, 1.5), (200, 8)])
def test_the_output_has_the_level_asked_for(mean, sigma):
    out, _ = clean(as_bytes(QUIET), output_mean=mean, output_sigma=sigma)
    assert (out.mean(), out.std()) == pytest.approx((mean, sigma), abs=0.03 * sigma)


def test_with_every_switch_off_it_only_scales():
    off = ("skewness_kurtosis", "baseline", "broadband", "impulses", "keep_bursts", "clip_blips")
    block = as_bytes(QUIET + sum(SIGNALS.values()))
    out, report = clean(block, **dict.fromkeys(off, False))
    assert report.flagged_fraction == 0
    assert min(np.corrcoef(x, y)[0, 1] for x, y in zip(out.T, block.T, strict=True)) > 0.99
