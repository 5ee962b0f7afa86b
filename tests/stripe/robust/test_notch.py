"""What a pulsar search sees after `robust`, and what `robust` remembers. All data are simulated."""

import pickle
from functools import cache, lru_cache

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from robust_blocks import ROBUST, as_bytes, clean, clean_in_turn, humming, noise

from ringrfi import Stripe
from ringrfi.evaluate import folded, scenes
from ringrfi.evaluate.lines import tapered_power
from ringrfi.simulate.field import Stretch
from ringrfi.simulate.signals import Burst
from ringrfi.simulate.trains import Train
from ringrfi.stripe.robust.notch.state import MOST_SOURCES

SPECTRA, CHANNELS, BLOCKS = 800, 256, 48
AXES = scenes.band_axes(5, CHANNELS)
TIMES_S = np.arange(BLOCKS * SPECTRA) * AXES.sample_time
ACROSS = np.linspace(0, 1, CHANNELS)
FLAT = np.ones(CHANNELS)


def sine(hz):
    return np.sin(2 * np.pi * hz * TIMES_S)


def switched(hz, duty):
    return hz * TIMES_S % 1 < duty


@lru_cache(maxsize=1)
def quiet(seed):
    return noise(len(TIMES_S), CHANNELS, seed)


def observed(sigmas, seed=6):
    """Bytes [block, time, channel]. A count of them is one of the output, the hardest to round."""
    return as_bytes(quiet(seed) + sigmas, 60, 3).reshape(BLOCKS, SPECTRA, CHANNELS)


def strongest_line(blocks, weights=FLAT):
    """Above 0.5 Hz in a sum of the channels. Noise has a mean of 1, and reaches about 12."""
    series = blocks.reshape(-1, CHANNELS) @ weights.astype(np.float32)
    power = tapered_power(series.astype(float), np.hanning(len(series)))
    return power[round(0.5 * TIMES_S[-1]) :].max() * np.log(2) / np.median(power)


# In time, and across the band.
SOURCES = {
    "hum too weak for one block": (0.01 * sine(50), FLAT),
    "slow hum": (0.02 * sine(16.7), FLAT),
    "hum of either sign": (0.15 * sine(100), np.cos(20 * ACROSS)),
    "frames in a few channels": (0.4 * switched(17.65, 0.25), np.abs(ACROSS - 0.3) < 0.02),
    "a noise diode": (0.5 * switched(11.123, 0.5), FLAT),
}


@pytest.mark.parametrize(
    ("name", "seed"),
    [
        ("slow hum", 5),  # this noise passes for winding in one block
        ("a noise diode", 10),  # a weak, slower line is found beside it
        *((name, 6) for name in SOURCES),
    ],
)
def test_a_periodic_source_leaves_no_line(name, seed):
    blocks = observed(np.outer(*SOURCES[name]).astype(np.float32), seed)
    assert strongest_line(blocks) > 60
    assert strongest_line(clean_in_turn(blocks, AXES)) < 20


def test_a_noise_diode_leaves_noise_in_the_sum_of_the_band():
    """A search scales each sum by its own noise, so with none, any trifle is an event."""
    blocks = observed(np.outer(2 * switched(8.9, 0.5), FLAT).astype(np.float32))[:12]
    sums = (clean_in_turn(blocks, AXES) - 64.0).sum(axis=2) / 3 / CHANNELS**0.5
    assert sums.std(axis=1).min() > 0.5
    assert np.abs(sums).max() < 6 * sums.std()


def test_fringes_within_sub_bands_leave_no_line():
    fringes = np.resize([1.0, -1.0], CHANNELS)
    spectrum = 1 + fringes + noise(1, CHANNELS)[0]
    blocks = observed(np.outer(0.1 * sine(100), spectrum).astype(np.float32))
    assert strongest_line(blocks, fringes) > 1000
    assert strongest_line(clean_in_turn(blocks, AXES), fringes) < 20


@pytest.mark.parametrize(
    "fringes", [FLAT, 0.5 + np.cos(2.5 * np.arange(CHANNELS))], ids=["IA", "PC"]
)
def test_a_swept_carriers_lines_go_even_from_the_sums_that_match_them(fringes):
    """Each harmonic has its own spectrum, and there are more of those than sources."""
    sigmas, places = np.zeros((len(TIMES_S), CHANNELS), np.float32), np.arange(40) / 80
    turns = 31.3 * TIMES_S[:, None]
    passes = sum(np.exp(30 * (np.cos(2 * np.pi * (turns + way * places)) - 1)) for way in (-1, 1))
    sigmas[:, 100:140] = passes * fringes[100:140]
    blocks = observed(sigmas)
    out, weights = clean_in_turn(blocks, AXES), np.zeros(CHANNELS)
    for harmonic in range(1, 9):
        weights[100:140] = np.cos(2 * np.pi * harmonic * places) * fringes[100:140]
        before = strongest_line(blocks, weights)
        assert before > 500
        assert strongest_line(out, weights) < before / 10


@pytest.mark.parametrize("sigmas", [0.5, 8])
def test_a_drift_makes_no_line(sigmas):
    blocks = observed(np.float32(sigmas) * sine(0.059)[:, None].astype(np.float32))
    assert strongest_line(blocks) < 20
    assert strongest_line(clean_in_turn(blocks, AXES)) < 20


