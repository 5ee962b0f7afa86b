"""Timing on a noisy machine: rivals take turns, and are compared within one run."""

import re
import statistics
import subprocess
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ringrfi.base.arrays import Array
from ringrfi.control.scratch import scratch_config
from ringrfi.daemon.launch import Launch
from ringrfi.daemon.reporting.status import read_status, status_name
from ringrfi.errors import RingrfiError
from ringrfi.rings.model import Observation
from ringrfi.simulate.feed import Pacer, open_input


def race_ms(rivals: dict[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Each rival's median time, after a round to warm up."""
    times_ms: dict[str, list[float]] = {name: [] for name in rivals}
    for _ in range(rounds + 1):
        for name, run in rivals.items():
            started = time.perf_counter()
            run()
            times_ms[name].append((time.perf_counter() - started) * 1e3)
    return {name: statistics.median(times[1:]) for name, times in times_ms.items()}


def private_megabytes(pid: int) -> float:
    """A process's resident memory, less the rings."""
    status = Path(f"/proc/{pid}/status").read_text()
    return sum(map(int, re.findall(r"Rss(?:Anon|File):\s+(\d+)", status))) * 1024 / 1e6


def _event_on_exit(process: "subprocess.Popen[bytes]") -> threading.Event:
    ended = threading.Event()

    def watch() -> None:
        process.wait()
        ended.set()

    threading.Thread(target=watch).start()
    return ended


def time_daemon(
    daemon: str, section: dict[str, Any], fill: Callable[[int, Array], None], blocks: int
) -> dict[str, Any]:
    """Run a real daemon on a full input ring, one block at a time, and give its own figures."""
    with scratch_config("bench", {daemon: section}) as scratch:
        settings = scratch.config.section(daemon)
        with open_input(settings, scratch.config.permissions) as writer:
            layout = writer.layout
            for number in range(layout.capacity):
                fill(number, layout.block_view(writer.address().map(), number))
            with Launch(daemon, scratch.path, scratch.log) as running:
                running.wait_ready()
                ended = _event_on_exit(running.process)
                pacer = Pacer(writer, settings.output_ring.name)
                writer.begin(
                    Observation(
                        start_ns=0,
                        sample_time=settings.sample_time,
                        first_mhz=500,
                        channel_mhz=-0.05,
                    )
                )
                memory_mb = []
                for _ in range(blocks):
                    writer.claim()
                    writer.commit()
                    if not pacer.wait(ended, ahead_blocks=0):
                        raise RingrfiError(f"the daemon failed: {scratch.last_words()}")
                    pids = read_status(status_name(settings))["worker_pids"]
                    memory_mb.append(max(map(private_megabytes, pids)))
                time.sleep(0.3)
                status = read_status(status_name(settings))
    return {
        "workers": len(pids),
        "speedup": status["speedup_median"],
        "speedup_worst": status["speedup_worst"],
        "worker_mb": round(memory_mb[-1], 1),
        "worker_growth_mb": round(memory_mb[-1] - memory_mb[len(memory_mb) // 4], 1),
    }
