"""`clean`: a file through a filter."""

import contextlib
import statistics
import time
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ringrfi.cli import common, inputs, outputs
from ringrfi.errors import SettingsError
from ringrfi.formats.base.description import Description

if TYPE_CHECKING:
    from ringrfi.formats.base.spectra import SpectraFile
    from ringrfi.formats.voltages import Voltages
    from ringrfi.offline.accounts import Accounts
    from ringrfi.offline.shape import Shape
    from ringrfi.offline.spectra import BlockCleaner

_FILE_OR_PIPE = click.Path(exists=True, dir_okay=False, allow_dash=True, path_type=Path)
_OUTPUTS = ("output", "mask", "presto_channels", "events", "report")
_SUM: dict[str, Any] = {"type": click.IntRange(1, 1 << 20), "default": 1, "metavar": "N"}


@dataclass(frozen=True)
class _Request:
    sources: tuple[Path, ...]
    description: Description
    output: Path
    config_name: str | None
    changes: dict[str, Any]
    ignore_channels: str | None
    block_samples: int | None
    threads: int
    overwrite: bool
    mask: Path | None
    presto_channels: Path | None
    events: Path | None
    report: Path | None
    beam: int | None
    descending: bool
    sum_samples: int
    sum_channels: int
    window: int | None

    @property
    def outputs(self) -> list[Path]:
        return [path for name in _OUTPUTS if (path := getattr(self, name))]

    def for_beam(self, beam: int | None) -> "_Request":
        paths: dict[str, Any] = {name: path for name in _OUTPUTS if (path := getattr(self, name))}
        return replace(
            self, **{name: path.with_stem(f"{path.stem}_BM{beam}") for name, path in paths.items()}
        )

    def say(self, line: str) -> None:
        from ringrfi.formats.base.files import is_piped

        common.say(line, piped=any(map(is_piped, (*self.sources, *self.outputs))))


@click.command()
@click.argument("sources", metavar="IN...", type=_FILE_OR_PIPE, nargs=-1, required=True)
@click.option(
    "-o", "--output", required=True, type=outputs.FILE_OR_PIPE, help="The cleaned file, or -."
)
@inputs.filter_options
@inputs.ignore_option
@click.option("--mask", type=outputs.FILE_OR_PIPE, help="Save what was replaced, and why.")
@click.option("--events", type=outputs.FILE_OR_PIPE, help="Save what robust kept and removed.")
@click.option("--report", type=outputs.FILE_OR_PIPE, help="Write an HTML page of what was done.")
@click.option(
    "--presto-channels",
    type=outputs.FILE_OR_PIPE,
    help="Save the channels replaced half the time or more, for PRESTO's -ignorechan.",
)
@click.option("--beam", type=int, help="Only this one. Otherwise names gain _BM and the number.")
@outputs.descending_option
@click.option("--sum-samples", **_SUM, help="Add this many spectra together, after cleaning.")
@click.option("--sum-channels", **_SUM, help="Likewise for channels.")
@inputs.block_option
@click.option("--threads", type=click.IntRange(1, 256), help="Default: one a core, up to 8.")
@common.overwrite_option
@inputs.format_options
@click.option("--window", type=int, help="Voltages: samples in a window.")
def clean(threads: int | None, **options: Any) -> None:
    """Clean spectra with STRIPE, or voltages with VOLT.

    IN is a file, consecutive files of one observation, a named pipe, or - for standard input.
    """
    from ringrfi.formats.detect import open_observation
    from ringrfi.offline.threads import available_cores

    request = _Request(threads=threads or min(available_cores(), 8), **options)
    opened = open_observation(request.sources, request.description)
    if not isinstance(opened, list):
        if request.mask or request.presto_channels or request.beam is not None:
            raise click.UsageError("--mask, --presto-channels and --beam are not for voltages")
        if request.events or request.report:
            raise click.UsageError("--events and --report are not for voltages")
        if request.descending or request.sum_samples * request.sum_channels > 1:
            raise click.UsageError("--descending, --sum-samples and --sum-channels are for spectra")
        if "preset" in request.changes or request.ignore_channels is not None:
            option = "--preset" if "preset" in request.changes else "--ignore-channels"
            raise click.UsageError(f"{option} is for spectra, and this file holds voltages")
        _clean_voltages(request, opened)
    elif request.window is not None:
        raise click.UsageError("--window is for voltages, and this file holds spectra")
    else:
        _clean_spectra(request, inputs.chosen_beams(opened, request.beam))


