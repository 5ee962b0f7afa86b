"""Says how far a run of several tables has got, in plain lines that suit a log too."""

from collections.abc import Iterator, Sequence
from time import monotonic

import click


def announced(names: Sequence[str]) -> Iterator[str]:
    """Each table's name in turn, with a line on standard error as it starts, and one at the end."""
    if len(names) == 1:
        yield from names
        return
    start_s = monotonic()

    def say(text: str) -> None:
        minutes, seconds = divmod(round(monotonic() - start_s), 60)
        click.echo(f"{text} ({minutes}:{seconds:02} elapsed)", err=True)

    for number, name in enumerate(names, 1):
        say(f"Table {number} of {len(names)}: {name}")
        yield name
    say(f"Made {len(names)} tables")
