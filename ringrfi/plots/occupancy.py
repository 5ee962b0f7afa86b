"""The share of samples replaced, against frequency and time."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ringrfi.base.band import Axes
from ringrfi.errors import FormatError
from ringrfi.formats.masks.mask import MaskBlock
from ringrfi.plots.canvas import new_figure, shrink

_MOST_COLUMNS = 1024


def draw_occupancy(blocks: Iterable[MaskBlock], axes: Axes, title: str) -> Any:
    """Beams are averaged. Columns of time are merged as they come, so memory stays small."""
    replaced, samples = (
        np.zeros((_MOST_COLUMNS, axes.channels), np.float32),
        np.zeros(_MOST_COLUMNS),
    )
    origin = width = last = 0
    for block in blocks:
        length = len(block.report.spectrum_mask)
        origin, width = (origin, width) if width else (block.first_sample, length)
        last = max(last, block.first_sample + length)
        while (column := max(block.first_sample - origin, 0) // width) >= _MOST_COLUMNS:
            for sums in (replaced, samples):
                sums[: _MOST_COLUMNS // 2], sums[_MOST_COLUMNS // 2 :] = sums[::2] + sums[1::2], 0
            width *= 2
        replaced[column] += block.report.replaced_per_channel
        samples[column] += length
    if not width:
        raise FormatError("there are no blocks to draw")
    used = np.flatnonzero(samples)[-1] + 1
    share = 100 * replaced[:used] / np.where(samples, samples, np.nan)[:used, None]

    figure = new_figure(
        11, 6.5, f"{title}: {100 * replaced.sum() / samples.sum() / axes.channels:.1f}% replaced"
    )
    (top, corner), (image, side) = figure.subplots(
        2, 2, width_ratios=[5, 1], height_ratios=[1, 4], sharex="col", sharey="row"
    )
    corner.set_axis_off()
    times_s = (origin + width * np.arange(used + 1)) * axes.sample_time
    edges_mhz = (axes.first_mhz - axes.channel_mhz / 2, axes.last_mhz + axes.channel_mhz / 2)
    drawn = image.imshow(
        shrink(share, 512, 1).T,
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        extent=(times_s[0], times_s[-1], *edges_mhz),
        cmap="magma_r",
        vmin=0,
        vmax=100,
    )
    image.set(xlabel="time (s)", ylabel="frequency (MHz)", ylim=sorted(edges_mhz))
    image.set_xlim(times_s[0], last * axes.sample_time)
    top.stairs(share.mean(axis=1), times_s, color="k", baseline=None)
    top.set(ylabel="% replaced", ylim=(0, None))
    side.plot(100 * replaced.sum(axis=0) / samples.sum(), axes.frequencies_mhz, "k", linewidth=0.5)
    side.set_xlabel("% replaced")
    figure.colorbar(drawn, ax=side, label="% replaced")
    return figure
