"""Start, stop, reload and status on this node."""

import contextlib
import os
import signal
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from ringrfi.config.load import SITE_DIRECTORY, find_config, load_config
from ringrfi.control.systemd import Unit, find_unit
from ringrfi.daemon.launch import Launch
from ringrfi.daemon.reporting.status import NOT_RUNNING, read_status, shared_cores, status_name
from ringrfi.daemon.reporting.status_file import SUFFIX, Status, node_daemons, read_raw
from ringrfi.errors import RingrfiError, SettingsError
from ringrfi.rings import segment

_STOP_TIMEOUT_S = _RELOAD_TIMEOUT_S = 30.0


@dataclass(frozen=True)
class Target:
    """One daemon of one config."""

    daemon: str
    config_path: Path
    status_name: str

    @property
    def name(self) -> str:
        """That of its output ring, which no other daemon on the node has."""
        return self.status_name.removesuffix(SUFFIX)

    def status(self) -> Status:
        return read_status(self.status_name)


def find_targets(config_name: str, daemon: str | None, warn: Callable[[str], None]) -> list[Target]:
    """The daemons of a config. Running ones are found even if its file has since been spoilt."""
    try:
        path = find_config(config_name)
    except SettingsError as error:
        return _orphans(config_name, daemon, error, warn)
    names = {
        raw["daemon"]: name for name, raw in node_daemons() if raw["config"] == str(path.resolve())
    }
    try:
        config = load_config(path)
        sections = {daemon: config.section(daemon)} if daemon else config.sections
        names = {name: status_name(section) for name, section in sections.items()} | names
    except SettingsError as error:
        if not names or (daemon and daemon not in names):
            raise
        warn(str(error))
    if not names:
        raise SettingsError(f"{path} has neither a 'stripe' nor a 'volt' section")
    return [Target(name, path, names[name]) for name in sorted(names) if daemon in (None, name)]


def node_targets(daemon: str | None) -> list[Target]:
    """Every daemon that runs on this node, or has failed or died here."""
    found = dict(node_daemons(dead_too=True))
    targets = [Target(raw["daemon"], Path(raw["config"]), name) for name, raw in found.items()]
    return sorted(
        (each for each in targets if daemon in (None, each.daemon)), key=lambda each: each.name
    )


def named_target(name: str, daemon: str | None) -> Target:
    targets = node_targets(daemon)
    for target in targets:
        if target.name == name:
            return target
    others = ", ".join(each.name for each in targets) or "none"
    raise SettingsError(f"no {daemon or 'daemon'} here is named '{name}'; this node has {others}")


def _orphans(
    config_name: str, daemon: str | None, error: SettingsError, warn: Callable[[str], None]
) -> list[Target]:
    """The daemons that were started with a config that has since been renamed or deleted."""
    paths = [each.resolve() for each in (Path(config_name), SITE_DIRECTORY / f"{config_name}.yaml")]
    here = node_targets(daemon)
    if not (targets := [each for each in here if each.config_path in paths]):
        raise SettingsError(
            f"{error}{'. To list the daemons here, run: ringrfi status' * bool(here)}"
        )
    warn(f"{targets[0].config_path} has gone since it was last read")
    return sorted(targets, key=lambda each: each.daemon)


def start(target: Target, *, use_systemd: bool) -> str:
    """Return once the daemon is ready, with a line that says how things stand."""
    if status := _settled(target):
        if status["config"] != str(target.config_path.resolve()):
            raise RingrfiError(f"{target.daemon} is already running with {status['config']}")
        return f"{target.daemon} is already running (pid {status['pid']})"
    if unit := _unit(target, use_systemd):
        if target.status()["state"] == "failed":
            stop(target, use_systemd=True)  # do not wait for its next try
        unit.start()
        return f"{target.daemon} started as {unit.name} (pid {target.status()['pid']})"
    with _open_log(target) as log:
        launch = Launch(target.daemon, target.config_path, log, detach=True)
    try:
        launch.wait_ready()
    except RingrfiError as error:
        if "already has a writer: a daemon" in str(error) and (status := _settled(target)):
            return f"{target.daemon} is already running (pid {status['pid']})"  # two starts raced
        raise
    return f"{target.daemon} started (pid {launch.process.pid}), logging to {log.name}"


