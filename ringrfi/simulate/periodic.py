"""Kinds of interference that repeat, and so pass for pulsars in a search that adds up minutes.

Strengths are for a band of 256 channels. Narrower channels are noisier, so they see less, and a
line in the band's sum has the same power with any number of them.
"""

import numpy as np
from numpy.random import Generator

from ringrfi.base.arrays import Array
from ringrfi.simulate.field import EVERY, Field, Kind, Stretch, log_uniform
from ringrfi.simulate.interference import MAINS_HZ

RAILWAY_HZ, FRAMES_HZ, BEACONS_HZ = 16.7, 17.65, 1 / 0.1024

_NOMINAL_CHANNELS = 256


def strength(stretch: Stretch, generator: Generator, low: float, high: float) -> float:
    """In units of a channel's noise."""
    return log_uniform(generator, low, high) * (_NOMINAL_CHANNELS / stretch.axes.channels) ** 0.5


def turns(stretch: Stretch, generator: Generator, rate_hz: float, wander: float = 0.0) -> Array:
    """A phase at each edge of the block's samples. The rate's rms is `wander`, as a share of it."""
    edges_s = (stretch.first_sample + np.arange(stretch.samples + 1)) * stretch.axes.sample_time
    periods_s = np.exp(generator.uniform(np.log(10), np.log(200), 8))
    swings = np.sin(2 * np.pi * (edges_s[:, None] / periods_s + generator.random(8)))
    ahead_s = wander * (swings * periods_s).sum(axis=1) / (4 * np.pi)
    return np.asarray(rate_hz * (edges_s + ahead_s) + generator.random())


def sinusoid(edges: Array) -> Array:
    """From 0 to 2, averaged over each sample."""
    return 1 + np.diff(np.sin(2 * np.pi * edges)) / (2 * np.pi * np.diff(edges))


