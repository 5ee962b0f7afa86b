"""`plot`."""

from pathlib import Path
from typing import Any

import click

from ringrfi.cli import common, inputs
from ringrfi.formats.base.description import Description


@click.command()
@click.argument("source", metavar="[IN]", type=common.INPUT_FILE, required=False)
@click.option("-o", "--output", required=True, type=common.OUTPUT_FILE, help="PNG, PDF or SVG.")
@click.option("--kind", type=click.Choice(["stages", "occupancy", "speedup"]))
@click.option("--beam", type=int, help="Default: the first; for a mask, all together.")
@click.option("--start", type=common.Number(0, 1e9), help="Stages: seconds into a file.")
@click.option("--blocks", type=click.IntRange(1, 64), default=1, help="Stages: how many to draw.")
@click.option("--dm", type=common.Number(0, 1e6), help="Stages: dedisperse each panel at this DM.")
@inputs.filter_options
@inputs.ignore_option
@inputs.block_option
@common.overwrite_option
@inputs.format_options
def plot(
    source: Path | None,
    output: Path,
    kind: str | None,
    beam: int | None,
    start: float | None,
    blocks: int,
    dm: float | None,
    config_name: str | None,
    changes: dict[str, Any],
    ignore_channels: str | None,
    block_samples: int | None,
    overwrite: bool,
    description: Description,
) -> None:
    """Draw a file, or with only -c a live ring.

    Data give the stages of the filter, or occupancy. A mask gives occupancy, and a log speed-up.
    """
    from ringrfi.formats.base.files import check_outputs
    from ringrfi.plots import canvas

    if source is None and config_name is None:
        raise click.UsageError("name a file, or give -c CONFIG to draw its live ring")
    check_outputs([output], [source] if source else [], overwrite=overwrite)
    canvas.check_can_plot(output)
    holds = _kind_of_file(source)
    if holds and kind not in (None, holds):
        raise click.UsageError(f"{source} can only be drawn as --kind {holds}")
    if dm is not None and (kind or holds) not in (None, "stages"):
        raise click.UsageError("--dm is for --kind stages")
    if "speedup" in (kind, holds):
        figure = _speedup(source, config_name)
    elif source and holds:
        figure = _mask_occupancy(source, beam)
    else:
        section = inputs.section_of(config_name, "stripe", changes)
        if source:
            spectra = inputs.open_beams(source, description, beam)[0]
        else:
            from ringrfi.plots.live import snapshot

            spectra = snapshot(section, beam)
        samples = inputs.block_samples(spectra.axes, block_samples, config_name, section)
        newest = source is None and start is None
        settings = inputs.settings_for(spectra.axes, section.filter, ignore_channels)
        figure = _spectra(
            spectra, settings, samples, kind, None if newest else start or 0, blocks, dm
        )
    canvas.save(figure, output)
    common.say(f"wrote {output}")


def _kind_of_file(source: Path | None) -> str | None:
    """The one picture that a mask or a log can give. None for data."""
    from ringrfi.formats.base.store import open_files
    from ringrfi.formats.masks import mask

    if source is None:
        return None
    start = open_files(source).head(4096)
    if start.startswith(mask.MAGIC):
        return "occupancy"
    return "speedup" if b'{"daemon": "' in start else None


def _speedup(log: Path | None, config_name: str | None) -> Any:
    from ringrfi.control.node import find_targets
    from ringrfi.plots.speedup import draw_speedup, histograms_in_log

    if log:
        return draw_speedup(histograms_in_log(log), log.name)
    targets = find_targets(str(config_name), None, common.warn)
    histograms = {target.daemon: target.status()["speedup_histogram"] for target in targets}
    return draw_speedup(histograms, str(config_name))


def _mask_occupancy(path: Path, beam: int | None) -> Any:
    from ringrfi.formats.masks.mask import MaskFile
    from ringrfi.plots.occupancy import draw_occupancy

    masks = MaskFile(path)
    return draw_occupancy(
        (each for each in masks if beam in (None, each.beam)), masks.axes, path.name
    )


def _spectra(
    source: Any,
    settings: Any,
    samples: int,
    kind: str | None,
    start_s: float | None,
    blocks: int,
    dm: float | None,
) -> Any:
    from ringrfi.errors import SettingsError
    from ringrfi.formats.masks.mask import MaskBlock
    from ringrfi.offline.spectra import BlockCleaner
    from ringrfi.plots.occupancy import draw_occupancy
    from ringrfi.plots.stages import draw_stages

    cleaner = BlockCleaner(source, settings, samples)
    samples = cleaner.block_samples
    title = source.path.name + ("" if source.beam is None else f", beam {source.beam}")
    if kind == "occupancy":
        masks = (
            MaskBlock(0, source.earlier_samples + index * samples, cleaner.clean(index)[1])
            for index in range(cleaner.blocks)
        )
        return draw_occupancy(masks, source.axes, title)
    first = max(cleaner.blocks - blocks, 0)
    if start_s is not None:
        first = int(start_s / source.axes.sample_time) // samples
    if first >= cleaner.blocks:
        raise SettingsError(
            f"{source.path} is only {source.samples * source.axes.sample_time:.3f} s long"
        )
    shown = range(first, min(first + blocks, cleaner.blocks))
    return draw_stages(source, cleaner.settings, samples, shown, title, dm)


COMMANDS = (plot,)
