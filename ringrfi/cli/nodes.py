"""`--nodes`: a command on many nodes, with each one's answer shown as it comes."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import click

from ringrfi.base.text import printable
from ringrfi.cli import common

if TYPE_CHECKING:
    from ringrfi.control.cluster import Answers, Reply

FAILED, NO_ANSWER = 1, 5

option = click.option("--nodes", metavar="NODES", help="Act on these, such as 'node[00-15]'.")


def config_words(config_name: str | None) -> list[str]:
    if config_name is None:
        return []
    return ["-c", str(Path(config_name).absolute()) if Path(config_name).is_file() else config_name]


def act(
    nodes: str, action: list[str], status: list[str] | None, render: Callable[["Answers"], Any]
) -> NoReturn:
    """Run `action` on every node, and end with a summary and the exit code."""
    answers = gather(nodes, action, status)
    common.console().print(render(answers))
    sys.exit(failure_code(answers))


def gather(nodes: str, action: list[str] | None, status: list[str] | None) -> "Answers":
    """After Ctrl-C, what has come so far."""
    from ringrfi.control.cluster import Answers, ask_nodes

    answers = Answers()
    try:
        ask_nodes(nodes, action, status, answers, _show if action else None, _show_awaited)
    except KeyboardInterrupt:
        if not answers.unreachable:
            raise
    return answers


def failure_code(answers: "Answers") -> int:
    return NO_ANSWER if answers.unreachable else FAILED if answers.errors else 0


def failures(answers: "Answers") -> Any:
    from rich.console import Group
    from rich.text import Text

    lines = [f"{node}: {why}" for node, why in answers.errors.items()]
    lines += [f"{node} did not answer: {why}" for node, why in answers.unreachable.items()]
    return Group(*(Text(printable(line), style="red") for line in lines))


def _show(reply: "Reply") -> None:
    for line in reply.lines:
        common.say(f"{reply.node}: {line}")
    for warning in reply.warnings:
        common.warn(f"{reply.node}: {warning}")
    if reply.failure:
        common.say(f"{reply.node} failed: {reply.failure}", piped=True)


def _show_awaited(nodes: str) -> None:
    common.say(f"waiting for {nodes}", piped=True)
