"""How a page tells the time: a daemon's in UTC, and a file's in seconds from its start."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.record.files import utc_text


@dataclass(frozen=True)
class Clock:
    start_ns: int | None = None  # of a file

    @property
    def name(self) -> str:
        return "UTC" if self.start_ns is None else "time (s)"

    def text(self, time_ns: int, timespec: str = "seconds") -> str:
        if self.start_ns is None:
            return utc_text(time_ns, timespec).replace("T", " ").removesuffix("Z")
        return f"{(time_ns - self.start_ns) / 1e9:.{1 if timespec == 'seconds' else 4}f} s"

    def places(self, times_ns: Any) -> Array:
        """On a plot's axis."""
        times = np.asarray(times_ns, np.int64)
        return times.astype("M8[ns]") if self.start_ns is None else (times - self.start_ns) / 1e9

    def label(self, plot: Any) -> None:
        plot.set_xlabel(self.name)
        if self.start_ns is None:
            from matplotlib.dates import ConciseDateFormatter

            formatter: Any = ConciseDateFormatter
            plot.xaxis.set_major_formatter(formatter(plot.xaxis.get_major_locator()))


def span_text(seconds: float) -> str:
    for unit, size_s in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size_s:
            return f"{seconds / size_s:.1f} {unit}"
    return f"{seconds:.1f} s"
