"""`dump`."""

import contextlib
from dataclasses import replace
from pathlib import Path

import click

from ringrfi.cli import common, inputs, outputs

_SECONDS = common.Number(0, 1e6)


@click.command()
@common.config_option
@click.option("--beam", type=int, required=True)
@click.option(
    "-o", "--output", required=True, type=outputs.FILE_OR_PIPE, help="A filterbank, or -."
)
@click.option("--start", metavar="TIME")
@click.option("--stop", metavar="TIME")
@click.option("--time", "arrival", metavar="TIME", help="A candidate's, at the top of the band.")
@click.option("--dm", type=common.Number(0, 1e6), help="The candidate's DM.")
@click.option("--pad", type=_SECONDS, help="Seconds on each side. Default: 1 for a candidate.")
@click.option("--wait", type=_SECONDS, default=0, help="Seconds to wait for data still to come.")
@click.option("--raw", is_flag=True, help="From the input ring: the data before the filter.")
@outputs.descending_option
@common.overwrite_option
def dump(
    config_name: str,
    beam: int,
    output: Path,
    start: str | None,
    stop: str | None,
    arrival: str | None,
    dm: float | None,
    pad: float | None,
    wait: float,
    raw: bool,
    descending: bool,
    overwrite: bool,
) -> None:
    """Save a span of one beam from FRBRing, or with --raw from the input ring.

    Give --start and --stop, or --time and --dm.
    TIME is seconds into the newest observation, UTC as 2026-01-31T12:00:00.5, or mjd:61071.5.
    """
    from ringrfi.daemon.loop.onlooker import Onlooker
    from ringrfi.formats.base.files import check_outputs, is_piped
    from ringrfi.formats.moment import Moment
    from ringrfi.offline import dump as dumping
    from ringrfi.offline.dump import Wanted

    if start and stop and arrival is None and dm is None:
        wanted = Wanted(Moment.parse(start), Moment.parse(stop), padding_s=pad or 0)
    elif arrival and dm is not None and start is None and stop is None:
        wanted = Wanted(Moment.parse(arrival), dm=dm, padding_s=1 if pad is None else pad)
    else:
        raise click.UsageError("give --start and --stop, or else --time and --dm")
    wanted = replace(wanted, descending=descending)
    check_outputs([output], [], overwrite=overwrite, pipes=True)
    section = inputs.section_of(config_name, "stripe", {})
    section.refuse_psrdada("dump", "dada_dbdisk saves what they hold")
    ring = Onlooker(section, "dump") if raw else dumping.open_output_ring(section)
    with contextlib.closing(ring):
        dumped = dumping.dump(ring, section, beam, wanted, output, wait)
    for warning in dumped.warnings:
        common.warn(warning)
    line = f"{output}: {dumped.samples:,} spectra from MJD {dumped.start_mjd:.11f}"
    common.say(line, piped=is_piped(output))


COMMANDS = (dump,)
