"""`evaluate inject` and `evaluate lay`, which measure on a user's own data."""

import itertools
from pathlib import Path
from typing import Any

import click

from ringrfi.cli import common, inputs
from ringrfi.cli.evaluate import shared
from ringrfi.cli.evaluate.catalogue import GMRT
from ringrfi.formats.base.description import Description


@click.command(context_settings={"show_default": True})
@click.argument("source", metavar="FILE", type=common.INPUT_FILE)
@click.option("--dm", type=common.Number(0, 1e5), default=100.0, metavar="DM")
@click.option("--snr", type=common.Number(0, 1e6), default=20.0, metavar="SNR")
@click.option("--width-ms", type=common.Number(0, 1e3), default=4.0, metavar="MS")
@click.option("--count", type=click.IntRange(1, 1000), default=8, help="Fewer if they do not fit.")
@click.option("--beam", type=int, help="Default: the file's first.")
@inputs.filter_options
@inputs.block_option
@common.json_option
@inputs.format_options
def inject(
    source: Path,
    dm: float,
    snr: float,
    width_ms: float,
    count: int,
    beam: int | None,
    config_name: str | None,
    changes: dict[str, Any],
    block_samples: int | None,
    as_json: bool,
    description: Description,
) -> None:
    """Inject bursts into your own data, in memory, and see what each preset makes of them."""
    from ringrfi.evaluate.inject import run_injection
    from ringrfi.simulate.signals import Burst

    file = inputs.open_beams(source, description, beam)[0]
    section = inputs.section_of(config_name, "stripe", changes)
    inputs.settings_for(file.axes, section.filter)
    samples = inputs.block_samples(file.axes, block_samples, config_name, section)
    shape = Burst(0, dm, width_ms / 1e3, snr)
    rows = list(run_injection(file, shape, count, samples, shared.filters(config_name, changes)))
    shared.show(f"Simulated bursts of S/N {snr:g} at DM {dm:g}, in {source.name}", rows, as_json)


@click.command()
@click.argument("sources", metavar="FILE...", type=common.INPUT_FILE, nargs=-1, required=True)
@click.option(
    "--band",
    "band_names",
    type=click.Choice(["3", "4", "5", "L"]),
    multiple=True,
    help="Default: 3 to 5.",
)
@shared.channels_option
@inputs.filter_options
@common.json_option
def lay(
    sources: tuple[Path, ...],
    band_names: tuple[str, ...],
    channels: int,
    config_name: str | None,
    changes: dict[str, Any],
    as_json: bool,
) -> None:
    """Lay real bursts or real interference, from .npz files, on simulated noise."""
    from ringrfi.evaluate.lay import lay_burst, lay_interference
    from ringrfi.simulate.shapes import Shape, read_shapes

    shapes = [(path.stem, read_shapes(path)) for path in sources]
    bands, found = shared.bands(band_names) or list(GMRT), dict[str, list[dict[str, Any]]]()
    options = (changes.get("seed", 1), shared.filters(config_name, changes), channels)
    with common.progress_bar("laying", len(shapes) * len(bands)) as advance:
        for (name, shape), band in itertools.product(shapes, bands):
            if isinstance(shape, Shape):
                table, rows = "bursts", lay_burst(shape, band, *options)
            else:
                table, rows = "interference", lay_interference(shape, band, *options)
            found.setdefault(table, []).extend({"file": name} | row for row in rows)
            advance(1)
    if as_json:
        common.print_json(found)
    for table in () if as_json else found:
        common.print_rows(f"Real {table} on simulated noise", found[table])


COMMANDS = (inject, lay)