@pytest.mark.parametrize(
    "name",
    [
        "50 Hz, faint",
        "50 Hz, 0.3 turns, medium",
        "50 Hz in mains_ripple, medium",
        "16.7 Hz in railway, 3 turns, medium",
    ],
)
def test_a_pulsar_keeps_its_snr_even_at_an_interferers_rate(name):
    (row,) = folded.run_folded(32, 1, {"robust": ROBUST}, 128, [name])
    assert row["folded_kept"] > 0.95


@pytest.mark.parametrize("train", [Train(8.5, 30, 0.25, 18), Train(23.5, 45, 0.35, 30)], ids=str)
def test_a_slow_pulse_keeps_most_of_its_signal(train):
    axes = scenes.band_axes(3, CHANNELS)
    signal = train.block(Stretch(axes, 1, 0, len(TIMES_S)))
    on, off = (clean_in_turn(observed(each), axes).reshape(signal.shape) for each in (signal, 0))
    signal -= signal.mean(axis=0)
    kept = np.sum((on.astype(np.float32) - off) * signal) / 3 / np.sum(signal**2)
    assert 0.8 < kept < 1.05


@cache
def weak_hum():
    return humming(14, 256, 128, 4)


def new_stripe(**settings):
    return Stripe(**vars(scenes.band_axes(3, 128)), preset="robust", seed=1, **settings)


def cleaned(stripe, block, **where):
    out = np.empty(block.shape, np.uint8)
    stripe.clean(block, out, **where)
    return out


def test_memory_finds_a_hum_that_one_block_cannot():
    blocks = humming(30, 256, 128, 2.0)
    wave = (humming(30, 256, 128, 1e4) - blocks.astype(float)).mean(axis=2)[-10:]

    def amount(spectra, sigma):
        means = np.mean(spectra[-10:], axis=2)
        return np.sum((means - means.mean()) * wave) / sigma

    assert amount([clean(block)[0] for block in blocks], 3) > 0.6 * amount(blocks, 5)
    assert abs(amount(clean_in_turn(blocks), 3)) < 0.15 * amount(blocks, 5)


def test_each_beam_has_its_own_memory():
    beams, stripe = (weak_hum(), as_bytes(noise(14 * 256, 128)).reshape(14, 256, 128)), new_stripe()
    wanted = [clean_in_turn(blocks) for blocks in beams]
    for index in range(14):
        for beam, blocks in enumerate(beams):
            out = cleaned(stripe, blocks[index], beam=beam, index=index)
            assert_array_equal(out, wanted[beam][index])


@pytest.mark.parametrize(
    ("lost", "index"),
    [
        (None, 11),
        (None, 9),
        (None, 0),
        (0, 11),
        (np.nan, 11),
    ],
    ids=["gap", "repeat", "restart", "block of zeros", "block of NaN"],
)
def test_memory_is_empty_after(lost, index):
    blocks, stripe = weak_hum(), new_stripe()
    for block in blocks[:10]:
        cleaned(stripe, block)
    if lost is not None:
        cleaned(stripe, np.full(blocks[0].shape, lost, np.float32 if lost else np.uint8))
    after = [cleaned(stripe, block, index=at) for at, block in enumerate(blocks[10:], index)]
    assert_array_equal(after, clean_in_turn(blocks[10:]))
    assert (after[0] != clean_in_turn(blocks)[10]).any()


def test_memory_is_small_and_does_not_grow_with_ever_more_sources():
    stripe, sizes, times = new_stripe(), [], np.arange(256)[:, None]
    hums = 0
    for index in range(60):
        if index % 3 == 0:
            spectrum = np.cos(np.linspace(0, index, 128))
            hums = hums + 0.1 * np.sin((0.3 + index / 23) * times) * spectrum
        cleaned(stripe, as_bytes(noise(256, 128, index) + hums))
        sizes.append(len(pickle.dumps(stripe.memories)))
    assert stripe.memories._beams[0][1]["notch"].sources["is_there"].sum() == MOST_SOURCES
    assert max(sizes) - min(sizes) < 10  # a larger count of blocks takes more bytes
    assert max(sizes) < 50_000


@pytest.mark.parametrize("blocks", [1, 12])
def test_a_loud_hum_puts_nothing_into_an_unrelated_block_and_costs_its_burst_nothing(blocks):
    axes, values = scenes.band_axes(3, 128), noise(800, 128, 9)
    earlier, burst = humming(blocks, 800, 128, 1e4), np.zeros_like(values)
    Burst(0.3, 5, 4e-3, 20).add_to(burst, 0, axes)
    pair = as_bytes(values), as_bytes(values + burst)
    off, on = (clean_in_turn([*earlier, each])[-1] - 64.0 for each in pair)
    alone_off, alone_on = (clean(each)[0] - 64.0 for each in pair)
    added = (off - alone_off).sum(axis=1) / 3 / np.sqrt(128)
    assert np.abs(np.fft.rfft(added)[1:]).max() ** 2 / 800 < 1  # as noise has in every bin
    assert np.sum((on - off) * burst) > 0.97 * np.sum((alone_on - alone_off) * burst)
    assert np.sum((on - off) * burst) > 0.9 * 3 * np.sum(burst**2)
