"""What a block lost, for its report: the power subtracted, and each large thing that was taken.

All that was cut or subtracted is added up in a few bands. A bump in those sums is something that a
search would have seen, and that is now gone.
"""

from typing import Any

import numpy as np
from numpy import float32

from ringrfi.base.arrays import Array, aligned_zeros
from ringrfi.base.band import Axes
from ringrfi.kernels.jit import inlined, kernel
from ringrfi.kernels.simd import (
    evens_and_odds,
    greatest,
    load,
    magnitude,
    maximum,
    prefetch,
    select,
    store,
    total,
)
from ringrfi.stripe.events import Findings
from ringrfi.stripe.robust.protect import trials
from ringrfi.stripe.robust.protect.judge import Verdict
from ringrfi.stripe.robust.tiles import SLAB_SPECTRA, STRIP_CHANNELS, Columns, Picture
from ringrfi.stripe.robust.vectors import LANES, median_of_3, zeros

# A removal's range is given in so many parts of the band.
BANDS = 16
LARGE_SNR = 10.0  # a removal under this would hardly have triggered a search
MOST_BUMPS = 32
LEAST_CELLS = 8  # of a block, at the widest that a bump may be
ONE_SIDED_WIDTH = 4  # at a block's end, anything wider could be a drift
_BUMP, _DIP = -1, -2
_MARGIN = 16

_WHY_NOT = {
    "UNDISPERSED": "its DM is too slight for its width, or is below min_dm",
    "IN_PIECES": "it is undispersed pieces that only line up",
    "UNPROVEN": "too little of it shows dispersion",
    "SWEPT": "it is a tone that sweeps at a steady rate",
    "NARROW": "it covers too little of the band",
    "TIED": "its dispersion is unclear, and undispersed interference came with it",
}
_VERDICTS = {
    **{int(each): (False, _WHY_NOT.get(each.name, "it is unlike a burst")) for each in Verdict},
    int(Verdict.DISPERSED): (True, "it follows the law of dispersion"),
    _BUMP: (False, "it stood out, and no dispersed track was found in it"),
    _DIP: (False, "it is a dip in power"),
}
_COLUMNS = np.array([0, 1, 2, 3, 4, trials.VERDICT, trials.SNR])


