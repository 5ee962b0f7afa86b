"""`evaluate export` and `evaluate score`, which measure other tools."""

from pathlib import Path
from typing import Any

import click

from ringrfi.cli import common, inputs
from ringrfi.cli.evaluate import shared
from ringrfi.cli.evaluate.catalogue import TITLES, check_kinds


@click.command()
@click.argument("folder", type=shared.FOLDER)
@click.option("--band", type=click.IntRange(3, 5), default=3, show_default=True)
@shared.blocks_option
@shared.channels_option
@click.option("--seed", type=click.IntRange(0), default=1, show_default=True)
@click.option("--kind", help="One kind of interference or mixture. Default: the whole site's.")
@click.option("--beam", type=click.Choice(["IA", "PC"]), help="With --kind. Default: IA.")
@common.overwrite_option
def export(
    folder: Path,
    band: int,
    blocks: int,
    channels: int,
    seed: int,
    kind: str | None,
    beam: str | None,
    overwrite: bool,
) -> None:
    """Write the simulated sky as filterbanks, for another tool to clean."""
    from ringrfi.evaluate import exchange, kinds

    if kind is not None:
        check_kinds((kind,), kinds.NAMES)
    elif beam:
        raise click.UsageError("--beam goes only with --kind")
    recipe = exchange.Recipe(band, blocks, seed, channels, kind, beam or "IA")
    for path in exchange.export(folder, recipe, overwrite=overwrite):
        common.say(f"wrote {path}")


@click.command()
@click.argument("folder", type=shared.FOLDER)
@click.argument("cleaned", type=shared.FOLDER, nargs=-1)
@inputs.filter_options
@common.json_option
def score(
    folder: Path,
    cleaned: tuple[Path, ...],
    config_name: str | None,
    changes: dict[str, Any],
    as_json: bool,
) -> None:
    """Score an exported FOLDER. Each CLEANED folder has a tool's copies, under the same names."""
    from ringrfi.evaluate.exchange import score_export

    rows = score_export(folder, list(cleaned), shared.filters(config_name, changes))
    shared.show(f"{TITLES['sky']} (simulated)", rows, as_json)


COMMANDS = (export, score)
