"""Finds dead channels: those that hold only the digitiser's last bit, as band edges often do.

Scaled like the others, they would add a full share of noise and no signal. A weak channel can be
as coarse, and does hold signal. But dead channels are all alike, where weak ones lie on a slope, or
have a level in proportion to their noise. If the whole band is coarse, as at 2 bits, none is dead.
"""

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import inlined, kernel, routine
from ringrfi.stripe.report import Reason
from ringrfi.stripe.robust.scale.probe import Probe

# Sigmas, in the digitiser's steps. Two last bits added have 0.71, and no 2-bit data have 1.6.
_MOST_COARSE_STEPS, _LEAST_FINE_STEPS = 0.8, 1.6
_MOST_SIGMA_SHARE = 0.45  # of the fine channels' sigma
_ALIKE_STEPS, _ALIKE_SIGMAS = 0.5, 1.25  # a difference of levels, and a ratio
# If over half of the coarse channels are alike, one of so many all but surely is.
_CANDIDATES = 8
# Few fine channels may be interference, and the coarse ones the sky: unless those have no power.
_NO_POWER_STEPS, _MOST_POWERLESS_PER_FINE = 3, 8
_LEAST_LEVEL, _MOST_LEVEL = 0.5, 2.5  # a live channel's, over that which its sigma suggests
_LEAST_CHANGES = 15
_CONSTANT = int(Reason.CONSTANT)


@routine
def mark_dead(level: Array, zero: float, gain: Array, step_gain: Array, reasons: Array) -> None:
    """`zero` is the level of no power. The gains are 1 / sigma, in counts and in steps, or 0."""
    coarse = 0
    for j in range(len(gain)):
        coarse += _is_coarse(step_gain[j])
    if not coarse:
        return
    fine, gains, levels_sigmas = 0, 0.0, 0.0
    for j in range(len(gain)):
        if 0 < step_gain[j] <= 1 / _LEAST_FINE_STEPS:
            fine, gains = fine + 1, gains + gain[j]
            levels_sigmas += (level[j] - zero) * gain[j]
    if not fine:
        return
    model = _commonest(level, gain, step_gain, coarse)
    if model < 0:
        return
    power, step = level[model] - zero, step_gain[model] / gain[model]
    most_per_fine = _MOST_POWERLESS_PER_FINE if power < _NO_POWER_STEPS * step else 1
    if coarse > most_per_fine * fine:
        return
    usual = levels_sigmas / fine
    ratio = power * gain[model] / usual
    if (usual > 1) & (ratio > _LEAST_LEVEL) & (ratio < _MOST_LEVEL):
        return
    least_gain = gains / fine / _MOST_SIGMA_SHARE
    for j in range(len(gain)):
        quiet = _is_coarse(step_gain[j]) & (gain[j] > least_gain)
        reasons[j] |= _CONSTANT * (quiet & (abs(level[j] - level[model]) <= step))


@inlined
def _is_coarse(step_gain: float) -> bool:
    return step_gain > 1 / _MOST_COARSE_STEPS


@routine
def _commonest(level: Array, gain: Array, step_gain: Array, coarse: int) -> int:
    """A coarse channel that over half of them are like, or -1."""
    best, most, seen, every = -1, coarse // 2, 0, -(-coarse // _CANDIDATES)
    for model in range(len(gain)):
        if not _is_coarse(step_gain[model]):
            continue
        if seen % every == 0:
            reach, alike = _ALIKE_STEPS * step_gain[model] / gain[model], 0
            low, high = gain[model] / _ALIKE_SIGMAS, gain[model] * _ALIKE_SIGMAS
            for j in range(len(gain)):
                near = (abs(level[j] - level[model]) <= reach) & _is_coarse(step_gain[j])
                alike += near & (gain[j] > low) & (gain[j] < high)
            if alike > most:
                best, most = model, alike
        seen += 1
    return best


@kernel
def mark_dead_wide(probe: Probe, offsets: Array, reasons: Array) -> None:
    """The same for wide input, whose steps do not outlast rounding to bytes."""
    level, gain, step_gain = np.empty(len(offsets)), np.zeros(len(offsets)), np.zeros(len(offsets))
    for j in range(len(offsets)):
        level[j] = offsets[j] + probe.mean[j]
        if probe.scatter[j] > 0:
            gain[j] = 1 / np.float64(probe.scatter[j])
            # A few changes of any noise can happen to be alike.
            step_gain[j] = probe.step[j] * gain[j] * (probe.changes[j] >= _LEAST_CHANGES)
    mark_dead(level, 0.0, gain, step_gain, reasons)
