"""`report`."""

import re
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ringrfi.cli import common, outputs
from ringrfi.errors import RingrfiError

if TYPE_CHECKING:
    from ringrfi.page.attention import Notice

_UNITS_S = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


@click.command()
@click.argument("saved", metavar="[FILE...]", type=common.INPUT_FILE, nargs=-1)
@common.config_or_not("Its daemon's record is read.")
@click.option("-o", "--output", type=outputs.FILE_OR_PIPE, help="The page. Default: report.html.")
@click.option("--since", metavar="WHEN", help="As 30m, 12h or 7d ago, or UTC. Default: all.")
@click.option("--time", "arrival", metavar="TIME", help="A candidate's, at the top of the band.")
@click.option("--dm", type=common.Number(0, 1e6), help="The candidate's DM. Default: 0.")
@click.option("--beam", type=int, help="The candidate's beam. Default: all.")
@common.overwrite_option
def report(
    saved: tuple[Path, ...],
    config_name: str | None,
    output: Path | None,
    since: str | None,
    arrival: str | None,
    dm: float | None,
    beam: int | None,
    overwrite: bool,
) -> None:
    """Write a page of what STRIPE did, or with --time say what it did to a candidate.

    It reads the record of a running or stopped daemon, or the files of events, masks and occupancy
    that are named. TIME is as for dump.
    """
    from ringrfi.formats.moment import Moment
    from ringrfi.record.files import KINDS, files_of, kind_of

    if bool(saved) == (config_name is not None):
        raise click.UsageError("give either -c CONFIG, or files of events, masks or occupancy")
    if arrival is None and (dm is not None or beam is not None):
        raise click.UsageError("--dm and --beam go with --time")
    if arrival is not None and (output or since):
        raise click.UsageError("--time prints its answer; -o and --since are for a page")
    section = None if config_name is None else _recording_section(config_name)
    if section:
        where = (section.record.directory, section.output_ring.name)
        files = {kind: files_of(*where, kind) for kind in KINDS}
    else:
        files = {kind: [path for path in sorted(saved) if kind_of(path) == kind] for kind in KINDS}
    if arrival is None:
        _write_page(files, section, output or Path("report.html"), since, overwrite)
        return
    from ringrfi.record.place import describe_place

    for line in describe_place(files, Moment.parse(arrival), dm or 0.0, beam):
        common.say(line)


def _recording_section(config_name: str) -> Any:
    from ringrfi.config import load_config

    section: Any = load_config(config_name).section("stripe")
    if not section.record:
        raise RingrfiError(
            f"{config_name} keeps no record: set stripe.record.directory, and restart"
        )
    next(section.record.directory.iterdir(), None)  # to name a folder that cannot be read
    return section


def _write_page(
    files: dict[str, list[Path]], section: Any, output: Path, since: str | None, overwrite: bool
) -> None:
    import socket

    from ringrfi.formats.base.files import check_outputs, is_piped
    from ringrfi.page.clock import Clock
    from ringrfi.page.write import check_can_write, write_page
    from ringrfi.record.files import utc_text
    from ringrfi.record.history import read_history

    since_ns = None if since is None else _since_ns(since)
    read = [path for paths in files.values() for path in paths]
    check_outputs([output], read, overwrite=overwrite, pipes=True)
    check_can_write()
    history = read_history(files, since_ns)
    for trouble in history.troubles:
        common.warn(trouble)
    if not history.rows and not section and not files["occupancy"]:
        raise RingrfiError("a page needs a daemon's occupancy; for a file, use clean --report")
    if not history.rows:
        when = "yet" if since_ns is None else f"since {utc_text(since_ns, 'seconds')}"
        raise RingrfiError(f"nothing has been recorded {when}")
    title = (
        f"{section.output_ring.name} on {socket.gethostname()}" if section else "STRIPE's record"
    )
    write_page(output, title, history, Clock(), first_notices=_now(section) if section else ())
    common.say(f"wrote {output}", piped=is_piped(output))


def _since_ns(text: str) -> int:
    from ringrfi.formats.moment import Moment

    if ago := re.fullmatch(r"([0-9]{1,9}(?:\.[0-9]+)?) ?(s|m|min|h|d)", text.strip().lower()):
        return max(time.time_ns() - round(float(ago[1]) * _UNITS_S[ago[2]] * 1e9), 1)
    try:
        if (moment := Moment.parse(text)).absolute:
            return moment.ns
    except RingrfiError:
        pass
    raise click.BadParameter(
        f"{text!r} should be as 30m, 12h or 7d, or UTC as 2026-01-31T18:00", param_hint="--since"
    )


def _now(section: Any) -> list["Notice"]:
    from ringrfi.daemon.reporting.status import read_status, status_name
    from ringrfi.page.attention import Notice

    status = read_status(status_name(section))
    level = "warning" if status["state"] in ("stopped", "no_data") else "alarm"
    return [Notice(level, f"The daemon now: {text}.") for text in status["problems"]] + [
        Notice("warning", f"The daemon now: {text}.") for text in status["warnings"]
    ]


COMMANDS = (report,)
