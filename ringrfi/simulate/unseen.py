"""Kinds of interference that had no part in shaping `robust`: they test that it generalises.

If one of them is ever used to change the filter, move it to `kinds` and write another.
"""

import numpy as np

from ringrfi.simulate.field import EVERY, Field, Kind, log_uniform
from ringrfi.simulate.interference import MAINS_HZ


def phones(field: Field) -> None:
    """Handsets send in one slot of eight, every 4.6 ms, for as long as someone talks."""
    stretch = field.stretch
    for start_s, generator in stretch.events("phone", 3):
        during = stretch.span(start_s, log_uniform(generator, 0.05, 1))
        channels = stretch.part(generator, log_uniform(generator, 5e-4, 0.01))
        frames = (stretch.times_s[during] - start_s) / 4.615e-3
        per_sample = stretch.axes.sample_time / 4.615e-3
        sent = [
            edge // 1 / 8 + np.minimum(edge % 1, 1 / 8) for edge in (frames, frames + per_sample)
        ]
        strength = log_uniform(generator, 0.5, 300)
        field.add(start_s, during, channels, strength * (sent[1] - sent[0]) / per_sample)


def aircraft(field: Field) -> None:
    """A television channel, off a passing aircraft: its echo makes a ripple that slides."""
    stretch = field.stretch
    across = np.linspace(0, 2 * np.pi, stretch.axes.channels)
    for start_s, generator in stretch.events("aircraft", 0.8):
        length_s = log_uniform(generator, 0.2, 1)
        during, channels = stretch.span(start_s, length_s), stretch.part(generator, 0.04)
        within = np.clip((stretch.times_s[during] - start_s) / length_s, 0, 1)
        power = log_uniform(generator, 0.1, 10) * np.sin(np.pi * within) ** 2
        ripples, depth = log_uniform(generator, 20, 600), generator.uniform(0.1, 0.9)
        slide = 2 * np.pi * generator.choice([-1, 1]) * log_uniform(generator, 1, 50) * within
        field.add(start_s, during, channels, power)
        for wave in (np.cos, np.sin):
            field.add(
                start_s, during, channels, depth * power * wave(slide), wave(ripples * across)
            )


def ovens(field: Field) -> None:
    """A magnetron runs for half of each mains cycle, and its frequency follows the voltage."""
    stretch, count = field.stretch, field.stretch.axes.channels
    for start_s, generator in stretch.events("oven", 0.6):
        during = stretch.span(start_s, log_uniform(generator, 0.2, 1))
        band = stretch.part(generator, log_uniform(generator, 5e-3, 0.08))
        width, strength = max(count // 400, 1), log_uniform(generator, 0.5, 60)
        voltage = np.sin(2 * np.pi * MAINS_HZ * (stretch.times_s - start_s))
        for t in during.start + np.flatnonzero(voltage[during] > 0):
            first = band.start + int(voltage[t] * (band.stop - band.start - 1))
            field.add(start_s, slice(t, t + 1), slice(first, first + width), strength)


def computers(field: Field) -> None:
    """A comb of clock harmonics across the band, which comes and goes with the work being done."""
    stretch, count = field.stretch, field.stretch.axes.channels
    for start_s, generator in stretch.events("clock", 1.5):
        during = stretch.span(start_s, log_uniform(generator, 3e-3, 0.5))
        spacing = max(count / log_uniform(generator, 8, 300), 8)
        teeth = (np.arange(count) + spacing * generator.random()) % spacing < 1
        comb = teeth * np.exp(stretch.ripple(generator, 40))
        field.add(start_s, during, EVERY, log_uniform(generator, 0.2, 30), comb)


def bad_packets(field: Field) -> None:
    """A failing link garbles 1 to 256 channels of one spectrum, 3 to 1,000 times a second."""
    stretch = field.stretch
    for spell_s, generator in stretch.events("garble", 1):
        for start_s in spell_s + generator.random(int(log_uniform(generator, 3, 1000))):
            channels = stretch.part(generator, log_uniform(generator, 2e-4, 1 / 16))
            field.scale(stretch.span(start_s, 0), channels, generator.choice([0, 0.5, 2, 4]))


def noise_storm(field: Field) -> None:
    """The Sun in a side lobe: a restless continuum, and smooth bursts a few percent wide."""
    stretch = field.stretch
    times_s, across = stretch.times_s, np.linspace(0, 1, stretch.axes.channels)
    generator = stretch.generator("sun")
    restless = np.exp(0.4 * stretch.wander(generator, 0.3, 5))
    continuum = np.exp(0.5 * stretch.ripple(generator, 3))
    field.add(0, EVERY, EVERY, log_uniform(generator, 0.03, 0.5) * restless, continuum)
    for start_s, generator in stretch.events("sun", 6):
        length_s, width = log_uniform(generator, 0.05, 1), log_uniform(generator, 3e-3, 0.03)
        during = stretch.span(start_s, length_s)
        profile = np.sin(np.pi * np.clip((times_s[during] - start_s) / length_s, 0, 1)) ** 2
        spectrum = np.exp(-0.5 * ((across - generator.random()) / width) ** 2)
        field.add(0, during, EVERY, log_uniform(generator, 0.05, 8) * profile, spectrum)


def standing_waves(field: Field) -> None:
    """Wind shakes the feed, so that a ripple of 0.1 to 3% slides to and fro along the band."""
    stretch = field.stretch
    generator = stretch.generator("waves")
    ripples = 2 * np.pi * log_uniform(generator, 3, 100) * np.linspace(0, 1, stretch.axes.channels)
    slide = log_uniform(generator, 0.2, 3) * stretch.wander(generator, 0.2, 3)
    depth = log_uniform(generator, 1e-3, 0.03)
    for first in range(0, stretch.axes.channels, 4):
        field.scale(EVERY, slice(first, first + 4), 1 + depth * np.cos(ripples[first] + slide))


def low_satellites(field: Field) -> None:
    """Narrow 8 ms packets in 90 ms frames, on carriers that Doppler shift drags along."""
    stretch, count = field.stretch, field.stretch.axes.channels
    band = stretch.part(stretch.generator("orbit"), 0.05)
    for start_s, generator in stretch.events("orbit", 12):
        place, drift = generator.uniform(band.start, band.stop), generator.normal(0, count / 4000)
        strength, width = log_uniform(generator, 0.5, 200), max(count // 2000, 1)
        for frame in range(generator.integers(1, 11)):
            first = int(np.clip(place + drift * frame, 0, count - 1))
            during = stretch.span(start_s + 0.09 * frame, 8.3e-3)
            field.add(start_s, during, slice(first, first + width), strength)


HELD_BACK: tuple[Kind, ...] = (
    *(phones, aircraft, ovens, computers),
    *(bad_packets, noise_storm, standing_waves, low_satellites),
)
