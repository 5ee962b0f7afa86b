"""The thresholds of the cut and whiten steps, from how often pure noise may cross each."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.stripe.robust.tiles import SLAB_SPECTRA, STRIP_CHANNELS, subband_channels
from ringrfi.stripe.settings import StripeSettings

COLUMN_FALSE_ALARM = 1e-4  # for each test of each column
ROW_FALSE_ALARM = 1e-5  # for each test of each row, and for a whole spectrum
RUN_FALSE_ALARM = 5e-6  # for each run of terms
# 5 sums of 5. Noise moves so many terms' mean power by 0.28, so a doubling shows.
RUN_TERMS = 25
# False terms a block at each time scale of the whole band. At a scale of n bands there are n
# times fewer, as a search of the whole band feels what is left there less.
FALSE_TERMS = 0.03
# 2.8 sigma: the slowest scales have so few terms that their limit would fall to nothing.
MOST_TERM_FALSE_ALARM = 5e-3

# With few channels, a burst too faint to be found as a track still shows in single ones. No column
# is cut for what one of S/N 25 would put in a scintle of four times its mean brightness.
_FAINT_BURST_POWER = (4 * 25.0) ** 2

# A whole channel goes when it does more harm than good, which noise all but never does.
_WANDER_VARIANCE, _SUBBAND_WANDER_VARIANCE, _CUT_SHARE = 3.0, 8.0, 0.5
_BROAD_BANDS = 4  # scales of this many pairs of bands, or fewer, count as broadband


class CutLimits(NamedTuple):
    """In units of the noise's variance."""

    column_mean: float  # its square, alone or with the next in time
    column_squares: float  # their sum about the mean
    cuts_columns: bool  # else a channel goes whole, for a column that is twice as bad
    wander: float  # a channel's mean of `column_mean`, over columns that are not cut
    cut_share: float  # of a channel's columns
    subband_wander: float
    row: float  # its sum of squares about its mean, less that of noise
    three_rows: float  # the same, for three in a line
    flash: float  # a spectrum's sum of squares over its sub-bands


def chi_squared(degrees: float, false_alarm: float) -> float:
    """The sum of squares that noise passes this seldom; by Wilson and Hilferty, but for one."""
    if degrees == 1:
        return NormalDist().inv_cdf(false_alarm / 2) ** 2
    spread = 2 / (9 * degrees)
    return degrees * (1 - spread - NormalDist().inv_cdf(false_alarm) * spread**0.5) ** 3


def cut_limits(settings: StripeSettings, channels: int) -> CutLimits:
    # A fence's distance from the median of a Gaussian, against that of the default.
    fence = (1 + 2 * settings.kappa) / 9 if settings.skewness_kurtosis else np.inf
    row, three = (
        chi_squared(degrees, ROW_FALSE_ALARM) - degrees if settings.impulses else np.inf
        for degrees in (STRIP_CHANNELS - 1, 3 * (STRIP_CHANNELS - 1))
    )
    subbands = -(-channels // subband_channels(channels))
    column_mean = chi_squared(1, COLUMN_FALSE_ALARM)
    allowance = max(_FAINT_BURST_POWER / channels - column_mean, 0)
    return CutLimits(
        column_mean=column_mean + allowance,
        column_squares=chi_squared(SLAB_SPECTRA - 1, COLUMN_FALSE_ALARM) + allowance,
        cuts_columns=settings.clip_blips,
        wander=1 + (_WANDER_VARIANCE - 1) * fence,
        cut_share=_CUT_SHARE * fence,
        subband_wander=1 + (_SUBBAND_WANDER_VARIANCE - 1) * fence,
        row=row,
        three_rows=three,
        flash=chi_squared(subbands, ROW_FALSE_ALARM) if settings.broadband else np.inf,
    )


def run_limit() -> float:
    """The most power, beyond that of noise, that a run of terms may have."""
    return chi_squared(RUN_TERMS, RUN_FALSE_ALARM) - RUN_TERMS


def term_limits(
    settings: StripeSettings, sample_time: float, subbands: int, counts: Array
) -> Array:
    """[frequency scale, time scale]: the most power that a term may have. Infinity: leave it.

    The last frequency scale is the whole band. `counts` is the terms of each time scale.
    """
    pairs = np.maximum(subbands >> np.arange(1, (subbands - 1).bit_length() + 2), 1)
    rates = np.minimum(FALSE_TERMS / (pairs[:, None] ** 2 * counts), MOST_TERM_FALSE_ALARM)
    limits = np.array([[chi_squared(1, rate) for rate in scale] for scale in rates])
    slow = sample_time * 2.0 ** np.arange(1, len(counts) + 1) >= settings.omega
    slow[-1] = True
    limits[-1, slow] = 0
    fast_on = np.where(pairs <= _BROAD_BANDS, settings.broadband, settings.impulses)
    return np.where(np.where(slow, settings.baseline, fast_on[:, None]), limits, np.inf)
