"""Step 1 for wide input: sum each channel's powers over the spectra that are not patched."""

import numpy as np

from ringrfi.base.arrays import Array, read_only
from ringrfi.kernels.jit import kernel
from ringrfi.stripe.paper import wide_kernels
from ringrfi.stripe.paper.workspace import Channels, Spectra
from ringrfi.stripe.report import Reason
from ringrfi.stripe.wide import WideInput


def sum_good_spectra(
    block: Array, wide: WideInput, patch: bool, spectra: Spectra, channels: Channels, reasons: Array
) -> tuple[Array, int]:
    """Returns the block as the later steps must read it, and how many float rows are in use."""
    data, _ = wide.read(block, patch, spectra.patched)
    rows, has_non_finite = _lay_out_and_sum(data, spectra, channels.pivot, channels.sums)
    if has_non_finite:
        wide.stop_at_holes(block)
        lost = ~np.isfinite(channels.sums[1])
        reasons[lost] |= np.uint8(Reason.NON_FINITE)
        data = read_only(np.where(lost, 0, data))
        _lay_out_and_sum(data, spectra, channels.pivot, channels.sums)
    return data, rows


@kernel
def _lay_out_and_sum(block: Array, spectra: Spectra, pivot: Array, sums: Array) -> tuple[int, bool]:
    """Give a float row to each patched spectrum, its good neighbours, and the block's two ends."""
    (count, width), patched = block.shape, spectra.patched
    first_good = 0
    for t in range(count - 1, -1, -1):
        first_good = first_good if patched[t] else t
    for j in range(width):
        pivot[j] = block[first_good, j]
    spectra.starts.fill(first_good * width)
    rows = non_finite = 0
    for t in range(count):
        if not patched[t]:
            spectra.starts[t + 1] = t * width
        if t == 0 or t == count - 1 or patched[t - 1] or patched[t] or patched[t + 1]:
            spectra.times[rows], row = t, spectra.floats[rows]
            for j in range(width):
                row[j] = np.float32(block[t, j]) - pivot[j]
                non_finite += not abs(row[j]) < np.inf  # the sums never see a patched spectrum
            rows += 1
    wide_kernels.sum_powers(block, pivot, spectra.starts, sums)
    for j in range(width):
        non_finite += not sums[1, j] < np.inf
    return rows, non_finite > 0
