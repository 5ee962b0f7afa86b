"""Replacement noise must never become a signal."""

import numpy as np
import pytest

from ringrfi import Stripe
from ringrfi.base.band import Axes
from ringrfi.evaluate.search import Dedisperser

AXES = Axes(4096, 1.31072e-3, 500, -200 / 4096)


def fill(seed=1, beam=0, index=0):
    out = np.empty((800, 4096), np.uint8)
    Stripe(seed=seed).clean(np.zeros_like(out), out, beam=beam, index=index)
    return (out - np.float32(64)) / np.float32(np.sqrt(9 + 1 / 12))


@pytest.fixture(scope="module")
def noise():
    return np.concatenate([fill(index=index) for index in range(8)])


def test_it_is_gaussian(noise):
    assert abs(noise.mean()) < 0.003
    assert noise.std() == pytest.approx(1, abs=0.003)
    assert np.mean(noise[:800] ** 4) == pytest.approx(3, abs=0.05)


@pytest.mark.parametrize("other", [{"beam": 1}, {"index": 1}, {"seed": 2}, {"seed": None}])
def test_beams_blocks_and_seeds_are_independent_at_every_shift(noise, other):
    first, second = np.fft.rfft2(noise[:800]), np.fft.rfft2(fill(**other))
    correlation = np.fft.irfft2(first * second.conj()) / np.sqrt(800 * 4096)
    assert np.abs(correlation).max() < 6.5  # the largest of 3 million normals is about 5.2


def test_a_block_is_independent_of_itself_at_every_shift(noise):
    correlation = np.fft.irfft2(np.abs(np.fft.rfft2(noise[:800])) ** 2) / np.sqrt(800 * 4096)
    assert np.abs(correlation.ravel()[1:]).max() < 6.5


def test_no_two_channels_or_spectra_are_alike(noise):
    for rows in (noise[:, :600].T, noise[:800]):
        correlation = np.corrcoef(rows) - np.eye(len(rows))
        assert np.abs(correlation).max() * np.sqrt(rows.shape[1]) < 5.7


@pytest.mark.parametrize("axis", [0, 1])
def test_its_power_spectrum_has_no_line(noise, axis):
    power = np.abs(np.fft.rfft(noise, axis=axis)) ** 2 / noise.shape[axis]
    scatter = 1 / np.sqrt(noise.shape[1 - axis])
    assert np.abs(power.mean(axis=1 - axis)[1:-1] - 1).max() < 5.5 * scatter


@pytest.mark.parametrize("dm", [0, 0.1, 1, 10, 100])
def test_it_adds_up_as_noise_at_any_dm(noise, dm):
    series = Dedisperser(noise, AXES).series(dm) / np.sqrt(4096)
    assert series.std() == pytest.approx(1, abs=0.05)
    assert np.abs(series).max() < 5
    assert (np.abs(np.fft.rfft(series - series.mean())) ** 2).max() / len(series) < 16


def test_successive_calls_differ_and_a_seed_repeats():
    def two_blocks(seed):
        stripe, out = Stripe(64, seed=seed), np.empty((2, 50, 64), np.uint8)
        for target in out:
            stripe.clean(np.zeros((50, 64), np.uint8), target)
        return out

    assert np.mean(np.equal(*two_blocks(3))) < 0.2
    np.testing.assert_array_equal(two_blocks(3), two_blocks(3))
    assert np.mean(two_blocks(None) == two_blocks(None)) < 0.2
