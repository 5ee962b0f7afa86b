"""Follows a beam's periodic sources from block to block, and decides which to subtract."""

from typing import Any, NamedTuple

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import allocating, inlined, kernel
from ringrfi.kernels.vector import unrolled
from ringrfi.stripe.robust.notch import odds
from ringrfi.stripe.robust.notch.choice import SPARED_BLOCKS, pass_over
from ringrfi.stripe.robust.notch.comb import (
    MOST_HARMONICS,
    RESOLVED_CYCLES,
    Comb,
    finish_wave,
    fit_comb,
    sum_up,
)
from ringrfi.stripe.robust.notch.odds import running_mean
from ringrfi.stripe.robust.notch.spectrum import (
    add_source,
    is_confined,
    learn,
    project,
    regress,
    tilt,
)
from ringrfi.stripe.robust.notch.state import (
    EVERYWHERE,
    GROUPS,
    MOST_SOURCES,
    ONE_SIDED,
    PARTS,
    SPECTRUM,
    WHERE_CLEAR,
    Beam,
    Taken,
)
from ringrfi.stripe.robust.tiles import Picture

# Anything slower is a slope.
_SLOWEST_RATE = 0.5
_SETTLED_CYCLES = 0.02  # the least doubt in a line's rate after a first fit,
_FIRST_HARMONICS = 12  # for which so many are enough
_TRIAL_BLOCKS = 6  # a source is not given up sooner
# So many of a pulsar's harmonics are not tried again: fewer if it is slow, or they would cover
# every bin. A line that was no line waits less than those do.
_MOST_SPARED, _MISTAKEN_BLOCKS = 12, 16
# The wave has the noise that it was fitted to, which seems to bear out the spectrum in use. So
# much of that is taken off again. It was fitted to the simulator's kinds, on seeds 7 to 9.
_OWN_NOISE_SHARE = 0.7
_LOUD_POWER, _ABSENT_SHARE = 30.0, 1 / 8  # with less of its power, and under 3 sigma, it is absent
_WANDER_UNSTEADINESS = 0.2  # wander has 1/3. A slow line reaches 0.15, as its phase takes turns
# A source lies where it has this share of its usual power in a sub-band, or a power of 2 sigma,
_LEAST_SHARE, _LEAST_SUBBAND_POWER = 0.03, 4.0
_NARROW_SIGMAS = 8.0  # once its spectrum is this clear.
_CONFINED_SIGMAS = 30.0  # from there, a turn of 0.1 radian within its own sub-bands would show
MOST_BUSY_SHARE = 1 / 3  # of the band
_BUSY_BLOCKS = 4  # so that a source that misses a block keeps its sub-bands


class Fitting(NamedTuple):
    comb: Comb
    found: Array  # float64 [3, sub-band]: see `spectrum.regress`
    radians_a_cycle: float  # of a rate: the least winding that counts as the sky's
    bins_a_cycle: float


