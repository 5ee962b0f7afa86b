"""`ring`."""

import click

from ringrfi.cli.common import json_option, print_json, print_table, say
from ringrfi.errors import RingError, RingNotFoundError


@click.group()
def ring() -> None:
    """List, inspect and remove shared-memory rings."""


@ring.command("list")
@json_option
def list_rings(as_json: bool) -> None:
    """List the rings on this machine."""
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
    rows = [
        [
            each["name"],
            "{beams} x {samples} x {channels} {sample_type}".format(**each),
            "{blocks} x {group}".format(**each),
            *(f"{each['size_bytes'] / 1e6:,.1f}", each["committed"], each["writer_pid"]),
        ]
        for each in found
        if "error" not in each
    ]
    print_table(None, ["ring", "block", "depth", "MB", "written", "writer"], rows)
    for each in found:
        if "error" in each:
            say(each["error"])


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
@click.option("--force", is_flag=True, help="Even with a live writer, or a header beyond telling.")
def remove(names: tuple[str, ...], config_name: str | None, force: bool) -> None:
    """Remove rings. Memory is freed once their last reader has gone."""
    from ringrfi.config import Config, load_config
    from ringrfi.rings.inventory import remove_ring, remove_spotlight

    if not names and not config_name:
        raise click.UsageError("name a ring, or give -c CONFIG")
    config = load_config(config_name) if config_name else Config()
    sections = list(config.sections.values())
    if config.stripe and (keys := config.stripe.spotlight):
        sections.remove(config.stripe)
        written, read = (keys.frb_key, keys.header_copy_key), (keys.tel_key, keys.header_key)
        for name in remove_spotlight(written, read, force=force):
            click.echo(f"removed {name}")
    configured = [ring.name for each in sections for ring in (each.input_ring, each.output_ring)]
    for name in (*names, *configured):
        try:
            remove_ring(name, force=force)
        except RingNotFoundError:
            if name in names:
                raise
        else:
            click.echo(f"removed {name}")


COMMANDS = (ring,)
