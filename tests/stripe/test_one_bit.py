"""1-bit data, whose kurtosis is fixed by their skewness."""

import numpy as np
import pytest

from ringrfi import Reason, Stripe


def reasons(block):
    stripe = Stripe(block.shape[1], 1e-3, 1500, -0.1, seed=1)
    return stripe.clean(block, np.empty(block.shape, np.uint8)).channel_reasons


@pytest.mark.parametrize("levels", [np.uint8([0, 1]), np.float32([-0.3, 41.7])], ids=str)
def test_noise_is_kept_and_interference_is_not(levels):
    bits = np.random.default_rng(0).integers(0, 2, (800, 2048))
    bits[:300, 5], bits[:, 9], bits[:, 11] = 1, np.arange(800) // 20 % 2, 0
    assert np.flatnonzero(reasons(levels[bits])).tolist() == [5, 9, 11]


def test_a_two_level_channel_among_others_is_still_flagged():
    generator = np.random.default_rng(0)
    block = generator.normal(100, 10, (800, 64)).astype(np.uint8)
    block[:, 3] = generator.choice([80, 120], 800)
    assert reasons(block)[3] == Reason.KURTOSIS
