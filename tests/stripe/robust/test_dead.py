"""Channels that hold only the digitiser's last bit. All data are simulated."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from robust_blocks import clean, noise

from ringrfi import Reason
from ringrfi.evaluate import scenes
from ringrfi.evaluate.search import Dedisperser, burst_snrs
from ringrfi.simulate.signals import Burst
from ringrfi.stripe.robust.scale import dead
from ringrfi.stripe.robust.scale.probe import Probe

SKY, OTHER = noise(1200, 256), noise(1200, 256, seed=1)
EDGES = np.abs(np.arange(256) - 127.5) > 96
SLOPE = 10 ** np.linspace(0, -4, 256)  # 40 dB


def counts(values, dtype=np.uint8, most=None):
    return np.rint(values).clip(0, most or np.iinfo(dtype).max).astype(dtype)


def found(block, **settings):
    """The channels that went as constant, though they are not."""
    reasons = clean(block, **settings)[1].channel_reasons
    return (reasons & Reason.CONSTANT > 0) & (np.ptp(block, axis=0) != 0)


def test_a_burst_is_as_strong_as_if_dead_edges_were_zapped():
    axes, burst, sky = scenes.band_axes(3, 256), Burst(0.2, 30, 4e-3, 40), SKY.copy()
    burst.add_to(sky, 0, axes)
    zapped, alone = (
        burst_snrs(
            Dedisperser(clean(counts(np.where(EDGES, edge, 60 + 5 * sky)))[0], axes), [burst]
        )
        for edge in (0, OTHER > 0)
    )
    assert alone[0] > 0.99 * zapped[0] > 25


@pytest.mark.parametrize(
    "block",
    [
        counts(np.where(EDGES, OTHER > 0, 60 + 5 * SKY)),
        counts(np.where(EDGES, 60 + OTHER / 2, 60 + 5 * SKY)),
        np.rint(np.where(EDGES, OTHER / 2, 5 * SKY)).astype(np.int8),
        counts(np.where(EDGES, OTHER > 1, 7.5 + 2 * SKY), most=15),
        counts(np.where(EDGES, OTHER > 0, 6000 + 500 * SKY), np.uint16),
        np.where(SKY > 2.5, np.nan, np.where(EDGES, OTHER > 0, np.rint(60 + 5 * SKY)) * 0.37),
    ],
    ids=["last bit", "mid-scale", "signed", "4 bits", "16 bits", "scaled floats with NaN"],
)
def test_dead_edges_go_in_robust_only(block):
    block = block.copy()
    block[100:300] = 0
    assert_array_equal(found(block), EDGES)
    assert not found(block, preset="paper").any()


@pytest.mark.parametrize(
    "block",
    [
        ((12 + SKY) * SLOPE).astype(np.float32),
        counts(1000 * (50 + SKY) * SLOPE, np.uint16),
        counts(14 * (12 + SKY) * SLOPE),
        counts(20 + 12 * (12 + SKY) * SLOPE),
        counts(100 + 14 * SKY * SLOPE),
        counts((12 + SKY) * np.where(EDGES, 0.5, 5)),
        counts(30 + SKY * np.where(EDGES, 4, 0.5)),
        (SKY > 0).astype(np.uint8),
        counts(1.5 + SKY * np.where(EDGES, 0.3, 9), most=3),
    ],
    ids=[
        "40 dB in floats",
        "40 dB in 16 bits",
        "40 dB in bytes",
        "40 dB on a pedestal",
        "40 dB less its level",
        "a weak shelf",
        "a coarse sky and loud edges",
        "1 bit",
        "2 bits",
    ],
)
def test_live_channels_stay_however_coarse(block):
    assert not found(block).any()


def plain_dead(level, sigma, step):
    coarse, fine = sigma < 0.8 * step, sigma >= 1.6 * step
    none, places = np.zeros(len(level), bool), np.flatnonzero(coarse)
    if not coarse.any() or not fine.any():
        return none
    models = places[:: -(-len(places) // 8), None]
    near = np.abs(level - level[models]) <= step[models] / 2
    alike = (coarse & near & (np.abs(np.log(sigma / sigma[models])) < np.log(1.25))).sum(axis=1)
    model, usual = models[alike.argmax(), 0], np.mean((level / sigma)[fine])
    too_many = coarse.sum() > fine.sum() * (8 if level[model] < 3 * step[model] else 1)
    live = usual > 1 and 0.5 < level[model] / sigma[model] / usual < 2.5
    if 2 * alike.max() <= coarse.sum() or too_many or live:
        return none
    quiet = sigma < 0.45 / np.mean(1 / sigma[fine])
    return coarse & quiet & (np.abs(level - level[model]) <= step[model])


@given(
    st.sampled_from([0.5, 2.2, 6, 60]),
    st.sampled_from([0, 0.2, 3]),
    st.sampled_from([1, 1.8, 5]),
    st.floats(0, 1),
    st.integers(0, 99),
)
def test_the_kernels_against_numpy(floor, spread, sigma, share, seed):
    generator = np.random.default_rng(seed)
    draws, weak = generator.standard_normal((2, 100, 40)), generator.random(40) < share
    levels = floor + spread * generator.random(40)
    block = np.rint(np.where(weak, levels + 0.45 * draws, sigma * (12 + draws)))
    block *= generator.uniform(0.99, 1.01, 40)
    changes, reasons = np.abs(block[1] - block[0]), np.zeros(40, np.uint8)
    step = np.where(changes > 0, changes, np.inf).min(axis=0).astype(np.float32)
    mean, scatter = np.float32([block[1].mean(axis=0), np.sqrt(np.mean(changes**2, axis=0) / 2)])
    unused, count = np.zeros(40, np.float32), np.full(40, 100, np.float32)
    probe = Probe(unused, unused, mean - 7, scatter, step, count)
    dead.mark_dead_wide(probe, np.full(40, 7.0), reasons)
    wanted = plain_dead(mean, scatter, step)
    assert_array_equal(reasons, wanted * Reason.CONSTANT)
