"""What `robust` does to noise, and to interference."""

from dataclasses import replace

import numpy as np
import pytest
from robust_blocks import ROBUST, as_bytes, clean, noise

from ringrfi.evaluate import scenes
from ringrfi.evaluate.hum import strongest_line
from ringrfi.evaluate.search import Dedisperser, burst_snrs, search
from ringrfi.evaluate.sky import filtered
from ringrfi.simulate import kinds, unseen
from ringrfi.simulate.signals import Burst

NOISES = {
    "8 bits": as_bytes,
    "coarse": lambda values: as_bytes(values, 20.3, 1),
    "2 bits": lambda values: np.digitize(values, [-1, 0, 1]).astype(np.uint8),
    "1 bit": lambda values: (values > 0).astype(np.uint8),
    "floats": lambda values: values,
}


@pytest.mark.parametrize(
    ("kind", "channels"), [*((kind, 1024) for kind in NOISES), ("8 bits", 128), ("8 bits", 4096)]
)
def test_pure_noise_is_left_alone_at_every_dm(kind, channels):
    block, axes = NOISES[kind](noise(800, channels)), scenes.band_axes(4, channels)
    out, report = clean(block, axes)
    assert report.flagged_fraction < 0.001
    assert (out.mean(), out.std()) == pytest.approx((64, 3), abs=0.08)
    assert np.corrcoef(out.ravel(), block.ravel())[0, 1] > 0.98
    before, after = Dedisperser(block, axes), Dedisperser(out, axes)
    for dm in (0, 1, 5, 30):
        given, kept = before.series(dm) / block.std(), after.series(dm) / out.std()
        assert kept.std() == pytest.approx(given.std(), rel=0.03)
        assert np.corrcoef(given, kept)[0, 1] > 0.97


@pytest.mark.parametrize(
    ("kind", "beam"),
    [
        (kinds.blobs, "IA"),
        (kinds.switching, "IA"),
        (kinds.switching, "PC"),
        (kinds.compression, "IA"),
        (kinds.lightning, "PC"),
        (kinds.radar, "IA"),
        (kinds.hopping, "PC"),
        (unseen.bad_packets, "IA"),
    ],
)
def test_interference_leaves_no_trigger(kind, beam):
    sky = replace(scenes.quiet_sky(3, 7, 512), kinds=(kind,), post_correlation=beam == "PC")
    spectra = np.concatenate([sky.block(index) for index in range(4)])
    assert len(search(Dedisperser(spectra, sky.axes), 40)) >= 2
    assert search(Dedisperser(filtered(spectra, sky.axes, ROBUST), sky.axes), 40) == []


def test_a_dropout_leaves_no_hole():
    block = as_bytes(noise(400, 512))
    block[100:150, 96:128] = 0
    out, _ = clean(block)
    assert np.abs(out.mean(axis=1) - 64).max() < 4.5 * 3 / np.sqrt(512)


def test_hum_leaves_no_line_at_any_dm():
    sky = replace(scenes.quiet_sky(5, 3, 1024), kinds=(kinds.hum,))
    spectra = np.concatenate([sky.block(index) for index in range(6)])
    assert strongest_line(spectra, sky.axes) > 200
    # Noise passes 17 about once in 100 such searches.
    assert strongest_line(filtered(spectra, sky.axes, ROBUST), sky.axes) < 17


@pytest.mark.parametrize("sign", [1, -1])
def test_a_blip_is_cut_and_its_channel_kept(sign):
    values = noise(800, 1024)
    values[400:405, 500:502] += 11 * sign
    out, report = clean(as_bytes(values))
    assert not report.channel_mask.any()
    assert report.sample_mask[400:405, 500:502].all()
    assert report.sample_mask[:, 500:502].sum() <= 2 * 16
    assert np.abs(out[:, 500:502] - 64.0).max() < 14


@pytest.mark.parametrize("channels", [512, 4096])
def test_less_than_half_a_count_is_subtracted_from_the_sum_of_the_band(channels):
    values = noise(400, channels)
    values[200:240] += 0.12
    out, _ = clean(as_bytes(values, 40, 3))
    step = out[200:240].mean() - out[:200].mean()
    assert abs(step) < 0.25 * 0.12 * 3


@pytest.mark.parametrize("beside", ["nothing", "spark", "drift", "another"])
def test_a_steady_source_is_taken_as_one_pattern(beside):
    axes, quiet = scenes.band_axes(4, 1024), noise(800, 1024)
    bursts = [Burst(time_s, 60, 4e-3, 20) for time_s in (0.1, 0.22, 0.34, 0.46)]
    for burst in bursts:
        burst.add_to(quiet, 0, axes)
    values = quiet + 0.8 * noise(200, 1, 1).repeat(4, axis=0) * np.sin(np.linspace(1, 40, 1024))
    values[400] += 3 * (beside == "spark")
    values += np.linspace(-0.3, 0.3, 800)[:, None] * (beside == "drift")
    if beside == "another":
        values += 0.5 * noise(100, 1, 2).repeat(8, axis=0) * np.sin(np.linspace(0, 130, 1024))
    out, report = clean(as_bytes(values), axes)
    before, after = (sum(burst_snrs(Dedisperser(each, axes), bursts)) for each in (quiet, out))
    assert after > 0.9 * before
    assert report.flagged_fraction < (0.05 if beside == "another" else 0.01)


def test_many_flashes_cost_a_burst_little_more_than_their_own_spectra():
    axes, quiet = scenes.band_axes(4, 1024), noise(800, 1024)
    bursts = [Burst(time_s, 60, 4e-3, 20) for time_s in (0.1, 0.22, 0.34, 0.46)]
    for burst in bursts:
        burst.add_to(quiet, 0, axes)
    values, times = quiet.copy(), np.arange(7, 800, 53)
    values[times] += 5 * np.sin(np.outer(times / 8, np.linspace(1, 2, 1024)))
    out, report = clean(as_bytes(values), axes)
    before, after = (sum(burst_snrs(Dedisperser(each, axes), bursts)) for each in (quiet, out))
    assert after > 0.95 * before
    assert report.sample_mask[times].mean() > 0.95
    assert report.flagged_fraction < 1.2 * len(times) / 800
