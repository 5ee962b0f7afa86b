"""SPOTLIGHT's rings, as the daemon's loop sees them. FRBRing carries on whenever it can."""

import contextlib
import time
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from ringrfi.config.schema import Permissions, Spotlight
from ringrfi.daemon.loop.ends import Joined, Restart, Sink, Source
from ringrfi.errors import RingError, RingNotFoundError
from ringrfi.rings.model import BlockInfo, RingLayout, SampleType
from ringrfi.rings.spotlight import timeline
from ringrfi.rings.spotlight.beam_header import BLOCK_SAMPLES, BeamHeader, HeaderWatch, Setup
from ringrfi.rings.spotlight.frb import FrbWriter, frb_layout, open_frb_reader
from ringrfi.rings.spotlight.sysv import open_sized
from ringrfi.rings.spotlight.tel import SLOTS, Stamped, TelRing, tel_layout
from ringrfi.rings.spotlight.tel_reader import Look, TelReader

_JOIN_EVERY_S = 0.01


class SpotlightLink:
    """Geometry and band come from SPOTLIGHT's header, and can change with each observation."""

    def __init__(self, keys: Spotlight, sample_type: SampleType, permissions: Permissions) -> None:
        self.awaited = ""
        self._keys = keys
        self._sample_type = sample_type
        self._access = (permissions.mode, permissions.group)
        self._ring: TelRing | None = None
        self._watch: HeaderWatch | None = None
        self._copied: BeamHeader | None = None
        self._tried_at = float("-inf")
        self._found: tuple[int | None, int] | None = None  # the run and count at the first look
        self._seen: tuple[int, Setup, int] | None = None  # the run, setup and count at the last
        self._first_of_setup = 0
        self._final_counts: dict[int, int] = {}  # by run, of a segment that has been removed

    def open_source(self) -> Source | None:
        try:
            look = self._look()
            look.ring.check_fits(tel_layout(look.header, self._sample_type))
            first = _first_trusted(look, look.held(0), since_jump=True)
        except RingNotFoundError as error:
            self.awaited = str(error)
            return None
        before = None
        with contextlib.suppress(RingError):  # an onlooker shares the daemon's clock, if it can
            ring = open_frb_reader(self._keys.frb_key)
            if (last := ring.newest()) and _setup_of(last, ring.layout) == look.header.setup:
                before = _continued(last, first, timeline.ON_TIME_BLOCKS, -last.index)
        return TelReader(look, self._sample_type, before or _begun(look.header, first))

    def open_sink(self, source: Source | None) -> Sink | None:
        if source:
            source.close()  # its clock may be that of a ring that has gone, so it must join again
        self._found = None
        with contextlib.suppress(RingNotFoundError):
            return FrbWriter(self._keys.frb_key, None, self._access)
        return self._sink_for(cast(TelReader, source)) if source else None

    def join(self, opened: Source | None, sink: Sink | None, *, was_waiting: bool) -> Joined | None:
        if time.monotonic() - self._tried_at < _JOIN_EVERY_S:
            return None
        self._tried_at = time.monotonic()
        try:
            look = self._look()
            self._found = self._found or (look.run_id, look.released)
            return self._join(look, cast(FrbWriter | None, sink))
        except RingNotFoundError as error:
            self._found = self._found or (None, 0)
            self.awaited = str(error)
            return None

    def _restart(self, source: TelReader, ring: FrbWriter | None) -> Sink:
        if ring is None or ring.layout != frb_layout(source.header.setup):
            if ring:
                ring.close()
            ring = self._sink_for(source)
        self._copy(source.header)
        ring.start_afresh(source.before)
        return ring

    def cleaned(self, source: Source, block: BlockInfo) -> list[str]:
        source = cast(TelReader, source)
        if (header := source.header_of(block.number)) and header is not self._copied:
            self._copy(header)
        notes, source.notes = source.notes, []
        return notes

    def _look(self) -> Look:
        if self._ring and self._ring.segment.removed:
            self._final_counts = {self._ring.run_id: self._ring.released}
            self._ring = None  # first, so that its memory is freed even if no other comes
        if self._watch is None or self._watch.segment.removed:
            self._watch = HeaderWatch(self._keys.header_key, self._keys.band_direction)
        self._ring = self._ring or TelRing(self._keys.tel_key)
        return Look.take(self._ring, self._watch)

    def _sink_for(self, source: TelReader) -> FrbWriter:
        return FrbWriter(self._keys.frb_key, frb_layout(source.header.setup), self._access)

    def _copy(self, header: BeamHeader) -> None:
        key, raw = self._keys.header_copy_key, np.frombuffer(header.raw, np.uint8)
        open_sized(key, "the header copy", len(raw), self._access).data[:] = raw
        self._copied = header

    def _join(self, look: Look, sink: FrbWriter | None) -> Joined:
        last = sink.last if sink else None
        old_setup = _setup_of(last, sink.layout) if sink and last else None
        same_run = last is not None and _is_of_run(last, look)
        self._follow_setup(look, old_setup if same_run else None)
        look.ring.check_fits(tel_layout(look.header, self._sample_type))
        unread = last.source_next if last and same_run else 0
        held = look.held(max(unread, self._first_of_setup))
        if not (same_run or self._is_live(look, held)):
            raise RingNotFoundError(f"a new block in {look.ring.name}")

        same_setup = old_setup == look.header.setup
        if last and same_run and same_setup and held:
            before = replace(last, number=unread - 1)
            if timeline.place(before, held[0]):
                reader = TelReader(look, self._sample_type, before, look.written)
                return Joined(reader, max(unread, self._first_of_setup))
        first = _first_trusted(look, held, since_jump=last is None)
        # Another run is on the same clock only if it is so to the sample.
        tolerance_blocks = timeline.ON_TIME_BLOCKS if same_run else 1 / BLOCK_SAMPLES
        if last and same_setup and (continued := _continued(last, first, tolerance_blocks, 1)):
            reader = TelReader(look, self._sample_type, continued, look.written * same_run)
            return Joined(reader, first.number)

        reader = TelReader(look, self._sample_type, _begun(look.header, first))
        why = "the band or the beams changed"
        if same_setup:
            why = "TELRing's " + (
                "time jumped" if same_run else "writer started again at another time"
            )
        restart = Restart(
            partial(self._restart, reader, sink),
            why if sink and sink.has_data else "",
            self._keys.restart_wait_s,
            *self._missed(look, first, sink),
        )
        return Joined(reader, first.number, restart)

    def _missed(self, look: Look, first: Stamped, sink: FrbWriter | None) -> tuple[int, bool]:
        """The blocks released before `first` that never went out, and whether that is a bound."""
        if sink is None or (last := sink.last) is None:
            run_id, released = self._found or (None, 0)
            return max(first.number - released * (run_id == look.run_id), 0), False
        if _is_of_run(last, look):
            return first.number - last.source_next, False
        if (count := self._final_counts.get(last.source_ring_id, -1)) >= last.source_next:
            return first.number + count - last.source_next, False
        leftovers = look.ring.leftover_times_ns()
        return timeline.missed_across_runs(last, first, leftovers, sink.unwatched_ns)

    def _follow_setup(self, look: Look, published: Setup | None) -> None:
        """Blocks written before a new band or geometry was seen may be of the old one."""
        run_id, setup, written = self._seen or (None, None, 0)
        if run_id != look.run_id or written > look.written:
            setup, written, self._first_of_setup = published, look.written, 0
        if setup not in (None, look.header.setup) and written:
            self._first_of_setup = look.written
        self._seen = look.run_id, look.header.setup, look.written

    def _is_live(self, look: Look, held: list[Stamped]) -> bool:
        """What a finished run left behind may be older than the header."""
        depth_ns = SLOTS * timeline.block_ns(look.header.axes.sample_time)
        recent = any(abs(time.time_ns() - each.time_ns) < depth_ns for each in held)
        return recent or (look.run_id, look.released) != self._found


