"""Options and output that `evaluate` and its commands share."""

from pathlib import Path
from typing import Any

import click

from ringrfi.cli import common, inputs

FOLDER = click.Path(file_okay=False, path_type=Path)
blocks_option = click.option(
    "--blocks", type=click.IntRange(8, 256), default=32, show_default=True, help="Each 1.05 s."
)
channels_option = click.option(
    "--channels", type=click.IntRange(64, 8192), default=4096, show_default=True
)


def filters(config_name: str | None, changes: dict[str, Any]) -> dict[str, Any]:
    """No filter, and each preset (or the one asked for) with the given settings."""
    from ringrfi.stripe.settings import PRESETS

    settings = inputs.section_of(config_name, "stripe", {"seed": 1} | changes).filter
    presets = [settings.preset] if "preset" in changes else PRESETS
    return {"no filter": None} | {name: settings.changed(preset=name) for name in presets}


def bands(names: tuple[str, ...]) -> list[int | str]:
    return [int(name) if name.isdigit() else name for name in names]


def show(title: str, rows: list[dict[str, Any]], as_json: bool) -> None:
    if as_json:
        common.print_json(rows)
    else:
        common.print_rows(title, rows)
