"""The distribution of a run's speed-up factor."""

import contextlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from ringrfi.errors import FormatError
from ringrfi.plots.canvas import new_figure

Histograms = dict[str, list[list[float]]]  # by daemon: each bin's upper edge and count

_BIN_WIDTH = 0.0214  # of a bin's upper edge


def histograms_in_log(path: Path) -> Histograms:
    """From each daemon's last `stopped` line. A journal's prefix before the JSON does no harm."""
    found = {}
    with path.open(errors="replace") as file:
        for line in file:
            if "speedup_histogram" in line:
                with contextlib.suppress(ValueError, KeyError, TypeError):
                    event = json.loads(line[line.index("{") :])
                    found[event["daemon"]] = event["speedup_histogram"]
    return found


def draw_speedup(histograms: Histograms, title: str) -> Any:
    histograms = {daemon: bins for daemon, bins in histograms.items() if bins}
    if not histograms:
        raise FormatError(f"{title} has no speed-up figures: a log gets them when its daemon stops")
    figure = new_figure(8, 4.5, title)
    plot = figure.subplots()
    for daemon, bins in histograms.items():
        upper, counts = np.array(bins).T
        middles = upper * (1 - _BIN_WIDTH / 2)
        median = middles[np.searchsorted(np.cumsum(counts), counts.sum() / 2)]
        label = f"{daemon}: {counts.sum():,.0f} blocks, median {median:.1f}, worst {middles[0]:.1f}"
        plot.bar(upper, counts, -_BIN_WIDTH * upper, align="edge", label=label)
    plot.axvline(1, color="red", label="real time")
    plot.set(xscale="log", xlabel="speed-up factor", ylabel="blocks")
    plot.legend()
    return figure
