"""Which tracks the protect step spares."""

from dataclasses import replace

import numpy as np
import pytest
from robust_blocks import ROBUST, as_bytes, noise, run_steps, turned_over

from ringrfi.evaluate import bursts, scenes
from ringrfi.simulate import kinds
from ringrfi.simulate.signals import Burst

SPECTRA = 640
FALLING = scenes.band_axes(3, 512)


def searched(block, axes, min_dm=25):
    return run_steps(block, axes, min_dm=min_dm).after["protect"]


def track(arrivals, width=1.5):
    """[time, channel], with a peak of 1. `arrivals` and the width are in spectra."""
    return np.exp(-0.5 * ((np.arange(SPECTRA)[:, None] - arrivals) / width) ** 2)


def delays(axes, dm):
    return axes.delays_s(dm) / axes.sample_time


def share_protected(state, shape):
    return np.sum(state.protected.T * shape) / np.sum(shape)


def linear(axes):
    below_top_mhz = axes.frequencies_mhz.max() - axes.frequencies_mhz
    return below_top_mhz / below_top_mhz.max() * axes.sweep_s(25) / axes.sample_time


@pytest.mark.parametrize("axes", [FALLING, turned_over(FALLING)], ids=["falling", "rising"])
@pytest.mark.parametrize(
    ("arrivals", "sigmas", "is_spared"),
    [
        pytest.param(lambda axes: 30 + delays(axes, 25), 10, True, id="dispersed"),
        pytest.param(lambda axes: 30 + delays(axes, 25), -10, False, id="negative"),
        pytest.param(lambda axes: 610 - delays(axes, 25), 10, False, id="reversed"),
        pytest.param(lambda axes: 30 + linear(axes), 10, False, id="linear"),
        pytest.param(lambda axes: 610 - linear(axes), 10, False, id="linear and reversed"),
        pytest.param(lambda axes: 30 + delays(axes, 5), 10, False, id="under min_dm"),
        pytest.param(lambda axes: 30 + delays(axes, 0), 10, False, id="at once"),
    ],
)
def test_only_a_dispersed_track_is_spared(axes, arrivals, sigmas, is_spared):
    shape = track(arrivals(axes))
    state = searched(as_bytes(noise(SPECTRA, 512) + sigmas * shape), axes)
    assert share_protected(state, shape) == pytest.approx(float(is_spared), abs=0.02)
    assert state.protected.mean() < 0.1


@pytest.mark.parametrize(("channels", "is_spared"), [(10, False), (43, True)])
def test_a_track_must_cover_enough_of_the_band(channels, is_spared):
    shape = track(delays(FALLING, 60) - 200)
    shape[:, :256] = shape[:, 256 + channels :] = 0
    state = searched(as_bytes(noise(SPECTRA, 512) + 15 * shape), FALLING)
    assert share_protected(state, shape) == pytest.approx(float(is_spared), abs=0.02)


def test_a_track_that_no_cut_would_take_is_trusted_less_and_not_protected():
    shape = track(130 + delays(FALLING, 10), 35)
    state = searched(as_bytes(noise(SPECTRA, 512) + 0.07 * shape), FALLING, 5)
    assert share_protected(state, shape) < 0.02
    assert np.average(state.trust.repeat(4, axis=0).T, weights=shape) < 0.5


def test_a_track_is_not_protected_where_fringes_drown_it():
    shape, values = track(30 + delays(FALLING, 25)), noise(SPECTRA, 512)
    values[200:203] += 15 * noise(1, 512, 1)
    state = searched(as_bytes(values + 6 * shape, 128, 3), FALLING)
    assert state.protected[:, [199, 203]].any(axis=0).all()
    assert not state.protected[:, 200:203].any()


@pytest.mark.parametrize("first_channel", [1198, 1200])
def test_a_track_narrower_than_a_sub_band_is_found_in_the_columns(first_channel):
    axes, values = scenes.band_axes(3, 1536), noise(800, 1536)
    shape = np.zeros(values.shape)
    start_s = -axes.delays_s(2000)[first_channel]  # it crosses about 20 channels in the block
    Burst(start_s, 2000, 4e-3, 1000).add_to(shape, 0, axes)
    state = searched(as_bytes(values + shape), axes)
    assert shape.max() > 3
    assert share_protected(state, shape) > 0.95


