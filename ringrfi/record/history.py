"""A record gathered up for a page: all of its occupancy, and the strongest of its events."""

import contextlib
import heapq
import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.base.band import Axes
from ringrfi.errors import FormatError
from ringrfi.formats.masks.mask import DAMAGE
from ringrfi.record.files import Line, RecordFile, utc_text
from ringrfi.record.occupancy import channel_edges

_MOST_OF_A_VERDICT = 500
_OUT_OF_ORDER_NS = 3600 * 10**9  # an event is written when it ends, and no sweep lasts an hour


class Row(NamedTuple):
    """A line of occupancy."""

    time_ns: int
    duration_s: float
    blocks: int
    lost: int
    listed: int  # lines of events that were written meanwhile
    worst_speedup: float  # NaN if none was measured
    median_speedup: float
    taken: Array  # [replaced or subtracted, sub-band]


@dataclass
class Run:
    """A time with one source and the same settings."""

    header: Line
    first_ns: int
    last_ns: int

    def changes_from(self, before: "Run") -> str:
        """In words. A seed is left out, as one that is not set is new at each reload."""
        old, new = (
            run.header["settings"] | {"version": run.header["release"]} for run in (before, self)
        )
        return ", ".join(
            f"{key} from {json.dumps(old.get(key))} to {json.dumps(value)}"
            for key, value in new.items()
            if key != "seed" and old.get(key) != value
        )


@dataclass
class History:
    rows: dict[Axes, list[Row]] = field(default_factory=dict)
    runs: list[Run] = field(default_factory=list)
    counts: Counter[tuple[bool, str]] = field(default_factory=Counter)  # of events, by verdict
    unlisted: int = 0
    troubles: list[str] = field(default_factory=list)  # with the record itself
    _strongest: dict[tuple[bool, str], list[tuple[float, int, Line]]] = field(default_factory=dict)

    def add(self, header: Line, axes: Axes, kind: str, lines: Iterable[Line]) -> None:
        subbands = len(channel_edges(axes.channels)) - 1
        for line in lines:
            if kind == "events":
                self._add_event(line, header)
                continue
            taken = np.array([line["replaced"], line["subtracted"]], np.float32)
            if taken.shape != (2, subbands):
                raise ValueError
            worst, median = map(float, line["speedups"] or (np.nan, np.nan))
            start = (line[key] for key in ("time_ns", "duration_s", "blocks", "lost", "listed"))
            self._add_row(header, axes, Row._make((*start, worst, median, taken)))
            self.unlisted += line["unlisted"]

    def strongest(self, *verdicts: tuple[bool, str]) -> list[Line]:
        found = [each for verdict in verdicts for each in self._strongest[verdict]]
        return [line for *_, line in sorted(found, key=lambda each: each[:2], reverse=True)]

    def events(self, *, kept: bool) -> list[Line]:
        return self.strongest(*(verdict for verdict in self.counts if verdict[0] == kept))

    def count(self, *, kept: bool) -> int:
        return sum(count for verdict, count in self.counts.items() if verdict[0] == kept)

    def means(self) -> tuple[float, float]:
        """The share replaced and the power subtracted, over all of it."""
        sums, blocks = np.zeros(2), 0
        for axes, rows in self.rows.items():
            widths = np.diff(channel_edges(axes.channels)) / axes.channels
            sums += sum(row.blocks * row.taken for row in rows) @ widths
            blocks += sum(row.blocks for row in rows)
        replaced, subtracted = sums / max(blocks, 1)
        return float(replaced), float(subtracted)

    def _add_event(self, line: Line, header: Line) -> None:
        verdict = (line["kept"], line["reason"])
        self.counts[verdict] += 1
        heap = self._strongest.setdefault(verdict, [])
        if len(heap) < _MOST_OF_A_VERDICT or line["snr"] > heap[0][0]:
            placed = line | {"time_ns": header["start_ns"] + round(line["time_s"] * 1e9)}
            push = heapq.heappush if len(heap) < _MOST_OF_A_VERDICT else heapq.heappushpop
            push(heap, (line["snr"], -self.counts[verdict], placed))

    def _add_row(self, header: Line, axes: Axes, row: Row) -> None:
        last_ns = row.time_ns + round(row.duration_s * 1e9)
        if not self.runs or self.runs[-1].header != header:
            self.runs.append(Run(header, row.time_ns, last_ns))
        self.runs[-1].last_ns = last_ns
        self.rows.setdefault(axes, []).append(row)


def read_history(files: Mapping[str, Sequence[Path]], since_ns: int | None) -> History:
    """A damaged file gives what it has before the damage, and is named among the troubles."""
    history = History()
    for kind in ("occupancy", "events"):
        for path in files[kind]:
            # A running daemon drops its oldest files, and makes each new one empty.
            with contextlib.suppress(FileNotFoundError):
                try:
                    if path.stat().st_size:
                        file = RecordFile(path, kind)
                        history.add(file.header, file.axes, kind, _since(file, since_ns))
                except FormatError as error:
                    history.troubles.append(str(error))
                except DAMAGE:
                    history.troubles.append(f"{path} is damaged")
    return history


def _since(file: RecordFile, since_ns: int | None) -> Iterable[Line]:
    """A file that ended well before then is not read."""
    if not since_ns:
        return file
    if (last := file.last()) and _ended(last) < utc_text(since_ns - _OUT_OF_ORDER_NS):
        return ()
    since = utc_text(since_ns)
    return (line for line in file if _ended(line) >= since)


def _ended(line: Line) -> str:
    """UTC, as text that sorts by time."""
    if "utc" in line:
        return line["utc"] or ""
    return utc_text(line["time_ns"] + round(line["duration_s"] * 1e9))
