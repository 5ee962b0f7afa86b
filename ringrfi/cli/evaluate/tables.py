"""`evaluate` itself: makes the tables, and prints and draws them."""

from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from ringrfi.cli import common, inputs
from ringrfi.cli.evaluate import shared
from ringrfi.cli.evaluate.catalogue import TITLES, USUAL_BANDS, choose_kinds, choose_tables
from ringrfi.cli.evaluate.compact import compact
from ringrfi.cli.evaluate.progress import announced


@click.group(invoke_without_command=True)
@click.option("--only", type=click.Choice(list(TITLES)), multiple=True, help="Default: all.")
@click.option(
    "--band",
    "band_names",
    type=click.Choice(["3", "4", "5", "L", "any"]),
    multiple=True,
    help="Default: 3, or those that suit the table. L is 1200 to 1600 MHz at 256 us, and any is "
    "a new telescope for each burst.",
)
@click.option(
    "--kind",
    "kind_names",
    multiple=True,
    help="Of those in the kinds and periodic tables. Default: all.",
)
@shared.blocks_option
@click.option(
    "--bursts",
    "burst_count",
    type=click.IntRange(1, 100_000),
    default=1000,
    show_default=True,
    help="At any telescope. A band gets a fifth of that, and an invented signal a tenth.",
)
@shared.channels_option
@inputs.filter_options
@click.option("--plots", type=shared.FOLDER, help="Save pictures in this folder.")
@common.overwrite_option
@common.json_option
def evaluate(
    only: tuple[str, ...],
    band_names: tuple[str, ...],
    kind_names: tuple[str, ...],
    blocks: int,
    burst_count: int,
    channels: int,
    config_name: str | None,
    changes: dict[str, Any],
    plots: Path | None,
    overwrite: bool,
    as_json: bool,
) -> None:
    """Measure what the filters do to signals and interference.

    --seed chooses the sky as well as the replacement noise.

    The tables periodic, drifts and folded measure for a pulsar search. They have 256 channels
    unless --channels is given. They observe for twice --blocks, or nine times for drifts.
    """
    context = click.get_current_context()
    if context.invoked_subcommand:
        if (
            only
            or band_names
            or kind_names
            or config_name
            or changes
            or plots
            or overwrite
            or as_json
        ):
            raise click.UsageError(f"put the options after '{context.invoked_subcommand}'")
        return
    from ringrfi.config import Config, load_config
    from ringrfi.evaluate import (
        beams,
        bursts,
        chain,
        drifts,
        folded,
        hum,
        kinds,
        periodic,
        response,
        shapes,
        sky,
    )
    from ringrfi.formats.base.files import check_outputs
    from ringrfi.plots import canvas, results
    from ringrfi.volt.settings import VoltSettings

    seed, filters = changes.get("seed", 1), shared.filters(config_name, changes)
    config = load_config(config_name) if config_name else Config()
    volt = (config.volt.filter if config.volt else VoltSettings()).changed(seed=seed)
    short = max(blocks * 3 // 8, 4)
    # Minutes of data are slow to simulate, so the tables that need them have their own default.
    as_usual = context.get_parameter_source("channels") is ParameterSource.DEFAULT
    few_channels = periodic.CHANNELS if as_usual else channels
    kinds_in = choose_kinds(kind_names, only)
    experiments = {
        "chain": lambda band: chain.run_chain(band, blocks // 4, seed, volt, filters),
        "sky": lambda band: sky.run_sky(band, blocks, seed, filters, channels),
        "response": lambda band: response.run_response(band, seed, filters, channels),
        "beams": lambda band: beams.run_beams(band, blocks // 2, seed, filters),
        "kinds": lambda band: kinds.run_kinds(
            band, short, seed, filters, channels, kinds_in["kinds"]
        ),
        "shapes": lambda band: shapes.run_shapes(band, seed, filters, channels),
        "bursts": lambda band: bursts.run_bursts(band, burst_count, seed, filters, channels),
        "invented": lambda band: bursts.run_invented(band, burst_count, seed, filters, channels),
        "pulsars": lambda band: shapes.run_pulsars(band, short, seed, filters, channels),
        "hum": lambda band: hum.run_hum(band, short, seed, filters, channels),
        "periodic": lambda band: periodic.run_periodic(
            band, 2 * blocks, seed, filters, few_channels, kinds_in["periodic"]
        ),
        "drifts": lambda band: drifts.run_drifts(band, 9 * blocks, seed, filters, few_channels),
        "folded": lambda band: folded.run_folded(
            2 * blocks, seed, filters, few_channels, folded.names_in(band)
        ),
    }
    bands = shared.bands(band_names)
    names = choose_tables(only or tuple(kinds_in if kind_names else ()), band_names)
    pictures = {name: plots / f"{name}.png" for name in names if plots}
    if plots:
        canvas.check_can_plot(plots / "any.png")
        plots.mkdir(parents=True, exist_ok=True)
        check_outputs(list(pictures.values()), [], overwrite=overwrite)
    found: dict[str, Any] = {}
    for name in announced(names):
        chosen = bands or list(USUAL_BANDS.get(name, (3,)))
        with common.progress_bar(name, len(chosen)) as advance:
            for band in chosen:
                found.setdefault(name, []).extend(experiments[name](band))
                advance(1)
        title = f"{TITLES[name]} (simulated)"
        if not as_json:
            common.print_rows(title, compact(name, found[name]))
        if plots:
            canvas.save(results.draw_experiment(name, found[name], title), pictures[name])
    if as_json:
        common.print_json(found)
