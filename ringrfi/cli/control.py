"""`start`, `stop`, `reload`, `status` and `install-units`."""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ringrfi.base.text import printable
from ringrfi.cli import common
from ringrfi.cli import nodes as cluster
from ringrfi.errors import RingrfiError

if TYPE_CHECKING:
    from ringrfi.control.cluster import Answers

_NOT_RUNNING, _UNHEALTHY = 3, 4
_HERE = ""

_daemon_argument = click.argument("daemon", type=common.DAEMON, required=False)
_no_systemd_option = click.option(
    "--no-systemd", is_flag=True, help="Use a detached process even where the units are installed."
)


@click.command()
@_daemon_argument
@common.config_option
@cluster.option
@_no_systemd_option
def start(daemon: str | None, config_name: str, nodes: str | None, no_systemd: bool) -> None:
    """Start a config's daemons, and wait until they are ready."""
    from ringrfi.control import node
    from ringrfi.daemon.reporting.status import shared_cores

    if nodes is not None:
        which = _which(daemon, config_name)
        cluster.act(nodes, ["start", *which, *["--no-systemd"] * no_systemd], which, _render)
    for target in node.find_targets(config_name, daemon, common.warn):
        common.say(node.start(target, use_systemd=not no_systemd))
        for warning in shared_cores(target.status_name):
            common.warn(f"{target.daemon}: {warning}")


@click.command()
@_daemon_argument
@common.config_or_not("Or give --name.")
@click.option("--name", help="One daemon, as status lists it when given no config.")
@cluster.option
@_no_systemd_option
def stop(
    daemon: str | None,
    config_name: str | None,
    name: str | None,
    nodes: str | None,
    no_systemd: bool,
) -> None:
    """Stop a config's daemons, or one by name. Their rings stay."""
    from ringrfi.control import node

    if (config_name is None) == (name is None):
        raise click.UsageError("give either -c CONFIG, or --name and a name from: ringrfi status")
    if nodes is not None:
        which = _which(daemon, config_name)
        options = ["--no-systemd"] * no_systemd + [f"--name={name}"] * (name is not None)
        cluster.act(nodes, ["stop", *which, *options], which if name is None else None, _render)
    if name is None:
        targets = node.find_targets(str(config_name), daemon, common.warn)
    else:
        targets = [node.named_target(name, daemon)]
    for target in targets:
        common.say(node.stop(target, use_systemd=not no_systemd))


@click.command()
@_daemon_argument
@common.config_option
@cluster.option
def reload(daemon: str | None, config_name: str, nodes: str | None) -> None:
    """Have running daemons read their config again, and fail if one refuses it."""
    from ringrfi.control import node

    if nodes is not None:
        which = _which(daemon, config_name)
        cluster.act(nodes, ["reload", *which], which, _render)
    # What is wrong with a file, the daemon itself will say.
    for target in node.find_targets(config_name, daemon, lambda _: None):
        common.say(node.reload(target))


@click.command()
@_daemon_argument
@common.config_or_not("Without one, all of the node's daemons are listed.")
@cluster.option
@click.option("--watch", is_flag=True, help="Keep it up to date, until Ctrl-C.")
@common.json_option
def status(
    daemon: str | None, config_name: str | None, nodes: str | None, watch: bool, as_json: bool
) -> None:
    """Show how the daemons are doing.

    Exit code: 0 healthy, 3 not running, 4 running but unhealthy, 5 a node did not answer.
    """
    from ringrfi.control import node
    from ringrfi.control.agreement import differences
    from ringrfi.control.cluster import Answers, ask_nodes

    here = nodes is None and config_name is not None
    targets = node.find_targets(str(config_name), daemon, common.warn) if here else []

    def ask() -> Answers:
        if here:
            return Answers({_HERE: node.statuses(targets)})
        if nodes is None:
            return Answers({_HERE: node.named_statuses(node.node_targets(daemon))})
        if not watch:
            return cluster.gather(nodes, None, _which(daemon, config_name))
        ask_nodes(nodes, None, _which(daemon, config_name), answers := Answers())
        return answers

    if watch and as_json:
        raise click.UsageError("--watch draws a table; for JSON, call status again")
    answers = _watch(ask) if watch else ask()
    if as_json:
        many = vars(answers) | {"differences": differences(answers.nodes)}
        common.print_json(answers.nodes[_HERE] if nodes is None else many)
    elif not watch:
        common.console().print(_render(answers))
    sys.exit(_health_code(answers))


def _which(daemon: str | None, config_name: str | None) -> list[str]:
    return [*filter(None, [daemon]), *cluster.config_words(config_name)]


