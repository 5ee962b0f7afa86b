"""How many spectra make a block, when nobody says."""

from ringrfi.base.band import Axes
from ringrfi.stripe.reach import WIDEST_USUAL_S, WIDTHS_A_BLOCK

_BLOCK_S = 1.048576
_LEAST_SAMPLES = 256  # fewer give too noisy a kurtosis
_MOST_SAMPLES = 16384
_MOST_VALUES = 1 << 26
# `robust` may go further, to about 1 GB a thread.
_MOST_ROBUST_SAMPLES, _MOST_ROBUST_VALUES = 65536, 1 << 27


def default_block_samples(axes: Axes, preset: str = "paper") -> int:
    """About a second, within bounds that keep the statistics sound and the memory small.

    For `robust` those bounds give way, until the block is long enough for a wide burst.
    """
    most = min(_MOST_SAMPLES, _MOST_VALUES // axes.channels)
    if preset == "robust":
        wanted = 1024 * int(WIDTHS_A_BLOCK * WIDEST_USUAL_S / axes.sample_time / 1024 + 1)
        most = max(most, min(wanted, _MOST_ROBUST_SAMPLES, _MOST_ROBUST_VALUES // axes.channels))
    return max(_LEAST_SAMPLES, min(round(_BLOCK_S / axes.sample_time), most))
