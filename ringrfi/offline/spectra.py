"""A file of spectra through STRIPE, a block at a time."""

import contextlib
from collections.abc import Generator
from pathlib import Path

import numpy as np

from ringrfi.arrays import Array, aligned_zeros
from ringrfi.band import Axes
from ringrfi.formats import sigproc
from ringrfi.formats.files import reserve, whole_file, write_at
from ringrfi.formats.spectra import SpectraFile
from ringrfi.offline.threads import in_order, per_thread
from ringrfi.seeds import seed_or_random
from ringrfi.stripe.filter import Stripe
from ringrfi.stripe.report import StripeReport
from ringrfi.stripe.settings import StripeSettings
from ringrfi.stripe.short_block import clean_short_block

DEFAULT_BLOCK_S = 1.048576
_LEAST_SAMPLES = 256  # fewer give too noisy a kurtosis
_MOST_SAMPLES = 16384
_MOST_VALUES = 1 << 26


def default_block_samples(axes: Axes) -> int:
    """About a second, within bounds that keep the statistics sound and the memory small."""
    most = min(_MOST_SAMPLES, _MOST_VALUES // axes.channels)
    return max(_LEAST_SAMPLES, min(round(DEFAULT_BLOCK_S / axes.sample_time), most))


def stripe_for(axes: Axes, settings: StripeSettings) -> Stripe:
    return Stripe(**vars(axes), **dict(settings))


class BlockCleaner:
    """Cleans any block of one file, on any thread, as the daemon would."""

    def __init__(self, source: SpectraFile, settings: StripeSettings, block_samples: int) -> None:
        self.source = source
        self.block_samples = min(block_samples, source.samples)
        self.blocks = -(-source.samples // self.block_samples)
        self.settings = settings = settings.changed(seed=seed_or_random(settings.seed))
        shape = (self.block_samples, source.axes.channels)
        self._stripe = per_thread(lambda: stripe_for(source.axes, settings))
        self._out = per_thread(lambda: aligned_zeros(shape, np.uint8))

    def clean(self, index: int) -> tuple[Array, StripeReport]:
        """The cleaned block, which lasts until this thread's next call, and its report."""
        source, length = self.source, self.block_samples
        block = source.read(index * length, min(length, source.samples - index * length))
        out, beam = self._out()[: len(block)], source.beam or 0
        if len(block) == length:
            return out, self._stripe().clean(block, out, beam=beam, index=index)
        before = source.read((index - 1) * length, length)
        return out, clean_short_block(self._stripe(), before, block, out, beam=beam, index=index)


def clean_to_filterbank(
    cleaner: BlockCleaner, output: Path, threads: int
) -> Generator[StripeReport, None, None]:
    """Write the cleaned file, yielding each block's report. It gets its name after the last."""
    source = cleaner.source
    header = sigproc.pack_header(sigproc.as_8_bit(source.header, source.samples))
    block_bytes = cleaner.block_samples * source.axes.channels
    with whole_file(output) as partial, partial.open("r+b", buffering=0) as file:

        def work(index: int) -> StripeReport:
            cleaned, report = cleaner.clean(index)
            write_at(file.fileno(), len(header) + index * block_bytes, cleaned)
            return report

        reserve(file.fileno(), len(header) + source.samples * source.axes.channels)
        write_at(file.fileno(), 0, header)
        with contextlib.closing(in_order(work, range(cleaner.blocks), threads)) as reports:
            yield from reports
