"""STRIPE in the daemon: the workers' side. Only they import numba."""

from functools import lru_cache, partial
from typing import Any

import numpy as np

import ringrfi
from ringrfi.base.arrays import Array
from ringrfi.base.band import Axes
from ringrfi.daemon.filters.stage import Job
from ringrfi.daemon.workers.worker import block_view
from ringrfi.stripe.memory import Memories
from ringrfi.stripe.report import StripeReport
from ringrfi.stripe.settings import StripeSettings
from ringrfi.stripe.short_block import clean_short_block


def warm_up(settings: StripeSettings, channels: int, input_types: tuple[str, ...]) -> None:
    from ringrfi.kernels.rehearsal import compile_ahead

    use_kernels = partial(_use_kernels, settings.preset, channels, input_types)
    compile_ahead("-".join(("stripe", settings.preset, *input_types)), use_kernels)
    use_kernels()


def _use_kernels(preset: str, channels: int, input_types: tuple[str, ...]) -> None:
    # With every stage on, so that no later setting has to wait for the compiler.
    stripe = _any_stripe(preset, channels)
    block = np.random.default_rng(0).integers(0, 256, (64, channels), np.uint8)
    for input_type in input_types:
        typed = block.astype(input_type)
        if typed.dtype.kind == "f":
            typed[1, 0] = np.nan  # holes have kernels of their own
        stripe.clean(typed, block)
    stripe.replace_channels(block, np.arange(channels) == 0, beam=0, index=0)
    _clean_fringes(preset, max(channels, 64))  # in fewer channels, no hum is loud


def _clean_fringes(preset: str, channels: int) -> None:
    """Some kernels wait for a loud hum in part of the band, that differs between channels."""
    generator, times = np.random.default_rng(0), np.arange(256)[:, None]
    hum = (
        np.sin(times / 2) * generator.uniform(1, 9, channels) * (np.arange(channels) < channels / 4)
    )
    stripe = _any_stripe(preset, channels)
    for _ in range(4):  # noise can make it pass for a pulsar in the first
        block = generator.normal(128 + hum, 8).astype(np.uint8)
        stripe.clean(block, block)


def _any_stripe(preset: str, channels: int) -> "ringrfi.Stripe":
    return ringrfi.Stripe(channels, channel_mhz=-200 / channels, preset=preset)


def clean(
    settings: StripeSettings, job: Job, shared_mask: Array | None, beams: slice
) -> list[StripeReport]:
    stripe, block = _stripe_for(settings, job), job.block
    source = block_view(job.source, block.number)[:, : block.valid_samples]
    sink = block_view(job.sink, job.sink_number)[:, : block.valid_samples]
    reports = []
    for beam in range(beams.start, beams.stop):
        options: dict[str, Any] = {
            "beam": block.observation.first_beam + beam,
            "index": block.index,
        }
        options["shared_mask"] = shared_mask
        if job.follows_full_block:
            before = block_view(job.source, block.number - 1)[beam]
            reports.append(clean_short_block(stripe, before, source[beam], sink[beam], **options))
        else:
            reports.append(stripe.clean(source[beam], sink[beam], **options))
    return reports


def replace_channels(settings: StripeSettings, job: Job, masks: list[Array], beams: slice) -> None:
    """Fill more channels of beams that are already cleaned."""
    stripe, block = _stripe_for(settings, job), job.block
    sink = block_view(job.sink, job.sink_number)[:, : block.valid_samples]
    for beam, mask in enumerate(masks, beams.start):
        number = block.observation.first_beam + beam
        stripe.replace_channels(sink[beam], mask, beam=number, index=block.index)


def fill(settings: StripeSettings, job: Job, beams: slice) -> None:
    # A constant block comes out as pure fill. It is noise even where the setting is the mean.
    stripe = _stripe_for(settings.changed(fill="noise"), job)
    sink = block_view(job.sink, job.sink_number)
    blank = _blank(sink.shape[1:])
    for beam in range(beams.start, beams.stop):
        first_beam = job.block.observation.first_beam
        stripe.clean(blank, sink[beam], beam=first_beam + beam, index=job.block.index)
    # A block may be given up after it was cleaned, and the next must not draw on it.
    _stripe_for(settings, job).memories = Memories()


def _stripe_for(settings: StripeSettings, job: Job) -> "ringrfi.Stripe":
    seen = job.block.observation
    return _stripe(settings, seen.axes(job.sink.layout.channels), seen.id)


@lru_cache(maxsize=2)
def _stripe(settings: StripeSettings, axes: Axes, _observation: int) -> "ringrfi.Stripe":
    """Each observation has its own, which remembers nothing of the last."""
    return ringrfi.Stripe(**vars(axes), **dict(settings))


@lru_cache(maxsize=1)
def _blank(shape: tuple[int, ...]) -> np.ndarray:
    return np.zeros(shape, np.uint8)
