"""Changes of the receiver's gain that outlast a block, and have no line in them."""

import numpy as np

from ringrfi.simulate.field import EVERY, Field, log_uniform

_STEPS_HZ = 0.1


def swell(field: Field) -> None:
    """A large, smooth swing of 15% rms over 10 to 100 s, as when a bright source crosses."""
    stretch = field.stretch
    field.scale(EVERY, EVERY, np.exp(0.15 * stretch.wander(stretch.generator("swell"), 10, 100)))


def lasting_steps(field: Field) -> None:
    """A level control moves the whole band to 0.3 to 10% from nominal, every 10 s or so."""
    stretch = field.stretch
    generator, times_s = stretch.generator("lasting steps"), stretch.times_s
    gain, at_s = np.ones(stretch.samples), 0.0
    while (at_s := at_s + generator.exponential(1 / _STEPS_HZ)) <= times_s[-1]:
        gain[times_s >= at_s] = 1 + generator.choice([-1, 1]) * log_uniform(generator, 3e-3, 0.1)
    field.scale(EVERY, EVERY, gain)
