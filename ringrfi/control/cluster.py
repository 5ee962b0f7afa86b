"""Runs a control command on many nodes, through ClusterShell as clush.conf sets it up."""

import configparser
import json
import shlex
import sys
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


@dataclass
class Answers:
    nodes: dict[str, dict[str, Status]] = field(default_factory=dict)
    errors: dict[str, str] = field(default_factory=dict)  # nodes that answered with a failure
    unreachable: dict[str, str] = field(default_factory=dict)


def ask_nodes(nodes: str, action: str, arguments: list[str], action_options: list[str]) -> Answers:
    """Run a control command on each node, and gather the status that results."""
    node_sets = require("ClusterShell.NodeSet", "cluster", "--nodes")
    utilities = require("ClusterShell.NodeUtils", "cluster", "--nodes")
    tasks = require("ClusterShell.Task", "cluster", "--nodes")
    try:
        wanted = node_sets.NodeSet(nodes)
    except (node_sets.NodeSetException, utilities.GroupResolverError) as error:
        raise SettingsError(f"--nodes {nodes}: {error}") from None
    if not wanted or any(node.startswith("-") for node in wanted):
        raise SettingsError(f"--nodes {nodes!r} should name at least one host")

    command = f"echo {_MARK} && " + shlex.join(["ringrfi", "status", *arguments, "--json"])
    if action != "status":
        first = shlex.join(["ringrfi", action, *arguments, *action_options])
        command = f"{first} >/dev/null && {command}"
    # ssh gives a bare PATH, and a cluster's nodes are installed alike.
    path = shlex.quote(str(Path(sys.executable).parent))
    script = f'echo {_MARK} >&2; PATH={path}:"$PATH"; {command}'
    task, settings = tasks.task_self(), _clush_settings()
    for name, value in settings.items():
        task.set_info(name, value)
    timeout_s = settings["connect_timeout"] + (10 if action == "status" else 600)
    timeout_s = settings["command_timeout"] or timeout_s
    worker = task.shell(
        f"sh -c {shlex.quote(script)}", nodes=wanted, stderr=True, stdin=False, timeout=timeout_s
    )
    task.resume()

    answers, timed_out = Answers(), set(worker.iter_keys_timeout())
    for node in wanted:
        if node in timed_out:
            answers.unreachable[node] = f"no answer in {timeout_s:g} s"
            continue
        said, complaint = (
            (output or b"").decode(errors="replace")
            for output in (worker.node_buffer(node), worker.node_error(node))
        )
        try:
            after_banner = said.partition(_MARK)[2].lstrip()
            answers.nodes[node] = json.JSONDecoder().raw_decode(after_banner)[0]
        except ValueError:
            down = worker.node_retcode(node) == _SSH_FAILED
            (answers.unreachable if down else answers.errors)[node] = _reason(complaint)
    return answers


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
