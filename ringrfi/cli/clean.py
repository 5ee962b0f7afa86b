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
    output: Path
    config_name: str | None
    changes: dict[str, Any]
    block_samples: int | None
    threads: int
    overwrite: bool


@click.command()
@click.argument("source", metavar="IN", type=common.INPUT_FILE)
@click.option("-o", "--output", required=True, type=common.OUTPUT_FILE, help="The cleaned file.")
@inputs.filter_options
@click.option("--block-samples", type=click.IntRange(2), help="For spectra, about 1 s by default.")
@click.option("--threads", type=click.IntRange(1, 256), help="Default: one a core, up to 8.")
@common.overwrite_option
@inputs.format_options
@click.option("--window", type=int, help="Voltages: samples in a window.")
def clean(
    source: Path,
    output: Path,
    config_name: str | None,
    changes: dict[str, Any],
    block_samples: int | None,
    threads: int | None,
    overwrite: bool,
    description: Description,
    window: int | None,
) -> None:
    """Clean a file: spectra with STRIPE, or voltages with VOLT."""
    from ringrfi.formats import detect
    from ringrfi.formats.files import check_outputs
    from ringrfi.offline.threads import available_cores

    check_outputs([output], [source], overwrite=overwrite)
    threads = threads or min(available_cores(), 8)
    request = _Request(output, config_name, changes, block_samples, threads, overwrite)
    if detect.format_of(source, description) in detect.VOLTAGE_FORMATS:
        _clean_voltages(detect.open_voltages(source, description), request, window)
    elif window:
        raise click.UsageError("--window is for voltages, and this file holds spectra")
    else:
        _clean_spectra(detect.open_spectra(source, description), request)


def _clean_spectra(beams: list[Any], request: _Request) -> None:
    section = inputs.section_of(request.config_name, "stripe", request.changes)
    (source,) = beams
    for warning in source.warnings:
        common.warn(warning)

    from ringrfi.offline import spectra

    samples = inputs.block_samples(source.axes, request.block_samples, request.config_name, section)
    cleaner = spectra.BlockCleaner(source, section.filter, samples)
    replaced, warnings = 0.0, Counter[str]()
    reports = spectra.clean_to_filterbank(cleaner, request.output, request.threads)
    with (
        common.progress_bar(source.path.name, source.samples) as advance,
        contextlib.closing(reports),
    ):
        for report in reports:
            replaced += report.flagged_fraction * len(report.spectrum_mask) / source.samples
            warnings.update(filter(None, [report.warning]))
            advance(len(report.spectrum_mask))
    for warning, blocks in warnings.items():
        common.warn(f"in {blocks} of {cleaner.blocks} blocks, {warning}")
    click.echo(f"{request.output}: {source.samples:,} spectra, {replaced:.2%} of samples replaced")


def _clean_voltages(source: Any, request: _Request, window: int | None) -> None:
    from ringrfi.offline import voltages

    section = inputs.section_of(request.config_name, "volt", request.changes)
    window = section.sampling.window if window is None else window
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
