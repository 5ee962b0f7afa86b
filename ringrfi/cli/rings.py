"""`ring`."""

from typing import Any

import click

from ringrfi.cli import nodes as cluster
from ringrfi.cli.common import json_option, print_json, print_table, say
from ringrfi.errors import RingError


@click.group()
def ring() -> None:
    """List, inspect and remove shared-memory rings."""


@ring.command("list")
@json_option
def list_rings(as_json: bool) -> None:
    """List the rings on this machine, and its System V segments as sysv:KEY."""
    from ringrfi.rings.inventory import describe, ring_names

    found = []
    for name in ring_names():
        try:
            found.append(describe(name))
        except RingError as error:
            found.append({"name": name, "error": str(error)})
    if as_json:
        print_json(found)
        return
    rows = [_row(each) for each in found if "size_bytes" in each]
    print_table(None, ["ring", "block", "depth", "MB", "written", "writer", "attached"], rows)
    for each in found:
        if "size_bytes" not in each:
            say(each["error"])


def _row(ring: dict[str, Any]) -> list[Any]:
    forms = ("{beams} x {samples} x {channels} {sample_type}", "{blocks} x {group}")
    return [
        ring["name"],
        *(None if "error" in ring else form.format(**ring) for form in forms),
        f"{ring['size_bytes'] / 1e6:,.1f}",
        *map(ring.get, ("committed", "writer_pid", "attached")),
    ]


@ring.command()
@click.argument("name")
@json_option
def inspect(name: str, as_json: bool) -> None:
    """Show a ring's geometry, writer and observation."""
    import yaml

    from ringrfi.rings.inventory import describe

    if as_json:
        print_json(describe(name))
    else:
        click.echo(yaml.safe_dump(describe(name), sort_keys=False), nl=False)


@ring.command()
@click.argument("names", nargs=-1)
@click.option("-c", "--config", "config_name", metavar="CONFIG", help="All of this config's rings.")
@click.option(
    "--force",
    is_flag=True,
    help="Also a running daemon's output, and what is not ours but lies unused.",
)
@cluster.option
def remove(names: tuple[str, ...], config_name: str | None, force: bool, nodes: str | None) -> None:
    """Remove rings. Memory is freed once their last reader has gone.

    An input ring that is in use always stays.
    """
    from ringrfi.config import Config, load_config
    from ringrfi.control.removal import remove_rings

    if not names and not config_name:
        raise click.UsageError("name a ring, or give -c CONFIG")
    if nodes is not None:
        options = [*cluster.config_words(config_name), *["--force"] * force]
        cluster.act(nodes, ["ring", "remove", *options, "--", *names], None, cluster.failures)
    config = load_config(config_name) if config_name else Config()
    for name in remove_rings(names, config, force=force):
        say(f"removed {name}")


COMMANDS = (ring,)
