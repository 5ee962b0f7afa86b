"""Lists the samples that were cut as boxes, for the report and the mask."""

import numpy as np
from numpy import int32, uint16

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import inlined, kernel
from ringrfi.kernels.simd import any_lane, convert, load, select, store
from ringrfi.stripe.robust.tiles import SLAB_SPECTRA, STRIP_CHANNELS, Samples


@kernel
def list_boxes(samples: Samples, reasons: Array, boxes: Array) -> int:
    """As `StripeReport.boxes`. Returns how many there are, even if they do not all fit.

    Neighbouring columns that lost the same rows share boxes.
    """
    (strips, slabs), missing = samples.marked.shape, samples.missing
    words, count = np.zeros(STRIP_CHANNELS, uint16), 0
    open_word, open_since = np.zeros(slabs, np.int64), np.zeros(slabs, np.int64)
    for strip in range(strips):
        first = strip * STRIP_CHANNELS
        kept = convert(load(reasons, first, 32), np.int16) < 1
        for slab in range(slabs):
            if not (samples.marked[strip, slab] | (open_word[slab] > 0)):
                continue
            cut = (
                load(samples.replaced, (strip * slabs + slab) * STRIP_CHANNELS, 32) & ~missing[slab]
            )
            cut, word = select(kept, cut, 0), open_word[slab]
            if not any_lane((cut ^ word) > 0):
                continue
            store(words, 0, cut)
            for column in range(STRIP_CHANNELS):
                if words[column] != word:
                    count = _close(word, slab, open_since[slab], first + column, boxes, count)
                    word, open_since[slab] = np.int64(words[column]), first + column
            open_word[slab] = word
    for slab in range(slabs):
        stop = strips * STRIP_CHANNELS
        count = _close(open_word[slab], slab, open_since[slab], stop, boxes, count)
    return count


@inlined
def _close(word: int, slab: int, first: int, stop: int, boxes: Array, count: int) -> int:
    """A box for each run of a word's bits."""
    row = 0
    while word >> row:
        start = row
        while word >> row & 1:
            row += 1
        if row > start and count < len(boxes):
            boxes[count, 0], boxes[count, 1] = int32(first), int32(stop)
            boxes[count, 2] = slab * SLAB_SPECTRA + start
            boxes[count, 3] = slab * SLAB_SPECTRA + row
        count, row = count + (row > start), row + 1
    return count
