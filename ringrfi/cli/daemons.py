"""`run` and `simulate`: a daemon, and a source for it, in the foreground."""

import os
import sys
from pathlib import Path

import click

from ringrfi.base.text import printable
from ringrfi.cli.common import DAEMON, INPUT_FILE, config_option

_EVENTS = ("source-change", "late-stamp", "early-stamp", "restart")


@click.command()
@click.argument("daemon", type=DAEMON)
@config_option
def run(daemon: str, config_name: str) -> None:
    """Run a daemon in the foreground, until Ctrl-C or SIGTERM."""
    from ringrfi.daemon.run import NeedsOperatorError, run_daemon

    try:
        run_daemon(daemon, config_name)
    except NeedsOperatorError as error:
        click.ClickException(printable(error)).show()
        sys.exit(os.EX_CONFIG)  # the units' RestartPreventExitStatus


@click.command()
@click.argument("daemon", type=DAEMON)
@config_option
@click.option("--blocks", type=click.IntRange(1), help="Stop after this many.")
@click.option("--seed", type=click.IntRange(0), help="For the same data every time.")
@click.option("--replay", type=INPUT_FILE, help="Play a filterbank, waiting for STRIPE to take it.")
@click.option(
    "--at",
    "events",
    type=(click.IntRange(0), click.Choice(_EVENTS)),
    multiple=True,
    metavar="BLOCK EVENT",
    help=f"Play an event at a block: {', '.join(_EVENTS)}. May be repeated.",
)
def simulate(
    daemon: str,
    config_name: str,
    blocks: int | None,
    seed: int | None,
    replay: Path | None,
    events: tuple[tuple[int, str], ...],
) -> None:
    """Feed a daemon's input ring with simulated data."""
    from ringrfi.base.seeds import seed_or_random
    from ringrfi.config import load_config
    from ringrfi.formats.sigproc.filterbank import open_filterbank
    from ringrfi.simulate import run as sources

    config = load_config(config_name)
    if daemon == "stripe" and config.stripe:
        config.stripe.refuse_psrdada("simulate", "dada_diskdb plays a file into one")
    if replay and daemon != "stripe":
        raise click.UsageError("--replay is for stripe")
    if replay and events:
        raise click.UsageError("--at is for simulated data, not for --replay")
    if replay:
        sources.replay(open_filterbank(replay), config, blocks)
    else:
        sources.simulate(daemon, config, blocks, seed_or_random(seed), events)


COMMANDS = (run, simulate)
