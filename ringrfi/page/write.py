"""Puts a page together."""

import json
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from ringrfi import __version__
from ringrfi.base.band import Axes
from ringrfi.base.extras import require
from ringrfi.base.text import printable
from ringrfi.formats.base.files import opened_output
from ringrfi.page import charts
from ringrfi.page.attention import Notice, notices
from ringrfi.page.clock import Clock, span_text
from ringrfi.page.closeups import Closeup
from ringrfi.record.history import History, Row
from ringrfi.record.occupancy import loss, range_of, worst_runs

_MOST_BANDS = 4
_MOST_KEPT, _MOST_REMOVED, _MOST_RUNS = 100, 25, 50


def check_can_write() -> None:
    """Fail before the work, not after it."""
    for module in ("jinja2", "matplotlib.figure"):
        require(module, "plot", "a page")


def write_page(
    path: Path,
    title: str,
    history: History,
    clock: Clock,
    *,
    first_notices: Sequence[Notice] = (),
    closeups: Sequence[Closeup] = (),
    speedup: float | None = None,
) -> None:
    """`speedup` is a file's, as a whole. A daemon's are in its record."""
    jinja2 = require("jinja2", "plot", "a page")
    environment = jinja2.Environment(
        autoescape=True, finalize=_shown, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    template = environment.from_string((resources.files(__package__) / "page.html").read_text())
    rows = [row for rows in history.rows.values() for row in rows]
    medians = [row.median_speedup for row in rows if row.median_speedup > 0]
    bands = sorted(history.rows.items(), key=lambda each: -len(each[1]))
    runs = history.runs
    text = template.render(
        title=title,
        version=__version__,
        clock=clock,
        history=history,
        first_ns=min(run.first_ns for run in runs),
        last_ns=max(run.last_ns for run in runs),
        span=span_text(sum(row.duration_s for row in rows)),
        notices=sorted(
            [*first_notices, *notices(history, clock)], key=lambda n: n.level != "alarm"
        ),
        means=history.means(),
        lost=sum(row.lost for row in rows),
        speedup=float(np.median(medians)) if medians else speedup,
        speed_picture=charts.draw_speed(rows, clock) if medians else None,
        bands=[_band(axes, rows, clock) for axes, rows in bands[:_MOST_BANDS]],
        other_bands=len(bands[_MOST_BANDS:]),
        events_picture=charts.draw_events(history, clock) if history.counts else None,
        verdicts=sorted(history.counts.items(), key=lambda each: (not each[0][0], -each[1])),
        kept=history.events(kept=True)[:_MOST_KEPT],
        removed=history.events(kept=False)[:_MOST_REMOVED],
        closeups=closeups,
        runs=[
            (run, run.changes_from(before))
            for before, run in zip([runs[0], *runs], runs, strict=False)
        ][-_MOST_RUNS:],
        settings={key: _setting(value) for key, value in runs[-1].header["settings"].items()},
    )
    with opened_output(path) as output:
        output.write(text.encode())


def _setting(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:g}"
    return value if isinstance(value, str) else json.dumps(value)


def _shown(value: Any) -> Any:
    return printable(value) if type(value) is str else value


def _band(axes: Axes, rows: Sequence[Row], clock: Clock) -> dict[str, Any]:
    """Its ranges are the worst on average, and then any that were worse for a while."""
    blocks, taken = np.array([row.blocks for row in rows]), np.array([row.taken for row in rows])
    losses, mean = loss(taken[:, 0], taken[:, 1]), _mean(blocks, taken)
    runs = worst_runs(*mean)
    parts = np.array_split(np.arange(len(rows)), min(len(rows), 48))
    peaks = np.array([_mean(blocks[part], taken[part]) for part in parts]).max(axis=0)
    for run in worst_runs(*peaks):
        if all(run.stop <= other.start or run.start >= other.stop for other in runs):
            runs.append(run)
    ranges = []
    for run in runs:
        series = losses[:, run].mean(axis=1)
        busy = np.average(series > series.max() / 3, weights=blocks)
        worst = {"worst": series.max(), "worst_ns": rows[series.argmax()].time_ns, "busy": busy}
        ranges.append(range_of(axes, mean[0], mean[1], run) | worst)
    picture = charts.draw_occupancy(axes, rows, clock)
    return {"mhz": sorted((axes.first_mhz, axes.last_mhz)), "ranges": ranges, "picture": picture}


def _mean(blocks: Any, taken: Any) -> Any:
    return np.tensordot(blocks / max(blocks.sum(), 1), taken, 1)
