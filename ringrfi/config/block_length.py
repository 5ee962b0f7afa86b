"""How many spectra make a block, when nobody says."""

from ringrfi.base.band import Axes

_BLOCK_S = 1.048576
_LEAST_SAMPLES = 256  # fewer give too noisy a kurtosis
_MOST_SAMPLES = 16384
_MOST_VALUES = 1 << 26


def default_block_samples(axes: Axes) -> int:
    """About a second, within bounds that keep the statistics sound and the memory small."""
    most = min(_MOST_SAMPLES, _MOST_VALUES // axes.channels)
    return max(_LEAST_SAMPLES, min(round(_BLOCK_S / axes.sample_time), most))
