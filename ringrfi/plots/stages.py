"""The dynamic spectrum after each stage of STRIPE, with its time and frequency profiles."""

from typing import Any

import numpy as np

from ringrfi.arrays import Array
from ringrfi.band import Axes
from ringrfi.formats.spectra import SpectraFile
from ringrfi.offline.spectra import BlockCleaner
from ringrfi.plots.canvas import new_figure, shrink
from ringrfi.stripe.settings import StripeSettings


def draw_stages(
    source: SpectraFile, settings: StripeSettings, block_samples: int, blocks: range, title: str
) -> Any:
    first = blocks.start * block_samples
    count = min(blocks.stop * block_samples, source.samples) - first
    panels = {"input": _flattened(source.read(first, count))}
    for name, partial in settings.stage_by_stage().items():
        cleaner = BlockCleaner(source, partial, block_samples)
        cleaned = np.concatenate([cleaner.clean(index)[0].copy() for index in blocks])
        panels[f"after {name}"] = (cleaned - np.float32(partial.output_mean)) / partial.output_sigma

    figure = new_figure(3.7 * len(panels), 6, title)
    grid = figure.subplots(
        2, 2 * len(panels), width_ratios=[4, 1] * len(panels), height_ratios=[1, 4], sharey="row"
    )
    for column, (name, sigmas) in enumerate(panels.items()):
        top, image, side = grid[0, 2 * column], grid[1, 2 * column], grid[1, 2 * column + 1]
        grid[0, 2 * column + 1].set_axis_off()
        top.set_title(name)
        if column:
            side.sharex(grid[1, 1])
        _draw_panel(top, image, side, sigmas, source.axes, first + source.earlier_samples)
    grid[0, 0].set_ylabel("band sum (sigma)")
    grid[1, 0].set_ylabel("frequency (MHz)")
    return figure


def _flattened(spectra: Array) -> Array:
    """Less the bandpass, in units of each channel's noise, so that interference shows."""
    values = np.nan_to_num(spectra.astype(np.float64), posinf=0, neginf=0)
    values -= np.median(values, axis=0)
    # From differences in time, which slow interference does not inflate.
    steps = np.abs(np.diff(values, axis=0, prepend=values[:1]))
    noise = 0.886 * np.minimum(steps, np.percentile(steps, 98, axis=0)).mean(axis=0)
    return np.divide(values, noise, out=np.zeros_like(values), where=noise > 0)


def _draw_panel(top: Any, image: Any, side: Any, sigmas: Array, axes: Axes, first: int) -> None:
    times_s = (first + np.arange(len(sigmas) + 1)) * axes.sample_time
    picture = shrink(shrink(sigmas, 400, 0), 400, 1)
    reach = 4 * np.sqrt(picture.size / sigmas.size)
    edges_mhz = (axes.first_mhz - axes.channel_mhz / 2, axes.last_mhz + axes.channel_mhz / 2)
    image.imshow(
        picture.T,
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        extent=(times_s[0], times_s[-1], *edges_mhz),
        vmin=-reach,
        vmax=1.5 * reach,
    )
    image.set(xlabel="time (s)", ylim=sorted(edges_mhz))
    top.plot(times_s[:-1], sigmas.sum(axis=1) / np.sqrt(axes.channels), linewidth=0.5, color="k")
    top.set(xlim=(times_s[0], times_s[-1]), xticklabels=[])
    # Every channel's mean and rms are equalised, so draw the rms of sums of 16: 1 for noise.
    slow = shrink(sigmas, max(len(sigmas) // 16, 1), 0).std(axis=0) * 4
    side.plot(slow, axes.frequencies_mhz, linewidth=0.5, color="k")
    side.set(
        xlabel="slow rms", xscale="log", xlim=(0.5, 50), xticks=[1, 10], xticklabels=["1", "10"]
    )
