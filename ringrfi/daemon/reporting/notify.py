"""The systemd notification protocol, which `ringrfi start` also listens to."""

import contextlib
import os
import socket

from ringrfi.base.text import printable

LAUNCHER_PREFIX = "ringrfi-launch-"


def supervised() -> bool:
    """Whether a service manager started this process, and will start it again if it fails."""
    address = os.environ.get("NOTIFY_SOCKET", "")
    return bool(address) and not address.startswith(f"@{LAUNCHER_PREFIX}")


def notify(**fields: object) -> None:
    """Tell whoever started this process, if they are listening."""
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    text = "".join(f"{key}={printable(value)}\n" for key, value in fields.items())
    with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
        sender.setblocking(False)
        sender.sendto(text.encode(), "\0" + address[1:] if address[0] == "@" else address)
