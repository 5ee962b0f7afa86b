"""`demo`."""

import click

from ringrfi.cli.common import json_option, print_json, print_rows, print_table


@click.command()
@click.option("--blocks", type=click.IntRange(1), default=8, show_default=True)
@json_option
def demo(blocks: int, as_json: bool) -> None:
    """Run the whole system on simulated data, then clean up."""
    from ringrfi.demo.live import run_demo

    results = run_demo(blocks, lambda line: click.echo(line, err=as_json))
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


COMMANDS = (demo,)
