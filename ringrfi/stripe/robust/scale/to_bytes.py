"""Rounds wide input to bytes, which is all that the steps take.

The probe gives each channel a rough level and sigma. The steps measure both again, so these need
only keep the noise above the rounding and a burst below the top.
"""

import numpy as np
from numpy import float32, int8, int32

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import kernel
from ringrfi.kernels.simd import (
    convert,
    load,
    maximum,
    minimum,
    multiply_add,
    prefetch,
    splat,
    store,
    total,
)
from ringrfi.stripe.report import Reason
from ringrfi.stripe.robust.scale.dead import mark_dead_wide
from ringrfi.stripe.robust.scale.probe import probe_block
from ringrfi.stripe.wide import WideInput

# This leaves room from 20 sigma below the level to 65 above, which is as high as the output goes.
_SIGMA_COUNTS, _LEVEL_COUNTS = 3.0, -68.0
_MOST_GAIN = float32(np.finfo(float32).max)
_LANES = 32  # a register of bytes


def to_bytes(
    block: Array, wide: WideInput, patch: bool, patched: Array, reasons: Array, out: Array
) -> None:
    """It also fills `patched`, and adds reasons to cut the dead channels and the non-finite."""
    # Flat spectra say nothing of the noise, even if they are not to be patched.
    data, offsets = wide.read(block, True, patched)
    probe = probe_block(data, patched)
    patched &= patch
    if not wide.has_stand_ins:  # those have no steps, and the block as it came has been probed
        mark_dead_wide(probe, offsets, reasons)
    if round_to_bytes(data, probe.level, probe.sigma, out):
        wide.stop_at_holes(block)
        lost = ~np.isfinite(data[~patched]).all(axis=0)
        reasons[lost] |= np.uint8(Reason.NON_FINITE)
        out[:, lost] = _LEVEL_COUNTS
    out[:, block.shape[1] :] = 0


@kernel
def round_to_bytes(block: Array, level: Array, sigma: Array, out: Array) -> bool:
    """Returns whether any sample is not finite."""
    spectra, width = block.shape
    gain = np.empty(width, float32)
    for j in range(0, width, _LANES):
        # Where the probe saw one value, any other goes to the end of the scale.
        store(gain, j, minimum(_SIGMA_COUNTS / load(sigma, j, _LANES), _MOST_GAIN))
    zero = nothing = splat(0, float32, _LANES)
    # Counted from the bottom of the scale, so that truncating rounds to the nearest.
    offset = splat(_LEVEL_COUNTS + 128.5, float32, _LANES)
    for t in range(spectra):
        for j in range(0, width, _LANES):
            prefetch(block, (t + 2) * width + j)
            prefetch(block, (t + 2) * width + j + _LANES // 2)
            x = convert(load(block, t * width + j, _LANES), float32)
            nothing = multiply_add(x, zero, nothing)  # only NaN and infinity make it NaN
            counts = multiply_add(x - load(level, j, _LANES), load(gain, j, _LANES), offset)
            whole = convert(minimum(maximum(counts, 0), 255), int32) - 128
            store(out, t * width + j, convert(minimum(maximum(whole, -128), 127), int8))
    return bool(total(nothing) != 0)
