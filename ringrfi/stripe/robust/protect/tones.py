"""Tells a tone that sweeps at a steady rate from a burst, by its curve and its thinness."""

from ringrfi.kernels.jit import routine
from ringrfi.stripe.robust.protect.fit import around, time_along, width_in_a_channel
from ringrfi.stripe.robust.protect.odds import STRAIGHT_POWER
from ringrfi.stripe.robust.protect.timing import PLACE, fit_line
from ringrfi.stripe.robust.protect.track import Track, sweep
from ringrfi.stripe.robust.protect.view import (
    Cutout,
    View,
)

# These were fitted to the simulator's swept tones and narrow bursts, on seed 7.
_OVER_STRAIGHT = 2.0  # under twice this, as drifting parts can give, it must be thinner still
# In one channel a tone lasts for the sweep of so many, plus so many samples; and it sweeps for so
# many times that in all.
_TONE_CHANNELS, _TONE_SAMPLES, _TONE_SWEEP_WIDTHS = 3, 2.1, 8.0


@routine
def is_tone(view: View, track: Track, by_channel: bool, cut: Cutout) -> bool:
    """A tone is straight, and in a few channels at a time. A burst that drifts may be straight
    too, but is wider. It looks beyond both ends, where a tone would leave the law's curve.
    """
    whole = sweep(track, view.delays, track.first, track.stop)
    if whole < _TONE_SWEEP_WIDTHS * track.width / 2:
        return False
    further = around(view, track, by_channel, 0.5)
    straighter = max(
        _straightness(view, track, by_channel, cut), _straightness(view, further, by_channel, cut)
    )
    if straighter < _OVER_STRAIGHT:
        return False
    channels = _TONE_CHANNELS if straighter > 2 * _OVER_STRAIGHT else _TONE_CHANNELS / 2
    most = _TONE_SAMPLES + channels * whole / (track.stop - track.first)
    return width_in_a_channel(view, track, cut) < min(most, whole / _TONE_SWEEP_WIDTHS)


@routine
def _straightness(view: View, track: Track, by_channel: bool, cut: Cutout) -> float:
    """How many times better a straight line fits its pulses than the law does; 0 if not clearly."""
    first, stop = time_along(view, track, by_channel, cut)
    law = fit_line(cut.pulses, first, stop)
    for row in range(first, stop):
        low = min((cut.edges[row] + cut.edges[row + 1] - 1) // 2, len(view.delays) - 2)
        slope = view.delays[low + 1] - view.delays[low]
        cut.pulses[PLACE, row] = low + (cut.delay[row] - view.delays[low]) / slope
    straight = fit_line(cut.pulses, first, stop)
    is_straighter = law.misfit > straight.misfit + STRAIGHT_POWER
    return law.misfit / max(straight.misfit, 1e-9) * is_straighter
