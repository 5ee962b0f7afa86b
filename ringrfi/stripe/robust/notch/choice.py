"""Makes a new source of the search's strongest line: its fundamental, and a first spectrum."""

from typing import Any

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import inlined, kernel, routine
from ringrfi.kernels.simd import greatest, load, maximum, select
from ringrfi.stripe.robust.notch.comb import MOST_HARMONICS
from ringrfi.stripe.robust.notch.fourier import Fourier
from ringrfi.stripe.robust.notch.search import (
    GROUP_COUNT,
    LEAST_FUNDAMENTAL_SCORE,
    OVER_SIDES,
    SLOW_CYCLES,
    Search,
)
from ringrfi.stripe.robust.notch.state import (
    GROUPS,
    MOST_SOURCES,
    ONE_SIDED,
    SPECTRUM,
    WHOLE_BAND,
    Beam,
)
from ringrfi.stripe.robust.vectors import LANES, usual_of

_LINE_CYCLES = 1.7  # on either side of its peak
# The strongest line may be a harmonic. Its fundamental has at least so much of its power,
_MOST_DIVISOR, _LEAST_FUNDAMENTAL_SHARE, _LEAST_FUNDAMENTAL_RATE = 16, 0.03, 2.0
# and a fair score; or else, in this block alone, as much as noise gives in one bin of 100,000.
_PLAIN_POWERS = np.array([12.0, 3.0])
_FOUND_CYCLES = 0.2  # the doubt in a line's rate
# As far as the main lobe of a source that is on for a quarter of the block.
_SIDEBAND_CYCLES = 4.0
_WING_SHARE = 1e-3  # of a bright pulsar's power. Its wings made lines of up to a fifth of that
# The mean square of a power's change over its sum, from block to block, is 1/3 for wander and under
# 0.04 for a loud line.
_MOST_UNSTEADINESS = 0.1
SPARED_BLOCKS = 64  # for which a pulsar's lines are not tried again


@kernel
def choose(beam: Beam, fourier: Fourier, search: Search, sky_power: float) -> bool:
    """True if it has put one in the spare slot. `sky_power` is that of the bright tracks."""
    scores, per_cycle = search.scores, fourier.bins_a_cycle
    peak, other = highest(scores[WHOLE_BAND]), highest(scores[GROUPS])
    peak = other if scores[GROUPS, other] > scores[WHOLE_BAND, peak] else peak
    view = WHOLE_BAND if scores[WHOLE_BAND, peak] > max(scores[GROUPS, peak] / 2, 1) else GROUPS
    power = beam.powers[view, peak] * (GROUP_COUNT - 1 if view == GROUPS else 1)
    weakest, count, spare = np.inf, 0, 0
    for slot in range(len(beam.sources)):
        if beam.sources[slot].is_there:
            weakest, count = min(weakest, beam.sources[slot].power), count + 1
        else:
            spare = slot
    if power < _WING_SHARE * sky_power or (count == MOST_SOURCES and power < weakest):
        return False
    pass_over(beam, per_cycle, view, (peak + 0.5) / per_cycle, 0)
    if peak < int(SLOW_CYCLES * per_cycle):  # their scores were clipped
        reach = int(per_cycle + 0.5)
        for k in range(max(peak - reach, search.first_bin), peak + reach + 1):
            peak = k if search.powers[view, k] > search.powers[view, peak] else peak
    before, this = scores[view, peak - 1], scores[view, peak]
    after = scores[view, min(peak + 1, scores.shape[1] - 1)]
    offset = min(max((after - before) / max(2 * (2 * this - before - after), 1e-9), -0.5), 0.5)
    rate = (peak + 0.5 + offset) / per_cycle
    for slot in range(len(beam.sources)):
        if _is_sideband(rate, beam.sources[slot], beam.harmonics[slot, 0]):
            pass_over(beam, per_cycle, view, rate, SPARED_BLOCKS)
            return False
    source, lead = beam.sources[spare], _harmonic(search, view, peak, per_cycle)
    source.is_there = source.is_due = True
    source.is_narrow, source.blocks, source.seen_in, source.lead = False, 0, view, lead
    source.rate, source.rate_variance = rate / lead, (_FOUND_CYCLES / lead) ** 2
    _guess_spectrum(fourier.points[fourier.places[peak] >> 5], view, beam.spectra[spare, SPECTRUM])
    return True


