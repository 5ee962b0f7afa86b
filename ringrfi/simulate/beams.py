"""Many beams of one sky, cheaply enough to feed a node in real time from one core."""

from dataclasses import replace

import numpy as np
from numpy import float32, int32, uint8

from ringrfi.base.arrays import Array, round_up
from ringrfi.base.band import Axes
from ringrfi.base.seeds import noise_key
from ringrfi.kernels.jit import kernel
from ringrfi.kernels.noise import NoiseTable, noise_bytes, noise_table, run_starts
from ringrfi.kernels.simd import clamp, convert, load, multiply_add, splat, store
from ringrfi.simulate.signals import Burst
from ringrfi.simulate.sky import FULL_SCALE, LEVEL_COUNTS, Sky

_BURST_EVERY_BLOCKS = 4
_BURST_SNR = 30.0


def live_burst(axes: Axes, samples: int, index: int) -> Burst | None:
    """Every fourth block has a burst, whose DM is such that it crosses the band in half a block."""
    if index % _BURST_EVERY_BLOCKS:
        return None
    block_s = samples * axes.sample_time
    dm = 0.5 * block_s / axes.sweep_s(1) if axes.channels > 1 else 0.0
    return Burst((index + 0.25) * block_s, dm, 4 * axes.sample_time, _BURST_SNR)


class BeamSource:
    """The beams share their signals and interference. Each has its own noise."""

    def __init__(self, sky: Sky) -> None:
        self._sky = sky
        self._noise = noise_table(round_up(sky.axes.channels, 64))
        self.fill(0, np.empty((1, sky.samples, sky.axes.channels), uint8))  # compile now

    def fill(self, index: int, out: Array) -> None:
        """Write block `index` of every beam into out[beam, time, channel]."""
        burst = live_burst(self._sky.axes, self._sky.samples, index)
        sky = replace(self._sky, bursts=(burst,) if burst else ())
        offset, gain = sky.counts(index)
        gain /= float32(self._noise.sigma_counts)
        offset += gain / 2 + float32(0.5)  # centres the noise bytes, and rounds
        lost = sky.lost_spectra(index)
        for beam, spectra in enumerate(out.view(uint8)):
            key = noise_key("simulate", sky.seed, beam, index)
            _add_noise(offset, gain, self._noise, key, spectra)
            if out.dtype.kind == "i":  # signed beams lie about zero
                spectra -= uint8(LEVEL_COUNTS)
            spectra[lost] = 0


@kernel
def _add_noise(offset: Array, gain: Array, noise: NoiseTable, key: int, out: Array) -> None:
    spectra, channels = out.shape
    lowest, highest = splat(0, int32, 32), splat(FULL_SCALE, int32, 32)
    for t in range(spectra):
        value_at, sign_at = run_starts(key, t, noise.places)
        for j in range(0, channels - 31, 32):
            draw = convert(
                noise_bytes(noise.values, noise.signs, value_at + j, sign_at + j), float32
            )
            at = t * channels + j
            counts = multiply_add(draw, load(gain, at, 32), load(offset, at, 32))
            rounded = clamp(convert(counts, int32), lowest, highest)
            store(out, at, convert(rounded, uint8))
        for j in range(channels // 32 * 32, channels):
            single = noise.values[value_at + j] ^ noise.signs[sign_at + j]
            out[t, j] = min(max(int(single * gain[t, j] + offset[t, j]), 0), FULL_SCALE)
