"""Reads a daemon's config again, and gets its kernels compiled without holding the loop up."""

import time
from concurrent.futures import Future
from pathlib import Path

from ringrfi.config import Config, load_config
from ringrfi.config.schema import DaemonSection
from ringrfi.daemon.filters.stage import Stage
from ringrfi.daemon.reporting.monitor import Monitor
from ringrfi.daemon.workers.pool import compile_aside
from ringrfi.errors import RingrfiError

_RELOADABLE = {"filter", "log_interval_s", "worker_timeout_s"}


class Reloader:
    def __init__(self, daemon: str, path: Path, config: Config, cores: tuple[int, ...]) -> None:
        self._daemon, self._path, self._config, self._cores = daemon, path, config, cores
        self._pending: tuple[DaemonSection, Future[None]] | None = None
        self._read_at = 0.0

    @property
    def busy(self) -> bool:
        return self._pending is not None

    def step(self, stage: Stage, monitor: Monitor) -> DaemonSection | None:
        """Begin a reload, or see to the one under way. Returns new settings that are in force."""
        try:
            if self._pending is None:
                self._read_at = time.monotonic()
                section = self._read()
                if warm_up := stage.warm_up_for(section):
                    self._pending = section, compile_aside(warm_up, avoiding=self._cores)
                    monitor.reload_compiling()
                    return None
            else:
                section, compiled = self._pending
                if not compiled.done():
                    return None
                self._pending = None
                compiled.result()
        except RingrfiError as error:
            monitor.reload_refused(str(error), self._read_at)
            return None
        stage.reconfigure(section)
        monitor.reloaded(section, section.model_dump(include=_RELOADABLE), self._read_at)
        return section

    def _read(self) -> DaemonSection:
        config, old = load_config(self._path), self._config.section(self._daemon)
        section = config.section(self._daemon)
        fixed = [
            key for key, value in section if key not in _RELOADABLE and value != getattr(old, key)
        ]
        fixed += ["permissions"] * (config.permissions != self._config.permissions)
        if fixed:
            raise RingrfiError(f"changing {', '.join(fixed)} needs a restart")
        return section