@pytest.mark.parametrize("post_correlation", [False, True])
def test_a_track_is_found_amid_interference(post_correlation):
    sky = replace(
        scenes.quiet_sky(4, 11, 1024),
        bursts=(Burst(0.1, 60, 4e-3, 30), Burst(0.4, 150, 8e-3, 300)),
        kinds=(kinds.blobs, kinds.hopping, kinds.sweeps, kinds.data_link, kinds.lightning),
        post_correlation=post_correlation,
    )
    assert searched(sky.block(0), sky.axes).protected.any()


def test_noise_has_no_track():
    for seed in range(10):
        run = run_steps(as_bytes(noise(400, 256, seed)), scenes.band_axes(3, 256))
        assert not run.after["protect"].protected.any()
        assert np.mean(run.after["protect"].trust < 1) < 0.3


def dots(axes, spectra, dm, start):
    """As coherent dedispersion leaves a thin pulse: one sample in each channel."""
    return np.arange(spectra)[:, None] == np.rint(start + delays(axes, dm))


@pytest.mark.parametrize(
    ("channels", "dm", "sigmas"), [(64, 25, 9), (512, 300, 9), (4096, 2500, 8)]
)
def test_a_row_of_dots_is_spared(channels, dm, sigmas):
    axes = scenes.band_axes(3, channels)
    shape = dots(axes, SPECTRA, dm, 20)
    state = searched(as_bytes(noise(SPECTRA, channels) + sigmas * shape), axes)
    assert share_protected(state, shape) > 0.95


def test_as_many_dots_at_random_times_are_not():
    shape = np.random.default_rng(1).permutation(dots(FALLING, SPECTRA, 25, 20), axis=1)
    assert share_protected(searched(as_bytes(noise(SPECTRA, 512) + 9 * shape), FALLING), shape) == 0


def test_a_track_that_is_mostly_gaps_is_spared():
    shape = track(30 + delays(FALLING, 25)) * (np.arange(512) % 40 < 7)
    state = searched(as_bytes(noise(SPECTRA, 512) + 8 * shape), FALLING)
    assert share_protected(state, shape) > 0.95


@pytest.mark.parametrize(("dm", "is_spared"), [(25, True), (0, False), (-25, False)])
def test_a_pulse_wider_than_its_sweep_is_told_by_its_times(dm, is_spared):
    axes = scenes.band_axes(5, 512)
    shape = track(300 + delays(axes, dm), 10)  # it sweeps for 13 samples, and lasts 24
    state = searched(as_bytes(noise(SPECTRA, 512) + shape), axes)
    assert share_protected(state, shape) == pytest.approx(float(is_spared), abs=0.02)


@pytest.mark.parametrize("count", [2, 3, 6])
@pytest.mark.parametrize("sigmas", [1, 10])
def test_packets_that_line_up_are_not_spared(count, sigmas):
    values, middles = noise(SPECTRA, 512), 124 + 48 * np.arange(count)
    for middle in middles:
        first = int(50 + delays(FALLING, 25)[middle])
        values[first : first + 50, middle - 24 : middle + 24] += sigmas
    assert not searched(as_bytes(values), FALLING).protected.any()


def test_sparks_that_lean_as_a_lump_are_not_spared():
    axes, values = scenes.band_axes(5, 512), noise(SPECTRA, 512)
    for place, first in enumerate(range(300, 330, 6)):
        values[first : first + 4] += 3 * np.exp(-(((np.arange(512) - 128 * place) / 200) ** 2))
    assert not searched(as_bytes(values), axes).protected.any()


@pytest.mark.parametrize("sparks", [False, True])
def test_a_tie_is_spared_only_where_nothing_is_plainly_undispersed(sparks):
    axes, values = scenes.band_axes(5, 512), noise(SPECTRA, 512, 3)
    shape = track(300 + delays(axes, 25), 15)
    values += 5.5 * shape / np.linalg.norm(shape)
    if sparks:
        values[100:116] += 0.3
    trust = searched(as_bytes(values), axes).trust
    assert (np.average(trust.repeat(4, axis=0).T, weights=shape) < 0.3) != sparks


