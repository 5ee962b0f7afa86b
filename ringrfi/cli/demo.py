"""`demo`."""

from pathlib import Path

import click

from ringrfi.cli import common
from ringrfi.cli.common import json_option, print_json, print_rows, print_table


@click.command()
@click.option("--blocks", type=click.IntRange(1), default=8, show_default=True)
@click.option("--report", type=common.OUTPUT_FILE, help="Write an HTML page of what STRIPE did.")
@common.overwrite_option
@json_option
def demo(blocks: int, report: Path | None, overwrite: bool, as_json: bool) -> None:
    """Run the whole system on simulated data, then clean up."""
    from ringrfi.demo.live import run_demo
    from ringrfi.formats.base.files import check_outputs
    from ringrfi.page.write import check_can_write
    from ringrfi.record.place import event_text

    if report:
        check_outputs([report], [], overwrite=overwrite)
        check_can_write()
    results = run_demo(blocks, lambda line: click.echo(line, err=as_json), report)
    if as_json:
        print_json(results)
        return
    daemons = {f"STRIPE, {results['beams']} beams x {results['channels']} channels": results}
    daemons[f"VOLT, {results['inputs']} inputs x {results['volt_mhz']:g} MHz"] = results["volt"]
    rows = [
        [
            *(name, figures["workers"], f"{figures['speedup']:.0f}x"),
            *(figures["blocks_in"], figures["blocks_out"], figures["blocks_lost"]),
            f"{figures['flagged_fraction']:.1%}",
        ]
        for name, figures in daemons.items()
    ]
    headings = ["simulated data", "workers", "speed-up", "in", "out", "lost", "replaced"]
    print_table(None, headings, rows)
    burst, replaced = results["burst"], results["replaced"]
    click.echo(
        f"In an average block STRIPE replaced {replaced['channels']} channels and "
        f"{replaced['spectra']} spectra of lost packets.\n"
        f"{replaced['persistent_ranges']} ranges were bad most of the time; the widest is a "
        f"satellite's, {' to '.join(map(str, replaced['widest_mhz']))} MHz."
    )
    click.echo(
        f"A burst injected at DM {burst['dm']} with S/N {burst['snr_injected']:g} has "
        f"S/N {burst['snr_before']} before STRIPE and {burst['snr_after']} after."
    )
    print_rows(
        "Both presets, on a faint burst and a bright, narrow one (simulated)", results["presets"]
    )
    if report:
        common.say(f"wrote {report}")
    if kept := results["kept"]:
        click.echo(f"Of {len(kept)} events that STRIPE kept for bursts, the strongest:")
        click.echo(f"  {event_text(kept[0])}.")
    else:
        click.echo("STRIPE's record lists no burst as kept.")


COMMANDS = (demo,)