def _clean_spectra(request: _Request, beams: list["SpectraFile"]) -> None:
    from ringrfi.formats.base.files import check_outputs, is_piped
    from ringrfi.formats.detect import header_files
    from ringrfi.offline.shape import Shape
    from ringrfi.stripe.settings import PAPER_RISK

    section = inputs.section_of(request.config_name, "stripe", request.changes)
    shape = Shape(beams[0].axes, request.descending, request.sum_samples, request.sum_channels)
    if len(beams) > 1 and any(map(is_piped, request.outputs)):
        raise SettingsError(f"a pipe takes one beam, and there are {len(beams)}: give --beam")
    each_beam = [request.for_beam(each.beam) for each in beams] if len(beams) > 1 else [request]
    read = [path for source in request.sources for path in (source, *header_files(source))]
    check_outputs(
        [path for each in each_beam for path in each.outputs],
        [*read, Path(request.ignore_channels)] if request.ignore_channels else read,
        overwrite=request.overwrite,
        pipes=True,
    )
    if request.report:
        from ringrfi.page.write import check_can_write

        check_can_write()
    if request.events and section.filter.at_work.preset != "robust":
        common.warn("only the robust preset lists events, so --events will hold none")
    settings = inputs.settings_for(shape.source, section.filter, request.ignore_channels)
    for warning in shape.warnings(beams[0].header, request.output):
        common.warn(warning)

    from ringrfi.offline.spectra import BlockCleaner

    samples = inputs.block_samples(
        shape.source, request.block_samples, request.config_name, section
    )
    for source, own in zip(beams, each_beam, strict=True):
        _clean_beam(own, BlockCleaner(source, settings, samples), shape)
    if not _preset_was_chosen(request):
        click.echo(f"Note: {PAPER_RISK}. Choose one with --preset.", err=True)


def _preset_was_chosen(request: _Request) -> bool:
    from ringrfi.config import load_config

    if "preset" in request.changes or request.config_name is None:
        return "preset" in request.changes
    section: Any = load_config(request.config_name).section("stripe")
    return "preset" in section.filter.model_fields_set


def _clean_beam(request: _Request, cleaner: "BlockCleaner", shape: "Shape") -> None:
    from ringrfi.offline.accounts import keeping_accounts
    from ringrfi.offline.losses import Losses
    from ringrfi.offline.masks import saving_masks
    from ringrfi.offline.spectra import clean_to_filterbank

    source, output = cleaner.source, request.output
    losses, warnings, started = Losses(), Counter[str](), time.perf_counter()
    with (
        _progress(output.name, source.samples, source.complete) as advance,
        saving_masks(cleaner, shape, request.mask, request.presto_channels) as save_mask,
        keeping_accounts(cleaner, request.events) as accounts,
        contextlib.closing(clean_to_filterbank(cleaner, shape, output, request.threads)) as blocks,
    ):
        for block in blocks:
            save_mask(block)
            accounts.add(block)
            if not block.first_sample:  # which may have waited for the compiler
                started = time.perf_counter()
            report = block.report
            stop = block.first_sample + len(report.spectrum_mask)
            losses.add(report, source.missing(block.first_sample, stop))
            if report.warning and not block.lost:
                warnings[report.warning] += 1
            advance(len(report.spectrum_mask))
    timed_s = (source.samples - request.threads * cleaner.block_samples) * source.axes.sample_time
    speedup = max(timed_s, 0) / (time.perf_counter() - started)
    for warning, count in warnings.items():
        common.warn(f"in {count} of {cleaner.blocks} blocks, {warning}")
    if losses.warning:
        common.warn(f"{output}: {losses.warning}")
    written, spare = divmod(source.samples, shape.sum_samples)
    if spare:
        common.warn(f"the last {spare} spectra do not make a whole sum, and are left out")
    history = accounts.history
    request.say(
        f"{output}: {written:,} spectra, {losses.share:.2%} of samples replaced, "
        f"{history.means()[1]:.2%} of the noise's power subtracted"
    )
    for kept in (True, False):
        if events := history.events(kept=kept):
            request.say(
                f"{output}: events {'kept' if kept else 'not kept'}: {history.count(kept=kept):,}"
                + f", and {history.unlisted:,} unlisted" * bool(history.unlisted and not kept)
                + f"; the strongest has S/N {events[0]['snr']:.0f} at DM {events[0]['dm']:.1f} "
                + f"and {events[0]['time_s']:.3f} s"
            )
    if request.report:
        _write_page(request, request.report, cleaner, accounts, speedup)


