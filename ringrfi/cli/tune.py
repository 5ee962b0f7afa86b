"""`tune`."""

from pathlib import Path
from statistics import fmean
from typing import Any

import click

from ringrfi.cli import common, inputs
from ringrfi.formats.base.description import Description


@click.command()
@click.argument("sources", metavar="FILE...", type=common.INPUT_FILE, nargs=-1, required=True)
@click.option(
    "--period",
    type=common.Number(1e-9, 1e6),
    required=True,
    metavar="P",
    help="Seconds, as observed.",
)
@click.option("--dm", type=common.Number(0, 1e6), required=True, metavar="DM")
@click.option("--plot", type=common.OUTPUT_FILE, help="Save the heat map as a picture too.")
@click.option("--beam", type=int, help="Of a file with several, only this one.")
@inputs.filter_options
@inputs.block_option
@common.overwrite_option
@common.json_option
@inputs.format_options
def tune(
    sources: tuple[Path, ...],
    period: float,
    dm: float,
    plot: Path | None,
    beam: int | None,
    config_name: str | None,
    changes: dict[str, Any],
    block_samples: int | None,
    overwrite: bool,
    as_json: bool,
    description: Description,
) -> None:
    """Find the kappa and omega that suit a pulsar best."""
    import numpy as np

    from ringrfi.evaluate import tune as grid
    from ringrfi.formats.base.files import check_outputs
    from ringrfi.plots import canvas, results

    section = inputs.section_of(config_name, "stripe", changes)
    if plot:
        check_outputs([plot], sources, overwrite=overwrite)
        canvas.check_can_plot(plot)
    files = [each for path in sources for each in inputs.open_beams(path, description, beam)]
    folders = [grid.folder_for(each, period, dm) for each in files]
    tunings = []
    with common.progress_bar("tuning", sum(each.samples for each in files)) as advance:
        for file, folder in zip(files, folders, strict=True):
            samples = inputs.block_samples(file.axes, block_samples, config_name, section)
            settings = inputs.settings_for(file.axes, section.filter)
            tunings.append(grid.tune(file, folder, settings, samples, advance))
    rows = [
        {"file": each.name, "kappa": each.best[0], "omega": each.best[1]}
        | {"best_snr": round(each.snr.max(), 1), "unfiltered_snr": round(each.unfiltered_snr, 1)}
        for each in tunings
    ]
    kappa, omega = (round(fmean(each.best[axis] for each in tunings), 2) for axis in (0, 1))
    relative = np.mean([each.snr / max(each.snr.max(), 1e-9) for each in tunings], axis=0)
    for each in tunings:
        if each.snr.max() < 7:
            common.warn(f"{each.name} shows no pulsar; check --period and --dm")
    if plot:
        canvas.save(results.draw_tuning(relative, grid.KAPPAS, grid.OMEGAS_S, (kappa, omega)), plot)
    if as_json:
        axes = {"kappas": grid.KAPPAS, "omegas": grid.OMEGAS_S, "relative_snr": relative.tolist()}
        common.print_json({"files": rows, "kappa": kappa, "omega": omega, **axes})
        return
    _print_heat_map(relative, grid.KAPPAS, grid.OMEGAS_S)
    common.print_rows("Each file's optimum", rows)
    click.echo(
        "# Their mean, for your config:\n"
        f"stripe:\n  filter:\n    kappa: {kappa}\n    omega: {omega}"
    )


def _print_heat_map(relative: Any, kappas: tuple[float, ...], omegas: tuple[float, ...]) -> None:
    from rich.text import Text

    def cell(share: float) -> Text:
        green = round(160 * min(max((share - 0.8) / 0.2, 0), 1) ** 2)
        return Text(f"{100 * share:.1f}", style=f"white on rgb(0,{green},40)")

    rows = [[f"{kappa:g}", *map(cell, row)] for kappa, row in zip(kappas, relative, strict=True)]
    title = "Folded S/N, as a percentage of each file's best: kappa down, omega (s) across"
    common.print_table(title, ["", *map(str, omegas)], rows)


COMMANDS = (tune,)
