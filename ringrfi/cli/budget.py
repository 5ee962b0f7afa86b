"""`budget`."""

import click

from ringrfi.cli import common

_POSITIVE = common.Number(1e-9, 1e9)


@click.command(context_settings={"show_default": True})
@click.option("--triggers-per-10min", type=_POSITIVE, required=True, metavar="R")
@click.option("-c", "--config", "config_name", default="band3", help="For the band and its blocks.")
@click.option("--max-dm", type=_POSITIVE, default=1000.0, metavar="DM")
@click.option("--capacity-pib", type=_POSITIVE, default=1.0, metavar="PIB")
@click.option("--antennas", type=click.IntRange(1, 10**6), default=32, metavar="N")
@click.option("--visibility-bytes", type=_POSITIVE, default=2.0, metavar="BYTES")
@common.json_option
def budget(
    triggers_per_10min: float,
    config_name: str,
    max_dm: float,
    capacity_pib: float,
    antennas: int,
    visibility_bytes: float,
    as_json: bool,
) -> None:
    """Work out what a trigger rate costs in storage."""
    from ringrfi.budget.storage import Telescope, storage_budget
    from ringrfi.config import load_config
    from ringrfi.config.schema import StripeSection

    config = load_config(config_name)
    band, beams = config.band, config.stripe or StripeSection()
    edges_mhz = (band.first_mhz, band.first_mhz + band.width_mhz)
    telescope = Telescope(
        edges_mhz, beams.channels, beams.samples, beams.sample_time, antennas, visibility_bytes
    )
    cost = storage_budget(telescope, max_dm, capacity_pib, triggers_per_10min)
    if as_json:
        common.print_json(cost)
        return
    click.echo(
        f"DM {max_dm:g} sweeps {min(edges_mhz):g}-{max(edges_mhz):g} MHz "
        f"in {cost['sweep_s']:.1f} s. "
        f"A trigger saves {cost['trigger_gib']:.1f} GiB:\n"
        f"  beam data for twice the sweep: {1024 * cost['beam_gib']:.1f} MiB\n"
        f"  {cost['blocks']} blocks of visibilities: {cost['visibility_gib']:.1f} GiB\n"
        f"  {cost['blocks']} blocks of voltages: {cost['voltage_gib']:.1f} GiB\n"
        f"At {triggers_per_10min:g} per 10 minutes, {capacity_pib:g} PiB lasts "
        f"{cost['storage_days']:.4g} days."
    )


COMMANDS = (budget,)
