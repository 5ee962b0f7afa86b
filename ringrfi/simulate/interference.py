"""The everyday interference of a site like the GMRT's, all of which is there at once."""

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.simulate.field import EVERY, Field, Kind, Stretch, log_uniform

# Satellite and broadcast carriers that GMRT observers always flag, and navigation signals.
CARRIERS_MHZ = (
    *((low, low + 5.0) for low in (360.0, 365.0, 370.0, 375.0)),
    (764.6, 769.1),
    (1268.0, 1279.0),
    (1380.0, 1382.0),
)
MAINS_HZ = 50.0


def carriers(field: Field) -> None:
    """Satellite carriers of wandering power."""
    stretch = field.stretch
    for number, range_mhz in enumerate(CARRIERS_MHZ):
        if len(channels := np.flatnonzero(stretch.axes.overlapping(range_mhz))):
            power = 3 * np.exp(0.4 * stretch.wander(stretch.generator("carrier", number), 0.05, 2))
            field.add(range_mhz[0], EVERY, slice(channels[0], channels[-1] + 1), power)


def keyed_lines(field: Field) -> None:
    """Transmitters 1 to 3 channels wide, about one in 170 channels, that switch on and off."""
    stretch = field.stretch
    for number in range(max(stretch.axes.channels // 170, 1)):
        generator = stretch.generator("keyed", number)
        first, width = generator.integers(stretch.axes.channels), generator.integers(1, 4)
        strength, threshold = generator.uniform(3, 12), generator.uniform(0, 1.3)
        on = stretch.wander(generator, 0.05, 1) > threshold
        field.add(number, EVERY, slice(first, first + width), strength * on)


def blips(field: Field) -> None:
    """1 to 4 channels for 1 to 10 ms, 20 times a second in 4096 channels."""
    stretch = field.stretch
    for start_s, generator in stretch.events("blip", 20 * stretch.axes.channels / 4096):
        first, width = generator.integers(stretch.axes.channels), generator.integers(1, 5)
        during = stretch.span(start_s, generator.uniform(1e-3, 10e-3))
        field.add(start_s, during, slice(first, first + width), generator.uniform(5, 15))


def mains_bunches(stretch: Stretch, width_s: float, delay_s: float = 0.0) -> Array:
    """A Gaussian at each peak of the mains, half as high in one half cycle as in the other."""
    half_cycles = (stretch.times_s - delay_s) * 2 * MAINS_HZ
    from_peak_s = (half_cycles % 1 - 0.5) / (2 * MAINS_HZ)
    return np.exp(-0.5 * (from_peak_s / width_s) ** 2) * np.where(half_cycles % 2 < 1, 1, 0.5)


def power_line(field: Field) -> None:
    """Bunches at each peak of the mains, a third of the time."""
    stretch = field.stretch
    activity = np.clip(2 * (stretch.wander(stretch.generator("mains"), 0.7, 6) - 0.4), 0, 1)
    flicker = stretch.generator("mains", stretch.first_sample).lognormal(0, 0.5, stretch.samples)
    frequencies_mhz = stretch.axes.frequencies_mhz
    slope = (frequencies_mhz / frequencies_mhz.mean()) ** -2
    strength = 0.3 * activity * mains_bunches(stretch, 0.8e-3) * flicker
    field.add(MAINS_HZ, EVERY, EVERY, strength, slope)


def sparks(field: Field) -> None:
    """Whole-band impulses of 1 to 5 ms, twice a second, each with its own curved spectrum."""
    stretch = field.stretch
    across = np.linspace(-1, 1, stretch.axes.channels)
    for start_s, generator in stretch.events("spark", 2):
        spectrum = np.exp(generator.normal(0, 0.6) * across + generator.normal(0, 0.6) * across**2)
        during = stretch.span(start_s, generator.uniform(1e-3, 5e-3))
        strength = log_uniform(generator, 0.3, 3)
        field.add(start_s, during, EVERY, strength, spectrum / spectrum.mean())


def impulses(field: Field) -> None:
    """5 to 25 MHz wide for 1 to 4 ms, twice a second."""
    stretch, axes = field.stretch, field.stretch.axes
    for start_s, generator in stretch.events("impulse", 2):
        centre = generator.uniform(0, axes.channels)
        half = generator.uniform(5, 25) / abs(axes.channel_mhz) / 2
        during = stretch.span(start_s, generator.uniform(1e-3, 4e-3))
        channels = slice(max(round(centre - half), 0), round(centre + half) + 1)
        field.add(start_s, during, channels, log_uniform(generator, 1, 5))


def gain_drift(field: Field) -> None:
    """The receiver's gain wanders by 1% rms, over 1 to 20 s."""
    stretch = field.stretch
    field.scale(EVERY, EVERY, 1 + 0.01 * stretch.wander(stretch.generator("gain"), 1, 20))


def lost_spectra(stretch: Stretch) -> Array:
    """True where packets were lost: 1 to 6 spectra, every 4 s or so."""
    lost = np.zeros(stretch.samples, np.bool_)
    for start_s, generator in stretch.events("lost", 0.25):
        lost[stretch.span(start_s, generator.integers(1, 7) * stretch.axes.sample_time)] = True
    return lost


NARROWBAND: tuple[Kind, ...] = (carriers, keyed_lines, blips)
IMPULSIVE: tuple[Kind, ...] = (power_line, sparks, impulses)
