"""Runs a control command on many nodes, through ClusterShell and whatever ssh it is set to use."""

import json
import shlex
import sys
from dataclasses import dataclass, field
from pathlib import Path

from ringrfi.daemon.status import Status
from ringrfi.errors import SettingsError
from ringrfi.extras import require

_CONNECT_TIMEOUT_S = 5
_SSH_FAILED = 255


@dataclass
class Answers:
    nodes: dict[str, dict[str, Status]] = field(default_factory=dict)
    errors: dict[str, str] = field(default_factory=dict)  # nodes that answered with a failure
    unreachable: dict[str, str] = field(default_factory=dict)


def ask_nodes(nodes: str, action: str, arguments: list[str], action_options: list[str]) -> Answers:
    """Run start, stop or status on each node, and gather the status that results."""
    node_sets = require("ClusterShell.NodeSet", "cluster", "--nodes")
    utilities = require("ClusterShell.NodeUtils", "cluster", "--nodes")
    tasks = require("ClusterShell.Task", "cluster", "--nodes")
    try:
        wanted = node_sets.NodeSet(nodes)
    except (node_sets.NodeSetException, utilities.GroupResolverError) as error:
        raise SettingsError(f"--nodes {nodes}: {error}") from None
    if not wanted or any(node.startswith("-") for node in wanted):
        raise SettingsError(f"--nodes {nodes!r} should name at least one host")

    command = shlex.join(["ringrfi", "status", *arguments, "--json"])
    if action != "status":
        first = shlex.join(["ringrfi", action, *arguments, *action_options])
        command = f"{first} >/dev/null && {command}"
    # ssh gives a bare PATH, and a cluster's nodes are installed alike.
    script = f'PATH={shlex.quote(str(Path(sys.executable).parent))}:"$PATH"; {command}'
    task = tasks.task_self()
    task.set_info("connect_timeout", _CONNECT_TIMEOUT_S)
    timeout_s = 15 if action == "status" else 600
    worker = task.shell(
        f"sh -c {shlex.quote(script)}", nodes=wanted, stderr=True, stdin=False, timeout=timeout_s
    )
    task.resume()

    answers, timed_out = Answers(), set(worker.iter_keys_timeout())
    for node in wanted:
        if node in timed_out:
            answers.unreachable[node] = f"no answer in {timeout_s} s"
            continue
        said = (worker.node_buffer(node) or b"").decode(errors="replace")
        complaint = (worker.node_error(node) or b"no output").decode(errors="replace").strip()
        try:
            # A login script may print before the JSON does.
            answers.nodes[node] = json.loads(said[("\n" + said).index("\n{\n") :])
        except ValueError:
            down = worker.node_retcode(node) == _SSH_FAILED
            last_line = complaint.rpartition("\n")[2].removeprefix("Error: ")
            (answers.unreachable if down else answers.errors)[node] = last_line
    return answers
