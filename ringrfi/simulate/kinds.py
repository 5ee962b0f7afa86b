"""Kinds of interference to try one at a time. `robust` was developed against these.

Sizes, rates and strengths are drawn over decades, from barely significant to saturating.
"""

import numpy as np

from ringrfi.simulate.field import EVERY, Field, Kind, log_uniform
from ringrfi.simulate.interference import MAINS_HZ, mains_bunches


def blobs(field: Field) -> None:
    """Brief transmissions of any size, five a second."""
    stretch = field.stretch
    for start_s, generator in stretch.events("blob", 5):
        during = stretch.span(start_s, log_uniform(generator, 2e-3, 0.2))
        channels = stretch.part(generator, log_uniform(generator, 5e-4, 0.1))
        field.add(start_s, during, channels, log_uniform(generator, 0.2, 40))


def data_link(field: Field) -> None:
    """Two links that send packets of 10 to 300 ms, each with a ragged spectrum of its own."""
    stretch = field.stretch
    for link in range(2):
        generator = stretch.generator("link", link)
        channels = stretch.part(generator, generator.uniform(0.025, 0.1))
        spectrum = np.exp(0.5 * stretch.ripple(generator, 1000))
        for start_s, packet in stretch.events(f"link {link}", 0.8):
            during = stretch.span(start_s, log_uniform(packet, 0.01, 0.3))
            field.add(link, during, channels, log_uniform(packet, 0.1, 10), spectrum)


def switching(field: Field) -> None:
    """Sparks from switches and engines: the whole band for 1 to 25 ms, three times a second."""
    stretch = field.stretch
    for start_s, generator in stretch.events("switch", 3):
        during = stretch.span(start_s, log_uniform(generator, 1e-3, 25e-3))
        spectrum = np.exp(0.6 * stretch.ripple(generator, log_uniform(generator, 1, 30)))
        field.add(start_s, during, EVERY, log_uniform(generator, 0.05, 20), spectrum)


