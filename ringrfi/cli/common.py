"""Options and output that several commands share."""

import contextlib
import json
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import click

from ringrfi.base.text import printable

DAEMON = click.Choice(["stripe", "volt"])
PRESET = click.Choice(["paper", "robust"])
INPUT_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
OUTPUT_FILE = click.Path(dir_okay=False, path_type=Path)

_CONFIG_HELP = "A YAML file, or a name such as band3 or demo."
config_option = click.option(
    "-c", "--config", "config_name", required=True, metavar="CONFIG", help=_CONFIG_HELP
)
optional_config = click.option(
    "-c", "--config", "config_name", metavar="CONFIG", help=f"Filter settings. {_CONFIG_HELP}"
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, for scripts.")
overwrite_option = click.option("--overwrite", is_flag=True, help="Replace outputs that exist.")


def config_or_not(otherwise: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    return click.option(
        "-c", "--config", "config_name", metavar="CONFIG", help=f"{_CONFIG_HELP} {otherwise}"
    )


class Number(click.FloatRange):
    """A range that NaN cannot slip through."""

    name = "number"

    def convert(self, value: Any, *context: Any) -> Any:
        number = super().convert(value, *context)
        return number if number == number else self.fail(f"{value} is not a number", *context)


def print_json(value: Any) -> None:
    click.echo(json.dumps(value, indent=2))


def say(line: str, *, piped: bool = False) -> None:
    """Print a line that may hold a name from outside: to standard error, if a pipe is in use."""
    encoding = getattr(sys.stderr if piped else sys.stdout, "encoding", None) or "ascii"
    click.echo(printable(line).encode(encoding, "backslashreplace").decode(encoding), err=piped)


def warn(message: str) -> None:
    click.echo(f"Warning: {printable(message)}", err=True)


def table(title: str | None, headings: Sequence[str], rows: Sequence[Sequence[Any]]) -> Any:
    """A table whose first column is text and whose others are figures."""
    from rich import box
    from rich.table import Table

    title = title and printable(title)
    made = Table(title=title, box=box.SIMPLE_HEAD, title_justify="left", pad_edge=False)
    made.min_width = len(title or "")
    for column, heading in enumerate(headings):
        made.add_column(heading, justify="right" if column else "left", overflow="fold")
    for row in rows:
        made.add_row(*(cell if hasattr(cell, "style") else _as_text(cell) for cell in row))
    return made


def console() -> Any:
    from rich.console import Console

    made = Console(markup=False, highlight=False, emoji=False)
    if not made.is_terminal:
        made.width = 160  # no wrapping for grep to trip over
    return made


def print_table(title: str | None, headings: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    console().print(table(title, headings, rows))


def print_rows(title: str, rows: list[dict[str, Any]]) -> None:
    """Rows that share their keys, which become the headings."""
    headings = [key.replace("_", " ") for key in rows[0]]
    print_table(title, headings, [list(row.values()) for row in rows])


@contextlib.contextmanager
def progress_bar(description: str, total: float) -> Iterator[Callable[[float], None]]:
    """A bar on standard error, if that is a terminal. Gives the function that advances it."""
    if not sys.stderr.isatty():
        yield lambda amount: None
        return
    from rich.console import Console
    from rich.progress import Progress, TextColumn

    columns = [TextColumn("{task.description}", markup=False), *Progress.get_default_columns()[1:]]
    with Progress(*columns, console=Console(stderr=True), transient=True) as progress:
        task = progress.add_task(printable(description), total=total)
        yield lambda amount: progress.advance(task, amount)


def _as_text(cell: Any) -> str:
    return "-" if cell is None else printable(cell)
