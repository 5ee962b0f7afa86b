"""Blocks for the tests of `robust`, and the state that each of its real steps leaves."""

from contextlib import nullcontext
from dataclasses import dataclass
from functools import cache

import numpy as np
from harness import succeeds
from robust_reference import SLAB, State

from ringrfi import Reason, Stripe
from ringrfi.base.arrays import aligned_zeros
from ringrfi.base.band import Axes
from ringrfi.evaluate import scenes
from ringrfi.formats.sigproc import filterbank
from ringrfi.simulate.signals import Burst
from ringrfi.stripe.robust.protect.search import TrackSearch
from ringrfi.stripe.robust.steps import RobustSteps
from ringrfi.stripe.settings import StripeSettings

ROBUST = StripeSettings(preset="robust", seed=1)
STEPS = ("scale", "protect", "cut", "notch", "whiten", "write")


def clean(block, axes=None, **settings):
    """The output and the report, from a new filter. The band is Band 3 unless given."""
    axes = axes or scenes.band_axes(3, block.shape[1])
    out = np.empty(block.shape, np.uint8)
    stripe = Stripe(**vars(axes), **{"preset": "robust", "seed": 1, **settings})
    return out, stripe.clean(block, out)


def noise(spectra, channels, seed=0):
    return np.random.default_rng(seed).standard_normal((spectra, channels), np.float32)


def as_bytes(sigmas, level=60, sigma=5):
    return np.rint(level + sigma * sigmas).clip(0, 255).astype(np.uint8)


def turned_over(axes):
    return Axes(axes.channels, axes.sample_time, axes.last_mhz, -axes.channel_mhz)


def busy_hum(axes, spectra):
    times_s = np.arange(spectra)[:, None] * axes.sample_time
    return 5 / axes.channels**0.5 * np.abs(np.sin(2 * np.pi * 50.1 * times_s))


def humming(blocks, spectra, channels, power, seed=0):
    """Bytes [block, time, channel], with a line that has this power in one block's spectrum."""
    wave = np.sin(0.3141 * np.arange(blocks * spectra, dtype=np.float32))[:, None]
    values = noise(len(wave), channels, seed) + wave * 2 * (power / spectra / channels) ** 0.5
    return as_bytes(values).reshape(blocks, spectra, channels)


def clean_in_turn(blocks, axes=None, **settings):
    """The outputs of a new filter, for consecutive blocks of a beam."""
    axes = axes or scenes.band_axes(3, blocks[0].shape[1])
    stripe = Stripe(**vars(axes), **{"preset": "robust", "seed": 1, **settings})
    out = np.empty(np.shape(blocks), np.uint8)
    for block, own in zip(blocks, out, strict=True):
        stripe.clean(block, own)
    return out


def write_file(path, spectra):
    """A filterbank of bytes, in Band 3."""
    header = filterbank.new_header(scenes.band_axes(3, spectra.shape[1]), 10**18, "test")
    path.write_bytes(filterbank.pack_header(header) + spectra.tobytes())
    return path


def clean_file(source, block_samples, *options):
    """The spectra that `ringrfi clean` makes of it."""
    path = source.with_name("cleaned.fil")
    options += ("--preset", "robust", "--block-samples", block_samples, "--overwrite")
    succeeds("clean", source, "-o", path, *options)
    opened = filterbank.open_filterbank(path)
    return opened.read(0, opened.samples).copy()


