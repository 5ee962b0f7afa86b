"""`bench`."""

from pathlib import Path
from typing import Any

import click

from ringrfi.cli.common import DAEMON, INPUT_FILE, json_option, print_json, print_rows, print_table

_DAEMON_HEADINGS = ["workers", "speed-up", "worst", "MB a worker", "growth"]
_DAEMON_KEYS = ["workers", "speedup", "speedup_worst", "worker_mb", "worker_growth_mb"]


@click.command()
@click.argument("daemon", type=DAEMON, required=False)
@click.option("--authors-c", type=INPUT_FILE, help="The STRIPE authors' program, to time too.")
@click.option("--filtool", type=INPUT_FILE, help="PulsarX's filtool, to time too.")
@click.option("--kernels-only", is_flag=True, help="Leave out the whole daemons, and the kinds.")
@json_option
def bench(
    daemon: str | None,
    authors_c: Path | None,
    filtool: Path | None,
    kernels_only: bool,
    as_json: bool,
) -> None:
    """Measure speed and memory on this machine."""
    results = {}
    if daemon in (None, "stripe"):
        results["stripe"] = _bench_stripe(authors_c, filtool, kernels_only)
        if not as_json:
            _print_stripe(results["stripe"])
    if daemon in (None, "volt"):
        results["volt"] = _bench_volt(kernels_only)
        if not as_json:
            _print_volt(results["volt"])
    if as_json:
        print_json(results)


def _bench_stripe(
    authors_c: Path | None, filtool: Path | None, kernels_only: bool
) -> dict[str, Any]:
    from ringrfi.bench import stripe as bench_stripe

    blocks = bench_stripe.sample_blocks()
    kernels = bench_stripe.time_kernels(blocks, authors_c, filtool)
    kernels |= {"wide": bench_stripe.time_wide(blocks), "quiet": bench_stripe.time_quiet()}
    if kernels_only:
        return kernels | {"kinds": [], "daemon": []}
    return kernels | {
        "kinds": bench_stripe.time_kinds(),
        "daemon": list(bench_stripe.time_daemons(blocks)),
    }


def _print_stripe(results: dict[str, Any]) -> None:
    times_ms = results["ms"]
    print_table(
        f"STRIPE on one core: {results['channels_flagged']:.1%} of channels flagged, "
        f"{results['spectra_patched']:.1%} of spectra patched",
        ["800 x 4096 bytes", "ms", "x the copy", "x paper"],
        [
            [name, ms, results["times_copy"][name], f"{ms / times_ms['paper']:.2f}"]
            for name, ms in times_ms.items()
        ],
    )
    for preset, shares in results["step_shares"].items():
        cells = [[step.replace("_", " "), f"{share:.1%}"] for step, share in shares.items()]
        print_table(f"Where {preset}'s time goes", ["step", "share"], cells)
    print_rows("The same samples in wider types", results["wide"])
    rows = []
    for quiet in results["quiet"]:
        slowest = [row for row in results["kinds"] if row["beam"] == quiet["beam"]]
        rows += [{"kind": "pure noise"} | quiet, *slowest[:3]]
    print_rows("robust on pure noise, and on the kinds of interference that slow it most", rows)
    _print_daemon("The STRIPE daemon", "beams", results["daemon"])


def _bench_volt(kernels_only: bool) -> dict[str, Any]:
    from ringrfi.bench import volt as bench_volt

    return {
        "kernels": [bench_volt.time_kernels(bandwidth_mhz) for bandwidth_mhz in (200, 400)],
        "daemon": [] if kernels_only else list(bench_volt.time_daemons()),
    }


def _print_volt(results: dict[str, Any]) -> None:
    print_table(
        "VOLT on one core, with a steady level and one that jumps from window to window",
        ["one input-block", "bits", "MB", "ms", "x the copy"],
        [
            [name, mode["bits"], mode["megabytes"], ms, mode["times_copy"][name]]
            for mode in results["kernels"]
            for name, ms in mode["ms"].items()
        ],
    )
    _print_daemon("The VOLT daemon, 4 inputs", "bandwidth_mhz", results["daemon"])


def _print_daemon(title: str, label: str, rows: list[dict[str, Any]]) -> None:
    if rows:
        cells = [
            [row[label], *(row.get(key) for key in _DAEMON_KEYS), row.get("skipped", "")]
            for row in rows
        ]
        print_table(title, [label, *_DAEMON_HEADINGS, ""], cells)


COMMANDS = (bench,)
