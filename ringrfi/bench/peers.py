"""Times other people's programs, in milliseconds for one beam-block on one thread."""

import os
import re
import statistics
import subprocess
import tempfile
from functools import partial
from pathlib import Path

from ringrfi.base.arrays import Array
from ringrfi.base.band import Axes
from ringrfi.bench.timing import race_ms
from ringrfi.errors import RingrfiError
from ringrfi.evaluate.exchange import header_for_tools

# One thread, and its strongest filters.
_FILTOOL_OPTIONS = (
    "-t 1 --fillPatch mean --zapthre 4 --fill mean --baseline 0 1.0 "
    "-z zdot mask 2 2 kadaneF 2 2 kadaneT 2 2"
)


def time_authors_program(program: Path, blocks: Array) -> float:
    """The median of the times that it prints for its blocks, which leave out its file I/O."""
    with tempfile.TemporaryDirectory() as folder:
        blocks.tofile(Path(folder, "blocks.raw"))
        done = _run(program, folder, "blocks.raw", str(blocks.shape[1]), "4.0")
    times_us = re.findall(r"RTF block \d+:.*\((\d+) us\)", done.stdout)
    if done.returncode or len(times_us) != len(blocks):
        raise RingrfiError(f"{program} did not print block times as the authors' stripe.c does")
    return statistics.median(map(int, times_us)) / 1e3


def time_filtool(program: Path, blocks: Array, axes: Axes) -> float:
    """What a long file takes more than a short one: its start-up is left out, but not its I/O."""
    files = {"short.fil": blocks[: max(len(blocks) // 4, 1)], "long.fil": blocks}
    with tempfile.TemporaryDirectory() as folder:
        for name, part in files.items():
            with Path(folder, name).open("wb") as file:
                file.write(header_for_tools(axes, "bench"))
                part.tofile(file)
        clean = partial(_run_filtool, program, folder, axes)
        times_ms = race_ms({name: partial(clean, name, part) for name, part in files.items()}, 3)
    if (more_ms := times_ms["long.fil"] - times_ms["short.fil"]) <= 0:
        raise RingrfiError(f"{program} took no longer on a longer file; is the machine busy?")
    return more_ms / (len(blocks) - len(files["short.fil"]))


def _run_filtool(program: Path, folder: str, axes: Axes, name: str, blocks: Array) -> None:
    segment_s = (blocks.shape[1] + 0.02) * axes.sample_time  # it rounds down to whole spectra
    options = ["-l", f"{segment_s:.6f}", *_FILTOOL_OPTIONS.split()]
    done = _run(program, folder, *options, "-o", "out", "-f", name)
    written_bytes = 0
    for output in Path(folder).glob("out*.fil"):
        written_bytes += output.stat().st_size
        output.unlink()
    if done.returncode or written_bytes < blocks.nbytes:
        last_words = done.stderr.strip().rpartition("\n")[2] or f"exit code {done.returncode}"
        raise RingrfiError(f"{program} did not write a whole file as filtool does: {last_words}")


def _run(program: Path, folder: str, *arguments: str) -> "subprocess.CompletedProcess[str]":
    return subprocess.run(
        [program.absolute(), *arguments],
        cwd=folder,
        env=os.environ | {"OMP_THREAD_LIMIT": "1"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        check=False,
    )
