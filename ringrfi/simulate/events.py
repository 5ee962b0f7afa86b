"""What can happen to a source in mid-run."""

import secrets
import threading
from dataclasses import replace

from ringrfi.rings.model import Observation
from ringrfi.rings.writer import RingWriter
from ringrfi.simulate.spotlight import TelWriter

STAMP_ERRORS_NS = {"late-stamp": 10**9, "early-stamp": -(10**9)}
_RESTART_BLOCKS = 2.5  # not whole, since a real writer comes back when it comes back


class Events:
    """Begins an observation, and plays events between its blocks."""

    def __init__(self, writer: RingWriter | TelWriter, observation: Observation) -> None:
        self._writer = writer
        self._observation, self._first_block = observation, 0
        self._first_source = observation.source
        writer.begin(observation)

    def play(self, event: str, block: int, stop: threading.Event) -> float:
        """Play an event before a block. Returns the seconds for which it holds the source up."""
        writer, seen = self._writer, self._observation
        if event == "source-change":
            self._observation = seen = replace(seen, source=f"{self._first_source}-{block}")
        if isinstance(writer, TelWriter) and event != "restart":
            if event == "source-change":
                writer.describe(seen)
            else:
                writer.spoil_stamp(STAMP_ERRORS_NS[event])
            return 0.0
        pause_samples = round(_RESTART_BLOCKS * writer.layout.samples) * (event == "restart")
        start_ns = seen.time_ns((block - self._first_block) * writer.layout.samples + pause_samples)
        self._observation = replace(seen, start_ns=start_ns, id=secrets.randbits(63))
        self._first_block = block
        pause_s = pause_samples * seen.sample_time
        stop.wait(pause_s)
        writer.begin(self._observation)
        return pause_s
