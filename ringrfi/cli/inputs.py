"""Options that say how to read a file and how to filter it, for the commands that take files."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ringrfi.cli import common
from ringrfi.errors import SettingsError
from ringrfi.formats.base.description import FORMATS, POL_TYPES, Description

if TYPE_CHECKING:
    from ringrfi.base.band import Axes
    from ringrfi.formats.base.spectra import SpectraFile
    from ringrfi.stripe.settings import StripeSettings

Command = Callable[..., None]

_FORMAT_OPTIONS = (
    click.option("--format", type=click.Choice(FORMATS), help="Default: told from the file."),
    click.option("--bits", type=int, help="For a file with no header: bits in a sample."),
    click.option("--signed/--unsigned", default=None, help="Default: from the header or the data."),
    click.option(
        "--pol-type",
        type=click.Choice(POL_TYPES, case_sensitive=False),
        help="What four polarisation products are. Default: from the header or the data.",
    ),
    click.option("--channels", type=int, help="For spectra with no header."),
    click.option("--sample-time", type=float, help="Likewise, in seconds."),
    click.option("--first-mhz", type=float, help="Likewise: the centre of channel 0."),
    click.option("--channel-mhz", type=float, help="Likewise: negative for a descending band."),
    click.option("--start-mjd", type=float, help="Likewise."),
)


block_option = click.option(
    "--block-samples",
    type=click.IntRange(2),
    metavar="N",
    help="Default for spectra: about a second.",
)


ignore_option = click.option(
    "--ignore-channels",
    metavar="LIST",
    help="Always replace these, as in 0:15,40, or a file of that. 0 is the lowest frequency.",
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
        "--seed",
        type=click.IntRange(0),
        metavar="N",
        help="For the same replacement noise each time.",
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


def settings_for(
    axes: "Axes", settings: "StripeSettings", ignore_channels: str | None = None
) -> "StripeSettings":
    """With the listed channels added to `zap_mhz`. Warns of either, if it misses the band."""
    from ringrfi.formats.channel_list import ranges_mhz, read_channels

    warnings = [settings.zap_warning(axes)]
    if ignore_channels is not None:
        ignored, more = read_channels(ignore_channels, axes)
        warnings += more
        settings = settings.changed(zap_mhz=(*settings.zap_mhz, *ranges_mhz(ignored, axes)))
    for warning in filter(None, warnings):
        common.warn(warning)
    return settings


def open_beams(path: Path, description: Description, beam: int | None) -> list["SpectraFile"]:
    """A file's beams that hold data, or just the one asked for. Their warnings are shown."""
    from ringrfi.formats.detect import open_spectra

    return chosen_beams(open_spectra(path, description), beam)


def chosen_beams(opened: list["SpectraFile"], beam: int | None) -> list["SpectraFile"]:
    beams = [each for each in opened if each.samples]
    chosen = [each for each in beams if beam in (None, each.beam or 0)]
    if not chosen:
        numbers = ", ".join(str(each.beam or 0) for each in beams)
        raise SettingsError(f"{opened[0].path} has no beam {beam}; it has {numbers}")
    show_warnings(*chosen)
    return chosen


def show_warnings(*sources: Any) -> None:
    """Now, and as the command ends, those that come up while the samples are read."""
    shown = set()

    def show() -> None:
        for warning in (warning for each in sources for warning in each.warnings):
            if warning not in shown:
                shown.add(warning)
                common.warn(warning)

    show()
    click.get_current_context().call_on_close(show)


def block_samples(axes: "Axes", given: int | None, config_name: str | None, section: Any) -> int:
    """As given; else as a config's daemon would cut such spectra; else about a second.

    Warns of bursts that such blocks of this band put out of the filter's reach.
    """
    from ringrfi.config.block_length import default_block_samples
    from ringrfi.stripe.reach import reach_warnings

    usual = default_block_samples(axes, section.filter.preset)
    samples: int = given or (section.block_samples(axes) if config_name else usual)
    for warning in reach_warnings(axes, section.filter, samples):
        common.warn(warning)
    return samples
