"""`evaluate`, and its commands for a user's own data and for other tools."""

import itertools
from pathlib import Path
from typing import Any

import click

from ringrfi.cli import common, inputs
from ringrfi.formats.base.description import Description

_TITLES = {
    "chain": "A pulsar through a scaled-down telescope",
    "sky": "Full-size beams: S/N kept, as a share of the interference-free twin's",
    "response": "S/N kept of a burst, with no interference",
    "beams": "Masks from other beams, in a beam with weak narrow-band interference",
    "kinds": "Each kind of interference, then mixtures: false triggers, and S/N kept",
    "shapes": "S/N kept of each shape of burst, with no interference",
    "bursts": "A population of bursts whose dispersion is plain: the share of each that is kept",
    "invented": "Signals that no catalogue describes, with no interference: the share that is kept",
    "pulsars": "S/N kept of bright pulsars, with no interference",
    "hum": "Mains hum: the strongest line at any DM, where noise has a mean of 1",
}
_GMRT = (3, 4, 5)
_USUAL_BANDS: dict[str, tuple[int | str, ...]] = dict.fromkeys(
    ("chain", "response", "shapes"), _GMRT
)
_USUAL_BANDS |= {"bursts": ("any", *_GMRT), "invented": ("any",)}
# The tables that can be made in the bands that are not the GMRT's.
_OTHER_BANDS = {
    "L": ("kinds", "shapes", "bursts", "invented", "hum"),
    "any": ("bursts", "invented"),
}
_FOLDER = click.Path(file_okay=False, path_type=Path)
_BAND = click.IntRange(3, 5)
_blocks_option = click.option(
    "--blocks", type=click.IntRange(8, 256), default=32, show_default=True, help="Each 1.05 s."
)
_channels_option = click.option(
    "--channels", type=click.IntRange(64, 8192), default=4096, show_default=True
)


def _filters(config_name: str | None, changes: dict[str, Any]) -> dict[str, Any]:
    """No filter, and each preset (or the one asked for) with the given settings."""
    from ringrfi.stripe.settings import PRESETS

    settings = inputs.section_of(config_name, "stripe", {"seed": 1} | changes).filter
    presets = [settings.preset] if "preset" in changes else PRESETS
    return {"no filter": None} | {name: settings.changed(preset=name) for name in presets}


def _bands(names: tuple[str, ...]) -> list[int | str]:
    return [int(name) if name.isdigit() else name for name in names]


def _check_kinds(*names: str) -> None:
    """Not as an option's type, which would make `--help` import the simulator."""
    from ringrfi.evaluate.kinds import NAMES

    for name in names:
        if name not in NAMES:
            raise click.UsageError(f"--kind {name!r} is not one of {', '.join(NAMES)}")


