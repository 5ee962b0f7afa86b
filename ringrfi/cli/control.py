"""`start`, `stop`, `reload`, `status` and `install-units`."""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import click

from ringrfi.base.text import printable
from ringrfi.cli import common

if TYPE_CHECKING:
    from ringrfi.control.cluster import Answers

_FAILED, _NOT_RUNNING, _UNHEALTHY, _NO_ANSWER = 1, 3, 4, 5
_HERE = ""

_no_systemd_option = click.option(
    "--no-systemd", is_flag=True, help="Use a detached process even where the units are installed."
)


def _target_options(command: Callable[..., None]) -> Callable[..., None]:
    nodes = click.option("--nodes", metavar="NODES", help="Act on these, such as 'node[00-15]'.")
    daemon = click.argument("daemon", type=common.DAEMON, required=False)
    return daemon(common.config_option(nodes(command)))


@click.command()
@_target_options
@_no_systemd_option
def start(daemon: str | None, config_name: str, nodes: str | None, no_systemd: bool) -> None:
    """Start a config's daemons, and wait until they are ready."""
    _act("start", daemon, config_name, nodes, no_systemd)


@click.command()
@_target_options
@_no_systemd_option
def stop(daemon: str | None, config_name: str, nodes: str | None, no_systemd: bool) -> None:
    """Stop a config's daemons. Their rings stay."""
    _act("stop", daemon, config_name, nodes, no_systemd)


@click.command()
@_target_options
def reload(daemon: str | None, config_name: str, nodes: str | None) -> None:
    """Have running daemons read their config again, and fail if one refuses it."""
    from ringrfi.control import node

    if nodes is not None:
        _act_on_cluster(nodes, "reload", daemon, config_name, [])
    # What is wrong with a file, the daemon itself will say.
    for target in node.find_targets(config_name, daemon, lambda _: None):
        common.say(node.reload(target))


def _act_on_cluster(
    nodes: str, action: str, daemon: str | None, config_name: str, options: list[str]
) -> NoReturn:
    answers = _ask_cluster(nodes, action, daemon, config_name, options)
    common.console().print(_render(answers))
    sys.exit(_NO_ANSWER if answers.unreachable else _FAILED if answers.errors else 0)


def _act(
    action: str, daemon: str | None, config_name: str, nodes: str | None, no_systemd: bool
) -> None:
    from ringrfi.control import node

    if nodes is not None:
        _act_on_cluster(nodes, action, daemon, config_name, ["--no-systemd"] * no_systemd)
    for target in node.find_targets(config_name, daemon, common.warn):
        common.say(getattr(node, action)(target, use_systemd=not no_systemd))


@click.command()
@_target_options
@click.option("--watch", is_flag=True, help="Keep it up to date, until Ctrl-C.")
@common.json_option
def status(
    daemon: str | None, config_name: str, nodes: str | None, watch: bool, as_json: bool
) -> None:
    """Show how the daemons are doing.

    Exit code: 0 healthy, 3 not running, 4 running but unhealthy, 5 a node did not answer.
    """
    from ringrfi.control.cluster import Answers
    from ringrfi.control.node import find_targets, statuses

    targets = find_targets(config_name, daemon, common.warn) if nodes is None else []

    def ask() -> Answers:
        if nodes is not None:
            return _ask_cluster(nodes, "status", daemon, config_name, [])
        return Answers({_HERE: statuses(targets)})

    if watch and as_json:
        raise click.UsageError("--watch draws a table; for JSON, call status again")
    answers = _watch(ask) if watch else ask()
    if as_json:
        common.print_json(answers.nodes[_HERE] if nodes is None else vars(answers))
    elif not watch:
        common.console().print(_render(answers))
    sys.exit(_health_code(answers))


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


def _ask_cluster(
    nodes: str, action: str, daemon: str | None, config_name: str, options: list[str]
) -> "Answers":
    from ringrfi.control.cluster import ask_nodes

    config = str(Path(config_name).absolute()) if Path(config_name).is_file() else config_name
    return ask_nodes(nodes, action, [*filter(None, [daemon]), "-c", config], options)


def _health_code(answers: "Answers") -> int:
    from ringrfi.daemon.reporting.status import NOT_RUNNING

    statuses = [each for node in answers.nodes.values() for each in node.values()]
    if answers.unreachable or answers.errors:
        return _NO_ANSWER if answers.unreachable else _FAILED
    if any(each["state"] in NOT_RUNNING for each in statuses):
        return _NOT_RUNNING
    return 0 if all(each["healthy"] for each in statuses) else _UNHEALTHY


def _render(answers: "Answers") -> Any:
    from rich.console import Group
    from rich.text import Text

    rows, notes = [], []
    for node, daemons in answers.nodes.items():
        for daemon, each in daemons.items():
            who = f"{node} {daemon}".strip()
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
            notes += [(f"{who}: {problem}", "red") for problem in each["problems"]]
            notes += [(f"{who}: {warning}", "yellow") for warning in each["warnings"]]
    notes += [(f"{node}: {why}", "red") for node, why in answers.errors.items()]
    notes += [(f"{node} did not answer: {why}", "red") for node, why in answers.unreachable.items()]
    headings = ["daemon", "state", "well", "speed-up: last\nmedian worst", "lag", "lost"]
    table = common.table(None, [*headings, "flagged:\nall most", "block\nage"], rows)
    return Group(table, *(Text(printable(note), style=colour) for note, colour in notes))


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
    from ringrfi.control import systemd

    for path in systemd.install_units(user=user, directory=directory):
        common.say(f"wrote {path}")
    if user and not systemd.lingers():
        common.warn(
            "at logout the daemons will stop and lose their rings; run: loginctl enable-linger"
        )


COMMANDS = (start, stop, reload, status, install_units)
