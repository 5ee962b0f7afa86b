"""The relay between PSRDADA rings. Their writers wait for readers, so there is no gap to fill."""

import time
from collections.abc import Callable
from functools import partial

from ringrfi.config.schema import Permissions, Psrdada, StripeSection
from ringrfi.daemon.filters.stage import Job, Stage
from ringrfi.daemon.reporting.monitor import Monitor
from ringrfi.daemon.workers import worker
from ringrfi.daemon.workers.pool import PREPARE_TIMEOUT_S, Pool
from ringrfi.errors import WrongRingError
from ringrfi.rings.model import BlockInfo, Observation
from ringrfi.rings.psrdada import journal, library
from ringrfi.rings.psrdada.bridge import Bridge, Ready
from ringrfi.rings.psrdada.end import WaitingError
from ringrfi.rings.psrdada.intake import Setup
from ringrfi.rings.psrdada.places import Places
from ringrfi.rings.psrdada.timing import Timing


class PsrdadaRelay:
    def __init__(
        self,
        section: StripeSection,
        rings: Psrdada,
        permissions: Permissions,
        stage: Stage,
        monitor: Monitor,
    ) -> None:
        self._stage, self._monitor = stage, monitor
        self._busy_s = 0.0  # since the last block; copying counts against the speed-up
        self._described: Observation | None = None
        self._timing: Timing | None = None
        library.load(rings.library)
        setup = Setup(
            rings.library,
            *rings.keys,
            missing_keys=rings.header,
            overrides=rings.override,
            pass_unreadable=rings.pass_unreadable,
            byte_type=section.sample_type,
            block_samples=section.samples_in_buffers,
        )
        name = section.output_ring.name + journal.SUFFIX
        self._bridge = Bridge(setup, journal.Journal(name, permissions.mode, permissions.group))

    def open(self, *, patient: bool) -> None:
        try:
            self._bridge.attach()
        except WrongRingError:
            if not patient:
                raise

    def prepare(self, pool: Pool, while_waiting: Callable[[], None]) -> None:
        touch = partial(worker.touch_all, self._bridge.memories)
        pool.run([touch] * len(pool), PREPARE_TIMEOUT_S, while_waiting)

    def step(self, pool: Pool) -> bool:
        started = time.perf_counter()
        try:
            ready = self._bridge.step()
        except WaitingError as wait:
            self._pass_on_news(pool)
            self._monitor.tally.lag_blocks = self._bridge.backlog()
            self._monitor.held_up(str(wait), usual=wait.usual, for_data=wait.for_data)
            return False
        self._pass_on_news(pool)
        if ready:
            self._clean(pool, ready, started)
        else:
            self._busy_s += time.perf_counter() - started
        return True

    def close(self, *, undo: bool) -> None:
        self._bridge.close()

    def _clean(self, pool: Pool, ready: Ready, started: float) -> None:
        index, layout, monitor = ready.index, ready.layout, self._monitor
        block = BlockInfo(
            number=index,
            index=index,
            observation=ready.observation,
            time_ns=ready.observation.time_ns(index * layout.samples),
            valid_samples=ready.samples,
        )
        sources = {index: ready.source} | ({index - 1: ready.before} if ready.before else {})
        sink = Places(layout, {index: ready.target})
        job = Job(Places(layout, sources), sink, block, index, ready.before is not None)
        self._describe(ready)
        outcome = self._stage.clean(pool, job)
        self._bridge.done(ready)
        self._stage.published(block)
        seconds, self._busy_s = self._busy_s + time.perf_counter() - started, 0.0
        monitor.cleaned(block, outcome, seconds, self._bridge.backlog())

    def _describe(self, ready: Ready) -> None:
        """Once for each observation, and again if it goes on in another ring."""
        timing, monitor = self._bridge.timing(), self._monitor
        if (ready.observation, timing) == (self._described, self._timing):
            return
        self._described, self._timing = ready.observation, timing
        monitor.input_capacity, monitor.buffer_s = ready.layout.capacity, timing.longest_buffer_s
        monitor.log.info(
            "delay",
            added_s=round(timing.added_s, 6),
            block_samples=timing.block_samples,
            input_buffer_spectra=timing.input_spectra,
            output_buffer_spectra=timing.output_spectra,
        )
        delay = timing.warning(ready.layout.beams * ready.layout.channels)
        monitor.warn_of_observation([*ready.warnings, *filter(None, [delay])])

    def _pass_on_news(self, pool: Pool) -> None:
        news, monitor = self._bridge.news.take(), self._monitor
        monitor.tally.lost(news.lost_blocks, filled=False)
        for note in news.notes:
            monitor.note(note)
        if news.output_restarted:
            monitor.ring_restarted("it was destroyed")
        if news.memory_gone:
            pool.run([worker.release_rings] * len(pool))