@click.group(invoke_without_command=True)
@click.option("--only", type=click.Choice(list(_TITLES)), multiple=True, help="Default: all.")
@click.option(
    "--band",
    "band_names",
    type=click.Choice(["3", "4", "5", "L", "any"]),
    multiple=True,
    help="Default: 3, or those that suit the table. L is 1200 to 1600 MHz at 256 us, and any is "
    "a new telescope for each burst.",
)
@click.option(
    "--kind", "kind_names", multiple=True, help="Of those in the kinds table. Default: all."
)
@_blocks_option
@click.option(
    "--bursts",
    "burst_count",
    type=click.IntRange(1, 100_000),
    default=1000,
    show_default=True,
    help="At any telescope. A band gets a fifth of that, and an invented signal a tenth.",
)
@_channels_option
@inputs.filter_options
@click.option("--plots", type=_FOLDER, help="Save pictures in this folder.")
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
    from ringrfi.evaluate import beams, bursts, chain, hum, kinds, response, shapes, sky
    from ringrfi.formats.base.files import check_outputs
    from ringrfi.plots import canvas, results
    from ringrfi.volt.settings import VoltSettings

    seed, filters = changes.get("seed", 1), _filters(config_name, changes)
    config = load_config(config_name) if config_name else Config()
    volt = (config.volt.filter if config.volt else VoltSettings()).changed(seed=seed)
    short = max(blocks * 3 // 8, 4)
    experiments = {
        "chain": lambda band: chain.run_chain(band, blocks // 4, seed, volt, filters),
        "sky": lambda band: sky.run_sky(band, blocks, seed, filters, channels),
        "response": lambda band: response.run_response(band, seed, filters, channels),
        "beams": lambda band: beams.run_beams(band, blocks // 2, seed, filters),
        "kinds": lambda band: kinds.run_kinds(
            band, short, seed, filters, channels, kind_names or kinds.NAMES
        ),
        "shapes": lambda band: shapes.run_shapes(band, seed, filters, channels),
        "bursts": lambda band: bursts.run_bursts(band, burst_count, seed, filters, channels),
        "invented": lambda band: bursts.run_invented(band, burst_count, seed, filters, channels),
        "pulsars": lambda band: shapes.run_pulsars(band, short, seed, filters, channels),
        "hum": lambda band: hum.run_hum(band, short, seed, filters, channels),
    }
    _check_kinds(*kind_names)
    bands, possible = _bands(band_names), tuple(_TITLES)
    for band_name, tables in _OTHER_BANDS.items():
        if band_name in bands:
            possible = tuple(name for name in possible if name in tables)
            if not set(only or ["kinds"] * bool(kind_names)) <= set(tables):
                raise click.UsageError(f"--band {band_name} goes only with {', '.join(tables)}")
    only = only or (("kinds",) if kind_names else possible)
    names = [name for name in _TITLES if name in only]
    pictures = {name: plots / f"{name}.png" for name in names if plots}
    if plots:
        canvas.check_can_plot(plots / "any.png")
        plots.mkdir(parents=True, exist_ok=True)
        check_outputs(list(pictures.values()), [], overwrite=overwrite)
    found: dict[str, Any] = {}
    for name in names:
        chosen = bands or list(_USUAL_BANDS.get(name, (3,)))
        with common.progress_bar(name, len(chosen)) as advance:
            for band in chosen:
                found.setdefault(name, []).extend(experiments[name](band))
                advance(1)
        title = f"{_TITLES[name]} (simulated)"
        if not as_json:
            common.print_rows(title, _compact(name, found[name]))
        if plots:
            canvas.save(results.draw_experiment(name, found[name], title), pictures[name])
    if as_json:
        common.print_json(found)


def _compact(name: str, rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The long tables, with rows that belong together laid side by side."""
    merged: dict[tuple[Any, ...], dict[str, Any]] = {}
    for row in rows:
        if name == "response":
            case = {"against": row["against"], "value": f"{row['value']:g}"}
            cells = {f"band {row['band']} {row['filter']}": row["kept"]}
        elif name == "shapes":
            case = {key: row[key] for key in ("band", "shape", "filter")}
            cells = {f"S/N {row['injected_snr']}": f"{row['kept']:.2f}"}
        elif name == "kinds":
            case = {key: row[key] for key in ("band", "kind", "beam")}
            kept = [row[key] for key in ("faint_kept", "bright_worst_kept") if row[key] is not None]
            text = " / ".join([str(row["false_triggers"]), *(f"{each:.2f}" for each in kept)])
            cells = {f"{row['filter']}: triggers / faint / worst bright": text}
        else:
            return rows
        merged.setdefault(tuple(case.values()), case).update(cells)
    return list(merged.values())


@evaluate.command(context_settings={"show_default": True})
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
    rows = list(run_injection(file, shape, count, samples, _filters(config_name, changes)))
    _show(f"Simulated bursts of S/N {snr:g} at DM {dm:g}, in {source.name}", rows, as_json)


@evaluate.command()
@click.argument("sources", metavar="FILE...", type=common.INPUT_FILE, nargs=-1, required=True)
@click.option(
    "--band",
    "band_names",
    type=click.Choice(["3", "4", "5", "L"]),
    multiple=True,
    help="Default: 3 to 5.",
)
@_channels_option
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
    bands, found = _bands(band_names) or list(_GMRT), dict[str, list[dict[str, Any]]]()
    options = (changes.get("seed", 1), _filters(config_name, changes), channels)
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


@evaluate.command()
@click.argument("folder", type=_FOLDER)
@click.option("--band", type=_BAND, default=3, show_default=True)
@_blocks_option
@_channels_option
@click.option("--seed", type=click.IntRange(0), default=1, show_default=True)
@click.option("--kind", help="One kind of interference or mixture. Default: the whole site's.")
@click.option("--beam", type=click.Choice(["IA", "PC"]), help="With --kind. Default: IA.")
@common.overwrite_option
def export(
    folder: Path,
    band: int,
    blocks: int,
    channels: int,
    seed: int,
    kind: str | None,
    beam: str | None,
    overwrite: bool,
) -> None:
    """Write the simulated sky as filterbanks, for another tool to clean."""
    from ringrfi.evaluate import exchange

    if kind is not None:
        _check_kinds(kind)
    elif beam:
        raise click.UsageError("--beam goes only with --kind")
    recipe = exchange.Recipe(band, blocks, seed, channels, kind, beam or "IA")
    for path in exchange.export(folder, recipe, overwrite=overwrite):
        common.say(f"wrote {path}")


@evaluate.command()
@click.argument("folder", type=_FOLDER)
@click.argument("cleaned", type=_FOLDER, nargs=-1)
@inputs.filter_options
@common.json_option
def score(
    folder: Path,
    cleaned: tuple[Path, ...],
    config_name: str | None,
    changes: dict[str, Any],
    as_json: bool,
) -> None:
    """Score an exported FOLDER. Each CLEANED folder has a tool's copies, under the same names."""
    from ringrfi.evaluate.exchange import score_export

    rows = score_export(folder, list(cleaned), _filters(config_name, changes))
    _show(f"{_TITLES['sky']} (simulated)", rows, as_json)


def _show(title: str, rows: list[dict[str, Any]], as_json: bool) -> None:
    if as_json:
        common.print_json(rows)
    else:
        common.print_rows(title, rows)


COMMANDS = (evaluate,)
