"""Which tracks the protect step spares, and that its plain version spares the same ones."""

from dataclasses import replace

import numpy as np
import pytest
import robust_tracks
from robust_blocks import as_bytes, noise, run_steps, turned_over

from ringrfi.evaluate import scenes
from ringrfi.simulate import kinds
from ringrfi.simulate.signals import Burst

SPECTRA = 640
FALLING = scenes.band_axes(3, 512)


def searched(block, axes):
    """The state after the search, once the plain version has agreed with it."""
    run = run_steps(block, axes)
    state = run.after["protect"]
    trust = robust_tracks.protect(run.after["scale"], axes, run.settings.min_dm)
    assert np.array_equal(state.trust == 0, trust == 0)
    assert np.isclose(state.trust, trust, rtol=1e-3).mean() > 0.999
    return state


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


def test_a_faint_track_is_trusted_less_and_not_protected():
    shape = track(30 + delays(FALLING, 25))
    state = searched(as_bytes(noise(SPECTRA, 512) + 0.8 * shape), FALLING)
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
def test_the_plain_search_agrees_amid_interference(post_correlation):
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
        assert (run.after["protect"].trust == 1).all()
