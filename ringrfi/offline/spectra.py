"""A file of spectra through STRIPE, a block at a time."""

import contextlib
from collections.abc import Generator, Iterator
from pathlib import Path

import numpy as np

from ringrfi.base.arrays import Array, aligned_zeros
from ringrfi.base.band import Axes
from ringrfi.base.seeds import seed_or_random
from ringrfi.config.block_length import default_block_samples as default_block_samples
from ringrfi.errors import SettingsError
from ringrfi.formats.base.files import opened_output, reserve, write_at
from ringrfi.formats.base.spectra import SpectraFile
from ringrfi.formats.masks.mask import MaskBlock
from ringrfi.offline.shape import Shape
from ringrfi.offline.summing import Summer
from ringrfi.offline.threads import in_order, per_thread
from ringrfi.stripe.filter import Stripe
from ringrfi.stripe.memory import SharedMemories
from ringrfi.stripe.report import StripeReport
from ringrfi.stripe.settings import StripeSettings
from ringrfi.stripe.short_block import clean_short_block


def stripe_for(axes: Axes, settings: StripeSettings) -> Stripe:
    return Stripe(**vars(axes), **dict(settings))


class BlockCleaner:
    """Cleans any block of one file, on any thread, as the daemon would."""

    def __init__(self, source: SpectraFile, settings: StripeSettings, block_samples: int) -> None:
        self.source = source
        self.block_samples = source.reach(block_samples)
        self.settings = settings = settings.changed(seed=seed_or_random(settings.seed))
        shape = (self.block_samples, source.axes.channels)
        self.memories = SharedMemories()
        self._stripe = per_thread(lambda: self._new_stripe(settings))
        self._patching = self._stripe
        if not settings.at_work.patch:  # a gap has to be filled all the same
            self._patching = per_thread(
                lambda: self._new_stripe(settings.at_work.changed(patch=True))
            )
        self._out = per_thread(lambda: aligned_zeros(shape, np.uint8))

    def _new_stripe(self, settings: StripeSettings) -> Stripe:
        stripe = stripe_for(self.source.axes, settings)
        stripe.memories = self.memories
        return stripe

    @property
    def blocks(self) -> int:
        return -(-self.source.samples // self.block_samples)

    def indices(self) -> Iterator[int]:
        """Each block's, as soon as all of it can be read."""
        index, length = 0, self.block_samples
        while self.source.reach((index + 1) * length) > index * length:
            yield index
            index += 1

    def clean(self, index: int) -> tuple[Array, StripeReport]:
        """The cleaned block, which lasts until this thread's next call, and its report.

        Blocks that are to be cleaned side by side must first join `memories`, in order.
        """
        try:
            return self._clean(index)
        finally:
            self.memories.leave(index)

    def _clean(self, index: int) -> tuple[Array, StripeReport]:
        source, length = self.source, self.block_samples
        stop = min((index + 1) * length, source.samples)
        block = source.read(index * length, stop - index * length)
        out, beam = self._out()[: len(block)], source.beam or 0
        stripe = self._patching() if source.missing(stop - length, stop) else self._stripe()
        if len(block) == length:
            return out, stripe.clean(block, out, beam=beam, index=index)
        before = source.read((index - 1) * length, length)
        return out, clean_short_block(stripe, before, block, out, beam=beam, index=index)


def clean_to_filterbank(
    cleaner: BlockCleaner, shape: Shape, path: Path, threads: int
) -> Generator[MaskBlock, None, None]:
    """Write the cleaned file, yielding each block's mask. It gets its name after the last."""
    source, length, channels = cleaner.source, cleaner.block_samples, cleaner.source.axes.channels
    # Until a pipe ends, only its own header can say how long it is.
    expected = source.samples if source.complete else source.header.get("nsamples", 0)
    header = shape.header_bytes(source.header, expected)
    levels = (cleaner.settings.output_mean, cleaner.settings.output_sigma)
    summer = Summer(channels, shape.sum_samples, shape.sum_channels, *levels)
    with opened_output(path) as output:
        # With a descriptor, each thread writes its own blocks. Otherwise they go out in order.
        descriptor = None if shape.sums else output.descriptor

        def work(index: int) -> tuple[Array | None, StripeReport]:
            cleaned, report = cleaner.clean(index)
            if descriptor is None:
                return shape.ordered(cleaned).copy(), report
            write_at(descriptor, len(header) + index * length * channels, shape.ordered(cleaned))
            return None, report

        if output.descriptor is not None and source.complete:
            size_bytes = source.samples // shape.sum_samples * shape.axes.channels
            reserve(output.descriptor, len(header) + size_bytes)
        output.write(header)
        lean = descriptor is None or not source.complete
        indices = map(cleaner.memories.join, cleaner.indices())
        with contextlib.closing(in_order(work, indices, threads, lean=lean)) as results:
            for index, (cleaned, report) in enumerate(results):
                if cleaned is not None:
                    output.write(summer.add(cleaned) if shape.sums else cleaned)
                first, count = index * length, len(report.spectrum_mask)
                source.release(first)  # a short last block needs the one before it
                lost = source.missing(first, first + count) == count
                yield MaskBlock(source.beam or 0, first, report, lost)
        if source.samples < shape.sum_samples:
            raise SettingsError(
                f"--sum-samples is more than the {source.samples:,} spectra there are"
            )
        if output.descriptor is not None:
            write_at(output.descriptor, 0, shape.header_bytes(source.header, source.samples))
