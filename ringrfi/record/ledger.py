"""Turns an observation's blocks into lines of events and of occupancy, for daemons and files."""

from collections.abc import Callable, Sequence

from ringrfi.base.band import Axes
from ringrfi.record.files import Line
from ringrfi.record.occupancy import Stretch
from ringrfi.record.tracks import Tracker
from ringrfi.stripe.report import StripeReport

Writer = Callable[[str, list[Line]], None]  # takes the kind of the lines


class Ledger:
    """`line_s` says how long a line of occupancy lasts, from the time at which it starts."""

    def __init__(
        self, axes: Axes, start_ns: int, write: Writer, line_s: Callable[[float], float]
    ) -> None:
        self._axes, self._write, self._line_s = axes, write, line_s
        self._tracker = Tracker(axes, start_ns)
        self.stretch: Stretch | None = None  # the line in hand

    def add(
        self,
        first_sample: int,
        time_ns: int,
        first_beam: int,
        reports: Sequence[StripeReport],
        *,
        lost: bool,
    ) -> Stretch:
        """Take one block of every beam. Returns the stretch that it has joined."""
        time_s = first_sample * self._axes.sample_time
        if stretch := self.stretch:
            if abs(stretch.time_s + stretch.duration_s - time_s) > self._axes.sample_time / 2:
                self.finish()
            elif stretch.duration_s >= self._line_s(stretch.time_s):
                self._end_line()
        self.stretch = self.stretch or Stretch(self._axes, time_s, time_ns)
        self.stretch.add(reports, lost=lost)
        self._list(self._tracker.add(time_s, time_ns, first_beam, reports))
        return self.stretch

    def finish(self) -> None:
        """Write what is in hand. More blocks may still follow."""
        self._list(self._tracker.finish())
        self._end_line()

    def _list(self, events: list[Line]) -> None:
        if events and self.stretch:
            self.stretch.listed += len(events)
            self.stretch.unlisted += events[-1]["unlisted"]
            self._write("events", events)

    def _end_line(self) -> None:
        if stretch := self.stretch:
            self.stretch = None
            self._write("occupancy", [stretch.line()])
