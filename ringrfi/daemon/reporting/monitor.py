"""Tells operators how a daemon is doing: its log, its status, and systemd."""

import time
from typing import Any

from ringrfi import __version__
from ringrfi.base.logs import get_logger
from ringrfi.config.schema import DaemonSection
from ringrfi.daemon.filters.stage import Outcome, Stage
from ringrfi.daemon.reporting.notify import notify
from ringrfi.daemon.reporting.status import RECENT_S
from ringrfi.daemon.reporting.status_file import Status, StatusFile
from ringrfi.daemon.reporting.tally import Tally
from ringrfi.rings.model import BlockInfo, Observation

_REPORT_EVERY_S = 0.25
_LEAST_PATIENCE_S = 2.0
_PATIENCE_BLOCKS = 3
_MOST_NOTES = 3


class Monitor:
    def __init__(self, daemon: str, section: DaemonSection, file: StatusFile) -> None:
        self.log = get_logger(daemon=daemon)
        self.tally = Tally()
        self._daemon = daemon
        self._section = section
        self._settings = _filter_of(section)
        self.stage: Stage | None = None
        self._told_lost = 0
        self.worker_pids: list[int] = []
        self.cores: tuple[int, ...] = ()
        self._reloads = 0
        self._reload: Status = {}
        self._reload_notice = ""
        self.latest: Status = {"state": "starting"}
        self._file = file
        self._state, self._detail = "starting", "it is compiling kernels and mapping rings"
        if file.failure:
            self._detail += f", having failed before: {file.failure['detail']}"
        self._observation: Observation | None = None
        self._patience_s = _LEAST_PATIENCE_S
        self.input_capacity = section.input_layout.capacity
        self.buffer_s = 0.0  # for rings that move more than a block at a time
        self._unlogged_loss = 0
        self._notes: dict[str, float] = {}  # each with when it was last true
        self._restart_notice = ""
        self._observation_warnings: list[str] = []
        self._logged_warnings: tuple[str, ...] = ()
        self._reported_at = self._logged_at = self._warned_at = float("-inf")

    def log_ready(self, **details: Any) -> None:
        preset = {key: self._settings[key] for key in ("preset", "bypass") if key in self._settings}
        self.log.info("ready", version=__version__, **preset, **details)

    def set_state(self, state: str, detail: str = "") -> None:
        if (state, detail) != (self._state, self._detail):
            self._state, self._detail = state, detail
            level = self.log.warning if state == "no_data" else self.log.info
            level(detail or "data are arriving", state=state)
            notify(STATUS=f"{state}: {detail}" if detail else state)
            self.report(now=True)

    def no_block(self, *, writer_alive: bool) -> None:
        """The input ring is there, with nothing new in it."""
        self._log_loss()
        if not (writer_alive and self._between_blocks):
            silent = "the source is attached, but writes nothing"
            self.set_state("no_data", silent if writer_alive else "the source has stopped")

    def held_up(self, why: str, *, usual: bool, for_data: bool) -> None:
        """Another program has to act. A usual wait changes the state only once it is long."""
        if not (usual and self._between_blocks):
            self.set_state("no_data" if for_data else "waiting", why)
        elif not for_data:
            self.note(f"it has lately been {why}")

    @property
    def _between_blocks(self) -> bool:
        since = self.tally.last_block_at
        recent = since is not None and time.monotonic() - since <= self._patience_s
        return recent and self._state == "running"

    def cleaned(self, block: BlockInfo, outcome: Outcome, seconds: float, lag_blocks: int) -> None:
        duration_s = block.valid_samples * block.observation.sample_time
        self._patience_s = max(_LEAST_PATIENCE_S, _PATIENCE_BLOCKS * max(duration_s, self.buffer_s))
        self.tally.cleaned(outcome, duration_s / seconds)
        self._tell_stage(duration_s / seconds)
        self.tally.lag_blocks = lag_blocks
        self._log_loss()
        if block.observation != self._observation:
            self._observation = block.observation
            self.log.info("observation", from_block=block.index, **vars(block.observation))
        self.set_state("running")
        now = time.monotonic()
        due = now - self._warned_at >= self._section.log_interval_s
        # A first warning is never held back; one that comes and goes must not flood the log.
        if outcome.warnings != self._logged_warnings and (due or not self._logged_warnings):
            for warning in outcome.warnings:
                self.log.warning(warning, block=block.index)
            self._logged_warnings, self._warned_at = outcome.warnings, now
        if now - self._logged_at >= self._section.log_interval_s:
            details = {"inputs": outcome.streams} if self._daemon == "volt" else {}
            self.log.info("progress", block=block.index, **self.tally.headline(), **details)
            self._logged_at = now
        self.report(now=lag_blocks == 0)

    def filled(self, blocks: int) -> None:
        self.tally.lost(blocks, filled=True)
        self._tell_stage(None)
        if not self._unlogged_loss:  # at once: the daemon may not live to see the gap's end
            self.log.warning("filling a gap with flagged noise")
        self._unlogged_loss += blocks

    def passed_over(self, why: str, lost_blocks: int) -> None:
        self.tally.lost(lost_blocks, filled=False)
        self._tell_stage(None)
        self.log.warning(why, blocks_lost=self.tally.blocks_lost)

    def note(self, text: str) -> None:
        """A passing trouble: logged once, and shown as a warning for a while."""
        if time.monotonic() - self._notes.pop(text, float("-inf")) > RECENT_S:
            self.log.warning(text)
        self._notes = dict([*self._notes.items(), (text, time.monotonic())][-_MOST_NOTES:])

    def warn_of_observation(self, warnings: list[str]) -> None:
        """These are logged, and shown until the next observation's take their place."""
        self._observation_warnings = warnings
        for warning in warnings:
            self.log.warning(warning)

    def ring_restarted(self, why: str) -> None:
        self.tally.ring_restarts += 1
        self.tally.last_restart_at = time.monotonic()
        when = time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime())
        self._restart_notice = (
            f"the output ring restarted at {when}, because {why}; "
            "readers from before then must attach again"
        )
        self.log.warning(self._restart_notice, ring_restarts=self.tally.ring_restarts)
        self.report(now=True)

    def worker_replaced(self, core: int, fault: str, pids: list[int]) -> None:
        self.tally.workers_replaced += 1
        self.worker_pids = pids
        self.log.warning(f"the worker on core {core} {fault}, and has been replaced")
        self.report(now=True)

    def reload_compiling(self) -> None:
        self._reload_notice = "a reload is compiling its kernels; the old settings stay until then"
        self._reload = {"compiling": True}
        self.log.info(self._reload_notice)
        self.report(now=True)

    def reloaded(self, section: DaemonSection, settings: dict[str, Any], read_at: float) -> None:
        self._section, self._reload_notice = section, ""
        self._settings, self._reload = _filter_of(section), {"read_at": read_at}
        self._reloads += 1
        self.log.info("reloaded", **settings)
        self.report(now=True)

    def reload_refused(self, reason: str, read_at: float) -> None:
        self._reload_notice = f"reload refused, and the old settings stay: {reason}"
        self._reload = {"read_at": read_at, "refusal": self._reload_notice}
        self.log.error(self._reload_notice)
        self.report(now=True)

    def report(self, *, now: bool = False) -> None:
        """Write the status, if it is due."""
        if now or time.monotonic() - self._reported_at >= _REPORT_EVERY_S:
            self._reported_at = time.monotonic()
            self.latest = self._snapshot()
            self._file.write(self.latest)

    def log_summary(self) -> None:
        self._log_loss()
        speedup = self.tally.speedup
        self.log.info(
            "stopped",
            **self.tally.headline(),
            speedup_distribution=speedup.summary(),
            speedup_histogram=_short(speedup.bins()),
        )

    def _tell_stage(self, speedup: float | None) -> None:
        if self.stage:
            self.stage.timed(speedup, self.tally.blocks_lost - self._told_lost)
            self._told_lost = self.tally.blocks_lost

    def _log_loss(self) -> None:
        if self._unlogged_loss:
            self.log.warning(
                "blocks were lost, and have gone out as flagged noise",
                blocks=self._unlogged_loss,
                blocks_lost=self.tally.blocks_lost,
            )
            self._unlogged_loss = 0

    def _snapshot(self) -> Status:
        tally = self.tally
        outcome = tally.outcome if self._state == "running" else None  # else it is a past scan's
        problems = []
        if outcome and tally.lag_blocks > self.input_capacity // 2:
            problems.append(f"it is {tally.lag_blocks} blocks behind its source")
        if outcome and outcome.all_fill:
            problems.append("the last block held no usable data")
        warnings = [*(tally.outcome.warnings if tally.outcome else ()), *self._observation_warnings]
        warnings += [text for text, at in self._notes.items() if time.monotonic() - at < RECENT_S]
        warnings += filter(None, [self._restart_notice, self._reload_notice])
        return tally.headline() | {
            "state": self._state,
            "detail": self._detail,
            "problems": problems,
            "warnings": warnings,
            "worker_pids": self.worker_pids,
            "cores": self.cores,
            "workers_replaced": tally.workers_replaced,
            "reloads": self._reloads,
            "ring_restarts": tally.ring_restarts,
            "streams": tally.outcome.streams if tally.outcome else {},
            "observation": vars(self._observation) if self._observation else None,
            "speedup_histogram": _short(tally.speedup.bins()),
            "speedup_total": tally.speedup.total,
            "last_block_at": tally.last_block_at,
            "last_loss_at": tally.last_loss_at,
            "last_restart_at": tally.last_restart_at,
            "patience_s": self._patience_s,
            "updated_at": time.monotonic(),
            "reload": self._reload,
            "release": __version__,  # the status file has a `version` of its own
            "settings": self._settings,
            **(self.stage.figures() if self.stage else {}),
        }


def _filter_of(section: DaemonSection) -> Status:
    return dict(section.model_dump(mode="json", include={"filter"})["filter"])


def _short(bins: list[tuple[float, int]]) -> list[list[Any]]:
    return [[float(f"{upper:.5g}"), count] for upper, count in bins]
