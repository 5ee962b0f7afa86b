"""The thresholds of `robust` against the false-alarm rates that they stand for."""

import math

import numpy as np
import pytest
from robust_blocks import ROBUST

from ringrfi.stripe.robust.limits import chi_squared, cut_limits, run_limit, term_limits


def chance(squares, degrees):
    """That a chi-squared is larger, by the series for an odd number of degrees."""
    half = squares / 2
    terms = (half ** (k + 0.5) / math.gamma(k + 1.5) for k in range(degrees // 2))
    return math.erfc(math.sqrt(half)) + math.exp(-half) * sum(terms)


@pytest.mark.parametrize("degrees", [1, 15, 31, 93])
@pytest.mark.parametrize("rate", [1e-2, 1e-4, 1e-5])
def test_noise_passes_a_limit_about_as_often_as_asked(degrees, rate):
    assert chance(chi_squared(degrees, rate), degrees) == pytest.approx(rate, rel=0.2)


def test_the_limits_have_their_stated_rates():
    limits = cut_limits(ROBUST, 4096)
    found = (
        chance(limits.column_mean, 1),
        chance(limits.column_squares, 15),
        chance(limits.row + 31, 31),
        chance(limits.three_rows + 93, 93),
        chance(run_limit() + 25, 25),
    )
    assert found == pytest.approx((1e-4, 1e-4, 1e-5, 1e-5, 5e-6), rel=0.2)


def test_with_few_channels_a_faint_bursts_scintle_is_not_cut():
    snr_in_a_channel = 4 * 25 / math.sqrt(64)
    assert cut_limits(ROBUST, 64).column_mean == pytest.approx(snr_in_a_channel**2)


def test_each_scale_has_its_share_of_false_terms():
    counts, pairs = (
        np.array([256, 128, 64, 32, 16, 8, 4, 2, 1, 1]),
        np.array([32, 16, 8, 4, 2, 1, 1]),
    )
    limits = term_limits(ROBUST, 1e-3, 64, counts)
    rates = np.vectorize(chance)(limits, 1)
    wanted = np.minimum(0.03 / np.outer(pairs**2, counts), 5e-3)
    wanted[-1, -2:] = 1  # what the whole band does more slowly than omega always goes
    np.testing.assert_allclose(rates, wanted, rtol=1e-6)
