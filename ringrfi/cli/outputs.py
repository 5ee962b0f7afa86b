"""What the commands that write data files share."""

from pathlib import Path

import click

FILE_OR_PIPE = click.Path(dir_okay=False, readable=False, allow_dash=True, path_type=Path)

descending_option = click.option(
    "--descending", is_flag=True, help="Write the highest frequency first, as PRESTO needs."
)
