"""Whether the system units' account can run this installation."""

import os
import pwd
import subprocess
import sys
from pathlib import Path

import ringrfi

_ACCOUNT = "ringrfi"
_NOBODY = 65534
_PRIVATE_TO_UNITS = ("/tmp", "/var/tmp")
_WAY_OUT = "Install Python and ringrfi where every user can read them, as in /opt/ringrfi"


def obstacle() -> str:
    """Why it cannot. Empty if it can, or if only root could tell."""
    if os.geteuid() == 0 and (reason := _failure_as_account()):
        return f"the account '{_ACCOUNT}' cannot run {sys.executable}: {reason}. {_WAY_OUT}"
    for path in map(Path, (sys.executable, os.path.realpath(sys.executable), ringrfi.__file__)):
        if any(map(path.is_relative_to, _PRIVATE_TO_UNITS)):
            return (
                f"the units have a /tmp and /var/tmp of their own, so cannot see {path}. {_WAY_OUT}"
            )
    return ""


def _failure_as_account() -> str:
    try:
        entry = pwd.getpwnam(_ACCOUNT)
        user, group = entry.pw_uid, entry.pw_gid
        groups = os.getgrouplist(_ACCOUNT, group)
    except KeyError:  # once it is made, it will have no more rights than this
        user, group, groups = _NOBODY, _NOBODY, []
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-m", "ringrfi", "--version"],
            capture_output=True,
            text=True,
            errors="replace",
            check=False,
            cwd="/",
            env={},
            user=user,
            group=group,
            extra_groups=groups,
        )
    except OSError as error:
        return error.strerror or str(error)
    if not done.returncode:
        return ""
    return (done.stderr.strip().splitlines() or [f"it ended with code {done.returncode}"])[-1]
