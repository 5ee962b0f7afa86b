"""The vector code under `edges`: finds the sharp, upright edges in 64 steps of undispersed rows."""

import numpy as np
from numpy import float32

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import inlined, routine
from ringrfi.kernels.simd import (
    convert,
    greatest,
    lane_bits,
    load,
    magnitude,
    maximum,
    minimum,
    select,
    store,
    with_sign,
)
from ringrfi.stripe.robust.protect.track import Track
from ringrfi.stripe.robust.protect.view import FIRST, ROW, STEPS, Cutout, View
from ringrfi.stripe.robust.vectors import LANES, zeros

HEIGHT, SAY, SHARE = range(3)  # the rows of `boxed`. SHARE is that of its height that edges make
_SCALE = 0  # the row of `pulses` that has what each row's jumps were multiplied by
_MARGIN = 8  # steps at either end of a row, for the filters to reach into
USED_STEPS = STEPS - 2 * _MARGIN
_PLATEAU_STEPS = (
    _MARGIN - 1
)  # after an edge the level must stay for so long, or a third of the width

_EDGE_SIGMAS = 5.0  # noise gives it in one event of a few hundred
_MOST_SIGMAS = 8.0  # no row has more of a say in an edge, so a bright one cannot stand for many
# These were fitted as those of `edges` were.
_UPRIGHT_SIGMAS, _UPRIGHT_SHARE = 1.5, 0.1  # that an edge must lose by the delays
_SLOPE_SHARE = 0.25  # of a sharp edge's rise, that may come just before it or after
_MOST_LEAN = 0.1  # of the track's. The parts of a burst that drifts lean by more
_SETTLED_SHARE = 0.8  # lit rows that all have as much need no more edges


@routine
def list_jumps(
    view: View, track: Track, step: int, length: int, first: int, stop: int, cut: Cutout
) -> None:
    """`signal` gets each row's jumps in sigmas, scaled down if need be; `variance`, what lasts of
    them, as a share of its height; and `flat_variance` a copy of `signal`.
    """
    plateau, last = min(max(int(track.width / step / 3), 1), _PLATEAU_STEPS), len(view.before) - 1
    start = int(cut.start[first] + 0.5 + STEPS * step) - STEPS * step
    for t in range(STEPS):  # a missing spectrum, or a block's end, is no edge
        early, late = start + (t - length) * step, start + (t + length + 1) * step
        present = view.before[min(max(late, 0), last)] - view.before[min(max(early, 0), last)]
        cut.line[t] = present == late - early
    for row in range(first, stop):
        per_sigma, peak = 1 / np.sqrt(cut.weight[row] * step), zeros()
        place = (track.time + track.dm * cut.delay[row] - start) / step - 0.5
        for t in range(0, STEPS, 16):
            at, apart = row * ROW + FIRST + t, zeros() + (t - place)
            apart += convert(load(LANES, 0, 16), float32)
            jump = _jump(cut.sums, at, length) * load(cut.line, t, 16) * per_sigma
            jump = select(magnitude(apart) < track.width / step + 3, jump, 0)
            lasting = _jump(cut.sums, at, plateau) * per_sigma
            lasting = maximum(minimum(jump, lasting), minimum(maximum(jump, lasting), 0))
            store(cut.signal, at, jump * np.sqrt(length / 2))
            store(cut.variance, at, lasting * (1 / max(cut.boxed[HEIGHT, row], 1e-3)))
        for at in range(row * ROW + FIRST + _MARGIN, row * ROW + FIRST + STEPS - _MARGIN, 16):
            peak = maximum(peak, magnitude(load(cut.signal, at, 16)))
        cut.pulses[_SCALE, row] = scale = min(_MOST_SIGMAS / max(greatest(peak), 1e-9), 1.0)
        for at in range(row * ROW + FIRST, row * ROW + FIRST + STEPS, 16):
            store(cut.signal, at, load(cut.signal, at, 16) * scale)
            store(cut.flat_variance, at, load(cut.signal, at, 16))
    cut.work[0] += 96 * (stop - first)