def _first_trusted(look: Look, held: list[Stamped], *, since_jump: bool) -> Stamped:
    first = timeline.first_trusted(held, look.header.axes.sample_time, since_jump=since_jump)
    if first is None:
        raise RingNotFoundError(f"two good blocks in {look.ring.name}, stamped a block apart")
    return first


def _setup_of(block: BlockInfo, layout: RingLayout) -> Setup:
    seen = block.observation
    return Setup(seen.axes(layout.channels), layout.beams, seen.first_beam)


def _is_of_run(last: BlockInfo, look: Look) -> bool:
    # Release 0.1.0 stored the observation's id in place of the run's.
    named = last.source_ring_id in (look.run_id, last.observation.id)
    return named and last.source_next <= look.released


def _continued(
    last: BlockInfo, first: Stamped, tolerance_blocks: float, least: int
) -> BlockInfo | None:
    """The block before `first` in the observation of `last`, if it is at least so far ahead."""
    ahead = timeline.blocks_after(last, first.time_ns, tolerance_blocks)
    if ahead is None or ahead < least:
        return None
    return _before(replace(last, index=last.index + ahead), first)


def _begun(header: BeamHeader, first: Stamped) -> BlockInfo:
    """The block before `first`, in an observation that starts with it."""
    observation = header.observation(first.time_ns)
    start = BlockInfo(
        number=0, index=0, observation=observation, time_ns=0, valid_samples=BLOCK_SAMPLES
    )
    return _before(start, first)


def _before(like: BlockInfo, first: Stamped) -> BlockInfo:
    time_ns = first.time_ns - round(timeline.block_ns(like.observation.sample_time))
    return replace(like, number=first.number - 1, index=like.index - 1, time_ns=time_ns)
