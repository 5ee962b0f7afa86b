"""The notch's parts, in order."""

import numpy as np
from numpy import float32

from ringrfi.base.arrays import Array
from ringrfi.base.band import Axes
from ringrfi.kernels.jit import kernel
from ringrfi.kernels.simd import load, store
from ringrfi.stripe.memory import Memory
from ringrfi.stripe.robust.notch import odds
from ringrfi.stripe.robust.notch.choice import choose
from ringrfi.stripe.robust.notch.comb import new_comb
from ringrfi.stripe.robust.notch.fourier import new_fourier
from ringrfi.stripe.robust.notch.fringes import fit_channels, list_waves, new_fringes
from ringrfi.stripe.robust.notch.lines import Lines, new_lines, take_lines
from ringrfi.stripe.robust.notch.search import look, new_search
from ringrfi.stripe.robust.notch.sources import Fitting, begin, follow
from ringrfi.stripe.robust.notch.spectrum import add_source
from ringrfi.stripe.robust.notch.state import BUSY, Taken, new_beam, new_taken
from ringrfi.stripe.robust.tiles import Columns, Picture, Samples

# A shorter block has too few bins to tell a line from its neighbours.
_LEAST_SPECTRA = 64


class Notch:
    """For blocks of one shape. No line is sought that is slower than `least_hz`."""

    def __init__(
        self, axes: Axes, min_dm: float, least_hz: float, picture: Picture, width: int
    ) -> None:
        self._picture, (subbands, times) = picture, picture.sums.shape
        self._trackless = picture._replace(trust=np.ones((1, times), float32))
        block_s = times * axes.sample_time
        least_rate = min(least_hz * block_s, times / 2)
        self._fourier = fourier = new_fourier(times)
        self._search = new_search(fourier, least_rate)
        self._lines = new_lines(subbands, fourier, least_rate)
        radians = 2 * np.pi * odds.LEAST_DELAY_SWEEPS * axes.sweep_s(min_dm) / block_s
        found = np.zeros((3, subbands))
        self._fitting = Fitting(new_comb(times), found, float(radians), fourier.bins_a_cycle)
        self._says, self._taken = np.zeros((2, subbands), float32), new_taken(subbands, times)
        self._has_taken = self._has_waves = False
        self.fringes = new_fringes(times, width)

    def subtract(
        self, noise: Array, doubts: Array, memory: Memory, has_tracks: bool, sky_power: float
    ) -> None:
        """Take it from the picture's sums.

        `noise` is each strip's variance, and `doubts` multiply each sub-band's. `sky_power` is that
        of the block's bright tracks.
        """
        picture = self._picture if has_tracks else self._trackless
        (subbands, times), fourier = picture.sums.shape, self._fourier
        if times < _LEAST_SPECTRA:
            return
        if memory.get("times") != times:
            memory.update(times=times, notch=new_beam(subbands, len(fourier.places)))
        beam, says, taken, lines = memory["notch"], self._says, self._taken, self._lines
        has_sources, rows = begin(noise, doubts, beam, says, taken), self._fitting.comb.rows
        is_busy = has_sources and follow(picture, says, beam, self._fitting, taken)
        has_line = look(picture, says, beam, fourier, self._search)
        if has_line and choose(beam, fourier, self._search, sky_power):
            has_sources, is_busy = True, follow(picture, says, beam, self._fitting, taken)
        if is_busy:
            take_lines(picture, says, beam, fourier, rows, lines)
        else:
            beam.blocks[BUSY] = lines.counts[0] = lines.counts[1] = 0
        if has_sources or self._has_taken:
            self._has_waves = list_waves(taken, lines, beam.busy, rows, self.fringes)
        self._has_taken = has_sources

    def put_back(self, removed: Array) -> None:
        """Add what was taken from the picture to what is to be removed from the block."""
        if self._has_taken:
            _put_back(self._taken, self._lines, removed)

    def fit_fringes(self, block: Array, flip: int, samples: Samples, columns: Columns) -> None:
        if self._has_waves:
            fit_channels(block, flip, samples, columns, len(self._says[0]), self.fringes)


@kernel
def _put_back(taken: Taken, lines: Lines, removed: Array) -> None:
    times = removed.shape[1]
    for source in range(taken.used[0]):
        add_source(taken.levels[source], taken.waves[source], removed, False, removed)
    for row in range(lines.counts[0]):
        for t in range(0, times, 16):
            at = lines.subbands[row] * times + t
            store(removed, at, load(removed, at, 16) + load(lines.removed, row * times + t, 16))
