"""A daemon's life: start, the loop, signals, reload and exit. One loop serves both filters."""

import contextlib
import os
import signal
import time
from pathlib import Path
from types import FrameType
from typing import Any

from ringrfi.base.logs import get_logger
from ringrfi.config import Config, load_config
from ringrfi.config.load import find_config
from ringrfi.daemon.filters.stage import Stage
from ringrfi.daemon.filters.stripe_stage import StripeStage
from ringrfi.daemon.filters.volt_stage import VoltStage
from ringrfi.daemon.loop.back_end import BackEnd, back_end_for
from ringrfi.daemon.reload import Reloader
from ringrfi.daemon.reporting.monitor import Monitor
from ringrfi.daemon.reporting.notify import notify, supervised
from ringrfi.daemon.reporting.status import shared_cores, status_name
from ringrfi.daemon.reporting.status_file import StatusFile
from ringrfi.daemon.workers import worker
from ringrfi.daemon.workers.cores import cores_of
from ringrfi.daemon.workers.pool import PREPARE_TIMEOUT_S, Pool
from ringrfi.errors import RingrfiError

_POLL_S = 0.002
_WATCHDOG_EVERY_S = 0.25
_STAGES: dict[str, Any] = {"stripe": StripeStage, "volt": VoltStage}
_GOOD_RUN_S = 60.0  # a failure after this long counts as a first one
_LONGEST_BACK_OFF_S = 30


class NeedsOperatorError(RingrfiError):
    """A service manager should not try again: with no status, a daemon cannot back off."""


class _StopRequestedError(Exception):
    """Ends start-up early. No block is in hand then."""


def run_daemon(name: str, config_name: str | Path) -> None:
    """Run a daemon in the foreground until SIGTERM or SIGINT."""
    daemon = _Daemon(name)
    try:
        path = find_config(config_name)
        config = load_config(path)
        if supervised() and name not in config.sections:  # a target wants both daemons
            idle = f"there is nothing to do: {path} has no '{name}' section"
            get_logger(daemon=name).info(idle)
            notify(READY=1, STATUS=idle)
            return
        file = StatusFile(status_name(config.section(name)), name, path, config.permissions)
    except (RingrfiError, OSError) as error:
        reason = str(error)
        hidden = (
            str(config_name).startswith(("/tmp/", "/var/tmp/")) and not Path(config_name).exists()
        )
        if supervised() and hidden:
            reason += "; the unit's PrivateTmp hides /tmp and /var/tmp, so move it to /etc/ringrfi"
        notify(STATUS=f"failed: {reason}")
        raise (NeedsOperatorError if supervised() else RingrfiError)(reason) from None
    daemon.run(path, config, file)


class _Daemon:
    def __init__(self, name: str) -> None:
        self._stop_requested = self._reload_requested = False
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, self._on_signal)
        self._name = name
        self._ready_at: float | None = None

    def run(self, path: Path, config: Config, file: StatusFile) -> None:
        keep_status = False
        try:
            self._monitor = Monitor(self._name, config.section(self._name), file)
            file.set_access()
            self._serve(path, config)
        except Exception as error:
            reason = str(error) or repr(error)
            notify(STATUS=f"failed: {reason}")
            # Whoever starts it by hand is told why at once, and is left nothing to clear up.
            keep_status = bool(self._ready_at or supervised() or file.failure)
            if keep_status:
                self._leave_reason(file, reason)
            raise
        finally:
            file.close(remove=not keep_status)

    def _leave_reason(self, file: StatusFile, reason: str) -> None:
        """Keep the failure for `status`, and hold back a manager that would retry at once."""
        ran_well = self._ready_at and time.monotonic() - self._ready_at > _GOOD_RUN_S
        failures = 1 if ran_well else 1 + (file.failure.get("failures") or 0)
        file.write(
            self._monitor.latest
            | {"state": "failed", "detail": reason, "failures": failures, "worker_pids": []}
        )
        # Here and not in the unit, since systemd can back off only from version 254.
        wait_s = min(2 ** (failures - 1), _LONGEST_BACK_OFF_S) * (supervised() and failures > 1)
        if wait_s or self._ready_at:
            self._monitor.log.error(reason, state="failed", failures=failures, retry_in_s=wait_s)
        deadline = time.monotonic() + wait_s
        while time.monotonic() < deadline and not self._stop_requested:
            notify(WATCHDOG=1)
            time.sleep(_WATCHDOG_EVERY_S)

    def _serve(self, path: Path, config: Config) -> None:
        section, monitor = config.section(self._name), self._monitor
        monitor.cores = cores = cores_of(self._name, section)
        monitor.report(now=True)
        with contextlib.ExitStack() as cleanup:
            if section.metrics_port is not None:
                from ringrfi.daemon.reporting.metrics import serve_metrics

                address = (section.metrics_address, section.metrics_port)
                cleanup.callback(serve_metrics(self._name, address, lambda: monitor.latest))
            stage: Stage = _STAGES[self._name](section)
            monitor.stage = stage
            cleanup.callback(stage.close)
            relay = back_end_for(section, config.permissions, stage, monitor)
            cleanup.push(lambda kind, *_: relay.close(undo=bool(kind) or not self._ready_at))
            with contextlib.suppress(_StopRequestedError):
                relay.open(patient=supervised())
                self._pool = pool = Pool(
                    cores, stage.warm_up(), section.worker_timeout_s, self._on_replace
                )
                cleanup.callback(pool.close)
                pool.wait_warm(self._while_starting)
                monitor.worker_pids = pool.pids
                cpu = pool.run([worker.cpu_target] * len(pool), PREPARE_TIMEOUT_S)[0]
                relay.prepare(pool, self._while_starting)
                self._ready_at = time.monotonic()
                cleanup.callback(monitor.log_summary)
                monitor.log_ready(pid=os.getpid(), cores=list(cores), cpu_target=cpu)
                for warning in shared_cores(status_name(section)):
                    monitor.log.warning(warning)
                self._loop(relay, stage, Reloader(self._name, path, config, cores))

    def _loop(self, relay: BackEnd, stage: Stage, reloader: Reloader) -> None:
        self._monitor.set_state("waiting", "waiting for the first block")
        notify(READY=1)
        fed_at = time.monotonic()
        while not self._stop_requested:
            if self._reload_requested or reloader.busy:
                if not reloader.busy:
                    self._reload_requested = False
                if section := reloader.step(stage, self._monitor):
                    self._pool.timeout_s = section.worker_timeout_s
            if not relay.step(self._pool):
                self._pool.replace_dead()
                time.sleep(_POLL_S)
            self._monitor.report()
            # Fed only here, so that a daemon stuck anywhere is restarted.
            if time.monotonic() - fed_at >= _WATCHDOG_EVERY_S:
                notify(WATCHDOG=1)
                fed_at = time.monotonic()
        notify(STOPPING=1)

    def _while_starting(self) -> None:
        if self._stop_requested:
            raise _StopRequestedError
        self._monitor.report()

    def _on_replace(self, core: int, fault: str) -> None:
        self._monitor.worker_replaced(core, fault, self._pool.pids)

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        if number == signal.SIGHUP:
            self._reload_requested = True
        else:
            self._stop_requested = True
