"""`ringrfi demo`: sources, daemons and a reader, as separate processes on real rings."""

import contextlib
import os
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ringrfi.base.arrays import Array, runs_of
from ringrfi.base.shipped import shipped_directory
from ringrfi.config import Config, load_config
from ringrfi.control.scratch import Scratch, scratch_config
from ringrfi.daemon.launch import Launch, end_process, spawn
from ringrfi.daemon.reporting.status import read_status, status_name
from ringrfi.demo.presets import compare_presets
from ringrfi.errors import NotWrittenError, RingError, RingNotFoundError, RingrfiError
from ringrfi.evaluate.search import Dedisperser, burst_snrs
from ringrfi.formats.masks.mask import MaskFile
from ringrfi.page.clock import Clock
from ringrfi.page.write import write_page
from ringrfi.record.files import KINDS, files_of
from ringrfi.record.history import read_history
from ringrfi.rings import header, segment
from ringrfi.rings.reader import RingReader
from ringrfi.simulate.beams import live_burst
from ringrfi.simulate.run import stripe_axes

_MEASURED_BLOCKS = 4
_SEED = "1"

# Tried in turn, each on top of those before, until the rings fit in half the free memory.
_ECONOMIES: tuple[dict[str, Any], ...] = (
    {},
    {"stripe": {"output_ring": {"name": "out", "blocks": 8}}},
    {"volt": {"bandwidth_mhz": 0.5, "windows": 256}},
    {"stripe": {"beams": 1}},
    {"stripe": {"channels": 1024}, "volt": {"bandwidth_mhz": 0.0625, "windows": 32}},
    {"stripe": {"channels": 256}, "volt": {"inputs": 1}},
)

Processes = list["subprocess.Popen[bytes]"]


def fitted_settings(free_bytes: int, cores: list[int]) -> dict[str, Any]:
    """The `demo` config, cut down to the machine."""
    values = load_config(shipped_directory("configs") / "demo.yaml").model_dump(mode="json")
    # The first core is left to the sources and the reader, where there is more than one.
    values["stripe"]["cores"] = (cores[1:] or cores)[-2:]
    values["volt"]["cores"] = (cores[1:-2] or cores)[:1]
    for economy in _ECONOMIES:
        for daemon, changes in economy.items():
            values[daemon] |= changes
        sections = Config.parse(values).sections.values()
        layouts = [ring for each in sections for ring in (each.input_layout, each.output_layout)]
        needed_bytes = sum(map(header.size_bytes, layouts))
        if needed_bytes <= free_bytes / 2:
            return values
    raise RingError(
        f"too little room in {segment.SHM_DIRECTORY} for the demo: it needs "
        f"{2 * needed_bytes:,} bytes and {free_bytes:,} are free"
    )


def run_demo(blocks: int, tell: Callable[[str], None], page: Path | None) -> dict[str, Any]:
    """Run the demo, telling of its progress, and return what it measured."""
    values = fitted_settings(segment.free_bytes(), sorted(os.sched_getaffinity(0)))
    values["stripe"]["record"] = {"max_megabytes": 10}
    values["stripe"]["filter"]["preset"] = "robust"
    with scratch_config("demo", values) as scratch, contextlib.ExitStack() as running:
        sections = scratch.config.sections
        tell("Starting the daemons. On a new machine they have to be compiled first.")
        daemons = [
            running.enter_context(Launch(name, scratch.path, scratch.log)) for name in sections
        ]
        for daemon in daemons:
            daemon.wait_ready()
        sources = []
        for name in sections:
            command = ["simulate", name, "-c", str(scratch.path), "--seed", _SEED]
            sources.append(spawn([*command, "--blocks", str(blocks)], scratch.log, detach=False))
            running.callback(end_process, sources[-1])
        watch = _Watch(scratch, [daemon.process for daemon in daemons] + sources)
        before, after = watch.read_beam(blocks, tell)
        statuses = {name: watch.final_status(name, blocks) for name in sections}
        running.close()  # so that the record is all on disk
        where = (scratch.path.parent, sections["stripe"].output_ring.name)
        record = {kind: files_of(*where, kind) for kind in KINDS}
        history = read_history(record, None)
        replaced = _replaced(record["mask"][0])
    if page:
        write_page(page, "The demo, on simulated data", history, Clock())
    tell("Comparing the presets.")
    results = _results(scratch.config, statuses, before, after)
    kept = history.events(kept=True)
    return results | {"replaced": replaced, "presets": compare_presets(), "kept": kept}


