"""A page's pictures of a whole record: occupancy, events, and speed-up and losses."""

import base64
import io
from collections.abc import Sequence
from typing import Any

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.base.band import Axes
from ringrfi.base.extras import require
from ringrfi.page.clock import Clock
from ringrfi.record.history import History, Row
from ringrfi.record.occupancy import edges_mhz

KEPT, REMOVED = "#0b7a4b", "#b3541e"
_COLUMNS = 720
_LEAST_PERCENT = 0.1


def new_chart(width_inches: float, height_inches: float) -> Any:
    figures = require("matplotlib.figure", "plot", "a page")
    return figures.Figure((width_inches, height_inches), layout="constrained")


def as_address(figure: Any) -> str:
    """The picture as a `data:` address."""
    figure.savefig(picture := io.BytesIO(), format="png", dpi=100)
    return f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"


def _columns(rows: Sequence[Row]) -> tuple[Array, Array, Array]:
    """Edges in time; and a row and a column for each time that the one overlaps the other."""
    starts = np.array([row.time_ns for row in rows])
    first_ns, starts = starts.min(), starts - starts.min()
    stops = starts + np.array([row.duration_s * 1e9 for row in rows])
    width_ns = max(stops.max(), 1) / _COLUMNS
    first = np.minimum(np.rint(starts / width_ns), _COLUMNS - 1).astype(np.int64)
    counts = np.maximum(np.rint(stops / width_ns).astype(np.int64) - first, 1)
    which = np.repeat(np.arange(len(rows)), counts)
    column = first[which] + np.arange(len(which)) - np.repeat(np.cumsum(counts) - counts, counts)
    return first_ns + (width_ns * np.arange(_COLUMNS + 1)).astype(np.int64), which, column


def draw_occupancy(axes: Axes, rows: Sequence[Row], clock: Clock) -> str:
    from matplotlib import colormaps
    from matplotlib.colors import LogNorm

    edges_ns, which, column = _columns(rows)
    blocks, taken = np.array([row.blocks for row in rows]), np.array([row.taken for row in rows])
    sums, seen = np.zeros((_COLUMNS, *taken.shape[1:])), np.zeros(_COLUMNS)
    np.add.at(sums, column, taken[which] * blocks[which, None, None])
    np.add.at(seen, column, blocks[which])
    percents = 100 * sums / np.where(seen, seen, np.nan)[:, None, None]
    means = 100 * np.tensordot(blocks / max(blocks.sum(), 1), taken, 1)

    figure, mhz = new_chart(11, 6.4), edges_mhz(axes)
    grid = figure.subplots(2, 2, width_ratios=[6, 1], sharex="col", sharey=True)
    titles = ("Replaced: % of the samples", "Subtracted: % of the noise's power")
    for kind, (image, side) in enumerate(grid):
        drawn = image.pcolorfast(
            image.convert_xunits(_with_units(image, clock.places(edges_ns))),
            np.sort(mhz),
            percents[:, kind, :: 1 if mhz[-1] > mhz[0] else -1].T.clip(_LEAST_PERCENT),
            cmap=colormaps["magma_r"].with_extremes(bad="#c9d1d9"),
            norm=LogNorm(_LEAST_PERCENT, 100),
        )
        image.set_title(titles[kind], loc="left")
        image.set_ylabel("frequency (MHz)")
        side.stairs(means[kind].clip(_LEAST_PERCENT), mhz, orientation="horizontal", baseline=None)
        side.set(xscale="log", xlim=(0.8 * _LEAST_PERCENT, max(120, 1.2 * means.max())))
        figure.colorbar(drawn, ax=side, format="%g%%")
    grid[1, 1].xaxis.set_major_formatter("{x:g}")
    grid[1, 1].set(xlabel="mean (%)", ylim=(mhz.min(), mhz.max()))
    clock.label(grid[1, 0])
    return as_address(figure)


def _with_units(plot: Any, places: Array) -> Array:
    plot.xaxis.update_units(places)
    return places


def draw_events(history: History, clock: Clock) -> str:
    figure = new_chart(11, 3)
    plot = figure.subplots()
    for kept, colour, label in ((False, REMOVED, "not kept"), (True, KEPT, "kept")):
        if events := history.events(kept=kept):
            times = clock.places([event["time_ns"] for event in events])
            dms, snrs = (np.array([event[key] for event in events]) for key in ("dm", "snr"))
            sizes = 12 * np.log2(snrs.clip(8, 1e4) / 5)
            plot.scatter(
                times, dms, sizes, colour, marker="o" if kept else "x", alpha=0.7, label=label
            )
    plot.set_yscale("symlog", linthresh=10)
    plot.set(ylabel="DM", ylim=(-2, 3 * max(plot.dataLim.ymax, 30)))
    plot.yaxis.set_major_formatter("{x:g}")
    ends = clock.places([history.runs[0].first_ns, history.runs[-1].last_ns])
    plot.plot(ends, [0, 0], alpha=0)  # so that the axis covers the whole record
    plot.margins(x=0.01)
    figure.legend(loc="outside upper right", ncols=2, frameon=False)
    clock.label(plot)
    return as_address(figure)


def draw_speed(rows: Sequence[Row], clock: Clock) -> str:
    edges_ns, which, column = _columns(rows)
    figure, edges = new_chart(11, 3.2), clock.places(edges_ns)
    speed, losses = figure.subplots(2, 1, sharex=True, height_ratios=[2, 1])
    for name, colour in (("worst", "#8fb4d9"), ("median", "#14416b")):
        least = np.full(_COLUMNS, np.nan)
        np.fmin.at(
            least, column, np.array([getattr(row, f"{name}_speedup") for row in rows])[which]
        )
        speed.stairs(least, edges, baseline=None, color=colour, label=name)
    speed.axhline(1, color="red", linewidth=1, label="real time")
    speed.set(yscale="log", ylabel="speed-up", xlim=edges[[0, -1]])
    speed.set_ylim(min(0.7, 0.7 * speed.dataLim.ymin), 2 * speed.dataLim.ymax)
    speed.yaxis.set_major_formatter("{x:g}")
    speed.yaxis.set_minor_formatter("")
    firsts = column[np.searchsorted(which, np.arange(len(rows)))]
    lost = np.bincount(firsts, [row.lost for row in rows], _COLUMNS)
    losses.vlines(edges[:-1][lost > 0], 0, lost[lost > 0], color="red")
    losses.set(ylabel="blocks lost", ylim=(0, max(1.1 * lost.max(), 1)))
    losses.locator_params(axis="y", integer=True, nbins=3)
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    clock.label(losses)
    return as_address(figure)
