"""Installs the systemd units, and starts and stops their instances."""

import os
import pwd
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from ringrfi.base.shipped import shipped_directory
from ringrfi.config.load import SITE_DIRECTORY
from ringrfi.errors import RingrfiError

_SYSTEM_UNITS = Path("/etc/systemd/system")
_SYSTEM_ACCOUNTS = Path("/etc/sysusers.d/ringrfi.conf")
_SYSTEM_ONLY = "\n# The rest needs the system manager.\n"
_LINGERING = Path("/var/lib/systemd/linger")
_DENIED = re.compile("Access denied|Interactive authentication required")
_PLACEHOLDER = "/usr/bin/env ringrfi"


@dataclass(frozen=True)
class Unit:
    name: str
    manager: str  # --system or --user

    def start(self) -> None:
        done = _systemctl(self.manager, "start", self.name)
        if done.returncode:
            said = _systemctl(self.manager, "show", "--value", "-p", "StatusText", self.name).stdout
            reason = _complaint(done)
            if not _DENIED.search(reason):  # else the text is an earlier start's
                _systemctl(self.manager, "stop", self.name)  # or it would try again for ever
                reason = said.partition("failed: ")[2].strip() or reason
            raise RingrfiError(f"{self.name} did not start: {reason}")

    def stop(self) -> None:
        state = _systemctl(self.manager, "is-active", self.name).stdout.strip()
        if state not in ("inactive", "failed"):
            done = _systemctl(self.manager, "stop", self.name)
            if done.returncode:
                raise RingrfiError(f"cannot stop {self.name}: {_complaint(done)}")


def find_unit(daemon: str, config_path: Path) -> Unit | None:
    """This daemon's unit, if systemd is running and has the template."""
    if not _systemd_is_running():
        return None
    name = f"ringrfi-{daemon}@{instance_name(config_path)}.service"
    for manager in ("--system", "--user"):
        if _systemctl(manager, "show", "--value", "-p", "LoadState", name).stdout == "loaded\n":
            return Unit(name, manager)
    return None


def instance_name(config_path: Path) -> str:
    """A config's name if that finds it, or else its path, escaped as systemd does."""
    site_copy = SITE_DIRECTORY / config_path.name
    named = config_path == site_copy or (
        config_path.parent == shipped_directory("configs") and not site_copy.exists()
    )
    named = named and config_path.suffix == ".yaml" and "." not in config_path.stem
    raw = os.fsencode(config_path.stem if named else config_path)
    escaped = re.sub(rb"[^A-Za-z0-9_.:/]", lambda found: rb"\x%02x" % found[0][0], raw)
    return escaped.decode().replace("/", "-")


def install_units(*, user: bool, directory: Path | None) -> list[Path]:
    """Write the units, pointing at this very installation. Returns the files written."""
    home = Path(os.environ.get("XDG_CONFIG_HOME") or os.path.expanduser("~/.config"))
    folder = directory or (home / "systemd/user" if user else _SYSTEM_UNITS)
    if not (user or directory or os.geteuid() == 0):
        raise RingrfiError("installing system units needs root; or give --user")
    folder.mkdir(parents=True, exist_ok=True)
    shipped, written = shipped_directory("systemd"), []
    for source in sorted(shipped.glob("*@.*")):
        text = source.read_text().replace(_PLACEHOLDER, _program())
        if user:
            text = re.sub(rf"(?s){re.escape(_SYSTEM_ONLY)}.*?\n\n", "\n", text)
            text = text.replace("multi-user.target", "default.target")
        written.append(folder / source.name)
        written[-1].write_text(text)
    if not user:
        written.append(directory / "ringrfi.sysusers" if directory else _SYSTEM_ACCOUNTS)
        written[-1].parent.mkdir(exist_ok=True)
        shutil.copyfile(shipped / "ringrfi.sysusers", written[-1])
    if not directory:
        commands = [] if user else [["systemd-sysusers", str(_SYSTEM_ACCOUNTS)]]
        if _systemd_is_running():
            commands.append(["systemctl", "--user" if user else "--system", "daemon-reload"])
        for command in commands:
            done = subprocess.run(command, capture_output=True, text=True, check=False)
            if done.returncode:
                raise RingrfiError(f"{' '.join(command)} failed: {_complaint(done)}")
    return written


def lingers() -> bool:
    """Whether this user's own systemd, and shared memory, outlive their last login."""
    try:
        return (_LINGERING / pwd.getpwuid(os.geteuid()).pw_name).exists()
    except (KeyError, OSError):
        return False


def _program() -> str:
    """This installation's `ringrfi`, as the start of a unit's command line."""
    escapes = str.maketrans({"%": "%%", "$": "$$", "\\": "\\\\", '"': '\\"'})
    # systemd takes these in an argument, but not in the path of the program itself.
    through_env = "/usr/bin/env " * bool(re.search(r"""[$\\"']""", sys.executable))
    return f'{through_env}"{sys.executable.translate(escapes)}" -P -m ringrfi'


def _complaint(done: "subprocess.CompletedProcess[str]") -> str:
    said = " ".join(done.stderr.split())
    if denied := _DENIED.search(said):
        return (
            f"{denied[0]}. The installed units need root: use sudo, or with --nodes set ssh_user "
            "in clush.conf. --no-systemd runs a daemon as yourself"
        )
    return said


def _systemd_is_running() -> bool:
    return Path("/run/systemd/system").is_dir() and shutil.which("systemctl") is not None


def _systemctl(*arguments: str) -> "subprocess.CompletedProcess[str]":
    return subprocess.run(["systemctl", *arguments], capture_output=True, text=True, check=False)