def pulses(edges: Array, duty: float) -> Array:
    """The share of each sample for which a source is on, if it is on for `duty` of each turn."""
    return np.asarray(np.diff(edges // 1 * duty + np.minimum(edges % 1, duty)) / np.diff(edges))


def mains_ripple(field: Field) -> None:
    """The mains and its double in a power supply, far too weak for one block. The grid wanders."""
    stretch = field.stretch
    generator = stretch.generator("ripple")
    edges = turns(stretch, generator, MAINS_HZ, 2e-4)
    ripple = strength(stretch, generator, 6e-3, 0.01) * (sinusoid(edges) + sinusoid(2 * edges))
    field.add(101, EVERY, EVERY, ripple, np.exp(0.3 * stretch.ripple(generator, 2)))


def railway(field: Field) -> None:
    """A pantograph arcs at both peaks of a 16.7 Hz supply, most at the band's low end."""
    stretch = field.stretch
    generator, frequencies_mhz = stretch.generator("railway"), stretch.axes.frequencies_mhz
    edges = turns(stretch, generator, RAILWAY_HZ, 1e-3)
    arcs = pulses(edges, 0.12) + 0.5 * pulses(edges + 0.5, 0.12)
    traffic = np.exp(0.5 * stretch.wander(generator, 5, 60))
    slope = (frequencies_mhz / frequencies_mhz.mean()) ** -2
    field.add(102, EVERY, EVERY, strength(stretch, generator, 0.05, 0.3) * traffic * arcs, slope)


def electric_fence(field: Field) -> None:
    """A spark of 3 to 10 ms across the whole band, 0.5 to 0.9 times a second."""
    stretch = field.stretch
    generator = stretch.generator("fence")
    rate_hz = generator.uniform(0.5, 0.9)
    sparks = pulses(turns(stretch, generator, rate_hz), rate_hz * generator.uniform(3e-3, 0.01))
    spectrum = np.exp(0.6 * stretch.ripple(generator, 8))
    field.add(103, EVERY, EVERY, strength(stretch, generator, 0.5, 3) * sparks, spectrum)


def radio_frames(field: Field) -> None:
    """A trunked radio sends in one slot of four, 17.65 times a second, in 2 to 5% of the band."""
    stretch = field.stretch
    generator = stretch.generator("frames")
    slots = pulses(turns(stretch, generator, FRAMES_HZ), 0.25)
    channels = stretch.part(generator, generator.uniform(0.02, 0.05))
    field.add(104, EVERY, channels, strength(stretch, generator, 0.2, 1) * slots)


def calibrator(field: Field) -> None:
    """A noise source that a crystal switches on and off, at 3 to 30 Hz."""
    stretch = field.stretch
    generator = stretch.generator("calibrator")
    on = pulses(turns(stretch, generator, log_uniform(generator, 3, 30)), 0.5)
    spectrum = np.exp(0.15 * stretch.ripple(generator, 12))
    field.add(105, EVERY, EVERY, strength(stretch, generator, 0.3, 1.5) * on, spectrum)


def distant_radar(field: Field) -> None:
    """250 to 350 pulses a second, each far shorter than a sample, in about 1% of the band."""
    stretch = field.stretch
    generator = stretch.generator("distant radar")
    edges = turns(stretch, generator, generator.uniform(250, 350))
    across = np.linspace(0, 1, stretch.axes.channels) - generator.uniform(0.1, 0.9)
    spectrum = np.sinc(across / generator.uniform(0.008, 0.02)) ** 2
    field.add(
        106, EVERY, EVERY, strength(stretch, generator, 0.5, 3) * np.diff(edges // 1), spectrum
    )


def cold_head(field: Field) -> None:
    """The cooler's stroke, at 1 to 2.4 Hz, swings the amplifier's noise under a standing wave."""
    stretch = field.stretch
    generator = stretch.generator("cold head")
    edges = turns(stretch, generator, generator.uniform(1, 2.4), 2e-4)
    stroke = sinusoid(edges) + 0.3 * sinusoid(2 * edges + generator.random())
    waves = generator.uniform(2, 10) * np.linspace(0, 2 * np.pi, stretch.axes.channels)
    spectrum = 1 + 0.8 * np.cos(waves)
    field.add(107, EVERY, EVERY, strength(stretch, generator, 0.02, 0.1) * stroke, spectrum)


def motor(field: Field) -> None:
    """Brushes spark 120 to 220 times a second in a third of the band. The load moves the rate."""
    stretch = field.stretch
    generator = stretch.generator("motor")
    sparks = pulses(turns(stretch, generator, generator.uniform(120, 220), 3e-3), 0.3)
    channels, spectrum = stretch.part(generator, 1 / 3), np.exp(0.5 * stretch.ripple(generator, 30))
    field.add(108, EVERY, channels, strength(stretch, generator, 0.2, 0.8) * sparks, spectrum)


def wind_turbine(field: Field) -> None:
    """Blades flash 0.5 to 1.1 times a second, as the wind has it, and reflect three broadcasts.

    Each comes from its own direction, so it flashes at its own phase.
    """
    stretch = field.stretch
    generator = stretch.generator("turbine")
    edges = turns(stretch, generator, generator.uniform(0.5, 1.1), 0.01)
    for source in (109.1, 109.2, 109.3):
        flashes = np.exp(12 * (sinusoid(edges + generator.random()) - 2))
        channels = stretch.part(generator, 0.04)
        field.add(source, EVERY, channels, strength(stretch, generator, 0.5, 2) * flashes)


def beacons(field: Field) -> None:
    """Two access points send for 3 ms in every 102.4, each in a tenth of the band.

    Their crystals differ, and a beacon waits for up to 8 ms while the air is busy.
    """
    stretch = field.stretch
    generator = stretch.generator("beacons")
    for source in (110.1, 110.2):
        edges = turns(stretch, generator, BEACONS_HZ * (1 + generator.uniform(-5e-5, 5e-5)))
        waits_s = np.minimum(generator.exponential(1.5e-3, 4096), 8e-3)
        late = BEACONS_HZ * waits_s[(edges // 1).astype(np.int64) % len(waits_s)]
        duty = BEACONS_HZ * 3e-3
        on = np.diff(edges // 1 * duty + np.clip(edges % 1 - late, 0, duty)) / np.diff(edges)
        channels = stretch.part(generator, 0.1)
        field.add(source, EVERY, channels, strength(stretch, generator, 0.8, 3) * on)


def altimeter(field: Field) -> None:
    """A carrier sweeps up and down through a fifth of the band, 45 to 95 times a second.

    Each channel sees it twice a turn, at phases of its own. It fades as the aircraft moves.
    """
    stretch = field.stretch
    generator = stretch.generator("altimeter")
    edges = turns(stretch, generator, generator.uniform(45, 95))
    fading = np.exp(0.4 * stretch.wander(generator, 4, 40))
    level = strength(stretch, generator, 1, 4) * fading
    channels = range(stretch.axes.channels)[stretch.part(generator, 0.2)]
    for step, channel in enumerate(channels):
        phase = (step + 0.5) / len(channels) / 2
        passes = np.diff((edges - phase) // 1 + (edges + phase) // 1)
        field.add(111, EVERY, slice(channel, channel + 1), level * passes)


def inverter(field: Field) -> None:
    """A converter's harmonics, a comb across the band, carry its rectifier's ripple.

    That has six peaks to each turn of the wandering mains. The load is on for part of each 20 s.
    """
    stretch = field.stretch
    generator = stretch.generator("inverter")
    ripple = sinusoid(turns(stretch, generator, 6 * MAINS_HZ, 2e-4)) - 1
    loaded = 0.3 + 0.7 * pulses(turns(stretch, generator, 1 / 20), generator.uniform(0.4, 0.7))
    teeth = generator.uniform(12, 24) * np.linspace(0, 1, stretch.axes.channels)
    comb = np.cos(np.pi * teeth) ** 8 * np.exp(0.4 * stretch.ripple(generator, 4))
    level = strength(stretch, generator, 0.25, 0.8)
    field.add(112, EVERY, EVERY, level * (1 + loaded * ripple), comb)


def cordless_phone(field: Field) -> None:
    """A base sends in one slot of 24, 100 times a second, and its handset half a frame later.

    Each has a carrier of its own, in 1% of the band. The handset moves about, and so fades.
    """
    stretch = field.stretch
    generator = stretch.generator("cordless")
    edges = turns(stretch, generator, 100 * (1 + generator.uniform(-2e-5, 2e-5)))
    fading = np.exp(0.7 * stretch.wander(generator, 2, 20))
    for source, later, gain in ((113.1, 0.0, 1.0), (113.2, 0.5, fading)):
        slots = gain * pulses(edges + later, 1 / 24)
        channels = stretch.part(generator, 0.01)
        field.add(source, EVERY, channels, strength(stretch, generator, 2, 8) * slots)


def ignition(field: Field) -> None:
    """An engine's four plugs fire in turn, 25 to 70 times a second, and its speed hunts.

    Each plug's lead rings with a spectrum of its own.
    """
    stretch = field.stretch
    generator = stretch.generator("ignition")
    edges = turns(stretch, generator, generator.uniform(25, 70) / 4, 4e-3)
    level = strength(stretch, generator, 0.08, 0.3)
    for plug in range(4):
        spectrum = np.exp(0.5 * stretch.ripple(generator, 10))
        field.add(114, EVERY, EVERY, level * np.diff((edges + plug / 4) // 1), spectrum)


def dimmer(field: Field) -> None:
    """A lamp's driver chops 180 to 330 times a second, and radiates in the lower half of the band.

    Its oscillator drifts as it warms, and its duty follows the daylight.
    """
    stretch = field.stretch
    generator = stretch.generator("dimmer")
    edges = turns(stretch, generator, generator.uniform(180, 330), 5e-4)
    duty = 0.4 + 0.08 * stretch.wander(generator, 30, 200)
    on = sum(pulses(edges - step / 8, 1 / 8) * np.clip(8 * duty - step, 0, 1) for step in range(8))
    frequencies_mhz = stretch.axes.frequencies_mhz
    across = (frequencies_mhz - frequencies_mhz.min()) / np.ptp(frequencies_mhz)
    spectrum = np.exp(0.4 * stretch.ripple(generator, 20)) / (1 + (2 * across) ** 8)
    field.add(115, EVERY, EVERY, strength(stretch, generator, 0.05, 0.3) * on, spectrum)


def spinning_satellite(field: Field) -> None:
    """Its antenna's lobes pass 0.5 to 1.7 times a second, in two downlinks of 3% of the band.

    It rises through the sidelobes, so its strength changes slowly.
    """
    stretch = field.stretch
    generator = stretch.generator("spinning")
    edges = turns(stretch, generator, generator.uniform(0.5, 1.7))
    lobes = (sinusoid(edges) / 2) ** 3 + 0.3 * (sinusoid(edges + 0.4) / 2) ** 8
    lobes *= np.exp(0.5 * stretch.wander(generator, 15, 90))
    for source in (116.1, 116.2):
        channels = stretch.part(generator, 0.03)
        field.add(source, EVERY, channels, strength(stretch, generator, 0.2, 1) * lobes)


def telemetry(field: Field) -> None:
    """A link hops through five channels in a fixed order, 20 to 45 hops a second."""
    stretch = field.stretch
    generator = stretch.generator("telemetry")
    edges = turns(stretch, generator, generator.uniform(20, 45) / 5)
    level = strength(stretch, generator, 0.3, 1.2)
    for hop in range(5):
        channels = stretch.part(generator, 0.015)
        field.add(117, EVERY, channels, level * pulses(edges + hop / 5, 0.14))


def cooling_fan(field: Field) -> None:
    """A fan shakes a cable 8 to 40 times a second, which shifts a standing wave to and fro.

    So the power rises on one flank of each ripple and falls on the other. Five blades add a line.
    """
    stretch = field.stretch
    generator = stretch.generator("fan")
    edges = turns(stretch, generator, generator.uniform(8, 40), 1.5e-3)
    ripples = generator.uniform(3, 12) * np.linspace(0, 2 * np.pi, stretch.axes.channels)
    level, shake = strength(stretch, generator, 0.03, 0.12), sinusoid(edges) - 1
    shake += 0.4 * (sinusoid(5 * edges + generator.random()) - 1)
    flanks = np.sin(ripples + generator.uniform(0, 2 * np.pi))
    for way in (-1, 1):  # power cannot be negative
        field.add(118, EVERY, EVERY, level * (1.4 + way * shake), np.maximum(way * flanks, 0))


DEVELOPED_ON: tuple[Kind, ...] = (
    *(mains_ripple, railway, electric_fence, radio_frames),
    *(calibrator, distant_radar, cold_head, motor),
    *(wind_turbine, beacons, altimeter, inverter),
)
# Only for kinds that had no part in shaping `robust`.
HELD_BACK: tuple[Kind, ...] = (
    *(cordless_phone, ignition, dimmer),
    *(spinning_satellite, telemetry, cooling_fan),
)
