"""A daemon's life: start, the loop, signals, reload and exit. One loop serves both filters."""

import contextlib
import os
import signal
import time
from concurrent.futures import Future
from pathlib import Path
from types import FrameType
from typing import Any

from ringrfi.config import load_config
from ringrfi.config.load import find_config
from ringrfi.config.schema import DaemonSection
from ringrfi.daemon.cores import cores_of
from ringrfi.daemon.link import link_for
from ringrfi.daemon.monitor import Monitor
from ringrfi.daemon.notify import notify
from ringrfi.daemon.pool import Pool, compile_aside
from ringrfi.daemon.relay import Relay
from ringrfi.daemon.stage import Stage
from ringrfi.daemon.status import StatusFile
from ringrfi.daemon.stripe_stage import StripeStage
from ringrfi.daemon.volt_stage import VoltStage
from ringrfi.errors import RingrfiError

_POLL_S = 0.002
_WATCHDOG_EVERY_S = 0.25
_STAGES: dict[str, Any] = {"stripe": StripeStage, "volt": VoltStage}
_RELOADABLE = {"filter", "log_interval_s", "worker_timeout_s"}


class _StopRequestedError(Exception):
    """Ends start-up early. No block is in hand then."""


def run_daemon(name: str, config_name: str | Path) -> None:
    """Run a daemon in the foreground until SIGTERM or SIGINT."""
    try:
        _Daemon(name, find_config(config_name)).run()
    except (RingrfiError, OSError) as error:
        notify(STATUS=f"failed: {error}")
        raise


class _Daemon:
    def __init__(self, name: str, config_path: Path) -> None:
        self._stop_requested = self._reload_requested = False
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, self._on_signal)
        self._pending: tuple[DaemonSection, Future[None]] | None = None
        self._name = name
        self._config_path = config_path
        self._config = load_config(config_path)
        self._section = self._config.section(name)
        self._cores = cores_of(name, self._section)

    def run(self) -> None:
        section, permissions = self._section, self._config.permissions
        ready = failed = False
        with contextlib.ExitStack() as cleanup:
            file = StatusFile(self._name, self._config_path, section, permissions)
            self._monitor = monitor = Monitor(self._name, section, file)
            # A daemon that fails after a good start leaves its reason for `ringrfi status`.
            cleanup.callback(lambda: file.close(remove=not (ready and failed)))
            if section.metrics_port is not None:
                from ringrfi.daemon.metrics import serve_metrics

                address = (section.metrics_address, section.metrics_port)
                cleanup.callback(serve_metrics(self._name, address, lambda: monitor.latest))
            self._stage: Stage = _STAGES[self._name](section)
            cleanup.callback(self._stage.close)
            relay = Relay(link_for(section, permissions), self._stage, monitor)
            cleanup.callback(lambda: relay.close(undo=failed or not ready))
            try:
                relay.open(patient=False)
                self._pool = Pool(
                    self._cores, self._stage.warm_up(), section.worker_timeout_s, self._on_replace
                )
                cleanup.callback(self._pool.close)
                self._pool.wait_warm(self._while_starting)
                monitor.worker_pids = self._pool.pids
                relay.prepare(self._pool, self._while_starting)
                ready = True
                self._loop(relay)
            except _StopRequestedError:
                return
            except Exception as error:
                failed = True
                if ready:
                    monitor.set_state("failed", str(error) or repr(error))
                raise
            finally:
                if ready:
                    monitor.log_summary()

    def _loop(self, relay: Relay) -> None:
        self._monitor.log.info("ready", pid=os.getpid(), cores=list(self._cores))
        self._monitor.set_state("waiting", "waiting for the first block")
        notify(READY=1)
        fed_at = time.monotonic()
        while not self._stop_requested:
            if self._reload_requested or self._pending:
                self._reload()
            if not relay.step(self._pool):
                self._pool.replace_dead()
                time.sleep(_POLL_S)
            self._monitor.report()
            # Fed only here, so that a daemon stuck anywhere is restarted.
            if time.monotonic() - fed_at >= _WATCHDOG_EVERY_S:
                notify(WATCHDOG=1)
                fed_at = time.monotonic()
        notify(STOPPING=1)

    def _reload(self) -> None:
        """Take new settings between two blocks, once the kernels that they need are compiled."""
        try:
            if self._pending is None:
                self._reload_requested = False
                section = self._reloaded_section()
                self._pending = section, self._prepare(section)
            section, prepared = self._pending
            if not prepared.done():
                return
            self._pending = None
            prepared.result()
        except RingrfiError as error:
            self._monitor.reload_refused(str(error))
        else:
            self._stage.reconfigure(section)
            self._section, self._pool.timeout_s = section, section.worker_timeout_s
            self._monitor.reloaded(section, section.model_dump(include=_RELOADABLE))

    def _reloaded_section(self) -> DaemonSection:
        config = load_config(self._config_path)
        section = config.section(self._name)
        fixed = [
            key
            for key, value in section
            if key not in _RELOADABLE and value != getattr(self._section, key)
        ]
        fixed += ["permissions"] * (config.permissions != self._config.permissions)
        if fixed:
            raise RingrfiError(f"changing {', '.join(fixed)} needs a restart")
        return section

    def _prepare(self, section: DaemonSection) -> "Future[None]":
        prepared: Future[None] = Future()
        if warm_up := self._stage.warm_up_for(section):
            return compile_aside(warm_up, avoiding=self._cores)
        prepared.set_result(None)
        return prepared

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
