"""The dynamic spectrum after each stage of STRIPE, with its time and frequency profiles."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.base.band import Axes
from ringrfi.formats.base.spectra import SpectraFile, check_band
from ringrfi.offline.spectra import BlockCleaner
from ringrfi.plots.canvas import new_figure, shrink
from ringrfi.plots.sigmas import dedispersed, in_sigmas, reduced
from ringrfi.stripe.settings import StripeSettings

_MOST_CELLS = 256  # each way: fewer than a panel has pixels, so that drawing drops none
_MOST_SUBBANDS = 32  # a dedispersed burst shows best in few
_SCALE_SIGMAS = (-4, 8)


def draw_stages(
    source: SpectraFile,
    settings: StripeSettings,
    block_samples: int,
    blocks: range,
    title: str,
    dm: float | None = None,
) -> Any:
    """With a DM, each panel is dedispersed, and times are those at the top of the band."""
    axes, total = source.axes, source.samples
    shown = range(blocks.start * block_samples, min(blocks.stop * block_samples, total))
    delays = np.zeros(axes.channels, np.int64)
    if dm:
        check_band(source.path, axes)
        delays = np.rint(np.minimum(axes.delays_s(dm) / axes.sample_time, total)).astype(np.int64)
        title += f", dedispersed at DM {dm:g}"

    def raw(index: int) -> Array:
        return source.read(index * block_samples, min(block_samples, total - index * block_samples))

    def after(partial: StripeSettings) -> Callable[[int], Array]:
        cleaner = BlockCleaner(source, partial, block_samples)
        return lambda index: cleaner.clean(index)[0].copy()

    stages = {f"after {name}": each for name, each in settings.stage_by_stage().items()}
    names = ["input", *stages]
    figure = new_figure(4 * len(names) + 1.5, 6, title)
    grid = figure.subplots(
        2, 2 * len(names), width_ratios=[5, 1] * len(names), height_ratios=[1, 4], sharey="row"
    )
    for column, name in enumerate(names):
        block_at = _in_sigmas(after(stages[name]) if column else raw, block_samples)
        sigmas = dedispersed(block_at, block_samples, total, shown, delays)
        top, image, side = grid[0, 2 * column], grid[1, 2 * column], grid[1, 2 * column + 1]
        grid[0, 2 * column + 1].set_axis_off()
        top.set_title(name)
        start_s = (shown.start + source.earlier_samples) * axes.sample_time
        drawn = _draw_image(image, sigmas, axes, start_s, _MOST_SUBBANDS if dm else _MOST_CELLS)
        _draw_profiles(top, side, sigmas, axes, start_s)
    grid[0, 0].set_ylabel("band sum\n(sigma)")
    grid[1, 0].set_ylabel("frequency (MHz)")
    figure.colorbar(drawn, ax=grid[1, -1], label="sigma", extend="both", fraction=0.3, aspect=30)
    return figure


def _in_sigmas(block_at: Callable[[int], Array], block_samples: int) -> Callable[[int], Array]:
    """Every panel is scaled in the one way, a block at a time, as STRIPE works."""

    def scaled(index: int) -> Array:
        block = block_at(index)
        if len(block) == block_samples:
            return in_sigmas(block)
        return in_sigmas(np.concatenate([block_at(index - 1)[len(block) :], block]))[-len(block) :]

    return scaled


def _draw_image(image: Any, sigmas: Array, axes: Axes, start_s: float, most_rows: int) -> Any:
    picture, channels = reduced(sigmas, most_rows, 1)
    picture, samples = reduced(picture, _MOST_CELLS, 0)

    def times_s(count: int) -> tuple[float, float]:
        return start_s, start_s + count * axes.sample_time

    def edges_mhz(count: int) -> tuple[float, float]:
        edge_mhz = axes.first_mhz - axes.channel_mhz / 2
        return edge_mhz, edge_mhz + count * axes.channel_mhz

    drawn = image.imshow(
        picture.T,
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        extent=(*times_s(len(picture) * samples), *edges_mhz(picture.shape[1] * channels)),
        clim=_SCALE_SIGMAS,
    )
    image.set(xlabel="time (s)", xlim=times_s(len(sigmas)), ylim=sorted(edges_mhz(axes.channels)))
    image.spines[:].set_visible(False)  # a frame would hide the outermost cells
    return drawn


def _draw_profiles(top: Any, side: Any, sigmas: Array, axes: Axes, start_s: float) -> None:
    band_sum, samples = reduced(sigmas.sum(axis=1) / np.sqrt(axes.channels), 2 * _MOST_CELLS, 0)
    times_s = start_s + (np.arange(len(band_sum)) + 0.5) * samples * axes.sample_time
    top.plot(times_s, band_sum, linewidth=0.5, color="k")
    top.set(xlim=(start_s, start_s + len(sigmas) * axes.sample_time), xticklabels=[])
    # Every channel's mean and rms are equalised, so draw the rms of sums of 16: 1 for noise.
    slow = shrink(sigmas, max(len(sigmas) // 16, 1), 0).std(axis=0) * 4
    side.plot(slow, axes.frequencies_mhz, linewidth=0.5, color="k")
    side.set(
        xlabel="slow rms", xscale="log", xlim=(0.5, 50), xticks=[1, 10], xticklabels=["1", "10"]
    )
