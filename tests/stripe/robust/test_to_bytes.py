"""How `robust` rounds wide input to bytes. All data are simulated."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from robust_blocks import noise

from ringrfi.base.arrays import read_only
from ringrfi.stripe.robust.scale.probe import probe_block
from ringrfi.stripe.robust.scale.to_bytes import round_to_bytes, to_bytes
from ringrfi.stripe.wide import WideInput

each_type = pytest.mark.parametrize("dtype", [np.float32, np.int16, np.uint16])


def rounded(block):
    out, patched = np.empty(block.shape, np.int8), np.empty(len(block), np.bool_)
    to_bytes(block, WideInput(*block.shape), True, patched, np.zeros(block.shape[1], np.uint8), out)
    return out


@each_type
@pytest.mark.parametrize("spectra", [40, 129, 800])
def test_the_probe_against_numpy(dtype, spectra):
    block = (9000 + noise(spectra, 64) * np.geomspace(1, 2000, 64)).astype(dtype)
    left_out = np.arange(spectra) % 11 == 3
    block[left_out] = 0
    good = block[~left_out].astype(np.float64)
    later = np.arange(1, len(good), -(-len(good) // 128))
    after, changes = good[later], np.abs(good[later] - good[later - 1])
    probe = probe_block(read_only(block), left_out)
    usual = np.sort(changes, axis=0)[int(0.84 * len(changes))]
    assert_allclose(probe.sigma, usual / 1.99, rtol=1 / 30)
    some = np.sort(after[:: -(-len(after) // 32)], axis=0)
    assert (np.abs(probe.level - some[len(some) // 2]) <= 0.251 * probe.sigma).all()
    assert_allclose(probe.mean, after.mean(axis=0), rtol=1e-5)
    assert_allclose(probe.scatter, np.sqrt(np.mean(changes**2, axis=0) / 2), rtol=1e-5)
    assert_array_equal(probe.step, np.where(changes > 0, changes, np.inf).min(axis=0))
    assert_array_equal(probe.changes, len(later))


@pytest.mark.parametrize("hole", [np.nan, np.inf, -np.inf])
def test_the_probe_counts_only_finite_pairs(hole):
    block = noise(100, 64) + 50
    block[noise(100, 64, seed=1) > 1] = hole
    probe = probe_block(read_only(block), np.zeros(100, np.bool_))
    finite = np.isfinite(block[1:]) & np.isfinite(block[:-1])
    assert_array_equal(probe.changes, finite.sum(axis=0))
    assert_allclose(probe.mean, np.mean(block[1:], axis=0, where=finite), rtol=1e-5)


@each_type
def test_rounding_against_numpy(dtype):
    block, out = (9000 + 90 * noise(300, 64)).astype(dtype), np.empty((300, 64), np.int8)
    level, sigma = np.float32([np.linspace(8900, 9100, 64), np.geomspace(1, 300, 64)])
    assert not round_to_bytes(read_only(block), level, sigma, out)
    wanted = ((block - np.float64(level)) * 3 / sigma - 68).clip(-128, 127)
    assert np.abs(out - wanted).max() < 0.5001
    assert (out.min(), out.max()) == (-128, 127)


@pytest.mark.parametrize("kind", ["drift", "step", "burst", "spikes"])
def test_the_noise_keeps_three_counts_whatever_else_a_channel_holds(kind):
    quiet, times = noise(800, 64), np.arange(800)[:, None]
    added = {
        "drift": times / 40,
        "step": 15 * (times > 390),
        "burst": 50 * (np.abs(times - 200) < 110),
        "spikes": 1e30 * (times % 197 == 1),
    }[kind]
    out, clear = rounded((quiet + added).astype(np.float32)), added[:, 0] < 100
    counts = np.diff(out[clear].astype(int), axis=0)[np.diff(added[clear, 0]) ** 2 < 1]
    assert np.mean(counts.std(axis=0) / 2**0.5) == pytest.approx(3, rel=0.1)
    assert np.mean(np.abs(out[clear] + 0.5) > 127) < 0.001


def test_a_change_that_the_probe_misses_is_not_lost():
    block = noise(800, 64)
    block[:, 5:7], block[3, 6] = 1e-3, 2e-3
    out = rounded(block)
    assert (np.ptp(out[:, 5]), np.flatnonzero(out[:, 6] != out[0, 6]).tolist()) == (0, [3])
