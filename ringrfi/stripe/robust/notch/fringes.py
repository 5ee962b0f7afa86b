"""How the loudest sources differ between the channels of one sub-band, as fringes make them.

A search at a high DM winds as fast as those do, and so finds a line in them.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32

from ringrfi.base.arrays import Array, aligned_zeros
from ringrfi.kernels.jit import kernel
from ringrfi.kernels.simd import any_lane, convert, load, prefetch, select, splat, store
from ringrfi.stripe.robust.notch.sources import Taken
from ringrfi.stripe.robust.tiles import MOST_GAIN, SLAB_SPECTRA, STRIP_CHANNELS, Columns, Samples
from ringrfi.stripe.robust.vectors import left_out

# A bound on the time: each takes another pass over the block.
MOST_FRINGES = 2
# What a source leaves in single channels is spread over as many terms as there are channels. From
# this power up, the part that one DM picks out could reach a power of 3 in a minute.
_LEAST_POWER, _LEAST_POWER_A_CHANNEL = 10.0, 0.02
_LEAST_ROUGH_POWER = 5.0  # between neighbouring sub-bands. With less, its spectrum is smooth


class Fringes(NamedTuple):
    waves: Array  # float32 [source, time], each with a peak of 1
    amounts: Array  # float32 [source, channel], in sigmas
    counts: Array  # int64 [2]: of the sources that are loud, and of those that have fringes
    key: Array  # int64 [1]: for rounding at random. It comes from the data, so it needs no seed


def new_fringes(times: int, width: int) -> Fringes:
    shapes = ((MOST_FRINGES, times), (MOST_FRINGES, width))
    waves, amounts = (aligned_zeros(shape, float32) for shape in shapes)
    return Fringes(waves, amounts, np.zeros(2, np.int64), np.zeros(1, np.int64))


def fit_fringes(
    taken: list[Taken], block: Array, flip: int, samples: Samples, columns: Columns, out: Fringes
) -> None:
    if not taken:
        out.counts.fill(0)
        return
    least = max(_LEAST_POWER, _LEAST_POWER_A_CHANNEL * len(samples.kept))
    loud = [(_rough_power(each), each) for each in taken if each.power > least]
    rough = sorted((each for each in loud if each[0] > _LEAST_ROUGH_POWER), key=lambda e: -e[0])
    out.counts[:] = len(loud), min(len(rough), MOST_FRINGES)
    out.key[0] = hash(loud[0][1].power) if loud else 0
    for (_, source), wave, amounts in zip(rough, out.waves, out.amounts, strict=False):
        np.subtract(source.wave, source.wave.mean(), out=wave)
        wave /= max(float(np.abs(wave).max()), 1e-9)
        fit_channels(block, flip, samples, columns, wave, len(source.levels), amounts)


def _rough_power(source: Taken) -> float:
    levels = source.levels
    steps = levels[::2] - levels[1::2]
    return source.power * float((steps * steps).sum() / max(2 * (levels * levels).sum(), 1e-20))


@kernel
def fit_channels(
    block: Array,
    flip: int,
    samples: Samples,
    columns: Columns,
    wave: Array,
    subbands: int,
    amounts: Array,
) -> None:
    """How much more of the wave each channel has than its sub-band, by least squares."""
    (spectra, width), (strips, slabs) = block.shape, samples.stale.shape
    energies, whole = np.zeros(width, float32), 0.0
    amounts.fill(0)
    for slab in range(slabs):
        first, energy = slab * SLAB_SPECTRA, float32(0)
        stop = min(first + SLAB_SPECTRA, spectra)
        for t in range(first, stop):
            energy += wave[t] * wave[t]
        whole += float(energy)
        for strip in range(strips):
            channel = strip * STRIP_CHANNELS
            out = left_out(samples, (strip * slabs + slab) * STRIP_CHANNELS)
            level, has_holes = load(columns.level, channel, 32), any_lane(out > 0)
            sums, squares = load(amounts, channel, 32), load(energies, channel, 32) + energy
            for t in range(first, stop):
                prefetch(block, (t + SLAB_SPECTRA) * width + channel)
                above = convert(load(block, t * width + channel, 32) ^ flip, float32) - level
                if has_holes:
                    hole = out << (15 - t + first)
                    above = select(hole, 0, above)
                    squares -= select(hole, splat(wave[t] * wave[t], float32, 32), 0)
                sums += above * wave[np.uintp(t)]
            store(amounts, channel, sums)
            store(energies, channel, squares)
    size = width // subbands
    for first in range(0, width, size):
        shared = weight = 1e-20
        for channel in range(first, first + size):
            gain = min(columns.gain[channel], MOST_GAIN)
            amounts[channel] *= gain / max(energies[channel], whole / 4, 1e-20)
            shared += amounts[channel] * max(energies[channel], 0)
            weight += max(energies[channel], 0)
        for channel in range(first, first + size):
            amounts[channel] -= shared / weight
