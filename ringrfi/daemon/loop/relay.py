"""Moves blocks from a daemon's input ring to its output ring, one step at a time."""

import time
from collections.abc import Callable
from dataclasses import replace

from ringrfi.daemon.filters.stage import Job, Stage
from ringrfi.daemon.loop.ends import Link, Restart, Sink, Source
from ringrfi.daemon.loop.plan import Clean, Fill, Pass, next_step
from ringrfi.daemon.reporting.monitor import Monitor
from ringrfi.daemon.workers import worker
from ringrfi.daemon.workers.pool import PREPARE_TIMEOUT_S, Pool
from ringrfi.errors import OverwrittenError, RingError, WrongRingError
from ringrfi.rings.model import BlockInfo

_TORN_BEFORE_JUMP = 2


class Relay:
    def __init__(self, link: Link, stage: Stage, monitor: Monitor) -> None:
        self._link = link
        self._stage = stage
        self._monitor = monitor
        self._source: Source | None = None
        self._sink: Sink | None = None
        self._cursor = 0
        self._torn_in_a_row = 0
        self._passing_over = False
        self._mismatch = ""
        self._restart: Restart | None = None
        self._padded_at: float | None = None

    def open(self, *, patient: bool) -> None:
        """Open what is there. The input goes first: a wrong one should cost no memory."""
        try:
            self._source = self._link.open_source()
        except WrongRingError:
            if not patient:
                raise
        self._sink = self._link.open_sink(self._source)

    def prepare(self, pool: Pool, while_waiting: Callable[[], None]) -> None:
        """Wait until the workers have their pages."""
        for ring in self._rings():
            touches = self._stage.touches(ring.address(), len(pool))
            pool.run(touches, PREPARE_TIMEOUT_S, while_waiting)
        # Blocks that went by before a new daemon was ready were never its to lose.
        self._join(was_waiting=False)

    def step(self, pool: Pool) -> bool:
        """Do the next thing that is due. False if there was nothing to do."""
        if self._sink:
            self._sink.beat()
            if self._sink.removed:
                self._monitor.ring_restarted("it was removed")
                self._sink.close()
                self._sink = self._restart = None
                pool.run([worker.release_rings] * len(pool))
                self._sink = self._link.open_sink(self._source)
        if self._source is None:
            self._join(was_waiting=True)
        if self._source and self._restart:
            return self._start_afresh(pool, self._source, self._restart)
        source, sink = self._source, self._sink
        if source is None or sink is None:
            self._monitor.set_state(
                "waiting", self._mismatch or f"waiting for {self._link.awaited}"
            )
            return False
        if source.committed < self._cursor:
            raise RingError("the input ring has a damaged header: its block count went backwards")

        # Always starting on the oldest block would lose them all, once too slow to finish it.
        margin = source.layout.capacity // 2 if self._torn_in_a_row >= _TORN_BEFORE_JUMP else 0
        match next_step(source, self._cursor, sink.last, sink.layout.capacity, margin=margin):
            case Clean(block):
                self._clean(pool, source, sink, block)
            case Fill(block, skipped):
                self._fill(pool, sink, self._job(source, sink, block, skipped), source.ring_id)
                self._monitor.filled(1 + skipped)
            case Pass(cursor, lost, why):
                if lost or not self._passing_over:
                    self._monitor.passed_over(why, lost)
                self._cursor, self._passing_over = cursor, True
            case None if source.removed:
                source.close()
                self._source = None
                pool.run([worker.release_rings] * len(pool))
            case None:
                self._monitor.no_block(writer_alive=source.writer_alive)
                return False
        return True

    def close(self, *, undo: bool) -> None:
        """With `undo`, remove an output ring that this daemon made and never wrote to."""
        if undo and self._sink and self._sink.created and self._sink.last is None:
            self._sink.remove()
        for ring in self._rings():
            ring.close()

    def _join(self, *, was_waiting: bool) -> None:
        opened, self._source, self._mismatch = self._source, None, ""
        try:
            joined = self._link.join(opened, self._sink, was_waiting=was_waiting)
        except WrongRingError as error:
            self._mismatch = f"{error}; waiting for a right one"
            return
        if joined:
            self._source, self._cursor, self._restart = joined.source, joined.cursor, joined.restart
            self._padded_at = None
            self._monitor.input_capacity = joined.source.layout.capacity
            if joined.restart and joined.restart.missed:
                bound = "at most " * joined.restart.missed_is_bound
                why = f"{bound}{joined.restart.missed} blocks were missed before this observation"
                self._monitor.passed_over(why, joined.restart.missed)

    def _start_afresh(self, pool: Pool, source: Source, restart: Restart) -> bool:
        """Pad the unfinished slot a block at a time, let readers take it, and then restart."""
        sink = self._sink
        if restart.why and sink and sink.last:
            self._monitor.set_state(
                "waiting", f"the output ring is about to restart: {restart.why}"
            )
            if sink.committed % sink.layout.group:
                self._pad(pool, source, sink, sink.last)
                return True
            self._padded_at = self._padded_at or time.monotonic()
            if time.monotonic() - self._padded_at < restart.wait_s:
                return False
        if sink and sink.layout.block_shape != source.layout.block_shape:
            pool.run([worker.release_rings] * len(pool))
        self._sink, self._restart = restart.carry_out(), None
        if restart.why:
            self._monitor.ring_restarted(restart.why)
        return True

    def _pad(self, pool: Pool, source: Source, sink: Sink, last: BlockInfo) -> None:
        index = last.index + 1
        time_ns = last.observation.time_ns(index * sink.layout.samples)
        block = replace(last, number=sink.committed, index=index, time_ns=time_ns, lost=True)
        self._stage.fill(pool, self._job(source, sink, block))
        sink.publish(block)
        self._stage.published(block)

    def _rings(self) -> list[Source | Sink]:
        return [ring for ring in (self._source, self._sink) if ring]

    def _job(self, source: Source, sink: Sink, block: BlockInfo, skipped: int = 0) -> Job:
        number = sink.committed + skipped
        sink.withdraw(number)
        return Job(source.address(), sink.address(), block, number)

    def _clean(self, pool: Pool, source: Source, sink: Sink, block: BlockInfo) -> None:
        started = time.perf_counter()
        job = self._job(source, sink, block)
        if block.valid_samples < source.layout.samples and block.index and block.number:
            before = _held(source, block.number - 1)
            follows = before is not None and before.observation.id == block.observation.id
            job = replace(job, follows_full_block=follows)
        outcome = self._stage.clean(pool, job)
        self._passing_over = False
        # The writer goes in order, so if the oldest block used is whole, all of them are.
        if not _held(source, block.number - job.follows_full_block):
            self._torn_in_a_row += 1
            self._fill(pool, sink, replace(job, block=replace(block, lost=True)), source.ring_id)
            self._monitor.filled(1)
            return
        self._torn_in_a_row = 0
        notes = self._link.cleaned(source, block)
        self._publish(sink, job, source.ring_id)
        for note in notes:
            self._monitor.note(note)
        lag_blocks = source.committed - self._cursor
        self._monitor.cleaned(block, outcome, time.perf_counter() - started, lag_blocks)

    def _fill(self, pool: Pool, sink: Sink, job: Job, source_ring_id: int) -> None:
        self._stage.fill(pool, job)
        self._publish(sink, job, source_ring_id)

    def _publish(self, sink: Sink, job: Job, source_ring_id: int) -> None:
        self._cursor = job.block.number + 1
        info = replace(
            job.block,
            number=job.sink_number,
            source_ring_id=source_ring_id,
            source_next=self._cursor,
        )
        sink.publish(info)
        self._stage.published(info)


def _held(source: Source, number: int) -> BlockInfo | None:
    try:
        return source.info(number)
    except OverwrittenError:
        return None
