"""Writes the block: normalised, less the shared interference, and filled where flagged."""

import numpy as np

from ringrfi.arrays import Array
from ringrfi.jit import kernel
from ringrfi.noise import NoiseTable
from ringrfi.stripe import byte_kernels
from ringrfi.stripe.byte_kernels import SUBBAND_CHANNELS
from ringrfi.stripe.fill import fill_run
from ringrfi.stripe.workspace import Channels

_MOST_GAIN = 100.0  # what fixed point can hold; only a nearly constant channel asks for more
_LEAST_VARIANCE_LEFT = 0.05


@kernel
def output_terms(
    channels: Channels,
    first_weight: Array,
    run_share: Array,
    removed_variance: Array,
    removed_unit: float,
    levels: tuple[int, float, float, float],
) -> float:
    """Fill `channels.terms`, and return the counts that one sigma has in the output."""
    channel_count, noise_gain, output_mean, output_sigma = levels
    weight, terms, kept = channels.weight, channels.terms, 0
    for j in range(len(weight)):
        kept += weight[j] > 0
    scale = output_sigma * (1.0 if noise_gain else np.sqrt(channel_count / max(kept, 1)))
    for j in range(len(weight)):
        gain, slope, centre = scale * noise_gain, 0.0, -0.5  # noise bytes are centred on -0.5
        if weight[j] > 0:
            # The sums saw the drift that is now removed, and a run held flat.
            variance = 1 / (weight[j] ** 2 * (1 - run_share[j]))
            left = variance - removed_variance[j // SUBBAND_CHANNELS] / first_weight[j] ** 2
            gain = min(scale / np.sqrt(max(left, _LEAST_VARIANCE_LEFT * variance)), _MOST_GAIN)
            slope, centre = max(-gain * removed_unit / first_weight[j], -8000.0), channels.mean[j]
        terms[0, j], terms[1, j], terms[2, j] = gain, slope, output_mean - gain * centre
    return scale


@kernel
def write_block(
    block: Array,
    flip: int,
    patched: Array,
    removed: Array,
    clipped: Array,
    fill: tuple[float, float],
    noise: NoiseTable,
    key: int,
    channels: Channels,
    out: Array,
) -> None:
    """`fill` is the output's mean, and the gain of a noise byte."""
    width = block.shape[1]
    replace = np.empty(width, np.int8)
    for j in range(width):
        replace[j] = -1 if channels.weight[j] == 0 else 0
    bits = byte_kernels.to_fixed_point(channels.terms, channels.words)
    byte_kernels.write(
        block, flip, patched, channels.words, bits, removed, replace, noise, key, out
    )
    for t in range(len(block)):
        if patched[t]:
            fill_run(out, t, 0, width, fill, noise, key)
    for channel, first, stop in clipped:
        for t in range(first, stop):
            fill_run(out, t, channel, channel + 1, fill, noise, key)