@routine
def pass_over(beam: Beam, bins_a_cycle: float, view: int, rate: float, blocks: int) -> None:
    """Let a line wait for so many blocks; or with none, forget its power.

    Interference may share a pulsar's rate, so a line of the groups waits only in those.
    """
    count, place, reach = beam.waits.shape[1], rate * bins_a_cycle, _LINE_CYCLES * bins_a_cycle
    place = abs(place - 2 * count * np.rint(place / (2 * count)))
    for k in range(max(int(place - reach + 0.5), 0), min(int(place + reach + 0.5), count)):
        if blocks:
            beam.waits[view, k] = beam.waits[GROUPS, k] = blocks
        else:
            beam.powers[WHOLE_BAND, k] = beam.powers[GROUPS, k] = beam.powers[ONE_SIDED, k] = 0


@routine
def highest(values: Array) -> int:
    """The place of the first that is highest, in whole vectors."""
    best, places = load(values, 0, 16), load(LANES, 0, 16)
    for k in range(16, len(values), 16):
        own = load(values, k, 16)
        best, places = maximum(own, best), select(own > best, load(LANES, 0, 16) + k, places)
    return int(-greatest(select(best < greatest(best), -len(values), 0 - places)))


@inlined
def _is_sideband(rate: float, source: Any, means: Array) -> bool:
    """A source that comes and goes leaves power beside its harmonics, which is for whitening."""
    if not source.is_there or source.unsteadiness <= _MOST_UNSTEADINESS:
        return False
    harmonic = max(int(rate / source.rate + 0.5), 1)
    is_near = abs(rate - harmonic * source.rate) < _SIDEBAND_CYCLES
    return bool(is_near and harmonic <= MOST_HARMONICS and means[harmonic] > 1)


@inlined
def _harmonic(search: Search, view: int, peak: int, bins_a_cycle: float) -> int:
    """The highest divisor of its rate that has a line, as do half the multiples between."""
    scores, powers, spare = search.scores[view], search.powers[view], search.powers[ONE_SIDED]
    count = min(peak + 1, len(spare) - 16)
    for k in range(count):
        spare[k] = powers[k]
    least_power = max(_PLAIN_POWERS[view], OVER_SIDES * usual_of(spare, count))
    least_power = max(least_power, _LEAST_FUNDAMENTAL_SHARE * powers[peak])
    least_score = max(LEAST_FUNDAMENTAL_SCORE, _LEAST_FUNDAMENTAL_SHARE * scores[peak])
    least_bin = max(_LEAST_FUNDAMENTAL_RATE * bins_a_cycle, search.first_bin)
    for divisor in range(min(_MOST_DIVISOR, int((peak + 0.5) / least_bin)), 1, -1):
        found = is_line = 0
        for k in range(divisor - 1, 0, -1):
            at = int((peak + 0.5) * k / divisor)
            is_line = scores[at] > least_score or powers[at] > least_power
            found += is_line
        if is_line and 2 * found >= divisor - 1:
            return divisor
    return 1


@inlined
def _guess_spectrum(terms: Array, view: int, spectrum: Array) -> None:
    """Flat, or else each group's part of the line along the phase that most of them share."""
    whole, squares, size = complex(terms[0, 0], terms[1, 0]) / GROUP_COUNT**0.5, 0j, 1e-30
    for lane in range(1, 16):
        own = complex(terms[0, lane], terms[1, lane]) + whole
        squares += own * own
    half, count = np.arctan2(squares.imag, squares.real) / 2, len(spectrum)
    for b in range(count):
        lane = ((b + 1) * GROUP_COUNT - 1) // count + 1
        own = complex(terms[0, lane], terms[1, lane]) + whole
        spectrum[b] = own.real * np.cos(half) + own.imag * np.sin(half) if view == GROUPS else 1
        size += spectrum[b] ** 2
    for b in range(count):
        spectrum[b] /= np.sqrt(size)
