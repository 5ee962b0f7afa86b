"""What the commands that write data files share."""

import sys
from pathlib import Path

import click

FILE_OR_PIPE = click.Path(dir_okay=False, readable=False, allow_dash=True, path_type=Path)

descending_option = click.option(
    "--descending", is_flag=True, help="Write the highest frequency first, as PRESTO needs."
)


def say(line: str, *, piped: bool = False) -> None:
    """Print a line that may hold any file's name. With a pipe in use, it goes to standard error."""
    encoding = getattr(sys.stderr if piped else sys.stdout, "encoding", None) or "ascii"
    click.echo(line.encode(encoding, "backslashreplace").decode(encoding), err=piped)