def stop(target: Target, *, use_systemd: bool) -> str:
    """Return once the daemon has gone. Its rings stay, for their readers and for a restart."""
    was_running = target.status()["state"] not in NOT_RUNNING
    if unit := _unit(target, use_systemd):
        unit.stop()
    outcome = "stopped" if was_running else "was not running"
    while (status := target.status())["pid"] or status["state"] not in NOT_RUNNING:
        if status["pid"] and not _end(target, status["pid"]):
            outcome = f"did not stop in {_STOP_TIMEOUT_S:g} s, and was killed"
        time.sleep(0.01)
    if status["state"] != "stopped":
        segment.remove(target.status_name)
    return f"{target.daemon} {outcome}"


def reload(target: Target) -> str:
    """Return once the daemon has taken its config again, or raise with its reason for refusing."""
    if not (status := _settled(target)):
        raise RingrfiError(f"{target.daemon} is not running")
    asked_at = heard_at = time.monotonic()
    _signal(target, status["pid"], signal.SIGHUP)
    while (raw := read_raw(target.status_name)).get("pid") == status["pid"]:
        answer = raw.get("reload", {})
        if answer.get("read_at", 0) >= asked_at:
            if "refusal" in answer:
                raise RingrfiError(f"{target.daemon}: {answer['refusal']}")
            return f"{target.daemon} reloaded"
        if answer.get("compiling"):
            heard_at = raw["updated_at"]
        if time.monotonic() - heard_at > _RELOAD_TIMEOUT_S:
            raise RingrfiError(f"{target.daemon} did not answer in {_RELOAD_TIMEOUT_S:g} s")
        time.sleep(0.02)
    raise RingrfiError(f"{target.daemon} ended before it had reloaded")


def statuses(targets: list[Target]) -> dict[str, Status]:
    """Of one config's daemons, by their kind."""
    found = {target.daemon: _with_neighbours(target) for target in targets}
    stopped = [name for name, each in found.items() if each["state"] == "stopped"]
    if len(stopped) == 1 and len(found) > 1:
        (other,) = found.keys() - stopped
        way_out = f"if this node needs only {other}, ask for that: ringrfi status {other} -c CONFIG"
        found[stopped[0]]["warnings"] = [way_out]
    return found


def named_statuses(targets: list[Target]) -> dict[str, Status]:
    return {target.name: _with_neighbours(target) for target in targets}


def _with_neighbours(target: Target) -> Status:
    status = target.status()
    return status | {"warnings": [*status["warnings"], *shared_cores(target.status_name)]}


def _unit(target: Target, use_systemd: bool) -> Unit | None:
    return find_unit(target.daemon, target.config_path) if use_systemd else None


def _settled(target: Target) -> Status | None:
    """The status of a live daemon, once it is past starting."""
    while (status := target.status())["state"] == "starting":
        time.sleep(0.05)
    return None if status["state"] in NOT_RUNNING else status


def _end(target: Target, pid: int) -> bool:
    """Ask a daemon to stop, and wait until its process has gone. False if it had to be killed."""
    born = _birth(pid)
    _signal(target, pid, signal.SIGTERM)
    _signal(target, pid, signal.SIGCONT)
    deadline = time.monotonic() + _STOP_TIMEOUT_S
    while born and _birth(pid) == born:
        if time.monotonic() > deadline:
            _signal(target, pid, signal.SIGKILL)
            return False
        time.sleep(0.01)
    return True


def _signal(target: Target, pid: int, how: signal.Signals) -> None:
    """Only while the daemon holds its lock, so that a reused pid is never hit."""
    try:
        if target.status()["pid"] == pid:
            os.kill(pid, how)
    except ProcessLookupError:
        if target.status()["pid"] == pid:
            raise RingrfiError(f"{target.daemon} runs in another container; go there") from None
    except PermissionError:
        raise RingrfiError(
            f"{target.daemon} (pid {pid}) belongs to another user; try again with sudo"
        ) from None


def _birth(pid: int) -> str | None:
    """When a live process began, which tells it from a later one with its pid."""
    try:
        fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b") ")[2].decode().split()
    except OSError:
        return None
    return None if fields[0] == "Z" else fields[19]


def _open_log(target: Target) -> IO[bytes]:
    state = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    # Named for the node too: a cluster's nodes often share one home.
    name = f"{target.config_path.stem}-{target.daemon}-{os.uname().nodename}.log"
    with contextlib.suppress(OSError):
        if os.path.isabs(state):
            Path(state, "ringrfi").mkdir(parents=True, exist_ok=True)
            return Path(state, "ringrfi", name).open("ab")
    return Path(tempfile.mkdtemp(prefix="ringrfi-"), name).open("ab")