def busy(axes, spectra, seed):
    """In sigmas: noise with something for every step to do. It needs 400 spectra or so."""
    channels, generator = axes.channels, np.random.default_rng([seed, 1])
    values, times_s = noise(spectra, channels, seed), np.arange(spectra) * axes.sample_time

    def part(start, stop):
        return slice(int(start * channels), max(int(stop * channels), int(start * channels) + 1))

    def draws(*shape):
        return generator.standard_normal(shape)

    # To be cut: blips of either sign, fringes, a channel that is mostly bad, one that wanders.
    for _ in range(30):
        first, channel = generator.integers(spectra), generator.integers(channels)
        values[first : first + generator.integers(1, 30), channel] += 6 * generator.normal()
    values[90:92] += 5 * draws(channels)
    values[200:206, part(0.3, 0.7)] *= 1.5
    values[:, channels // 7] += 9 * draws(spectra // SLAB + 1).repeat(SLAB)[:spectra]
    values[:, channels // 5] += 0.6 * np.resize([1, -1], spectra // SLAB + 1).repeat(SLAB)[:spectra]
    # To be subtracted: hum, a source with one spectrum, a patch, a flicker, a drift and a step.
    values += busy_hum(axes, spectra)
    flicker = draws(spectra // 4 + 1).repeat(4)[:spectra, None] * (times_s < times_s[130])[:, None]
    values += 20 / channels**0.5 * flicker * (0.7 + np.sin(np.linspace(1, 7, channels)))
    values[300:320, part(0.1, 0.2)] += 2
    values[:, part(0.5, 0.53)] += 15 / channels**0.5 * draws(spectra, 1)
    for start in (0.25, 0.75):  # one of these wanders under the bright burst
        values[:, part(start, start + 0.0625)] += 2 * np.sin(times_s / 0.011 + 9 * start)[:, None]
    values += 1 / channels**0.5 * np.linspace(-1, 1, spectra)[:, None]
    values[spectra // 2 :, part(0.9, 1)] -= 1
    # To be protected.
    low_mhz, high_mhz = sorted((axes.first_mhz, axes.last_mhz))
    upper = ((low_mhz + high_mhz) / 2, high_mhz)
    Burst(0.06, 40, 4e-3, 400, upper, scatter_s=4e-3).add_to(values, 0, axes)
    Burst(0.24, 30, 4e-3, 45).add_to(values, 0, axes)
    return values


@dataclass(frozen=True)
class Run:
    axes: Axes
    settings: StripeSettings
    after: dict[str, State]  # by step
    out: np.ndarray  # [channel, time]
    search: TrackSearch
    steps: RobustSteps


def run_steps(block, axes, earlier=(), **settings):
    """Clean a block of bytes, after some earlier ones, and note the state after each step."""
    settings, after, memory = ROBUST.changed(**settings), {}, {}
    steps = RobustSteps(axes, settings, len(block))
    reasons = np.full(steps.width, Reason.ZAPPED, np.uint8)
    reasons[: axes.channels] *= axes.overlapping(*settings.zap_mhz)
    data = np.pad(block, ((0, -len(block) % SLAB), (0, steps.width - axes.channels))).T
    data = data - (128.0 if block.dtype == np.uint8 else 0.0)

    def noting(name, step):
        def noted(*arguments):
            result = step(*arguments)
            after[name] = _state_of(steps, data, reasons)
            return result

        return noted

    out = aligned_zeros((len(block), steps.width), np.uint8)
    for each in earlier:
        steps.clean(each, reasons.copy(), 1, out, lambda: nullcontext(memory))
    for name in STEPS:
        setattr(steps, f"_{name}", noting(name, getattr(steps, f"_{name}")))
    steps.clean(block, reasons, 1, out, lambda: nullcontext(memory))
    return Run(axes, settings, after, out.T[: axes.channels], steps._search, steps)


def in_channels(fringes):
    """[channel, time]: what is to be taken from single channels."""
    there = np.arange(len(fringes.waves))[:, None] < fringes.depths.repeat(64)
    return (fringes.amounts * there).T @ fringes.waves


def _state_of(steps, data, reasons):
    """This is all that the tests know of how the steps lay out their arrays."""

    def bits(words):
        return np.unpackbits(words.copy().view(np.uint8), axis=-1, bitorder="little").view(bool)

    def by_channel(words):
        return bits(words.swapaxes(1, 2)).reshape(data.shape)

    samples, columns, rows = steps.samples, steps.columns, steps.rows
    floats = {"level": columns.level, "gain": columns.gain, "scatter": rows.scatter}
    floats |= {"noise": rows.noise, **steps.picture._asdict(), "rises": steps._rises}
    floats["periodic"] = np.zeros_like(steps.picture.sums)
    steps._periodic.put_back(floats["periodic"])
    floats["fringes"] = in_channels(steps._periodic.fringes)
    return State(
        data,
        bits(samples.missing),
        by_channel(samples.replaced),
        by_channel(samples.protected),
        reasons.copy(),
        **{name: values.astype(np.float64) for name, values in floats.items()},
    )


# Sub-bands of 32, 8 and 2 channels; whole tiles and not; either way up; signed bytes and not.
BUSY = {
    "3100 channels": (scenes.band_axes(3, 3100), 400, np.uint8, {"zap_mhz": ((420, 425),)}),
    "1024 channels, rising": (turned_over(scenes.band_axes(3, 1024)), 411, np.int8, {}),
    "270 channels": (scenes.band_axes(3, 270), 530, np.uint8, {"fill": "noise"}),
}


@cache
def busy_run(name, **changes):
    axes, spectra, dtype, settings = BUSY[name]
    bandpass = 4 + 2 * np.sin(np.linspace(0, 9, axes.channels))
    block = as_bytes(busy(axes, spectra, 1), 12 * bandpass, bandpass)
    hum = busy_hum(axes, spectra)
    earlier = [
        as_bytes(noise(*block.shape, seed) + hum, 12 * bandpass, bandpass) for seed in (2, 3)
    ]
    block[:, axes.channels // 3] = 77
    block[[20, 21, 250]], block[350:375] = 0, 0
    if dtype == np.int8:
        block, *earlier = ((each - 128.0).astype(dtype) for each in (block, *earlier))
    return run_steps(block, axes, earlier, **settings, **changes)
