"""Signals that the sky has sent, or could, and that no catalogue's few numbers describe."""

import numpy as np
from numpy.random import Generator

from ringrfi.base.arrays import Array
from ringrfi.simulate.field import log_uniform
from ringrfi.simulate.population import Draw, Telescope, bell
from ringrfi.simulate.shapes import Shape


def _grid(generator: Generator, telescope: Telescope, widths: float) -> tuple[Array, float]:
    """Times as a column, in units of a width that is drawn; and the step in seconds."""
    width_s = max(telescope.draw_width_s(generator), telescope.axes.sample_time)
    return np.arange(-2, widths + 2, 0.25)[:, None], width_s / 4


def microshots(generator: Generator, telescope: Telescope) -> Shape:
    """3 to 12 shots, each a sample or two wide, in a faint envelope."""
    times = np.arange(int(log_uniform(generator, 30, 200)))[:, None]
    envelope = bell(times - len(times) / 2, len(times) / 3)
    power = 0.05 * envelope * np.ones(telescope.axes.channels)
    for time in generator.normal(len(times) / 2, len(times) / 7, generator.integers(3, 13)):
        spectrum = bell(telescope.down - generator.random(), log_uniform(generator, 0.3, 2))
        power += generator.lognormal() * bell(times - time, 3) * spectrum
    return Shape(power, telescope.axes.sample_time / 2, telescope.draw_dm(generator))


def echo(generator: Generator, telescope: Telescope) -> Shape:
    """A plasma lens adds a fainter copy, 2 to 10 widths later and at a slightly higher DM."""
    times, step_s = _grid(generator, telescope, 14)
    late = generator.uniform(2, 10) + generator.uniform(0, 4) * telescope.down
    power = bell(times, 1) + log_uniform(generator, 0.1, 1) * bell(times - late, 1)
    return Shape(power, step_s, telescope.draw_dm(generator))


def zebra(generator: Generator, telescope: Telescope) -> Shape:
    """Evenly spaced bands with nothing between them, as in the Crab's interpulse."""
    times, step_s = _grid(generator, telescope, 0)
    across = (telescope.down * log_uniform(generator, 4, 30) + generator.random()) % 1 - 0.5
    spectrum = bell(across, generator.uniform(0.15, 0.4))
    return Shape(bell(times, 1) * spectrum, step_s, telescope.draw_dm(generator))


def rising_parts(generator: Generator, telescope: Telescope) -> Shape:
    """2 to 4 parts, each later and higher than the last: the usual drift, reversed."""
    parts, band = int(generator.integers(2, 5)), log_uniform(generator, 0.15, 0.4)
    times, step_s = _grid(generator, telescope, 2 * parts)
    power = sum(
        bell(times - 2 * part, 1) * bell(telescope.down - 0.8 + 0.5 * band * part, band)
        for part in range(parts)
    )
    return Shape(np.asarray(power), step_s, telescope.draw_dm(generator))


DEVELOPED_ON: tuple[Draw, ...] = (microshots, echo, zebra, rising_parts)
HELD_BACK: tuple[Draw, ...] = ()
