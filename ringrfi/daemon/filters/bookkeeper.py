"""Keeps STRIPE's accounts on a thread of its own, so that no block waits for them or for a disk."""

import contextlib
import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

from ringrfi.base.band import Axes
from ringrfi.config.schema import Record
from ringrfi.daemon.filters.recorder import Recorder
from ringrfi.formats.masks import mask
from ringrfi.record import files, occupancy
from ringrfi.record.ledger import Ledger
from ringrfi.rings.model import BlockInfo, Observation
from ringrfi.stripe.report import StripeReport
from ringrfi.stripe.settings import StripeSettings

LINE_S = 10.0
# Of the record's room. That for occupancy holds a week of the longest lines, by default.
SHARES = {"mask": 0.6, "events": 0.25, "occupancy": 0.15}
_RECENT_LINES = 5  # with the one in hand, about a minute
_GAUGED_SUBBANDS = 32
_QUEUED_TASKS = 256
_IDLE_S, _IDLE_BLOCKS = 3.0, 3  # after both, what is in hand is written
_FIGURES_EVERY_S = 1.0
_HEAD_START_S = 0.005  # for the loop to hand out its next block, before this takes the GIL
_CLOSING_S = 5.0


class Bookkeeper:
    def __init__(self, record: Record | None, name: str) -> None:
        self._recorders = {
            kind: Recorder(record.directory, name, kind, share * record.max_megabytes * 1e6)
            for kind, share in SHARES.items()
            if record
        }
        self._counts = {"kept": 0, "removed": 0, "unlisted": 0}
        self.figures: dict[str, Any] = {"events": dict(self._counts)}  # replaced whole, for status
        self._ledger: Ledger | None = None
        self._case: tuple[Observation, Axes, StripeSettings] | None = None
        self._headers: dict[str, str] = {}
        self._recent: deque[files.Line] = deque(maxlen=_RECENT_LINES)
        self._lost, self._dropped = 0, 0
        self._idle_s, self._figures_at = _IDLE_S, float("-inf")
        self._tasks: queue.Queue[Callable[[], None] | None] = queue.Queue(_QUEUED_TASKS)
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    @property
    def troubles(self) -> list[str]:
        found = [recorder.trouble for recorder in self._recorders.values() if recorder.trouble]
        return found + ["the record has missed blocks: its thread fell behind"] * bool(
            self._dropped
        )

    def add(
        self, info: BlockInfo, samples: int, settings: StripeSettings, reports: list[StripeReport]
    ) -> None:
        """A block that has gone out. `samples` are those of a full one."""
        self._queue(partial(self._account, info, info.index * samples, settings, reports))

    def timed(self, speedup: float | None, lost_blocks: int) -> None:
        self._queue(partial(self._time, speedup, lost_blocks))

    def close(self) -> None:
        deadline = time.monotonic() + _CLOSING_S
        with contextlib.suppress(queue.Full):
            self._tasks.put(None, timeout=_CLOSING_S)
        self._thread.join(max(deadline - time.monotonic(), 0))
        for recorder in self._recorders.values():
            recorder.close(max(deadline - time.monotonic(), 0.1))

    def _queue(self, task: Callable[[], None]) -> None:
        try:
            self._tasks.put_nowait(task)
            self._dropped = max(self._dropped - 1, 0)
        except queue.Full:
            self._dropped = _QUEUED_TASKS  # so that the warning lasts for a while

    def _serve(self) -> None:
        while True:
            try:
                was_idle = self._tasks.empty()
                if not (task := self._tasks.get(timeout=self._idle_s)):
                    break
                time.sleep(_HEAD_START_S * was_idle)
                task()
            except queue.Empty:
                self._finish()
        self._finish()

    def _account(
        self, info: BlockInfo, first: int, settings: StripeSettings, reports: Sequence[StripeReport]
    ) -> None:
        seen = info.observation
        axes = seen.axes(len(reports[0].channel_reasons))
        if self._ledger is None or self._case != (seen, axes, settings):
            self._ledger = self._begin(seen, axes, settings)
        self._idle_s = max(_IDLE_S, _IDLE_BLOCKS * info.valid_samples * axes.sample_time)
        self._ledger.add(first, info.time_ns, seen.first_beam, reports, lost=info.lost)
        self._time(None, 0)
        if masks := self._recorders.get("mask"):
            beams = enumerate(reports, seen.first_beam)
            blocks = [mask.MaskBlock(beam, first, report, info.lost) for beam, report in beams]
            version = mask.version_for(settings)
            masks.add(self._headers["mask"], "".join(mask.block_line(b, version) for b in blocks))
        if time.monotonic() - self._figures_at >= _FIGURES_EVERY_S:
            self._update_figures()

    def _begin(self, seen: Observation, axes: Axes, settings: StripeSettings) -> Ledger:
        self._finish()
        if self._case and self._case[1] != axes:
            self._recent.clear()
        self._case, self._figures_at = (seen, axes, settings), float("-inf")
        about = (axes, seen.start_ns, seen.source, settings)
        self._headers = {kind: files.header_line(kind, files.header_for(*about)) for kind in SHARES}
        self._headers["mask"] = mask.header_line(*about)
        return Ledger(axes, seen.start_ns, self._write, lambda _: LINE_S)

    def _time(self, speedup: float | None, lost_blocks: int) -> None:
        """A loss that comes between two lines goes in the next."""
        self._lost += lost_blocks
        if self._ledger and (stretch := self._ledger.stretch):
            stretch.speedups += filter(None, [speedup])
            stretch.lost, self._lost = stretch.lost + self._lost, 0

    def _write(self, kind: str, lines: list[files.Line]) -> None:
        if kind == "occupancy":
            self._recent += lines
        else:
            for line in lines:
                self._counts["kept" if line["kept"] else "removed"] += 1
                self._counts["unlisted"] += line["unlisted"]
            self.figures = self.figures | {"events": dict(self._counts)}
        if recorder := self._recorders.get(kind):
            recorder.add(self._headers[kind], files.as_lines(lines))

    def _finish(self) -> None:
        if self._ledger and self._ledger.stretch:
            self._update_figures()
            self._ledger.finish()

    def _update_figures(self) -> None:
        assert self._case
        assert self._ledger
        assert self._ledger.stretch
        axes, taken = self._case[1], occupancy.mean_of([*self._recent, self._ledger.stretch.line()])
        edges = occupancy.channel_edges(len(taken[0]), _GAUGED_SUBBANDS).tolist()
        gauged = [slice(*ends) for ends in pairwise(edges)]
        self._figures_at = time.monotonic()
        self.figures = self.figures | {
            "worst_ranges": [
                occupancy.range_of(axes, *taken, run) for run in occupancy.worst_runs(*taken)
            ],
            "subbands": [occupancy.range_of(axes, *taken, run) for run in gauged],
        }
