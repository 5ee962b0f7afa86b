"""Feeds a daemon's input ring: live at the telescope's pace, or from a file without loss."""

import itertools
import threading
import time
from collections.abc import Callable, Sequence

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.base.logs import get_logger
from ringrfi.config.schema import DaemonSection, Permissions
from ringrfi.errors import RingNotFoundError, SettingsError
from ringrfi.formats.base.spectra import SpectraFile, unix_ns_from_mjd
from ringrfi.rings.model import Observation, RingLayout
from ringrfi.rings.reader import POLL_S, RingReader
from ringrfi.rings.writer import RingWriter
from ringrfi.simulate.events import Events
from ringrfi.simulate.spotlight import TelWriter

_SPARE_BLOCKS = 2  # one for a short block to borrow from, and one being written


def open_input(section: DaemonSection, permissions: Permissions) -> RingWriter:
    name, layout = section.input_ring.name, section.input_layout
    return RingWriter(name, layout, mode=permissions.mode, owner_group=permissions.group)


def feed_live(
    writer: RingWriter | TelWriter,
    observation: Observation,
    fill: Callable[[int, Array], None],
    blocks: int | None,
    stop: threading.Event,
    events: Sequence[tuple[int, str]],
) -> int:
    """Commit a block each block's duration, waiting for nobody. Returns how many."""
    block_s = writer.layout.samples * observation.sample_time
    script = Events(writer, observation)
    started, warned = time.monotonic(), False
    for index in itertools.count():
        if index == blocks:
            break
        for event in (event for at, event in events if at == index):
            get_logger().info(f"playing {event}", block=index)
            started += script.play(event, index, stop)
        fill(index, writer.claim())
        early_s = started + (index + 1) * block_s - time.monotonic()
        if early_s < -max(block_s, 1) and not warned:
            get_logger().warning("the source cannot keep up with real time", block=index)
            warned = True
        if stop.wait(max(early_s, 0)):
            break
        writer.commit()
    return index


class Pacer:
    """Holds a source back so that the daemon loses nothing.

    Readers leave no trace, so the daemon's progress is read from the ring that it writes.
    """

    def __init__(self, writer: RingWriter, output_name: str) -> None:
        self._writer = writer
        self._output_name = output_name
        self._first = writer.committed

    def wait(self, stop: threading.Event, ahead_blocks: int | None = None) -> bool:
        """Return once at most `ahead_blocks` are untaken (by default, once there is room)."""
        if ahead_blocks is None:
            ahead_blocks = self._writer.layout.capacity - _SPARE_BLOCKS - 1
        tell_at = time.monotonic() + 5
        while self._writer.committed - self._taken() > ahead_blocks:
            if time.monotonic() > tell_at:
                get_logger().info(f"waiting for a daemon to write to {self._output_name}")
                tell_at = float("inf")
            self._writer.beat()
            if stop.wait(5 * POLL_S):
                return False
        return not stop.is_set()

    def _taken(self) -> int:
        try:
            with RingReader(self._output_name) as output:
                newest = output.newest()
        except RingNotFoundError:
            newest = None
        ours = newest and newest.source_ring_id == self._writer.ring_id
        return newest.source_next if newest and ours else self._first


def check_replay(source: SpectraFile, layout: RingLayout) -> None:
    dtype = source.read(0, 1).dtype
    if dtype.itemsize != 1:
        raise SettingsError(f"rings hold bytes; {source.path} has wider samples ({dtype})")
    if (source.axes.channels, dtype) != (layout.channels, layout.dtype):
        raise SettingsError(
            f"to replay {source.path}, set channels: {source.axes.channels} and sample_type: "
            f"{dtype} in the config, which has {layout.channels} and {layout.sample_type}"
        )


def replay(
    source: SpectraFile, writer: RingWriter, pacer: Pacer, blocks: int | None, stop: threading.Event
) -> int:
    """Write a file to every beam, as fast as the daemon takes it. Returns how many blocks."""
    axes, layout = source.axes, writer.layout
    writer.begin(
        Observation(
            start_ns=unix_ns_from_mjd(source.header.get("tstart", 0)),
            sample_time=axes.sample_time,
            first_mhz=axes.first_mhz,
            channel_mhz=axes.channel_mhz,
            source=source.header.get("source_name", "").encode(errors="replace").decode(),
        )
    )
    written = 0
    for start in range(0, source.samples, layout.samples)[:blocks]:
        if not pacer.wait(stop):
            break
        block = source.read(start, min(layout.samples, source.samples - start))
        writer.write(np.broadcast_to(block, (layout.beams, *block.shape)))
        written += 1
    return written
