"""`clean`: a file through a filter."""

import contextlib
import statistics
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from ringrfi.cli import common, inputs
from ringrfi.formats.description import Description


@dataclass(frozen=True)
class _Request:
    source: Path
    description: Description
    output: Path
    config_name: str | None
    changes: dict[str, Any]
    block_samples: int | None
    threads: int
    overwrite: bool
    mask: Path | None
    presto_channels: Path | None
    beam: int | None
    window: int | None


@click.command()
@click.argument("source", metavar="IN", type=common.INPUT_FILE)
@click.option("-o", "--output", required=True, type=common.OUTPUT_FILE, help="The cleaned file.")
@inputs.filter_options
@click.option("--mask", type=common.OUTPUT_FILE, help="Save what was replaced, and why.")
@click.option(
    "--presto-channels",
    type=common.OUTPUT_FILE,
    help="Save the channels replaced half the time or more, for PRESTO's -ignorechan.",
)
@click.option("--beam", type=int, help="Only this one. Otherwise names gain _BM and the number.")
@inputs.block_option
@click.option("--threads", type=click.IntRange(1, 256), help="Default: one a core, up to 8.")
@common.overwrite_option
@inputs.format_options
@click.option("--window", type=int, help="Voltages: samples in a window.")
def clean(threads: int | None, **options: Any) -> None:
    """Clean a file: spectra with STRIPE, or voltages with VOLT."""
    from ringrfi.formats import detect
    from ringrfi.offline.threads import available_cores

    request = _Request(threads=threads or min(available_cores(), 8), **options)
    if detect.format_of(request.source, request.description) in detect.VOLTAGE_FORMATS:
        if request.mask or request.presto_channels or request.beam is not None:
            raise click.UsageError("--mask, --presto-channels and --beam are not for voltages")
        if "preset" in request.changes:
            raise click.UsageError("--preset is for spectra, and this file holds voltages")
        _clean_voltages(request)
    elif request.window is not None:
        raise click.UsageError("--window is for voltages, and this file holds spectra")
    else:
        _clean_spectra(request)


def _clean_spectra(request: _Request) -> None:
    from ringrfi.formats.detect import header_files
    from ringrfi.formats.files import check_outputs

    section = inputs.section_of(request.config_name, "stripe", request.changes)
    beams = inputs.open_beams(request.source, request.description, request.beam)

    def named(path: Path, source: Any) -> Path:
        return path.with_stem(f"{path.stem}_BM{source.beam}") if len(beams) > 1 else path

    asked = [path for path in (request.output, request.mask, request.presto_channels) if path]
    check_outputs(
        [named(path, source) for source in beams for path in asked],
        [request.source, *header_files(request.source)],
        overwrite=request.overwrite,
    )

    from ringrfi.offline.masks import saving_masks
    from ringrfi.offline.spectra import BlockCleaner, clean_to_filterbank

    samples = inputs.block_samples(
        beams[0].axes, request.block_samples, request.config_name, section
    )
    for source in beams:
        cleaner, output = (
            BlockCleaner(source, section.filter, samples),
            named(request.output, source),
        )
        extras = (path and named(path, source) for path in (request.mask, request.presto_channels))
        replaced, warnings = 0.0, Counter[str]()
        with (
            common.progress_bar(output.name, source.samples) as advance,
            saving_masks(cleaner, *extras) as save_mask,
            contextlib.closing(clean_to_filterbank(cleaner, output, request.threads)) as reports,
        ):
            for report in reports:
                save_mask(report)
                replaced += report.flagged_fraction * len(report.spectrum_mask) / source.samples
                warnings.update(filter(None, [report.warning]))
                advance(len(report.spectrum_mask))
        for warning, blocks in warnings.items():
            common.warn(f"in {blocks} of {cleaner.blocks} blocks, {warning}")
        click.echo(f"{output}: {source.samples:,} spectra, {replaced:.2%} of samples replaced")


def _clean_voltages(request: _Request) -> None:
    from ringrfi.formats.detect import open_voltages
    from ringrfi.formats.files import check_outputs
    from ringrfi.offline import voltages

    check_outputs([request.output], [request.source], overwrite=request.overwrite)
    source = open_voltages(request.source, request.description)
    section = inputs.section_of(request.config_name, "volt", request.changes)
    window = section.sampling.window if request.window is None else request.window
    sampling = section.sampling.changed(bits=source.bits, window=window)
    samples = request.block_samples or voltages.DEFAULT_BLOCK_SAMPLES
    reports = voltages.clean_voltages(
        source, request.output, section.filter, sampling, samples, request.threads
    )
    blocks = []
    total = source.data_bytes * sampling.per_byte
    with common.progress_bar(source.path.name, total) as advance, contextlib.closing(reports):
        for block in reports:
            blocks.append(block)
            advance(sum(report.samples for report in block))
    for number, history in enumerate(zip(*blocks, strict=True)):
        for trouble in ("dead", "saturated"):
            if count := sum(getattr(report, trouble) for report in history):
                common.warn(f"input {number} is {trouble} in {count} of {len(history)} blocks")
        length = sum(report.samples for report in history)
        sigma = statistics.median(report.sigma for report in history)
        replaced = sum(report.flagged for report in history) / length
        click.echo(
            f"{request.output}, input {number}: {length:,} samples, sigma {sigma:.3g}, "
            f"{replaced:.2%} replaced"
        )


COMMANDS = (clean,)
