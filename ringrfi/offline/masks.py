"""Saves what `clean` replaced, as it goes."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from ringrfi.formats.base.files import opened_output
from ringrfi.formats.base.spectra import unix_ns_from_mjd
from ringrfi.formats.channel_list import presto_channels
from ringrfi.formats.masks import mask
from ringrfi.offline.shape import Shape
from ringrfi.offline.spectra import BlockCleaner


@contextlib.contextmanager
def saving_masks(
    cleaner: BlockCleaner, shape: Shape, mask_path: Path | None, presto_path: Path | None
) -> Iterator[Callable[[mask.MaskBlock], None]]:
    """Gives a function to call with each block, in order.

    The mask is on the input's axes. PRESTO's list is of the output's channels.
    """
    source, seen = cleaner.source, 0
    flagged_samples = np.zeros(source.axes.channels, np.int64)
    with contextlib.ExitStack() as stack:
        masks, presto = (
            stack.enter_context(opened_output(path)) if path else None
            for path in (mask_path, presto_path)
        )
        if masks:
            start_ns = unix_ns_from_mjd(source.header.get("tstart", 0))
            name = source.header.get("source_name", "")
            masks.write(mask.header_line(source.axes, start_ns, name, cleaner.settings).encode())

        def add(block: mask.MaskBlock) -> None:
            nonlocal seen
            if masks:
                masks.write(mask.block_line(block, mask.version_for(cleaner.settings)).encode())
            if presto and not block.lost:
                flagged_samples[block.report.channel_mask] += len(block.report.spectrum_mask)
                seen += len(block.report.spectrum_mask)

        yield add
        if presto:
            flagged = shape.ordered(flagged_samples).reshape(-1, shape.sum_channels).mean(axis=1)
            # PRESTO hangs on an empty line, and takes a lone comma for no channels.
            presto.write(f"{presto_channels(2 * flagged >= seen, shape.axes) or ','}\n".encode())
