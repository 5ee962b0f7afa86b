"""Saves what `clean` replaced, as it goes."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from ringrfi.formats import mask
from ringrfi.formats.files import whole_file
from ringrfi.formats.spectra import unix_ns_from_mjd
from ringrfi.offline.spectra import BlockCleaner
from ringrfi.stripe.report import StripeReport


@contextlib.contextmanager
def saving_masks(
    cleaner: BlockCleaner, mask_path: Path | None, presto_path: Path | None
) -> Iterator[Callable[[StripeReport], None]]:
    """Gives a function to call with each block's report, in order."""
    source, done = cleaner.source, 0
    flagged_samples = np.zeros(source.axes.channels, np.int64)
    with contextlib.ExitStack() as stack:
        masks, presto = (
            stack.enter_context(stack.enter_context(whole_file(path)).open("w")) if path else None
            for path in (mask_path, presto_path)
        )
        if masks:
            start_ns = unix_ns_from_mjd(source.header.get("tstart", 0))
            name = source.header.get("source_name", "")
            masks.write(mask.header_line(source.axes, start_ns, name, cleaner.settings))

        def add(report: StripeReport) -> None:
            nonlocal done
            if masks:
                masks.write(mask.block_line(mask.MaskBlock(source.beam or 0, done, report)))
            if presto:
                flagged_samples[report.channel_mask] += len(report.spectrum_mask)
            done += len(report.spectrum_mask)

        yield add
        if presto:
            presto.write(mask.presto_channels(2 * flagged_samples >= done, source.axes) + "\n")
