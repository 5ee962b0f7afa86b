"""Runs a control command on many nodes, through ClusterShell as clush.conf sets it up."""

import configparser
import contextlib
import json
import re
import shlex
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ringrfi.base.extras import require
from ringrfi.daemon.reporting.status_file import Status
from ringrfi.errors import SettingsError

_CLUSH_KEYS = (
    "fanout connect_timeout command_timeout ssh_user ssh_path ssh_options rsh_path rsh_options"
)
_MARK = "ringrfi-answer-follows"  # login scripts print what they like, before and after
_SSH_FAILED = 255
_STATUS_TIMEOUT_S, _ACTION_TIMEOUT_S = 10, 600
_FIRST_REMINDER_S, _REMINDER_EVERY_S = 10.0, 30.0


@dataclass
class Answers:
    nodes: dict[str, dict[str, Status]] = field(default_factory=dict)
    errors: dict[str, str] = field(default_factory=dict)  # nodes that answered with a failure
    unreachable: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Reply:
    """What one node's command printed."""

    node: str
    lines: list[str]
    warnings: list[str]
    failure: str
    statuses: dict[str, Status] | None


def ask_nodes(
    nodes: str,
    action: list[str] | None,
    status: list[str] | None,
    answers: Answers,
    on_reply: Callable[[Reply], None] | None = None,
    on_wait: Callable[[str], None] | None = None,
) -> None:
    """On each node, run ringrfi with `action`, and then `ringrfi status` with `status`.

    `answers` is true at every moment, so that it can be shown after Ctrl-C.
    """
    wanted = _node_set(nodes)
    events = require("ClusterShell.Event", "cluster", "--nodes")
    task = require("ClusterShell.Task", "cluster", "--nodes").task_self()
    settings = _clush_settings()
    for name, value in settings.items():
        task.set_info(name, value)
    timeout_s = settings["connect_timeout"] + (_ACTION_TIMEOUT_S if action else _STATUS_TIMEOUT_S)
    timeout_s = settings["command_timeout"] or timeout_s
    awaited = wanted.copy()
    unknown = "; what it has done is not known" * bool(action)
    answers.unreachable |= dict.fromkeys(wanted, f"the wait was interrupted{unknown}")

    def on_end(worker: Any, node: str, code: int) -> None:
        if isinstance(sys.exception(), KeyboardInterrupt):  # it was cut off from here
            return
        reply = _reply(node, worker.node_buffer(node), worker.node_error(node), bool(action))
        awaited.remove(node)
        if reply.failure and code == _SSH_FAILED:
            answers.unreachable[node] = reply.failure
        else:
            del answers.unreachable[node]
            if reply.failure:
                answers.errors[node] = reply.failure
            elif reply.statuses is not None:
                answers.nodes[node] = reply.statuses
        if on_reply:
            on_reply(reply)

    handler = events.EventHandler()
    handler.ev_hup = on_end
    handler.ev_timer = lambda _: on_wait and on_wait(str(awaited))
    command = f"sh -c {shlex.quote(_script(action, status))}"
    task.shell(command, nodes=wanted, handler=handler, stderr=True, stdin=False, timeout=timeout_s)
    task.timer(_FIRST_REMINDER_S, handler, _REMINDER_EVERY_S, autoclose=True)
    try:
        task.resume()
    finally:
        for found in (answers.nodes, answers.errors):
            _put_in_order(found, list(wanted))
    answers.unreachable |= dict.fromkeys(awaited, f"no answer in {timeout_s:g} s")


def _node_set(nodes: str) -> Any:
    node_sets = require("ClusterShell.NodeSet", "cluster", "--nodes")
    utilities = require("ClusterShell.NodeUtils", "cluster", "--nodes")
    try:
        wanted = node_sets.NodeSet(nodes)
    except (node_sets.NodeSetException, utilities.GroupResolverError) as error:
        raise SettingsError(f"--nodes {nodes}: {error}") from None
    if not wanted or any(node.startswith("-") for node in wanted):
        raise SettingsError(f"--nodes {nodes!r} should name at least one host")
    return wanted


def _script(action: list[str] | None, status: list[str] | None) -> str:
    """It prints the mark, the action's lines, the mark with the action's exit code, and JSON."""
    # ssh gives a bare PATH, and a cluster's nodes are installed alike.
    path = shlex.quote(str(Path(sys.executable).parent))
    steps = [f"echo {_MARK} >&2", f'PATH={path}:"$PATH"', f"echo {_MARK}"]
    steps += [shlex.join(["ringrfi", *action]) if action else "true", f"echo {_MARK} $?"]
    if status is not None:
        # An action stands, even if its config is too spoilt to give a status afterwards.
        quiet = " 2>/dev/null" * bool(action)
        steps.append(shlex.join(["ringrfi", "status", *status, "--json"]) + quiet)
    return "; ".join(steps)


def _reply(node: str, output: bytes | None, errors: bytes | None, acted: bool) -> Reply:
    said, complaint = ((each or b"").decode(errors="replace") for each in (output, errors))
    found = re.search(rf"(?s){_MARK}\r?\n(.*){_MARK} (\d+)\s*(.*)", said)
    lines, code, rest = found.groups() if found else ("", "", "")
    statuses = None
    with contextlib.suppress(ValueError):
        statuses = json.JSONDecoder().raw_decode(rest)[0]
    done = code == "0" and (acted or statuses is not None)
    warnings = re.findall(r"(?m)^Warning: (.*)", complaint.partition(_MARK)[2])
    return Reply(node, lines.splitlines(), warnings, "" if done else _reason(complaint), statuses)


def _put_in_order(found: dict[str, Any], nodes: list[str]) -> None:
    for node in filter(found.__contains__, nodes):
        found[node] = found.pop(node)


def _reason(complaint: str) -> str:
    """ringrfi's own error if there is one, or else the shell's first words, or ssh's last."""
    _, reached, said = complaint.rpartition(_MARK)
    lines = said.strip().splitlines() or ["no output"]
    errors = [line.removeprefix("Error: ") for line in lines if line.startswith("Error: ")]
    return errors[0] if errors else lines[0 if reached else -1]


def _clush_settings() -> dict[str, Any]:
    """What clush.conf says about reaching the nodes, read as clush reads it."""
    from ClusterShell.CLI.Config import ClushConfig, ClushConfigError
    from ClusterShell.CLI.OptionParser import OptionParser

    parser = OptionParser("")
    parser.install_clush_config_options()
    parser.install_display_options(verbose_options=True)
    parser.install_connector_options()
    try:
        config = ClushConfig(parser.parse_args([])[0])
        return {name: getattr(config, name) for name in _CLUSH_KEYS.split()}
    except (ClushConfigError, configparser.Error, ValueError) as error:
        raise SettingsError(f"clush.conf: {' '.join(str(error).split())}") from None