class Account:
    """The scratch arrays, for blocks of one shape."""

    def __init__(self, axes: Axes, spectra: int, picture: Picture, columns: Columns) -> None:
        self._axes, self._spectra, self._picture, self._columns = axes, spectra, picture, columns
        subbands, times = picture.sums.shape
        size = len(columns.gain) // subbands
        self._band_of = np.minimum(np.arange(subbands) * size * BANDS // axes.channels, BANDS - 1)
        self._edges = size * np.searchsorted(self._band_of, np.arange(BANDS + 1))
        # The bands, then pairs of them, and so on up to the whole.
        self._taken = aligned_zeros((2 * BANDS - 1, times), float32)
        self._live = np.zeros(2 * BANDS - 1, float32)
        self._cells = aligned_zeros(times + 4 * _MARGIN, float32)
        self._heights = aligned_zeros((spectra.bit_length(), times), float32)
        self._bumps = np.zeros((MOST_BUMPS, len(_COLUMNS)))

    def settle(self, kept: Array, variances: Array, boxes: Array, judged: Array) -> dict[str, Any]:
        """The report's keywords for what was subtracted and found. `judged` are the search's."""
        power, sums = np.empty(len(self._band_of), float32), (self._taken, self._live)
        block = (self._picture, self._columns, kept, variances, boxes)
        sum_taken(*block, self._band_of, *sums, power)
        scratch = (self._cells, self._heights)
        count = find_bumps(*sums, self._edges, self._spectra, *scratch, self._bumps)
        rows = self._bumps[:count].tobytes() + judged.take(_COLUMNS, 1).tobytes()
        findings = Findings(self._axes, rows, _VERDICTS, self._spectra)
        return {"subtracted": power, "findings": findings}


@kernel
def sum_taken(
    picture: Picture,
    columns: Columns,
    kept: Array,
    variances: Array,
    boxes: Array,
    band_of: Array,
    taken: Array,
    live: Array,
    power: Array,
) -> None:
    """Each band's sum of the sigmas taken, and its variance; each sub-band's power subtracted."""
    (subbands, times), removed = picture.sums.shape, picture.removed
    size, counts = len(kept) // subbands, np.empty(subbands, float32)
    cell_sums, cell_counts, means = picture.sums, picture.counts, columns.mean
    levels, gains = columns.level, columns.gain
    for at in range(0, BANDS * times, 16):
        store(taken, at, zeros())
    for band in range(BANDS):
        live[band] = 0
    for subband in range(subbands):
        count, band, sums, squares = 0, band_of[subband], zeros(), zeros()
        for channel in range(subband * size, (subband + 1) * size):
            count += kept[channel]
        counts[subband], level = count, removed[subband, 0]
        variance = variances[subband * size // STRIP_CHANNELS]
        live[band] += count * variance
        for t in range(0, times, 16):
            each, at = load(removed, subband * times + t, 16) - level, band * times + t
            prefetch(removed, subband * times + t + 256)
            store(taken, at, load(taken, at, 16) + each * float32(count))
            sums, squares = sums + each, squares + each * each
        spread = max(total(squares) / times - (total(sums) / times) ** 2, 0.0)
        power[subband] = spread * count / size / variance
    for box in range(len(boxes)):
        first, stop, early, late = boxes[box, 0], boxes[box, 1], boxes[box, 2], boxes[box, 3]
        for subband in range(first // size, (stop - 1) // size + 1):
            low, high = max(first, subband * size), min(stop, (subband + 1) * size)
            band, excess = band_of[subband], 0.0
            t = early // SLAB_SPECTRA * SLAB_SPECTRA  # no box leaves its slab
            # A row that is cut leaves its sum in the picture.
            if cell_counts[subband, early] == 0 and cell_sums[subband, early] != 0:
                held = load(cell_sums, subband * times + t, 16) * ((high - low) / counts[subband])
            elif late - early > SLAB_SPECTRA // 2:
                for channel in range(low, high):
                    mean = means[channel >> 5, early // SLAB_SPECTRA, channel & 31]
                    excess += (mean - levels[channel]) * gains[channel]
                held = zeros() + excess
            else:
                continue
            held -= load(removed, subband * times + t, 16) * (high - low)
            rows = load(LANES, 0, 16) + t
            held = select((rows > early - 1) & (rows < late), held, 0)
            store(taken, band * times + t, load(taken, band * times + t, 16) + held)


@kernel
def find_bumps(
    taken: Array,
    live: Array,
    edges: Array,
    spectra: int,
    cells: Array,
    heights: Array,
    bumps: Array,
) -> int:
    """List them, the highest first. A bump is a cell beyond those two before and two after it."""
    times, scales, count = taken.shape[1], 0, 0
    while spectra >> scales >= LEAST_CELLS:
        scales += 1
    for at in range(0, scales * times, 16):
        store(heights, at, zeros())
    for band in range(len(taken)):
        if band >= BANDS:
            one = 2 * (band - BANDS)
            live[band] = live[one] + live[one + 1]
            for at in range(one * times, (one + 1) * times, 16):
                both = load(taken, at, 16) + load(taken, at + times, 16)
                store(taken, at + (band - one) * times, both)
        variance, sums, squares = max(live[band], 1), zeros(), zeros()
        for t in range(0, times, 16):
            this = load(taken, band * times + t, 16)
            store(cells, _MARGIN + t, this)
            sums, squares = sums + this, squares + this * this
        if 2 * (total(squares) - total(sums) ** 2 / times) < LARGE_SNR**2 * variance:
            continue  # it varies too little to hold one
        for scale in range(scales):
            length, per_sigma = spectra >> scale, float32(1 / np.sqrt(variance * (1 << scale)))
            for k in range(2):
                cells[_MARGIN + k - 2] = cells[_MARGIN + _beside(k, -2, length, scale)]
                end = length - 2 + k
                cells[_MARGIN + end + 2] = cells[_MARGIN + _beside(end, 2, length, scale)]
            for k in range(0, length, 16):
                at, this = scale * times + k, load(cells, _MARGIN + k, 16)
                early, late = load(cells, _MARGIN + k - 2, 16), load(cells, _MARGIN + k + 2, 16)
                height = magnitude(this - median_of_3(early, this, late)) * per_sigma
                store(heights, at, maximum(load(heights, at, 16), height))
            for k in range(0, length // 2, 16):
                at = _MARGIN + 2 * k
                early, late = evens_and_odds(load(cells, at, 16), load(cells, at + 16, 16))
                store(cells, _MARGIN + k, early + late)
    for scale in range(scales):
        for k in range(spectra >> scale, min((spectra >> scale) + 16, times)):
            heights[scale, k] = 0
    while count < len(bumps):
        highest, scale, k = float32(LARGE_SNR), -1, 0
        for each in range(scales):
            top = zeros()
            for at in range(0, spectra >> each, 16):
                top = maximum(top, load(heights, each * times + at, 16))
            if greatest(top) > highest:
                highest, scale = greatest(top), each
        if scale < 0:
            break
        while heights[scale, k] != highest:
            k += 1
        _describe(taken, live, edges, spectra, scale, k, cells, bumps, count)
        count += 1
        for each in range(scales):  # with the cells that it makes look like dips
            reach = 2 if each >= scale else 0
            first, last = (((k - 2) << scale) >> each) - reach, (((k + 3) << scale) >> each) + reach
            for at in range(max(first, 0), min(last + 1, times)):
                heights[each, at] = 0
    return count


@inlined
def _beside(k: int, way: int, length: int, scale: int) -> int:
    """The cell to compare with. Past a block's end it is the one on the other side, or itself."""
    if 0 <= k + way < length:
        return k + way
    return k - way if 1 << scale <= ONE_SIDED_WIDTH else k


@inlined
def _describe(
    taken: Array,
    live: Array,
    edges: Array,
    spectra: int,
    scale: int,
    k: int,
    excess: Array,
    bumps: Array,
    row: int,
) -> None:
    """Find the run of bands that gives it the highest S/N."""
    width, length = 1 << scale, spectra >> scale
    before, after = _beside(k, -2, length, scale) << scale, _beside(k, 2, length, scale) << scale
    for band in range(BANDS):
        early = late = 0.0
        for t in range(width):
            early += taken[band, k * width + t] - taken[band, before + t]
            late += taken[band, k * width + t] - taken[band, after + t]
        excess[2 * band], excess[2 * band + 1] = early, late
    best = -1.0
    for first in range(BANDS):
        early = late = variance = 0.0
        for stop in range(first + 1, BANDS + 1):
            early, late = early + excess[2 * stop - 2], late + excess[2 * stop - 1]
            variance += live[stop - 1]
            power = min(early * early, late * late) * (early * late > 0) / max(variance, 1.0)
            if power > best:
                best = power
                bumps[row, 3], bumps[row, 4] = edges[first], edges[stop]
                bumps[row, 5] = _BUMP if early > 0 else _DIP
    bumps[row, 0], bumps[row, 1], bumps[row, 2] = (k + 0.5) * width, 0.0, width
    bumps[row, 6] = np.sqrt(best / width)
