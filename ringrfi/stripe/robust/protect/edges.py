"""Whether an event's sharp edges follow the delays of dispersion, as a burst's do.

Sparks or packets that overlap can make a lump that leans like a burst. Their edges stay upright.
"""

import numpy as np

from ringrfi.kernels.jit import routine
from ringrfi.kernels.simd import load, maximum, minimum, select, total
from ringrfi.stripe.robust.protect.cutout import FIRST, STEPS, Cutout, View, cut_out, step_for
from ringrfi.stripe.robust.protect.odds import VOTE_POWER
from ringrfi.stripe.robust.protect.track import Track, arrival, sweep
from ringrfi.stripe.robust.vectors import zeros

_PIECES = 4  # of its band
_SHARPER, _WIDEST_EDGE = 6, 16.0  # edges are sought at this part of its width, or so many samples
# Half a vector at either end is left for the filter's reach.
_USED_STEPS = STEPS - 16
LOSS_SHARE = 0.03  # a bright pulse's own noise can make so much of a difference


@routine
def upright_power(
    view: View, track: Track, by_channel: bool, allowance: float, cut: Cutout
) -> tuple[float, float]:
    """How much more power its edges have without the delays; and the most in one piece of it.

    A share of their power without them, the `allowance`, does not count.
    """
    width, power, worst = min(max(track.width / _SHARPER, 1.0), _WIDEST_EDGE), 0.0, 0.0
    step = step_for(view, width)
    lag = int(0.72 * max(width / step, 1.7) + 0.5)  # two sigmas of the filter
    stretches = int(2 * track.width / (_USED_STEPS * step) + 0.9)
    for piece in range(_PIECES):
        first = track.first + piece * (track.stop - track.first) // _PIECES
        stop = track.first + (piece + 1) * (track.stop - track.first) // _PIECES
        clear, own = (
            min(lag + int(sweep(track, view.delays, first, stop) / step / 2 + 1), FIRST),
            0.0,
        )
        for stretch in range(stretches):
            later = (stretch - (stretches - 1) / 2) * _USED_STEPS * step
            for upright in range(2 if stop > first else 0):
                time = arrival(track, view.delays, (first + stop) // 2) if upright else track.time
                part = Track(time + later, 0.0 if upright else track.dm, width, first, stop)
                cut_out(view, part, by_channel, 1, cut)
                own += _edge_power(cut, lag, clear) * (1 - allowance if upright else -1)
        power, worst = power + own, max(worst, own)
    return power, worst


@routine
def _edge_power(cut: Cutout, lag: int, clear: int) -> float:
    """Of the first row's changes over a lag, beyond what noise gives.

    A block's end is no edge, so nothing counts within `clear` steps of one.
    """
    power = zeros()
    for at in range(FIRST + 8, FIRST + STEPS - 8, 16):
        early, late = load(cut.variance, at - clear, 16), load(cut.variance, at + clear, 16)
        change = load(cut.signal, at + (lag + 1) // 2, 16) - load(cut.signal, at - lag // 2, 16)
        # Filtered noise at that lag has a correlation of 1 / e.
        own = change * change / maximum((early + late) * (1 - 1 / np.e), 1e-3)
        whole = minimum(early, late) > maximum(early, late) * 0.9
        power += select(whole, maximum(own - VOTE_POWER, 0), 0)
    return total(power) / lag
