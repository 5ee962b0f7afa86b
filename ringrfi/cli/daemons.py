"""`run` and `simulate`: a daemon, and a source for it, in the foreground."""

from pathlib import Path

import click

from ringrfi.cli.common import DAEMON, INPUT_FILE, config_option


@click.command()
@click.argument("daemon", type=DAEMON)
@config_option
def run(daemon: str, config_name: str) -> None:
    """Run a daemon in the foreground, until Ctrl-C or SIGTERM."""
    from ringrfi.daemon.run import run_daemon

    run_daemon(daemon, config_name)


@click.command()
@click.argument("daemon", type=DAEMON)
@config_option
@click.option("--blocks", type=click.IntRange(1), help="Stop after this many.")
@click.option("--seed", type=click.IntRange(0), help="For the same data every time.")
@click.option("--replay", type=INPUT_FILE, help="Play a filterbank, waiting for STRIPE to take it.")
def simulate(
    daemon: str, config_name: str, blocks: int | None, seed: int | None, replay: Path | None
) -> None:
    """Feed a daemon's input ring with simulated data."""
    from ringrfi.config import load_config
    from ringrfi.formats.sigproc import open_filterbank
    from ringrfi.seeds import seed_or_random
    from ringrfi.simulate import run as sources

    config = load_config(config_name)
    if replay and daemon != "stripe":
        raise click.UsageError("--replay is for stripe")
    if replay:
        sources.replay(open_filterbank(replay), config, blocks)
    else:
        sources.simulate(daemon, config, blocks, seed_or_random(seed))


COMMANDS = (run, simulate)