def dropouts(field: Field) -> None:
    """A correlator node's sixteenth of the band goes missing for 1 to 80 ms, once a second."""
    stretch, count = field.stretch, field.stretch.axes.channels
    for start_s, generator in stretch.events("dropout", 1.2):
        node, during = (
            generator.integers(16),
            stretch.span(start_s, log_uniform(generator, 1e-3, 0.08)),
        )
        field.scale(during, slice(node * count // 16, (node + 1) * count // 16), 0)


def crowded(field: Field) -> None:
    """Sixteen transmitters of wandering power fill two fifths of the band."""
    stretch, count = field.stretch, field.stretch.axes.channels
    for number in range(16):
        generator = stretch.generator("crowd", number)
        shortest_s = log_uniform(generator, 8e-3, 0.25)
        power = np.exp(0.5 * stretch.wander(generator, shortest_s, 10 * shortest_s))
        channels = slice(round(number * count / 16), round((number + 0.4) * count / 16))
        field.add(number, EVERY, channels, log_uniform(generator, 0.3, 4) * power)


def arcing(field: Field) -> None:
    """Faulty insulators spark at each peak of the mains, in spells of 0.1 to 1 s."""
    stretch = field.stretch
    for start_s, generator in stretch.events("arc", 0.7):
        during = stretch.span(start_s, log_uniform(generator, 0.1, 1))
        bunches = mains_bunches(stretch, generator.uniform(3e-4, 1e-3), generator.random())
        flicker = stretch.generator(f"arc {start_s}", stretch.first_sample).lognormal(
            0, 0.7, stretch.samples
        )
        spectrum = np.exp(0.5 * stretch.ripple(generator, log_uniform(generator, 1, 20)))
        profile = log_uniform(generator, 0.03, 5) * bunches * flicker
        field.add(start_s, during, EVERY, profile[during], spectrum)


def radar(field: Field) -> None:
    """Three radars send a pulse every 2 to 30 ms, and are loud when their beams swing past."""
    stretch = field.stretch
    times_s, across = stretch.times_s, np.linspace(0, 1, stretch.axes.channels)
    for number in range(3):
        generator = stretch.generator("radar", number)
        interval_s, turn_s = log_uniform(generator, 2e-3, 0.03), generator.uniform(1.5, 4)
        pulses = (times_s + stretch.axes.sample_time) // interval_s - times_s // interval_s
        off_beam = (times_s / turn_s + generator.random()) % 1 - 0.5
        beam = np.exp(-0.5 * (off_beam / 0.012) ** 2) + 0.003
        spectrum = np.sinc((across - generator.random()) / log_uniform(generator, 3e-3, 0.05)) ** 2
        field.add(number, EVERY, EVERY, log_uniform(generator, 3, 300) * beam * pulses, spectrum)


def hopping(field: Field) -> None:
    """Radios that hop at random between 8 to 80 slots, in spells of 0.3 to 1 s."""
    stretch, count = field.stretch, field.stretch.axes.channels
    for start_s, generator in stretch.events("hop", 1.5):
        slots, dwell_s = int(log_uniform(generator, 8, 80)), log_uniform(generator, 2e-3, 0.05)
        band, strength = log_uniform(generator, 0.05, 0.5), log_uniform(generator, 0.3, 30)
        lowest, hops = generator.uniform(0, 1 - band), int(generator.uniform(0.3, 1) / dwell_s)
        for hop, slot in enumerate(generator.integers(slots, size=hops)):
            first = int((lowest + band * slot / slots) * count)
            channels = slice(first, first + max(int(band / slots * count), 1))
            field.add(start_s, stretch.span(start_s + hop * dwell_s, dwell_s), channels, strength)


def lightning(field: Field) -> None:
    """Flashes of 3 to 30 strokes, which die away in a few ms, each with its own spectrum."""
    stretch = field.stretch
    for flash_s, generator in stretch.events("flash", 0.7):
        length_s, strength = log_uniform(generator, 0.03, 0.6), log_uniform(generator, 0.05, 10)
        for start_s in flash_s + length_s * generator.random(int(log_uniform(generator, 3, 30))):
            decay_s = log_uniform(generator, 5e-4, 4e-3)
            during = stretch.span(start_s, 5 * decay_s)
            fade = np.exp(-np.maximum(stretch.times_s[during] - start_s, 0) / decay_s)
            spectrum = np.exp(0.7 * stretch.ripple(generator, 5))
            field.add(start_s, during, EVERY, strength * generator.lognormal() * fade, spectrum)


def compression(field: Field) -> None:
    """A strong narrow transmitter drives the amplifier down by 0.3 to 50% while it is on."""
    stretch = field.stretch
    for start_s, generator in stretch.events("compress", 1.5):
        during = stretch.span(start_s, log_uniform(generator, 2e-3, 0.15))
        field.add(start_s, during, stretch.part(generator, 2e-3), 200)
        field.scale(during, EVERY, 1 - log_uniform(generator, 3e-3, 0.5))


def gain_steps(field: Field) -> None:
    """An attenuator or a level control steps some of the band by 0.1 to 15%, and steps back."""
    stretch = field.stretch
    for start_s, generator in stretch.events("step", 1.5):
        during = stretch.span(start_s, log_uniform(generator, 0.05, 1))
        channels = stretch.part(generator, min(log_uniform(generator, 0.1, 2), 1))
        step = generator.choice([-1, 1]) * log_uniform(generator, 1e-3, 0.15)
        field.scale(during, channels, 1 + step)


def sweeps(field: Field) -> None:
    """Sounders and unlocked oscillators: a tone sweeps up or down, over 0.5 to 30% of the band."""
    stretch, count = field.stretch, field.stretch.axes.channels
    for start_s, generator in stretch.events("sweep", 1):
        length_s, share = log_uniform(generator, 0.02, 1), log_uniform(generator, 5e-3, 0.3)
        band, strength = stretch.part(generator, share), log_uniform(generator, 1, 100)
        ends = (band.start, band.stop)[:: generator.choice([-1, 1])]
        during = stretch.span(start_s, length_s)
        for t, time_s in enumerate(stretch.times_s[during], during.start):
            within_s = time_s - start_s + np.array([0, stretch.axes.sample_time])
            low, high = sorted(np.interp(within_s, (0, length_s), ends))
            crossed = slice(min(int(low), count - 1), int(high) + 1)
            field.add(start_s, slice(t, t + 1), crossed, strength / (crossed.stop - crossed.start))


def rain_static(field: Field) -> None:
    """Charged rain and corona: the whole band flickers all the time, most at its low end."""
    stretch = field.stretch
    generator, frequencies_mhz = stretch.generator("rain"), stretch.axes.frequencies_mhz
    showers = np.exp(1.2 * stretch.wander(generator, 1, 10))
    flicker = np.exp(0.5 * stretch.wander(generator, 4e-3, 0.3))
    slope = (frequencies_mhz / frequencies_mhz.mean()) ** -generator.uniform(1, 3)
    field.add(0, EVERY, EVERY, log_uniform(generator, 0.02, 0.3) * showers * flicker, slope)


def noise_diode(field: Field) -> None:
    """The calibrator is left switching, at 1 to 30 Hz, by 0.3 to 10% of the system's noise."""
    stretch = field.stretch
    generator = stretch.generator("diode")
    on = (stretch.times_s * log_uniform(generator, 1, 30) + generator.random()) % 1 < 0.5
    spectrum = np.exp(0.15 * stretch.ripple(generator, 12))
    field.add(0, EVERY, EVERY, log_uniform(generator, 0.04, 1.2) * on, spectrum)


def hum(field: Field) -> None:
    """Ripple from a power supply, of 0.02 sigma a channel: too weak to see in one spectrum."""
    stretch = field.stretch
    generator = stretch.generator("hum")
    turns = MAINS_HZ * generator.uniform(0.995, 1.005) * stretch.times_s + generator.random()
    ripple = np.abs(np.sin(2 * np.pi * turns)) + 0.2 * np.sin(2 * np.pi * turns)
    spectrum = np.exp(0.3 * stretch.ripple(generator, 2))
    field.add(MAINS_HZ, EVERY, EVERY, 0.06 * ripple, spectrum / spectrum.mean())  # rms 0.02


DEVELOPED_ON: tuple[Kind, ...] = (
    *(blobs, data_link, switching, dropouts, crowded, arcing),
    *(radar, hopping, lightning, compression, gain_steps, sweeps),
    *(rain_static, noise_diode),
)
