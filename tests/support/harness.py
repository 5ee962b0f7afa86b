"""Real daemons on real shared memory, with small blocks."""

import contextlib
import json
import os
import secrets
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import sysv_ipc
import yaml
from click.testing import CliRunner

from ringrfi import Observation, OverwrittenError, RingReader, RingWriter, Stripe, Volt
from ringrfi.cli import main
from ringrfi.config import load_config
from ringrfi.daemon.launch import Launch, end_process, spawn
from ringrfi.daemon.reporting.status import read_status, status_name

CORES = sorted(os.sched_getaffinity(0))[:2]
SEED = 11
BAND = {"sample_time": 1e-3, "first_mhz": 500.0, "channel_mhz": -1.0}
SMALL = {
    "stripe": {"beams": 3, "channels": 128, "samples": 100, "sample_time": 1e-3},
    "volt": {"inputs": ["C00-R", "C00-L"], "bandwidth_mhz": 0.05, "window": 500, "windows": 20},
}


def invoke(*arguments):
    """Run a command in this process. Only a clean exit is caught: a traceback fails the test."""
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def succeeds(*arguments):
    result = invoke(*arguments)
    assert result.exit_code == 0, result.output
    return result


def refusal(*arguments):
    """The one-line message with which a command fails."""
    result = invoke(*arguments)
    assert result.exit_code == 1, result.output
    (line,) = result.stderr.splitlines()
    assert line.startswith("Error: ")
    return line


def command(*arguments, **options):
    """Run a command as a process of its own."""
    program = [sys.executable, "-m", "ringrfi", *map(str, arguments)]
    done = subprocess.run(program, capture_output=True, text=True, check=False, **options)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def eventually(condition, timeout=60):
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)
    return result


def alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def pause(pid):
    os.kill(pid, signal.SIGSTOP)
    eventually(lambda: ") T " in Path(f"/proc/{pid}/stat").read_text())


def holds(reader, number):
    try:
        return bool(reader.info(number))
    except OverwrittenError:
        return False


def observation(**changes):
    return Observation(**{"start_ns": 10**18, **BAND, "source": "test", **changes})


@contextlib.contextmanager
def own_keys():
    first = 10**9 + 4 * secrets.randbelow(10**8)
    names = ("header_key", "tel_key", "frb_key", "header_copy_key")
    try:
        yield {name: key for key, name in enumerate(names, first)}
    finally:
        for key in range(first, first + 4):
            remove_segment(key)


def remove_segment(key):
    with contextlib.suppress(sysv_ipc.ExistentialError):
        memory = sysv_ipc.SharedMemory(key)
        memory.detach()
        memory.remove()


class Node:
    """One daemon's config, rings and processes."""

    def __init__(self, name, folder):
        self.name = name
        self.path = folder / "config.yaml"
        self.log_path = folder / "log"
        self._log = self.log_path.open("a")
        self._processes = []
        self._rings = []

    def configure(self, daemon="stripe", top=None, **changes):
        self.daemon = daemon
        section = {**SMALL[daemon], "cores": CORES, **changes}
        section["filter"] = {"seed": SEED, **changes.get("filter", {})}
        for key, blocks in (("input_ring", 8), ("output_ring", 48)):
            section[key] = {"name": f"{self.name}-{key}", "blocks": blocks, **changes.get(key, {})}
        self.path.write_text(yaml.safe_dump({daemon: section, **(top or {})}))
        self.section = load_config(self.path).section(daemon)
        return self

    def start(self):
        launch = Launch(self.daemon, self.path, self._log)
        self._processes.append(launch.process)
        launch.wait_ready()
        return launch.process

    def spawn(self, *arguments, **environment):
        words = list(map(str, arguments))
        self._processes.append(spawn(words, self._log, detach=False, environment=environment))
        return self._processes[-1]

    def python(self, program):
        self._processes.append(subprocess.Popen([sys.executable, "-c", program]))
        return self._processes[-1]

    def writer(self, seen=None):
        writer = RingWriter(self.section.input_ring.name, self.section.input_layout)
        self._rings.append(writer)
        writer.begin(seen or observation(sample_time=self.section.sample_time))
        return writer

    def reader(self):
        self._rings.append(RingReader(self.section.output_ring.name, timeout=60))
        return self._rings[-1]

    def block(self, index):
        """Input that differs for every block, with something to flag in it."""
        layout = self.section.input_layout
        generator = np.random.default_rng(index)
        block = generator.normal(40, 8, layout.block_shape)
        block[:, ::17, index % layout.channels] = 120
        if self.daemon == "volt":
            block = np.where(block == 120, 120, block - 40)
        if layout.sample_type == "int4":
            block = np.where(block == 120, 7, (block / 6).round()).astype(int)
            return (block & 15 | np.roll(block, 5, axis=1) << 4).astype(np.uint8)
        return block.clip(-128, 127).round().astype(layout.dtype)

    def cleaned(self, index, band=BAND, made_as=None, since=None, **changes):
        """What the library makes of `block(index)`, or of `block(made_as)` in its place.

        It has first been given the blocks from `since` on, which only `robust` remembers.
        """
        block = self.block(index if made_as is None else made_as)
        out = np.empty(block.shape, self.section.output_layout.dtype)
        settings = dict(self.section.filter) | changes
        if self.daemon == "volt":
            volt = Volt(**dict(self.section.sampling), **settings)
            for i, name in enumerate(self.section.inputs):
                volt.clean(block[i, :, 0], out[i, :, 0], stream=name, index=index)
            return out
        stripe = Stripe(block.shape[2], **band, **settings)
        for each in range(index if since is None else since, index + 1):
            for beam, spectra in enumerate(block if each == index else self.block(each)):
                stripe.clean(spectra, out[beam], beam=beam, index=each)
        return out

    def feed(self, writer, indices):
        for index in indices:
            writer.write(self.block(index))

    def expect(self, reader, number, index=None, **changes):
        """Check that an output block is the cleaned input block of that index."""
        index = number if index is None else index
        info, data = reader.read_block(number, timeout=60)
        assert (info.index, info.lost) == (index, False)
        np.testing.assert_array_equal(data, self.cleaned(index, **changes))
        return info

    def status(self):
        return read_status(status_name(self.section))

    def wait_status(self, **wanted):
        def matching():
            status = self.status()
            return status if wanted.items() <= status.items() else None

        return eventually(matching)

    def events(self):
        lines = self.log_path.read_text().splitlines()
        return [json.loads(line) for line in lines if line.startswith("{")]

    def segments(self):
        return sorted(path.name for path in Path("/dev/shm").glob(f"{self.name}*"))

    def close(self):
        for process in self._processes:
            process.send_signal(signal.SIGCONT)  # in case a test left it stopped
            end_process(process)
        for ring in self._rings:
            ring.close()
        self._log.close()
        assert "Traceback" not in self.log_path.read_text()
