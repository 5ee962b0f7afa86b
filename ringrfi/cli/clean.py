"""`clean`: a file through a filter."""

import contextlib
from collections import Counter
from pathlib import Path

import click

from ringrfi.cli import common


@click.command()
@click.argument("source", metavar="IN", type=common.INPUT_FILE)
@click.option("-o", "--output", required=True, type=common.OUTPUT_FILE, help="The cleaned file.")
@common.optional_config
@click.option("--preset", type=common.PRESET, help="STRIPE's preset, in place of the config's.")
@click.option("--seed", type=click.IntRange(0), help="For the same replacement noise every time.")
@click.option("--block-samples", type=click.IntRange(2), help="Default: about a second.")
@click.option("--threads", type=click.IntRange(1, 256), help="Default: one a core, up to 8.")
@common.overwrite_option
def clean(
    source: Path,
    output: Path,
    config_name: str | None,
    preset: str | None,
    seed: int | None,
    block_samples: int | None,
    threads: int | None,
    overwrite: bool,
) -> None:
    """Clean a filterbank file with STRIPE."""
    from ringrfi.config import load_config
    from ringrfi.config.schema import StripeSection
    from ringrfi.formats.files import check_outputs
    from ringrfi.formats.sigproc import open_filterbank

    check_outputs([output], [source], overwrite=overwrite)
    section = load_config(config_name).section("stripe") if config_name else StripeSection()
    assert isinstance(section, StripeSection)
    changes = {
        key: value for key, value in (("preset", preset), ("seed", seed)) if value is not None
    }
    opened = open_filterbank(source)
    for warning in opened.warnings:
        common.warn(warning)

    from ringrfi.offline import spectra
    from ringrfi.offline.threads import available_cores

    if block_samples is None:
        same = config_name and opened.axes.channels == section.channels
        block_samples = section.samples if same else spectra.default_block_samples(opened.axes)
    cleaner = spectra.BlockCleaner(opened, section.filter.changed(**changes), block_samples)
    replaced, warnings = 0.0, Counter[str]()
    reports = spectra.clean_to_filterbank(cleaner, output, threads or min(available_cores(), 8))
    with common.progress_bar(source.name, opened.samples) as advance, contextlib.closing(reports):
        for report in reports:
            replaced += report.flagged_fraction * len(report.spectrum_mask) / opened.samples
            warnings.update(filter(None, [report.warning]))
            advance(len(report.spectrum_mask))
    for warning, blocks in warnings.items():
        common.warn(f"in {blocks} of {cleaner.blocks} blocks, {warning}")
    click.echo(f"{output}: {opened.samples:,} spectra, {replaced:.2%} of samples replaced")


COMMANDS = (clean,)