@kernel
def begin(noise: Array, doubts: Array, beam: Beam, says: Array, taken: Taken) -> bool:
    """Give each sub-band its say, from its strip's variance. True if there are sources."""
    taken.used[0], has_sources = 0, False
    for b in range(len(doubts)):
        beam.busy[b] = max(beam.busy[b] - 1, 0)
        says[EVERYWHERE, b] = 1 / (noise[b * len(noise) // len(doubts)] * doubts[b])
        says[WHERE_CLEAR, b] = 0 if beam.busy[b] else says[EVERYWHERE, b]
    for slot in unrolled(MOST_SOURCES + 1):  # LLVM would ponder it for a second
        beam.sources[slot].is_due = beam.sources[slot].is_there
        has_sources |= beam.sources[slot].is_there
    return has_sources


@kernel
def follow(picture: Picture, says: Array, beam: Beam, fitting: Fitting, taken: Taken) -> bool:
    """Take those that are due from the picture's sums. True if any sub-band is busy.

    The loudest goes first, or a weak one would take a ragged part of it.
    """
    sources, slot = beam.sources, 0
    while slot >= 0:
        slot, weakest, count = -1, -1, 0
        for other in range(len(sources)):
            power = sources[other].power
            if sources[other].is_due:
                slot = other if slot < 0 or power > sources[slot].power else slot
            elif sources[other].is_there:
                weakest = other if weakest < 0 or power < sources[weakest].power else weakest
                count += 1
        if slot >= 0:
            sources[slot].is_due = False
            sources[slot].is_there = _follow(picture, says, beam, slot, fitting, taken)
            if sources[slot].is_there and count == MOST_SOURCES:
                sources[weakest].is_there = False
    return _count(beam.busy) > 0


@allocating
def _follow(
    picture: Picture, says: Array, beam: Beam, slot: int, fitting: Fitting, taken: Taken
) -> bool:
    """Subtract it, unless it may be the sky's. False if it surely is, or has gone."""
    source, rows, place = beam.sources[slot], fitting.comb.rows, taken.used[0]
    means, floors, spectra = beam.harmonics[slot, 0], beam.harmonics[slot, 1], beam.spectra[slot]
    is_new, levels, times = source.blocks == 0, taken.levels[place], rows.shape[1]
    usual = 0.0 if is_new else source.power
    # The groups' guess at a spectrum is rough, so a first fit only improves that.
    for attempt in range(-(is_new and source.seen_in == GROUPS), 1):
        if is_new:
            _start(source, means, floors, spectra)
        source.blocks += 1
        gain, fitted = running_mean(source.blocks, 1.0, odds.FITTED_SIGMAS)
        clear = running_mean(source.blocks, 1.0, odds.CLEAR_SIGMAS)[1]
        # A wide source would take a narrow one of about its rate, and spread it over the band.
        own_says = says[EVERYWHERE if source.is_narrow else WHERE_CLEAR]
        per_sigma = max(project(picture, own_says, spectra[SPECTRUM], rows), 1e-3)
        tuning = (source.rate, source.rate_variance, source.noise)
        most = _FIRST_HARMONICS if attempt else MOST_HARMONICS
        rate, source.rate_variance, source.noise = fit_comb(
            fitting.comb, means, floors, source.lead, tuning, (gain, fitted, clear), most
        )
        source.rate = max(rate, _SLOWEST_RATE)
        comb = fitting.comb
        source.power, now, terms, count, is_sharp = sum_up(comb.orders, means, comb.powers, fitted)
        _note_steadiness(source, comb.powers[source.lead] + 1, gain)
        for b in range(len(levels)):
            levels[b] = spectra[SPECTRUM, b] / per_sigma
        own, variance, best = regress(picture, says[EVERYWHERE], levels, rows, fitting.found)
        for b in range(len(levels)):
            fitting.found[2, b] *= own_says[b] > 0
        source.parts_variance = source.parts_variance * odds.KEEP**2 + variance
        figures = (own, variance, best, per_sigma, _OWN_NOISE_SHARE * terms)
        sigma, parts = np.sqrt(source.parts_variance), spectra[PARTS:]
        size, turning, near = learn(fitting.found, figures, sigma, parts, spectra[SPECTRUM], levels)

    radians = min(fitting.radians_a_cycle * source.lead * rate, odds.MOST_NEEDED_RADIANS)
    winding = turning / max(odds.WINDING_SIGMAS, radians * size)
    likely = tilt(spectra[SPECTRUM], parts[1]) / sigma
    likely /= max(odds.LIKELY_SIGMAS, odds.LIKELY_RADIANS * size)
    winding = max(winding, min(likely, odds.SURE_WINDING))
    # Radios that share a rate each have their own phase, but it turns only across the gaps.
    if winding > 1 and near < odds.WINDING_SIGMAS and is_confined(parts, sigma):
        winding = min(winding, odds.SURE_WINDING, _CONFINED_SIGMAS / size)
    stays, wait = _verdict(source, means, winding, (fitted, clear), times)
    for k in range(1, MOST_HARMONICS + 1):
        is_pulsars = winding > 1 and (means[k] > clear or k <= min(source.rate, _MOST_SPARED))
        if (wait and (k == source.lead or is_pulsars)) or (is_new and stays and comb.orders[k]):
            pass_over(beam, fitting.bins_a_cycle, source.seen_in, k * source.rate, wait)
    is_absent = now < min(3 * np.sqrt(count), _ABSENT_SHARE * usual) and usual > _LOUD_POWER
    if wait or is_absent or not stays:
        return stays
    for view in range(ONE_SIDED + 1 if is_new and is_sharp else 0):
        for k in range(beam.powers.shape[1]):
            beam.powers[view, k] = 0
    finish_wave(rows, is_sharp, source.blocks, taken.waves[place])
    least = _least_level(spectra[SPECTRUM], source.power)
    if now > 3 * np.sqrt(count):  # one that is only remembered needs no sub-bands
        source.is_narrow = size > _NARROW_SIGMAS and _claim(spectra[SPECTRUM], least, beam, says)
    for b in range(len(levels) if source.is_narrow else 0):
        # What it seems to have elsewhere is noise, or a pulsar of the same rate.
        levels[b] *= _lies_at(spectra[SPECTRUM], b, least)
    add_source(levels, taken.waves[place], picture.counts, True, picture.sums)
    taken.powers[place], taken.narrow[place] = source.power, source.is_narrow
    taken.used[0] += 1
    return True


@inlined
def _start(source: Any, means: Array, floors: Array, spectra: Array) -> None:
    source.rate_variance = max(source.rate_variance, (_SETTLED_CYCLES / source.lead) ** 2)
    source.blocks, source.noise = 0, 1.0
    source.parts_variance = source.lead_power = source.unsteadiness = 0.0
    for k in range(len(means)):
        means[k], floors[k] = 0, 1
    for b in range(spectra.shape[1]):
        spectra[PARTS, b] = spectra[PARTS + 1, b] = 0


@inlined
def _note_steadiness(source: Any, now: float, gain: float) -> None:
    """Its first block does not count: its spectrum was fitted to that block's noise."""
    before, source.lead_power = source.lead_power, now * (source.blocks > 1)
    change = (now - before) / (now + before + 1e-9) if before else 0.0
    source.unsteadiness += gain * (change * change - source.unsteadiness)


@inlined
def _verdict(
    source: Any, means: Array, winding: float, limits: tuple[float, float], times: int
) -> tuple[bool, int]:
    """Whether it is still to be followed, and for how many blocks its line is to be left alone."""
    if winding > 1:
        return (False, SPARED_BLOCKS) if winding > odds.SURE_WINDING else (True, 2)
    # A slow line cannot be told from wander within a block, but its power is steady.
    is_slow = source.rate < RESOLVED_CYCLES and not source.is_narrow
    if is_slow and source.power > _LOUD_POWER and source.unsteadiness > _WANDER_UNSTEADINESS:
        return False, SPARED_BLOCKS if source.blocks <= _TRIAL_BLOCKS else 1
    if source.power < 0 and source.blocks <= _TRIAL_BLOCKS:
        return False, _MISTAKEN_BLOCKS
    (fitted, clear), strongest = limits, 1
    for k in range(1, min(int(times / 2 / source.rate), MOST_HARMONICS) + 1):
        strongest = k if means[k] > means[strongest] else strongest
    if means[strongest] > 2 * means[source.lead] + clear:
        source.lead = strongest
    return source.blocks <= _TRIAL_BLOCKS or means[source.lead] >= fitted / 2, 0


@inlined
def _least_level(spectrum: Array, power: float) -> float:
    usual = 0.0
    for b in range(len(spectrum)):
        usual += (spectrum[b] * spectrum[b]) ** 2
    return float(np.sqrt(min(_LEAST_SHARE * usual, _LEAST_SUBBAND_POWER / max(power, 1.0))))


@inlined
def _lies_at(spectrum: Array, b: int, least: float) -> bool:
    """In a sub-band, or beside it."""
    beside = max(abs(spectrum[max(b - 1, 0)]), abs(spectrum[min(b + 1, len(spectrum) - 1)]))
    return bool(max(abs(spectrum[b]), beside) >= least)


@inlined
def _claim(spectrum: Array, least: float, beam: Beam, says: Array) -> bool:
    """True if it is narrow. Its sub-bands become busy, if there is room."""
    count, own, new = len(spectrum), 0, 0
    room = MOST_BUSY_SHARE * count - _count(beam.busy)
    for marking in range(2):
        for b in range(count):
            if not _lies_at(spectrum, b, least):
                continue
            if not marking:
                own, new = own + 1, new + (beam.busy[b] == 0)
            elif own <= MOST_BUSY_SHARE * count and (new <= room or beam.busy[b]):
                beam.busy[b], says[WHERE_CLEAR, b] = _BUSY_BLOCKS, 0
    return own <= MOST_BUSY_SHARE * count


@inlined
def _count(busy: Array) -> int:
    count = 0
    for b in range(len(busy)):
        count += busy[b] > 0
    return count
