"""Before-and-after pictures of a file's strongest events."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.page.charts import as_address, new_chart
from ringrfi.record.files import Line
from ringrfi.record.history import History
from ringrfi.record.occupancy import channel_edges, edges_mhz
from ringrfi.stripe.events import Law

if TYPE_CHECKING:
    from ringrfi.offline.spectra import BlockCleaner

_MOST_KEPT, _MOST_OF_A_REASON = 4, 1
_ROWS, _COLUMNS = 48, 96
_MOST_VALUES = 1 << 23
_NOISE_SPECTRA = 128


class Closeup(NamedTuple):
    event: Line
    picture: str


def closeups(history: History, cleaner: "BlockCleaner") -> list[Closeup]:
    """Their blocks are read and cleaned again, so the input must be a file."""
    return [
        Closeup(event, _draw(event, cleaner))
        for verdict in sorted(history.counts, reverse=True)
        for event in history.strongest(verdict)[: _MOST_KEPT if verdict[0] else _MOST_OF_A_REASON]
    ]


def cut_out(event: Line, cleaner: "BlockCleaner") -> tuple[Array, int, int]:
    """[before or after, time, channel] around it, with NaN beyond the file.

    Also the sample at which the top of the band starts, and how many to add for a column.
    """
    source, length, axes = cleaner.source, cleaner.block_samples, cleaner.source.axes
    dm, law = event["dm"] * event["kept"], Law(axes)
    ends_s = [(event["dm"] - dm) * law.delay_s(event[end]) for end in ("low_mhz", "high_mhz")]
    wanted = max(event["width_s"] / 3, 1.5 * (ends_s[0] - ends_s[1]) / _COLUMNS) / axes.sample_time
    step = int(max(min(wanted, _MOST_VALUES / axes.channels / _COLUMNS), 1))
    count = min(step * _COLUMNS, max(source.samples // step, 2) * step)
    start = round((event["time_s"] + sum(ends_s) / 2) / axes.sample_time) - count // 2
    start = start if dm else max(min(start, source.samples - count), 0)
    firsts = start + np.rint(axes.delays_s(dm) / axes.sample_time).astype(np.int64)
    both = np.full((2, count, axes.channels), np.nan, np.float32)
    stop = min(int(firsts.max()) + count, source.samples)
    for index in range(max(int(firsts.min()), 0) // length, -(-stop // length)):
        after = cleaner.clean(index)[0]
        before = source.read(index * length, len(after))
        channels = np.flatnonzero(np.abs(firsts - index * length) < length + count)
        times = firsts[channels] - index * length + np.arange(count)[:, None]
        row, column = np.nonzero((times >= 0) & (times < len(after)))
        for place, block in enumerate((before, after)):
            both[place, row, channels[column]] = block[times[row, column], channels[column]]
    return both, start, step


def _in_sigmas(values: Array, noise: float | None) -> Array:
    """Less each channel's level. The noise, if it is not given, is from its steps in time."""
    seen = np.ma.masked_invalid(values)
    apart = -(-len(values) // _NOISE_SPECTRA)
    if noise is None:
        steps = abs(seen[1::apart] - seen[:-1:apart])
        usual = np.ma.masked_where(steps > 4 * steps.mean(axis=0), steps)
        noise = np.ma.sqrt((usual**2).mean(axis=0) / 2)
    sigmas = (seen - seen.mean(axis=0)) / noise
    for _ in range(2):  # towards the median, which a bright pulse does not move
        sigmas -= sigmas.clip(-3, 3).mean(axis=0)
    return np.ma.filled(sigmas, 0)


def _draw(event: Line, cleaner: "BlockCleaner") -> str:
    axes, (both, start, step) = cleaner.source.axes, cut_out(event, cleaner)
    edges, mhz = channel_edges(axes.channels, _ROWS), edges_mhz(axes, _ROWS)
    inside = axes.overlapping((event["low_mhz"], event["high_mhz"]))
    times_s = (start + step * np.arange(both.shape[1] // step + 1)) * axes.sample_time
    figure = new_chart(11, 3.3)
    grid = figure.subplots(2, 2, sharex=True, sharey="row", height_ratios=[1, 2.6])
    for values, noise, title, (top, image) in zip(
        both, (None, cleaner.settings.output_sigma), ("Before", "After"), grid.T, strict=True
    ):
        sums = _in_sigmas(values, noise).reshape(-1, step, axes.channels).sum(axis=1) / step**0.5
        cells = np.add.reduceat(sums, edges[:-1], axis=1) / np.sqrt(np.diff(edges))
        profile = sums[:, inside].sum(axis=1) / max(inside.sum(), 1) ** 0.5
        top.stairs(profile, times_s, baseline=None, color="k", linewidth=0.8)
        top.set_title(title + f", dedispersed at DM {event['dm']:.1f}" * event["kept"], loc="left")
        image.pcolormesh(times_s, mhz, cells.T, vmin=-3, vmax=6, cmap="viridis")
        image.set_xlabel("time (s)" + " at the top of the band" * event["kept"])
        image.ticklabel_format(useOffset=False)
    grid[0, 0].set_ylabel("sigmas")
    grid[1, 0].set_ylabel("frequency (MHz)")
    return as_address(figure)