def _replaced(path: Path) -> dict[str, Any]:
    """What STRIPE's masks show, as averages over the beam-blocks."""
    masks = MaskFile(path)
    reports = [block.report for block in masks if not block.lost]
    usually = np.mean([report.channel_mask for report in reports], axis=0) > 0.5
    ranges = runs_of(usually)
    widest = ranges[np.argsort(ranges[:, 0] - ranges[:, 1])[:1]] - [0, 1]
    return {
        "channels": round(float(np.mean([report.channel_mask.sum() for report in reports]))),
        "spectra": round(float(np.mean([report.spectrum_mask.sum() for report in reports])), 1),
        "persistent_ranges": len(ranges),
        "widest_mhz": np.sort(masks.axes.frequencies_mhz[widest.ravel()]).round(1).tolist(),
    }


class _Watch:
    """The reader's side of the demo."""

    def __init__(self, scratch: Scratch, processes: Processes) -> None:
        self._scratch = scratch
        self._processes = processes

    def read_beam(self, blocks: int, tell: Callable[[str], None]) -> tuple[Array, Array]:
        """Follow FRBRing to the end. Returns the start of beam 0 before and after STRIPE."""
        section = self._scratch.config.section("stripe")
        before, after = [], []
        with (
            self._patiently(lambda: RingReader(section.input_ring.name, 0.2)) as telescope,
            RingReader(section.output_ring.name) as search,
        ):
            for number in range(blocks):
                info, data = self._patiently(lambda n=number: search.read_block(n, 0.2))
                if number < _MEASURED_BLOCKS:
                    before.append(telescope.read_block(number)[1][0])
                    after.append(data[0])
                status = self.final_status("stripe", number + 1)
                figures = f"{status['speedup']:.0f}x real time, {status['flagged_fraction']:.1%}"
                tell(f"  block {number}: {'lost' if info.lost else figures + ' replaced'}")
        return np.concatenate(before), np.concatenate(after)

    def final_status(self, daemon: str, blocks: int) -> dict[str, Any]:
        def once_it_counts() -> dict[str, Any]:
            status = read_status(status_name(self._scratch.config.section(daemon)))
            if status["blocks_out"] < blocks or status["speedup"] is None:
                time.sleep(0.02)
                raise NotWrittenError
            return status

        return self._patiently(once_it_counts)

    def _patiently(self, attempt: Callable[..., Any]) -> Any:
        """Keep trying for as long as no process has failed."""
        while True:
            try:
                return attempt()
            except (NotWrittenError, RingNotFoundError):
                if any(process.poll() for process in self._processes):
                    last_words = self._scratch.last_words()
                    raise RingrfiError(f"a process of the demo failed: {last_words}") from None


def _results(
    config: Config, statuses: dict[str, Any], before: Array, after: Array
) -> dict[str, Any]:
    section, volt = config.stripe, config.volt
    assert section
    assert volt
    axes = stripe_axes(config, section)
    burst = live_burst(axes, section.samples, 0)
    assert burst
    figures = {
        name: {
            **{key: status[key] for key in ("blocks_in", "blocks_out", "blocks_lost")},
            "speedup": status["speedup_median"],
            "flagged_fraction": status["flagged_fraction"],
            "workers": len(status["worker_pids"]),
        }
        for name, status in statuses.items()
    }
    return (
        figures.pop("stripe")
        | figures
        | {
            "beams": section.beams,
            "channels": section.channels,
            "inputs": len(volt.inputs),
            "volt_mhz": volt.bandwidth_mhz,
            "burst": {
                "dm": round(burst.dm, 1),
                "snr_injected": burst.snr,
                "snr_before": round(burst_snrs(Dedisperser(before, axes), [burst])[0], 1),
                "snr_after": round(burst_snrs(Dedisperser(after, axes), [burst])[0], 1),
            },
        }
    )
