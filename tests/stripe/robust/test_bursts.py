"""What `robust` keeps of bursts and pulsars."""

from dataclasses import replace

import numpy as np
import pytest
from robust_blocks import ROBUST, as_bytes, clean, noise

from ringrfi.evaluate import scenes
from ringrfi.evaluate.search import Dedisperser, burst_snrs
from ringrfi.evaluate.shapes import PULSARS
from ringrfi.evaluate.sky import filtered, folded_snr
from ringrfi.simulate import kinds
from ringrfi.simulate.signals import Burst

USUAL = Burst(0.3, 200, 4e-3, 0)  # it takes 1.3 s to cross Band 4
TWELFTH = replace(USUAL, range_mhz=(650, 666.7))
SHAPES = {
    "1 ms": replace(USUAL, width_s=1e-3),
    "60 ms": replace(USUAL, width_s=60e-3),
    "low DM": replace(USUAL, dm=50),
    "scattered": replace(USUAL, scatter_s=20e-3),
    "scintillating": replace(USUAL, scintles=25),
    "drifting": replace(USUAL, range_mhz=(610, 690), steps=4),
    "a twelfth": TWELFTH,
    "a twelfth, DM 2000": replace(USUAL, dm=2000, range_mhz=(733, 750)),
    "a twelfth, on an edge": replace(TWELFTH, time_s=scenes.BLOCK_S - 0.44),
}


def observed(sky, blocks):
    return np.concatenate([sky.block(index) for index in range(blocks)])


def snrs(spectra, sky, settings):
    cleaned = filtered(spectra, sky.axes, settings)
    return np.array(burst_snrs(Dedisperser(cleaned, sky.axes), sky.bursts))


def before_and_after(sky, blocks, settings=ROBUST):
    spectra = observed(sky, blocks)
    return snrs(spectra, sky, None), snrs(spectra, sky, settings)


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_is_kept_and_brighter_is_never_worse(shape):
    quiet = scenes.quiet_sky(4, 3, 1024)
    skies = [replace(quiet, bursts=(replace(SHAPES[shape], snr=snr),)) for snr in (25, 150, 10000)]
    before, after = np.hstack([before_and_after(sky, 2) for sky in skies])
    assert (after > 0.9 * before).all()
    assert (np.diff(after) > 0).all()


def test_the_burst_on_an_edge_is_in_both_blocks():
    burst, axes = SHAPES["a twelfth, on an edge"], scenes.band_axes(4)
    arrivals_s = burst.time_s + axes.delays_s(burst.dm)[burst.channels(axes)]
    assert 0.3 < np.mean(arrivals_s < scenes.BLOCK_S) < 0.7


@pytest.mark.parametrize(
    ("band", "channels", "burst"),
    [
        (3, 4096, Burst(0.1, 25, 4e-3, 300, (450, 464.6))),
        (3, 1024, Burst(0.1, 100, 30e-3, 600, (470, 486.7))),
        (5, 1024, Burst(0.1, 100, 4e-3, 300, (1300, 1316.7))),
        ("L", 256, Burst(0.1, 400, 2e-3, 300, (1400, 1440))),
    ],
    ids=str,
)
def test_a_bright_narrow_burst_is_kept_only_by_the_search(band, channels, burst):
    sky = replace(scenes.quiet_sky(band, 3, channels), bursts=(burst,))
    spectra = sky.block(0)
    twin = snrs(spectra, sky, None)
    assert snrs(spectra, sky, ROBUST) > 0.9 * twin
    assert snrs(spectra, sky, ROBUST.changed(keep_bursts=False)) < 0.7 * twin


@pytest.mark.parametrize(
    ("interference", "least"),
    [((), 0.94), ((kinds.blobs, kinds.switching), 0.9), ((kinds.crowded,), 0.72)],
    ids=["quiet", "blobs and sparks", "two fifths bad"],
)
def test_faint_bursts_are_kept(interference, least):
    bursts = tuple(Burst(0.2 + 0.29 * n, 50 + 6 * n, 2e-3 + 6e-4 * n, 20) for n in range(10))
    sky = replace(scenes.quiet_sky(4, 5, 1024), bursts=bursts, kinds=interference)
    twin = snrs(observed(sky.twin(), 4), sky, None)
    assert snrs(observed(sky, 4), sky, ROBUST).sum() > least * twin.sum()


def test_a_bright_burst_survives_a_second_in_the_same_channels():
    bursts = tuple(
        Burst(time_s, 50, 4e-3, snr, (450, 466.7)) for time_s, snr in ((0.2, 300), (0.6, 150))
    )
    before, after = before_and_after(replace(scenes.quiet_sky(3, 2, 1024), bursts=bursts), 1)
    assert (after > 0.9 * before).all()


@pytest.mark.parametrize("name", PULSARS)
def test_a_pulsar_is_kept(name):
    pulsar, min_dm = PULSARS[name]
    sky = replace(scenes.quiet_sky(3, 2, 1024), pulsar=pulsar)
    spectra = observed(sky, 4)
    out = filtered(spectra, sky.axes, ROBUST.changed(min_dm=min_dm or ROBUST.min_dm))
    pulses = list(pulsar.pulses(0.1, 4 * scenes.BLOCK_S - sky.axes.sweep_s(pulsar.dm) - 0.2))
    before, after = (
        np.array(
            [sum(burst_snrs(Dedisperser(x, sky.axes), pulses)), folded_snr(x, sky.axes, pulsar)]
        )
        for x in (spectra, out)
    )
    assert (after > 0.9 * before).all()


@pytest.mark.parametrize("snr", [150, 250, 350])
def test_a_steep_track_too_faint_to_find_is_not_cut_column_by_column(snr):
    axes, shape = scenes.band_axes(3), np.zeros((800, 4096))
    Burst(-axes.delays_s(2000)[3000], 2000, 4e-3, snr).add_to(shape, 0, axes)
    values = noise(800, 4096) + shape
    out, _ = clean(as_bytes(values), axes)
    assert np.sum((out - 64.0) / 3 * shape) > 0.9 * np.sum(values * shape)
