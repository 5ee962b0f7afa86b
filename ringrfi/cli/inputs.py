"""Options that say how to read a file and how to filter it, for the commands that take files."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from ringrfi.cli import common
from ringrfi.formats.description import FORMATS, Description

if TYPE_CHECKING:
    from ringrfi.band import Axes

Command = Callable[..., None]

_FORMAT_OPTIONS = (
    click.option("--format", type=click.Choice(FORMATS), help="Default: told from the file."),
    click.option("--bits", type=int, help="For a file that does not say: bits in a sample."),
)


def format_options(command: Command) -> Command:
    """Adds options that reach the command as one `description`."""

    @functools.wraps(command)
    def gathered(**options: Any) -> None:
        given = {name: options.pop(name) for name in Description.__dataclass_fields__}
        command(description=Description(**given), **options)

    return functools.reduce(lambda inner, add: add(inner), reversed(_FORMAT_OPTIONS), gathered)


def filter_options(command: Command) -> Command:
    """Adds options that reach the command as `config_name` and a dict of `changes`."""

    @common.optional_config
    @click.option("--preset", type=common.PRESET, help="STRIPE's preset, in place of the config's.")
    @click.option(
        "--seed", type=click.IntRange(0), help="For the same replacement noise each time."
    )
    @click.option(
        "--set",
        "pairs",
        multiple=True,
        metavar="KEY=VALUE",
        help="A filter setting, as in a config.",
    )
    @functools.wraps(command)
    def gathered(preset: str | None, seed: int | None, pairs: list[str], **options: Any) -> None:
        from ringrfi.config.load import parse_yaml

        changes: dict[str, Any] = {}
        for pair in pairs:
            key, equals, value = pair.partition("=")
            if not equals or not value.strip():
                raise click.BadParameter(f"{pair!r} should be KEY=VALUE", param_hint="--set")
            changes[key.strip()] = parse_yaml(f"- {value}", f"--set {key}")[0]
        named = {"preset": preset, "seed": seed}
        changes |= {key: value for key, value in named.items() if value is not None}
        command(changes=changes, **options)

    return gathered


def section_of(config_name: str | None, daemon: str, changes: dict[str, Any]) -> Any:
    """A daemon's section of the config, or its defaults, with the filter's settings changed."""
    from ringrfi.config import Config, load_config

    config = load_config(config_name) if config_name else Config.parse({daemon: {}})
    section: Any = config.section(daemon)
    return section.model_copy(update={"filter": section.filter.changed(**changes)})


def block_samples(axes: "Axes", given: int | None, config_name: str | None, section: Any) -> int:
    """As given; else a config's, if it is for as many channels; else about a second."""
    from ringrfi.offline.spectra import default_block_samples

    if given:
        return given
    same = config_name and axes.channels == section.channels
    return section.samples if same else default_block_samples(axes)
