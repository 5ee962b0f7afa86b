"""Starts a daemon as a child process, and waits for it to say that it is ready."""

import os
import secrets
import signal
import socket
import subprocess
import sys
from functools import partial
from pathlib import Path
from typing import IO, Any, Self

from ringrfi.base.shipped import child_environment
from ringrfi.daemon.reporting.notify import LAUNCHER_PREFIX
from ringrfi.daemon.workers.worker import end_with_parent
from ringrfi.errors import RingrfiError

_CREDENTIALS_BYTES = socket.CMSG_SPACE(12)


def spawn(
    arguments: list[str], log: IO[Any], *, detach: bool, environment: dict[str, str] | None = None
) -> "subprocess.Popen[bytes]":
    """Run a ringrfi command. Unless detached, it is sent SIGTERM if this process dies."""
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "ringrfi", *arguments],
        stdin=subprocess.DEVNULL,
        stdout=log,
        stderr=log,
        env=child_environment() | (environment or {}),
        start_new_session=True,
        preexec_fn=None if detach else partial(end_with_parent, os.getpid(), signal.SIGTERM),
    )


class Launch:
    """A daemon on its way up. As a context manager, it is stopped at the end."""

    def __init__(
        self, daemon: str, config_path: Path, log: IO[Any], *, detach: bool = False
    ) -> None:
        self._daemon = daemon
        address = LAUNCHER_PREFIX + secrets.token_hex(8)
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_PASSCRED, 1)
        self._socket.bind(f"\0{address}")
        self._socket.settimeout(0.05)
        arguments = ["run", daemon, "-c", str(config_path)]
        environment = {"NOTIFY_SOCKET": f"@{address}"}
        self.process = spawn(arguments, log, detach=detach, environment=environment)

    def wait_ready(self) -> None:
        """Return when the daemon is ready, or raise with its reason for failing."""
        reason = ""
        with self._socket:
            while True:
                ended = self.process.poll() is not None
                try:
                    message, sender, *_ = self._socket.recvmsg(4096, _CREDENTIALS_BYTES)
                except TimeoutError:
                    if ended:
                        reason = reason or f"it ended with code {self.process.returncode}"
                        raise RingrfiError(f"{self._daemon} did not start: {reason}") from None
                    continue
                if int.from_bytes(sender[0][2][:4], sys.byteorder) != self.process.pid:
                    continue
                text = message.decode(errors="replace").strip()
                if text == "READY=1":
                    return
                if text.startswith("STATUS=failed: "):
                    reason = text.removeprefix("STATUS=failed: ")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.close()
        end_process(self.process)


def end_process(process: "subprocess.Popen[bytes]") -> None:
    process.terminate()
    try:
        process.wait(30)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