def test_the_work_spent_on_interference_is_bounded():
    sky = replace(scenes.quiet_sky(3, 1, 4096), kinds=(kinds.hopping, kinds.crowded, kinds.blobs))
    search = run_steps(sky.block(0), sky.axes).search
    assert len(search.leads) > 4 * len(search.events)


TIMES = np.arange(SPECTRA)[:, None]
BACKDROPS = {
    "a spark": 3 * (abs(TIMES - 230) < 2) * np.linspace(1.5, 0.5, 512),
    "a step": 1.5 * (TIMES > 240),
    "a swing": np.sin(TIMES / 70),
    "hum": 0.7 * np.sin(TIMES / 2.4),
}


@pytest.mark.parametrize("name", BACKDROPS)
def test_a_wide_burst_is_spared_whatever_the_whole_band_does_meanwhile(name):
    axes = scenes.band_axes(5, 512)
    shape = track(200 + delays(axes, 150), 6)
    state = searched(as_bytes(noise(SPECTRA, 512) + 0.9 * shape + BACKDROPS[name]), axes)
    assert share_protected(state, shape) > 0.8


@pytest.mark.parametrize("snr", [30, 600])
@pytest.mark.parametrize(("channels", "dm"), [(200, 250), (300, 120), (300, 290)])
def test_a_bright_narrow_burst_that_sweeps_for_a_few_samples_is_spared(channels, dm, snr):
    axes = scenes.band_axes(5, 4096)
    shape = track(200 + delays(axes, dm)) * (abs(np.arange(4096) - 1900) < channels / 2)
    state = searched(as_bytes(noise(SPECTRA, 4096) + snr * shape / np.linalg.norm(shape)), axes)
    assert share_protected(state, shape) > 0.95


def test_a_burst_whose_parts_drift_five_times_as_fast_as_it_sweeps_is_spared():
    scene, signal = bursts.draw_case(bursts.catalogued, 5, 4096, 43, False, 90)
    assert bursts.kept(scene, [signal], ROBUST)[0][0] > 0.9


@pytest.mark.parametrize(
    ("band", "seed", "number"),
    [
        pytest.param(5, 44, 48, id="in parts, beside packets"),
        pytest.param(4, 44, 82, id="through a hopping radio"),
        pytest.param(5, 44, 329, id="scattered, in a crowded band"),
        pytest.param(4, 44, 53, id="beside a dropout"),
        pytest.param(5, 43, 38, id="on a noise diode's step"),
        pytest.param(5, 45, 8, id="touched by lightning"),
        pytest.param(5, 45, 398, id="inside a spark"),
    ],
)
def test_a_bright_burst_amid_interference_is_kept(band, seed, number):
    scene, signal = bursts.draw_case(bursts.catalogued, band, 4096, seed, True, number)
    assert bursts.kept(scene, [signal], ROBUST)[0][0] > 0.85


@pytest.mark.parametrize("first", [0, 300, 590])
def test_a_packet_with_stripes_in_it_is_not_spared(first):
    """As an LTE frame has. Its brightness moves about, which can seem to be a slight delay."""
    axes = scenes.band_axes(3, 4096)
    for seed in range(4):
        values, generator = noise(SPECTRA, 4096), np.random.default_rng(seed)
        frame = generator.lognormal(0, 0.5, (50, 12)).repeat(32, 1) * (TIMES[:50] % 4 > 0)
        values[first : first + 50, 2000:2384] += 20 * frame
        assert not searched(as_bytes(values, 40, 2), axes, None).protected.any()


@pytest.mark.parametrize("sigmas", [5, 40])
def test_a_dip_in_a_wide_track_is_not_spread_along_it(sigmas):
    axes = scenes.band_axes(5, 512)
    values = noise(SPECTRA, 512) + track(200 + delays(axes, 300), 30)
    values[250, 256:260] = -sigmas / 2
    state = run_steps(as_bytes(values, 128, 3), axes).after["whiten"]
    assert state.trust[64, 220:280].max() < 0.05
    assert np.abs(np.delete(state.removed[64], 250)).max() < 0.3