def _write_page(
    request: _Request, path: Path, cleaner: "BlockCleaner", accounts: "Accounts", speedup: float
) -> None:
    from ringrfi.formats.base.store import is_pipe
    from ringrfi.page.attention import Notice
    from ringrfi.page.clock import Clock
    from ringrfi.page.closeups import closeups
    from ringrfi.page.write import write_page

    source, history, piped = cleaner.source, accounts.history, is_pipe(request.sources[0])
    again = ["A pipe cannot be read again, so there are no pictures of single events."]
    notes = source.warnings + again * (piped and bool(history.counts))
    write_page(
        path,
        source.path.name + ("" if source.beam is None else f", beam {source.beam}"),
        history,
        Clock(accounts.start_ns),
        first_notices=[Notice("warning", note) for note in notes],
        closeups=[] if piped else closeups(history, cleaner),
        speedup=speedup,
    )


def _clean_voltages(request: _Request, source: "Voltages") -> None:
    from ringrfi.formats.base.files import check_outputs
    from ringrfi.offline import voltages

    check_outputs([request.output], request.sources, overwrite=request.overwrite, pipes=True)
    inputs.show_warnings(source)
    section = inputs.section_of(request.config_name, "volt", request.changes)
    window = section.sampling.window if request.window is None else request.window
    sampling = section.sampling.changed(bits=source.signs.bits, window=window)
    samples = request.block_samples or voltages.DEFAULT_BLOCK_SAMPLES
    reports = voltages.clean_voltages(
        source, request.output, section.filter, sampling, samples, request.threads
    )
    blocks = []
    total = source.size_bytes * sampling.per_byte
    with (
        _progress(request.output.name, total, source.store.complete) as advance,
        contextlib.closing(reports),
    ):
        for block in reports:
            blocks.append(block)
            advance(sum(report.samples for report in block))
    for number in range(max(map(len, blocks), default=0)):
        history = [block[number] for block in blocks if number < len(block)]
        for trouble in ("dead", "saturated"):
            if count := sum(getattr(report, trouble) for report in history):
                common.warn(f"input {number} is {trouble} in {count} of {len(history)} blocks")
        length = sum(report.samples for report in history)
        sigma = statistics.median(report.sigma for report in history)
        replaced = sum(report.flagged for report in history) / length
        request.say(
            f"{request.output}, input {number}: {length:,} samples, sigma {sigma:.3g}, "
            f"{replaced:.2%} replaced"
        )


def _progress(name: str, total: int, known: bool) -> Any:
    """A pipe's length is not known, and the programs around it may want the terminal."""
    return common.progress_bar(name, total) if known else contextlib.nullcontext(lambda _: None)


COMMANDS = (clean,)