def _watch(ask: Callable[[], "Answers"]) -> "Answers":
    from rich.live import Live

    console, answers = common.console(), ask()
    with Live(console=console, auto_refresh=False) as live:
        try:
            while True:
                if console.is_terminal:
                    live.update(_render(answers), refresh=True)
                else:
                    console.print(_render(answers))
                time.sleep(1)
                answers = ask()
        except KeyboardInterrupt:
            return answers


def _health_code(answers: "Answers") -> int:
    from ringrfi.daemon.reporting.status import NOT_RUNNING

    statuses = [each for node in answers.nodes.values() for each in node.values()]
    if code := cluster.failure_code(answers):
        return code
    if not all(answers.nodes.values()) or any(each["state"] in NOT_RUNNING for each in statuses):
        return _NOT_RUNNING
    return 0 if all(each["healthy"] for each in statuses) else _UNHEALTHY


def _render(answers: "Answers") -> Any:
    from rich.console import Group
    from rich.text import Text

    from ringrfi.control.agreement import difference_text, differences

    rows, notes = [], []
    for node, daemons in answers.nodes.items():
        if not daemons:
            notes.append((f"no daemon is running on {node or 'this node'}", "red"))
        for name, each in daemons.items():
            who = f"{node} {name}".strip()
            if each["daemon"] not in (None, name):
                notes.append((f"{who} is {each['daemon']}, from {each['config']}", "none"))
            state = Text(each["state"], style="green" if each["healthy"] else "bold red")
            speedups = (each[key] for key in ("speedup", "speedup_median", "speedup_worst"))
            rows.append(
                [
                    *(who, state, "yes" if each["healthy"] else "NO"),
                    " ".join(_figure(speedup, ".1f") for speedup in speedups),
                    *(each["lag_blocks"], each["blocks_lost"], _flagged(each)),
                    _figure(each["last_block_age_s"], ".1f", " s"),
                ]
            )
            notes += [(f"{who}: {line}", "none") for line in _accounts(each, briefly=bool(node))]
            notes += [(f"{who}: {problem}", "red") for problem in each["problems"]]
            notes += [(f"{who}: {warning}", "yellow") for warning in each["warnings"]]
    notes += [(difference_text(each), "yellow") for each in differences(answers.nodes)]
    headings = ["daemon", "state", "well", "speed-up: last\nmedian worst", "lag", "lost"]
    table = common.table(None, [*headings, "flagged:\nall most", "block\nage"], rows)
    lines = (Text(printable(note), style=colour) for note, colour in notes)
    return Group(*[table] * bool(rows), *lines, cluster.failures(answers))


def _accounts(status: dict[str, Any], *, briefly: bool) -> list[str]:
    """What is in force, and what it finds. A node of many gets one line."""
    from ringrfi.record.occupancy import range_text

    ranges = list(map(range_text, status.get("worst_ranges", [])[: 2 if briefly else None]))
    lines = [f"worst ranges: {', '.join(ranges)}"] * bool(ranges)
    if briefly or not status["version"] or not status["pid"]:
        return lines
    preset, events = status["settings"].get("preset"), status["events"]
    about = f"version {status['version']}" + f", preset {preset}" * bool(preset)
    if events and any(events.values()):
        about += f"; events: {events['kept']:,} kept, {events['removed']:,} removed"
    return [about, *lines]


def _flagged(status: dict[str, Any]) -> str:
    most = max((each["flagged_fraction"] for each in status["streams"].values()), default=None)
    return f"{_figure(status['flagged_fraction'], '.1%')} {_figure(most, '.1%')}"


def _figure(value: float | None, form: str, unit: str = "") -> str:
    return "-" if value is None else f"{value:{form}}{unit}"


@click.command("install-units")
@click.option("--user", is_flag=True, help="For this user's own systemd, with no system account.")
@click.option(
    "--directory",
    type=click.Path(file_okay=False, path_type=Path),
    help="Only write the files, to this folder.",
)
def install_units(user: bool, directory: Path | None) -> None:
    """Install the systemd units and their account."""
    from ringrfi.control import account, systemd

    if obstacle := "" if user else account.obstacle():
        if not directory:
            raise RingrfiError(obstacle)
        common.warn(obstacle)
    for path in systemd.install_units(user=user, directory=directory):
        common.say(f"wrote {path}")
    if user and not systemd.lingers():
        common.warn(
            "at logout the daemons will stop and lose their rings; run: loginctl enable-linger"
        )


COMMANDS = (start, stop, reload, status, install_units)