@inlined
def _jump(rows: Array, at: int, length: int) -> Array:
    """The mean of so many steps after each of 16, less that of as many before."""
    summed = zeros()
    for k in range(1, length + 1):
        summed += load(rows, at + k, 16) - load(rows, at - k, 16)
    return summed * (1 / length)


@routine
def find_edges(dm: float, length: int, first: int, stop: int, cut: Cutout) -> None:
    """In groups of 2, 4, 8... rows. `dm` is scaled so that delays come out in steps."""
    sums, apart = cut.flat_variance, 1
    while apart < stop - first:
        for one in range(first, stop - apart, 2 * apart):
            end, origin = min(one + 2 * apart, stop), one * ROW + FIRST
            for at in range(origin, origin + STEPS, 16):
                store(sums, at, load(sums, at, 16) + load(sums, at + apart * ROW, 16))
            sigma, least = np.sqrt(end - one), 1.0
            for row in range(one, end):
                least = min(least, cut.boxed[SHARE, row] + (cut.boxed[SAY, row] < 4))
            if least > _SETTLED_SHARE:
                continue
            for t in range(_MARGIN, STEPS - _MARGIN, 16):
                jump = load(sums, origin + t, 16)
                size, sign = magnitude(jump), with_sign(zeros() + 1, jump)
                beside = maximum(
                    _beside(sums, origin + t, -1, sign), _beside(sums, origin + t, 1, sign)
                )
                slope = _beside(sums, origin + t, -1 - length, sign)
                slope += _beside(sums, origin + t, 1 + length, sign)
                sharp = (size > _EDGE_SIGMAS * sigma) & (size * 1.0001 > beside)
                found = lane_bits(sharp & (slope < size * _SLOPE_SHARE + _UPRIGHT_SIGMAS * sigma))
                for lane in range(16 if found else 0):
                    if found >> lane & 1:
                        _try_edge(dm, one, end, FIRST + t + lane, cut)
        apart *= 2


@inlined
def _beside(sums: Array, at: int, apart: int, sign: Array) -> Array:
    return maximum(load(sums, at + apart, 16) * sign, 0)


@routine
def _try_edge(dm: float, first: int, stop: int, place: int, cut: Cutout) -> None:
    """If a group's edge loses by the delays, and does not lean at all, its rows get their share."""
    jumps, upright = cut.signal, cut.flat_variance[first, place]
    sign, says, middle = np.sign(upright), 1e-9, 0.0
    for row in range(first, stop):
        say = max(sign * jumps[row, place], 0.0) ** 2
        says, middle = says + say, middle + say * dm * cut.delay[row]
    along, lean, spread, noise = zeros(), 0.0, 0.0, 0.0
    for row in range(first, stop):
        lag = dm * cut.delay[row] - middle / says
        shifted = place + int(np.floor(lag + 0.5))
        if FIRST < shifted < FIRST + STEPS:
            along += load(jumps, row * ROW + shifted - 8, 16) * sign
        weight = max(sign * jumps[row, place], 0.0) * lag
        lean += weight * sign * (jumps[row, place + 1] - jumps[row, place - 1])
        spread, noise = spread + weight**2, noise + 2 * (weight * cut.pulses[_SCALE, row]) ** 2
    cut.work[0] += 8 * (stop - first)
    near = (load(LANES, 0, 16) > 4) & (load(LANES, 0, 16) < 12)
    loss = abs(upright) - greatest(select(near, along, 0))
    if loss < max(_UPRIGHT_SIGMAS * np.sqrt(stop - first), _UPRIGHT_SHARE * abs(upright)):
        return
    if lean > max(_MOST_LEAN * spread, 2 * np.sqrt(noise)):
        return
    says = share = 1e-9
    for row in range(first, stop):
        say = cut.boxed[SAY, row]
        says, share = says + say, share + say * min(max(sign * cut.variance[row, place], -1), 1)
    for row in range(first, stop if share > says / 2 else first):
        cut.boxed[SHARE, row] = max(cut.boxed[SHARE, row], share / says)
